"""One step of the exponential method that `stepping.exponential` describes and lays out."""

from math import nan

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import call, helper, offset, to_address, to_doubles, to_integers
from ecopde_solvers.compiled.krogstad import set_increment, set_weights
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, equal, least, load, smaller, store

STAGE_TIMES = (1.0, 2 / 3, 1 / 3, 0.0, 0.5, 0.5, 1.0, 1.0)
THIRD_DIFFERENCE = (0.25, -0.75, 0.75, -0.25)  # so scaled, it holds the error of Simpson's rule to the tolerance
RUNGE_KUTTA = (0.5, 0.5, 1.0, 1.0, 1 / 3, 1 / 6)  # the six weights where the eigenvalue is 0, over the step


@helper
def _note_forcing(rates: Doubles, forcing: Doubles, count: int, stage: int) -> None:
    """Sums the difference up to the first stage, and adds it to the last, whose rates only estimate the error."""
    for i in range(0, count, VECTOR_SIZE):
        if stage == 4:
            store(rates, i, load(rates, i) + load(forcing, i))
        else:
            earlier = load(forcing, i) if stage > -3 else broadcast(0.0)
            store(forcing, i, earlier + THIRD_DIFFERENCE[stage + 3] * load(rates, i))


def step(
    pool: Doubles,
    shape: Integers,
    constants: Doubles,
    terms: Integers,
    numbers: Doubles,
    t: float,
    size: float,
    _first: int,
    _last: int,
    _part: int,
) -> int:
    """From register 0 into register 1. The error estimate, times `numbers[TERMS]`, is left at `terms[TARGET]`."""
    block, plane, is_complex = terms[at.BLOCK], shape[at.PLANE], terms[at.IS_COMPLEX]
    transform = to_address(terms[at.TRANSFORM])
    is_forced, forcing = terms[at.VARIES_IN_TIME], offset(pool, terms[at.TARGET])
    for stage in range(-3 * is_forced, 5):  # those before the first are for the forcing's third difference
        row = to_integers(terms[at.FIRST_RATE_ROW if stage <= 0 else at.RATE_ROW if stage < 4 else at.LAST_RATE_ROW])
        when = t + STAGE_TIMES[stage + 3] * size
        for part in range(terms[at.KERNEL_PARTS]):
            call(
                to_address(terms[at.RATE_KERNEL]),
                (pool, shape, constants, row, numbers, when, 1.0, 0, shape[at.ROWS], part),
            )
        if is_forced and (stage <= 0 or stage == 4):
            _note_forcing(offset(pool, row[at.RATE]), forcing, shape[at.REGISTER], stage)
        if stage < 0:
            continue
        target = to_integers(terms[at.LAST_RATE_ROW if stage == 3 else at.RATE_ROW])[at.SOURCE]
        target = terms[at.TARGET] if stage == 4 else target
        for species in range(shape[at.SPECIES]):
            scratch = offset(to_doubles(terms[at.SCRATCH]), species * at.BLOCKS * block)
            state, rates = offset(pool, species * plane), offset(pool, row[at.RATE] + species * plane)
            out, increments = offset(pool, target + species * plane), offset(scratch, at.INCREMENT * block)
            modes, kept = offset(scratch, at.LATEST_RATE * block), offset(scratch, at.KEPT_RATE * block)
            spare = offset(scratch, at.SPARE * block)
            is_transformed = (
                to_doubles(terms[at.STEP_STATE])[at.HEADER_SIZE + species * at.RECORD_SIZE + at.TRANSFORMED] != 0
            )
            if is_transformed:
                if stage == 0:
                    set_weights(scratch, block, terms[at.MODE_COUNT], size, is_complex)
                # The last stage of an accepted step has transformed the next one's first rates already.
                same = broadcast(1.0 if stage == 0 else 0.0)
                for i in range(0, plane if stage % 4 == 0 else 0, VECTOR_SIZE):
                    same = smaller(equal(load(rates, i), load(kept, i)), same)
                    store(kept, i, load(rates, i))
                if not least(same):
                    call(transform, (rates, modes, spare, shape, terms, species, 1))
                rates, count, spread = modes, terms[at.MODE_COUNT], 1
            else:
                for k in range(6):
                    store(scratch, (at.PHI_WEIGHTS + k) * block, broadcast(size * RUNGE_KUTTA[k]))
                kept[0], count, spread = nan, plane, 0
            set_increment(scratch, block, rates, count, stage, spread, is_complex * spread)
            if is_transformed:
                call(transform, (out, increments, spare, shape, terms, species, 0))
                increments = out
            own, share = (0.0, numbers[at.TERMS]) if stage == 4 else (1.0, 1.0)
            for first in range(shape[at.ORIGIN], shape[at.ORIGIN] + shape[at.ROWS] * shape[at.WIDTH], shape[at.WIDTH]):
                for i in range(first, first + shape[at.COLUMNS], VECTOR_SIZE):
                    store(out, i, own * load(state, i) + share * load(increments, i))
    return 0
