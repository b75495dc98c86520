"""The spatial error estimate that the marching loop takes as it goes. It is called by address, on automatic grids."""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import offset, pinned
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, greatest, larger, load, magnitude, where


def watch_row(pool: Doubles, shape: Integers, start: int, row: int, out: Doubles) -> int:
    """The greatest high difference of the state along each axis, in the watched cells of one row of one species."""
    state, taps = offset(pool, shape[at.STATE] + start), offset(pool, shape[at.TAPS])
    watched = offset(pool, shape[at.WATCHED] + shape[at.ORIGIN] + row * shape[at.WIDTH])
    axis, is_rectangle = 0, shape[at.ROWS] > 1
    out[at.ROW_ERROR_X] = out[at.ROW_ERROR_Y] = 0.0
    while axis <= is_rectangle and not (is_rectangle and (row == 0 or row + 1 == shape[at.ROWS])):
        stride = shape[at.WIDTH] if is_rectangle and axis == 0 else 1
        largest, i = broadcast(0.0), 0
        while i < shape[at.COLUMNS]:
            here = pinned(state, i)
            difference, k = taps[0] * load(here, 0), 1
            while k <= shape[at.TAP_REACH]:
                difference = difference + taps[k] * (load(here, k * stride) + load(here, -k * stride))
                k += 1
            largest = larger(where(load(watched, i), magnitude(difference), 0.0), largest)
            i += VECTOR_SIZE
        out[at.ROW_ERROR_X + axis] = greatest(largest)
        axis += 1
    return 0
