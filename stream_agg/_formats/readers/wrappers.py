"""Takes records out of what they come in: lists, documents, envelopes, strings, rows, features."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from stream_agg._formats.problems import RecordError, Warnings, malformed, shown, too_deep
from stream_agg._formats.readers import connect, stac
from stream_agg._formats.readers.json import decode_json
from stream_agg._formats.readers.own_output import TELLING_KEYS, is_own_record, note_own_output
from stream_agg._formats.readers.sapient.reader import SAPIENT_KEYS, SapientReader
from stream_agg._formats.records.marks import MAPPED, Mark
from stream_agg._formats.records.names import find_sources, missing_fields, path_steps, plain_key
from stream_agg._formats.records.plain import PlainReport
from stream_agg._formats.records.shapes import LIST_KEYS, Enclosed, Records, holds_maps, is_deeper
from stream_agg._formats.values.grids import named_system
from stream_agg._formats.values.positions import point_of
from stream_agg._model.config import Config
from stream_agg._model.mapping import REQUIRED_FIELDS, FieldRule

# The key that gives an envelope away, and that of its content: Kafka Connect's, CloudEvents',
# and a table with its column names apart.
_ENVELOPES = (("schema", "payload"), ("specversion", "data"), ("columns", "data"))
_NAMES_OF_CELLS = ("columns", "fields", "header")
_LISTS = (list, tuple)

Around = dict[Any, Any]


class Unwrapper:
    """With `in_order`, a row of names also names the rows of later values, as in a file."""

    def __init__(self, config: Config, warnings: Warnings, in_order: bool = False) -> None:
        mapping = self._mapping = config.mapping
        self._limits, self._warnings, self._in_order = config.limits, warnings, in_order
        self._path = path_steps(mapping.records) if mapping.records else []
        self.opened: dict[str, None] = {}  # the kinds of wrapper that were met
        self._header: Sequence[Any] = ()
        self._stands_alone = lru_cache(maxsize=64)(self._has_required)
        # What the mapping has paths into is left as it is.
        paths = [path_steps(name) for rule in mapping.fields.values() for name in rule.sources]
        heads = {plain_key(path[0]) for path in paths}
        self._by_index = any(map(str.isdecimal, heads))
        self._envelopes = [pair for pair in _ENVELOPES if pair[1] not in heads]
        placed = [mapping.fields.get(name, FieldRule()).sources for name in ("lat", "position")]
        self._placed = any(placed)
        self._has_footprints = mapping.fields.get("coverage", FieldRule()).sources == ("geometry",)
        own_way = any(plain_key(name).startswith("detectionreport") for p in placed for name in p)
        self._sapient_keys = frozenset(() if own_way else SAPIENT_KEYS)
        self.sapient = SapientReader(config, warnings)
        self._marks = {
            "geometry",
            "event",
            *LIST_KEYS,
            *self._path[:1],
            *self._sapient_keys,
            *TELLING_KEYS,
        }
        self._marks.update(mark for mark, _ in _ENVELOPES)
        self._marks.update(connect.CHANGE_KEYS)
        self._opens_changes = "after" not in heads
        self._id_is_mapped = "id" in heads

    def unwrap(self, records: Records) -> Records:
        """Each record that comes out keeps the number of the value that held it."""
        values = records.items
        kinds = set(map(type, values))
        if kinds == {PlainReport}:
            return records
        plain_maps = kinds == {dict} and self._path[:1] != ["*"]
        if plain_maps and self._marks.isdisjoint(set().union(*values)):
            return records
        items, numbers = [], []
        for value, number in zip(values, records.numbers, strict=True):
            if not self._in_order:
                self._header = ()
            if isinstance(value, Enclosed):
                self.opened["a document's list"] = None
                found = list(self._open(value.item, value.around, 1, []))
            else:
                found = list(self._open(value, {}, 0, self._path))
            items += found
            numbers += [number] * len(found)
        return Records(items, numbers)

    def _open(self, value: Any, around: Around, depth: int, path: list[str]) -> Iterator[Any]:
        """`path` is the mapping's way to the records, until it has been taken."""
        if depth > min(self._limits.nesting, 200):
            yield too_deep(self._limits)
        elif isinstance(value, dict):
            yield from self._open_map(value, around, depth, path)
        elif _is_json(value):
            self.opened["JSON inside a string"] = None
            yield from self._open(decode_json(value, self._limits), around, depth + 1, path)
        elif isinstance(value, Mapping):
            yield from self._open_map(dict(value), around, depth, path)
        elif not isinstance(value, _LISTS):
            yield value
        elif depth and is_deeper(value, self._limits.nesting):
            yield too_deep(self._limits)
        elif self._is_row(value, around):
            self.opened["rows as arrays"] = None
            yield from self._row(value, around)
        else:
            for item in value:
                yield from self._open(item, around, depth + 1, path)

    def _open_map(
        self, value: dict[Any, Any], around: Around, depth: int, path: list[str]
    ) -> Iterator[Any]:
        if self._is_own(value):
            return
        if isinstance(value.get("schema"), dict) and "payload" in value:
            value = value | {"payload": connect.with_decimals(value["payload"], value["schema"])}
        if connect.is_deleted(value):
            return
        if self._opens_changes and connect.is_change(value) and _may_hold(value.get("after", 0)):
            yield from self._open_change(value, around, depth, path)
            return
        is_report = "lat" in value and "lon" in value and "time" in value
        if path and MAPPED not in value:
            found = list(self._follow(value, path, around))
            # A report may have a field of the same name, for something else.
            if any(holds_maps(inner) if is_report else _may_hold(inner) for inner, _ in found):
                self.opened[repr(self._mapping.records)] = None
                for inner, outer in found:
                    if inner is not None:
                        yield from self._open(inner, outer, depth + 1, [])
                return
        if not is_report and (key := self._content_key(value)):
            self.opened[repr(key)] = None
            outer = around | {name: part for name, part in value.items() if name != key}
            yield from self._open(value[key], outer, depth + 1, [])
            return
        try:
            record: dict[Any, Any] | None = value
            if not (self._sapient_keys.isdisjoint(value) or self._stands_alone(tuple(value))):
                record = self.sapient.read(value)
            elif "geometry" in value and ("properties" in value or value.get("type") == "Feature"):
                record = self._feature(value, around)
        except RecordError as fault:
            yield fault.with_traceback(None)
            return
        if record is not None and (record is value or not self._is_own(record)):
            yield record | {Mark.AROUND: around} if around else record

    def _open_change(
        self, change: dict[Any, Any], around: Around, depth: int, path: list[str]
    ) -> Iterator[Any]:
        self.opened["Debezium's envelope"] = None
        row = change["after"]  # MongoDB's is JSON inside a string
        row = decode_json(row, self._limits) if _is_json(row) else row
        if isinstance(row, dict):
            row = connect.changed_row(change, row, self._id_is_mapped)
        outer = around | {"source": change.get("source")} | connect.time_of_change(change)
        yield from self._open(row, outer, depth + 1, path[path[:1] == ["after"] :])

    def _is_own(self, record: dict[Any, Any]) -> bool:
        event = record.get("event")
        if own := is_own_record(record) or (isinstance(event, dict) and is_own_record(event)):
            note_own_output(self._warnings)
        return own

    def _follow(self, value: Any, path: list[str], around: Around) -> Iterator[tuple[Any, Around]]:
        """What lies at the end of a path, which leads through every item of a list on its way."""
        if not path:
            yield value, around
            return
        step, rest = path[0], path[1:]
        value = decode_json(value, self._limits) if _is_json(value) else value
        if isinstance(value, dict):
            for key in value if step == "*" else [step] if step in value else []:
                outer = {} if step == "*" else _without(value, path)
                yield from self._follow(value[key], rest, around | outer)
        elif isinstance(value, _LISTS) and step.isdecimal():
            for item in value[int(step) : int(step) + 1]:
                yield from self._follow(item, rest, around)
        elif isinstance(value, _LISTS):
            for item in value:
                if step == "*" or isinstance(item, dict):
                    yield from self._follow(item, rest if step == "*" else path, around)

    def _content_key(self, value: dict[Any, Any]) -> str | None:
        for key in LIST_KEYS:
            inner = value.get(key)
            if holds_maps(inner):
                return key
            is_empty = isinstance(inner, _LISTS) and not inner
            if is_empty and (len(value) < 3 or value.get("type") == "FeatureCollection"):
                return key
        for mark, key in self._envelopes:
            if mark in value and value.get(key) is not None and _may_hold(value[key]):
                return None if self._stands_alone(tuple(value)) else key
        return None

    def _has_required(self, keys: tuple[Any, ...]) -> bool:
        """A report of a feed's own may have the keys of an envelope, or of SAPIENT, as well."""
        sources = find_sources(keys, self._mapping)
        return all(sources[field] for field in REQUIRED_FIELDS)

    def _names(self, around: Around) -> Sequence[Any]:
        stated = (around.get(key) for key in _NAMES_OF_CELLS)
        texts = (s for s in stated if isinstance(s, list) and set(map(type, s)) == {str})
        return self._mapping.columns or self._header or next(texts, ())

    def _is_row(self, value: Sequence[Any], around: Around) -> bool:
        """Else it is a list of records, of which some may be bad."""
        if not any(isinstance(cell, str | int | float) and not _is_json(cell) for cell in value):
            return False
        if self._by_index or self._names(around):
            return True
        return not any(_may_hold(cell) and cell is not None for cell in value)

    def _row(self, cells: Sequence[Any], around: Around) -> Iterator[Any]:
        if set(map(type, cells)) == {str} and not missing_fields(cells, self._mapping):
            self._header = cells
            return
        names = self._names(around)
        if names and len(names) != len(cells) and not self._by_index:
            yield malformed(f"has {len(cells)} cells where there are {len(names)} columns")
        elif names or self._by_index:
            record: dict[Any, Any] = dict(zip(names, cells, strict=False))
            if self._by_index:
                record |= {str(index): cell for index, cell in enumerate(cells)}
            if not self._is_own(record):
                yield record | {Mark.AROUND: around} if around else record
        else:
            yield malformed(
                f"expected a report with time, lat and lon, not {shown(cells)}; for rows, name "
                'the cells in mapping.columns, or map fields by index, such as time = "[3]"'
            )

    def _feature(self, item: dict[Any, Any], around: Around) -> dict[Any, Any] | None:
        """A GeoJSON feature as a record. `properties.x` still works as a path."""
        properties, geometry = item.get("properties"), item["geometry"]
        properties = properties if isinstance(properties, dict) else {}
        if stac.is_item(item):
            self.opened["STAC items, as looks"] = None
            return stac.as_look(item, properties)
        record = {key: value for key, value in item.items() if key != "type"}
        if "id" in item:
            own = [value for key, value in properties.items() if str(key).lower() == "id"]
            if own:
                del record["id"]
            if not own or (isinstance(own[0], str) and own[0] == item["id"]):
                record[Mark.FEATURE_ID] = True
        record |= properties
        if geometry is not None:
            if self._has_footprints:
                del record["geometry"]
            if not _is_polygon(geometry):
                record["lon"], record["lat"] = point_of(geometry)
            elif self._has_footprints:
                record["coverage"] = geometry
            else:
                # A detector's boxes are polygons too, and as looks would say that nothing is there.
                raise RecordError(
                    f"the geometry must be a Point, not {shown(geometry['type'])}; "
                    'if such features are looks, set mapping.fields.coverage = "geometry"'
                )
            crs = geometry.get("crs") or item.get("crs") or around.get("crs")
            if crs and not self._placed:
                record[Mark.SYSTEM] = system = named_system(crs)
                if len(self.opened) < 20:
                    self.opened[f"coordinates in {system}"] = None
        return record


def _is_polygon(geometry: Any) -> bool:
    return isinstance(geometry, dict) and geometry.get("type") in ("Polygon", "MultiPolygon")


def _is_json(value: Any) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(("{", "[", '"{', '"[', '"\\'))


def _may_hold(value: Any) -> bool:
    """Null is how some feeds write an empty list."""
    return value is None or isinstance(value, dict | list | tuple) or _is_json(value)


def _without(document: dict[Any, Any], path: list[str]) -> Around:
    """The document without what the path leads to."""
    rest = dict(document)
    inner = rest.pop(path[0], None)
    if isinstance(inner, dict) and path[1:] and path[1] != "*":
        rest[path[0]] = _without(inner, path[1:])
    return rest
