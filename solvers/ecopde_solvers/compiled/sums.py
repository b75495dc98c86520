"""The weighted sum of registers that ends each Runge-Kutta stage, one row at a time while it is in cache."""

from typing import Any

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.lanes import LANES, load, spread, store


@helper
def combine(row: Any, columns: int, terms: Any, weights: Any) -> None:
    """`row` points into register 0. Several vectors are summed at once, to share the cost of looking up each term."""
    end, target, i = at.TERMS + terms[at.TERM_COUNT], offset(row, terms[at.TARGET]), 0
    while i + 3 * LANES < columns:
        a = b = c = d = spread(0.0)
        for j in range(at.TERMS, end):
            term, weight = offset(row, terms[j] + i), weights[j]
            a, b = a + weight * load(term, 0), b + weight * load(term, LANES)
            c, d = c + weight * load(term, 2 * LANES), d + weight * load(term, 3 * LANES)
        store(target, i, a)
        store(target, i + LANES, b)
        store(target, i + 2 * LANES, c)
        store(target, i + 3 * LANES, d)
        i += 4 * LANES
    while i < columns:
        a = spread(0.0)
        for j in range(at.TERMS, end):
            a = a + weights[j] * load(row, terms[j] + i)
        store(target, i, a)
        i += LANES
