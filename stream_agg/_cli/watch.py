"""`stream-agg watch`: the picture topic, printed as `replay` prints."""

import argparse
import asyncio
import math
import sys
import time
from contextlib import aclosing

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.delivery import Delivery
from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.options import add_until_idle, moment
from stream_agg._model.picture import Picture
from stream_agg._service.clients.bookmarks import Bookmark, GroupBookmarks
from stream_agg._service.clients.picture_reader import PictureReader
from stream_agg._service.errors import BrokerError
from stream_agg._service.kafka import connections

EXAMPLE = """
stream-agg watch --kafka 127.0.0.1:9092
stream-agg watch --kafka 127.0.0.1:9092 --since 2026-05-28T06:00Z --until-idle 5 > pictures.jsonl
stream-agg watch --kafka 127.0.0.1:9092 --group archive >> pictures.jsonl
"""

_RETRY_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from-start",
        action="store_true",
        help="print every tick that the topic still holds, not only new ones",
    )
    parser.add_argument(
        "--since", metavar="T", type=moment, help="start at the tick T, such as 2026-05-28T06:00Z"
    )
    parser.add_argument(
        "--group",
        metavar="NAME",
        help="go on where this Kafka group last stopped; a new one starts at the oldest tick",
    )
    add_until_idle(parser)
    kafka.add_kafka(parser, ["picture"])


def run(arguments: argparse.Namespace) -> int:
    kafka.silence_clients()
    connection, topics = kafka.read_connection(arguments), kafka.read_topics(arguments)
    if arguments.group in ("", topics.prefix):
        raise UsageError(f"--group needs a name, other than the service's own ({topics.prefix})")
    group = arguments.group and GroupBookmarks(connection, topics.picture, arguments.group)
    reader = PictureReader(
        connection,
        topics.picture,
        "oldest" if arguments.from_start or group or arguments.since is not None else "next",
        tell=_tell,
        resume=group.load if group else None,
        since=-math.inf if arguments.since is None else arguments.since,
        lost=_tell,
        idle_s=arguments.until_idle,
    )
    try:
        asyncio.run(_GroupWatch(group).follow(reader) if group else _print_pictures(reader))
    except BrokerError as error:
        raise CommandError(str(error)) from error
    return 0


async def _print_pictures(reader: PictureReader) -> None:
    async with aclosing(reader.pictures()) as pictures:
        async for picture in pictures:
            _print(picture)


class _GroupWatch:
    """Moves the group on only behind its reader, so a tick may come twice but is never missed."""

    def __init__(self, group: GroupBookmarks) -> None:
        self._group, self._delivery = group, Delivery(sys.stdout.fileno())
        self._unsaved: dict[int, Bookmark] = {}
        self._retry_at = 0.0

    async def follow(self, reader: PictureReader) -> None:
        async with self._group, aclosing(reader.turns()) as turns:
            async for ticks in turns:
                for picture, partition, bookmark in ticks:
                    self._delivery.wrote(_print(picture) if picture else 0, partition, bookmark)
                self._unsaved |= self._delivery.take()
                if reader.reachable and time.monotonic() >= self._retry_at:
                    _tell(await self._save())
            while True:
                self._unsaved |= self._delivery.take(settled=False)
                if self._delivery.is_read:
                    break
                await asyncio.sleep(0.05)
            if problem := await self._save():
                raise BrokerError(problem)

    async def _save(self) -> str | None:
        try:
            if self._unsaved:
                await self._group.save(self._unsaved)
        except connections.BROKER_TROUBLE as error:
            if refused := connections.refusal(error):
                raise refused from None
            self._retry_at = time.monotonic() + _RETRY_S
            return f"could not save the group's place: {connections.describe(error)}"
        self._unsaved = {}
        return None


def _print(picture: Picture) -> int:
    size = sys.stdout.buffer.write(picture.to_json() + b"\n")
    sys.stdout.buffer.flush()
    return size


def _tell(problem: str | None) -> None:
    if problem:
        print(f"stream-agg: {problem}", file=sys.stderr)
