"""The streaming engine for programs: dicts or frames in, pictures out, no broker."""

import logging
from collections.abc import Callable
from typing import Any, Self

from stream_agg._engine import checkpoint
from stream_agg._engine.engine import StreamEngine
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.readers.frames import records_of
from stream_agg._model.config import Config, load_config
from stream_agg._model.outcome import Outcome
from stream_agg._model.picture import Picture
from stream_agg._model.reports import Rejection

_log = logging.getLogger("stream_agg")


def _log_rejection(rejection: Rejection) -> None:
    field = f"{rejection.field}: " if rejection.field else ""
    _log.warning("report %s rejected: %s%s", rejection.origin, field, rejection.message)


class Engine:
    """The engine of `replay` and `run`. Use it from one thread at a time.

    `on_reject` hears of each refused report; by default it is logged. A rejection's `origin` is
    the report's place among all that were pushed, from 0.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        cold: bool = False,
        on_reject: Callable[[Rejection], None] = _log_rejection,
    ) -> None:
        config = config or load_config()
        self._decoder, self._stream = ReportDecoder(config), StreamEngine(config, cold)
        self._on_reject, self._symbols = on_reject, config.symbols
        self._pushed = 0

    def push(self, reports: Any) -> list[Picture]:
        """Take one report, many, or a data frame; return the pictures of the ticks that close."""
        given = records_of(reports)
        first, self._pushed = self._pushed, self._pushed + len(given)
        batch, unreadable = self._decoder.read(given, range(first, self._pushed))
        outcome = Outcome(rejections=unreadable)
        outcome.extend(self._stream.push(batch))
        return self._pictures(outcome)

    def idle(self, seconds: float) -> list[Picture]:
        """Say that the feed has been quiet for this much longer, so that old entities leave."""
        if not 0 <= seconds < float("inf"):
            raise ValueError(f"seconds must be finite and not negative, not {seconds!r}")
        return self._pictures(self._stream.idle(seconds))

    def flush(self) -> list[Picture]:
        """Say that the feed has ended, and return each area's last picture."""
        return self._pictures(self._stream.flush())

    def save(self) -> bytes:
        return checkpoint.encode(
            {**self._stream.state(), "pushed": self._pushed, "nodes": self._decoder.state()}
        )

    @classmethod
    def restore(
        cls,
        data: bytes,
        config: Config | None = None,
        *,
        on_reject: Callable[[Rejection], None] = _log_rejection,
    ) -> Self:
        """Carry on from `save`, or raise `CheckpointError`. A changed configuration is logged."""
        config = config or load_config()
        engine = cls(config, on_reject=on_reject)
        with checkpoint.decoded(data) as state:
            engine._stream, notes = StreamEngine.from_state(state, config)
            engine._pushed = state["pushed"]
            engine._decoder.load(state.get("nodes", {}))
        for note in notes:
            _log.warning("restored with a changed configuration: %s", note)
        return engine

    def _pictures(self, outcome: Outcome) -> list[Picture]:
        for rejection in outcome.rejections:
            self._on_reject(rejection)
        for notice in outcome.notices:
            _log.warning("%s", notice)
        for picture in outcome.pictures:
            picture._symbols = self._symbols
        return outcome.pictures
