"""Several feeds, and areas with settings of their own, from files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from stream_agg import Config, ConfigError
from tests.formats.samples import BARE, START, json_lines

FEEDS = """
[feeds.radar]
topic = "radar.plots"
mapping.fields = { time = "when" }
[feeds.drone]
mapping.defaults.types = "tank"
"""


def write(name, reports):
    Path(name).write_bytes(json_lines(reports))


def vehicles(run):
    return [e for line in run.lines for e in line["entities"] if e["level"] == "vehicle"]


@pytest.mark.parametrize("files", [["radar.plots.jsonl", "drone.jsonl"], ["radar=a", "drone=b"]])
def test_each_feed_has_its_own_mapping_and_ids(command, files):
    Path("feeds.toml").write_text(FEEDS)
    radar, drone = (name.rpartition("=")[2] for name in files)
    write(radar, [{"id": 1, "when": START, "lat": 59, "lon": 15}])
    write(drone, [BARE | {"id": 1}])
    found = vehicles(command("replay", *files, "--config", "feeds.toml", "--last"))
    assert sorted((e["members"], e["type"]) for e in found) == [
        (["drone:1"], "tank"),
        (["radar:1"], None),
    ]


def test_two_sensors_that_share_ids_in_one_feed_are_named(command):
    write("both", [BARE | {"id": 1, "sensor": name} for name in ("radar", "drone")])
    assert "'radar' and 'drone' both use the id '1'" in command("replay", "both").err


def test_an_area_has_its_own_window_and_types(command):
    Path("areas.toml").write_text(
        '[areas.harbour]\nwindow.length_s = 900\nvehicles.types = ["tug"]\n'
    )
    kinds = {"harbour": "tug", "field": "tank"}
    write(
        "feed",
        [
            BARE | {"area": area, "types": [kind], "time": START + step, "lat": 59 + step / 600}
            for step in (0, 600)
            for area, kind in kinds.items()
        ],
    )
    run = command("replay", "feed", "--config", "areas.toml", "--last")
    shown = {
        line["area"]: [e["type"] for e in line["entities"] if e["level"] == "vehicle"]
        for line in run.lines
    }
    assert shown == {"harbour": ["tug", "tug"], "field": ["tank"]}


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"feeds": {"a": {"topic": "t"}, "b": {"topic": "t"}}}, "feeds.b.topic: .*'a' reads 't'"),
        ({"feeds": {"a": {"mapping": {"fields": {"tim": "t"}}}}}, "feeds.a.mapping.fields.tim"),
        ({"areas": {"a": {"mapping": {}}}}, "areas.a.mapping: cannot differ"),
        ({"areas": {"a": {"window": {"length_s": 1}}}}, "areas.a.window.tick_s"),
    ],
)
def test_a_wrong_table_is_named(values, problem):
    with pytest.raises(ConfigError, match=problem):
        Config.from_dict(values)


def test_a_silent_area_gives_up_its_place(command):
    Path("one.toml").write_text("[limits]\nareas = 1\n")
    write(
        "feed", [BARE | {"area": a, "time": START + s} for a, s in (("a", 0), ("b", 9), ("c", 500))]
    )
    run = command("replay", "feed", "--config", "one.toml")
    assert {line["area"] for line in run.lines} == {"a", "c"}
    assert run.err.count("one area too many") == 1


def test_reports_that_are_impossible_under_a_setting_name_it(command):
    write(
        "jet", [BARE | {"track": "j", "time": START + 5 * n, "lat": 59 + n / 100} for n in range(3)]
    )
    run = command("replay", "jet")
    assert (run.code, "vehicles.max_speed_mps is 20" in run.err) == (1, True)
    write("jets", [BARE | {"speed_mps": 230, "id": n} for n in range(3)])
    assert "speed above vehicles.max_speed_mps" in command("check", "jets").err


def test_a_user_with_no_home_gets_no_folder_called_tilde(tmp_path, pytestconfig):
    code = (
        "import pwd; pwd.getpwuid = lambda uid: {}[uid]\n"
        "from stream_agg._compiled.cache import cache_folder; print(cache_folder())"
    )
    own = {"PYTHONPATH": str(pytestconfig.rootpath), "TMPDIR": str(tmp_path), "PATH": os.defpath}
    folder = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=own, text=True)
    assert list(tmp_path.iterdir()) == [Path(folder.strip())] and "~" not in folder
