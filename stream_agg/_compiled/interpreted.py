"""Kernels as plain Python, for a debugger, with every index checked.

A kernel is written for numba's rules: a record's fields are attributes, numbers have 64 bits, and
`math.log(0)` is minus infinity. So each runs as a copy of itself, with the same lines, whose
constants, globals and arguments follow those rules. docs/development.md lists what still differs.
"""

import math
from collections.abc import Callable
from functools import cache, wraps
from operator import itemgetter
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_originals: dict[Any, FunctionType] = {}
_copies: dict[FunctionType, FunctionType] = {}
_namespaces: dict[str, dict[str, Any]] = {}


def kernel(function: FunctionType) -> Callable[..., Any]:
    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            named = {name: _inward(value) for name, value in named.items()}
            return _outward(_copy(function)(*_inward(arguments), **named))

    _originals[run] = function
    return run


inner = lean = inlined = kernel


def _copy(function: FunctionType) -> FunctionType:
    """Made on first use, when its module has all its names."""
    if function not in _copies:
        namespace = _namespaces.setdefault(function.__module__, {"__name__": function.__module__})
        code, defaults = _inward(function.__code__), _inward(function.__defaults__)
        _copies[function] = FunctionType(code, namespace, None, defaults, function.__closure__)
        for name in _names(code) & function.__globals__.keys():
            namespace[name] = _inward(function.__globals__[name])
    return _copies[function]


def _names(code: CodeType) -> set[str]:
    nested = (_names(value) for value in code.co_consts if isinstance(value, CodeType))
    return set(code.co_names).union(*nested)


def _inward(value: Any) -> Any:
    """The value as compiled code sees it."""
    if type(value) is float:
        return np.float64(value)
    if type(value) is int:
        return np.int64(value) if value < 2**63 else np.uint64(value)
    if isinstance(value, tuple):
        return _map_tuple(_inward, value)
    if isinstance(value, np.dtype) and value.names:
        return np.dtype((_record_class(value), value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return _viewed(value, _record_class(value.dtype))
    if isinstance(value, CodeType):
        return value.replace(co_consts=_inward(value.co_consts))
    if isinstance(value, FunctionType) and value in _originals:
        return _copy(_originals[value])
    return _quiet_math() if value is math else value


def _outward(value: Any) -> Any:
    """The value as numba hands it to Python."""
    if isinstance(value, tuple):
        return _map_tuple(_outward, value)
    if isinstance(value, list):
        return list(map(_outward, value))
    if isinstance(value, np.ndarray | np.void):
        return _viewed(value, np.void) if value.dtype.names else value
    return value.item() if isinstance(value, np.generic) else value


def _map_tuple(convert: Callable[[Any], Any], values: tuple[Any, ...]) -> tuple[Any, ...]:
    return getattr(type(values), "_make", tuple)(map(convert, values))


def _viewed(records: Any, kind: type) -> Any:
    view = np.asarray(records).view(np.dtype((kind, records.dtype)))
    return view if isinstance(records, np.ndarray) else view[()]


@cache
def _record_class(layout: np.dtype) -> type:
    """Unlike in `np.record`, a field such as `size` or `mean` hides the method of that name."""
    fields = {name: _attribute(name, layout[name]) for name in layout.names or ()}
    return type("Record", (np.void,), fields)


def _attribute(name: str, kind: np.dtype) -> property:
    def write(record: Any, value: Any) -> None:
        record[name] = value

    if kind.base.names:
        return property(lambda record: _inward(record[name]), write)
    if kind.kind == "i" and kind.itemsize < 8:
        # numba widens small integers before any arithmetic.
        return property(lambda record: np.int64(record[name]), write)
    return property(itemgetter(name), write)


@cache
def _quiet_math() -> SimpleNamespace:
    """`math`, but with infinities and NaN where it would raise."""

    def quiet(exact: Callable[..., float], lenient: Callable[..., Any]) -> Callable[..., Any]:
        def call(*numbers: Any) -> Any:
            try:
                result = np.float64(exact(*numbers))
            except (ValueError, OverflowError):
                result = np.float64(lenient(*numbers))
            return result.astype(np.float32) if type(numbers[0]) is np.float32 else result

        return call

    twins = {"acos": np.arccos, "asin": np.arcsin, "pow": np.float_power}
    for name in ("cos", "exp", "expm1", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan"):
        twins[name] = getattr(np, name)
    changed = {name: quiet(getattr(math, name), twin) for name, twin in twins.items()}
    return SimpleNamespace(**{name: _inward(value) for name, value in vars(math).items()} | changed)
