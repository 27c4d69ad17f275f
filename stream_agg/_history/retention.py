"""Deletes what is older than the history is to keep, a whole block at a time.

Age is counted back from the area's last tick, plus the time since that was stored. So a recording
of last year is not deleted as it arrives, and an area that has fallen silent still goes in the end.
"""

from stream_agg._history.database import Database
from stream_agg._history.reader import unix_ms
from stream_agg._history.schema import BLOCK_TICKS

_BLOCKS_AT_A_TIME = 20
_NUMBERED = {
    "stored_ticks": "number",
    "packed_pictures": "number",
    "legs": "sheet",
    "stored_events": "tick",
}


def expire(database: Database, keep_s: float, now: float) -> bool:
    """Whether there may be more to delete. It does a little at a time, so that ticks go on."""
    now_ms, deleted = unix_ms(now), 0
    with database.transaction():
        areas = database.execute(
            "SELECT area, last_ms + ? - stored_ms FROM stored_areas", (now_ms,)
        )
        for area, clock in areas:
            # A wild time from next year must not age all the rest.
            for first in _blocks_before(database, area, min(clock, now_ms) - unix_ms(keep_s)):
                for table, column in _NUMBERED.items():
                    statement = f"DELETE FROM {table} WHERE {column} BETWEEN ? AND ?"
                    database.execute(statement, (first, first + BLOCK_TICKS - 1))
                if (deleted := deleted + 1) == _BLOCKS_AT_A_TIME:
                    return True
        database.execute(
            "DELETE FROM stored_areas "
            "WHERE NOT EXISTS (SELECT 1 FROM stored_ticks t WHERE t.area = stored_areas.area)"
        )
    return False


def _blocks_before(database: Database, area: str, end_ms: int) -> list[int]:
    rows = database.execute(
        "SELECT number FROM stored_ticks WHERE area = ? AND unix_ms < ? ORDER BY unix_ms LIMIT ?",
        (area, end_ms, 2 * _BLOCKS_AT_A_TIME * BLOCK_TICKS),
    )
    newest = "SELECT max(unix_ms) FROM stored_ticks WHERE number BETWEEN ? AND ?"
    return [
        first
        for first in sorted({number - number % BLOCK_TICKS for (number,) in rows})
        if database.value(newest, (first, first + BLOCK_TICKS - 1)) < end_ms
    ]
