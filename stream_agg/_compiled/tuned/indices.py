"""A pass that takes an index into an array to be at least 0, unless it is a constant.

numba would ask of each whether it counts from the end, which keeps loops from being vectorised.
NUMBA_BOUNDSCHECK=1 finds the index that is negative after all.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):
    _name = "unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for access, signature in list(state.calltypes.items()):
            indexes = isinstance(access, ir.SetItem) or getattr(access, "op", None) == "getitem"
            if indexes and isinstance(signature.args[0], types.Array):
                array, _, *value = signature.args
                index = _unsigned(state.typemap[access.index.name])
                if index is not None:
                    del state.calltypes[access]  # it refuses to change an entry
                    state.calltypes[access] = signature.replace(args=(array, index, *value))
        return True


def _unsigned(kind: Any) -> Any:
    """None unless it is made of integers alone."""
    if isinstance(kind, types.BaseTuple):
        parts = list(map(_unsigned, kind))
        return None if None in parts else types.Tuple(parts)
    if isinstance(kind, types.IntegerLiteral):
        return types.intp
    return types.uintp if isinstance(kind, types.Integer) else None
