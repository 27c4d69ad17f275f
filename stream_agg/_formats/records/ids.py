"""The id of a report that brings none, or none that can be trusted."""

import re
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from stream_agg._formats.problems import Warnings
from stream_agg._formats.records.marks import Mark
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
    packed = map(msgspec.msgpack.encode, contents)
    return [blake2b(content, digest_size=8).hexdigest() for content in packed]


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
