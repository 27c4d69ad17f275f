"""The files of the commands that read reports, and what those commands say about them."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._formats.files import read_files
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


def _warn(text: str) -> None:
    say(f"warning: {text}")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Inputs:
    """Yields the good reports of the files, and names and counts the bad ones."""

    def __init__(
        self, arguments: argparse.Namespace, config: Config, sending: bool = False
    ) -> None:
        if arguments.files.count("-") > 1:
            raise UsageError("standard input (-) can be read only once")
        try:
            self.feed = read_files(arguments.files, config, _warn, arguments.sort, sending)
        except InputError as error:
            raise CommandError(str(error)) from error
        self._name_all = arguments.all_rejections
        self.reports = 0
        self.causes: Counter[Cause] = Counter()
        self._kinds: Counter[tuple[Cause, str | None]] = Counter()

    def __iter__(self) -> Iterator[ReportBatch]:
        for batch, rejections in self.feed:
            self.reject(rejections)
            self.reports += len(batch)
            if len(batch):
                yield batch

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
