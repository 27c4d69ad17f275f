"""The `kernel` decorator: numba, with a cache that cannot go stale.

numba keys its cache on a function's own file, so it misses a change in a kernel that the function
calls, and it writes beside the source, which may be read-only. Ours is keyed on the module and all
that it imports from this package, and lives in the user's cache folder.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

from stream_agg._link_only import LinkOnly

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_OWN_IMPORT = re.compile(rb"^from stream_agg\.([\w.]+) import", re.MULTILINE)
_KERNELS = f"kernels-{numba.__version__}"
_listeners: list[Callable[[], None]] = []

if numba.config.DISABLE_JIT:
    raise ImportError("stream-agg's kernels only run compiled; unset NUMBA_DISABLE_JIT")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is kept on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if cache_folder() is not None:
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Having no Python wrapper, it compiles faster."""
    return _without_wrapper(function)


def lean(function: Function) -> Function:
    """As `inner`, for a function that makes and returns no array, and so counts no references."""
    return _without_wrapper(function, _nrt=False)


def _without_wrapper(function: Function, **options: bool) -> Function:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", pipeline_class=LinkOnly, **options)(function)
    # Left alone, numba compiles it again for every constant and width that a caller passes.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(_widened, arguments)), keywords
    )
    return cast(Function, compiled)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind


@contextmanager
def on_first_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call the listener, at most once, if a kernel turns out not to be in the cache."""
    _listeners.append(listener)
    if cache_folder() is None:
        _listeners.pop()()
    try:
        yield
    finally:
        _listeners.clear()


@cache
def cache_folder() -> Path | None:
    """The first place that we can write to and that no other user can plant code in."""
    user = os.getuid() if hasattr(os, "getuid") else None
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("STREAM_AGG_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    if chosen and os.path.isdir(Path(chosen, _KERNELS)):
        # Kernels that were built into a read-only image.
        return Path(chosen)
    shared = Path(tempfile.gettempdir(), f"stream-agg-{user}")
    for folder in [*([Path(chosen)] if chosen else []), Path(user_cache, "stream-agg"), shared]:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder != shared or user is None or folder.lstat().st_uid == user:
                return folder
        except OSError:
            continue
    return None


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


@cache
def _digest(module: str) -> str:
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting += [found.decode() for found in _OWN_IMPORT.findall(_source(name))]
    return hashlib.sha256(b"".join(map(_source, sorted(reached)))).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._digest = _digest(function.__module__.removeprefix("stream_agg."))

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{_KERNELS}/{self._digest}"

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first set up its whole compiler, which takes longer than all our loading.
        rtsys.initialize(context)
        try:
            found = self._load_overload(signature, context)
        except Exception:  # whatever unpickling a damaged file raises
            found = None
            with suppress(OSError):
                self.flush()
        if found is None and _listeners:
            _listeners.pop()()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full or read-only disk only means that the next start compiles too.
        with suppress(OSError):
            super().save_overload(signature, compiled)
