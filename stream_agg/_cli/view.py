"""`stream-agg view`: the live map of the picture topic."""

import argparse
import asyncio
from contextlib import aclosing

from aiohttp import web

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.history_options import add_history, add_optional_kafka
from stream_agg._cli.kafka_options import read_connection, read_topics
from stream_agg._cli.map_options import add_map, open_archive, read_map, say, serve
from stream_agg._cli.options import add_config
from stream_agg._formats.writers.reports import report_maps
from stream_agg._model.config import load_config
from stream_agg._model.reports import ReportBatch
from stream_agg._service.background import first_of
from stream_agg._service.clients.picture_reader import PictureReader
from stream_agg._service.clients.sender import open_sender
from stream_agg._service.errors import BrokerError
from stream_agg._service.kafka import connections
from stream_agg._service.monitoring.logs import configure_logs
from stream_agg._service.settings import Writing
from stream_agg._web.corrections import Deliver, hold_against
from stream_agg._web.server import MapServer
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore
from stream_agg._web.stored_feed import follow_archive

EXAMPLE = """
stream-agg view --kafka 127.0.0.1:9092
stream-agg view --kafka 127.0.0.1:9092 --http 0.0.0.0:8080 --token-file token.txt
stream-agg view --kafka 127.0.0.1:9092 --history sqlite:///history.db
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_map(parser, "the map")
    add_optional_kafka(parser, ["picture", "reports"])
    group = parser.add_argument_group("history")
    add_history(group, "serve the past from what `record` stores; with no --kafka, the present too")


def run(arguments: argparse.Namespace) -> int:
    if not (arguments.kafka or arguments.history):
        raise UsageError("view needs --kafka HOST:PORT, --history URL, or both")
    if arguments.corrections and not arguments.kafka:
        raise UsageError("--corrections needs --kafka")
    config = load_config(arguments.config)
    connection = read_connection(arguments)
    configure_logs("text", "warning", [connection.password])
    store = PictureStore(config, arguments.history_mb, open_archive(arguments))
    source = MapSource("kafka", config.window.tick_s)
    deliver = _to_reports_topic(arguments, store) if arguments.corrections else None
    server = MapServer(store, source, deliver=deliver, **read_map(arguments))

    def tell(problem: str | None) -> None:
        say(problem or "reading the picture topic")
        source.problem = problem

    reader = PictureReader(
        connection,
        read_topics(arguments).picture,
        "current",
        tell=tell,
        start_over=store.clear,
        recall=store.recall,
    )

    async def work() -> None:
        sources = [_follow(reader, store, source)] if arguments.kafka else []
        await first_of(*sources, *([follow_archive(store.archive, store)] if store.archive else []))

    source.state = "starting" if arguments.kafka else "running"
    _add_probes(server.app, source)
    try:
        asyncio.run(serve(server, arguments.http, work))
    except BrokerError as error:
        raise CommandError(str(error)) from error
    return 0


def _to_reports_topic(arguments: argparse.Namespace, store: PictureStore) -> Deliver:
    connection, topics = read_connection(arguments), read_topics(arguments)
    writing = Writing(1, None, create_topics=False, compression=None, record_bytes=None)

    async def deliver(batch: ReportBatch) -> None:
        if (area := store.area(batch.areas[0])) and (correction := batch.corrections[0]):
            hold_against(correction, area.picture, store.config, own=bool(arguments.config))
        try:
            # Corrections are rare, so each makes its own connection and none is kept alive.
            await connections.check_reachable(connection)
            async with open_sender(connection, topics, writing) as sender:
                await sender.send(batch.areas, report_maps(batch))
        except BrokerError as error:
            raise ConnectionError(str(error)) from error
        except connections.BROKER_TROUBLE as error:
            raise ConnectionError(connections.explain(error, connection)) from error

    return deliver


async def _follow(reader: PictureReader, store: PictureStore, source: MapSource) -> None:
    watching = asyncio.create_task(_mirror_state(reader, source))
    try:
        async with aclosing(reader.pictures()) as pictures:
            async for picture in pictures:
                await asyncio.to_thread(store.publish, picture)
    finally:
        watching.cancel()


async def _mirror_state(reader: PictureReader, source: MapSource) -> None:
    while True:
        if not reader.reachable:
            source.state = "unreachable"
        else:
            source.state = "running" if reader.caught_up else "starting"
        await asyncio.sleep(0.2)


def _add_probes(app: web.Application, source: MapSource) -> None:
    async def healthy(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(request: web.Request) -> web.Response:
        if source.state != "running":
            raise web.HTTPServiceUnavailable(text="waiting for the picture topic\n")
        return await healthy(request)

    app.add_routes([web.get("/healthz", healthy), web.get("/readyz", ready)])
