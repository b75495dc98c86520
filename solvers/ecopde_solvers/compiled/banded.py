"""Banded LU factors and solves.

Row k holds `band` entries left of the diagonal, the diagonal, `band` to its right, and, unless the band is the
narrowest, a vector of zeros. There is no pivoting, which would leak a common species' round-off into a rare one. The
matrices are 1/(gamma*h) - J, so a small pivot shows as a large error estimate, and a shorter step removes it.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import VECTOR_SIZE, load, store

WIDE = 6  # the band from which whole vectors pay


@helper
def factorise(matrix: Doubles, size: int, band: int, width: int) -> None:
    """In place, into L times U. U has a unit diagonal. Each row of L is divided by its diagonal, stored inverted."""
    for k in range(size):
        pivot_row = offset(matrix, k * width + band)
        inverse = pivot_row[0] = 1.0 / pivot_row[0]
        j = 1
        while j <= band:
            pivot_row[j] *= inverse
            pivot_row[-j] *= inverse
            j += 1
        below = 1
        while below <= band:
            row = offset(pivot_row, below * (width - 1))
            factor, j = row[0], 1
            while band >= WIDE and j <= band:
                store(row, j, load(row, j) - factor * load(pivot_row, j))
                j += VECTOR_SIZE
            while j <= band:
                row[j] -= factor * pivot_row[j]
                j += 1
            below += 1


@helper
def solve(matrix: Doubles, x: Doubles, added: Doubles, places: Integers, size: int, band: int, width: int) -> None:
    """In place, for the right-hand side x[k] + added[places[k]]. `x` must have `band` zeros on each side."""
    latest = second = third = 0.0  # kept out of memory, since each row has to wait for them
    for k in range(size):
        row, j = offset(matrix, k * width + band), band
        total = (x[k] + added[places[k]]) * row[0]
        while j > at.NARROWEST_BAND:
            total -= row[-j] * x[k - j]
            j -= 1
        latest, second, third = total - row[-3] * third - row[-2] * second - row[-1] * latest, latest, second
        x[k] = latest
    latest = second = third = 0.0
    for k in range(size - 1, -1, -1):
        row, total, j = offset(matrix, k * width + band), x[k], band
        while j > at.NARROWEST_BAND:
            total -= row[j] * x[k + j]
            j -= 1
        latest, second, third = total - row[3] * third - row[2] * second - row[1] * latest, latest, second
        x[k] = latest
