"""Runs `stream-agg` as a user would, and measures the whole process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from stream_agg._sim.folder import CONFIG_FILE, find_reports

Result = TypeVar("Result")

ROUNDS = 5


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float
    peak_mib: float
    stderr: str


def stream_agg(*words: object, **options: Any) -> Cost:
    return program("stream_agg", *words, **options)


def program(module: str, *words: object, **options: Any) -> Cost:
    """A child's peak memory starts at its parent's, so callers that show it must stay small."""
    command = [sys.executable, "-m", module, *map(str, words)]
    options.setdefault("stdout", subprocess.DEVNULL)
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(command, stderr=errors, **options) as child:
            _, status, usage = os.wait4(child.pid, 0)
        errors.seek(0)
        stderr = errors.read()
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{stderr}")
    peak_mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, peak_mib, stderr)


def replay(folder: Path, *flags: str, **options: Any) -> Cost:
    config = folder / CONFIG_FILE
    return stream_agg("replay", find_reports(folder), "--config", config, *flags, **options)


def in_turn(runs: Mapping[str, Callable[[], Result]], rounds: int) -> dict[str, list[Result]]:
    """One of each in every round, so that a slow spell of the machine falls on all alike."""
    done = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    return {name: [results[name] for results in done] for name in runs}
