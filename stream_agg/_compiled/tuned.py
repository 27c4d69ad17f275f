"""All that reaches into numba's internals, to compile and load sooner and to run faster.

Before this is used on another release, read those parts of it again, and measure.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import caching
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from stream_agg._compiled.cache import folder_of


def kernel(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", pipeline_class=_WholeProgram, **options)(function)
    if folder_of(function):
        compiled._cache = _Cache(function)
    return compiled


def lean(function: Callable[..., Any]) -> Any:
    return inner(function, _nrt=False)


def inner(function: Callable[..., Any], **options: bool) -> Any:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", pipeline_class=_LinkOnly, **options)(function)
    # Left alone, numba compiles it again for every constant and width that a caller passes.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(_widened, arguments)), keywords
    )
    return compiled


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind


class _LinkOnly(Compiler):
    """numba optimises each function, with all that it calls, and makes machine code of it, and
    then does it all again for every caller. Here that is left to the kernel at the top."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _UnoptimisedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


class _UnoptimisedLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        # With no machine code, there is no place to note its Python environment.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0


class _WholeProgram(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ClosedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _ClosedLibrary(JITCodeLibrary):
    """A call passes every field of every array in a tuple. Once LLVM knows that it sees all
    callers of a function, it drops those that are not read."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                # Under its old name, later code would be linked to it, and pass all the fields.
                function.linkage, function.name = "internal", f"{function.name}.closed"
        super()._optimize_final_module()


class _Locator(caching._CacheLocator):
    """Unlike numba's own, it reads a folder that it cannot write, wherever the source lies."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = folder_of(function)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return ""  # the folder's name is a digest of the source

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)

    def rebuild(self, context: Any, payload: Any) -> Any:
        """numba keeps bitcode beside the machine code, and spends most of its loading on that.
        It is needed only to compile a caller, and to learn the names of the entry points."""
        (name, kind, (code, bitcode)), described, *rest = payload
        entries = described.llvm_func_name, described.llvm_cpython_wrapper_name
        context.codegen()._engine._defined_symbols.update(entries)
        nothing = llvm.parse_assembly("").as_bitcode()
        loaded = super().rebuild(context, ((name, kind, (code, nothing)), described, *rest))
        loaded.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
        return loaded


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first set up its whole compiler, which takes longer than all our loading.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # whatever unpickling a damaged file raises
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full or read-only disk only means that the next start compiles too.
        with suppress(OSError):
            super().save_overload(signature, compiled)
