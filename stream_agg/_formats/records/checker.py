"""Records of any format to checked reports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from stream_agg._formats.problems import RecordError, Warnings, malformed, shown, too_deep
from stream_agg._formats.records.columns import Columns, Dialect
from stream_agg._formats.records.names import MAPPED, date_keys, find_sources, plain_name
from stream_agg._formats.records.plain import PlainReport, as_plain, as_record, plain_batch
from stream_agg._formats.records.wrappers import SENDER, holds_maps, is_deeper
from stream_agg._formats.values.evidence import EvidenceReader
from stream_agg._formats.values.texts import read_text
from stream_agg._formats.values.times import TimeReader
from stream_agg._model.config import Config
from stream_agg._model.mapping import FIELDS, REQUIRED_FIELDS, Defaults, FeedMapping
from stream_agg._model.reports import AFFILIATIONS, DEFAULT_AREA, Evidence, Rejection, ReportBatch

_FLAT_KEYS = {*FIELDS, MAPPED} - {"evidence"}
_SIDES = {
    **dict.fromkeys(("friend", "friendly", "assumedfriend", "f"), "friend"),
    **dict.fromkeys(("hostile", "enemy", "suspect", "h"), "hostile"),
    **dict.fromkeys(("neutral", "n"), "neutral"),
    **dict.fromkeys(("unknown", "pending", "u", "na", "none", "null", ""), "unknown"),
}


class RecordChecker:
    """With `verbatim`, what depends on the engine's configuration is left for it to fill in."""

    def __init__(self, config: Config, warnings: Warnings, verbatim: bool = False) -> None:
        self._mapping = mapping = config.mapping
        self._limits = config.limits
        self._verbatim = verbatim
        times = TimeReader(mapping, warnings)
        self._dialect = Dialect(mapping, config.limits, warnings, times, mapping.decimal)
        self._types = EvidenceReader(config, mapping, warnings, verbatim)
        sides = _SIDES | {plain_name(name): side for name, side in mapping.affiliations.items()}
        self._sides = {name: AFFILIATIONS.index(side) for name, side in sides.items()}
        self._side_of_text = lru_cache(maxsize=256)(self._side)
        self._sensors = {name.casefold(): found for name, found in mapping.sensors.items()}
        self._unmapped = None
        if mapping.given:
            plain = replace(config, mapping=FeedMapping())
            self._unmapped = RecordChecker(plain, warnings, verbatim)

    def learn(self, records: Sequence[Any]) -> None:
        """Settle the decimal mark and the order of dates from other records of the same file."""
        if records and type(records[0]) is PlainReport:
            return
        records = [record for record in records if type(record) is dict]
        if not records:
            return
        keys = set().union(*records[:100])
        sources = find_sources(keys, self._mapping)
        if sources["time"] and isinstance(sources["time"][0].pull(records[:1])[0], str):
            dates = [record.get(key) for key in date_keys(keys) for record in records]
            self._dialect.times.learn_order(sources["time"][0].pull(records) + dates)
        if self._dialect.decimal is None and sources["lat"]:
            texts = [text for text in sources["lat"][0].pull(records[:100]) if type(text) is str]
            points, commas = (sum(mark in text for text in texts) for mark in ".,")
            if points != commas:
                self._dialect.decimal = "." if points > commas else ","

    def read(
        self, records: Sequence[Any], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        """A record may be a `RecordError` from its format's reader."""
        if (batch := self._read_plain(records, origins)) is not None:
            return batch, []
        batch, refused = self._read_rows(list(map(as_record, records)), origins)
        if not refused:
            return batch, []
        rejections = [
            Rejection(origins[row], fault.cause, field, fault.message)
            for row, (field, fault) in sorted(refused.items())
        ]
        return batch.take([row for row in range(len(batch)) if row not in refused]), rejections

    def _read_plain(self, records: Sequence[Any], origins: Sequence[Any]) -> ReportBatch | None:
        reports = as_plain(records)
        if not reports or (self._unmapped and not all(report.stream_agg for report in reports)):
            return None
        batch = plain_batch(reports, origins, (self._unmapped or self)._types, self._limits)
        return batch and self._with_ids(batch)

    def _read_rows(
        self, records: list[Any], origins: Sequence[Any]
    ) -> tuple[ReportBatch, dict[int, tuple[str | None, RecordError]]]:
        """A row for every record, and the faults of those to leave out."""
        refused: dict[int, tuple[str | None, RecordError]] = {}
        if set(map(type, records)) != {dict}:
            for row, record in enumerate(records):
                records[row] = dict(record) if isinstance(record, Mapping) else {}
                if not isinstance(record, Mapping):
                    refused[row] = None, self._not_a_map(record)
        keys = set().union(*records)
        if not keys <= _FLAT_KEYS and is_deeper(records, self._limits.nesting + 1):
            for row, record in enumerate(records):
                if is_deeper(record, self._limits.nesting):
                    records[row], refused[row] = {}, (None, too_deep(self._limits))
        done = [row for row, r in enumerate(records) if MAPPED in r] if MAPPED in keys else []
        if not (done and self._unmapped):
            batch, faults = self._read_columns(records, keys, origins)
            return batch, faults | refused
        rest = [row for row, record in enumerate(records) if MAPPED not in record]
        parts = []
        for reader, rows in ((self._unmapped, done), (self, rest)):
            part, faults = reader._read_rows([records[row] for row in rows], rows)
            refused = {rows[row]: fault for row, fault in faults.items()} | refused
            parts.append(part)
        batch = ReportBatch.join(parts).take(np.argsort(done + rest)) if rest else parts[0]
        return replace(batch, origins=origins), refused

    def _not_a_map(self, record: Any) -> RecordError:
        if isinstance(record, RecordError):
            return record
        if is_deeper(record, self._limits.nesting):
            return too_deep(self._limits)
        return malformed(f"expected a report with time, lat and lon, not {shown(record)}")

    def _read_columns(
        self, records: list[dict[Any, Any]], keys: set[Any], origins: Sequence[Any]
    ) -> tuple[ReportBatch, dict[int, tuple[str | None, RecordError]]]:
        columns = Columns(records, keys, self._dialect)
        time, lat, lon = (self._required(columns, field, records) for field in REQUIRED_FIELDS)
        sensors = [name or self._mapping.sensor for name in columns.texts("sensor")]
        if SENDER in keys:
            sensors = [
                name or record.get(SENDER) for name, record in zip(sensors, records, strict=True)
            ]
        error_m = columns.numbers("error_m")
        sides = columns.objects("affiliation", self._read_side)
        areas = columns.texts("area")
        defaults = None
        if self._mapping.given:
            defaults = [self._defaults(name) for name in sensors]
            error_m = np.where(np.isnan(error_m), [found.error_m for found in defaults], error_m)
            areas = [area or found.area for area, found in zip(areas, defaults, strict=True)]
            sides = [
                s or self._side_of_text(d.affiliation) for s, d in zip(sides, defaults, strict=True)
            ]
        batch = ReportBatch(
            time=time,
            lat=lat,
            lon=lon,
            error_m=error_m,
            speed_mps=columns.numbers("speed_mps"),
            # Twice, since a tiny negative angle rounds to 360.
            course_deg=columns.numbers("course_deg") % 360 % 360,
            count=np.nan_to_num(columns.numbers("count"), nan=1).astype(np.int64),
            affiliation=np.array([side[0] if side else 0 for side in sides], dtype=np.int64),
            ids=columns.texts("id"),
            areas=[area or DEFAULT_AREA for area in areas],
            sensors=sensors,
            tracks=[track or None for track in columns.texts("track")],
            evidence=self._evidence(columns, defaults),
            origins=origins,
        )
        return self._with_ids(batch), columns.refused

    def _required(self, columns: Columns, field: str, records: list[dict[Any, Any]]) -> np.ndarray:
        numbers = columns.numbers(field)
        for row in np.flatnonzero(np.isnan(numbers)).tolist():
            if row not in columns.refused:
                problem = "is missing"
                if not find_sources(records[row], self._mapping)[field]:
                    problem += (
                        f" among {shown(list(records[row]))}; name it in mapping.fields.{field}"
                    )
                    if any(holds_maps(value) for value in records[row].values()):
                        problem += ", or name the list of reports in mapping.records"
                columns.refused[row] = field, RecordError(problem)
        return numbers

    def _defaults(self, sensor: str | None) -> Defaults:
        common = self._mapping.defaults
        if not (sensor and self._sensors):
            return common
        return self._mapping.sensors.get(sensor) or self._sensors.get(sensor.casefold(), common)

    def _read_side(self, value: Any) -> tuple[int]:
        short = isinstance(value, str) and len(value) < 64
        return self._side_of_text(value) if short else self._side(value)

    def _side(self, value: Any) -> tuple[int]:
        """In a tuple, so that a stated "unknown" is not taken for a gap."""
        name = plain_name(read_text(value, self._limits))
        if name not in self._sides:
            raise RecordError(
                f"expected friend, hostile, neutral or unknown, not {shown(value)}; "
                "[mapping.affiliations] takes other words"
            )
        return (self._sides[name],)

    def _evidence(self, columns: Columns, defaults: list[Defaults] | None) -> list[Evidence]:
        types = columns.objects("types", self._types.names, self._all_names)
        stated = columns.numbers("mass")
        masses = np.where(np.isnan(stated), None, stated).tolist()  # type: ignore[call-overload]
        trusts = [1.0] * len(types)
        if defaults:
            types = [names or found.types for names, found in zip(types, defaults, strict=True)]
            masses = [d.mass if m is None else m for m, d in zip(masses, defaults, strict=True)]
            trusts = [found.trust for found in defaults]
        evidence = list(map(self._types.of_names, types, masses, trusts))
        if columns.sources["evidence"]:
            for row, claims in enumerate(columns.objects("evidence", self._types.claims)):
                if claims:
                    evidence[row] = self._types.resolve(claims, trusts[row])
        return evidence

    def _all_names(self, values: list[Any]) -> list[Any] | None:
        """Reads each distinct list of names only once."""
        try:
            keys = [tuple(value) if type(value) is list else value for value in values]
            distinct = set(keys) - {None}
            # True equals 1, so only text can be told apart in a set.
            if all(type(key) is str or set(map(type, key)) <= {str} for key in distinct):
                return list(map({key: self._types.names(key) for key in distinct}.get, keys))
        except (TypeError, RecordError):
            pass
        return None

    def _with_ids(self, batch: ReportBatch) -> ReportBatch:
        if all(batch.ids):
            return batch
        made = [""] * len(batch) if self._verbatim else _content_ids(batch)
        return replace(batch, ids=[a or b for a, b in zip(batch.ids, made, strict=True)])


def _content_ids(batch: ReportBatch) -> list[str]:
    """A digest of each report as read, so that it is the same in every format.

    Checkpoints hold these ids, so a change here lets repeats through across an upgrade.
    """
    position = [batch.time, batch.lat, batch.lon, batch.error_m]
    numbers = [*position, batch.speed_mps, batch.course_deg, batch.count, batch.affiliation]
    # NaN has many bit patterns.
    rows = np.nan_to_num(np.stack(numbers, axis=1), nan=-1).tolist()
    contents = zip(rows, batch.areas, batch.sensors, batch.tracks, batch.evidence, strict=True)
    packed = map(msgspec.msgpack.encode, contents)
    return [blake2b(content, digest_size=8).hexdigest() for content in packed]
