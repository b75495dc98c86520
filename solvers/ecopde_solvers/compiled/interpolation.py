"""Interpolate lines of values, as `space.transfer.interpolated` describes. Each element of a vector has a line."""

from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.elementary import exp, log
from ecopde_solvers.compiled.pointers import Doubles, Integers, Vector
from ecopde_solvers.compiled.simd import (
    VECTOR_SIZE,
    broadcast,
    gather,
    greatest,
    larger,
    less,
    load,
    magnitude,
    smaller,
    store,
    where,
)

SURE = 1e-7  # relative error below which a polynomial is not worth bettering
ROUGH = 1e-2  # relative error above which it is ringing, so that a straight line is safer
TINY = 1e-299  # stands for zero, whose logarithm is then so far off that it is not used


@helper
def _polynomial(values: Doubles, weights: Doubles, nodes: int) -> tuple[Vector, Vector]:
    """Its value, and the size of its error."""
    value = error = broadcast(0.0)
    k = 0
    while k < nodes:
        node = load(values, k * VECTOR_SIZE)
        value, error, k = value + weights[k] * node, error + weights[nodes + k] * node, k + 1
    return value, magnitude(error)


def interpolate(
    values: Doubles,
    out: Doubles,
    starts: Integers,
    lines: int,
    stride: int,
    sources: Integers,
    length: int,
    firsts: Integers,
    weights: Doubles,
    nodes: int,
    targets: int,
    scratch: Doubles,
) -> int:
    """`starts` has where each line begins in `values`, and then in `out`. Along both, nodes lie `stride` apart.

    A line is first laid out as the `length` nodes that `sources` numbers. Each target has the place there of its first
    node and of the one just below it, in `firsts`; and in `weights`, one for each node's value, one for each node's
    share of the error, and its place between the two nearest. `scratch` has room for 2*length + 1 vectors.
    """
    logarithms, spare = offset(scratch, length * VECTOR_SIZE), offset(scratch, 2 * length * VECTOR_SIZE)
    for line in range(0, lines, VECTOR_SIZE):
        given, made = offset(starts, line), offset(starts, lines + line)
        are_adjacent = stride >= VECTOR_SIZE and given[VECTOR_SIZE - 1] - given[0] == VECTOR_SIZE - 1
        low = high = broadcast(0.0)
        for i in range(length):
            here = offset(values, sources[i] * stride)
            node = load(here, given[0]) if are_adjacent else gather(here, given)
            store(scratch, i * VECTOR_SIZE, node)
            low, high = smaller(node, low), larger(magnitude(node), high)
        is_signed, logged = less(low, 0.0), 0
        for target in range(targets):
            first, own = firsts[2 * target], offset(weights, target * (2 * nodes + 1))
            nearest = offset(scratch, firsts[2 * target + 1] * VECTOR_SIZE)
            below, above = load(nearest, 0), load(nearest, VECTOR_SIZE)
            value, error = _polynomial(offset(scratch, first * VECTOR_SIZE), own, nodes)
            size = where(is_signed, high, below + above)
            is_unsure = where(is_signed, 0.0, less(0.0, size) * less(SURE * size, error))
            if greatest(is_unsure) > 0.0:
                logged = logged if logged > first else first
                while logged < first + nodes:
                    node = larger(load(scratch, logged * VECTOR_SIZE), TINY)
                    store(logarithms, logged * VECTOR_SIZE, log(node))
                    logged += 1
                exponent, log_error = _polynomial(offset(logarithms, first * VECTOR_SIZE), own, nodes)
                other = exp(where(less(log_error, ROUGH), exponent, 0.0))
                is_better = is_unsure * less(log_error, ROUGH) * less(other * log_error, error)
                value, error = where(is_better, other, value), where(is_better, other * log_error, error)
            share = own[2 * nodes]
            straight = below + share * (above - below)
            # Beyond the last node, a polynomial that dips below zero is one that nears an absorbing end.
            value = where(where(is_signed, 0.0, less(value, 0.0)), straight * less(0.0, share * (1.0 - share)), value)
            value = where(less(ROUGH * size, error), straight, value)
            here = offset(out, target * stride)
            if are_adjacent:
                store(here, made[0], value)
            else:
                store(spare, 0, value)
                for k in range(VECTOR_SIZE):
                    here[made[k]] = spare[k]
    return 0
