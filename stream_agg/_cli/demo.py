"""`stream-agg demo`: a feed, the engine, the map and the metrics in one process."""

import argparse
import asyncio
import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import groupby

from stream_agg._cli.failure import CommandError
from stream_agg._cli.history_options import add_history, add_keep
from stream_agg._cli.inputs import Inputs, add_inputs, counted
from stream_agg._cli.map_options import add_map, open_archive, read_map, say, serve
from stream_agg._cli.options import add_config, positive_number
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.records.marks import MAPPED
from stream_agg._history.database import HistoryAwayError, HistoryError
from stream_agg._history.reader import HistoryReader
from stream_agg._history.recorder import Recorder
from stream_agg._model.config import Config, load_config
from stream_agg._model.reports import DEFAULT_AREA, Rejection, ReportBatch
from stream_agg._service.background import first_of
from stream_agg._service.monitoring.health import Health
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.settings import usual_idle_after_s
from stream_agg._sim.story import DEMO_SEED, demo_config, demo_feed
from stream_agg._web.archive import Archive
from stream_agg._web.player import Playable, Player
from stream_agg._web.report_log import ReportLog
from stream_agg._web.server import MapServer
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore
from stream_agg._web.stored_feed import follow_archive

EXAMPLE = """
stream-agg demo
stream-agg demo reports.csv --config feeds.toml --speed 30
stream-agg demo tcp://127.0.0.1:8087
stream-agg demo --history sqlite:///demo.db
"""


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
    group = parser.add_argument_group("history")
    add_history(
        group, "keep the pictures in sqlite:///FILE or postgresql://..., and serve the past"
    )
    add_keep(group)


def run(arguments: argparse.Namespace) -> int:
    try:
        return _run(arguments)
    except HistoryError as error:
        raise CommandError(str(error)) from error


def _open_recorder(arguments: argparse.Namespace) -> Recorder | None:
    if not arguments.history:
        return None
    with suppress(HistoryAwayError), closing(HistoryReader(arguments.history)) as reader:
        if reader.is_fed_by_kafka():
            say(f"{arguments.history} holds a service's history, so the demo adds nothing to it")
            return None
    logging.basicConfig(format="stream-agg: %(message)s")
    recorder = Recorder(arguments.history, 86_400 * arguments.keep_days)
    recorder.open()
    return recorder


def _run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    files, tick_s = arguments.files, config.window.tick_s
    if not files:
        config = demo_config(config)
    source = MapSource(
        "recording" if files else "simulation",
        tick_s,
        speed=arguments.speed or max(tick_s, 1.0),
        # A pipe cannot be read twice.
        can_rewind=all(path != "-" and os.path.isfile(path) for path in files),
    )
    log, metrics, options = ReportLog(config), Metrics(config), read_map(arguments)
    recording = _PlayedRecording(arguments, config, metrics) if files else None
    recorder, archive = _open_recorder(arguments), open_archive(arguments)
    store = PictureStore(config, arguments.history_mb, archive)
    feed: Playable = recording or _PlayedSimulation(config, archive if recorder else None)
    player = Player(feed, store, source, metrics, log, recorder.write if recorder else None)
    deliver = player.correct if arguments.corrections else None
    server = MapServer(store, source, reports=log, deliver=deliver, **options)
    health = Health(metrics)
    health.mount(server.app)
    health.wait_for("the kernels")

    async def play() -> None:
        playing = player.play(say, lambda: health.done("the kernels"))
        await first_of(playing, *([follow_archive(archive, None)] if archive else []))

    # The compiler holds the interpreter's lock, and each step of a request waits this long for it.
    sys.setswitchinterval(0.001)
    asyncio.run(serve(server, arguments.http, play))
    has_ended = player.join(1)
    if recorder:
        recorder.close()
    if not has_ended:
        # It is compiling or reading a pipe, and would crash if Python were torn down around it.
        os._exit(0)
    return 0


class _PlayedSimulation:
    def __init__(self, config: Config, archive: Archive | None) -> None:
        self._config, self._archive = config, archive

    def batches(self) -> Iterator[ReportBatch]:
        tick_s, decoder = self._config.window.tick_s, ReportDecoder(self._config)
        feed = demo_feed(self._config, DEMO_SEED, tick_s * math.floor(self._start() / tick_s))
        for _, arrivals in groupby(feed, lambda arrival: arrival[0] // tick_s):
            # The mark keeps the configuration's mapping, which is for the user's feed, off these.
            reports = [{**report, MAPPED: 1} for _, report in arrivals]
            yield decoder.read(reports, [None] * len(reports))[0]

    def _start(self) -> float:
        """It outruns the clock, so an earlier run may have stored ticks from the future."""
        if self._archive:
            self._archive.refresh()
            if span := self._archive.spans.get(DEFAULT_AREA):
                return max(time.time(), span.newest + 2 * self._config.window.tick_s)
        return time.time()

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

    def batches(self) -> Iterator[ReportBatch | float]:
        if not self._unread:
            self._inputs = Inputs(self._arguments, self._config)
        self._unread = False
        heard = told = time.monotonic()
        for batch, rejections in self._inputs.readings():
            self._metrics.count_rejections(rejections)
            self.reject(rejections)
            if len(batch) or not self._inputs.feed.is_live:
                yield batch
                heard = told = time.monotonic()
            elif (now := time.monotonic()) - heard >= usual_idle_after_s(self._config):
                yield now - told
                told = now

    def reject(self, rejections: list[Rejection]) -> None:
        self._inputs.reject(rejections)

    def finish(self, accepted: int) -> None:
        self._inputs.finish()
        if not accepted:
            raise CommandError("no report was accepted")
        counts = f"{counted(accepted, 'report')} accepted, {self._inputs.rejected_by_cause()}"
        say(f"the recording has ended: {counts}. The map stays up")
