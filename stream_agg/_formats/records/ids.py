"""The id of a report that brings none, or none that can be trusted."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from stream_agg._formats.problems import Warnings, shown
from stream_agg._formats.records.marks import Mark
from stream_agg._model.picture import format_time
from stream_agg._model.reports import ReportBatch

_ROW_NUMBER = re.compile(r"(?:.*\.)?\d{1,7}")  # 17, or a map server's "buses.17"
_MOST_REMEMBERED = 100_000


def content_ids(batch: ReportBatch) -> list[str]:
    """A digest of each report as read, so that it is the same in every format.

    Checkpoints hold these ids, so a change here lets repeats through across an upgrade.
    """
    position = [batch.time, batch.lat, batch.lon, batch.error_m]
    numbers = [*position, batch.speed_mps, batch.course_deg, batch.count, batch.affiliation]
    # NaN has many bit patterns.
    rows = np.nan_to_num(np.stack(numbers, axis=1), nan=-1).tolist()
    contents: Any = zip(rows, batch.areas, batch.sensors, batch.tracks, batch.evidence, strict=True)
    if any(batch.levels) or any(batch.corrections):
        more = zip(contents, batch.levels, batch.corrections, strict=True)
        contents = [(*old, a or b) if a or b else old for old, a, b in more]
    if any(batch.looks):
        contents = [(*a, b) if b else a for a, b in zip(contents, batch.looks, strict=True)]
    for name in ("bearing_deg", "altitude_m"):
        if not np.isnan(column := getattr(batch, name)).all():
            contents = _with_more(contents, name, column.tolist())
    for name, texts in (
        ("scan", batch.scans),
        ("condition", batch.conditions),
        ("name", batch.names),
    ):
        if any(texts):
            contents = _with_more(contents, name, texts)
    packed = map(msgspec.msgpack.encode, contents)
    return [blake2b(content, digest_size=8).hexdigest() for content in packed]


def _with_more(contents: Iterable[Any], name: str, values: Sequence[Any]) -> list[Any]:
    """A report that lacks the field keeps the id that it had before there was such a field."""
    pairs = zip(contents, values, strict=True)
    return [old if new is None or new != new else (*old, {name: new}) for old, new in pairs]


def note_identical_rows(batch: ReportBatch, digests: list[str], warnings: Warnings) -> None:
    """An observer may write a row for each tank that stands at one grid reference."""
    if len(set(digests)) == len(digests):
        return
    for digest, times in Counter(digests).items():
        if times > 1:
            row = digests.index(digest)
            if batch.evidence[row] and not (batch.ids[row] or batch.tracks[row]):
                types = shown("|".join(batch.evidence[row][0][0]))
                return warnings.once(
                    f"{times} reports of {types} at {format_time(batch.time[row])} are alike in "
                    f"every field, and count as one; if they are {times} vehicles, write one with "
                    f"count = {times}, or give each an id",
                    "identical rows",
                )


def as_of_feed(batch: ReportBatch, feed: str) -> ReportBatch:
    """Its ids get the feed's name in front, and the feed stands for a sensor that is not named."""

    def own(id_: str | None) -> Any:
        # `send` has done this already.
        return f"{feed}:{id_}" if id_ and not id_.startswith(f"{feed}:") else id_

    sensors: list[str | None] = [sensor or feed for sensor in batch.sensors]
    corrections = list(batch.corrections)
    for row, found in enumerate(corrections if any(corrections) else ()):
        if found:
            corrections[row] = found._replace(report=own(found.report), undoes=own(found.undoes))
            sensors[row] = batch.sensors[row]
    return replace(batch, ids=list(map(own, batch.ids)), sensors=sensors, corrections=corrections)


class FeatureIds:
    """A GeoJSON feature's own id is unique in its snapshot, and may come again in the next."""

    def __init__(self, warnings: Warnings, remember: bool) -> None:
        self._warnings, self._remember = warnings, remember
        self._first_time: dict[str, float] = {}

    def blank(self, ids: list[Any], times: list[float], records: list[dict[Any, Any]]) -> None:
        for row, (id_, time) in enumerate(zip(ids, times, strict=True)):
            if not (id_ and Mark.FEATURE_ID in records[row]):
                continue
            if _ROW_NUMBER.fullmatch(id_) or self._first_time.get(id_, time) != time:
                ids[row] = ""
                self._warnings.once(
                    "a feature's id that is a row number, or comes again at another time, is not "
                    'taken for the report\'s; set mapping.fields.id or .track to "id" to use it'
                )
            elif self._remember and len(self._first_time) < _MOST_REMEMBERED:
                self._first_time[id_] = time
