"""The weighted sums of registers that end each Runge-Kutta stage, one row at a time while it is in cache.

Kernels call this by its address. Inlined, it would be compiled again for each model, and compete for its registers.
"""

from typing import Any

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import offset, pinned
from ecopde_solvers.compiled.lanes import LANES, load, spread, store, where


def stage_sums(pool: Any, shape: Any, terms: Any, weights: Any, start: int) -> int:
    """`start` is where the row of the first species begins, in any register."""
    tail = (shape[at.COLUMNS] - 1) // LANES * LANES
    row = offset(pool, start)
    species = 0
    while species < shape[at.SPECIES]:
        if tail + LANES > shape[at.COLUMNS]:  # rates beyond the last column may be NaN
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
                third, fourth = 2 * LANES if left > LANES else left, 3 * LANES if left > 2 * LANES else left
                a = b = c = d = spread(0.0)
                j = first
                while j < end:
                    term, weight = pinned(here, terms[j]), weights[j]
                    a, b = a + weight * load(term, 0), b + weight * load(term, LANES)
                    c, d = c + weight * load(term, third), d + weight * load(term, fourth)
                    j += 1
                store(here, target, a)
                store(here, target + LANES, b)
                store(here, target + third, c)
                store(here, target + fourth, d)
                i += 4 * LANES
            if i == tail:
                a, j = spread(0.0), first
                while j < end:
                    a = a + weights[j] * load(pinned(row, terms[j]), i)
                    j += 1
                store(row, target + i, a)
            head += at.SUM_WIDTH
        row, species = offset(row, shape[at.PLANE]), species + 1
    return 0
