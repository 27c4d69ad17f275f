"""The history in a file."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stream_agg._history.database import Database, HistoryAwayError, HistoryError, Row

_LOCK_WAIT_S = 10.0
_LOG_BYTES = 2**26  # to which the write-ahead log shrinks after a long reader has let it grow
_PASSING = {
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL, sqlite3.SQLITE_NOMEM),
    *(sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN),
}


class SqliteDatabase(Database):
    dialect = "sqlite"

    def __init__(self, name: str, path: Path, writing: bool) -> None:
        super().__init__(name)
        self._check_place(path, writing)
        with self._explaining():
            self._connection = sqlite3.connect(
                f"{path.as_uri()}?mode={'rwc' if writing else 'ro'}",
                _LOCK_WAIT_S,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
            )
        if writing:
            # Readers then never hold up the writer. A power cut may take the last transactions,
            # but it takes their bookmarks too.
            self.execute("PRAGMA journal_mode = WAL")
            self.execute("PRAGMA synchronous = NORMAL")
            self.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[Row]:
        with self._explaining():
            return self._connection.execute(statement, parameters).fetchall()

    def insert(self, table: str, columns: str, rows: Sequence[Row]) -> None:
        marks = ", ".join("?" * len(columns.split(",")))
        with self._explaining():
            self._connection.executemany(f"INSERT INTO {table} ({columns}) VALUES ({marks})", rows)

    def has_table(self, name: str) -> bool:
        return bool(self.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)))

    def size(self) -> int:
        return int(self.value("PRAGMA page_count") * self.value("PRAGMA page_size"))

    def reclaim(self) -> None:
        """SQLite does so as it deletes."""

    def close(self) -> None:
        self._connection.close()

    def _begin(self) -> None:
        self.execute("BEGIN IMMEDIATE")

    def _check_place(self, path: Path, writing: bool) -> None:
        """SQLite has one error for all of these."""
        if not path.parent.is_dir():
            hint = "; a path from the root takes four slashes, as in sqlite:////var/history.db"
            raise HistoryError(f"{self.name}: there is no folder {path.parent}{hint}")
        if path.is_dir():
            raise HistoryError(f"{self.name}: it is a folder; name a file in it")
        if writing and not os.access(path.parent, os.W_OK):
            raise HistoryError(f"{self.name}: not allowed to write in {path.parent}")
        if not (writing or path.exists()):
            raise HistoryAwayError(f"{self.name}: there is no such file yet")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            passes = getattr(error, "sqlite_errorcode", 0) & 0xFF in _PASSING
            raise (HistoryAwayError if passes else HistoryError)(f"{self.name}: {error}") from error
