"""A compiled kernel, and how it becomes a function of this process."""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from stream_agg._compiled.installed import numba_part

_METH_VARARGS = 1
_RUNTIME = "runtime"


class MachineCode(NamedTuple):
    symbol: str  # of its entry, a C function of Python's
    object_file: bytes
    constants: list[Any]  # what the entry needs of Python; its first is left for `link` to fill


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def link(code: MachineCode, otherwise: Callable[..., Any]) -> Callable[..., Any]:
    """`otherwise` gets the calls whose arguments are of other types."""
    builder = llvm.JITLibraryBuilder().add_object_img(code.object_file).export_symbol(code.symbol)
    linker = _linker()
    library = builder.add_jit_library(_RUNTIME).add_current_process().link(linker, code.symbol)
    method = _MethodDef(b"kernel", library[code.symbol], _METH_VARARGS)
    _keep_for_ever(library, method)
    pointer, python = ctypes.c_void_p, ctypes.py_object
    make = ctypes.PYFUNCTYPE(python, pointer, python, pointer)(
        ("PyCFunction_NewEx", ctypes.pythonapi)
    )
    return make(ctypes.byref(method), [otherwise, *code.constants[1:]], None)


@cache
def processor() -> tuple[str, str]:
    """Its name and features, which numba's variables may choose."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = ""
    if name.lower() != "generic":
        with suppress(RuntimeError):  # LLVM cannot tell on every system
            features = llvm.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # numba's far addresses cost an instruction and a register for each constant and call.
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor(), opt=3, reloc="pic", codemodel="small")


@cache
def _linker() -> Any:
    """With a library of the C functions that numba's code calls."""
    runtime, builder = numba_part("core.runtime._nrt_python"), llvm.JITLibraryBuilder()
    runtime.memsys_use_cpython_allocator()
    for name, address in runtime.c_helpers.items():
        builder.import_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    for name, address in numba_part("_helperlib").c_helpers.items():
        builder.import_symbol(f"numba_{name}", address)
    linker = llvm.create_lljit_compiler(target_machine(), use_jit_link=True)
    _keep_for_ever(linker, builder.link(linker, _RUNTIME))
    return linker


def _keep_for_ever(*owners: Any) -> None:
    """Even as Python exits, another thread may be in a kernel."""
    for owner in owners:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(owner))
