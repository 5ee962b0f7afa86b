"""Explicit vectors for numba kernels.

Every operation is generic LLVM IR, which LLVM splits to fit the processor's registers, so the
same kernels are right on any CPU. Vectors take + - * / & | ^ << >> lane by lane, with integers
wrapping, and < > give masks of all bits or none. A number stands for itself in every lane.
An index counts elements from the start of a C-contiguous array of any shape, and is
not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features

from ringrfi.kernels.vector import (
    I32,
    Typed,
    Vector,
    arithmetic,
    call_intrinsic,
    choice,
    comparison,
    define,
    element_address,
    has_feature,
    operation,
    shared_vector,
    shuffle,
    spread,
    typed,
    x86_words,
)

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# For a loop that would run out of registers if each of its vectors took two.
REGISTER_BYTES = 64 if "+avx512bw" in _FEATURES.split(",") else 32


def minimum(a: Any, b: Any) -> Any:
    """The lesser in each lane. Like every operation here, it is only for compiled code."""


def maximum(a: Any, b: Any) -> Any:
    """The greater in each lane."""


define(minimum, choice("<"))
define(maximum, choice(">"))


def _lane_type(array: Any) -> Any:
    return types.int8 if array.dtype == types.boolean else array.dtype


@operation
def load(_: Any, array: Any, index: Any, lanes: Any) -> Typed:
    """`lanes` consecutive elements of an array. Booleans come as int8, and go back as that."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(_lane_type(array), lanes.literal_value)
    return typed(
        vector,
        (array, types.intp, lanes),
        lambda c, b, values, at, _: b.load(
            element_address(c, b, array, values, at, vector.llvm), align=1
        ),
    )


@operation
def gather(_: Any, array: Any, index: Any, stride: Any) -> Typed:
    """16 elements of an array, `stride` apart."""
    vector = Vector(array.dtype, 16)

    def body(context: Any, builder: Any, values: Any, at: Any, step: Any) -> Any:
        found = vector.llvm(ir.Undefined)
        for lane in range(vector.lanes):
            place = builder.add(at, builder.mul(step, step.type(lane)))
            address = element_address(context, builder, array, values, place, vector.llvm.element)
            found = builder.insert_element(found, builder.load(address), I32(lane))
        return found

    return typed(vector, (array, types.intp, types.intp), body)


@operation
def scatter(_: Any, array: Any, index: Any, stride: Any, vector: Any) -> Typed:
    """Write a vector to elements of an array that are `stride` apart."""

    def body(context: Any, builder: Any, out: Any, at: Any, step: Any, value: Any) -> None:
        for lane in range(vector.lanes):
            place = builder.add(at, builder.mul(step, step.type(lane)))
            address = element_address(context, builder, array, out, place, vector.llvm.element)
            builder.store(builder.extract_element(value, I32(lane)), address)

    return typed(types.void, (array, types.intp, types.intp, vector), body)


@operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Typed:
    """Write a vector to consecutive elements of an array."""
    if _lane_type(array) != vector.dtype or array.layout != "C":
        return None
    return typed(
        types.void,
        (array, types.intp, vector),
        lambda c, b, out, at, v: b.store(v, element_address(c, b, array, out, at, v.type), align=1),
    )


@operation
def stream(_: Any, array: Any, index: Any, vector: Any, alignment: Any) -> Typed:
    """Store past the cache, at an address with this alignment (16 or more). End with `fence`."""
    if not isinstance(alignment, types.IntegerLiteral) or array.dtype != vector.dtype:
        return None

    def body(context: Any, builder: Any, out: Any, at: Any, value: Any, _: Any) -> None:
        address = element_address(context, builder, array, out, at, value.type)
        written = builder.store(value, address, align=alignment.literal_value)
        written.set_metadata("nontemporal", builder.module.add_metadata([I32(1)]))

    return typed(types.void, (array, types.intp, vector, alignment), body)


@operation
def fence(_: Any) -> Typed:
    """Make streamed stores visible before any later store."""

    def body(context: Any, builder: Any) -> None:
        if context.codegen().magic_tuple()[0].startswith("x86"):
            call_intrinsic(builder, "llvm.x86.sse.sfence", ir.VoidType())
        builder.fence("seq_cst")

    return typed(types.void, (), body)


@operation
def prefetch(_: Any, array: Any, index: Any) -> Typed:
    """Start fetching an element's cache line. An index past the end is harmless."""

    def body(context: Any, builder: Any, values: Any, at: Any) -> None:
        address = element_address(context, builder, array, values, at, ir.IntType(8))
        call_intrinsic(builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))

    return typed(types.void, (array, types.intp), body)


@operation
def splat(_: Any, value: Any, dtype: Any, lanes: Any) -> Typed:
    """One value in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(dtype.dtype, lanes.literal_value)
    return typed(
        vector, (value, dtype, lanes), lambda c, b, scalar, *_: spread(c, b, scalar, value, vector)
    )


@operation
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
    return typed(result, (vector, dtype), lambda c, b, v, _: getattr(b, name)(v, result.llvm))


@operation
def reinterpret(_: Any, vector: Any, dtype: Any) -> Typed:
    """The same bits as lanes of another type."""
    result = Vector(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)
    return typed(result, (vector, dtype), lambda c, b, v, _: b.bitcast(v, result.llvm))


@operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Typed:
    """a * b + c for floats, fused where the processor can."""
    name = f"llvm.fmuladd.{a.suffix}"
    return typed(
        a, (a, a, a), lambda _, builder, *args: call_intrinsic(builder, name, a.llvm, *args)
    )


@operation
def select(_: Any, mask: Any, a: Any, b: Any) -> Typed:
    """a in the lanes where the mask's top bit is set, and b in the others."""
    vector = shared_vector(a, b)

    def body(context: Any, builder: Any, m: Any, x: Any, y: Any) -> Any:
        x, y = spread(context, builder, x, a, vector), spread(context, builder, y, b, vector)
        return builder.select(builder.icmp_signed("<", m, m.type(None)), x, y)

    return typed(vector, (mask, a, b), body)


@operation
def greater(_: Any, a: Any, b: Any) -> Typed:
    """All bits set in the integer lanes where a > b, and none in the others."""
    return typed(a, (a, a), lambda c, builder, x, y: comparison(">")(builder, a, x, y))


@operation
def clamp(_: Any, vector: Any, low: Any, high: Any) -> Typed:
    """Integer lanes limited to the range from low to high."""
    sign = "s" if vector.is_signed else "u"

    def body(context: Any, builder: Any, value: Any, floor: Any, ceiling: Any) -> Any:
        value = call_intrinsic(
            builder, f"llvm.{sign}max.{vector.suffix}", vector.llvm, value, floor
        )
        return call_intrinsic(
            builder, f"llvm.{sign}min.{vector.suffix}", vector.llvm, value, ceiling
        )

    return typed(vector, (vector, vector, vector), body)


def _lane_by_lane(function: str) -> Callable[..., Any]:
    def typer(_: Any, vector: Any) -> Typed:
        name = f"llvm.{function}.{vector.suffix}"
        return typed(
            vector, (vector,), lambda _, builder, v: call_intrinsic(builder, name, v.type, v)
        )

    return operation(typer)


square_root, round_down = _lane_by_lane("sqrt"), _lane_by_lane("floor")
magnitude, count_bits = _lane_by_lane("fabs"), _lane_by_lane("ctpop")


@operation
def with_sign(_: Any, a: Any, b: Any) -> Typed:
    """The magnitudes of a with the signs of b."""
    name = f"llvm.copysign.{a.suffix}"
    return typed(a, (a, a), lambda _, builder, *args: call_intrinsic(builder, name, a.llvm, *args))


def _top_bits(builder: Any, mask: Any) -> Any:
    tops = builder.icmp_signed("<", mask, mask.type(None))
    return builder.bitcast(tops, ir.IntType(mask.type.count))


@operation
def any_lane(_: Any, mask: Any) -> Typed:
    """Whether any lane has its top bit set."""

    def body(context: Any, builder: Any, value: Any) -> Any:
        bits = _top_bits(builder, value)
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return typed(types.boolean, (mask,), body)


@operation
def lane_bits(_: Any, mask: Any) -> Typed:
    """The top bits of up to 32 lanes as one number, with lane 0 lowest."""
    return typed(types.int64, (mask,), lambda _, b, m: b.zext(_top_bits(b, m), ir.IntType(64)))


@operation
def count_lanes(_: Any, mask: Any) -> Typed:
    """How many of up to 32 lanes have their top bit set."""
    return typed(
        types.int64, (mask,), lambda _, b, m: b.zext(b.ctpop(_top_bits(b, m)), ir.IntType(64))
    )


@operation
def slide(_: Any, a: Any, b: Any, places: Any) -> Typed:
    """Lane i takes the value of lane i + places of a, running on into b."""
    if not isinstance(places, types.IntegerLiteral):
        return None
    order = range(places.literal_value, places.literal_value + a.lanes)
    return typed(a, (a, a, places), lambda c, builder, x, y, _: shuffle(builder, x, y, order))


@operation
def fold(_: Any, a: Any, b: Any, apart: Any) -> Typed:
    """Add up the pairs of lanes that are `apart`, a power of two.

    Each pair of a's goes to the first of its two lanes, and each of b's to the second. Folding
    16 vectors 8, 4, 2 and 1 apart leaves the total of each in a lane of its own.
    """
    if not isinstance(apart, types.IntegerLiteral):
        return None
    step, lanes = apart.literal_value, a.lanes
    first = [lanes + i - step if i & step else i for i in range(lanes)]

    def body(context: Any, builder: Any, x: Any, y: Any, _: Any) -> Any:
        second, add = (i + step for i in first), builder.fadd if a.is_float else builder.add
        return add(shuffle(builder, x, y, first), shuffle(builder, x, y, second))

    return typed(a, (a, a, apart), body)


@operation
def join(_: Any, low: Any, high: Any) -> Typed:
    result = Vector(low.dtype, 2 * low.lanes)
    return typed(result, (low, low), lambda c, b, x, y: shuffle(b, x, y, range(result.lanes)))


@operation
def halves(_: Any, vector: Any) -> Typed:
    half = vector.lanes // 2
    result = types.UniTuple(Vector(vector.dtype, half), 2)

    def body(context: Any, builder: Any, value: Any) -> Any:
        parts = [shuffle(builder, value, value, range(at, at + half)) for at in (0, half)]
        return context.make_tuple(builder, result, parts)

    return typed(result, (vector,), body)


def _rearrangement(order: Callable[[int], list[int]]) -> Callable[..., Any]:
    """An operation that takes two vectors, and gives two with their lanes in another order."""

    def typer(_: Any, a: Any, b: Any) -> Typed:
        both, result = order(a.lanes), types.UniTuple(a, 2)

        def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
            halves = [shuffle(builder, x, y, both[at : at + a.lanes]) for at in (0, a.lanes)]
            return context.make_tuple(builder, result, halves)

        return typed(result, (a, a), body)

    return operation(typer)


evens_and_odds = _rearrangement(lambda n: [*range(0, 2 * n, 2), *range(1, 2 * n, 2)])
# The same, of groups of four lanes.
even_and_odd_fours = _rearrangement(lambda n: sorted(range(2 * n), key=lambda lane: lane // 4 % 2))
# Two vectors of words, in the order of zip_low and zip_high on as many bytes.
as_if_zipped = _rearrangement(lambda n: sorted(range(2 * n), key=lambda lane: lane // 8 % 2))
# Two vectors of integers, from bytes that were zipped twice, back in the bytes' order.
from_zipped = _rearrangement(lambda n: sorted(range(2 * n), key=lambda lane: lane % (n // 2) // 4))
interleave = _rearrangement(lambda n: [i // 2 + n * (i % 2) for i in range(2 * n)])


def _across_lanes(combine: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that makes one scalar, of their type, from all of a vector's lanes."""

    def typer(_: Any, vector: Any) -> Typed:
        def body(context: Any, builder: Any, value: Any) -> Any:
            lanes = vector.lanes
            while lanes > 1:
                lanes //= 2
                low = shuffle(builder, value, value, range(lanes))
                high = shuffle(builder, value, value, range(lanes, 2 * lanes))
                value = combine(builder, vector, low, high)
            return builder.extract_element(value, I32(0))

        return typed(vector.dtype, (vector,), body)

    return operation(typer)


total = _across_lanes(arithmetic("add", "add", "fadd"))
greatest = _across_lanes(choice(">"))


@operation
def dot_pairs(_: Any, a: Any, b: Any) -> Typed:
    """a[2i] * b[2i] + a[2i+1] * b[2i+1], from 16 or 32 int16 lanes to half as many of int32."""
    source, result = Vector(types.int16, a.lanes), Vector(types.int32, a.lanes // 2)

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        if has_feature(context, "avx2"):
            return x86_words(context, builder, "pmadd.wd", result, x, y)
        wide = ir.VectorType(I32, a.lanes)
        products = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
        even, odd = (shuffle(builder, products, products, range(i, a.lanes, 2)) for i in (0, 1))
        return builder.add(even, odd)

    return typed(result, (source, source), body)


def _unzip_order(lanes: int) -> list[int]:
    half = lanes // 2
    return [quarter * half + i for quarter in (0, 2, 1, 3) for i in range(half)]


def _zip_order(vector: Vector, high: bool) -> list[int]:
    each = 64 // vector.dtype.bitwidth
    picked = [lane for lane in range(vector.lanes) if lane // each % 2 == high]
    return [lane + side for lane in picked for side in (0, vector.lanes)]


@operation
def zip_low(_: Any, a: Any, b: Any) -> Typed:
    """The first half of every 16 bytes of a and b, lane about. One instruction on x86."""
    order = _zip_order(a, high=False)
    return typed(a, (a, a), lambda c, builder, x, y: shuffle(builder, x, y, order))


@operation
def zip_high(_: Any, a: Any, b: Any) -> Typed:
    """The second half of every 16 bytes of a and b, lane about."""
    order = _zip_order(a, high=True)
    return typed(a, (a, a), lambda c, builder, x, y: shuffle(builder, x, y, order))


@operation
def unzip(_: Any, low: Any, high: Any) -> Typed:
    """Join two vectors made from zip_low and zip_high lanes, back in the first order."""
    order = _unzip_order(low.lanes)
    result = Vector(low.dtype, 2 * low.lanes)
    return typed(result, (low, low), lambda c, builder, x, y: shuffle(builder, x, y, order))


@operation
def unzip_to_bytes(_: Any, low: Any, high: Any) -> Typed:
    """Join 16 or 32 int16 lanes of each, which came from zipped bytes, saturating to uint8."""
    source, result = Vector(types.int16, low.lanes), Vector(types.uint8, 2 * low.lanes)
    order = [
        at + side + i for at in range(0, low.lanes, 8) for side in (0, low.lanes) for i in range(8)
    ]

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        if has_feature(context, "avx2"):
            return x86_words(context, builder, "packuswb", result, x, y)
        both = shuffle(builder, x, y, order)
        for name, limit in (("smax", 0), ("smin", 255)):
            limits = both.type([limit] * result.lanes)
            both = call_intrinsic(
                builder, f"llvm.{name}.v{result.lanes}i16", both.type, both, limits
            )
        return builder.trunc(both, result.llvm)

    return typed(result, (source, source), body)


@operation
def multiply_fractions(_: Any, a: Any, b: Any) -> Typed:
    """a * b / 32768, rounded, for 16 or 32 int16 lanes."""
    vector, lanes = Vector(types.int16, a.lanes), a.lanes

    def body(context: Any, builder: Any, x: Any, y: Any) -> Any:
        if has_feature(context, "avx2"):
            return x86_words(context, builder, "pmul.hr.sw", vector, x, y)
        wide = ir.VectorType(I32, lanes)
        product = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
        rounded = builder.ashr(builder.add(product, wide([1 << 14] * lanes)), wide([15] * lanes))
        return builder.trunc(rounded, vector.llvm)

    return typed(vector, (vector, vector), body)


@operation
def add_saturating(_: Any, a: Any, b: Any) -> Typed:
    """a + b for signed integers, stopping at the type's limits."""
    name = f"llvm.sadd.sat.{a.suffix}"
    return typed(a, (a, a), lambda _, builder, *args: call_intrinsic(builder, name, a.llvm, *args))
