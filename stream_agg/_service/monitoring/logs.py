"""Structured logs on standard error: one line for each event, as JSON or as text.

Log with the standard library, and give fields as `extra`:

    logging.getLogger(__name__).info("restored", extra={"partition": 3, "areas": 12})
"""

import json
import logging
import os
import sys
import traceback
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

FORMATS = ("json", "text")
LEVELS = ("debug", "info", "warning", "error")

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_REPEAT_S = 30.0
_MOST_CHARACTERS = 2_000


def configure_logs(
    log_format: str | None = None, level: str = "info", secrets: Iterable[str | None] = ()
) -> None:
    """With no format, text on a terminal and JSON elsewhere. No line shows any of `secrets`."""
    as_json = log_format == "json" if log_format else not sys.stderr.isatty()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_OneLine(as_json, [secret for secret in secrets if secret]))
    debugging = level == "debug"
    if not debugging:
        handler.addFilter(_LibraryRepeats())
    logging.basicConfig(handlers=[handler], level=max(logging.WARNING, _number(level)), force=True)
    logging.getLogger("stream_agg").setLevel(_number(level))
    # aiokafka logs each retry as an error, and the service says the same once. Its own debug level
    # stays off in any case, because it prints the SASL exchange.
    logging.getLogger("aiokafka").setLevel(logging.INFO if debugging else logging.CRITICAL)
    logging.captureWarnings(True)


def _number(level: str) -> int:
    return logging.getLevelNamesMapping()[level.upper()]


class _LibraryRepeats(logging.Filter):
    """Lets each logging call of another package through once in a while."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.partition(".")[0] == "stream_agg":
            return True
        if record.name == "asyncio" and _is_kafka_leftover(record):
            return False
        call = (record.pathname, record.lineno)
        if record.created - self._last.get(call, 0) < _REPEAT_S:
            return False
        self._last[call] = record.created
        return True


def _is_kafka_leftover(record: logging.LogRecord) -> bool:
    """A dead client leaves futures that repeat its error, which the service has reported."""
    error = record.exc_info[1] if record.exc_info else None
    return type(error).__module__.startswith("aiokafka") and "never retrieved" in str(record.msg)


class _OneLine(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._as_json = as_json
        spellings = {text for secret in secrets for text in _spellings(secret)}
        self._secrets = sorted(spellings, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        head = {
            "time": moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "message": self._safe(record.getMessage()),
        }
        fields = {k: self._safe(v) for k, v in _fields(record).items() if k not in head}
        if self._as_json:
            return json.dumps(head | fields)
        pairs = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in fields.items()]
        line = " ".join([head["time"], head["level"].upper(), head["message"], *pairs])
        # A line break or an escape code in an area's name must not forge a line.
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)

    def _safe(self, value: Any) -> Any:
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, float) and abs(value) < float("inf"):
            return round(value, 6)
        if isinstance(value, list | tuple):
            return [self._safe(part) for part in value]
        text = str(value)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text[:_MOST_CHARACTERS]


def _spellings(secret: str) -> list[str]:
    """An error's text may quote a secret as a string or as bytes."""
    return [secret, repr(secret)[1:-1], repr(os.fsencode(secret))[2:-1]]


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    fields = {key: value for key, value in vars(record).items() if key not in _BUILT_IN}
    if record.name.partition(".")[0] != "stream_agg":
        fields["logger"] = record.name
    if record.exc_info and (error := record.exc_info[1]):
        fields["error"] = f"{type(error).__name__}: {error}"
        frames = traceback.extract_tb(error.__traceback__)[-8:]
        fields["stack"] = [f"{os.path.basename(f.filename)}:{f.lineno} {f.name}" for f in frames]
    return fields
