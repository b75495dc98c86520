"""exp, expm1, log and power of a whole vector at once. The C library, one number at a time, would dominate a stage.

The first three are right to a few units in the last place, and a power to a few times |log(result)| of them.
Plain numbers, and elements outside the ordinary range, still go to the C library.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from ecopde_solvers.compiled.calls import helper, intrinsic
from ecopde_solvers.compiled.pointers import Context, Intrinsic, Signature, Values, Vector
from ecopde_solvers.compiled.simd import (
    VECTOR,
    VECTOR_SIZE,
    broadcast,
    floor,
    from_c_library,
    least,
    less,
    magnitude,
    vector_type,
    where,
)

BITS = ir.VectorType(ir.IntType(64), VECTOR_SIZE)
FRACTION_BITS = ir.Constant(BITS, [52] * VECTOR_SIZE)
SHIFTER, BIAS = 2.0**52, 1023.0  # a small whole number plus SHIFTER has that number as its lowest bits
LN2_HIGH, LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # as in fdlibm: n*LN2_HIGH is exact
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))
LOG_SERIES = tuple(2 / k for k in range(21, 1, -2))
LOG2_E, ROOT_2, LARGEST_LOG = 1 / math.log(2), math.sqrt(2), 700.0
c_exp, c_expm1, c_log, c_power = map(from_c_library, ("exp", "expm1", "log", "pow"))


@intrinsic
def _low_bits_as_exponent(value: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        return builder.bitcast(builder.shl(builder.bitcast(values[0], BITS), FRACTION_BITS), VECTOR)

    return vector_type(vector_type), emit


@intrinsic
def _exponent_as_low_bits(value: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
        exponent = builder.lshr(builder.bitcast(values[0], BITS), FRACTION_BITS)
        shifter = builder.bitcast(ir.Constant(VECTOR, [SHIFTER] * VECTOR_SIZE), BITS)
        return builder.bitcast(builder.or_(exponent, shifter), VECTOR)

    return vector_type(vector_type), emit


@helper
def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """exp(x) = scale*(1 + rest), with a scale that is a power of two."""
    n = floor(x * LOG2_E + 0.5)
    r, series = x - n * LN2_HIGH - n * LN2_LOW, broadcast(EXP_SERIES[0])
    for k in range(1, len(EXP_SERIES)):
        series = series * r + EXP_SERIES[k]
    return _low_bits_as_exponent(n + (SHIFTER + BIAS)), r + r * r * series


@helper
def _log(x: Vector) -> Vector:
    """By the series of 2*atanh(s), after a power of two has brought x near 1."""
    n = _exponent_as_low_bits(x * ROOT_2) - (SHIFTER + BIAS)
    near_one = x * _low_bits_as_exponent((SHIFTER + BIAS) - n)
    s, series = (near_one - 1.0) / (near_one + 1.0), broadcast(LOG_SERIES[0])
    for k in range(1, len(LOG_SERIES)):
        series = series * (s * s) + LOG_SERIES[k]
    return n * LN2_HIGH + (2.0 * s + (s * s * s * series + n * LN2_LOW))


def _vectorised(plain: Callable[..., float]) -> Callable[[Any], Any]:
    """Compiled code gets the decorated function for vectors, and `plain` for numbers."""

    def of_one(x: float) -> float:
        return plain(x)

    def of_two(x: float, y: float) -> float:
        return plain(x, y)

    return lambda for_vectors: helper(for_vectors, of_one if for_vectors.__code__.co_argcount == 1 else of_two)


@_vectorised(c_exp)
def exp(x: Vector) -> Vector:
    (scale, rest), ordinary = _exp_parts(x), less(magnitude(x), LARGEST_LOG)
    result = scale * rest + scale
    return result if least(ordinary) else where(ordinary, result, c_exp(x))


@_vectorised(c_expm1)
def expm1(x: Vector) -> Vector:
    (scale, rest), ordinary = _exp_parts(x), less(magnitude(x), LARGEST_LOG)
    result = scale * rest + (scale - 1.0)
    return result if least(ordinary) else where(ordinary, result, c_expm1(x))


@_vectorised(c_log)
def log(x: Vector) -> Vector:
    result, ordinary = _log(x), less(1e-300, x) * less(x, 1e300)
    return result if least(ordinary) else where(ordinary, result, c_log(x))


@_vectorised(c_power)
def power(x: Vector, y: Vector) -> Vector:
    exponent = y * _log(broadcast(x))
    scale, rest = _exp_parts(exponent)
    result, ordinary = scale * rest + scale, less(1e-300, x) * less(x, 1e300) * less(magnitude(exponent), LARGEST_LOG)
    return result if least(ordinary) else where(ordinary, result, c_power(x, y))
