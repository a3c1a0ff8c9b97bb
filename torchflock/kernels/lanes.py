"""`Lanes`: a bundle of float32 SIMD registers as a numba value.

numba's auto-vectoriser does not keep a tile of accumulators in registers, which a small matrix
product needs in order to run near the processor's peak. `Lanes` is an LLVM vector, so it compiles
on any processor; only its width is tuned. Arithmetic and comparisons work lane by lane, with a
scalar allowed on either side. Everything here is callable from compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from torchflock.kernels.compiler import helper


def _widths() -> tuple[int, int]:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    # A tile of four values must fit in the registers: 16 of AVX-512's 32 sixteen-float ones,
    # 8 of AVX2's 16 eight-float ones, or 16 of NEON's 32 four-float ones.
    return (64, 16) if "+avx512f" in features else (16, 8)


WIDTH, NARROW = _widths()
"""The lanes of a value, and the partial sums that `add_products` keeps of them."""
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)

Lanes = Any
Mask = Any
Pointer = Any


class _VectorType(types.Type):
    def __init__(self, name: str, llvm_type: ir.VectorType) -> None:
        self.llvm_type = llvm_type
        super().__init__(name)

    def __reduce__(self) -> str:
        return self.name


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.llvm_type)


_lanes = _VectorType("_lanes", _FLOATS)
_mask = _VectorType("_mask", _BITS)


def _lowered(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as LLVM vectors, scalars being copied to every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, _VectorType):
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _INDICES(None))
        vectors.append(value)
    return vectors


def _lanewise(result: _VectorType, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_lowered(context, builder, signature, values))

    return result(*arguments), generate


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
        symbol = f"llvm.{name}.v{WIDTH}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, symbol), values
        )

    return emit


def _define_operator(symbol: Any, result: _VectorType, emit: Callable[..., Any]) -> None:
    # Lowered in place: an `overload` would be compiled as a function for each pair of types.
    @type_callable(symbol)
    def type_of(_: Any) -> Any:
        return lambda left, right: result if _lanes in (left, right) else None

    for kinds in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(symbol, *kinds)(_lanewise(result, (), emit)[1])


_CONTRACT = ("contract",)
_define_operator(operator.add, _lanes, lambda code, a, b: code.fadd(a, b, flags=_CONTRACT))
_define_operator(operator.sub, _lanes, lambda code, a, b: code.fsub(a, b, flags=_CONTRACT))
_define_operator(operator.mul, _lanes, lambda code, a, b: code.fmul(a, b, flags=_CONTRACT))
_define_operator(operator.truediv, _lanes, lambda code, a, b: code.fdiv(a, b))
_define_operator(operator.lt, _mask, lambda code, a, b: code.fcmp_ordered("<", a, b))
_define_operator(operator.gt, _mask, lambda code, a, b: code.fcmp_ordered(">", a, b))
_define_operator(operator.eq, _mask, lambda code, a, b: code.fcmp_ordered("==", a, b))


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The scalar in every lane."""
    return _lanewise(_lanes, (scalar,), lambda _, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, ..., WIDTH − 1."""
    return _lanewise(_lanes, (), lambda _: _FLOATS([float(lane) for lane in range(WIDTH)]))


@intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    return _lanewise(_lanes, (mask, if_true, if_false), lambda code, *values: code.select(*values))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lanewise(_lanes, (value,), _llvm_function("sqrt"))


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _lanewise(_lanes, (value,), _llvm_function("fabs"))


@intrinsic
def nearest_integer(_: Any, value: Any) -> Any:
    return _lanewise(_lanes, (value,), _llvm_function("rint"))


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A raw pointer to an array's first element. The caller keeps the array alive.

    Unlike an array, a pointer has no reference count for threads to contend over.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def advance(_: Any, pointer: Any, count: Any) -> Any:
    """`pointer`, moved on by `count` elements."""
    return pointer(pointer, types.intp), lambda _, code, __, values: code.gep(
        values[0], [values[1]]
    )


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Add one to an int64, atomically, and return what it was."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], ir.IntType(64)(1), "monotonic")

    return types.int64(counter), generate


def _vector_at(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """`pointer[offset : offset + WIDTH]`, unchecked."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.load(_vector_at(builder, *values), align=4, typ=_FLOATS)

    return _lanes(pointer, types.intp), generate


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    """`pointer[offset : offset + WIDTH] = value`, unchecked."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _vector_at(builder, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, _lanes), generate


@intrinsic
def add_products(_: Any, pointer: Any, offset: Any, left: Any, right: Any) -> Any:
    """Add `left * right` to the `NARROW` partial sums at `pointer[offset]`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        narrow = ir.VectorType(ir.FloatType(), NARROW)
        place = builder.bitcast(builder.gep(values[0], [values[1]]), narrow.as_pointer())
        total = builder.load(place, align=4, typ=narrow)
        for start in range(0, WIDTH, NARROW):
            lanes = ir.VectorType(ir.IntType(32), NARROW)(list(range(start, start + NARROW)))
            a, b = (builder.shuffle_vector(each, each, lanes) for each in values[2:])
            total = builder.fadd(total, builder.fmul(a, b, flags=_CONTRACT), flags=_CONTRACT)
        builder.store(total, place, align=4)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, _lanes, _lanes), generate


@intrinsic
def stay_apart(_: Any) -> Any:
    """Keeps the routine that calls this from being inlined, which would only slow compilation."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


@helper
def add_to(pointer: Pointer, offset: int, value: Lanes) -> None:
    store(pointer, offset, load(pointer, offset) + value)


@helper
def clamp(value: Lanes, low: float, high: float) -> Lanes:
    """NaN stays NaN, as in torch."""
    value = where(value > high, high, value)
    return where(value < low, low, value)


@helper
def tanh(value: Lanes) -> Lanes:
    """A minimax rational function of degree 7 over 6, within 1.5e-6 of tanh everywhere."""
    x = clamp(value, -7.2, 7.2)
    s = x * x
    top = ((3.821325983e-06 * s + 0.002253716427) * s + 0.1227594671) * s + 0.9999947030
    bottom = ((0.0001398349985 * s + 0.02096326033) * s + 0.4560748786) * s + 1.0
    return x * top / bottom


@helper
def exp(value: Lanes) -> Lanes:
    """For |value| ≤ 16, to a relative 1e-5: a Taylor series at value / 32, squared five times."""
    x = value * (1 / 32)
    y = (((x * (1 / 5040) + 1 / 720) * x + 1 / 120) * x + 1 / 24) * x + 1 / 6
    y = ((y * x + 0.5) * x + 1.0) * x + 1.0
    for _ in range(5):
        y = y * y
    return y


@helper
def sine_of_turns(turns: Lanes) -> Lanes:
    """sin(2π · turns), to 1e-6: a Taylor series on the quarter turn either side of zero."""
    t = turns - nearest_integer(turns)
    x = where(t > 0.25, 0.5 - t, where(t < -0.25, -0.5 - t, t)) * 6.283185307179586
    s = x * x
    series = ((s * (-1 / 39916800) + 1 / 362880) * s - 1 / 5040) * s + 1 / 120
    return ((series * s - 1 / 6) * s + 1.0) * x
