"""Ghost values beyond the ends of a row, and ghost rows. They are written as whole vectors, as they will be read.

A closure's table is from `space.stencils.closure_table`. It fits a polynomial with a*u + b*du/ds = c at the boundary,
s counting cells inward. With a = b = 0 it just extrapolates.
"""

from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.pointers import Doubles, Vector
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, load, mirrored, store, where


@helper
def _store_outward(pool: Doubles, to: int, outward: int, ghosts: Vector) -> None:
    if outward > 0:
        store(pool, to, ghosts)
    else:
        store(pool, to + 1 - VECTOR_SIZE, mirrored(ghosts))


@helper
def copy_cells(pool: Doubles, to: int, outward: int, source: int, source_step: int, sign: float) -> None:
    """Wraps or reflects a row, according to the steps."""
    ghosts = load(pool, source) if source_step > 0 else mirrored(load(pool, source + 1 - VECTOR_SIZE))
    _store_outward(pool, to, outward, sign * ghosts)


@helper
def copy_rows(pool: Doubles, to: int, outward: int, source: int, source_step: int, sign: float, depth: int) -> None:
    """The same for a vector of columns."""
    for k in range(depth):
        store(pool, to + k * outward, sign * load(pool, source + k * source_step))


@helper
def extend_cells(
    pool: Doubles, edge: int, inward: int, table: Doubles, nodes: int, a: float, b: float, c: float
) -> None:
    """Closes a row."""
    slopes, weights = offset(table, nodes + 1), offset(table, 2 * (nodes + 1))
    misfit, ghosts = c, broadcast(0.0)
    for j in range(nodes):
        misfit -= (a * table[j] + b * slopes[j]) * pool[edge + j * inward]
        ghosts = ghosts + pool[edge + j * inward] * load(weights, j * VECTOR_SIZE)
    hold = a * table[nodes] + b * slopes[nodes]
    ghosts = ghosts + where(hold, misfit / hold, 0.0) * load(weights, nodes * VECTOR_SIZE)
    _store_outward(pool, edge - inward, -inward, ghosts)


@helper
def extend_rows(
    pool: Doubles, edge: int, inward: int, table: Doubles, nodes: int, a: Vector, b: Vector, c: Vector, depth: int
) -> None:
    """Closes a vector of columns."""
    slopes, weights = offset(table, nodes + 1), offset(table, 2 * (nodes + 1))
    misfit = broadcast(c)
    for j in range(nodes):
        misfit = misfit - (a * table[j] + b * slopes[j]) * load(pool, edge + j * inward)
    hold = a * table[nodes] + b * slopes[nodes]
    misfit = where(hold, misfit / hold, 0.0)
    for k in range(depth):
        ghosts = misfit * weights[nodes * VECTOR_SIZE + k]
        for j in range(nodes):
            ghosts = ghosts + weights[j * VECTOR_SIZE + k] * load(pool, edge + j * inward)
        store(pool, edge - (k + 1) * inward, ghosts)
