"""The C function through which Python calls a kernel, written in LLVM's language.

numba's own works out the types of the arguments and looks them up, and then allocates a counter of
references for each array. With the many small arrays of a small area, that takes longer than the
kernels do. This one checks that the types are those it was made for, and borrows the arrays.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

_INT, _SIZE, _POINTER = ir.IntType(32), cgutils.intp_t, cgutils.voidptr_t
_NULL = _POINTER(None)
_EQUAL = 2  # Py_EQ
_C_ORDER, _F_ORDER, _WRITEABLE = 0x1, 0x2, 0x400

# numpy's PyArrayObject, after the header that every object has
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(1, 8)
_HEADER = ir.ArrayType(ir.IntType(8), object.__basicsize__)
_SIZES = _SIZE.as_pointer()
_ARRAY = ir.LiteralStructType([_HEADER, _POINTER, _INT, _SIZES, _SIZES, _POINTER, _POINTER, _INT])


class Entry:
    """Writes `entry(constants, arguments)`. The first constant takes the calls that do not fit."""

    def __init__(self, compiled: Any, symbol: str) -> None:
        self.constants: list[Any] = [None]
        self._context = context = compiled.target_context.subtarget(enable_nrt=True)
        self.module = context.create_module("entry")
        self._array_fits = _array_check(self.module)
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER] * 2), symbol)
        self._constants, self._arguments = function.args
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._api = context.get_python_api(builder)
        self._misfit = function.append_basic_block("misfit")
        self._write_call(compiled)
        builder.position_at_end(self._misfit)
        otherwise = _call(builder, _POINTER, "PyList_GetItem", self._constants, _SIZE(0))
        builder.ret(_call(builder, _POINTER, "PyObject_Call", otherwise, self._arguments, _NULL))

    def _write_call(self, compiled: Any) -> None:
        builder, api, convention = self._builder, self._api, self._context.call_conv
        kinds, result_kind = compiled.signature.args, compiled.signature.return_type
        arguments = self._unbox_items(kinds, self._arguments)
        with cgutils.if_unlikely(builder, api.c_api_error()):  # a number was too large
            builder.ret(_NULL)
        kernel = self._context.declare_function(self.module, compiled.fndesc)
        thread = api.save_thread()
        status, result = convention.call_function(builder, kernel, result_kind, kinds, arguments)
        api.restore_thread(thread)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.raise_error(builder, api, status)
            builder.ret(_NULL)
        boxed = self._box(result_kind, result)
        self._context.nrt.decref(builder, result_kind, result)
        builder.ret(boxed)

    def _slot(self, value: Any) -> Any:
        self.constants.append(value)
        return _SIZE(len(self.constants) - 1)

    def _constant(self, value: Any) -> Any:
        return _call(self._builder, _POINTER, "PyList_GetItem", self._constants, self._slot(value))

    def _require(self, condition: Any) -> None:
        onward = self._builder.append_basic_block()
        self._builder.cbranch(condition, onward, self._misfit)
        self._builder.position_at_end(onward)

    def _require_class(self, value: Any, classes: Any) -> None:
        found = _call(self._builder, _INT, "PyObject_IsInstance", value, self._constant(classes))
        self._require(self._builder.icmp_signed(">", found, _INT(0)))

    def _unbox(self, kind: Any, value: Any) -> Any:
        builder = self._builder
        if isinstance(kind, types.Array):
            return self._borrow(kind, value)
        if isinstance(kind, types.BaseTuple):
            self._require_class(value, getattr(kind, "instance_class", tuple))
            return self._context.make_tuple(builder, kind, self._unbox_items(kind.types, value))
        if kind == types.int64:
            self._require_class(value, (int, np.signedinteger))
            return _call(builder, ir.IntType(64), "PyLong_AsLongLong", value)
        if kind == types.float64:
            self._require_class(value, float)
            return _call(builder, ir.DoubleType(), "PyFloat_AsDouble", value)
        if kind == types.boolean:
            self._require_class(value, (bool, np.bool_))
            return cgutils.is_true(builder, _call(builder, _INT, "PyObject_IsTrue", value))
        raise TypeError(f"a kernel cannot take {kind}")

    def _unbox_items(self, kinds: Any, items: Any) -> list[Any]:
        length = _call(self._builder, _SIZE, "PyTuple_Size", items)
        self._require(self._builder.icmp_signed("==", length, _SIZE(len(kinds))))
        return [
            self._unbox(kind, _call(self._builder, _POINTER, "PyTuple_GetItem", items, _SIZE(at)))
            for at, kind in enumerate(kinds)
        ]

    def _borrow(self, kind: Any, value: Any) -> Any:
        builder, dtype = self._builder, as_dtype(kind.dtype)
        flags = {"C": _C_ORDER, "F": _F_ORDER, "A": 0}[kind.layout] | _WRITEABLE * kind.mutable
        self._slot(np.ndarray)
        wanted = self._constants, self._slot(dtype), _INT(kind.ndim), _INT(flags)
        self._require(builder.call(self._array_fits, [value, *wanted]))
        array = self._context.make_array(kind)(self._context, builder)
        shape, strides = (
            [builder.load(builder.gep(sizes, [_SIZE(axis)])) for axis in range(kind.ndim)]
            for sizes in (builder.load(_field(builder, value, at)) for at in (_SHAPE, _STRIDES))
        )
        data = builder.bitcast(builder.load(_field(builder, value, _DATA)), array.data.type)
        populate_array(array, data, shape, strides, dtype.itemsize, None, value)
        return array._getvalue()

    def _box(self, kind: Any, value: Any) -> Any:
        builder, api = self._builder, self._api
        if isinstance(kind, types.Array):
            return self._box_array(kind, value)
        if isinstance(kind, types.BaseTuple):
            items = api.tuple_new(len(kind))
            for at, own in enumerate(kind):
                api.tuple_setitem(items, at, self._box(own, builder.extract_value(value, at)))
            if not isinstance(kind, types.BaseNamedTuple):
                return items
            named = self._constant(kind.instance_class)
            made = api.call_function_objargs(self._constant(tuple.__new__), [named, items])
            api.decref(items)
            return made
        if isinstance(kind, types.Number | types.Boolean | types.NoneType | types.Literal):
            return api.from_native_value(kind, value)
        raise TypeError(f"a kernel cannot return {kind}")

    def _box_array(self, kind: Any, value: Any) -> Any:
        builder = self._builder
        native = builder.bitcast(cgutils.alloca_once_value(builder, value), _POINTER)
        form = self._constant(np.ndarray), _INT(kind.ndim), _INT(int(kind.mutable))
        dtype = self._constant(as_dtype(kind.dtype))
        array = _call(builder, _POINTER, "NRT_adapt_ndarray_to_python_acqref", native, *form, dtype)
        parts = self._context.make_array(kind)(self._context, builder, value)
        is_new = builder.icmp_unsigned("!=", array, parts.parent)
        with builder.if_then(builder.and_(is_new, cgutils.is_null(builder, parts.meminfo))):
            # A view of a borrowed array must keep it alive.
            self._api.incref(self._arguments)
            builder.store(self._arguments, _field(builder, array, _BASE))
        return array


def _array_check(module: Any) -> Any:
    """`fits(value, constants, slot, ndim, flags)`: the slot has the dtype, after the class.

    Records are slow to compare, so an equal dtype takes the slot, and next time is the same one.
    """
    signature = ir.FunctionType(cgutils.bool_t, [_POINTER, _POINTER, _SIZE, _INT, _INT])
    function = ir.Function(module, signature, "array_fits")
    function.attributes.add("noinline")
    value, constants, slot, ndim, flags = function.args
    builder = ir.IRBuilder(function.append_basic_block())

    def require(found: Any, wanted: Any) -> None:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned("!=", found, wanted)):
            builder.ret(cgutils.false_bit)

    ndarray = _call(builder, _POINTER, "PyList_GetItem", constants, builder.sub(slot, _SIZE(1)))
    require(_call(builder, _INT, "PyObject_IsInstance", value, ndarray), _INT(1))
    require(builder.load(_field(builder, value, _NDIM)), ndim)
    require(builder.and_(builder.load(_field(builder, value, _FLAGS)), flags), flags)
    dtype = builder.load(_field(builder, value, _DTYPE))
    known = _call(builder, _POINTER, "PyList_GetItem", constants, slot)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("!=", dtype, known)):
        equal = _call(builder, _INT, "PyObject_RichCompareBool", dtype, known, _INT(_EQUAL))
        require(equal, _INT(1))
        _call(builder, ir.VoidType(), "Py_IncRef", dtype)
        _call(builder, _INT, "PyList_SetItem", constants, slot, dtype)
    builder.ret(cgutils.true_bit)
    return function


def _field(builder: Any, array: Any, which: int) -> Any:
    return builder.gep(builder.bitcast(array, _ARRAY.as_pointer()), [_INT(0), _INT(which)])


def _call(builder: Any, result: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)
