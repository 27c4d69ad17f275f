"""`stream-agg send`: files and live streams into the reports topic."""

import argparse
import asyncio
import math
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import AsyncExitStack
from itertools import chain

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.failure import CommandError
from stream_agg._cli.inputs import Inputs, add_inputs, counted, say
from stream_agg._cli.options import add_config, positive_number
from stream_agg._cli.sockets import Outage
from stream_agg._formats.writers.reports import report_maps
from stream_agg._model.config import feed_of_topic, load_config
from stream_agg._model.reports import ReportBatch
from stream_agg._service.clients.pacing import SendSchedule
from stream_agg._service.clients.sender import open_sender
from stream_agg._service.kafka import connections

EXAMPLE = """
stream-agg send reports.jsonl.gz --kafka 127.0.0.1:9092
stream-agg send ships.csv --config ships.toml --kafka 127.0.0.1:9092 --speed 10
stream-agg send tcp://127.0.0.1:8087 --kafka 127.0.0.1:9092
"""

_ROWS_AT_A_TIME = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inputs(parser)
    add_config(parser)
    parser.add_argument(
        "--speed",
        metavar="X",
        type=positive_number,
        help="send at X times real time (default: all at once)",
    )
    kafka.add_kafka(parser, ["reports"])
    kafka.add_writing(parser)


def run(arguments: argparse.Namespace) -> int:
    config, connection = load_config(arguments.config), kafka.read_connection(arguments)
    topics, writing = kafka.read_topics(arguments), kafka.read_writing(arguments)
    inputs = Inputs(arguments, config, sending=True, feed=feed_of_topic(config, topics.reports))
    kafka.silence_clients()
    # A live stream cannot be sent again later, so it waits for Kafka.
    patience_s = (arguments.give_up_after or math.inf) if inputs.feed.is_live else 0
    outage, sent = Outage(lambda text: say(f"warning: Kafka: {text}"), lambda: patience_s), 0
    batches, unsent = _when_due(inputs, arguments.speed), list[ReportBatch]()
    # Reading blocks, so the event loop runs only while there is something to write.
    with asyncio.Runner() as runner:
        while True:
            stack = AsyncExitStack()
            try:
                opening = stack.enter_async_context(open_sender(connection, topics, writing))
                sender = runner.run(opening)
                outage.end()
                # If a batch that failed did arrive, its reports are dropped as repeats.
                for batch in chain(unsent, batches):
                    unsent = [batch]
                    runner.run(sender.send(batch.areas, report_maps(batch, inputs.feed.is_mapped)))
                    sent, unsent = sent + len(batch), []
                break
            except connections.BROKER_TROUBLE as error:
                so_far = f", after sending {counted(sent, 'report')}" if sent else ""
                problem = connections.explain(error, connection) + so_far
                if connections.refusal(error):
                    raise CommandError(problem) from error
            finally:
                runner.run(stack.aclose())
            outage.wait(ConnectionError(problem))
    say(f"{counted(sent, 'report')} sent to {topics.reports}, {inputs.rejected_by_cause()}")
    inputs.finish()
    return 0


def _when_due(inputs: Inputs, speed: float | None) -> Iterator[ReportBatch]:
    schedule, began = SendSchedule(speed) if speed else None, None
    for batch in inputs:
        began = began or time.monotonic()
        due = schedule.due(batch.areas, batch.time.tolist()) if schedule else [0.0] * len(batch)
        start = 0
        while start < len(batch):
            time.sleep(max(began + due[start] - time.monotonic(), 0))
            end = bisect_right(due, time.monotonic() - began, start + 1)
            end = min(end, start + _ROWS_AT_A_TIME)
            yield batch.take(slice(start, end))
            start = end
