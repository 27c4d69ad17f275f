"""`stream-agg watch`: the picture topic, printed as `replay` prints."""

import argparse
import asyncio
import math
import sys
from contextlib import aclosing

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.failure import CommandError
from stream_agg._cli.options import positive_number
from stream_agg._service.clients.picture_reader import PictureReader
from stream_agg._service.errors import BrokerError

EXAMPLE = """
stream-agg watch --kafka 127.0.0.1:9092
stream-agg watch --kafka 127.0.0.1:9092 --from-start --until-idle 5 > pictures.jsonl
"""

_LEAST_PATIENCE_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from-start",
        action="store_true",
        help="print every tick that the topic still holds, not only new ones",
    )
    parser.add_argument(
        "--until-idle",
        metavar="S",
        type=positive_number,
        default=math.inf,
        help="end when nothing has come for S seconds",
    )
    kafka.add_kafka(parser, ["picture"])


def run(arguments: argparse.Namespace) -> int:
    kafka.silence_clients()
    reader = PictureReader(
        kafka.read_connection(arguments),
        kafka.read_topics(arguments).picture,
        "oldest" if arguments.from_start else "next",
        tell=_tell,
        patience_s=max(arguments.until_idle, _LEAST_PATIENCE_S),
        idle_s=arguments.until_idle,
    )
    try:
        asyncio.run(_print_pictures(reader))
    except BrokerError as error:
        raise CommandError(str(error)) from error
    return 0


async def _print_pictures(reader: PictureReader) -> None:
    async with aclosing(reader.pictures()) as pictures:
        async for picture in pictures:
            sys.stdout.buffer.write(picture.to_json() + b"\n")
            sys.stdout.buffer.flush()


def _tell(problem: str | None) -> None:
    if problem:
        print(f"stream-agg: {problem}", file=sys.stderr)
