"""docs/recipes.md as it is written, against what `replay` printed."""

import json
import os
import subprocess
import sys
from collections import defaultdict

import geopandas
import pytest
from pyproj import Geod

from tests.support.postgres import sql
from tests.test_docs import blocks

SIX = "2026-05-28T06:00:00Z"
RECORD, FROM_SQLITE, FROM_POSTGIS = blocks("docs/recipes.md", "sh")
AT_SIX, INSIDE, HAPPENED = blocks("docs/recipes.md", "sql")


def shell(script, folder, **variables):
    start = f'set -eo pipefail; stream-agg() {{ "{sys.executable}" -m stream_agg "$@"; }}\n'
    subprocess.run(
        ["bash", "-c", start + script], cwd=folder, env=os.environ | variables, check=True
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("recipes")
    shell(RECORD.replace("| stream-agg record", "| tee pictures.jsonl | stream-agg record"), made)
    return made


@pytest.fixture(scope="module")
def pictures(folder):
    return {
        p["time"]: p for p in map(json.loads, (folder / "pictures.jsonl").read_text().splitlines())
    }


@pytest.fixture(scope="module")
def postgis(folder, postgres):
    sql(url := postgres.new_database(), "CREATE EXTENSION postgis")
    shell("stream-agg record pictures.jsonl", folder, STREAM_AGG_TO=url)
    return url


def of_level(pictures, level):
    return [(time, e) for time, p in pictures.items() for e in p["entities"] if e["level"] == level]


def test_the_questions_have_the_right_answers_in_both_databases(folder, postgis, pictures):
    at_six = [(e["id"], e["lat"], e["lon"]) for t, e in of_level(pictures, "company") if t == SIX]
    inside = defaultdict(list)
    for time, e in of_level(pictures, "platoon"):
        if time >= SIX and 56.9 <= e["lat"] <= 57 and 14.3 <= e["lon"] <= 14.7:
            inside[e["id"]].append(time)
    events = {(t, event["kind"], event["id"]) for t, p in pictures.items() for event in p["events"]}
    assert at_six and inside and events
    for url in (f"sqlite:///{folder}/history.db", postgis):
        assert [(row[0], *row[-2:]) for row in sql(url, AT_SIX)] == at_six
        assert set(sql(url, INSIDE)) == {(key, ts[0], ts[-1]) for key, ts in inside.items()}
        happened = [row[:3] for row in sql(url, HAPPENED)]
        assert len(events.intersection(happened)) == min(len(events), 20)
        assert happened[0][0] == max(events)[0]


def test_gdal_opens_both(folder, postgis, pictures):
    shell(FROM_SQLITE + FROM_POSTGIS, folder, URL=postgis)
    for name, entities in (
        ("companies", [e for _, e in of_level(pictures, "company")]),
        ("six", pictures[SIX]["entities"]),
    ):
        layer = geopandas.read_file(folder / f"{name}.gpkg")
        assert layer.crs.to_epsg() == 4326
        found = zip(layer["id"], layer.geometry.y, layer.geometry.x, strict=True)
        assert sorted(found) == sorted((e["id"], e["lat"], e["lon"]) for e in entities)


def test_pandas_measures_the_way_of_each_company(folder, pictures, monkeypatch):
    monkeypatch.chdir(folder)
    exec(*blocks("docs/recipes.md", "python"), names := {})
    key = names["kilometres"].idxmax()
    path = [e for t, e in of_level(pictures, "company") if e["id"] == key and t.endswith(":00Z")]
    metres = Geod(ellps="WGS84").line_length([e["lon"] for e in path], [e["lat"] for e in path])
    assert names["kilometres"][key] == pytest.approx(metres / 1000) and metres > 1000
