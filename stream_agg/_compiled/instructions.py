"""Teaches numba the functions of lanes.py and memory.py, as the processor's own instructions."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from stream_agg._compiled.lanes import (
    WIDTH,
    lane,
    lanes,
    larger,
    read,
    root,
    summed,
    total,
    where,
    write,
)
from stream_agg._compiled.memory import SHORT_BYTES, copy_short, prefetch

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_CACHE_LINE = 64  # bytes


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _packed(builder: Any, numbers: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for i, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(i))
    return vector


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, WIDTH)(order))


def _intrinsic(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffled(builder, _packed(builder, [number]), [0] * WIDTH)


def _elementwise(function: Any, count: int, emit: Callable[..., Any]) -> None:
    """`emit` gets the builder and `count` vectors, of which some may have been numbers."""

    def give_type(*kinds: Any) -> Any:
        known = all(kind == _LANES or isinstance(kind, types.Number) for kind in kinds)
        return _LANES if known and _LANES in kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    # numba reads the number of arguments from the signature.
    typers = (
        lambda a: give_type(a),
        lambda a, b: give_type(a, b),
        lambda a, b, c: give_type(a, b, c),
    )
    type_callable(function)(lambda _context: typers[count - 1])
    for first in range(count):
        kinds = [types.Number] * first + [_LanesType] + [types.Any] * (count - first - 1)
        lower_builtin(function, *kinds)(lower)


@type_callable(lanes)
def _type_lanes(_context: Any) -> Any:
    return lambda a, b, c, d: _LANES


@lower_builtin(lanes, *[types.Number] * WIDTH)
def _emit_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(values, signature.args, strict=True)
    return _packed(builder, [context.cast(builder, *pair, types.float64) for pair in pairs])


@type_callable(lane)
def _type_lane(_context: Any) -> Any:
    return lambda values, which: types.float64


@lower_builtin(lane, _LanesType, types.Integer)
def _emit_lane(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@type_callable(total)
def _type_total(_context: Any) -> Any:
    return lambda values: types.float64


@lower_builtin(total, _LanesType)
def _emit_total(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.extract_element(_emit_summed(builder, values[0]), _INDEX(0))


@type_callable(read)
def _type_read(_context: Any) -> Any:
    return lambda rows, row: _LANES if rows.layout == "C" else None


@type_callable(write)
def _type_write(_context: Any) -> Any:
    return lambda rows, row, values: types.none if rows.layout == "C" else None


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.gep(builder.bitcast(data, stored.as_pointer()), [values[1]])


@lower_builtin(read, types.Array, types.Integer)
def _emit_read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    stored = builder.load(_row(context, builder, signature, values), align=1)
    return builder.fpext(stored, _VECTOR)


@lower_builtin(write, types.Array, types.Integer, _LanesType)
def _emit_write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row = _row(context, builder, signature, values)
    builder.store(builder.fptrunc(values[2], row.type.pointee), row, align=1)
    return context.get_dummy_value()


@type_callable(prefetch)
def _type_prefetch(_context: Any) -> Any:
    return lambda rows, row, size: types.none


@lower_builtin(prefetch, types.Array, types.Integer, types.Integer)
def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    row, size = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    start = builder.mul(row, builder.extract_value(rows.strides, 0))
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    step = size.type(_CACHE_LINE)
    # One more line, as a row may begin anywhere in its first.
    with cgutils.for_range_slice(builder, size.type(0), builder.add(size, step), step) as (at, _):
        address = cgutils.pointer_add(builder, rows.data, builder.add(start, at), cgutils.voidptr_t)
        builder.call(hint, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, soon, as data
    return context.get_dummy_value()


@type_callable(copy_short)
def _type_copy_short(_context: Any) -> Any:
    return lambda target, at, source, start: types.none


@lower_builtin(copy_short, types.Array, types.Integer, types.Array, types.Integer)
def _emit_copy_short(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def address(which: int) -> Any:
        data = context.make_array(signature.args[which])(context, builder, values[which]).data
        block = ir.VectorType(ir.IntType(8), SHORT_BYTES).as_pointer()
        return cgutils.pointer_add(builder, data, values[which + 1], block)

    builder.store(builder.load(address(2), align=1), address(0), align=1)
    return context.get_dummy_value()


def _emit_summed(builder: Any, values: Any) -> Any:
    pairs = builder.fadd(values, _shuffled(builder, values, [1, 0, 3, 2]))
    return builder.fadd(pairs, _shuffled(builder, pairs, [2, 3, 0, 1]))


def _emit_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _emit_where(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _VECTOR(0.0)), a, b)


def _emit_greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), _VECTOR(1.0), _VECTOR(0.0))


# A product and a sum may be fused, which rounds once where plain Python rounds twice.
_elementwise(operator.add, 2, partial(ir.IRBuilder.fadd, flags=["contract"]))
_elementwise(operator.sub, 2, partial(ir.IRBuilder.fsub, flags=["contract"]))
_elementwise(operator.mul, 2, partial(ir.IRBuilder.fmul, flags=["contract"]))
_elementwise(operator.truediv, 2, ir.IRBuilder.fdiv)
_elementwise(operator.neg, 1, ir.IRBuilder.fneg)
_elementwise(operator.gt, 2, _emit_greater)
_elementwise(abs, 1, lambda builder, values: _intrinsic(builder, "fabs", values))
_elementwise(root, 1, lambda builder, values: _intrinsic(builder, "sqrt", values))
_elementwise(summed, 1, _emit_summed)
_elementwise(larger, 2, _emit_larger)
_elementwise(where, 3, _emit_where)
