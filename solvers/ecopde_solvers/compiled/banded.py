"""Banded LU factors and solves, from both ends towards the middle.

Each row of a sweep must wait for the one before, so two sweeps at once take little longer than one. They leave a few
rows in the middle, which are a small dense system.

Row k holds `band` entries left of the diagonal, the diagonal, `band` to its right, and, unless the band is the
narrowest, a vector of zeros. There is no pivoting, which would leak a common species' round-off into a rare one. The
matrices are 1/(gamma*h) - J, so a small pivot shows as a large error estimate, and a shorter step removes it.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, load, store

Band = tuple[Doubles, int, int, int]  # the first diagonal entry, the number of rows, `band`, and the length of a row
Latest = tuple[float, float, float]  # a sweep's last results, kept out of memory since the next row waits for them
WIDE = 6  # the band from which whole vectors pay


@helper
def _outer_rows(size: int, band: int) -> int:
    """How many each sweep takes. At least `band` lie between them, so that they never touch the same entry."""
    return (size - band) // 2 if size > band else 0


@helper
def _eliminate(pivot_row: Doubles, band: int, width: int, towards: int, reach: int) -> None:
    """Divides a row by its diagonal, which is stored inverted, and clears `reach` rows below it (1) or above (-1)."""
    inverse = pivot_row[0] = 1.0 / pivot_row[0]
    j = 1
    while j <= band:
        pivot_row[j] *= inverse
        pivot_row[-j] *= inverse
        j += 1
    distance = 1
    while distance <= reach:
        row = offset(pivot_row, towards * distance * (width - 1))
        factor, j = row[0], 1
        while reach == band >= WIDE and j <= band:
            first = j if towards > 0 else 1 - j - VECTOR_SIZE
            store(row, first, load(row, first) - factor * load(pivot_row, first))
            j += VECTOR_SIZE
        while j <= reach:
            row[towards * j] -= factor * pivot_row[towards * j]
            j += 1
        distance += 1


@helper
def factorise(matrix: Band) -> None:
    """In place. The entries that a sweep has passed are its multipliers, and those ahead are its triangle."""
    diagonal, size, band, width = matrix
    outer = _outer_rows(size, band)
    for k in range(outer):
        _eliminate(offset(diagonal, k * width), band, width, 1, band)
        _eliminate(offset(diagonal, (size - 1 - k) * width), band, width, -1, band)
    for k in range(outer, size - outer):
        left = size - outer - 1 - k
        _eliminate(offset(diagonal, k * width), band, width, 1, left if left < band else band)


@helper
def _substitute(row: Doubles, x: Doubles, total: float, behind: int, band: int, latest: Latest) -> Latest:
    """Sets x[0] from the values on one side of it: before (-1) or after (1)."""
    j = band
    while j > at.NARROWEST_BAND:
        total -= row[behind * j] * x[behind * j]
        j -= 1
    first, second, third = latest
    value = x[0] = total - row[3 * behind] * third - row[2 * behind] * second - row[behind] * first
    return value, first, second


@helper
def solve(matrix: Band, x: Doubles, added: Doubles, places: Integers) -> None:
    """In place, for the right-hand side x[k] + added[places[k]]. `x` must have `band` zeros on each side."""
    diagonal, size, band, width = matrix
    outer = _outer_rows(size, band)
    end = size - outer
    upper = lower = (0.0, 0.0, 0.0)
    for k in range(outer):
        m = size - 1 - k
        top, bottom = offset(diagonal, k * width), offset(diagonal, m * width)
        upper = _substitute(top, offset(x, k), (x[k] + added[places[k]]) * top[0], -1, band, upper)
        lower = _substitute(bottom, offset(x, m), (x[m] + added[places[m]]) * bottom[0], 1, band, lower)
    for k in range(outer, end):
        row = offset(diagonal, k * width)
        total = (x[k] + added[places[k]]) * row[0]
        for j in range(1, band + 1):
            total -= row[-j] * x[k - j] + (row[j] * x[k + j] if k + j >= end else 0.0)
        x[k] = total
    for k in range(end - 1, outer - 1, -1):
        for j in range(1, band + 1):
            x[k] -= diagonal[k * width + j] * x[k + j] if k + j < end else 0.0
    upper, lower = (x[outer], x[outer + 1], x[outer + 2]), (x[end - 1], x[end - 2], x[end - 3])
    for k in range(outer - 1, -1, -1):
        m = size - 1 - k
        upper = _substitute(offset(diagonal, k * width), offset(x, k), x[k], 1, band, upper)
        lower = _substitute(offset(diagonal, m * width), offset(x, m), x[m], -1, band, lower)
