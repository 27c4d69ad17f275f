"""Files of reports for programs. It stands apart from the engine, and so needs no compiler."""

import logging
import os
from collections.abc import Callable, Iterator
from typing import Any

from stream_agg._formats.files import FileFeed, read_files
from stream_agg._formats.problems import InputError, describe
from stream_agg._formats.writers.reports import report_maps
from stream_agg._model.config import Config, load_config
from stream_agg._model.reports import Rejection

_log = logging.getLogger("stream_agg")


def _log_rejection(rejection: Rejection) -> None:
    _log.warning("rejected: %s", describe(rejection))


def read_reports(
    *paths: str | os.PathLike[str],
    config: Config | None = None,
    sort: bool = False,
    on_reject: Callable[[Rejection], None] = _log_rejection,
) -> Iterator[dict[str, Any]]:
    """The reports of files in any format that `replay` reads, merged by time, as dicts.

    They are what `send` would send, so an `Engine` makes the same pictures of them as `replay`.
    Raises `InputError` if a file cannot be read.
    """
    config = config or load_config()
    if not paths:
        raise TypeError("name at least one file")
    feed = read_files([os.fspath(path) for path in paths], config, _log.warning, sort, sending=True)
    return _reports(feed, feed.is_mapped, on_reject)


def _reports(
    feed: FileFeed, mapped: bool, on_reject: Callable[[Rejection], None]
) -> Iterator[dict[str, Any]]:
    try:
        for batch, rejections in feed:
            _raise_problems(feed)
            for rejection in rejections:
                on_reject(rejection)
            yield from report_maps(batch, mapped)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from error
    _raise_problems(feed)


def _raise_problems(feed: FileFeed) -> None:
    for file in feed.files:
        if file.problem:
            raise InputError(f"{file.name}: {file.problem}")
