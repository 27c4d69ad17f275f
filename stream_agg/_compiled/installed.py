"""What is read of numba without importing it, which takes longer than all the rest of a start."""

import os
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any


def numba_part(name: str) -> ModuleType:
    """One of its modules that needs no other, such as `_helperlib`."""
    *folders, _ = name.split(".")
    if whole := sys.modules.get(f"numba.{name}"):
        return whole
    package: Any = find_spec("numba")
    folder = os.path.join(package.submodule_search_locations[0], *folders)
    spec: Any = PathFinder.find_spec(f"numba.{name}", [folder])
    spec.loader.exec_module(module := module_from_spec(spec))
    # An extension lists itself, and a later import would then not tie it to its package.
    sys.modules.pop(spec.name, None)
    return module


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "").strip("0 ").isdigit()


NUMBA_VERSION: str = numba_part("_version").get_versions()["version"]
JIT_DISABLED = _is_set("NUMBA_DISABLE_JIT")
BOUNDS_CHECKED = _is_set("NUMBA_BOUNDSCHECK")
