"""The map's way into a history database, which may be down without taking the map with it."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import HistoryAwayError, HistoryError
from stream_agg._history.reader import DamagedTickError, HistoryReader, StoredSpan

Answer = TypeVar("Answer")

_RETRY_S = 2.0
_TURN_S = 15.0


class Archive:
    """Any thread but the event loop's may ask. `tell` hears once of each outage."""

    def __init__(self, address: HistoryAddress, tell: Callable[[str], None]) -> None:
        """Raises `HistoryError` if the address is wrong, and not merely out of reach."""
        self._address, self._tell = address, tell
        self._reader: HistoryReader | None = None
        self._turn = threading.Lock()
        self._problem: str | None = None
        self._retry_at = 0.0
        self.spans: dict[str, StoredSpan] = {}  # as of the last `refresh`
        try:
            self._reader = HistoryReader(address)
        except HistoryAwayError as error:
            self._fail(error)
        self.refresh()

    def refresh(self) -> None:
        if (spans := self.ask(HistoryReader.spans)) is not None:
            self.spans = spans

    def ask(self, question: Callable[[HistoryReader], Answer]) -> Answer | None:
        """None if the database does not answer."""
        if time.monotonic() < self._retry_at or not self._turn.acquire(timeout=_TURN_S):
            return None
        try:
            # Those that waited their turn behind a failure need not each fail too.
            if time.monotonic() < self._retry_at:
                return None
            self._reader = self._reader or HistoryReader(self._address)
            answer = question(self._reader)
            if self._problem:
                self._problem = None
                self._tell(f"reading the history in {self._address}")
            return answer
        except DamagedTickError as error:
            self._tell(str(error))
        except HistoryError as error:
            self._fail(error)
        finally:
            self._turn.release()
        return None

    def _fail(self, error: HistoryError) -> None:
        if self._reader:
            self._reader.close()
        if not self._problem:
            self._tell(f"{error}; until then the map has only its own last hour")
        self._reader, self._problem = None, str(error)
        self._retry_at = time.monotonic() + _RETRY_S
