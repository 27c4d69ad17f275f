import gzip
import io
import json
import sys

import geopandas
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer

from stream_agg import Engine
from tests.formats.samples import REPORTS, START, read, seeded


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


class WithCrs(pa.ExtensionType):
    """GeoArrow's type, which pyarrow writes as Parquet's own geometry."""

    def __init__(self, crs):
        self._crs = crs
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps({"crs": self._crs}).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, _storage, data):
        return cls(json.loads(data)["crs"])


def written(geometry, column=None):
    table = pa.table({"time": [START], "geometry": geometry})
    if column:
        geo = {"primary_column": "geometry", "columns": {"geometry": column}}
        table = table.replace_schema_metadata({"geo": json.dumps(geo)})
    pq.write_table(table, data := io.BytesIO(), store_schema=bool(column))
    return data.getvalue()


def point_in(system):
    """59°N 15°E."""
    return shapely.Point(Transformer.from_crs(4326, system, always_xy=True).transform(15, 59))


def nameless(system):
    return {key: part for key, part in CRS(system).to_json_dict().items() if key != "id"}


def native(system, crs):
    return written(WithCrs(crs).wrap_array(pa.array([point_in(system).wkb])))


@pytest.mark.parametrize(
    "data",
    [
        native(4230, "EPSG:4230"),
        native(32633, CRS(32633).to_json_dict()),
        written([point_in(32633).wkb], {"encoding": "WKB", "crs": nameless(32633)}),
        written([{"x": 15.0, "y": 59.0}], {"encoding": "point"}),
    ],
    ids=["native, on another datum", "native, projected", "PROJJSON with no id", "point"],
)
def test_every_way_to_state_a_geometry_and_its_system(data):
    (report,) = read(data).reports
    assert (report["lat"], report["lon"]) == pytest.approx((59, 15), abs=1e-6)


def test_a_system_of_null_is_unknown_until_the_mapping_names_one():
    data = written([point_in(4230).wkb], {"encoding": "WKB", "crs": None})
    assert "set mapping.crs" in read(data).rejected[0]
    assert read(data, crs="EPSG:4230").reports[0]["lat"] == pytest.approx(59, abs=1e-6)


def test_the_library_takes_arrows_batches_and_their_reader():
    table = pa.Table.from_pylist(REPORTS)
    expected = [picture.to_json() for picture in Engine().push(REPORTS)]
    assert expected
    for rows in (table.to_batches()[0], table.to_reader(2), table.to_batches(2)):
        assert [picture.to_json() for picture in Engine().push(rows)] == expected
