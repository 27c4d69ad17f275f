"""Rows of a database, as Debezium and Kafka Connect's JSON converter write them."""

import base64

import pytest
import shapely

from tests.formats.samples import BARE, START, decode, json_lines, read

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
POINT = {"wkb": base64.b64encode(shapely.Point(15.5, 59.25).wkb).decode(), "srid": 4326}


def unscaled(number):
    return base64.b64encode(number.to_bytes(5, signed=True)).decode()


def change(op, row):
    before, after = (row, None) if op == "d" else (None, row)
    source = {"connector": "postgresql", "ts_ms": 1000 * START}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": 1}


def places(*values):
    result = decode(*values)
    assert result.rejected == [] and read(json_lines(values)).reports == result.reports
    return [{key: report[key] for key in BARE} for report in result.reports]


@pytest.mark.parametrize(
    "row",
    [
        BARE | {"time": START * 10**6},
        {"time": START, "whereabouts": POINT},
        {"geom": POINT},
        BARE | {"lat": {"scale": 2, "value": unscaled(5925)}},
    ],
)
def test_a_row_needs_no_mapping(row):
    assert places(change("c", row), change("r", row)) == [BARE] * 2


def test_a_decimals_scale_is_in_the_envelopes_schema():
    fields = [DECIMAL | {"field": name, "parameters": {"scale": "6"}} for name in ("lat", "lon")]
    schema = {"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": fields}]}
    payload = change("c", {"lat": unscaled(59_250_000), "lon": unscaled(-15_500_000)})
    assert places({"schema": schema, "payload": payload}) == [BARE | {"lon": -15.5}]
    assert "decimal.handling.mode" in decode(payload).rejected[0]


def test_a_delete_is_passed_over_and_an_update_is_no_repeat():
    assert places(change("d", BARE), BARE | {"__deleted": "true"}) == []
    updates = (change("u", BARE | {"id": 7, "time": START + step}) for step in range(2))
    first, second = decode(*updates).reports
    assert (first["track"], second["track"], first["id"] != second["id"]) == ("7", "7", True)
