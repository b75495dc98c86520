"""One pass over planes of values: a difference along some direction, and its extremes and weighted moments."""

from ecopde_solvers.compiled.calls import offset, pinned
from ecopde_solvers.compiled.pointers import Doubles
from ecopde_solvers.compiled.simd import (
    VECTOR_SIZE,
    broadcast,
    greatest,
    larger,
    least,
    less,
    load,
    smaller,
    total,
    vector_indices,
    where,
)

HUGE = 1.7e308


def reduce_planes(
    values: Doubles,
    planes: int,
    size: int,
    taps: Doubles,
    tap_count: int,
    stride: int,
    weights: Doubles,
    period: int,
    out: Doubles,
) -> int:
    """`space.planes.Planes.reduce` describes it. On entry, the first row of `out` holds each plane's centre."""
    plane = 0
    while plane < planes:
        here, weighing = offset(values, plane * size), offset(weights, plane % period * size)
        low, high, first, second = broadcast(HUGE), broadcast(-HUGE), broadcast(0.0), broadcast(0.0)
        i = 0
        while i < size:
            value, k = broadcast(-out[plane]), 0
            while k < tap_count:
                value = value + taps[k] * load(pinned(here, k * stride), i)
                k += 1
            weight = where(less(vector_indices(), size - i), load(weighing, i), 0.0)
            low, high = smaller(where(weight, value, HUGE), low), larger(where(weight, value, -HUGE), high)
            value = where(weight, value, 0.0)
            first, second = first + weight * value, second + weight * value * value
            i += VECTOR_SIZE
        out[plane], out[planes + plane] = least(low), greatest(high)
        out[2 * planes + plane], out[3 * planes + plane] = total(first), total(second)
        plane += 1
    return 0
