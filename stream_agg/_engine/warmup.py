"""Compiles every kernel, or loads it from the cache, before real reports arrive."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from stream_agg._compiled import COMPILING, on_first_compile
from stream_agg._compiled.cache import folder_of
from stream_agg._compiled.second_process import beside
from stream_agg._engine.rehearsal import rehearse, rehearse_from_the_top

_NOTICE = "compiling the kernels, which takes about a minute, once on each machine"


def compile_kernels(announce: Callable[[str], None]) -> None:
    """`announce` hears of it only if something has to be compiled."""
    if not COMPILING:
        return
    collecting = gc.isenabled()
    gc.disable()  # or the compiler's many objects are rescanned again and again
    try:
        with ExitStack() as helpers:

            def begin() -> None:
                announce(_NOTICE)
                helpers.enter_context(beside(rehearse_from_the_top))

            with on_first_compile(begin):
                rehearse()
    finally:
        if collecting:
            gc.enable()
    if receipt := _receipt():
        with suppress(OSError):
            receipt.parent.mkdir(parents=True, exist_ok=True)
            receipt.touch()


@contextmanager
def kernels_on_demand(announce: Callable[[str], None]) -> Iterator[None]:
    """For work that nobody waits on tick by tick: cached kernels load only as they are called."""
    once = cache(announce)
    if not ((receipt := _receipt()) and receipt.exists()):
        compile_kernels(once)
    with on_first_compile(lambda: once(_NOTICE)):
        yield


def _receipt() -> Path | None:
    """A file that says that the cache has every kernel of this source."""
    folder = folder_of(compile_kernels)
    return folder / f"complete.{sys.implementation.cache_tag}" if folder else None
