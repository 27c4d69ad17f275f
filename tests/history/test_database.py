"""Each test that takes `database` runs on SQLite and on PostgreSQL."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from stream_agg._history import schema
from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import HistoryAwayError, HistoryError
from stream_agg._history.events import EventFilter, described_events
from stream_agg._history.retention import expire
from stream_agg._history.writer import HistoryWriter
from stream_agg._model.picture import Event
from stream_agg._service.clients.bookmarks import Bookmark
from tests.history.pictures import assert_holds, march, reading, store
from tests.support.postgres import sql
from tests.web.forces import START, entity, picture, time_of

DAY_S = 86_400


def dicts(pictures):
    return [each.to_dict() for each in pictures]


def test_every_tick_comes_back_whole_through_restarts_and_repeats(database):
    pairs = zip(march(range(150)), march(range(150), "north"), strict=True)
    pictures = [each for pair in pairs for each in pair]
    assert store(database, pictures[:41]) == 41
    assert store(database, pictures[30:256]) == 215
    assert store(database, pictures) == 44
    assert_holds(database, dicts(pictures))


def test_a_full_block_has_one_row_for_what_stood_still(database):
    store(database, march(range(64)))
    assert sql(database, "SELECT lat_digits, lon_digits FROM legs WHERE id = 'v2'") == [("", "")]
    assert sql(database, "SELECT count(*) FROM positions WHERE status = 'held'") == [(64,)]


def test_ticks_may_come_in_any_order_and_between_seconds(database):
    pictures = [*march(range(100, 140)), *march(range(40)), *march(range(9), start=START + 0.25)]
    store(database, pictures)
    assert_holds(database, dicts(pictures))
    with reading(database) as reader:
        assert reader.picture_at("default", START + 5 * 70).time == START + 5 * 39
        assert reader.picture_at("default", START - 1) is None
        assert reader.spans() == {"default": (START, START + 5 * 139)}


def test_two_writers_at_once_store_each_tick_once(database):
    pictures = list(march(range(140)))

    def write_one_by_one(_):
        writer = HistoryWriter(HistoryAddress(database))
        with closing(writer.database):
            return sum(writer.write([each]) for each in pictures)

    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(write_one_by_one, range(2))) == len(pictures)
    assert_holds(database, dicts(pictures))


def test_writers_that_take_turns_go_on_from_each_others_ticks(database):
    pictures, writers = (
        list(march(range(70))),
        [HistoryWriter(HistoryAddress(database)) for _ in "ab"],
    )
    for tick, each in enumerate(pictures):
        writers[tick // 3 % 2].write([each])
    for writer in writers:
        writer.database.close()
    assert_holds(database, dicts(pictures))


def test_a_failed_write_leaves_neither_ticks_nor_bookmark(database):
    def failing():
        yield from march([1, 2])
        raise KeyboardInterrupt

    writer = HistoryWriter(HistoryAddress(database))
    with closing(writer.database):
        writer.write(march([0]), "topic", {3: Bookmark(10, 4, "id")})
        with pytest.raises(KeyboardInterrupt):
            writer.write(failing(), "topic", {3: Bookmark(20, 14, "id")})
        assert (writer.bookmarks("topic"), writer.bookmarks("other")) == ({3: (10, 4, "id")}, {})
    assert_holds(database, dicts(march([0])))


@pytest.mark.parametrize("text", ["'); DROP TABLE legs; --", "100% ?\\ \t\n", "a\0b", "🚢" * 256])
def test_any_text_is_stored_as_text(database, text):
    unit = entity("p", "platoon", text, name=text)
    sent = [picture([unit], t, text, [Event("retyped", "p", [text], was=text)]) for t in range(65)]
    store(database, sent)
    with reading(database) as reader:
        assert reader.picture_at(text, START + 5).to_dict() == sent[1].to_dict()
        assert len(reader.paths(text, ["p"], START, START + DAY_S, 30)["p"]) == 65
        assert len(reader.events_of(text, text, START + DAY_S)) == 65


def test_events_are_found_by_entity_and_by_kind(database):
    pictures = list(march(range(80)))
    store(database, pictures)
    pairs = zip(pictures, [None, *pictures], strict=False)
    told = [event for pair in pairs for event in described_events(*pair)]
    with reading(database) as reader:

        def kinds(end=START + DAY_S, most=9, **wanted):
            found = reader.last_events("default", end, most, EventFilter(**wanted))
            return [event.get("kind") or event["change"] for event in found]

        assert reader.last_events("default", START + DAY_S, 99, EventFilter()) == told
        assert kinds(is_change=False, most=2) == ["merged", "formed"]
        assert kinds(kind="formed") == kinds(kind="regained") == ["formed"]
        assert kinds(START + 5 * 45, level="vehicle", affiliation="hostile") == ["gone"] * 2
        of_units = reader.last_events(
            "default", START + DAY_S, 99, EventFilter(not_level="vehicle")
        )
        assert of_units == [event for event in told if event.get("level") != "vehicle"] != told
        named = reader.events_of("default", "p", START + DAY_S)
        assert [event["kind"] for event in named] == ["formed", "retyped", "merged"]


def test_old_blocks_expire_by_the_areas_own_clock(database):
    store(database, [*march(range(200)), *march(range(3), "other", start=START - 99 * DAY_S)])
    writer, now = HistoryWriter(HistoryAddress(database)), time.time()
    with closing(writer.database):
        assert not expire(writer.database, 5 * 100, now)
        kept = [*march(range(64, 200)), *march(range(3), "other", start=START - 99 * DAY_S)]
        assert_holds(database, dicts(kept))
        expire(writer.database, 5 * 100, now + DAY_S)
        for table in ("stored_ticks", "packed_pictures", "legs", "stored_events", "stored_areas"):
            assert sql(database, f"SELECT count(*) FROM {table}") == [(0,)]
        writer.write(march([300, 301]))
    assert_holds(database, dicts(march([300, 301])))


def test_a_wild_time_from_the_future_expires_nothing(database):
    now = round(time.time())
    store(database, [*march(range(70), start=now - 400), *march([0], start=now + 999 * DAY_S)])
    with closing(HistoryAddress(database).connect(writing=True)) as opened:
        expire(opened, DAY_S, now)
    assert sql(database, "SELECT count(*) FROM ticks") == [(71,)]


def test_a_damaged_tick_costs_only_its_block(database):
    store(database, march(range(5)))
    sql(database, "DELETE FROM packed_pictures WHERE number % 64 = 2")
    store(database, march([5]))
    with reading(database) as reader:
        with pytest.raises(HistoryError, match="is unreadable"):
            reader.picture_at("default", START + 5 * 4)
        assert reader.picture_at("default", START + 25).to_dict() == next(march([5])).to_dict()


def test_a_migration_is_all_or_nothing_and_an_older_release_keeps_off(database, monkeypatch):
    def add_a_table(opened):
        opened.execute("CREATE TABLE notes (note text)")

    store(database, march(range(3)))
    with monkeypatch.context() as later:
        released = schema.MIGRATIONS
        later.setattr(schema, "MIGRATIONS", [*released, add_a_table, add_a_table])
        with pytest.raises(HistoryError, match=r"notes.* already exists"):
            store(database, [])
        assert sql(database, "SELECT version FROM history_version") == [(len(released),)]
        later.setattr(schema, "MIGRATIONS", [*released, add_a_table])
        with pytest.raises(HistoryAwayError, match="bring it up to date"):
            reading(database)
        store(database, march([3]))
        assert_holds(database, dicts(march(range(4))))
    for attempt in (reading, lambda url: store(url, [])):
        with pytest.raises(HistoryError, match="needs a later release"):
            attempt(database)


def test_a_history_of_version_1_opens_whole_and_goes_on(tmp_path):
    """The file is never made again."""
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript(Path(__file__).with_name("version_1.sql").read_text())
    store(url := f"sqlite:///{tmp_path}/old.db", march(range(75, 130)))
    assert_holds(url, dicts(march(range(130))))


def test_postgis_gives_a_geometry_even_when_it_comes_later(postgres):
    store(url := postgres.new_database(), march(range(70)))
    sql(url, "CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis")
    store(url, [])
    listed = "SELECT f_table_name::text, srid, type FROM gis.geometry_columns"
    assert sql(url, listed) == [("positions", 4326, "POINT")]
    near = "gis.ST_DWithin(geom::gis.geography, gis.ST_Point(10, -33.12)::gis.geography, 500)"
    assert sql(url, f"SELECT id FROM positions WHERE time = '{time_of(3)}' AND {near}") == [("v2",)]


def test_a_question_of_one_time_or_one_entity_scans_no_table(tmp_path):
    store(url := f"sqlite:///{tmp_path}/history.db", march(range(70)))
    for test in ("time = 'T'", "area = 'a' AND id = 'p'", "area = 'a' AND time < 'T' AND id = 'p'"):
        plan = sql(url, f"EXPLAIN QUERY PLAN SELECT count(*) FROM positions WHERE {test}")
        assert [step[3].split()[0] for step in plan] == ["SEARCH", "SEARCH"], plan


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://me:s3@c/ret@db:5432/h", "postgresql://me:***@db:5432/h"),
        ("postgres://db/h?password=secret&user=me", "postgres://db/h?password=***&user=me"),
        ("postgresql://me@db:5432/h", "postgresql://me@db:5432/h"),
    ],
)
def test_an_address_is_shown_without_its_password(url, shown):
    assert str(HistoryAddress(url)) == shown
