"""Linear systems whose matrix is sparse but for a few full rows and columns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.factors import factorised

DENSE_UP_TO = 260  # unknowns
SHIFT = 1e-7  # keeps the factors regular at a fold. The matrix is in units of the reactions' fastest rate.
TOLERANCE, KRYLOV_STEPS = 1e-6, 50  # the error left only slows Newton's method a little


@dataclass(frozen=True)
class Bordered:
    """The matrix [[inner, columns], [rows]], which has one row fewer than columns.

    Attributes
    ----------
    inner, columns, rows
        Shaped (n, n), (n, k) and (k - 1, n + k).
    simpler
        Gives a matrix like `inner` that is cheap to factorise.
    """

    inner: sparse.csr_array
    columns: Array
    rows: Array
    simpler: Callable[[], sparse.csr_array]

    def __call__(self, last_row: Array, right: Array) -> Array:
        """Appends the last row, and solves for the columns of `right`.

        Block elimination is inexact where the inner matrix is nearly singular, so it only preconditions GMRES.
        """
        size, rows = len(self.columns), np.vstack([self.rows, last_row])
        if not (np.isfinite(self.inner.data).all() and np.isfinite(right).all()):
            raise np.linalg.LinAlgError("the equations are not finite")
        if size <= DENSE_UP_TO:
            return np.linalg.solve(np.block([[self.inner.toarray(), self.columns], [rows]]), right)
        factors = factorised(self.simpler(), SHIFT)
        responses = factors.solve(self.columns)
        inverse = np.linalg.inv(rows[:, size:] - rows[:, :size] @ responses)

        def roughly_solved(vector: Array) -> Array:
            head = factors.solve(vector[:size])
            tail = inverse @ (vector[size:] - rows[:, :size] @ head)
            return np.concatenate([head - responses @ tail, tail])

        def product(vector: Array) -> Array:
            solved = roughly_solved(vector)
            return np.concatenate([self.inner @ solved[:size] + self.columns @ solved[size:], rows @ solved])

        operator = LinearOperator((len(right),) * 2, product, dtype=float)
        found = [gmres(operator, each, rtol=TOLERANCE, restart=KRYLOV_STEPS, maxiter=1)[0] for each in right.T]
        return np.column_stack([roughly_solved(each) for each in found])
