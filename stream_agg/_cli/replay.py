"""`stream-agg replay`: files or topics in, pictures out."""

import argparse
import gc
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING

from stream_agg._cli.failure import CommandError
from stream_agg._cli.inputs import Inputs, add_inputs, counted, say
from stream_agg._cli.kafka_options import add_security
from stream_agg._cli.options import add_config
from stream_agg._cli.second_core import done_behind
from stream_agg._cli.span import add_span, within_span
from stream_agg._compiled.second_process import has_second_core
from stream_agg._model.config import Config, load_config
from stream_agg._model.outcome import LatestOutcome, Outcome, Tick
from stream_agg._model.picture import Picture, format_time, json_pieces
from stream_agg._model.reports import Cause, ReportBatch

if TYPE_CHECKING:
    from stream_agg._engine.engine import StreamEngine

EXAMPLE = """
stream-agg replay reports.jsonl.gz > pictures.jsonl
stream-agg replay radar.csv drone.geojson --config feeds.toml --sort --last
stream-agg replay kafka://127.0.0.1:9092/stream-agg.reports --since 2026-05-27 --until 2026-05-28
"""

# Few enough that pictures and progress come steadily, and that few pictures wait in memory.
_ROWS_AT_A_TIME = 4096
_ROWS_OF_AN_AREA = 32
_MOST_ROWS_HELD = 2**17
# Reports in a window. Smaller pictures are mostly Python, which two threads only take turns at.
_WORTH_A_THREAD = 5_000
_WORTH_A_WRITE = 2**15  # bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inputs(parser)
    add_config(parser)
    add_span(parser)
    parser.add_argument("--last", action="store_true", help="print only each area's last picture")
    parser.add_argument(
        "--cold", action="store_true", help="anneal every tick from uniform spins (slower)"
    )
    add_security(parser.add_argument_group("security, for a FILE that is kafka://HOST:PORT/TOPIC"))


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    inputs = Inputs(arguments, config)
    with done_behind(_print) as show:
        output = _ReplayOutput(inputs, arguments.last, show)
        batches = within_span(inputs, arguments)
        # A wrong call or a useless file should not wait for numba.
        if first := next(batches, None):
            with _engine(config, arguments.cold) as engine:
                output.start_clock()
                is_live = not all(file.size for file in inputs.feed.files)
                rows = 0 if is_live else _ROWS_OF_AN_AREA * (8 if arguments.last else 1)
                for batch in _pushes(chain([first], batches), engine.areas, rows):
                    output.push(engine, batch)
                output.flush(engine)
        output.show_last()
    output.summarise()
    inputs.finish()
    if not output.accepted:
        raise CommandError("no report was accepted")
    return 0


def _pushes(batches: Iterable[ReportBatch], areas: Sized, rows: int) -> Iterator[ReportBatch]:
    """A push costs something for each area, so it waits for so many `rows` for each further one."""
    held: list[ReportBatch] = []
    for batch in batches:
        held.append(batch)
        wanted = min(rows * max(len(areas) - 1, 0), _MOST_ROWS_HELD)
        if sum(map(len, held)) >= wanted:
            whole, held = ReportBatch.join(held) if len(held) > 1 else batch, []
            step = max(_ROWS_AT_A_TIME, 2 * wanted)
            for start in range(0, len(whole), step):
                yield whole.take(slice(start, start + step))
    if held:
        yield ReportBatch.join(held)


@contextmanager
def _engine(config: Config, cold: bool) -> Iterator["StreamEngine"]:
    from stream_agg._engine.engine import StreamEngine
    from stream_agg._engine.warmup import kernels_on_demand

    with kernels_on_demand(say):
        # numba makes a great many objects that live for ever. Searching them for garbage,
        # during the run and at exit, would take a large part of a short replay.
        gc.freeze()
        yield StreamEngine(config, cold=cold)
    gc.freeze()


class _ReplayOutput:
    """Pictures on standard output; progress and the summary on standard error."""

    def __init__(
        self, inputs: Inputs, only_last: bool, show: Callable[[list[Picture], bool], None]
    ) -> None:
        self._inputs, self._only_last, self._show = inputs, only_last, show
        self._last: dict[str, Tick] = {}
        self.accepted = self._duplicates = self._pictures = 0
        self._at_terminal = sys.stderr.isatty()
        self.start_clock()

    def start_clock(self) -> None:
        self._started = time.monotonic()
        self._next_progress = self._started + 2

    def push(self, engine: "StreamEngine", batch: ReportBatch) -> None:
        if self._only_last:
            engine.push_into(outcome := LatestOutcome(latest=self._last), batch)
            self._take(outcome, outcome.count)
        else:
            self._take_all(engine.push(batch))

    def flush(self, engine: "StreamEngine") -> None:
        self._take_all(engine.flush())

    def _take_all(self, outcome: Outcome) -> None:
        self._take(outcome, len(outcome.ticks))
        if self._only_last:
            self._last.update((tick.picture.area, tick) for tick in outcome.ticks)
        elif outcome.ticks:
            reports = sum(tick.window_reports for tick in outcome.ticks)
            large = reports >= _WORTH_A_THREAD * len(outcome.ticks)
            self._show(outcome.pictures, large and has_second_core())

    def _take(self, outcome: Outcome, pictures: int) -> None:
        self._inputs.reject(outcome.rejections)
        for notice in outcome.notices:
            say(f"notice: {notice}")
        self.accepted += outcome.accepted
        self._duplicates += outcome.duplicates
        self._pictures += pictures
        if outcome.ticks and time.monotonic() >= self._next_progress:
            self._show_progress(outcome.ticks[-1].picture)

    def _show_progress(self, picture: Picture) -> None:
        share = self._inputs.feed.share_read
        line = f"{counted(self.accepted, 'report')}, at {format_time(picture.time)}"
        line = f"progress: {line}" if share is None else f"progress: {share:.0%}, {line}"
        if self._at_terminal and (self._only_last or not sys.stdout.isatty()):
            print(f"\r\x1b[K{line}\r", end="", file=sys.stderr, flush=True)
            self._next_progress = time.monotonic() + 0.5
        else:
            say(line)
            self._next_progress = time.monotonic() + 5

    def show_last(self) -> None:
        self._show([self._last[area].picture for area in sorted(self._last)], False)

    def summarise(self) -> None:
        if self._inputs.causes[Cause.LATE] and any(f.unsorted for f in self._inputs.feed.files):
            say("warning: reports were lost as late; run it again with --sort")
        if self._duplicates > max(self.accepted, 5):
            say(
                "warning: most reports repeat an id; if the id names the vehicle and not the "
                'report, set mapping.fields.track to it, such as track = "id"'
            )
        say(
            f"{counted(self.accepted, 'report')} accepted, "
            f"{counted(self._duplicates, 'duplicate')}, {self._inputs.rejected_by_cause()}; "
            f"{counted(self._pictures, 'picture')} in {time.monotonic() - self._started:.1f} s"
        )


def _print(pictures: list[Picture]) -> None:
    gathered = bytearray()
    for picture in pictures:
        for piece in json_pieces(picture):
            if len(piece) < _WORTH_A_WRITE:
                gathered += piece
            else:
                _write(gathered)
                _write(piece)
                gathered = bytearray()
        gathered += b"\n"
        if len(gathered) >= _WORTH_A_WRITE:
            _write(gathered)
            gathered = bytearray()
    _write(gathered)


def _write(data: bytes | bytearray | memoryview) -> None:
    # Unbuffered, as a thread that is left holding the buffer's lock makes Python abort at exit.
    stream, rest = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer), memoryview(data)
    while rest:
        rest = rest[stream.write(rest) :]
