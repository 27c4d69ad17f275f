"""Kafka record values, or a program's dicts, to checked reports."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stream_agg._formats.problems import RecordError, Warnings, malformed, too_large
from stream_agg._formats.readers.cot import decode_cot
from stream_agg._formats.readers.json import decode_json
from stream_agg._formats.readers.msgpack import decode_msgpack
from stream_agg._formats.readers.streams import TextDecoder
from stream_agg._formats.records.checker import RecordChecker
from stream_agg._formats.records.plain import decode_all, plain_json, plain_msgpack
from stream_agg._formats.records.wrappers import Records, unwrap_all
from stream_agg._model.config import Config
from stream_agg._model.reports import Cause, Rejection, ReportBatch

_MSGPACK_STARTS = frozenset((*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF))


class ReportDecoder:
    """Never raises on bad input, and reads each record the same whatever comes with it."""

    def __init__(self, config: Config, warn: Callable[[str], None] | None = None) -> None:
        self._config = config
        self._warnings = Warnings(warn or logging.getLogger("stream_agg").warning)
        self._reader = RecordChecker(config, self._warnings)
        self._text = TextDecoder(config.mapping.encoding, self._warnings)

    def decode(
        self, values: Sequence[bytes | None], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        """Every report of a record that holds several gets that record's origin."""
        plain = decode_all(self._plain_value, values)
        if plain and self._config.mapping.given and not _all_mapped(plain):
            plain = None
        return self.read(plain or list(map(self._value, values)), origins)

    def read(
        self, reports: Sequence[Mapping[str, Any]], origins: Sequence[Any]
    ) -> tuple[ReportBatch, list[Rejection]]:
        given = Records(list(reports), range(len(reports)))
        records = unwrap_all(given, self._config.mapping)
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

    def _plain_value(self, data: bytes) -> Any:
        if len(data) > self._config.limits.record_bytes:
            raise ValueError
        return plain_msgpack(data) if data[0] in _MSGPACK_STARTS else plain_json(data)

    def _value(self, data: bytes | None) -> Any:
        limits = self._config.limits
        if not data:
            return malformed("the record is empty")
        if len(data) > limits.record_bytes:
            return too_large(limits)
        if data[0] in _MSGPACK_STARTS:
            return decode_msgpack(data, limits)
        if data.startswith(b'{"'):
            value = decode_json(data, limits)
            if not isinstance(value, RecordError):
                return value
        text = self._text.whole(data).strip()
        if text.startswith("<"):
            return decode_cot(text, limits, self._warnings)
        if not text.startswith(("{", "[")):
            return malformed("not JSON, msgpack or Cursor on Target")
        value = decode_json(text, limits)
        if isinstance(value, RecordError) and value.cause == Cause.MALFORMED and "}\n{" in text:
            return [decode_json(line, limits) for line in text.split("\n") if line.strip()]
        return value


def _all_mapped(values: list[Any]) -> bool:
    lists = (value if type(value) is list else (value,) for value in values)
    return all(report.stream_agg for reports in lists for report in reports)
