"""The files of the commands that read reports, and what those commands say about them."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.second_core import read_ahead
from stream_agg._formats.files import read_files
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
        help="reports as JSON Lines, JSON, msgpack, CSV, TSV, Parquet, GeoJSON, SAPIENT or "
        "Cursor on Target, gzipped or not; - is standard input; several files merge by time",
    )
    parser.add_argument(
        "--sort", action="store_true", help="read everything first, and put it in time order"
    )
    parser.add_argument(
        "--all-rejections",
        action="store_true",
        help=f"name every bad report, and not only the first {_NAMED_OF_A_KIND} of a kind",
    )


def say(message: str) -> None:
    """A line on standard error. At a terminal it replaces the progress line."""
    print("\r\x1b[K" * sys.stderr.isatty() + message, file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Inputs:
    """Yields the good reports of the files, and names and counts the bad ones."""

    def __init__(
        self, arguments: argparse.Namespace, config: Config, sending: bool = False
    ) -> None:
        if arguments.files.count("-") > 1:
            raise UsageError("standard input (-) can be read only once")
        self._warnings: list[str] | None = None  # those that wait for their batch
        try:
            self.feed = read_files(arguments.files, config, self._warn, arguments.sort, sending)
        except InputError as error:
            raise CommandError(str(error)) from error
        self._name_all = arguments.all_rejections
        self.reports = 0
        self.causes: Counter[Cause] = Counter()
        self._kinds: Counter[tuple[Cause, str | None]] = Counter()

    def __iter__(self) -> Iterator[ReportBatch]:
        return self._good_reports(self.feed)

    def ahead(self) -> Iterator[ReportBatch]:
        """The same, with the same lines said in the same order, but read by another thread."""
        return self._good_reports(self._read_ahead())

    def _good_reports(self, readings: Iterable[Reading]) -> Iterator[ReportBatch]:
        for batch, rejections in readings:
            self.reject(rejections)
            self.reports += len(batch)
            if len(batch):
                yield batch

    def _read_ahead(self) -> Iterator[Reading]:
        def with_warnings() -> Iterator[tuple[Reading | None, list[str]]]:
            self._warnings = []
            for reading in chain(self.feed, [None]):
                warnings, self._warnings = self._warnings, []
                yield reading, warnings

        for reading, warnings in read_ahead(with_warnings()):
            for text in warnings:
                say(text)
            if reading:
                yield reading

    def _warn(self, text: str) -> None:
        (say if self._warnings is None else self._warnings.append)(f"warning: {text}")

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
        """Fails if a file had no good report."""
        problems = [
            f"{file.name}: {file.problem or 'no good report in it'}"
            for file in self.feed.files
            if not file.reports
        ]
        if problems:
            raise CommandError("\nstream-agg: ".join(problems))
