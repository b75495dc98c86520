"""One step of the Rosenbrock method that `stepping.rosenbrock` describes and lays out."""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.banded import factorise, solve
from ecopde_solvers.compiled.calls import call, helper, offset, pinned, to_address, to_doubles, to_integers
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, load, magnitude, store

STAGES = 8
TIME_DELAY = 1e-4  # of the step, in the difference that gives df/dt
HUGE = 1e300


@helper
def _negative_jacobian(state: Doubles, terms: Integers, t: float) -> None:
    """Into the band, a group of columns at a time. A rate that has no derivative here is left to error control."""
    unknowns, width = terms[at.UNKNOWNS], terms[at.ROW_WIDTH]
    matrix, places, groups = (
        to_doubles(terms[at.MATRIX_ROWS]),
        to_integers(terms[at.PLACES]),
        to_integers(terms[at.GROUPS]),
    )
    pool, row = to_doubles(terms[at.TANGENT_POOL]), to_integers(terms[at.TANGENT_ROW])
    shape, constants = to_integers(terms[at.TANGENT_SHAPE]), to_doubles(terms[at.TANGENT_CONSTANTS])
    direction, change = offset(pool, row[at.TARGET]), offset(pool, row[at.RATE])
    for i in range(0, (unknowns + terms[at.BAND]) * width, VECTOR_SIZE):
        store(matrix, i, broadcast(0.0))
    for i in range(0, shape[at.REGISTER], VECTOR_SIZE):
        store(pool, i, load(state, i))
    for k in range(unknowns):
        direction[places[k]] = groups[k] == 0
    for group in range(terms[at.GROUP_COUNT]):
        call(to_address(terms[at.TANGENT_KERNEL]), (pool, shape, constants, row, constants, t, -1.0, 0, 1, 0))
        diagonals = offset(to_integers(terms[at.DIAGONALS]), group * unknowns)
        for k in range(unknowns):
            place, diagonal = places[k], diagonals[k]
            direction[place] = groups[k] == group + 1
            if diagonal >= 0 and magnitude(change[place]) < HUGE:
                matrix[k * width + diagonal] = change[place]


@helper
def _combine(
    total: Doubles, vectors: Doubles, stride: int, numbers: Doubles, step: float, count: int, size: int
) -> None:
    """Two sums of the first `count` vectors: weighted by A into `total`, and by C/step into the next vector."""
    for i in range(0, size, VECTOR_SIZE):
        by_a = by_c = broadcast(0.0)
        j = 0
        while j < count:
            term = load(pinned(vectors, j * stride), i)
            by_a, by_c = by_a + numbers[j] * term, by_c + numbers[at.TABLEAU_C + j] * term
            j += 1
        store(total, i, by_a)
        store(vectors, count * stride + i, by_c * (1.0 / step))


def step(
    pool: Doubles,
    shape: Integers,
    constants: Doubles,
    terms: Integers,
    _weights: Doubles,
    t: float,
    size: float,
    _first: int,
    _last: int,
    _part: int,
) -> int:
    """From register 0 into register 1, with the error estimate at `terms[TARGET]`."""
    unknowns, band, width, stride = terms[at.UNKNOWNS], terms[at.BAND], terms[at.ROW_WIDTH], terms[at.STRIDE]
    tableau, matrix, places = (
        to_doubles(terms[at.TABLEAU]),
        to_doubles(terms[at.MATRIX_ROWS]),
        to_integers(terms[at.PLACES]),
    )
    kernel = to_address(terms[at.RATE_KERNEL])
    first_row, row = to_integers(terms[at.FIRST_RATE_ROW]), to_integers(terms[at.RATE_ROW])
    argument, rate = offset(pool, row[at.SOURCE]), offset(pool, row[at.RATE])
    increments = to_doubles(terms[at.VECTORS])
    time_slope, total = offset(increments, STAGES * stride), offset(increments, (STAGES + 1) * stride)

    _negative_jacobian(pool, terms, t)
    for k in range(unknowns):
        matrix[k * width + band] += 1.0 / (tableau[at.TABLEAU_SLOPE] * size)
    if band == at.NARROWEST_BAND:
        factorise(matrix, unknowns, at.NARROWEST_BAND, 2 * at.NARROWEST_BAND + 1)
    else:
        factorise(matrix, unknowns, band, width)

    # h*df/dt, by the one-sided difference (4 f(t + d) - f(t + 2d) - 3 f(t))/(2d)
    for delays in range(3 * terms[at.FORCED]):
        call(kernel, (pool, shape, constants, first_row, constants, t + delays * TIME_DELAY * size, 1.0, 0, 1, 0))
        weight = (-1.5, 2.0, -0.5)[delays] / TIME_DELAY
        for k in range(unknowns):
            time_slope[k] = (time_slope[k] if delays else 0.0) + weight * rate[places[k]]

    for stage in range(STAGES):
        numbers, increment = offset(tableau, stage * at.TABLEAU_WIDTH), offset(increments, stage * stride)
        _combine(total, increments, stride, numbers, size, stage, unknowns)
        for k in range(unknowns if stage else 0):
            place = places[k]
            argument[place] = pool[place] + total[k]
        when = t + numbers[at.TABLEAU_TIME] * size
        call(kernel, (pool, shape, constants, row if stage else first_row, constants, when, 1.0, 0, 1, 0))
        for k in range(unknowns * terms[at.FORCED]):
            increment[k] += numbers[at.TABLEAU_SLOPE] * time_slope[k]
        solve(matrix, increment, rate, places, unknowns, band, width)

    new, error, last = (
        offset(pool, shape[at.NEW_STATE]),
        offset(pool, terms[at.TARGET]),
        offset(increments, (STAGES - 1) * stride),
    )
    for k in range(unknowns):
        new[places[k]] = argument[places[k]] + last[k]
        error[places[k]] = last[k]
    return 0
