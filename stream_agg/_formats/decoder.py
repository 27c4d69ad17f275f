"""Kafka record values, or a program's dicts, to checked reports."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stream_agg._formats.misfits import MisfitWatch
from stream_agg._formats.problems import Warnings
from stream_agg._formats.readers.messages import MSGPACK_STARTS, MessageReader
from stream_agg._formats.readers.wrappers import Unwrapper
from stream_agg._formats.records.checker import RecordChecker
from stream_agg._formats.records.plain import decode_all, plain_json, plain_msgpack
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import Config, of_feed
from stream_agg._model.reports import Rejection, ReportBatch

if TYPE_CHECKING:
    from stream_agg._formats.schemas.registry import Registry

_WORTH_SCANNING = 200  # records


class ReportDecoder:
    """Never raises on bad input, and reads each record the same whatever comes with it.

    The one exception is SAPIENT, where a node's earlier messages say where it stands. Trouble with
    a schema registry is raised before anything has been taken in, so the call can be made again.
    """

    def __init__(
        self,
        config: Config,
        warn: Callable[[str], None] | None = None,
        registry: "Registry | None" = None,
    ) -> None:
        self._config = config
        self._warnings = Warnings(warn or logging.getLogger("stream_agg").warning)
        self._reader = RecordChecker(config, self._warnings)
        self._messages = MessageReader(config, self._warnings, registry)
        self._misfits = MisfitWatch(config, self._warnings)
        self._wrappers = Unwrapper(config, self._warnings)

    @property
    def reads_schemas(self) -> bool:
        return self._messages.schemas is not None

    @property
    def is_sapient(self) -> bool:
        return self._wrappers.sapient.seen

    def state(self) -> dict[str, Any]:
        return self._wrappers.sapient.state()

    def load(self, state: dict[str, Any]) -> None:
        self._wrappers.sapient.load(state)

    def decode(
        self, values: Sequence[bytes | None], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        """Every report of a record that holds several gets that record's origin."""
        if alike := self._read_alike(values, origins):
            self._misfits.add(alike)
            return alike, []
        small = max(map(len, filter(None, values)), default=0) <= self._config.limits.record_bytes
        plain = small and (decode_all(plain_json, values) or decode_all(_plain_value, values))
        if plain and self._config.mapping.given and not _all_mapped(plain):
            plain = False
        return self.read(plain or list(map(self._messages.read, values)), origins)

    def _read_alike(self, values: Sequence[Any], origins: Sequence[Any]) -> ReportBatch | None:
        """The quick way, for many records that are each one line of plain JSON."""
        if len(values) < _WORTH_SCANNING or self._config.mapping.given or None in values:
            return None
        from stream_agg._formats.readers.skeletons import find_alike

        lines = find_alike(b"\n".join(values), self._config.limits)
        if not lines or len(lines.ids) != len(values):
            return None
        return self._reader.read_alike(lines, origins)

    def read(
        self, reports: Sequence[Mapping[str, Any]], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        batch, rejections = self._read(reports, origins)
        self._misfits.add(batch)
        return batch, rejections

    def _read(
        self, reports: Sequence[Mapping[str, Any]], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        given = Records(list(reports), range(len(reports)))
        records = self._wrappers.unwrap(given)
        if records is given:
            return self._reader.read(records.items, origins)
        owners = records.numbers
        batch, rejections = self._reader.read(records.items, range(len(owners)))
        firsts = {owner: row for row, owner in reversed(list(enumerate(owners)))}
        for index, rejection in enumerate(rejections):
            row, message = rejection.origin, rejection.message
            place = row - firsts[owners[row]]
            if place or owners[row] in owners[row + 1 : row + 2]:
                message += f" (report {place + 1} of the record)"
            rejections[index] = replace(rejection, origin=origins[owners[row]], message=message)
        return replace(batch, origins=[origins[owners[row]] for row in batch.origins]), rejections


def check_schemas(config: Config) -> None:
    """Raises `ConfigError` if a schema file that some mapping names is of no use."""
    for feed in (None, *config.feeds):
        MessageReader(of_feed(config, feed), Warnings(print))


def _plain_value(data: bytes) -> Any:
    return plain_msgpack(data) if data[0] in MSGPACK_STARTS else plain_json(data)


def _all_mapped(values: list[Any]) -> bool:
    lists = (value if type(value) is list else (value,) for value in values)
    return all(report.stream_agg for reports in lists for report in reports)
