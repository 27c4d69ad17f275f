"""Where compiled kernels are kept, so that they cannot go stale.

numba keys its cache on a function's own file, so it misses a change in a kernel that the function
calls, and it writes beside the source, which may be read-only. Ours is keyed on the module and all
that it imports from this package, and lives in the user's cache folder.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from stream_agg._compiled.installed import BOUNDS_CHECKED, NUMBA_VERSION

_PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(r"\nfrom stream_agg\.([\w.]+) import (\([^)]*\)|.*)")
_KERNELS = f"kernels-{NUMBA_VERSION}{'-checked' if BOUNDS_CHECKED else ''}"
_COMPILERS = ("_compiled.stock", "_compiled.tuned.compiler")


def folder_of(function: Callable[..., Any]) -> Path | None:
    """None if there is nowhere to keep it, or it is not this package's."""
    package, _, module = function.__module__.partition(".")
    if package != "stream_agg" or (folder := cache_folder()) is None:
        return None
    return folder / _KERNELS / source_digest(module)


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
    # For a user with no home, "~" stays as it is, and would become a folder here.
    own = [Path(user_cache, "stream-agg")] if os.path.isabs(user_cache) else []
    for folder in [*([Path(chosen)] if chosen else []), *own, shared]:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder != shared or user is None or folder.lstat().st_uid == user:
                return folder
        except OSError:
            continue
    return None


@cache
def source_digest(module: str) -> str:
    """Of the module and all that it imports from this package."""
    reached, waiting = set(), [module, *_COMPILERS]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256(b"".join(map(_own_digest, sorted(reached)))).hexdigest()[:16]


@cache
def _own_digest(module: str) -> bytes:
    return hashlib.sha256(_source(module).encode()).digest()


@cache
def _imports(module: str) -> list[str]:
    lines = _OWN_IMPORT.findall(f"\n{_source(module)}")
    return [name for found in lines for name in _modules(*found)]


def _modules(origin: str, names: str) -> Iterator[str]:
    """What `from origin import names` reads. In a folder, a name may be a module."""
    yield origin
    if _file(origin).endswith("__init__.py"):
        candidates = (f"{origin}.{name}" for name in re.findall(r"\w+", names))
        yield from (module for module in candidates if os.path.exists(_file(module)))


@cache
def _source(module: str) -> str:
    with open(_file(module), "rb") as file:
        return file.read().decode()


@cache
def _file(module: str) -> str:
    path = os.path.join(_PACKAGE, *module.split("."))
    return own if os.path.exists(own := os.path.join(path, "__init__.py")) else f"{path}.py"
