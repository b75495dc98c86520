"""The eigenvalues of a discretisation's Jacobian that decide stability."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ecopde_solvers.arrays import Array

COUNT = 10
DENSE_UP_TO = 300  # unknowns, for which finding all the eigenvalues is as quick as finding a few


def leading_eigenvalues(matrix: sparse.csr_array, shift: float) -> Array:
    """Up to COUNT of them, the greatest real part first.

    Of a large matrix they are those nearest to `shift`, by Arnoldi's method on the inverse. A shift just beyond
    the greatest real part finds the leading ones, unless they oscillate much faster than the others decay.
    """
    if matrix.shape[0] <= DENSE_UP_TO:
        values = np.linalg.eigvals(matrix.toarray())
    else:
        start = np.random.default_rng(0).random(matrix.shape[0])  # ARPACK's own would differ from call to call
        try:
            values = eigs(
                matrix.tocsc(), COUNT, sigma=shift, v0=start, tol=1e-10, maxiter=50, return_eigenvectors=False
            )
        except ArpackNoConvergence as error:  # a cluster, as of species that do not move, lies behind those found
            values = error.eigenvalues
    return np.sort_complex(values)[::-1][:COUNT]


def slow_eigenvalues(solve: Callable[[Array], Array], size: int, shift: float) -> Array:
    """The eigenvalues of J nearest to the shift, given a solver for shift - J. A run shows the fast ones by itself."""
    if size <= 3 * COUNT:
        return shift - 1 / np.linalg.eigvals(solve(np.eye(size)))
    inverse, start = LinearOperator((size, size), solve, dtype=float), np.random.default_rng(0).random(size)
    try:
        values = eigs(inverse, 2 * COUNT, v0=start, tol=1e-6, maxiter=10, return_eigenvectors=False)
    except ArpackNoConvergence as error:
        values = error.eigenvalues
    return shift - 1 / values
