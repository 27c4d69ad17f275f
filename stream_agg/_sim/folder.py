"""A scenario on disk: config.toml, the reports, and truth.json.gz."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgpack
import msgspec

from stream_agg._model.config import Config, load_config
from stream_agg._sim.feed import Report, SimulatedFeed
from stream_agg._sim.truth import TRUTH_VERSION, Truth

CONFIG_FILE = "config.toml"
TRUTH_FILE = "truth.json.gz"

ENCODERS: dict[str, Callable[[Report], bytes]] = {
    "jsonl": lambda report: msgspec.json.encode(report) + b"\n",
    "msgpack": msgspec.msgpack.encode,
}

_UNREADABLE = (ValueError, EOFError, zlib.error, gzip.BadGzipFile, msgspec.MsgspecError)


class FolderError(ValueError):
    """The folder holds no usable scenario. The message names the file and the cause."""


class _TruthVersion(msgspec.Struct):
    version: int = 1


def write_folder(
    folder: Path, feed: SimulatedFeed, config_text: bytes, encoding: str = "jsonl"
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # The truth goes first and comes back last, so a run that is cut short cannot be scored.
    for stale in (folder / TRUTH_FILE, *(_reports_path(folder, other) for other in ENCODERS)):
        stale.unlink(missing_ok=True)
    (folder / CONFIG_FILE).write_bytes(config_text)
    with gzip.GzipFile(_reports_path(folder, encoding), "wb", compresslevel=3, mtime=0) as file:
        file.writelines(map(ENCODERS[encoding], feed.recorded()))
    (folder / TRUTH_FILE).write_bytes(gzip.compress(msgspec.json.encode(feed.truth), 3, mtime=0))


def read_folder(folder: Path) -> tuple[Config, Truth, Iterator[Report]]:
    if not (folder / TRUTH_FILE).is_file():
        raise FolderError(f"{folder}: no {TRUTH_FILE} here; make one with `simulate --out`")
    config = load_config(folder / CONFIG_FILE)
    truth = _read_truth(folder / TRUTH_FILE)
    return config, truth, _read_reports(find_reports(folder), truth)


def find_reports(folder: Path) -> Path:
    paths = [_reports_path(folder, encoding) for encoding in ENCODERS]
    return next((path for path in paths if path.exists()), paths[0])


def _reports_path(folder: Path, encoding: str) -> Path:
    return folder / f"reports.{encoding}.gz"


def _read_truth(path: Path) -> Truth:
    try:
        data = gzip.decompress(path.read_bytes())
        version = msgspec.json.decode(data, type=_TruthVersion).version
        if not 1 <= version <= TRUTH_VERSION:
            raise ValueError(f"version {version}, and this release reads up to {TRUTH_VERSION}")
        truth = msgspec.json.decode(data, type=Truth)
        for time in truth.world or ():
            if not re.fullmatch(r"-?\d+(\.\d*)?", time):
                raise ValueError(f"{time!r} in `world` is not a time in epoch seconds")
    except _UNREADABLE as error:
        raise FolderError(f"{path}: {error}") from error
    named = {*truth.source.values(), *(fact.parent for fact in truth.entities.values())}
    named |= {name for change in truth.changes for name in (change.id, change.parent)}
    named = named.union(*(truth.world or {}).values())
    if unknown := sorted(name for name in named - truth.entities.keys() if name is not None):
        raise FolderError(f"{path}: {unknown[0]!r} is not among the entities")
    return truth


def _read_reports(path: Path, truth: Truth) -> Iterator[Report]:
    with gzip.open(path) as file:
        packed = path.name == _reports_path(path.parent, "msgpack").name
        reports: Iterator[Any] = (
            msgpack.Unpacker(file) if packed else map(msgspec.json.decode, file)
        )
        number = 1
        try:
            for report in reports:
                _check_report(report, truth)
                yield report
                number += 1
        except _UNREADABLE as error:
            raise FolderError(f"{path}: report {number}: {error}") from error


def _check_report(report: Any, truth: Truth) -> None:
    if not isinstance(report, dict) or not isinstance(report.get("time"), int | float):
        raise ValueError("expected a map with `time` in epoch seconds")
    if not isinstance(report.get("id"), str) or report["id"] not in truth.source:
        raise ValueError(f"its id is not in {TRUTH_FILE}")
