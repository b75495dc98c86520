"""The weighted sums of registers that end each Runge-Kutta stage, one row at a time while it is in cache.

Kernels call this by its address. Inlined, it would be compiled again for each model, and compete for its registers.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import offset, pinned
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, load, store, where


def stage_sums(pool: Doubles, shape: Integers, terms: Integers, weights: Doubles, start: int) -> int:
    """For each of the stage's sums, target = the sum of weight*register, along one row of every species.

    `start` is where the row of the first species begins, in any register.
    """
    tail = (shape[at.COLUMNS] - 1) // VECTOR_SIZE * VECTOR_SIZE
    row = offset(pool, start)
    species = 0
    while species < shape[at.SPECIES]:
        if tail + VECTOR_SIZE > shape[at.COLUMNS]:  # rates beyond the last column may be NaN
            rates = offset(row, terms[at.RATE])
            kept = where(load(pool, shape[at.MASK] + tail), load(rates, tail), 0.0)
            store(pinned(rates, tail), 0, kept)  # or it would become a masked store, which is slow
        head = 0
        while head < terms[at.SUM_COUNT] * at.SUM_WIDTH:
            first, end = head + at.TERMS, head + at.TERMS + terms[head + at.TERM_COUNT]
            target, i = terms[head + at.TARGET], 0
            # Four vectors share the cost of looking up each term. Near the end, the last one is repeated.
            while i < tail:
                here, left = offset(row, i), tail - i
                third, fourth = (
                    2 * VECTOR_SIZE if left > VECTOR_SIZE else left,
                    3 * VECTOR_SIZE if left > 2 * VECTOR_SIZE else left,
                )
                a = b = c = d = broadcast(0.0)
                j = first
                while j < end:
                    term, weight = pinned(here, terms[j]), weights[j]
                    a, b = a + weight * load(term, 0), b + weight * load(term, VECTOR_SIZE)
                    c, d = c + weight * load(term, third), d + weight * load(term, fourth)
                    j += 1
                store(here, target, a)
                store(here, target + VECTOR_SIZE, b)
                store(here, target + third, c)
                store(here, target + fourth, d)
                i += 4 * VECTOR_SIZE
            if i == tail:
                a, j = broadcast(0.0), first
                while j < end:
                    a = a + weights[j] * load(pinned(row, terms[j]), i)
                    j += 1
                store(row, target + i, a)
            head += at.SUM_WIDTH
        row, species = offset(row, shape[at.PLANE]), species + 1
    return 0
