"""Kernels by numba's public interface alone."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

import numba
from numba.core import event

from stream_agg._compiled import instructions  # noqa: F401
from stream_agg._compiled.cache import folder_of


def kernel(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy"}
    if folder := folder_of(function):
        # numba settles on a function's folder as it is decorated.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError):  # it found nowhere to write
                return numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual
    return numba.njit(**options)(function)


def inner(function: Callable[..., Any]) -> Any:
    return numba.njit(error_model="numpy")(function)


lean = inner
inlined = numba.njit(error_model="numpy", forceinline=True)


def on_compile(listener: Callable[[], None]) -> AbstractContextManager[None]:
    return event.install_listener("numba:compile", _CompileListener(listener))


class _CompileListener(event.Listener):
    def __init__(self, listener: Callable[[], None]) -> None:
        self._listener = listener

    def on_start(self, _event: Any) -> None:
        self._listener()

    def on_end(self, _event: Any) -> None:
        pass
