from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest

from stream_agg import load_config
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._model.reports import Correction, Look, ReportBatch
from stream_agg._service.errors import RefusedError
from stream_agg._service.wire import routed

RECORD = SimpleNamespace(partition=0, offset=7, timestamp=1, key=None, value=b"...")
VERSION_2 = {
    "error_minor_m": np.array([np.nan, 4.0]),
    "error_bearing_deg": np.array([0.0, np.nan]),
    "scans": ["", None],
    "levels": [None, "platoon"],
    "corrections": [Correction("attach", by="A", entity="v", to="p"), None],
}
VERSION_3 = {
    "radial_mps": np.array([np.nan, -4.0]),
    "sensor_lat": np.array([0.0, np.nan]),
    "sensor_lon": np.array([1.0, np.nan]),
    "looks": [None, Look(b"outline", min_speed_mps=2.0)],
    "bearing_deg": np.array([0.0, np.nan]),
    "existence": np.array([np.nan, 0.5]),
    "conditions": ["decoy", None],
    "names": [None, "A Company"],
}
LATER_COLUMNS = VERSION_2 | VERSION_3


def plain_reports():
    values = [
        b'{"time": %d, "lat": 1, "lon": 2, "types": ["tank"]}' % t for t in (10**9, 10**9 + 1)
    ]
    return ReportDecoder(load_config()).decode(values, range(2))[0]


def through_the_topic(reports):
    batch = routed.RoutedBatch.of(reports, [RECORD], np.zeros(len(reports), int))
    [(_, value, headers)] = routed.to_records(batch, 2**20)
    assert routed.is_last_piece(SimpleNamespace(headers=headers))
    return routed.from_bytes(value).reports(), dict(headers)["version"]


@pytest.mark.parametrize("column", [None, *LATER_COLUMNS])
def test_every_column_comes_through_in_the_oldest_version_that_holds_it(column):
    sent = replace(plain_reports(), **({column: LATER_COLUMNS[column]} if column else {}))
    found, version = through_the_topic(sent)
    assert version == (b"3" if column in VERSION_3 else b"2" if column else b"1")
    for name in {each.name for each in fields(ReportBatch)} - {"origins"}:
        np.testing.assert_equal(list(getattr(found, name)), list(getattr(sent, name)), name)
    for name in ("corrections", "looks"):
        assert list(map(type, getattr(found, name))) == list(map(type, getattr(sent, name)))


def test_a_later_version_is_refused():
    record = SimpleNamespace(topic="t", partition=0, offset=3, headers=[("version", b"4")])
    with pytest.raises(RefusedError, match="offset 3 was not written by this release"):
        routed.is_last_piece(record)


def test_the_routers_positions_have_a_version_of_their_own():
    message = routed.Heartbeat.carrying(routed.RouterPositions("t", "a/1", {0: 7}))
    [(_, value, headers)] = routed.to_records(message, 1000)
    assert (routed.from_bytes(value), headers) == (message, [("version", b"1")])
    with pytest.raises(RefusedError, match="positions has version 3"):
        routed.from_bytes(value.replace(b"version\x01", b"version\x03"))
