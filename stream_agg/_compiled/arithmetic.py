"""What decides the last bits of a result, besides our source."""

import os
import platform
from contextlib import suppress
from importlib.metadata import version

_LIBRARIES = ("numba", "numpy", "scipy")
_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_DISABLE_JIT")


def describe_arithmetic() -> str:
    """Even with generic kernels the processor counts, as numpy and libc pick their code by it."""
    from llvmlite import binding

    parts = [platform.machine(), binding.get_host_cpu_name(), *platform.libc_ver()]
    with suppress(RuntimeError):  # LLVM cannot tell on every system
        parts.append(binding.get_host_cpu_features().flatten())
    parts += [*map(version, _LIBRARIES), *(os.environ.get(name, "") for name in _SETTINGS)]
    return " ".join(parts)
