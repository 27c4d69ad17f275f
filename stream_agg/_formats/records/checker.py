"""Records of any format to checked reports."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError, Skipped, Warnings, malformed, shown, too_deep
from stream_agg._formats.records.bearings import (
    direction_keys,
    holds_bearings,
    with_direction_as_course,
    with_track_as_course,
)
from stream_agg._formats.records.columns import Columns, Dialect, Faults, keys_around, sign_keys
from stream_agg._formats.records.corrections import CorrectionReader
from stream_agg._formats.records.ids import FeatureIds, as_of_feed, content_ids, note_identical_rows
from stream_agg._formats.records.looks import (
    note_lone_radial_speeds,
    read_looks,
    read_sensor_places,
    with_looks,
)
from stream_agg._formats.records.marks import MAPPED, Mark
from stream_agg._formats.records.moments import position_ages, time_keys, with_best_times
from stream_agg._formats.records.names import FieldSource, date_keys, find_sources
from stream_agg._formats.records.places import hemispheres_beside, read_places
from stream_agg._formats.records.plain import (
    AlikeLines,
    PlainReport,
    alike_batch,
    as_plain,
    as_record,
    plain_batch,
)
from stream_agg._formats.records.polar import with_polar_places
from stream_agg._formats.records.receivers import refuse_non_fixes
from stream_agg._formats.records.shapes import is_deeper
from stream_agg._formats.records.vehicle_names import keys_of_sensors, read_tracks
from stream_agg._formats.values.conditions import read_condition
from stream_agg._formats.values.texts import plain_name, read_text
from stream_agg._formats.values.times import TimeReader
from stream_agg._formats.values.vocabulary import Vocabulary, vocabularies_of_areas
from stream_agg._model.config import Config, every_area
from stream_agg._model.mapping import FIELDS, Defaults, FeedMapping, FieldRule
from stream_agg._model.reports import (
    AFFILIATIONS,
    DEFAULT_AREA,
    TRACK_KINDS,
    Evidence,
    Rejection,
    ReportBatch,
)

_FLAT_KEYS = {*FIELDS, MAPPED} - {"evidence", "position", "coverage"}
_SIDES = {
    **dict.fromkeys(("friend", "friendly", "assumedfriend", "f"), "friend"),
    **dict.fromkeys(("hostile", "enemy", "suspect", "h"), "hostile"),
    **dict.fromkeys(("neutral", "n"), "neutral"),
    **dict.fromkeys(("unknown", "pending", "u", "na", "none", "null", ""), "unknown"),
}


class RecordChecker:
    """With `verbatim`, what depends on the engine's configuration is left for it to fill in.

    With `in_order` the records are those of one file, so earlier ones may settle what a later one
    leaves open. Without it, each record is read by itself.
    """

    def __init__(
        self, config: Config, warnings: Warnings, verbatim: bool = False, in_order: bool = False
    ) -> None:
        self._mapping = mapping = config.mapping
        self._limits, self._warnings, self._verbatim = config.limits, warnings, verbatim
        times = TimeReader(mapping, warnings, in_order)
        self._is_final = mapping.given or not verbatim  # no mapping is still to come
        speeds = [each.vehicles.max_speed_mps for each in every_area(config)]
        max_speed = max(speeds) if self._is_final else math.inf
        self._dialect = Dialect(mapping, config.limits, warnings, times, max_speed, mapping.decimal)
        self._words = Vocabulary(config, warnings, verbatim)
        self._words_of_areas = vocabularies_of_areas(config, warnings, verbatim)
        self._types = self._words.types
        self._corrections = CorrectionReader(self._dialect)
        self._feature_ids = FeatureIds(warnings, remember=in_order)
        self._learned, self._holds = False, config.window.hold_s > 0
        self._last_unnamed = np.zeros((0, 3))
        sides = _SIDES | {plain_name(name): side for name, side in mapping.affiliations.items()}
        self._sides = {name: AFFILIATIONS.index(side) for name, side in sides.items()}
        self._side_of_text = lru_cache(maxsize=256)(self._side)
        self._unmapped = None
        if mapping.given:
            plain = replace(config, mapping=FeedMapping())
            self._unmapped = RecordChecker(plain, warnings, verbatim)

    def learn(self, records: Sequence[Any]) -> None:
        """Settle the dialect from other records of the same file."""
        if records and type(records[0]) is PlainReport:
            return
        records = [record for record in records if type(record) is dict]
        if not records:
            return
        keys = set().union(*records[:100])
        sources = find_sources(keys, self._mapping)
        usual = sources["time"][0].pull(records) if sources["time"] else [None]
        others = {*date_keys(keys), *time_keys(records[0])}
        dates = [record.get(key) for key in others for record in records]
        if any(isinstance(value, str) for value in (usual[0], *dates[:: len(records)])):
            self._dialect.times.learn_order(usual + dates)
        if self._dialect.decimal is None and sources["lat"]:
            texts = [text for text in sources["lat"][0].pull(records[:100]) if type(text) is str]
            points, commas = (sum(mark in text for text in texts) for mark in ".,")
            if points != commas:
                self._dialect.decimal = "." if points > commas else ","

        if not self._learned:
            self._dialect.hemispheres = hemispheres_beside(records, sources)
            self._dialect.not_tracks = keys_of_sensors(Columns(records[:1000], keys, self._dialect))
        if self._dialect.track_is_course is None:
            self._dialect.track_is_course = holds_bearings(records, keys, self._dialect)
        self._learned = True

    def describe(
        self, records: Sequence[Any]
    ) -> tuple[list[str], dict[str, list[FieldSource]], dict[str, list[Any]]]:
        """The keys of some records, each field's sources, and the columns of hemispheres."""
        maps = [record for record in map(as_record, records) if isinstance(record, dict)]
        with_track_as_course(maps, set().union(*maps), self._dialect)
        keys = {key: None for record in maps for key in record}
        sources = find_sources(keys, self._mapping, keys_around(maps, keys))
        sources["track"] = [
            s for s in sources["track"] if s.keys[0] not in self._dialect.not_tracks
        ]
        if better := with_best_times(maps, set(keys), self._dialect):
            sources["time"] = [FieldSource(tuple(name.split(" + "))) for name in better]
        if with_direction_as_course(maps, set(keys), self._dialect):
            sources["course_deg"] += [FieldSource((key,)) for key in direction_keys(keys)]
        if not sources["level"]:
            sources["name"] = []
        if sources["lat"] or sources["position"]:
            for field in ("range_m", "bearing_deg", "bearing_error_deg"):
                sources[field] = [source for source in sources[field] if not source.guessed]
        signs = {name: sign_keys(keys, name, self._dialect) for name in ("lat", "lon")}
        return [key for key in keys if isinstance(key, str)], sources, signs

    def read(
        self, records: Sequence[Any], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        """A record may be a `RecordError` from its format's reader."""
        batch, rejections = self._read_plain(records, origins), []
        if batch is None:
            batch, refused = self._read_rows(list(map(as_record, records)), origins)
            rejections = [
                Rejection(origins[row], fault.cause, field, fault.message)
                for row, (field, fault) in sorted(refused.items())
                if not isinstance(fault, Skipped)
            ]
            if refused:
                batch = batch.take([row for row in range(len(batch)) if row not in refused])
        return self._finished(batch), rejections

    def read_alike(self, lines: AlikeLines, origins: Sequence[Any]) -> ReportBatch | None:
        """As `read`, for a feed with no mapping. None if some value needs a closer look."""
        examples = self._read_plain(lines.examples, lines.examples)
        batch = examples and alike_batch(lines, examples, origins, self._dialect.max_speed_mps)
        return self._finished(batch) if batch else None

    def _finished(self, batch: ReportBatch) -> ReportBatch:
        if self._mapping.feed:
            batch = as_of_feed(batch, self._mapping.feed)
        if not self._verbatim and not all(batch.sensors):
            self._note_shared_times(batch)
        if not (self._verbatim or self._holds) and any(batch.looks):
            self._warnings.once(
                "the feed has looks, but window.hold_s is 0, so entities leave with their reports; "
                "set it to keep them for as long as no look finds them gone"
            )
        if self._is_final:
            note_lone_radial_speeds(batch, self._warnings)
        return self._with_ids(batch)

    def _read_plain(self, records: Sequence[Any], origins: Sequence[Any]) -> ReportBatch | None:
        reports = as_plain(records)
        if not reports or (self._unmapped and not all(report.stream_agg for report in reports)):
            return None
        if self._words_of_areas and any(
            (report.area.strip() or DEFAULT_AREA) in self._words_of_areas for report in reports
        ):
            return None
        reader = self._unmapped or self
        max_speed = reader._dialect.max_speed_mps
        return plain_batch(reports, origins, reader._types, self._limits, max_speed)

    def _read_rows(self, records: list[Any], origins: Sequence[Any]) -> tuple[ReportBatch, Faults]:
        """A row for every record, and the faults of those to leave out."""
        refused: Faults = {}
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
        readers: list[tuple[Callable[[list[Any]], tuple[ReportBatch, Faults]], list[int]]] = []
        done = [row for row, r in enumerate(records) if MAPPED in r] if MAPPED in keys else []
        if done and (unmapped := self._unmapped):
            readers.append((lambda part: unmapped._read_rows(part, done), done))
        taken = set(done if readers else ())
        if rows := [r for r in self._corrections.rows_among(records, keys) if r not in taken]:
            readers.append((self._corrections.read, rows))
            taken.update(rows)
        if "coverage" in keys:
            # A few looks should not send all the reports around them the slow way.
            rows = [row for row, r in enumerate(records) if r and "coverage" not in r]
            rows = [row for row in rows if row not in taken]
            if plain := self._read_plain([records[row] for row in rows], rows):
                readers.append((lambda _: (plain, {}), rows))
                taken.update(rows)
        if not readers:
            batch, faults = self._read_reports(records, keys)
            return replace(batch, origins=origins), faults | refused
        if rest := [row for row in range(len(records)) if row not in taken]:
            readers.append((lambda part: self._read_reports(part, set().union(*part)), rest))
        parts = []
        for read, rows in readers:
            part, faults = read([records[row] for row in rows])
            refused = {rows[row]: fault for row, fault in faults.items()} | refused
            parts.append(part)
        order = np.argsort([row for _, rows in readers for row in rows])
        return replace(ReportBatch.join(parts).take(order), origins=origins), refused

    def _not_a_map(self, record: Any) -> RecordError:
        if isinstance(record, RecordError):
            return record
        if is_deeper(record, self._limits.nesting):
            return too_deep(self._limits)
        return malformed(f"expected a report with time, lat and lon, not {shown(record)}")

    def _read_reports(
        self, records: list[dict[Any, Any]], keys: set[Any]
    ) -> tuple[ReportBatch, Faults]:
        for rewrite in (with_track_as_course, with_direction_as_course, with_best_times):
            if rewrite(records, keys, self._dialect):
                keys = set().union(*records)
        columns = Columns(records, keys, self._dialect)
        refuse_non_fixes(columns)
        time = columns.numbers("time") - position_ages(columns)
        columns.require("time", time)
        looks = read_looks(columns)
        lat, lon, precision_m = read_places(columns)
        sensors = [name or self._mapping.sensor for name in columns.texts("sensor")]
        if Mark.SENDER in keys:
            sensors = [name or r.get(Mark.SENDER) for name, r in zip(sensors, records, strict=True)]
        for row in looks if self._is_final else ():
            if not (sensors[row] or self._mapping.feed):
                columns.refuse(row, "sensor", RecordError("is missing; a look needs its sensor"))
        error_m = columns.numbers("error_m")
        sides = columns.objects("affiliation", self._read_side)
        areas = columns.texts("area")
        defaults = None
        if self._mapping.given:
            of_sensor = {name: self._mapping.defaults_of(name) for name in set(sensors)}
            defaults = [of_sensor[name] for name in sensors]
            # A fine grid does not make its observer more exact.
            precision_m = np.fmax(precision_m, [found.error_m for found in defaults])
            areas = [area or found.area for area, found in zip(areas, defaults, strict=True)]
            sides = [
                s or self._side_of_text(d.affiliation) for s, d in zip(sides, defaults, strict=True)
            ]
        ids = [id_ or "" for id_ in columns.names("id")]
        if Mark.FEATURE_ID in keys and not self._mapping.fields.get("id", FieldRule()).sources:
            self._feature_ids.blank(ids, time.tolist(), records)
        minor_m, bearing_deg = self._ellipses(columns)
        levels, evidence = self._levels_and_evidence(columns, defaults, areas)
        tracks, kinds = read_tracks(columns), columns.objects("track_kind", _read_track_kind)
        if Mark.SENDER in keys and "track" in self._mapping.fields:
            # Only a uid is the same object to every sender. A callsign is not.
            kinds = [
                None if Mark.SENDER in record and track != record.get("track") else kind
                for record, track, kind in zip(records, tracks, kinds, strict=True)
            ]
        sensor_lat, sensor_lon = read_sensor_places(columns, defaults)
        altitude_m = columns.numbers("altitude_m")
        batch = ReportBatch(
            time=time,
            lat=lat,
            lon=lon,
            error_m=np.where(np.isnan(error_m), precision_m, error_m),
            speed_mps=columns.numbers("speed_mps"),
            # Twice, since a tiny negative angle rounds to 360.
            course_deg=columns.numbers("course_deg") % 360 % 360,
            count=np.nan_to_num(columns.numbers("count"), nan=1).astype(np.int64),
            affiliation=np.array([side[0] if side else 0 for side in sides], dtype=np.int64),
            ids=ids,
            areas=[area or DEFAULT_AREA for area in areas],
            sensors=sensors,
            tracks=tracks,
            evidence=evidence,
            origins=range(len(records)),
            error_minor_m=minor_m,
            error_bearing_deg=bearing_deg,
            scans=columns.names("scan"),
            levels=levels,
            track_kinds=kinds,
            radial_mps=columns.numbers("radial_mps"),
            sensor_lat=sensor_lat,
            sensor_lon=sensor_lon,
            altitude_m=altitude_m,
            altitude_error_m=np.where(
                np.isnan(altitude_m), np.nan, columns.numbers("altitude_error_m")
            ),
            existence=columns.numbers("existence"),
            conditions=columns.objects("condition", read_condition),
            names=_names_of_units(columns, levels),
        )
        batch = with_polar_places(batch, columns, defaults, looks)
        exempt = [*looks, *np.flatnonzero(~np.isnan(batch.bearing_deg)).tolist()]
        columns.require("lat", batch.lat, exempt)
        columns.require("lon", batch.lon, exempt)
        return with_looks(batch, looks), columns.refused

    def _ellipses(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        minor_m, bearing = columns.numbers("error_minor_m"), columns.numbers("error_bearing_deg")
        half = np.isnan(minor_m) != np.isnan(bearing)
        if half.any() and columns.left_out.isdisjoint(("error_minor_m", "error_bearing_deg")):
            self._warnings.once(
                "an error ellipse needs both error_minor_m and error_bearing_deg; "
                "with one alone, error_m holds in every direction"
            )
        minor_m[half] = bearing[half] = np.nan
        return minor_m, bearing % 360 % 360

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

    def _levels_and_evidence(
        self, columns: Columns, defaults: list[Defaults] | None, areas: list[str | None]
    ) -> tuple[list[str | None], list[Evidence]]:
        types = columns.objects("types", self._types.names, self._all_names)
        levels = [level or None for level in columns.texts("level")]
        words = [self._words_of_areas.get(area or DEFAULT_AREA, self._words) for area in areas]
        if not self._verbatim:
            levels = [w.levels.of(*said) for w, *said in zip(words, levels, types, strict=True)]
        readers = [each.types for each in words]
        for row, level in enumerate(levels if any(levels) else ()):
            if isinstance(level, Skipped):
                columns.refused[row], levels[row], types[row] = (None, level), None, None
            else:
                readers[row] = words[row].templates.get(level or "", readers[row])
        stated = columns.numbers("mass")
        masses = np.where(np.isnan(stated), None, stated).tolist()  # type: ignore[call-overload]
        trusts = [1.0] * len(types)
        if defaults:
            types = [
                names or (found.types if reader is own.types else ())
                for names, found, reader, own in zip(types, defaults, readers, words, strict=True)
            ]
            masses = [d.mass if m is None else m for m, d in zip(masses, defaults, strict=True)]
            trusts = [found.trust for found in defaults]
        evidence = [
            reader.of_names(names, mass, trust)
            for reader, names, mass, trust in zip(readers, types, masses, trusts, strict=True)
        ]
        if columns.sources["evidence"]:
            for row, claims in enumerate(columns.objects("evidence", self._types.claims)):
                if claims:
                    evidence[row] = readers[row].resolve(claims, trusts[row])
        return levels, evidence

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

    def _note_shared_times(self, batch: ReportBatch) -> None:
        unnamed = np.array([not name for name in batch.sensors]) & ~np.isnan(batch.lat)
        rows = np.stack([batch.time, batch.lat, batch.lon], axis=1)[unnamed]
        rows = np.concatenate([self._last_unnamed, rows])
        self._last_unnamed, same = rows[-1:], rows[1:] == rows[:-1]
        if (same[:, 0] & ~same.all(axis=1)).any():
            self._warnings.once(
                "reports with one time and no sensor may be taken for one vehicle if they are "
                "near each other; if each is another vehicle, set mapping.defaults.sensor"
            )

    def _with_ids(self, batch: ReportBatch) -> ReportBatch:
        if all(batch.ids):
            return batch
        made = [""] * len(batch) if self._verbatim else content_ids(batch)
        if not self._verbatim:
            note_identical_rows(batch, made, self._warnings)
        return replace(batch, ids=[a or b for a, b in zip(batch.ids, made, strict=True)])


def _names_of_units(columns: Columns, levels: list[str | None]) -> list[str | None]:
    rows = [row for row, level in enumerate(levels) if level] if columns.sources["name"] else []
    names = dict(zip(rows, columns.part(rows).names("name"), strict=True)) if rows else {}
    return list(map(names.get, range(len(levels)))) if names else []


def _read_track_kind(value: Any) -> str:
    if value not in TRACK_KINDS:
        raise RecordError(f"expected {' or '.join(TRACK_KINDS)}, not {shown(value)}")
    return str(value)
