"""Which database a URL names."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from stream_agg._history.database import Database, HistoryError
from stream_agg._history.sqlite import SqliteDatabase

_SQLITE, _POSTGRES = "sqlite:///", ("postgresql://", "postgres://")


@dataclass(frozen=True)
class HistoryAddress:
    """Raises `ValueError` for a URL of any other kind."""

    url: str = field(repr=False)

    def __post_init__(self) -> None:
        is_file = self.url.startswith(_SQLITE) and self.url[len(_SQLITE) :] not in ("", ":memory:")
        if not (is_file or self.url.startswith(_POSTGRES)):
            raise ValueError("expected sqlite:///FILE or postgresql://USER@HOST:PORT/DATABASE")

    def __str__(self) -> str:
        """With no password."""
        if self.url.startswith(_SQLITE):
            return self.url
        scheme, _, rest = re.sub(r"(password=)[^&]*", r"\1***", self.url).partition("://")
        return f"{scheme}://" + re.sub(r"^([^:@/]*):.*@", r"\1:***@", rest)

    def connect(self, writing: bool) -> Database:
        if self.url.startswith(_SQLITE):
            path = Path(self.url[len(_SQLITE) :]).expanduser().absolute()
            return SqliteDatabase(str(self), path, writing)
        try:
            from stream_agg._history.postgres import PostgresDatabase
        except ImportError as error:
            problem = (
                f"{self}: PostgreSQL needs the extra `postgres`: pip install 'psycopg[binary]'"
            )
            raise HistoryError(problem) from error
        return PostgresDatabase(str(self), self.url)
