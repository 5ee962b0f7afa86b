"""A quicker way into a kernel than numba's, which spells out the type of every array at each call.

With cold caches that takes longer than many kernels do. Instead, each compiled form can be asked
to look at its arguments, and to run only if they are just what it was compiled for.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.pythonapi import PythonAPI
from numba.core.registry import CPUDispatcher
from numba.np.numpy_support import as_dtype

from ringrfi.kernels.vector import I32

# An extra argument that asks for the look, and is returned if the arguments will not do.
_ASK = np.ndarray

_I8, _BYTES = ir.IntType(8), cgutils.voidptr_t
_SCALARS = {types.int64: "PyLong_Type", types.float64: "PyFloat_Type", types.bool_: "PyBool_Type"}
# What follows the header of an array, and of a dtype, in NumPy's stable C interface.
_ARRAY = ir.LiteralStructType([_BYTES, I32, _BYTES, _BYTES, _BYTES, _BYTES, I32])
_DTYPE = ir.LiteralStructType([_BYTES, _I8, _I8, _I8])
_AXES, _ITS_DTYPE, _FLAGS, _CODE, _BYTE_ORDER = 1, 5, 6, 2, 3
_CONTIGUOUS_AND_ALIGNED, _WRITEABLE = 0x101, 0x400


class Kernel(CPUDispatcher):
    _entries: tuple[tuple[int, Any], ...] = ()

    def add_overload(self, compiled: Any) -> None:
        super().add_overload(compiled)
        self._entries += ((len(compiled.signature.args), compiled.entry_point),)

    def __call__(self, *arguments: Any) -> Any:
        for count, entry in self._entries:
            if count == len(arguments) and (result := entry(*arguments, _ASK)) is not _ASK:
                return result
        return super().__call__(*arguments)


class LookingAPI(PythonAPI):
    """Adds the look to the wrapper that numba writes, where that takes its arguments."""

    def __init__(self, kinds: tuple[Any, ...], context: Any, builder: Any) -> None:
        super().__init__(context, builder)
        self._kinds = kinds

    def unpack_tuple(self, given: Any, name: str, least: int, most: int, *places: Any) -> Any:
        builder, extra = self.builder, cgutils.alloca_once_value(self.builder, self.pyobj(None))
        is_unpacked = super().unpack_tuple(given, name, least, most + 1, *places, extra)
        self._ask = builder.load(extra)
        with builder.if_then(cgutils.is_not_null(builder, self._ask)):
            self._refusal = builder.append_basic_block("refusal")
            with builder.goto_block(self._refusal):
                self.incref(self._ask)
                builder.ret(self._ask)
            for kind, place in zip(self._kinds, places, strict=True):
                self._look_at(kind, builder.load(place))
        return is_unpacked

    def _look_at(self, kind: Any, given: Any) -> None:
        builder = self.builder
        if kind in _SCALARS:
            self._require(_class_of(builder, given), self.get_c_object(_SCALARS[kind]))
        elif isinstance(kind, types.BaseTuple):
            prototype = ir.FunctionType(I32, [self.pyobj] * 2)
            classes = [_class_of(builder, given), self.get_c_object("PyTuple_Type")]
            self._require(
                builder.call(self._get_function(prototype, "PyType_IsSubtype"), classes), I32(1)
            )
            self._require(self.tuple_size(given), self.py_ssize_t(len(kind)))
            for place, each in enumerate(kind):
                self._look_at(each, self.tuple_getitem(given, place))
        elif isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned:
            dtype, flags = as_dtype(kind.dtype), _CONTIGUOUS_AND_ALIGNED | _WRITEABLE * kind.mutable
            wanted = flags | kind.ndim << 12 | ord(dtype.char) << 16 | ord(dtype.byteorder) << 24
            self._require(builder.call(_describer(builder.module), [given, self._ask]), I32(wanted))
        else:
            self._require(I32(0), I32(1))

    def _require(self, found: Any, wanted: Any) -> None:
        onwards = self.builder.append_basic_block()
        self.builder.cbranch(
            self.builder.icmp_unsigned("==", found, wanted), onwards, self._refusal
        )
        self.builder.position_at_end(onwards)


def _class_of(builder: Any, given: Any) -> Any:
    header = builder.gep(given, [I32(object.__basicsize__)])
    return builder.load(builder.gep(builder.bitcast(header, _BYTES.as_pointer()), [I32(-1)]))


def _field(builder: Any, given: Any, layout: Any, place: int) -> Any:
    body = builder.bitcast(builder.gep(given, [I32(object.__basicsize__)]), layout.as_pointer())
    return builder.load(builder.gep(body, [I32(0), I32(place)]))


def _describer(module: Any) -> Any:
    """A function that packs an array's flags, axes and dtype into a word. Anything else gives 0."""
    function = cgutils.get_or_insert_function(
        module, ir.FunctionType(I32, [_BYTES] * 2), "describe"
    )
    if function.blocks:
        return function
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder, (given, array_class) = ir.IRBuilder(function.append_basic_block()), function.args
    with builder.if_then(builder.icmp_unsigned("!=", _class_of(builder, given), array_class)):
        builder.ret(I32(0))
    flags, dtype = (_field(builder, given, _ARRAY, place) for place in (_FLAGS, _ITS_DTYPE))
    word = builder.and_(flags, I32(_CONTIGUOUS_AND_ALIGNED | _WRITEABLE))
    for part, shift in (
        (_field(builder, given, _ARRAY, _AXES), 12),
        (_field(builder, dtype, _DTYPE, _CODE), 16),
        (_field(builder, dtype, _DTYPE, _BYTE_ORDER), 24),
    ):
        word = builder.add(word, builder.shl(builder.zext(part, I32), I32(shift)))
    builder.ret(word)
    return function
