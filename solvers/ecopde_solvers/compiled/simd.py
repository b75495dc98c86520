"""A vector of doubles as one numba value, so that kernels are vectorised by construction.

LLVM's own vectoriser needs alias checks and scalar remainder loops, which dominate on grids of a few
hundred points. Here the vector is explicit, and rows are padded to a whole number of them.
The elementwise functions also take plain numbers.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from ecopde_solvers.arrays import VECTOR_SIZE
from ecopde_solvers.compiled.calls import intrinsic
from ecopde_solvers.compiled.pointers import Context, Intrinsic, Signature, Values

DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, VECTOR_SIZE)
INDEX = ir.IntType(32)
HAS_AVX512 = "+avx512f" in binding.get_host_cpu_features().flatten()
Emitter = Callable[..., Any]


class VectorType(types.Type):
    pass


vector_type = VectorType("simd_vector")
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, picks: Iterable[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, VECTOR_SIZE), list(picks)))


def _lowering(emit: Emitter) -> Emitter:
    """Brings every argument to the type of the result before `emit` sees it."""

    def lower(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        converted = []
        for kind, value in zip(signature.args, values):
            if kind != vector_type:
                value = context.cast(builder, value, kind, types.float64)
                if signature.return_type == vector_type:
                    first = builder.insert_element(ir.Constant(VECTOR, None), value, INDEX(0))
                    value = _shuffle(builder, first, first, [0] * VECTOR_SIZE)
            converted.append(value)
        return emit(builder, *converted)

    return lower


def _operator(symbol: Callable[..., object], instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: vector_type if vector_type in (a, b) else None)
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(symbol, *kinds)(lower)


_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")
type_callable(operator.neg)(lambda _: lambda a: vector_type if a == vector_type else None)
lower_builtin(operator.neg, VectorType)(_lowering(lambda builder, a: builder.fneg(a)))


def _elementwise(emit: Emitter) -> Any:
    def typed(*kinds: types.Type) -> Intrinsic:
        return (vector_type if vector_type in kinds else types.float64)(*kinds), _lowering(emit)

    return intrinsic(typed)


def _call(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), values)


def _instruction(name: str) -> Any:
    return _elementwise(
        lambda builder, a: _call(builder, f"llvm.{name}.{f'v{VECTOR_SIZE}' if a.type == VECTOR else ''}f64", a)
    )


def from_c_library(name: str) -> Any:
    def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        if values[0].type == DOUBLE:
            return _call(builder, name, *values)
        result = ir.Constant(VECTOR, None)
        for element in map(INDEX, range(VECTOR_SIZE)):
            one = _call(builder, name, *(builder.extract_element(value, element) for value in values))
            result = builder.insert_element(result, one, element)
        return result

    return _elementwise(emit)


def _constant(like: ir.Value, number: float) -> ir.Value:
    return ir.Constant(like.type, [number] * VECTOR_SIZE if like.type == VECTOR else number)


def _comparison(symbol: str) -> Any:
    return _elementwise(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _constant(a, 1), _constant(a, 0))
    )


def _pick(symbol: str) -> Emitter:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _reduction(combine: Emitter) -> Any:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        (value,) = values
        for distance in (4, 2, 1):
            value = combine(builder, value, _shuffle(builder, value, value, (i ^ distance for i in range(VECTOR_SIZE))))
        return builder.extract_element(value, INDEX(0))

    return intrinsic(lambda value: (types.float64(vector_type), emit))


sqrt, magnitude, floor = map(_instruction, ("sqrt", "fabs", "floor"))
sin, cos, tan, asin, acos, atan = map(from_c_library, ("sin", "cos", "tan", "asin", "acos", "atan"))
sinh, cosh, tanh, log1p = map(from_c_library, ("sinh", "cosh", "tanh", "log1p"))
less, at_most, equal = map(_comparison, ("<", "<=", "=="))
smaller, larger = _elementwise(_pick("<")), _elementwise(_pick(">"))
where = _elementwise(lambda builder, c, a, b: builder.select(builder.fcmp_unordered("!=", c, _constant(c, 0)), a, b))
least, greatest = _reduction(_pick("<")), _reduction(_pick(">"))
total = _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def broadcast(number: types.Type) -> Intrinsic:
    """The same number in every element."""
    return vector_type(number), _lowering(lambda builder, value: value)


def _rearrangement(pick: Callable[[int], int]) -> Any:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return _shuffle(builder, values[0], values[0], map(pick, range(VECTOR_SIZE)))

    return intrinsic(lambda value: (vector_type(vector_type), emit))


mirrored = _rearrangement(lambda i: VECTOR_SIZE - 1 - i)
# For complex numbers, whose real and imaginary parts alternate
real_parts, imaginary_parts = _rearrangement(lambda i: i & ~1), _rearrangement(lambda i: i | 1)
parts_swapped = _rearrangement(lambda i: i ^ 1)


@intrinsic
def vector_indices() -> Intrinsic:
    return vector_type(), lambda *_: ir.Constant(VECTOR, list(range(VECTOR_SIZE)))


def _address(builder: ir.IRBuilder, values: Values) -> ir.Value:
    return builder.bitcast(builder.gep(values[0], [values[1]]), VECTOR.as_pointer())


@intrinsic
def load(pointer: types.Type, index: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.load(_address(builder, values), align=8)

    return vector_type(pointer, types.int64), emit


@intrinsic
def beside(pointer: types.Type, index: types.Type, cells: types.Type) -> Intrinsic:
    """The vector a few cells on from an aligned `index`.

    With AVX-512 every unaligned load straddles two cache lines, and one shuffle of two aligned ones is quicker.
    """

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        def loaded(further: ir.Value) -> ir.Value:
            return builder.load(_address(builder, [values[0], builder.add(values[1], further)]), align=8)

        if not (HAS_AVX512 and isinstance(values[2], ir.Constant)):
            return loaded(values[2])
        vectors, shift = divmod(int(values[2].constant), VECTOR_SIZE)
        first, second = (loaded(values[1].type(k * VECTOR_SIZE)) for k in (vectors, vectors + bool(shift)))
        # LLVM's own choice for this shuffle would take up a register for each shift.
        kind, text = ir.FunctionType(VECTOR, [VECTOR] * 2), f"valignq $${shift}, $1, $2, $0"
        return builder.call(ir.InlineAsm(kind, text, "=v,v,v"), [first, second], attrs=("readnone", "nounwind"))

    return vector_type(pointer, types.int64, types.int64), emit


@intrinsic
def store(pointer: types.Type, index: types.Type, value: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        # Without this, vectors spilled to the stack straddle cache lines in every other process.
        builder.function.attributes.alignstack = 8 * VECTOR_SIZE
        builder.function.attributes.add("nounwind")  # llvmlite prints the alignment only beside another attribute
        builder.store(values[2], _address(builder, values), align=8)

    return types.none(pointer, types.int64, vector_type), emit


@intrinsic
def gather(pointer: types.Type, indices: types.Type) -> Intrinsic:
    """The values at the first VECTOR_SIZE of these indices."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        result = ir.Constant(VECTOR, None)
        for element in map(INDEX, range(VECTOR_SIZE)):
            index = builder.load(builder.gep(values[1], [element]))
            result = builder.insert_element(result, builder.load(builder.gep(values[0], [index])), element)
        return result

    return vector_type(pointer, indices), emit
