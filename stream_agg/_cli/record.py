"""`stream-agg record`: pictures into a database."""

import argparse
import asyncio
import logging
import signal
from contextlib import AsyncExitStack

from aiohttp import web

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.history_options import add_keep, add_optional_kafka, history_address
from stream_agg._cli.options import add_until_idle, host_and_port
from stream_agg._formats.readers.pictures import read_picture_lines
from stream_agg._history.database import HistoryError
from stream_agg._history.documents import picture_from_line
from stream_agg._history.recorder import Recorder
from stream_agg._service.background import first_of, serving
from stream_agg._service.errors import BrokerError
from stream_agg._service.monitoring import logs
from stream_agg._service.monitoring.health import METRICS_TYPE, verdict
from stream_agg._service.settings import Connection

EXAMPLE = """
stream-agg record --kafka 127.0.0.1:9092
stream-agg record --kafka 127.0.0.1:9092 --to postgresql://recorder@127.0.0.1/history
stream-agg replay reports.jsonl | stream-agg record - --to sqlite:///exercise.db
"""

_log = logging.getLogger(__name__)

_NAMED_LINES = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="in place of Kafka, pictures that replay or watch printed; - is standard input",
    )
    add_until_idle(parser)
    parser.add_argument(
        "--http",
        metavar="HOST:PORT",
        type=host_and_port,
        help="where to serve /metrics, /healthz and /readyz (default: nowhere)",
    )
    add_optional_kafka(parser, ["picture"])
    group = parser.add_argument_group("history")
    meaning = "sqlite:///FILE or postgresql://USER@HOST:PORT/DATABASE"
    kafka.add_setting(group, "--to", "URL", meaning, history_address, "sqlite:///history.db")
    add_keep(group)
    meaning = "json, or text as on a terminal"
    kafka.add_setting(group, "--log-format", "FORMAT", meaning, kafka.one_of(logs.FORMATS))


def run(arguments: argparse.Namespace) -> int:
    if not (arguments.file or arguments.kafka):
        raise UsageError("record needs --kafka HOST:PORT, or a file of pictures")
    connection = None if arguments.file else kafka.read_connection(arguments)
    log_format = arguments.log_format or (None if connection else "text")
    logs.configure_logs(log_format, "info", [connection.password] if connection else [])
    recorder = Recorder(arguments.to, 86_400 * arguments.keep_days)
    try:
        if connection:
            asyncio.run(_record_topic(recorder, connection, arguments))
        else:
            _record_file(recorder, arguments.file)
    except (HistoryError, BrokerError) as error:
        raise CommandError(str(error)) from error
    finally:
        recorder.close()
    _log.info("stopped", extra={"stored": recorder.stored, "already_there": recorder.repeated})
    return 0


async def _record_topic(
    recorder: Recorder, connection: Connection, arguments: argparse.Namespace
) -> None:
    stopping, facts = asyncio.Event(), {"kafka": connection.servers, "to": str(arguments.to)}
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, stopping.set)
    async with AsyncExitStack() as stack:
        if arguments.http:
            port = await stack.enter_async_context(serving(_probes(recorder), *arguments.http))
            facts["http"] = f"{arguments.http[0]}:{port}"
        _log.info("started", extra=facts)
        topic = kafka.read_topics(arguments).picture
        await first_of(stopping.wait(), recorder.follow(connection, topic, arguments.until_idle))


def _probes(recorder: Recorder) -> web.Application:
    async def metrics(_request: web.Request) -> web.Response:
        return web.Response(body=recorder.metrics.page(), headers={"Content-Type": METRICS_TYPE})

    async def healthy(_request: web.Request) -> web.Response:
        return verdict([])

    async def ready(_request: web.Request) -> web.Response:
        if recorder.problem:
            return verdict(["waiting for the database"])
        return verdict([] if recorder.reaches_kafka else ["waiting for Kafka"])

    app = web.Application()
    app.add_routes(
        [web.get("/metrics", metrics), web.get("/healthz", healthy), web.get("/readyz", ready)]
    )
    return app


def _record_file(recorder: Recorder, path: str) -> None:
    complaints = 0

    def complain(problem: str) -> None:
        nonlocal complaints
        if (complaints := complaints + 1) <= _NAMED_LINES:
            _log.warning(f"skipped: {problem}")

    for pictures in read_picture_lines(path, picture_from_line, complain):
        if pictures:
            recorder.write(pictures)
    if not recorder.stored + recorder.repeated:
        raise CommandError("no picture in the input; record reads what replay or watch prints")
    if complaints:
        _log.warning(f"lines skipped: {complaints:,}")
    recorder.tidy()
