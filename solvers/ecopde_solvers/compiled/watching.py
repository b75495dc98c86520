"""The spatial error estimate that the marching loop takes as it goes. It is called by address, on automatic grids."""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset, pinned, whole
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, greatest, larger, load, magnitude, where


@helper
def _at_end(first: Doubles, inward: int, table: Doubles) -> float:
    difference, k = 0.0, 0
    while k < table[at.END_TAP_COUNT]:
        difference += table[at.END_TAPS + k] * first[k * inward]
        k += 1
    return magnitude(difference)


@helper
def _watch_ends(state: Doubles, shape: Integers, table: Doubles, sides: Doubles, row: int, out: Doubles) -> None:
    """`state` is one row. `sides` has the first and the last row's weights, and then those of the row's own ends."""
    rows, columns = shape[at.ROWS], shape[at.COLUMNS]
    if table[at.CORNER_ROWS] <= row < rows - table[at.CORNER_ROWS]:
        error = larger(sides[2] * _at_end(state, 1, table), sides[3] * _at_end(offset(state, columns - 1), -1, table))
        slot = at.ROW_ERROR_Y if rows > 1 else at.ROW_ERROR_X
        out[slot] = larger(error, out[slot])
    if rows > 1 and (row == 0 or row + 1 == rows):
        weight, inward = (sides[1], -shape[at.WIDTH]) if row else (sides[0], shape[at.WIDTH])
        i = whole(table[at.CORNER_COLUMNS])
        while i < columns - table[at.CORNER_COLUMNS]:
            out[at.ROW_ERROR_X] = larger(weight * _at_end(offset(state, i), inward, table), out[at.ROW_ERROR_X])
            i += 1


def watch_row(pool: Doubles, shape: Integers, species: int, row: int, t: float, out: Doubles) -> int:
    """The greatest high difference of the state along each axis, in the watched cells of one row of one species."""
    start = species * shape[at.PLANE] + shape[at.ORIGIN] + row * shape[at.WIDTH]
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
    table = offset(pool, shape[at.ENDS])
    if table[at.END_TAP_COUNT] > 0.0 and t >= table[at.ENDS_SINCE]:
        _watch_ends(state, shape, table, offset(table, at.END_SIDES + 4 * species), row, out)
    return 0
