"""The library as a notebook meets it."""

import json
import logging

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_agg
from stream_agg import Config, Engine, InputError, Picture, read_reports
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.readers.frames import records_of
from stream_agg._formats.writers.reports import report_maps
from stream_agg._model.outcome import Outcome
from tests.cli.column import column
from tests.formats.samples import START, decode, json_lines, seeded, table

GAPS = [{"speed_mps": 5.0, "track": 7}, {"count": 1}, {"mass": 0.5}, {}]
REPORTS = [r | GAPS[row % 4] for row, r in enumerate(column(range(0, 12, 2)))]
FRAME = pd.DataFrame(REPORTS)
STAMPED = FRAME.assign(time=pd.to_datetime(FRAME["time"], unit="s", utc=True))
NAIVE = FRAME.assign(time=pd.to_datetime(FRAME["time"], unit="s"))
POLARS = pl.DataFrame(REPORTS)
GEO = geopandas.GeoDataFrame(
    STAMPED.drop(columns=["lat", "lon"]),
    geometry=geopandas.points_from_xy(FRAME["lon"], FRAME["lat"], crs=4326),
)

GIVEN = {
    "pandas": lambda: FRAME,
    "nullable": lambda: STAMPED.convert_dtypes(),
    "categories": lambda: FRAME.astype({"sensor": "category"}),
    "time_index": lambda: STAMPED.set_index("time").rename_axis(None),
    "two_indexes": lambda: STAMPED.set_index(["sensor", "time"]),
    "records": lambda: STAMPED.to_dict("records"),
    "from_parquet": lambda: pa.table(STAMPED).to_pandas().to_dict("records"),
    "columns": lambda: STAMPED.to_dict("list"),
    "arrays": lambda: {name: NAIVE[name].to_numpy() for name in NAIVE},
    "tuples": lambda: STAMPED.itertuples(),
    "series": lambda: (row for _, row in STAMPED.iterrows()),
    "numpy_records": lambda: NAIVE.to_records(),
    "polars": lambda: POLARS.with_columns(pl.from_epoch("time")),
    "lazy": lambda: POLARS.lazy(),
    "arrow": lambda: pa.table(STAMPED),
    "geopandas": lambda: GEO.rename_geometry("place"),
    "projected": lambda: GEO.to_crs(32633),
    "features": lambda: GEO.iterfeatures(),
    "shapes": lambda: GEO.to_dict("records"),
    "collection": lambda: GEO.__geo_interface__,
}


def as_read(given):
    records = records_of(given)
    batch, rejections = ReportDecoder(Config.from_dict({})).read(records, range(len(records)))
    assert rejections == []
    return [r | {n: round(r[n], 8) for n in ("lat", "lon")} for r in report_maps(batch, False)]


def run(given, config=None):
    engine = Engine(config, on_reject=pytest.fail)
    return engine.push(given) + engine.flush()


def lines(pictures):
    return [picture.to_json() for picture in pictures]


@pytest.mark.parametrize("name", GIVEN)
def test_whatever_holds_the_reports_gives_the_same(name):
    assert as_read(GIVEN[name]()) == decode(*REPORTS).reports


def test_one_row_is_one_report():
    for row in (STAMPED.iloc[0], next(STAMPED.itertuples()), json.dumps(REPORTS[0])):
        assert as_read(row) == decode(REPORTS[0]).reports


def test_a_frame_gives_the_pictures_of_its_rows():
    assert lines(run(STAMPED)) == lines(run(REPORTS)) != []
    assert run(FRAME.iloc[:0]) == []


def test_a_bad_row_is_named_by_its_place():
    rejections, frame = [], STAMPED.copy()
    frame.loc[2, "time"], frame.loc[5, "lat"] = pd.NaT, np.nan
    Engine(on_reject=rejections.append).push(frame)
    assert [(r.origin, r.field) for r in rejections] == [(2, "time"), (5, "lat")]


cells = st.sampled_from(
    [
        pd.NA,
        pd.NaT,
        np.nan,
        np.float32("nan"),
        np.datetime64("NaT", "s"),
        np.bool_(True),
        np.int8(3),
        np.array([]),
        np.array([[1]]),
        np.str_("tank"),
        pd.Timedelta(1),
        pd.Timestamp(0),
        b"\x01",
        object(),
    ]
)


@seeded
@given(
    st.dictionaries(
        st.sampled_from([*FRAME, "evidence", "position", "level", "date", "correction"]), cells
    )
)
def test_no_value_of_a_library_breaks_the_reader(changes):
    batch, rejections = ReportDecoder(Config.from_dict({})).read([REPORTS[0] | changes], [0])
    assert len(batch) + len(rejections) == 1
    assert len(batch) or not changes.keys().isdisjoint(("time", "lat", "lon"))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_picture_as_a_frame_has_a_row_for_each_entity(library):
    picture = run(REPORTS)[-1]
    frame, empty = picture.to_frame(library), Picture("a", START, [], []).to_frame(library)
    assert list(frame["id"]) == [entity.id for entity in picture.entities]
    assert list(frame["lat"]) == [entity.lat for entity in picture.entities]
    assert list(frame["members"][0]) == picture.entities[0].members
    assert frame["time"][0].timestamp() == picture.time
    assert (len(empty), list(empty.columns), list(empty.dtypes)) == (
        0,
        list(frame.columns),
        list(frame.dtypes),
    )


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_has_times_as_times(library):
    first, second, *_ = run(REPORTS)[-1].entities
    first.halted_since = first.first_seen = "2026-05-28T20:26:42Z"
    second.halted_since = None
    frame = Picture("a", START, [first, second], []).to_frame(library)
    assert frame["halted_since"][0].timestamp() == frame["first_seen"][0].timestamp() == START
    assert pd.isna(frame["halted_since"][1])


def test_geopandas_takes_a_picture_with_its_configured_symbols():
    picture = run(REPORTS, Config.from_dict({"symbols": {"types": {"tank": "truck"}}}))[-1]
    frame = geopandas.GeoDataFrame.from_features(picture)
    assert list(frame.geometry.y) == [entity.lat for entity in picture.entities]
    assert set(frame[frame["level"] == "vehicle"]["sidc"]) == {"10061500001408000000"}


def test_files_are_read_as_replay_reads_them(tmp_path):
    config = Config.from_dict({"mapping": {"fields": {"error_m": {"unit": "ft"}}}})
    (tmp_path / "a.csv").write_bytes(table(column([0, 4])))
    (tmp_path / "b.jsonl").write_bytes(json_lines([*column([2, 6]), {"time": 1}]))
    rejections = []
    reports = read_reports(*sorted(tmp_path.iterdir()), config=config, on_reject=rejections.append)
    assert lines(run(reports, config)) == lines(run(column([0, 2, 4, 6]), config))
    assert [r.origin.endswith("b.jsonl, line 9") for r in rejections] == [True]


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"Obj\x01", "Avro")])
def test_a_file_that_cannot_be_read_raises(tmp_path, content, cause):
    if content:
        (tmp_path / "feed").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        list(stream_agg.read_reports(tmp_path / "feed"))


def test_the_engines_notices_are_logged(caplog, monkeypatch):
    engine = Engine()
    monkeypatch.setattr(engine._stream, "flush", lambda: Outcome(notices=["100% off"]))
    with caplog.at_level(logging.WARNING, "stream_agg"):
        engine.flush()
    assert caplog.messages == ["100% off"]
