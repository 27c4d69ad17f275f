"""`stream-agg check`: what a configuration says, and how sample files are read under it."""

import argparse
from collections import Counter
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_agg._cli.inputs import Inputs, add_inputs, counted
from stream_agg._cli.options import add_config
from stream_agg._cli.schema_options import with_schema
from stream_agg._engine.identities import SensorNames
from stream_agg._formats.decoder import check_schemas
from stream_agg._formats.files import InputFile
from stream_agg._formats.readers.detect import COT, TAK
from stream_agg._formats.records.marks import MAPPED
from stream_agg._formats.records.names import FieldSource
from stream_agg._formats.writers.reports import report_maps
from stream_agg._model.config import Config, load_config
from stream_agg._model.picture import format_time
from stream_agg._model.reports import ReportBatch

EXAMPLE = """
stream-agg check --config feeds.toml
stream-agg check sample.csv --config feeds.toml --show 10
"""

_COUNTED = ("areas", "sensors", "types", "conditions", "levels", "bearings", "looks", "corrections")
_LISTED = 12
_IDS_KEPT = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inputs(parser, required=False)
    add_config(parser)
    parser.add_argument(
        "--show", metavar="N", type=int, default=5, help="how many reports to show (default: 5)"
    )


def run(arguments: argparse.Namespace) -> int:
    # `check feeds.toml` can only mean the configuration.
    named = [path for path in arguments.files if path.lower().endswith(".toml")]
    if len(named) == 1 and not arguments.config:
        arguments.config = named[0]
        arguments.files.remove(named[0])
    config = load_config(arguments.config)
    check_schemas(with_schema(config, arguments))
    _print_config(config, arguments.config or "The built-in configuration")
    if arguments.files:
        inputs, summary = Inputs(arguments, config), _FeedSummary(arguments.show, config)
        for batch in inputs:
            summary.add(batch)
            if inputs.feed.is_live and inputs.reports >= arguments.show:
                break
        for file in inputs.feed.files:
            _print_file(file, file.config)
        print(f"\n{counted(inputs.reports, 'good report')}, {inputs.rejected_by_cause()}")
        if inputs.reports:
            summary.print()
        inputs.finish()
    return 0


def _row(name: str, text: str) -> None:
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in f"{name:<12} {text}")
    print(f"  {printable}")


def _listed(items: Iterable[str]) -> str:
    names = list(items)
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def _print_config(config: Config, name: str) -> None:
    print(f"{name} is valid")
    _row("window", f"{config.window.length_s:g} s, with a picture every {config.window.tick_s:g} s")
    if config.window.hold_s:
        _row("holding", f"for up to {config.window.hold_s:g} s with no report")
    _row("types", _listed(config.vehicles.types))
    if config.vehicles.classes:
        _row("classes", _listed(config.vehicles.classes))
    for level in config.levels:
        _row(level.name, _listed(level.templates))
    if config.known:
        _row("known", _listed(unit.name for unit in config.known))
    for name, feed in config.feeds.items():
        _row("feed", f"{name}, from the topic {feed.topic}")
    for name, own in config.areas.items():
        window = f"{own.window.length_s:g} s, with a picture every {own.window.tick_s:g} s"
        _row("area", f"{name}: {window}; {_listed(own.vehicles.types)}")


def _print_file(file: InputFile, config: Config) -> None:
    if file.format is None:
        return
    print(f"\n{file.name} is {'SAPIENT in ' * file.is_sapient}{file.format}")
    if config.mapping.feed:
        _row("feed", config.mapping.feed)
    if file.wrappers:
        _row("unwrapped", _listed(file.wrappers))
    if (file.format in (COT, TAK) or file.is_sapient) and not config.mapping.fields:
        return  # The standard fixes where each field is.
    used = {MAPPED}
    for field, sources in file.sources.items():
        used.update(key for source in sources for key in source.keys)
        notes = list(map(_source_note, sources))
        if sources and (signs := file.hemispheres.get(field)):
            used.update(signs)
            notes[0] += f", with the hemisphere from {_listed(map(str, signs))}"
        if field == "sensor" and config.mapping.sensor:
            notes.append(f"the default, {config.mapping.sensor}")
        elif field == "id":
            notes = notes or ["the content"]
        if notes:
            _row(field, "from " + ", or else ".join(notes))
    if config.mapping.crs:
        _row("crs", config.mapping.crs)
    if unused := [key for key in file.keys if key and key not in used]:
        _row("not used", _listed(unused))


def _source_note(source: FieldSource) -> str:
    unit = f" ({source.unit}{', assumed' * source.assumed})" if source.unit else ""
    return f"{source}{unit}{' of the document around it' * source.around}"


class _FeedSummary:
    def __init__(self, show: int, config: Config) -> None:
        self._show, self._sensors = show, SensorNames(config)
        self._first: list[str] = []
        self._ranges: dict[str, list[float]] = {"time": [], "lat": [], "lon": []}
        self._counts: dict[str, Counter[str]] = {name: Counter() for name in _COUNTED}
        self._tracks: set[tuple[str | None, str]] = set()
        self._ids: list[tuple[str, str]] = []

    def add(self, batch: ReportBatch) -> None:
        shown = batch.take(slice(max(0, self._show - len(self._first))))
        for origin, report in zip(shown.origins, report_maps(shown, mapped=False), strict=True):
            text = msgspec.json.encode(report | {"time": format_time(report["time"])}).decode()
            self._first.append(f"  {origin}: {text}")
        if any(batch.corrections):
            self._counts["corrections"].update(c.kind for c in batch.corrections if c)
            batch = batch.take([row for row, found in enumerate(batch.corrections) if not found])
        if looks := [row for row, look in enumerate(batch.looks) if look]:
            self._counts["looks"].update(
                map(str, self._sensors.unify(batch.take(looks))[0].sensors)
            )
            batch = batch.without(looks)
        self._counts["levels"].update(filter(None, batch.levels))
        self._counts["conditions"].update(filter(None, batch.conditions))
        lines = np.flatnonzero(~np.isnan(batch.bearing_deg))
        self._counts["bearings"].update(name or "none" for name in batch.take(lines).sensors)
        for name, ends in self._ranges.items():
            column = getattr(batch, name)
            if len(column := column[~np.isnan(column)]):
                values = [*ends, column.min(), column.max()]
                ends[:] = min(values), max(values)
        self._counts["areas"].update(batch.areas)
        sensors = self._sensors.unify(batch)[0].sensors
        self._counts["sensors"].update(sensor or "none" for sensor in sensors)
        self._counts["types"].update(
            "/".join(claims[0][0]) if claims else "untyped" for claims in batch.evidence
        )
        named = zip(sensors, batch.tracks, batch.track_kinds, strict=True)
        self._tracks.update((None if shared else s, t) for s, t, shared in named if t)
        if len(self._ids) < _IDS_KEPT:
            self._ids += zip(batch.areas, batch.ids, strict=True)

    def print(self) -> None:
        if self._ranges["time"]:
            _row("time", " to ".join(map(format_time, self._ranges["time"])))
            for name in ("lat", "lon") if self._ranges["lat"] else ():
                _row(name, " to ".join(f"{end:.5f}" for end in self._ranges[name]))
        for name, counts in self._counts.items():
            if counts:
                _row(name, _listed(f"{value} ({n:,})" for value, n in counts.most_common()))
        if self._tracks:
            _row("tracks", f"{len(self._tracks):,}")
        if repeats := len(self._ids) - len(set(self._ids)):
            hint = "; if the id names the vehicle, map it to track"
            _row(
                "repeats",
                f"{repeats:,} of the first {len(self._ids):,} repeat an id, and would be dropped"
                + hint * (2 * repeats > len(self._ids)),
            )
        if self._first:
            print("\nThe first reports, as read", *self._first, sep="\n")
