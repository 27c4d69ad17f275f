"""Runs `stream-agg` as a user would, and measures the whole process."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream_agg._sim.folder import CONFIG_FILE, find_reports


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float
    peak_mib: float
    stderr: str


def stream_agg(*words: object, **options: Any) -> Cost:
    """A child's peak memory starts at its parent's, so callers that show it must stay small."""
    command = [sys.executable, "-m", "stream_agg", *map(str, words)]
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
