"""The tables, the views that users query, and the steps from each version to the next.

A step is never changed once it is released. docs/history.md describes the views.
"""

from collections.abc import Callable

from stream_agg._history.database import Database, HistoryAwayError, HistoryError

# A tick's number is its block's first, a multiple of this, plus its place in the block.
BLOCK_TICKS = 64
SHORT_TICKS = 8  # legs up to this long are mostly joined into longer ones soon
# Those that a leg has for each tick, as whole numbers after multiplying by these.
MEASURES = {"lat": 10**7, "lon": 10**7, "error_m": 1, "presence": 100, "have": 1, "age_s": 1}

_TYPES = {
    "sqlite": {"key": "integer PRIMARY KEY", "time": "text", "bytes": "blob", "parted": ""},
    "postgres": {
        "key": "bigint PRIMARY KEY",
        "time": "timestamptz",
        "bytes": "bytea",
        "parted": f"PARTITION BY LIST ((last_tick - first_tick < {SHORT_TICKS}))",
    },
}

_VERSION_1 = """
CREATE TABLE history_version (version integer NOT NULL);
INSERT INTO history_version VALUES (0);

CREATE TABLE bookmarks (
    topic text NOT NULL, part integer NOT NULL, next_offset bigint NOT NULL,
    read_from bigint NOT NULL, topic_id text NOT NULL, PRIMARY KEY (topic, part));

CREATE TABLE stored_areas (
    area text PRIMARY KEY, last_tick bigint NOT NULL, last_ms bigint NOT NULL,
    stored_ms bigint NOT NULL);

CREATE TABLE stored_ticks (
    number {key}, area text NOT NULL, unix_ms bigint NOT NULL, time {time} NOT NULL,
    sheet bigint NOT NULL, entities integer NOT NULL, unexplained double precision NOT NULL);
CREATE UNIQUE INDEX ticks_by_area ON stored_ticks (area, unix_ms);
CREATE INDEX ticks_by_time ON stored_ticks (time, area);

CREATE TABLE packed_pictures (number {key}, data {bytes} NOT NULL);

CREATE TABLE legs (
    sheet bigint NOT NULL, first_tick bigint NOT NULL, last_tick bigint NOT NULL,
    lat_least integer NOT NULL, lon_least integer NOT NULL, error_m_least integer NOT NULL,
    presence_least integer, have_least integer, age_s_least integer, strength_full integer,
    lat_width smallint NOT NULL, lon_width smallint NOT NULL, error_m_width smallint NOT NULL,
    presence_width smallint NOT NULL, have_width smallint NOT NULL, age_s_width smallint NOT NULL,
    id text NOT NULL, level text NOT NULL, type text, parent text, affiliation text, name text,
    status text, lat_digits text NOT NULL, lon_digits text NOT NULL, error_m_digits text NOT NULL,
    presence_digits text NOT NULL, have_digits text NOT NULL,
    age_s_digits text NOT NULL) {parted};
CREATE INDEX legs_by_sheet ON legs (sheet, id);

CREATE TABLE stored_events (
    tick bigint NOT NULL, place integer NOT NULL, area text NOT NULL, unix_ms bigint NOT NULL,
    time {time} NOT NULL, is_change integer NOT NULL, kind text NOT NULL, id text NOT NULL,
    others text, regained integer NOT NULL, was text, level text, type text, affiliation text,
    name text, lat double precision, lon double precision, PRIMARY KEY (tick, place));
CREATE INDEX events_by_time ON stored_events (area, is_change, unix_ms);
CREATE INDEX events_by_id ON stored_events (id);

CREATE VIEW ticks AS SELECT area, time, unix_ms, entities, unexplained FROM stored_ticks;

CREATE VIEW events AS
SELECT area, time, kind, id, others, regained, was, level, type, affiliation, name, lat, lon,
    unix_ms
FROM stored_events WHERE is_change = 0;

CREATE VIEW changes AS
SELECT area, time, kind AS change, id, level, type, affiliation, name, lat, lon, unix_ms
FROM stored_events WHERE is_change = 1
"""
_VERSION_1_OWN = {
    # Told how large the tables will be, the planner chooses well from the first tick on.
    "sqlite": """
ANALYZE sqlite_master;
INSERT INTO sqlite_stat1 VALUES
    ('stored_ticks', 'ticks_by_area', '100000 20000 1'),
    ('stored_ticks', 'ticks_by_time', '100000 5 1'),
    ('legs', 'legs_by_sheet', '2000000 1000 1'),
    ('stored_events', 'events_by_time', '500000 100000 50000 3'),
    ('stored_events', 'events_by_id', '500000 20');
ANALYZE sqlite_master
""",
    # Apart from the rest, short legs cost little to vacuum.
    "postgres": """
CREATE TABLE short_legs PARTITION OF legs FOR VALUES IN (true);
CREATE TABLE long_legs PARTITION OF legs FOR VALUES IN (false);
CREATE INDEX legs_by_id ON long_legs (id);
ALTER TABLE packed_pictures ALTER data SET STORAGE EXTERNAL
""",
}

_UNFOLDED = """(l.{0}_least + CAST('0' || substr(
    l.{0}_digits, CAST(t.number - l.first_tick AS integer) * l.{0}_width + 1, l.{0}_width
) AS bigint)) / CAST({1} AS double precision)"""
_LAT, _LON, _ERROR, _PRESENCE, _HAVE, _AGE = (_UNFOLDED.format(*each) for each in MEASURES.items())
_POSITIONS = f"""VIEW positions AS
SELECT t.area, t.time, l.id, l.level, l.type, l.parent, {_LAT} AS lat, {_LON} AS lon,
    {_ERROR} AS error_m, l.affiliation, l.name, l.status, {_PRESENCE} AS presence,
    {_AGE} AS age_s, CAST({_HAVE} AS integer) AS strength_have,
    l.strength_full, t.unix_ms {{more}}
FROM stored_ticks t
JOIN legs l ON l.sheet = t.sheet AND t.number BETWEEN l.first_tick AND l.last_tick"""


def _create(database: Database) -> None:
    script = f"{_VERSION_1.format(**_TYPES[database.dialect])};{_VERSION_1_OWN[database.dialect]}"
    for statement in script.split(";"):
        database.execute(statement)
    database.execute("CREATE " + _POSITIONS.format(more=""))


MIGRATIONS: list[Callable[[Database], None]] = [_create]


def migrate(database: Database) -> None:
    """In one transaction, so that a step which fails leaves all as it was."""
    with database.transaction():
        for version in range(_version(database), len(MIGRATIONS)):
            MIGRATIONS[version](database)
            database.execute("UPDATE history_version SET version = ?", (version + 1,))
        if database.dialect == "postgres":
            _add_geometry(database)


def check_readable(database: Database) -> None:
    if (version := _version(database)) < len(MIGRATIONS):
        work = "bring it up to date" if version else "make its tables"
        raise HistoryAwayError(f"{database.name}: waiting for `stream-agg record` to {work}")


def _version(database: Database) -> int:
    if not database.has_table("history_version"):
        return 0
    version = int(database.value("SELECT version FROM history_version"))
    if version > len(MIGRATIONS):
        raise HistoryError(
            f"{database.name}: its history has version {version}, which needs a later release of "
            f"stream-agg; this one reads up to {len(MIGRATIONS)}"
        )
    return version


def _add_geometry(database: Database) -> None:
    """Looked for at every start, because PostGIS may be added later."""
    postgis = database.value(
        "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis' "
        "AND NOT EXISTS "
        "(SELECT FROM pg_attribute WHERE attrelid = 'positions'::regclass AND attname = 'geom')"
    )
    if postgis:
        point = f"{postgis}.ST_SetSRID({postgis}.ST_MakePoint({_LON}, {_LAT}), 4326)"
        column = f", {point}::{postgis}.geometry(Point, 4326) AS geom"
        database.execute("CREATE OR REPLACE " + _POSITIONS.format(more=column))
