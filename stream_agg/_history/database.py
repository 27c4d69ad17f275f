"""What the history needs of a database, and how one can fail."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, ClassVar

Row = tuple[Any, ...]


class HistoryError(Exception):
    """Trying again will not help: somebody has to change a setting or a right."""


class HistoryAwayError(HistoryError):
    """The database is down, full or busy. Its connection is of no more use."""


class Database(ABC):
    """One connection, for one thread at a time. Statements mark their parameters with `?`."""

    dialect: ClassVar[str]

    def __init__(self, name: str) -> None:
        self.name = name  # its URL, with no password

    @abstractmethod
    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[Row]: ...

    @abstractmethod
    def insert(self, table: str, columns: str, rows: Sequence[Row]) -> None: ...

    @abstractmethod
    def has_table(self, name: str) -> bool: ...

    @abstractmethod
    def size(self) -> int:
        """In bytes."""

    @abstractmethod
    def reclaim(self) -> None:
        """Frees the room of legs that have been joined. Not in a transaction."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _begin(self) -> None:
        """Waits until no other writer is in a transaction."""

    @abstractmethod
    def _explaining(self) -> AbstractContextManager[None]:
        """Turns the driver's errors into `HistoryError`."""

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            self._begin()
            yield
            self.execute("COMMIT")
        except BaseException:
            with suppress(HistoryError):
                self.execute("ROLLBACK")
            raise

    def value(self, statement: str, parameters: Sequence[Any] = ()) -> Any:
        """The first of the first row, or None."""
        rows = self.execute(statement, parameters)
        return rows[0][0] if rows else None
