"""A vector of doubles as one numba value, so that kernels are vectorised by construction.

LLVM's own vectoriser needs alias checks and scalar remainder loops, which dominate on grids of a few
hundred points. Here the vector is explicit, and rows are padded to a whole number of them.
The elementwise functions also take plain numbers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ecopde_solvers.arrays import LINE

LANES = LINE  # one AVX-512 register, or two of AVX2 whose independent sums hide each other's latency
DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, LANES)
INDEX = ir.IntType(32)
Emitter = Callable[..., Any]


class Lanes(types.Type):
    pass


lanes = Lanes("lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, LANES), list(picks)))


def _lowering(emit: Emitter) -> Emitter:
    """Brings every argument to the type of the result before `emit` sees it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = []
        for kind, value in zip(signature.args, values):
            if kind != lanes:
                value = context.cast(builder, value, kind, types.float64)
                if signature.return_type == lanes:
                    first = builder.insert_element(ir.Constant(VECTOR, None), value, INDEX(0))
                    value = _shuffle(builder, first, first, [0] * LANES)
            converted.append(value)
        return emit(builder, *converted)

    return lower


def _operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: lanes if lanes in (a, b) else None)
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *kinds)(lower)


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")
type_callable(operator.neg)(lambda _: lambda a: lanes if a == lanes else None)
lower_builtin(operator.neg, Lanes)(_lowering(lambda builder, a: builder.fneg(a)))


def _elementwise(arity: int, emit: Emitter) -> Any:
    def typed(*kinds: Any) -> Any:
        return (lanes if lanes in kinds else types.float64)(*kinds), _lowering(emit)

    by_arity = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
    return intrinsic(by_arity[arity - 1])


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _instruction(name: str) -> Any:
    return _elementwise(
        1, lambda builder, a: _call(builder, f"llvm.{name}.{f'v{LANES}' if a.type == VECTOR else ''}f64", a)
    )


def from_c_library(name: str, arity: int = 1) -> Any:
    def emit(builder: Any, *values: Any) -> Any:
        if values[0].type == DOUBLE:
            return _call(builder, name, *values)
        result = ir.Constant(VECTOR, None)
        for lane in map(INDEX, range(LANES)):
            one = _call(builder, name, *(builder.extract_element(value, lane) for value in values))
            result = builder.insert_element(result, one, lane)
        return result

    return _elementwise(arity, emit)


def _constant(like: Any, number: float) -> Any:
    return ir.Constant(like.type, [number] * LANES if like.type == VECTOR else number)


def _comparison(symbol: str) -> Any:
    return _elementwise(
        2, lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _constant(a, 1), _constant(a, 0))
    )


def _pick(symbol: str) -> Emitter:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _reduction(combine: Emitter) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,) = values
        for distance in (4, 2, 1):
            value = combine(builder, value, _shuffle(builder, value, value, (i ^ distance for i in range(LANES))))
        return builder.extract_element(value, INDEX(0))

    return intrinsic(lambda _, value: (types.float64(lanes), emit))


sqrt, magnitude, floor = map(_instruction, ("sqrt", "fabs", "floor"))
sin, cos, tan, asin, acos, atan = map(from_c_library, ("sin", "cos", "tan", "asin", "acos", "atan"))
sinh, cosh, tanh, log1p = map(from_c_library, ("sinh", "cosh", "tanh", "log1p"))
less, at_most, equal = map(_comparison, ("<", "<=", "=="))
smaller, larger = _elementwise(2, _pick("<")), _elementwise(2, _pick(">"))
where = _elementwise(3, lambda builder, c, a, b: builder.select(builder.fcmp_unordered("!=", c, _constant(c, 0)), a, b))
least, greatest = _reduction(_pick("<")), _reduction(_pick(">"))
total = _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return lanes(number), _lowering(lambda builder, value: value)


@intrinsic
def lane_numbers(_: Any) -> Any:
    return lanes(), lambda *_: ir.Constant(VECTOR, list(range(LANES)))


def _address(builder: Any, values: Any) -> Any:
    return builder.bitcast(builder.gep(values[0], [values[1]]), VECTOR.as_pointer())


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, values), align=8)

    return lanes(pointer, types.int64), emit


@intrinsic
def store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Without this, vectors spilled to the stack straddle cache lines in every other process.
        builder.function.attributes.alignstack = 8 * LANES
        builder.function.attributes.add("nounwind")  # llvmlite prints the alignment only beside another attribute
        builder.store(values[2], _address(builder, values), align=8)

    return types.none(pointer, types.int64, lanes), emit
