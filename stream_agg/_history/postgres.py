"""The history in PostgreSQL. Only this module needs the `postgres` extra."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from stream_agg._history.database import Database, HistoryAwayError, HistoryError, Row

# So that a server which has gone silent is given up on. The URL may say otherwise.
_PATIENCE = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
    "fallback_application_name": "stream-agg",
}
_WRITERS_LOCK = 0x5354_5241  # any number, so long as it is ours
# libpq gives a refused login no code.
_REFUSED = re.compile(
    r"authentication failed|no password supplied|does not exist|pg_hba\.conf|permission denied"
    r"|invalid \w+ (option|value)|certificate"
)
_PASSING = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.ReadOnlySqlTransaction,  # a standby, in the middle of a failover
    psycopg.errors.IdleInTransactionSessionTimeout,
)


class PostgresDatabase(Database):
    dialect = "postgres"

    def __init__(self, name: str, url: str) -> None:
        super().__init__(name)
        try:
            options: dict[str, Any] = _PATIENCE | conninfo_to_dict(url)
        except psycopg.Error:
            # Its message would quote the password.
            raise HistoryError(f"{name}: expected postgresql://USER@HOST:PORT/DATABASE") from None
        options["client_encoding"] = "utf8"
        with self._explaining():
            # A prepared plan would outlive the small table that it was made for.
            self._connection = psycopg.connect(autocommit=True, prepare_threshold=None, **options)
        if (encoding := self.value("SHOW server_encoding")) not in ("UTF8", "SQL_ASCII"):
            self.close()
            raise HistoryError(f"{name}: its encoding is {encoding}, and names need UTF8")

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> list[Row]:
        with self._explaining():
            text = statement.replace("%", "%%").replace("?", "%s")
            cursor = self._connection.execute(text.encode(), _storable(parameters))
            return cursor.fetchall() if cursor.description else []

    def insert(self, table: str, columns: str, rows: Sequence[Row]) -> None:
        statement = f"COPY {table} ({columns}) FROM STDIN".encode()
        if rows:
            with self._explaining(), self._connection.cursor().copy(statement) as copy:
                for row in rows:
                    copy.write_row(_storable(row))

    def has_table(self, name: str) -> bool:
        return self.value("SELECT to_regclass(?)", (name,)) is not None

    def size(self) -> int:
        return int(self.value("SELECT pg_database_size(current_database())"))

    def reclaim(self) -> None:
        # Autovacuum comes once a minute at best, and a recorder that catches up outruns it.
        # Truncating would wait for readers, and the room is soon needed again.
        self.execute("VACUUM (SKIP_LOCKED, TRUNCATE false) short_legs")

    def close(self) -> None:
        self._connection.close()

    def _begin(self) -> None:
        self.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
        # A recorder that freezes with the lock must not hold up the other for ever.
        self.execute("SET LOCAL idle_in_transaction_session_timeout = '60s'")
        self.execute("SET LOCAL lock_timeout = '10s'")
        self.execute(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            cause = " ".join((error.diag.message_primary or str(error)).split("\n")[0].split())
            passes = isinstance(error, _PASSING) and not _REFUSED.search(cause)
            raise (HistoryAwayError if passes else HistoryError)(f"{self.name}: {cause}") from error


def _storable(values: Sequence[Any]) -> list[Any]:
    """PostgreSQL's text cannot hold a NUL, which a feed's may."""
    return [v.replace("\0", "\u2400") if type(v) is str and "\0" in v else v for v in values]
