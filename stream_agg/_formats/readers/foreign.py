"""Formats that are not read, each with its name and what to do about it."""

import re

_MARKS = {
    b"PK\x03\x04": "a zip archive, a workbook or KMZ; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"SQLite format": "an SQLite or GeoPackage file; save it as CSV or GeoJSON",
    b"\x00\x00\x27\x0a\x00\x00": "a shapefile; convert it: ogr2ogr -f GeoJSON out.geojson FILE",
    b"ARROW1": "an Arrow or Feather file; save it as Parquet",
    b"\xc3\x01": "Avro with no schema; name its file in mapping.schema",
}
_XML = {
    "gpx": "GPX; convert it: ogr2ogr -f GeoJSON out.geojson FILE track_points",
    "kml": "KML; convert its placemarks: ogr2ogr -f GeoJSON out.geojson FILE",
}
_ROOT = re.compile(r"(?:\s++|<\?.*?\?>|<!--.*?-->)*+<(?:[\w.-]+:)?([\w.-]+)[\s>/]", re.S)
_NMEA = re.compile(r"^(?:\\[^\\\n]*\\)?[$!][A-Z]{5},[^\n]*\*[0-9A-F]{2}\s*$", re.M)
_HEADER = re.compile(r"(?:[^\x00-\x1f,;]{2,}\0*[,;\t]){2}")  # of a table, whose cells may be padded
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")

FRAMED = "Avro or protobuf behind a schema registry's header; give --schema-registry"


def by_mark(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def by_root(text: str) -> str | None:
    """Of XML that is known not to be Cursor on Target."""
    root = _ROOT.match(text)
    return root and _XML.get(root[1].lower())


def by_look(text: str) -> str | None:
    """Of what no reader has taken."""
    if _NMEA.search(text[:4096]):
        return "NMEA, which is not read; decode it to CSV or JSON"
    if _CONTROL.search(text[:4096].replace("\0", " ") if _HEADER.match(text) else text[:4096]):
        return (
            "binary, and not JSON or msgpack. For Avro or protobuf, give --schema or mapping.schema"
        )
    return None
