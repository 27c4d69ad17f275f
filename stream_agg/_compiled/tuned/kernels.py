"""Decorators that import numba only when something has to be compiled."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial, update_wrapper
from typing import Any

from stream_agg._compiled.tuned.machine_code import MachineCode, link
from stream_agg._compiled.tuned.shelf import Shelf

_listeners: list[Callable[[], None]] = []
_lock = threading.RLock()


class _Callee:
    """What compiled code can call."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)  # type: ignore[arg-type]
        self._function, self._options = function, options

    @cached_property
    def _dispatcher(self) -> Any:
        from stream_agg._compiled.tuned.compiler import dispatcher

        return dispatcher(self._function, self._options)

    @property
    def _numba_type_(self) -> Any:
        """numba asks this of a global that it does not know."""
        return self._dispatcher._numba_type_


class _Kernel(_Callee, partial):
    """Calls its newest machine code, which passes on what it was not compiled for to the one
    before, and at last to `_extend`. Being a `partial`, it runs no Python on the way."""

    def __new__(cls, function: Callable[..., Any]) -> "_Kernel":
        return super().__new__(cls, function)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._linked: dict[str, MachineCode] = {}
        self._lead_to(self._extend)

    def _lead_to(self, function: Callable[..., Any]) -> None:
        self.__setstate__((function, (), {}, self.__dict__))  # type: ignore[attr-defined]

    def _extend(self, *arguments: Any) -> Any:
        with _lock:
            shelf = Shelf(self._function)
            if not self._link(shelf.read()):
                with shelf.reserved():
                    if not self._link(shelf.read()):
                        self._link([self._compile(arguments)])
                        shelf.write(list(self._linked.values()))
        return self(*arguments)

    def _link(self, codes: list[MachineCode]) -> bool:
        """Returns whether any was new."""
        new = [code for code in codes if code.symbol not in self._linked]
        for code in new:
            self._linked[code.symbol] = code
            self._lead_to(link(code, otherwise=self.func))
        return bool(new)

    def _compile(self, arguments: tuple[Any, ...]) -> MachineCode:
        for listener in _listeners:
            listener()
        from stream_agg._compiled.tuned.compiler import compile_for

        return compile_for(self._dispatcher, arguments)


kernel = _Kernel
inner = _Callee
lean = partial(_Callee, _nrt=False)
inlined = partial(lean, forceinline=True)


@contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
