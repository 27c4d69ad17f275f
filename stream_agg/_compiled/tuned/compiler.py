"""From a Python function to machine code, with less work than numba would do."""

import uuid
from collections.abc import Callable
from types import CodeType, SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typed_passes import NopythonRewrites, PreLowerStripPhis
from numba.core.untyped_passes import InlineClosureLikes

from stream_agg._compiled import instructions  # noqa: F401
from stream_agg._compiled.tuned.entry import Entry
from stream_agg._compiled.tuned.indices import UnsignedIndices
from stream_agg._compiled.tuned.machine_code import MachineCode, target_machine


def dispatcher(function: Callable[..., Any], options: dict[str, bool]) -> Any:
    """Compiles the function for other compiled code to call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **options}
    compiled = numba.njit(error_model="numpy", pipeline_class=_LinkOnly, **options)(function)
    # Left alone, numba compiles it again for every constant and width that a caller passes.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(_widened, arguments)), keywords
    )
    return compiled


@global_compiler_lock
def compile_for(function: Any, arguments: tuple[Any, ...]) -> MachineCode:
    """`function` is a `dispatcher`. The code takes any arguments of the same types as these."""
    kinds = tuple(_widened(numba.typeof(argument)) for argument in arguments)
    _on_a_roomy_stack(function.compile, kinds)
    compiled, symbol = function.overloads[kinds], f"{function.__name__}.{uuid.uuid4().hex}"
    entry = Entry(compiled, symbol)
    program = _WholeProgram(compiled.target_context.codegen(), symbol)
    program.add_ir_module(entry.module)
    program.add_linking_library(compiled.library)
    program.finalize()
    if program.has_dynamic_globals:
        raise TypeError(f"{function.__name__} holds an address, which no other process could use")
    return MachineCode(symbol, target_machine().emit_object(program._final_module), entry.constants)


def _on_a_roomy_stack(work: Callable[[Any], Any], argument: Any) -> None:
    """Python maps memory for its frames 16 KiB at a time, and unmaps it on the way back. numba
    recurses across those edges so often that it costs a sixth of its time. A huge frame is given
    twice its size, and all the others fit in the rest."""
    work(argument)


_on_a_roomy_stack.__code__ = _on_a_roomy_stack.__code__.replace(co_stacksize=2**17)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind


class _LinkOnly(Compiler):
    """numba optimises each function, with all that it calls, and makes machine code of it, and
    then does it all again for every caller. Here that is left to the kernel at the top."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Part(codegen, function.__qualname__)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        """Without the slow passes that fuse array expressions, and that look for closures."""
        [pipeline] = super().define_pipelines()
        idle = [NopythonRewrites]
        if not any(isinstance(value, CodeType) for value in self.state.func_id.code.co_consts):
            idle.append(InlineClosureLikes)
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in idle]
        pipeline.add_pass_after(UnsignedIndices, PreLowerStripPhis)
        pipeline.finalize()
        return [pipeline]


class _Part(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        # With no machine code, there is no place to note its Python environment.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        """Only what makes it small, and so quick to copy into each caller."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def finalize(self) -> None:
        """Linking and optimising are left to the kernel."""
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        return self._with_callees(super()._get_module_for_linking().clone())

    def _with_callees(self, module: Any) -> Any:
        # Callers first, as a function that nothing calls yet would be left out.
        _, *callees = reversed(_callees_first(self, {}))
        for callee in callees:
            module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)
        return module

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0


class _WholeProgram(_Part):
    """It is named after its entry, and offers nothing else."""

    def finalize(self) -> None:
        module = self._with_callees(self._final_module)
        # A call passes every field of every array in a tuple. Once LLVM knows that it sees all
        # callers of a function, it drops those that are not read.
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != self.name:
                value.linkage = "internal"
        self._optimize_final_module()
        module.verify()
        self._finalize_dynamic_globals()
        self._verify_declare_only_symbols()


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        # numba's own libraries hold what they call.
        for callee in library._linking_libraries if isinstance(library, _Part) else ():
            _callees_first(callee, found)
        found[library] = None
    return found
