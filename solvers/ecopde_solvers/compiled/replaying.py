"""Steps that were chosen beforehand, with no control of their error and no repair of their results."""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.pointers import Address, Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, less, load, magnitude, store, where
from ecopde_solvers.compiled.stages import take_stages

NEGLIGIBLE = 1e-290  # flushed to zero, well before arithmetic turns subnormal and slow


def replay(
    stage: Address,
    pool: Doubles,
    shape: Integers,
    parameters: Doubles,
    terms: Integers,
    weights: Doubles,
    table_end: int,
    team: Integers,
    times: Doubles,
    steps: int,
    buffers: Doubles,
    keeps: int,
) -> int:
    """From each of the times to the next, on one thread. If it `keeps` them, `buffers` gets a register for each step.

    The first arguments are those of `marching.march`.
    """
    for k in range(steps):
        size = times[k + 1] - times[k]
        take_stages((stage, pool, shape, parameters, terms, weights, times[k], size), table_end, team)
        for species in range(shape[at.SPECIES]):
            for row in range(shape[at.ROWS]):
                start = species * shape[at.PLANE] + shape[at.ORIGIN] + row * shape[at.WIDTH]
                for i in range(start, start + shape[at.COLUMNS], VECTOR_SIZE):
                    value = load(pool, shape[at.NEW_STATE] + i)
                    value = where(less(magnitude(value), NEGLIGIBLE), 0.0, value)
                    store(pool, shape[at.STATE] + i, value)
                    if keeps:
                        store(buffers, k * shape[at.REGISTER] + i, value)
    return 0
