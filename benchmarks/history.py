"""A day of 1,000 vehicles, half of them halted: its size in topics and databases, and reading it.

The engine makes 32 minutes of pictures, which are stored again and again with later times. The
halted vehicles stay in sight, so their estimates change at every tick as the others' do.
"""

import argparse
import gc
import heapq
import random
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import Any

import cramjam
import msgspec

from benchmarks.tables import print_table, rough
from stream_agg import Config, Picture
from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import Database
from stream_agg._history.documents import picture_from_dict
from stream_agg._history.packing import ZSTD_LEVEL
from stream_agg._history.reader import HistoryReader
from stream_agg._history.schema import BLOCK_TICKS
from stream_agg._history.writer import HistoryWriter
from stream_agg._model.picture import Entity, format_time
from stream_agg._service.wire.picture import PictureEncoder
from stream_agg._service.wire.records import Topic
from stream_agg._service.worker.published import Published
from stream_agg._sim.feed import SimulatedFeed
from stream_agg._sim.scenario import Scenario
from tests.support.pictures import pictures_of
from tests.support.postgres import Postgres

_TICK_S, _DAY_TICKS, _START = 5, 17_280, 1_767_225_600
_WARM_TICKS, _MADE_TICKS = 48, 6 * BLOCK_TICKS
_TICKS_A_WRITE = 16
_TRIES = 20
_NUMBERED = {
    "stored_ticks": ("number", "sheet"),
    "packed_pictures": ("number",),
    "legs": ("sheet", "first_tick", "last_tick"),
    "stored_events": ("tick",),
}
_COLUMNS = {
    "sqlite": "SELECT name FROM pragma_table_info(?)",
    "postgres": "SELECT column_name FROM information_schema.columns WHERE table_name = ?",
}


class Sample:
    """The pictures are kept as bytes, which take a tenth of the memory."""

    def __init__(self) -> None:
        config = Config.from_dict({"window": {"hold_s": 3_600}})
        seconds = _TICK_S * (_WARM_TICKS + _MADE_TICKS + 1)
        halves = [
            SimulatedFeed(config, Scenario(kind, 1, 500, seconds, origin=(lat, 14.5)), kind[0])
            for kind, lat in (("patrol", 57.0), ("assembly", 58.5))
        ]
        arrivals = heapq.merge(*(half.arrivals() for half in halves), key=lambda each: each[0])
        reports = [report for _, report, _ in arrivals]
        self.report_bytes = len(msgspec.msgpack.encode(reports)) * _TICK_S / seconds  # a tick's
        self._ticks: list[tuple[bytes, Picture]] = []
        for document in pictures_of(config, reports):
            entities = msgspec.msgpack.encode(document["entities"])
            self._ticks.append((entities, picture_from_dict(document | {"entities": []})))
        self._ticks = self._ticks[_WARM_TICKS:][:_MADE_TICKS]

    def pictures(self, first: int, end: int) -> Iterator[Picture]:
        for tick in range(first, end):
            data, p = self._ticks[tick % _MADE_TICKS]
            rest = p.events, p.unseen, p.sensors, p.unexplained, p.changes
            entities = msgspec.msgpack.decode(data, type=list[Entity])
            yield Picture(p.area, _START + _TICK_S * tick, entities, *rest)


def _topic_bytes(sample: Sample, lean: bool) -> tuple[float, float]:
    """Of a tick's keys, values and headers: as they are, and after zstd."""
    encoder = PictureEncoder("msgpack", 2**20, lean=lean)
    topic, plain, packed = Published(Topic("", 1, 2**20), 1, encoder, {}), 0, 0
    for picture in sample.pictures(0, _MADE_TICKS):
        data = b"".join(
            key + (value or b"") + b"".join(name.encode() + text for name, text in headers)
            for key, value, headers in topic.show(picture)[1]
        )
        plain, packed = plain + len(data), packed + len(cramjam.zstd.compress(data))
    return plain / _MADE_TICKS, packed / _MADE_TICKS


def _plain_table(sample: Sample, path: Path) -> tuple[float, float]:
    """The peer has a row for each entity and tick, with only the columns of `positions`."""
    with closing(sqlite3.connect(path)) as plain:
        plain.execute("CREATE TABLE positions (area, time, id, level, type, parent, lat, lon)")
        plain.execute("CREATE INDEX by_time ON positions (area, time, id)")
        began = time.perf_counter()
        for p in sample.pictures(0, _MADE_TICKS):
            at = p.area, format_time(p.time)
            rows = [(*at, e.id, e.level, e.type, e.parent, e.lat, e.lon) for e in p.entities]
            plain.executemany("INSERT INTO positions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        plain.commit()
        return path.stat().st_size / _MADE_TICKS, (time.perf_counter() - began) / _MADE_TICKS


def _store_a_day(sample: Sample, address: HistoryAddress, recorded: int) -> tuple[float, float]:
    """The day's bytes, and the seconds for each tick that went through the recorder."""
    writer, began = HistoryWriter(address), time.perf_counter()
    with closing(writer.database) as database:
        for first in range(0, recorded, _TICKS_A_WRITE):
            writer.write(sample.pictures(first, first + _TICKS_A_WRITE))
        seconds = time.perf_counter() - began
        for table in _NUMBERED:
            _copy_rows(database, table, range(recorded, _DAY_TICKS, _MADE_TICKS))
        if database.dialect == "postgres":
            # As autovacuum has done by the end of a real day.
            database.execute("VACUUM ANALYZE")
        return database.size(), seconds / recorded


def _copy_rows(database: Database, table: str, shifts: range) -> None:
    """Those of the sample, so many ticks later: what the recorder would write, but much sooner."""
    names = [name for (name,) in database.execute(_COLUMNS[database.dialect], (table,))]
    number = _NUMBERED[table][0]
    rows = database.execute(
        f"SELECT {', '.join(names)} FROM {table} WHERE {number} < ? ORDER BY {number}",
        (BLOCK_TICKS + _MADE_TICKS,),
    )

    def later(row: dict[str, Any], shift: int) -> tuple[Any, ...]:
        then = _START + _TICK_S * (row[number] - BLOCK_TICKS)  # the first block is number 64
        now = then + _TICK_S * shift
        row |= {name: row[name] + shift for name in _NUMBERED[table]}
        if "time" in row:
            row |= {"time": format_time(now), "unix_ms": 1000 * now}
        if "data" in row:
            times = format_time(then).encode(), format_time(now).encode()
            data = bytes(cramjam.zstd.decompress(row["data"])).replace(*times, 1)
            row["data"] = bytes(cramjam.zstd.compress(data, ZSTD_LEVEL))
        return tuple(row.values())

    for shift in shifts:
        with database.transaction():
            copies = [later(dict(zip(names, row, strict=True)), shift) for row in rows]
            database.insert(table, ", ".join(names), copies)


def _read(sample: Sample, address: HistoryAddress) -> dict[str, list[tuple[float, float]]]:
    """Seconds by the clock, and of this process. Each question has a new connection."""
    rng, seconds = random.Random(1), dict[str, list[tuple[float, float]]]()

    def timed(name: str, question: Callable[[HistoryReader], Any]) -> Any:
        with closing(HistoryReader(address)) as reader:
            began, used = time.perf_counter(), time.process_time()
            answer = question(reader)
            taken = time.perf_counter() - began, time.process_time() - used
            seconds.setdefault(name, []).append(taken)
            return answer

    def ask_about(tick: int) -> None:
        [sent] = sample.pictures(tick, tick + 1)
        area, unit = sent.area, rng.choice([e.id for e in sent.entities if e.level == "company"])
        found = timed("A past picture, whole", lambda reader: reader.picture_at(area, sent.time))
        assert found.to_dict() == sent.to_dict()
        then = f"SELECT * FROM positions WHERE time = '{format_time(sent.time)}'"
        rows = timed("A past picture's `positions`", lambda reader: reader.database.execute(then))
        assert len(rows) == len(sent.entities)
        day = f"SELECT * FROM positions WHERE area = '{area}' AND id = '{unit}' ORDER BY time"
        assert timed("One company's `positions`", lambda reader: reader.database.execute(day))
        span = area, [unit], _START, _START + _TICK_S * _DAY_TICKS
        assert timed("One company's path, for the map", lambda reader: reader.paths(*span, 30))

    for _ in range(_TRIES):
        # A block's last tick is the slowest to unpack.
        ask_about(rng.randrange(_DAY_TICKS // BLOCK_TICKS) * BLOCK_TICKS + BLOCK_TICKS - 1)
    return seconds


def main() -> None:
    gc.set_threshold(100_000, 20, 20)  # as every command does
    parser = argparse.ArgumentParser(prog="python -m benchmarks.history", description=__doc__)
    parser.add_argument(
        "--record-all", action="store_true", help="do not copy rows to fill the day (much slower)"
    )
    recorded, sample = _DAY_TICKS if parser.parse_args().record_all else _MADE_TICKS, Sample()
    [last] = sample.pictures(_MADE_TICKS - 1, _MADE_TICKS)
    speeds = [e.speed_mps or 0 for e in last.entities if e.level == "vehicle"]
    halted = sum(speed < 1 for speed in speeds) / len(speeds)

    def a_day(tick_bytes: float) -> str:
        return f"{tick_bytes * _DAY_TICKS / 1e9:.2f}"

    rows = [["Reports, as msgpack", a_day(sample.report_bytes), ""]]
    for name, lean in (("Pictures", False), ("Pictures, with `--lean-pictures`", True)):
        rows.append([name, *map(a_day, _topic_bytes(sample, lean))])
    title = f"Topics, for {len(speeds):,} vehicles of which {halted:.0%} are halted"
    print_table(title, ["What", "GB a day", "After zstd"], rows)

    with tempfile.TemporaryDirectory() as folder, Postgres(durable=True) as postgres:
        peer_bytes, peer_s = _plain_table(sample, Path(folder, "plain.db"))
        writes = [
            ["A plain SQLite table of positions alone", a_day(peer_bytes), rough(1e3 * peer_s), 1]
        ]
        reads = []
        urls = {"SQLite": f"sqlite:///{folder}/history.db", "PostgreSQL": postgres.new_database()}
        for name, url in urls.items():
            size, seconds = _store_a_day(sample, HistoryAddress(url), recorded)
            writes.append(
                [name, f"{size / 1e9:.2f}", rough(1e3 * seconds), rough(seconds / peer_s)]
            )
            for question, times in _read(sample, HistoryAddress(url)).items():
                clock, own = zip(*times, strict=True)
                figures = median(clock), max(clock), max(own)
                reads.append([question, name, *(rough(1e3 * each) for each in figures)])
    print_table("Storing", ["Where", "GB a day", "ms a tick", "Against the plain table"], writes)
    title = f"Reading from the whole day, {_TRIES} times each"
    print_table(
        title, ["What", "From", "Median ms", "Slowest ms", "Most processor ms"], sorted(reads)
    )


if __name__ == "__main__":
    main()
