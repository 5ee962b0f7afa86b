"""The numba type of a vector, its operators, and the LLVM code that `simd` is built from."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# What an intrinsic's typing function returns: a signature and the code to emit, or None.
Typed = tuple[Any, Callable[..., Any]] | None

I32 = ir.IntType(32)
operation: Callable[[Callable[..., Typed]], Callable[..., Any]] = intrinsic(prefer_literal=True)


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


def shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, len(order)), order))


def shared_vector(*kinds: Any) -> Vector | None:
    """The one type of vector among some operands, if the others are numbers."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return vector if len(vectors) == 1 and isinstance(vector := vectors.pop(), Vector) else None


def spread(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    if kind == vector:
        return value
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(vector.llvm(ir.Undefined), scalar, I32(0))
    return shuffle(builder, first, first, [0] * vector.lanes)


def mask_for(vector: Vector) -> Vector:
    return Vector(types.Integer.from_bitwidth(vector.dtype.bitwidth), vector.lanes)


def _compare(builder: Any, vector: Any, sign: str, a: Any, b: Any) -> Any:
    if vector.is_float:
        return builder.fcmp_ordered(sign, a, b)
    return (builder.icmp_signed if vector.is_signed else builder.icmp_unsigned)(sign, a, b)


def define(
    function: Any, body: Callable[..., Any], result: Callable[..., Any] = lambda v: v
) -> None:
    """Give a function of two numbers a meaning for vectors: body(builder, vector, a, b)."""

    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda a, b: (vector := shared_vector(a, b)) and result(vector)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, pairs = shared_vector(*signature.args), zip(args, signature.args, strict=True)
        return body(builder, vector, *(spread(context, builder, *each, vector) for each in pairs))

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *operands)(emit)


def arithmetic(signed: str, unsigned: str, floating: str = "") -> Callable[..., Any]:
    def body(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        name = floating if vector.is_float else signed if vector.is_signed else unsigned
        return getattr(builder, name)(a, b)

    return body


def comparison(sign: str) -> Callable[..., Any]:
    return lambda b, v, x, y: b.sext(_compare(b, v, sign, x, y), mask_for(v).llvm)


def choice(sign: str) -> Callable[..., Any]:
    return lambda b, v, x, y: b.select(_compare(b, v, sign, x, y), x, y)


for _name, *_instructions in (
    ("add", "add", "add", "fadd"),
    ("sub", "sub", "sub", "fsub"),
    ("mul", "mul", "mul", "fmul"),
    ("truediv", "sdiv", "udiv", "fdiv"),
    ("and_", "and_", "and_"),
    ("or_", "or_", "or_"),
    ("xor", "xor", "xor"),
    ("lshift", "shl", "shl"),
    ("rshift", "ashr", "lshr"),
):
    define(getattr(operator, _name), arithmetic(*_instructions))
    define(getattr(operator, f"i{_name.rstrip('_')}"), arithmetic(*_instructions))
define(operator.lt, comparison("<"), mask_for)
define(operator.gt, comparison(">"), mask_for)


def typed(result: Any, parameters: tuple[Any, ...], body: Callable[..., Any]) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = body(context, builder, *args)
        return context.get_dummy_value() if result is types.void else value

    return result(*parameters), emit


@operation
def unrolled(_: Any, count: Any) -> Typed:
    """`range(count)`, for a loop that is to be written out. The count must be a constant."""
    bounds = types.range_state64_type

    def body(context: Any, builder: Any, stop: Any) -> Any:
        return cgutils.pack_struct(builder, [stop.type(0), stop, stop.type(1)])

    return typed(bounds, (types.int64,), body)


def call_intrinsic(builder: Any, name: str, result: Any, *args: Any) -> Any:
    prototype = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)


def field_of(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return builder.extract_value(value, context.data_model_manager[kind].get_field_position(name))


def element_address(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any
) -> Any:
    data = field_of(context, builder, array_type, array, "data")
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def has_feature(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def x86_words(context: Any, builder: Any, name: str, result: Vector, a: Any, b: Any) -> Any:
    """An AVX2 instruction on 16 or 32 int16 lanes, in one piece where the processor can."""
    if a.type.count == 16:
        return call_intrinsic(builder, f"llvm.x86.avx2.{name}", result.llvm, a, b)
    if has_feature(context, "avx512bw"):
        name = "pmaddw.d" if name == "pmadd.wd" else name
        return call_intrinsic(builder, f"llvm.x86.avx512.{name}.512", result.llvm, a, b)
    half, parts = Vector(result.dtype, result.lanes // 2), []
    for lanes in (range(16), range(16, 32)):
        x, y = shuffle(builder, a, a, lanes), shuffle(builder, b, b, lanes)
        parts.append(x86_words(context, builder, name, half, x, y))
    return shuffle(builder, parts[0], parts[1], range(result.lanes))
