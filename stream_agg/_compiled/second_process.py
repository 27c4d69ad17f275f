"""Compiling on a second core. Two processes share their kernels through the cache."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from stream_agg._compiled.cache import cache_folder


def has_second_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1


@contextmanager
def beside(work: Callable[[], None]) -> Iterator[None]:
    """Meanwhile another process calls `work`, if that can help. Nothing depends on its success."""
    helper, folder = None, cache_folder()
    if has_second_core() and folder and os.access(folder, os.W_OK):
        program = (
            f"import gc, sys; gc.disable(); sys.path[:] = {list(map(str, sys.path))!r}\n"
            f"from {work.__module__} import {work.__name__} as work; work()"
        )
        nothing = subprocess.DEVNULL
        with suppress(OSError):
            command = [sys.executable, "-c", program]
            helper = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()
