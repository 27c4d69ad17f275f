import gzip
import io
import sys

import geopandas
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.samples import REPORTS, read, seeded


def parquet(frame, **options):
    data = io.BytesIO()
    frame.to_parquet(data, **options)
    return data.getvalue()


FRAME = pd.DataFrame(REPORTS)
FILE = parquet(FRAME, row_group_size=2)


def test_parquet_is_read_from_any_stream_with_its_own_times():
    stamped = FRAME.assign(time=pd.to_datetime(FRAME["time"], unit="s", utc=True))
    for data in (FILE, gzip.compress(FILE), parquet(stamped.set_index("time"))):
        result = read(data, chunk=100)
        assert (result.reports, result.rejected, result.warnings) == (REPORTS, [], [])


@pytest.mark.parametrize("crs", [4326, 3857])
def test_geoparquet_has_its_position_in_its_own_system(crs):
    points = geopandas.points_from_xy(FRAME["lon"], FRAME["lat"], crs=4326)
    frame = geopandas.GeoDataFrame(FRAME.drop(columns=["lat", "lon"]), geometry=points)
    reports = read(parquet(frame.to_crs(crs).rename_geometry("place"))).reports
    assert [r["lat"] for r in reports] == pytest.approx([r["lat"] for r in REPORTS])


def test_a_bad_row_costs_only_itself():
    frame = FRAME.assign(note=["", "x" * 2000, "", "", "", ""], deep=[None] * 5 + [[[[1]]]])
    frame.loc[3, "lat"] = 95
    result = read(parquet(frame), limits={"record_bytes": 1000, "nesting": 3})
    assert result.reports == REPORTS[::2]
    causes = ("row 2: larger than", "row 4: lat: must be", "row 6: nested more")
    assert [cause in text for cause, text in zip(causes, result.rejected, strict=True)] == [
        True
    ] * 3


def test_a_cut_file_and_a_missing_extra_are_named(monkeypatch):
    assert "damaged or cut off" in read(FILE[:-9]).problem
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "stream-agg[parquet]" in read(FILE).problem


@seeded
@given(st.integers(4, len(FILE)), st.binary(min_size=1, max_size=4))
def test_no_damage_breaks_the_reader(at, patch):
    result = read(FILE[:at] + patch + FILE[at + len(patch) :])
    assert result.problem or result.reports or result.rejected
    assert all(abs(report["lat"]) <= 90 for report in result.reports)
