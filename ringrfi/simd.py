"""Explicit vectors for numba kernels.

Every operation is generic LLVM IR, which LLVM splits to fit the processor's registers, so the
same kernels are right on any CPU. Vectors take + - * & | ^ << >> lane by lane, with integers
wrapping. An index counts elements from the start of a C-contiguous array of any shape, and is
not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# What an intrinsic's typing function returns: a signature and the code to emit, or None.
Typed = tuple[Any, Callable[..., Any]] | None

_I32 = ir.IntType(32)
_operation: Callable[[Callable[..., Typed]], Callable[..., Any]] = intrinsic(prefer_literal=True)


class Vector(types.Type):
    """The numba type of `lanes` values of one `dtype`."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        self.is_float = isinstance(dtype, types.Float)
        self.is_signed = bool(getattr(dtype, "signed", True))
        floats = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
        element = floats[dtype] if self.is_float else ir.IntType(dtype.bitwidth)
        self.llvm = ir.VectorType(element, lanes)
        self.suffix = f"v{lanes}{'f' if self.is_float else 'i'}{dtype.bitwidth}"
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _define_operator(function: Any, signed: str, unsigned: str, floating: str = "") -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(function, Vector, Vector)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = signature.return_type
        name = floating if vector.is_float else signed if vector.is_signed else unsigned
        return getattr(builder, name)(*args)


for _name, *_instructions in (
    ("add", "add", "add", "fadd"),
    ("sub", "sub", "sub", "fsub"),
    ("mul", "mul", "mul", "fmul"),
    ("and_", "and_", "and_"),
    ("or_", "or_", "or_"),
    ("xor", "xor", "xor"),
    ("lshift", "shl", "shl"),
    ("rshift", "ashr", "lshr"),
):
    _define_operator(getattr(operator, _name), *_instructions)
    _define_operator(getattr(operator, f"i{_name.rstrip('_')}"), *_instructions)


def _typed(result: Any, parameters: tuple[Any, ...], body: Callable[..., Any]) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = body(context, builder, *args)
        return context.get_dummy_value() if result is types.void else value

    return result(*parameters), emit


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    prototype = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _has_avx2(context: Any) -> bool:
    return "+avx2" in context.codegen().magic_tuple()[2].split(",")


@_operation
def load(_: Any, array: Any, index: Any, lanes: Any) -> Typed:
    """`lanes` consecutive elements of an array."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)
    return _typed(
        vector,
        (array, types.intp, lanes),
        lambda c, b, values, at, _: b.load(_address(c, b, array, values, at, vector.llvm), align=1),
    )


@_operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Typed:
    """Write a vector to consecutive elements of an array."""
    if array.dtype != vector.dtype or array.layout != "C":
        return None
    return _typed(
        types.void,
        (array, types.intp, vector),
        lambda c, b, out, at, v: b.store(v, _address(c, b, array, out, at, v.type), align=1),
    )


@_operation
def stream(_: Any, array: Any, index: Any, vector: Any, alignment: Any) -> Typed:
    """Store past the cache, at an address with this alignment (16 or more). End with `fence`."""
    if not isinstance(alignment, types.IntegerLiteral) or array.dtype != vector.dtype:
        return None

    def body(context: Any, builder: Any, out: Any, at: Any, value: Any, _: Any) -> None:
        address = _address(context, builder, array, out, at, value.type)
        written = builder.store(value, address, align=alignment.literal_value)
        written.set_metadata("nontemporal", builder.module.add_metadata([_I32(1)]))

    return _typed(types.void, (array, types.intp, vector, alignment), body)


@_operation
def fence(_: Any) -> Typed:
    """Make streamed stores visible before any later store."""

    def body(context: Any, builder: Any) -> None:
        if context.codegen().magic_tuple()[0].startswith("x86"):
            _call(builder, "llvm.x86.sse.sfence", ir.VoidType())
        builder.fence("seq_cst")

    return _typed(types.void, (), body)


@_operation
def prefetch(_: Any, array: Any, index: Any) -> Typed:
    """Start fetching an element's cache line. An index past the end is harmless."""

    def body(context: Any, builder: Any, values: Any, at: Any) -> None:
        address = _address(context, builder, array, values, at, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return _typed(types.void, (array, types.intp), body)


@_operation
def splat(_: Any, value: Any, dtype: Any, lanes: Any) -> Typed:
    """One value in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(dtype.dtype, lanes.literal_value)

    def body(context: Any, builder: Any, scalar: Any, *_: Any) -> Any:
        scalar = context.cast(builder, scalar, value, vector.dtype)
        first = builder.insert_element(vector.llvm(ir.Undefined), scalar, _I32(0))
        return _shuffle(builder, first, first, [0] * vector.lanes)

    return _typed(vector, (value, dtype, lanes), body)


@_operation
def convert(_: Any, vector: Any, dtype: Any) -> Typed:
    """The same values in another type. Floats are truncated towards zero."""
    result = Vector(dtype.dtype, vector.lanes)
    if result.is_float and vector.is_float:
        name = "fpext" if result.dtype.bitwidth > vector.dtype.bitwidth else "fptrunc"
    elif result.is_float or vector.is_float:
        name = "fptosi" if vector.is_float else "sitofp" if vector.is_signed else "uitofp"
    elif result.dtype.bitwidth == vector.dtype.bitwidth:
        name = "bitcast"
    elif result.dtype.bitwidth < vector.dtype.bitwidth:
        name = "trunc"
    else:
        name = "sext" if vector.is_signed else "zext"
    return _typed(result, (vector, dtype), lambda c, b, v, _: getattr(b, name)(v, result.llvm))


@_operation
def reinterpret(_: Any, vector: Any, dtype: Any) -> Typed:
    """The same bits as lanes of another type."""
    result = Vector(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)
    return _typed(result, (vector, dtype), lambda c, b, v, _: b.bitcast(v, result.llvm))


@_operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Typed:
    """a * b + c for floats, fused where the processor can."""
    name = f"llvm.fmuladd.{a.suffix}"
    return _typed(a, (a, a, a), lambda _, builder, *args: _call(builder, name, a.llvm, *args))


@_operation
def greater(_: Any, a: Any, b: Any) -> Typed:
    """All bits set in the integer lanes where a > b, and none in the others."""

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        compare = builder.icmp_signed if a.is_signed else builder.icmp_unsigned
        return builder.sext(compare(">", x, y), a.llvm)

    return _typed(a, (a, a), body)


@_operation
def select(_: Any, mask: Any, a: Any, b: Any) -> Typed:
    """a in the lanes where the mask's top bit is set, and b in the others."""
    return _typed(
        a,
        (mask, a, a),
        lambda c, builder, m, x, y: builder.select(builder.icmp_signed("<", m, m.type(None)), x, y),
    )


@_operation
def clamp(_: Any, vector: Any, low: Any, high: Any) -> Typed:
    """Integer lanes limited to the range from low to high."""
    sign = "s" if vector.is_signed else "u"

    def body(context: Any, builder: Any, value: Any, floor: Any, ceiling: Any) -> Any:
        value = _call(builder, f"llvm.{sign}max.{vector.suffix}", vector.llvm, value, floor)
        return _call(builder, f"llvm.{sign}min.{vector.suffix}", vector.llvm, value, ceiling)

    return _typed(vector, (vector, vector, vector), body)


@_operation
def maximum(_: Any, a: Any, b: Any) -> Typed:
    """The greater of each pair of signed integer lanes."""
    name = f"llvm.smax.{a.suffix}"
    return _typed(a, (a, a), lambda _, builder, *args: _call(builder, name, a.llvm, *args))


@_operation
def total(_: Any, vector: Any) -> Typed:
    """The sum of the lanes, as a scalar of their type."""

    def body(context: Any, builder: Any, value: Any) -> Any:
        lanes = vector.lanes
        add = builder.fadd if vector.is_float else builder.add
        while lanes > 1:
            lanes //= 2
            low = _shuffle(builder, value, value, range(lanes))
            value = add(low, _shuffle(builder, value, value, range(lanes, 2 * lanes)))
        return builder.extract_element(value, _I32(0))

    return _typed(vector.dtype, (vector,), body)


@_operation
def dot_pairs(_: Any, a: Any, b: Any) -> Typed:
    """a[2i] * b[2i] + a[2i+1] * b[2i+1], from 16 int16 lanes to 8 int32 lanes."""
    source, result = Vector(types.int16, 16), Vector(types.int32, 8)

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        if _has_avx2(context):
            return _call(builder, "llvm.x86.avx2.pmadd.wd", result.llvm, x, y)
        wide = ir.VectorType(_I32, 16)
        products = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
        even, odd = (_shuffle(builder, products, products, range(i, 16, 2)) for i in (0, 1))
        return builder.add(even, odd)

    return _typed(result, (source, source), body)


def _unzip_order(lanes: int) -> list[int]:
    half = lanes // 2
    return [quarter * half + i for quarter in (0, 2, 1, 3) for i in range(half)]


def _zip_order(lanes: int, high: bool) -> list[int]:
    quarter = lanes // 4
    starts = (quarter * high, quarter * (2 + high))
    picked = [start + i for start in starts for i in range(quarter)]
    return [lane + side for lane in picked for side in (0, lanes)]


@_operation
def zip_low(_: Any, a: Any, b: Any) -> Typed:
    """The first and third quarters of a and b, lane about. One instruction on x86."""
    order = _zip_order(a.lanes, high=False)
    return _typed(a, (a, a), lambda c, builder, x, y: _shuffle(builder, x, y, order))


@_operation
def zip_high(_: Any, a: Any, b: Any) -> Typed:
    """The second and fourth quarters of a and b, lane about."""
    order = _zip_order(a.lanes, high=True)
    return _typed(a, (a, a), lambda c, builder, x, y: _shuffle(builder, x, y, order))


@_operation
def unzip(_: Any, low: Any, high: Any) -> Typed:
    """Join two vectors made from zip_low and zip_high lanes, back in the first order."""
    order = _unzip_order(low.lanes)
    result = Vector(low.dtype, 2 * low.lanes)
    return _typed(result, (low, low), lambda c, builder, x, y: _shuffle(builder, x, y, order))


@_operation
def unzip_to_bytes(_: Any, low: Any, high: Any) -> Typed:
    """`unzip` two vectors of 16 int16 lanes, saturating them to uint8."""
    source, result = Vector(types.int16, 16), Vector(types.uint8, 32)

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        if _has_avx2(context):
            return _call(builder, "llvm.x86.avx2.packuswb", result.llvm, x, y)
        both = _shuffle(builder, x, y, _unzip_order(16))
        for name, limit in (("smax", 0), ("smin", 255)):
            both = _call(builder, f"llvm.{name}.v32i16", both.type, both, both.type([limit] * 32))
        return builder.trunc(both, result.llvm)

    return _typed(result, (source, source), body)


@_operation
def multiply_fractions(_: Any, a: Any, b: Any) -> Typed:
    """a * b / 32768, rounded, for 16 int16 lanes."""
    vector = Vector(types.int16, 16)

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        if _has_avx2(context):
            return _call(builder, "llvm.x86.avx2.pmul.hr.sw", vector.llvm, x, y)
        wide = ir.VectorType(_I32, 16)
        product = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
        rounded = builder.ashr(builder.add(product, wide([1 << 14] * 16)), wide([15] * 16))
        return builder.trunc(rounded, vector.llvm)

    return _typed(vector, (vector, vector), body)


@_operation
def add_saturating(_: Any, a: Any, b: Any) -> Typed:
    """a + b for signed integers, stopping at the type's limits."""
    name = f"llvm.sadd.sat.{a.suffix}"
    return _typed(a, (a, a), lambda _, builder, *args: _call(builder, name, a.llvm, *args))
