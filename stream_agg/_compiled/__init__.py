"""The decorators of kernels. They work in one of three ways, which give the same pictures.

tuned/          compiled, with the help of numba's internals, on Linux with the release we read
stock.py        compiled, by numba's public interface alone, anywhere else
interpreted.py  not compiled, under NUMBA_DISABLE_JIT=1
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar, cast

from stream_agg._compiled.cache import cache_folder
from stream_agg._compiled.installed import JIT_DISABLED, NUMBA_VERSION

__all__ = ["COMPILING", "cache_folder", "inlined", "inner", "kernel", "lean", "on_first_compile"]

Function = TypeVar("Function", bound=Callable[..., Any])

_TUNED_FOR = "0.68."
COMPILING = not JIT_DISABLED

_way: Any
if not COMPILING:
    from stream_agg._compiled import interpreted as _way
elif NUMBA_VERSION.startswith(_TUNED_FOR) and sys.platform == "linux":
    from stream_agg._compiled.tuned import kernels as _way
else:
    from stream_agg._compiled import stock as _way


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is kept on disk.

    It takes numbers, arrays and tuples of those, by position, and returns the same or nothing.
    """
    return cast(Function, _way.kernel(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Having no Python wrapper, it compiles faster."""
    return cast(Function, _way.inner(function))


def lean(function: Function) -> Function:
    """As `inner`, for a function that makes and returns no array, and so counts no references."""
    return cast(Function, _way.lean(function))


def inlined(function: Function) -> Function:
    """As `lean`, and made a part of each caller, so that its values stay in registers."""
    return cast(Function, _way.inlined(function))


@contextmanager
def on_first_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call the listener, at most once, if a kernel turns out not to be in the cache."""
    unheard = [listener]

    def tell() -> None:
        if unheard:
            unheard.pop()()

    with _way.on_compile(tell) if COMPILING else nullcontext():
        yield
