"""`stream-agg demo`: a feed, the engine, the map and the metrics in one process."""

import argparse
import asyncio
import math
import os
import sys
import time
from collections.abc import Iterator
from itertools import groupby

from stream_agg._cli.failure import CommandError
from stream_agg._cli.inputs import Inputs, add_inputs, counted
from stream_agg._cli.map_options import add_map, read_map, say, serve
from stream_agg._cli.options import add_config, positive_number
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.records.marks import MAPPED
from stream_agg._model.config import Config, load_config
from stream_agg._model.reports import Rejection, ReportBatch
from stream_agg._service.monitoring.health import Health
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._sim.story import demo_feed
from stream_agg._web.player import Playable, Player
from stream_agg._web.report_log import ReportLog
from stream_agg._web.server import MapServer
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore

EXAMPLE = """
stream-agg demo
stream-agg demo reports.csv --config feeds.toml --speed 30
"""

_SEED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inputs(parser, required=False)
    add_config(parser)
    parser.add_argument(
        "--speed",
        metavar="X",
        type=positive_number,
        help="play at X times real time (default: a tick each second, and at least real time)",
    )
    add_map(parser, "the map and /metrics")


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    files, tick_s = arguments.files, config.window.tick_s
    source = MapSource(
        "recording" if files else "simulation",
        tick_s,
        speed=arguments.speed or max(tick_s, 1.0),
        # A pipe cannot be read twice.
        can_rewind=all(path != "-" and os.path.isfile(path) for path in files),
    )
    store = PictureStore(config, arguments.history_mb)
    log, metrics, options = ReportLog(config), Metrics(config), read_map(arguments)
    feed: Playable = (
        _PlayedRecording(arguments, config, metrics) if files else _PlayedSimulation(config)
    )
    player = Player(feed, store, source, metrics, log)
    deliver = player.correct if arguments.corrections else None
    server = MapServer(store, source, reports=log, deliver=deliver, **options)
    health = Health(metrics)
    health.mount(server.app)
    health.wait_for("the kernels")

    async def play() -> None:
        await player.play(say, lambda: health.done("the kernels"))

    # The compiler holds the interpreter's lock, and each step of a request waits this long for it.
    sys.setswitchinterval(0.001)
    asyncio.run(serve(server, arguments.http, play))
    if not player.join(1):
        # It is compiling or reading a pipe, and would crash if Python were torn down around it.
        os._exit(0)
    return 0


class _PlayedSimulation:
    def __init__(self, config: Config) -> None:
        self._config = config

    def batches(self) -> Iterator[ReportBatch]:
        tick_s, decoder = self._config.window.tick_s, ReportDecoder(self._config)
        feed = demo_feed(self._config, _SEED, tick_s * math.floor(time.time() / tick_s))
        for _, arrivals in groupby(feed, lambda arrival: arrival[0] // tick_s):
            # The mark keeps the configuration's mapping, which is for the user's feed, off these.
            reports = [{**report, MAPPED: 1} for _, report in arrivals]
            yield decoder.read(reports, [None] * len(reports))[0]

    def reject(self, rejections: list[Rejection]) -> None:
        """Some simulated reports are late by design. The metrics count them."""

    def finish(self, accepted: int) -> None:
        """It never ends."""


class _PlayedRecording:
    def __init__(self, arguments: argparse.Namespace, config: Config, metrics: Metrics) -> None:
        self._arguments, self._config, self._metrics = arguments, config, metrics
        # Opened now, so that a missing file ends the command before it serves.
        self._inputs = Inputs(arguments, config)
        self._unread = True

    def batches(self) -> Iterator[ReportBatch]:
        if not self._unread:
            self._inputs = Inputs(self._arguments, self._config)
        self._unread = False
        for batch, rejections in self._inputs.feed:
            self._metrics.count_rejections(rejections)
            self.reject(rejections)
            yield batch

    def reject(self, rejections: list[Rejection]) -> None:
        self._inputs.reject(rejections)

    def finish(self, accepted: int) -> None:
        self._inputs.finish()
        if not accepted:
            raise CommandError("no report was accepted")
        counts = f"{counted(accepted, 'report')} accepted, {self._inputs.rejected_by_cause()}"
        say(f"the recording has ended: {counts}. The map stays up")
