"""Ghost values beyond the end of a row or column."""

from ecopde_solvers.compiled.calls import helper
from ecopde_solvers.compiled.pointers import Doubles


@helper
def copy_cells(pool: Doubles, to: int, to_step: int, source: int, source_step: int, count: int, sign: float) -> None:
    """Wraps or reflects, according to the steps."""
    for k in range(count):
        pool[to + k * to_step] = sign * pool[source + k * source_step]


@helper
def extend(
    pool: Doubles, edge: int, inward: int, table: Doubles, nodes: int, depth: int, a: float, b: float, c: float
) -> None:
    """Fill ghosts from a polynomial with a*u + b*du/ds = c at the boundary, s counting cells inward.

    With a = b = 0 it just extrapolates. `space.stencils.closure` builds the table.
    """
    columns = nodes + 1
    misfit = 0.0
    if a != 0.0 or b != 0.0:
        misfit = c
        for j in range(nodes):
            misfit -= (a * table[j] + b * table[columns + j]) * pool[edge + j * inward]
        misfit /= a * table[nodes] + b * table[columns + nodes]
    for k in range(depth):
        row = (k + 2) * columns
        value = misfit * table[row + nodes]
        for j in range(nodes):
            value += table[row + j] * pool[edge + j * inward]
        pool[edge - (k + 1) * inward] = value
