"""What a GPS receiver logs beside its fixes: rows with no fix, and gpsd's other records."""

from typing import Any

from stream_agg._formats.problems import RecordError, Skipped, shown
from stream_agg._formats.records.columns import Columns
from stream_agg._formats.records.names import keys_named, plain_key
from stream_agg._formats.values.native import native
from stream_agg._model.mapping import FieldRule

# Of gpsd's records only TPV is a position. In GST, `lat` and `lon` are errors in metres.
_GPSD = {
    *("GST", "SKY", "ATT", "IMU", "PPS", "TOFF", "OSC", "RAW", "SUBFRAME", "RTCM2", "RTCM3"),
    *("VERSION", "DEVICE", "DEVICES", "WATCH", "POLL", "ERROR"),
}
_OF_GPSD = {"device", "devices", "path", "release", "enable", "message", "tpv", "rms", "satellites"}
_NO_FIX = {"nofix", "notfixed", "nofixyet", "nogps", "nogpsfix", "nosignal", "fixnotavailable"}
_VOID = {*_NO_FIX, "v", "void"}  # as NMEA has it
_NO = {*_VOID, "0", "00", "false", "f", "no", "n", "none", "invalid", "notvalid"}
# The words for "no fix" in each column that may say so.
_WORDS = {
    **{
        receiver + name: _NO
        for receiver in ("", "gps", "gnss", "position", "location", "fix", "is", "has")
        for name in ("valid", "validity", "fix", "fixtype", "fixquality", "fixstatus")
    },
    **dict.fromkeys(("gpsstatus", "gpsquality", "gpsqual"), _NO),
    **dict.fromkeys(("fixmode", "gpsmode"), _NO | {"1"}),
    **dict.fromkeys(("mode", "quality"), _NO_FIX),
    "status": _VOID,
}


def refuse_non_fixes(columns: Columns) -> None:
    records, mapping = columns.records, columns.dialect.mapping
    for row, record in enumerate(records if "class" in columns.keys else ()):
        kind = record.get("class")
        if type(kind) is str and kind in _GPSD and not _OF_GPSD.isdisjoint(record):
            columns.refuse(row, None, Skipped("no position"))
        elif type(kind) is str and kind == "TPV" and _word(record.get("mode")) in ("0", "1"):
            columns.refuse(row, None, Skipped("no fix"))
    if mapping.fields.get("lat", FieldRule()).literal:
        return
    for name in sorted(
        _WORDS.keys() & {plain_key(key) for key in columns.keys if type(key) is str}
    ):
        for key in keys_named(columns.keys, name, mapping):
            for row, record in enumerate(records):
                if _word(record.get(key)) in _WORDS[name]:
                    problem = (
                        f"{shown(key)} is {shown(record[key])}, so the receiver had no fix; "
                        "mapping.fields.lat.unknown = [] takes the position all the same"
                    )
                    columns.refuse(row, "position", RecordError(problem))


def _word(value: Any) -> str:
    value = native(value)
    if isinstance(value, str):
        return plain_key(value[:40])
    return str(int(value)) if isinstance(value, int | float) and value in (0, 1) else ""
