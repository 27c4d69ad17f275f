"""The files of the commands that read reports, and what those commands say about them."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.live_input import SocketSource, add_live, is_address
from stream_agg._cli.schema_options import add_schemas, read_registry, with_schema
from stream_agg._cli.topic_input import TopicInput, is_topic
from stream_agg._formats.files import InputFile, read_sources, whose
from stream_agg._formats.order import Reading
from stream_agg._formats.problems import InputError, describe
from stream_agg._model.config import Config
from stream_agg._model.reports import Cause, Rejection, ReportBatch

_NAMED_OF_A_KIND = 100


def add_inputs(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+" if required else "*",
        help="reports as JSON Lines, JSON, msgpack, CSV, TSV, Parquet, GeoJSON, Avro, protobuf, "
        "SAPIENT or Cursor on Target, gzipped or not; - is standard input; tcp://, tls:// or "
        "udp://HOST:PORT is a live stream; FEED=FILE reads it as that feed; several merge by time",
    )
    parser.add_argument(
        "--sort", action="store_true", help="read everything first, and put it in time order"
    )
    parser.add_argument(
        "--all-rejections",
        action="store_true",
        help=f"name every bad report, and not only the first {_NAMED_OF_A_KIND} of a kind",
    )
    add_live(parser)
    add_schemas(parser)


def say(message: str) -> None:
    """A line on standard error. At a terminal it replaces the progress line."""
    print("\r\x1b[K" * sys.stderr.isatty() + message, file=sys.stderr, flush=True)


def _warn(text: str) -> None:
    say(f"warning: {text}")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Inputs:
    """Yields the good reports of the files, and names and counts the bad ones."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        config: Config,
        sending: bool = False,
        feed: str | None = None,
    ) -> None:
        """`feed` is that of the files that have none by their names."""
        config, registry = with_schema(config, arguments), read_registry(arguments)
        try:
            named = [whose(path, config) for path in arguments.files]
            if sum(path == "-" for _, path in named) > 1:
                raise UsageError("standard input (-) can be read only once")
            if arguments.sort and any(is_address(path) for _, path in named):
                raise UsageError("a live stream has no end, so --sort cannot put it in order")

            def source(own: str | None, path: str) -> str | SocketSource | InputFile:
                if is_topic(path):
                    return TopicInput(path, own, config, arguments, registry, _warn)
                return SocketSource(path, arguments, _warn) if is_address(path) else path

            sources = [(own or feed, source(own, path)) for own, path in named]
            self.feed = read_sources(sources, config, _warn, arguments.sort, sending, registry)
        except InputError as error:
            raise CommandError(str(error)) from error
        self._name_all, self._sending = arguments.all_rejections, sending
        self.reports = 0
        self.causes: Counter[Cause] = Counter()
        self._kinds: Counter[tuple[Cause, str | None]] = Counter()

    def __iter__(self) -> Iterator[ReportBatch]:
        for batch, rejections in self.readings():
            self.reject(rejections)
            if len(batch):
                yield batch

    def readings(self) -> Iterator[Reading]:
        """With the empty batches, and with the rejections left to the caller."""
        try:
            for batch, rejections in self.feed:
                self.reports += len(batch)
                yield batch, rejections
        except InputError as error:  # of a schema registry
            raise CommandError(str(error)) from error

    @property
    def rejected(self) -> int:
        return self.causes.total()

    def reject(self, rejections: Iterable[Rejection]) -> None:
        for rejection in rejections:
            kind = rejection.cause, rejection.field
            self.causes[rejection.cause] += 1
            self._kinds[kind] += 1
            if self._name_all or self._kinds[kind] <= _NAMED_OF_A_KIND:
                say(f"rejected: {describe(rejection)}")
            elif self._kinds[kind] == _NAMED_OF_A_KIND + 1:
                field = f" in {rejection.field}" if rejection.field else ""
                say(f"rejected: more ({rejection.cause}{field}); --all-rejections names them all")

    def rejected_by_cause(self) -> str:
        """Such as "3 rejected (2 invalid, 1 late)"."""
        causes = ", ".join(f"{n:,} {cause}" for cause, n in self.causes.most_common())
        return f"{self.rejected:,} rejected" + (f" ({causes})" if causes else "")

    def finish(self) -> None:
        """Fails if a file had no good report, or most reports are impossible."""
        problems = [
            f"{file.name}: {file.problem or 'no good report in it'}"
            for file in self.feed.files
            if not file.reports
        ]
        if not self._sending and (impossible := self.feed.misfits.impossible):
            problems.append(impossible)
        if 2 * self.causes[Cause.LATE] > self.reports > 0 and not any(
            f.unsorted for f in self.feed.files
        ):
            _warn("most reports came too late for the window; a longer window.length_s takes them")
        if problems:
            raise CommandError("\nstream-agg: ".join(problems))
