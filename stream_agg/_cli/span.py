"""`--since` and `--until`: the reports that a replay takes."""

import argparse
import math
from collections.abc import Iterable, Iterator

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.options import moment
from stream_agg._model.picture import format_time
from stream_agg._model.reports import ReportBatch


def add_span(parser: argparse.ArgumentParser) -> None:
    for flag, default, meaning in (
        (
            "--since",
            -math.inf,
            "take only reports of this time or later, such as 2026-05-28T06:00Z",
        ),
        ("--until", math.inf, "and only those of this time or earlier"),
    ):
        parser.add_argument(flag, metavar="T", type=moment, default=default, help=meaning)


def within_span(
    batches: Iterable[ReportBatch], arguments: argparse.Namespace
) -> Iterator[ReportBatch]:
    """Fails at the end if there were reports, and none was in the span."""
    since, until = arguments.since, arguments.until
    if since > until:
        raise UsageError("--since is later than --until")
    earliest, latest, has_any = math.inf, -math.inf, False
    for batch in batches:
        earliest, latest = min(earliest, batch.time.min()), max(latest, batch.time.max())
        wanted = (since <= batch.time) & (batch.time <= until)
        if wanted.any():
            has_any = True
            yield batch if wanted.all() else batch.take(wanted.nonzero()[0])
    if earliest <= latest and not has_any:
        found = f"{format_time(earliest)} to {format_time(latest)}"
        raise CommandError(f"no report is within --since and --until; those read are from {found}")
