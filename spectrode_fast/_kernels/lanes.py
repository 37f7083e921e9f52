"""Vectors of four numbers that kernels compute with as if each were one number.

The nodes of a panel are solved together, one in each *lane*. Arithmetic and comparisons act lane by
lane, and a plain number counts as the same value in every lane. So a function without branches,
which chooses by `where`, compiles both for one point and for four. To a type checker, lanes are
plain numbers. In Python, as with NUMBA_DISABLE_JIT, they are NumPy arrays.

The rest of this file tells Numba how to do that, through its extension interface.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    lower_builtin,
    lower_getattr,
    models,
    overload,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

T = TypeVar("T")

# Four doubles fill an AVX register. With eight, the atom loop's sums would not fit in registers.
LANES = 4


class _PythonLanes(np.ndarray):
    """An array that, like a number, `+=` replaces and does not change."""

    __iadd__ = np.ndarray.__add__  # type: ignore[assignment]


def load(values: NDArray[np.float64], first: int) -> float:
    """Return the lanes that start at index `first` of a contiguous row."""
    return values[first : first + LANES].copy().view(_PythonLanes)  # type: ignore[return-value]


def store(values: NDArray[np.float64], first: int, real: float) -> None:
    """Write real lanes, or one number, from index `first` of a contiguous row."""
    values[first : first + np.size(real)] = real


def spread(value: T, like: complex) -> T:
    """Return `value` in every lane if `like` has lanes, and else as it is."""
    return np.full(np.shape(like), value).view(_PythonLanes) if np.ndim(like) else value  # type: ignore[return-value]


def join(real: float, imag: float) -> complex:
    """Return ``complex(real, imag)``, for numbers or for lanes."""
    joined = np.empty(np.broadcast(real, imag).shape, np.complex128)
    joined.real = real
    joined.imag = imag
    return joined[()]  # type: ignore[return-value]


def where(condition: bool, if_true: T, if_false: T) -> T:
    """Choose between two numbers, or two named tuples of numbers, in each lane."""
    if isinstance(if_true, tuple):
        chosen = (where(condition, *pair) for pair in zip(if_true, if_false, strict=True))  # type: ignore[call-overload]
        return tuple.__new__(type(if_true), chosen)
    return np.where(condition, if_true, if_false)[()]  # type: ignore[call-overload]


def in_all_lanes(condition: bool) -> bool:
    """Say whether a condition holds in every lane."""
    return bool(np.all(condition))


def total(lanes: float) -> float:
    """Return the sum of real lanes."""
    return float(np.sum(lanes))


def one_or_four(for_number: Callable[..., T], for_lanes: Callable[..., T]) -> Callable[..., T]:
    """Make a function of (field, point) that calls one of two, by the kind of the point."""

    def either(field: Any, point: Any) -> T:
        return (for_lanes if np.ndim(point) else for_number)(field, point)

    @overload(either, inline="always", strict=False)
    def _(field: Any, point: Any) -> Any:
        chosen = for_lanes if isinstance(point, _LanesType) else for_number
        return lambda field, point: chosen(field, point)

    return either


class _LanesType(types.Type):
    """Numba's type of lanes, each of which is a boolean, a float64 or a complex128."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


_MASK = _LanesType(types.boolean)
_REAL = _LanesType(types.float64)
_COMPLEX = _LanesType(types.complex128)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_IN_LLVM = {_MASK: _BITS, _REAL: _DOUBLES, _COMPLEX: ir.LiteralStructType([_DOUBLES, _DOUBLES])}
_CONTRACT = ("contract",)  # a product and a sum may fuse, as in the kernels' own arithmetic


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _IN_LLVM[kind])


def _has_lanes(*kinds: Any) -> bool:
    return any(isinstance(kind, _LanesType) for kind in kinds)


def _widest(*kinds: Any) -> _LanesType:
    """Return the lanes that can hold a value of any of these types."""
    elements = [getattr(kind, "element", kind) for kind in kinds]
    if any(isinstance(element, types.Complex) for element in elements):
        return _COMPLEX
    return _MASK if all(isinstance(element, types.Boolean) for element in elements) else _REAL


def _splat(builder: Any, value: Any) -> Any:
    """Emit a vector with one value in every lane."""
    index = ir.IntType(32)
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, LANES), None))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Emit the vectors that make up a number or lanes: two if it is complex, and else one."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, k) for k in range(2)]
    if isinstance(kind, _LanesType):
        return [value]
    if isinstance(kind, types.Complex):
        return [_splat(builder, builder.extract_value(value, k)) for k in range(2)]
    if not isinstance(kind, types.Boolean):
        value = context.cast(builder, value, kind, types.float64)
    return [_splat(builder, value)]


def _whole(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _define(
    function: Any, result: Callable[..., Any], emit: Callable[..., Any], arity: int
) -> None:
    """Define a function on lanes, by the type of its `result` and the code for its parts."""

    def result_if_lanes(*kinds: Any) -> Any:
        return result(*kinds) if _has_lanes(*kinds) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return _whole(builder, emit(builder, *(_parts(context, builder, *pair) for pair in pairs)))

    if arity == 1:
        type_callable(function)(lambda _: lambda a: result_if_lanes(a))
        lower_builtin(function, _LanesType)(lower)
        return
    type_callable(function)(lambda _: lambda a, b: result_if_lanes(a, b))
    lower_builtin(function, _LanesType, _LanesType)(lower)
    for plain in types.Number, types.Boolean:
        lower_builtin(function, _LanesType, plain)(lower)
        lower_builtin(function, plain, _LanesType)(lower)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=_CONTRACT) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fneg(part) for part in a]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, _negate(builder, b))


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_CONTRACT) for x in a for y in b]
    if len(products) < 4:
        return products
    real_real, real_imag, imag_real, imag_imag = products
    return _add(builder, [real_real, real_imag], [builder.fneg(imag_imag), imag_real])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b  # for a complex one, see `basics.quotient`
    return [builder.fdiv(part, divisor) for part in a]


def _absolute(builder: Any, a: list[Any]) -> list[Any]:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES])
    fabs = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fabs.v{LANES}f64")
    return [builder.call(fabs, a)]


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, *a, *b)]


for _function, _in_place, _emit in [
    (operator.add, operator.iadd, _add),
    (operator.sub, operator.isub, _subtract),
    (operator.mul, operator.imul, _multiply),
    (operator.truediv, operator.itruediv, _divide),
    (operator.and_, operator.iand, lambda builder, a, b: [builder.and_(*a, *b)]),
    (operator.or_, operator.ior, lambda builder, a, b: [builder.or_(*a, *b)]),
    (operator.xor, operator.ixor, lambda builder, a, b: [builder.xor(*a, *b)]),
]:
    _define(_function, _widest, _emit, arity=2)
    _define(_in_place, _widest, _emit, arity=2)
for _function, _symbol in [
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
    (operator.eq, "=="),
]:
    _define(_function, lambda *_: _MASK, _comparison(_symbol), arity=2)
_define(operator.neg, _widest, _negate, arity=1)
_define(abs, lambda kind: _REAL if kind == _REAL else None, _absolute, arity=1)


@infer_getattr
class _ComplexAttributes(AttributeTemplate):
    key = _COMPLEX

    def resolve_real(self, _: Any) -> Any:
        return _REAL

    resolve_imag = resolve_real


lower_getattr(_COMPLEX, "real")(lambda _, builder, __, value: builder.extract_value(value, 0))
lower_getattr(_COMPLEX, "imag")(lambda _, builder, __, value: builder.extract_value(value, 1))


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any, content: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [first]), content.as_pointer())


def _is_row(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.float64, 1, "C")


type_callable(load)(lambda _: lambda values, first: _REAL if _is_row(values) else None)


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, first = values
    address = _address(context, builder, signature.args[0], array, first, _DOUBLES)
    return builder.load(address, align=8)


type_callable(store)(lambda _: lambda values, first, real: types.none if _is_row(values) else None)


@lower_builtin(store, types.Array, types.Integer, types.float64)
@lower_builtin(store, types.Array, types.Integer, _REAL)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, first, real = values
    address = _address(context, builder, signature.args[0], array, first, real.type)
    builder.store(real, address, align=8)
    return context.get_dummy_value()


type_callable(spread)(lambda _: lambda value, like: _widest(value) if _has_lanes(like) else value)


@lower_builtin(spread, types.Any, types.Any)
def _spread(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if not _has_lanes(signature.return_type):
        return values[0]
    return _whole(builder, _parts(context, builder, signature.args[0], values[0]))


type_callable(total)(lambda _: lambda lanes: types.float64)


@lower_builtin(total, _LanesType)
def _total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b, c, d = (builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


type_callable(in_all_lanes)(lambda _: lambda condition: types.boolean)


@lower_builtin(in_all_lanes, types.Any)
def _in_all_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0] != _MASK:
        return values[0]
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("==", builder.bitcast(values[0], bits), bits(2**LANES - 1))


type_callable(join)(
    lambda _: lambda real, imag: _COMPLEX if _has_lanes(real, imag) else types.complex128
)


@lower_builtin(join, types.Any, types.Any)
def _join(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = list(zip(signature.args, values, strict=True))
    if signature.return_type == _COMPLEX:
        return _whole(builder, [_parts(context, builder, *pair)[0] for pair in pairs])
    return _whole(builder, [context.cast(builder, x, kind, types.float64) for kind, x in pairs])


@type_callable(where)
def _type_of_where(context: Any) -> Any:
    def result(condition: Any, if_true: Any, if_false: Any) -> Any:
        if isinstance(if_true, types.BaseTuple) or not _has_lanes(condition, if_true, if_false):
            return context.unify_types(if_true, if_false)
        return _widest(if_true, if_false)

    return result


@lower_builtin(where, types.Any, types.Any, types.Any)
def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def choose(result: Any, options: list[tuple[Any, Any]]) -> Any:
        if isinstance(result, types.BaseTuple):
            members = [
                choose(member, [(member, builder.extract_value(x, k)) for _, x in options])
                for k, member in enumerate(result)
            ]
            return context.make_tuple(builder, result, members)
        if not isinstance(result, _LanesType):
            casts = (context.cast(builder, x, kind, result) for kind, x in options)
            return builder.select(values[0], *casts)
        pairs = zip(*(_parts(context, builder, *option) for option in options), strict=True)
        return _whole(builder, [builder.select(values[0], *pair) for pair in pairs])

    return choose(signature.return_type, list(zip(signature.args[1:], values[1:], strict=True)))
