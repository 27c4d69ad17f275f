"""The decorators of kernels. They work in one of three ways, which give the same pictures.

tuned.py        compiled, with the help of numba's internals, on the release that they were read in
stock.py        compiled, by numba's public interface alone, on any other release
interpreted.py  not compiled, under NUMBA_DISABLE_JIT=1
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from stream_agg._compiled.cache import cache_folder

__all__ = ["COMPILING", "cache_folder", "inner", "kernel", "lean", "on_first_compile"]

Function = TypeVar("Function", bound=Callable[..., Any])

_TUNED_FOR = "0.68."
COMPILING = not numba.config.DISABLE_JIT

_way: Any
if not COMPILING:
    from stream_agg._compiled import interpreted as _way
elif numba.__version__.startswith(_TUNED_FOR):
    from stream_agg._compiled import tuned as _way
else:
    from stream_agg._compiled import stock as _way


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is kept on disk."""
    return cast(Function, _way.kernel(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Having no Python wrapper, it compiles faster."""
    return cast(Function, _way.inner(function))


def lean(function: Function) -> Function:
    """As `inner`, for a function that makes and returns no array, and so counts no references."""
    return cast(Function, _way.lean(function))


@contextmanager
def on_first_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call the listener, at most once, if a kernel turns out not to be in the cache."""
    with event.install_listener("numba:compile", _FirstCompile(listener)):
        yield


class _FirstCompile(event.Listener):
    def __init__(self, listener: Callable[[], None]) -> None:
        self._unheard = [listener]

    def on_start(self, _event: Any) -> None:
        if self._unheard:
            self._unheard.pop()()

    def on_end(self, _event: Any) -> None:
        pass
