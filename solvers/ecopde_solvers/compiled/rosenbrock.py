"""One step of the Rosenbrock method that `stepping.rosenbrock` describes and lays out."""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.banded import factorise, solve
from ecopde_solvers.compiled.calls import call, helper, offset, pinned, to_address, to_doubles, to_integers
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, gather, less, load, magnitude, store, where

STAGES = 8
TIME_DELAY = 1e-4  # of the step, in the difference that gives df/dt
HUGE = 1e300


@helper
def _negative_jacobian(state: Doubles, terms: Integers, t: float) -> None:
    """Into the band. A rate that has no derivative here is left to error control."""
    pool, shape = to_doubles(terms[at.TANGENT_POOL]), to_integers(terms[at.TANGENT_SHAPE])
    constants, members = to_doubles(terms[at.TANGENT_CONSTANTS]), to_integers(terms[at.MEMBERS_AT])
    for i in range(0, shape[at.REGISTER], VECTOR_SIZE):
        store(pool, i, load(state, i))
    # The tangent kernel finds a group of columns at a time, each into a register of its own.
    for group in range(terms[at.GROUP_COUNT]):
        row = offset(to_integers(terms[at.TANGENT_ROWS]), group * at.SUM_WIDTH)
        direction = offset(pool, row[at.TARGET])
        for k in range(row[at.FIRST_MEMBER], row[at.END_MEMBER]):
            direction[members[k]] = 1.0
        call(to_address(terms[at.TANGENT_KERNEL]), (pool, shape, constants, row, constants, t, -1.0, 0, 1, 0))
        for k in range(row[at.FIRST_MEMBER], row[at.END_MEMBER]):
            direction[members[k]] = 0.0
    matrix, sources = to_doubles(terms[at.MATRIX_ROWS]), to_integers(terms[at.SOURCES])
    for i in range(0, terms[at.UNKNOWNS] * terms[at.ROW_WIDTH], VECTOR_SIZE):
        entries = gather(pool, offset(sources, i))
        store(matrix, i, where(less(magnitude(entries), HUGE), entries, 0.0))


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
    # The narrowest band is the commonest, and gets code of its own in which the loops over the band are unrolled.
    narrow = offset(matrix, band), unknowns, at.NARROWEST_BAND, 2 * at.NARROWEST_BAND + 1
    wide = offset(matrix, band), unknowns, band, width
    if band == at.NARROWEST_BAND:
        factorise(narrow)
    else:
        factorise(wide)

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
        if band == at.NARROWEST_BAND:
            solve(narrow, increment, rate, places)
        else:
            solve(wide, increment, rate, places)

    new, error, last = (
        offset(pool, shape[at.NEW_STATE]),
        offset(pool, terms[at.TARGET]),
        offset(increments, (STAGES - 1) * stride),
    )
    for k in range(unknowns):
        new[places[k]] = argument[places[k]] + last[k]
        error[places[k]] = last[k]
    return 0
