"""The eigenvalues of a large sparse matrix that lie furthest to the right, or nearest to a given place."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.bordered import factorised

DENSE_UP_TO = 320  # unknowns, for which finding all the eigenvalues is as quick as finding a few
SPARE = 6  # eigenvalues beyond those wanted, which may come out poorly
GAMMA = 1 - math.sqrt(0.5)  # of Alexander's (1977) L-stable method of order 2
RESTARTS = 40
POLISHED, MOST_POLISHES = 1e-6, 12  # the eigenvalues' last change, against the fastest rate


def rightmost(matrix: sparse.csr_array, simpler: sparse.csr_array, count: int, rate: float) -> Array:
    """At least `count` of them if there are so many, the greatest real part first.

    Arnoldi's method is applied to one implicit time step of length 1/`rate`, which multiplies each mode by about
    exp(eigenvalue/rate). Its strongest modes are then those that grow fastest, even if they oscillate, so long as
    they do not do so much faster than `rate`. The step is taken with the `simpler` matrix, and if that is another
    one, its modes are then corrected.
    """
    size = matrix.shape[0]
    if size <= DENSE_UP_TO or 3 * (count + SPARE) > size:
        return np.sort_complex(np.linalg.eigvals(matrix.toarray()))[::-1]
    factors = factorised(simpler, rate / GAMMA)

    def step(vector: Array) -> Array:
        once = -rate / GAMMA * factors.solve(vector)
        return (1 - 1 / GAMMA) * once - rate / GAMMA**2 * factors.solve(once)

    tolerance = 1e-11 if simpler is matrix else 1e-4
    _, vectors = _strongest(LinearOperator(matrix.shape, step, dtype=float), count + SPARE, tolerance)
    basis = _orthonormal(np.hstack([vectors.real, vectors.imag]))
    if simpler is matrix:
        return np.sort_complex(np.linalg.eigvals(basis.T @ (matrix @ basis)))[::-1][:count]
    return _polished(matrix, simpler, basis, count, rate)


def nearest(matrix: sparse.csr_array, place: complex, count: int) -> tuple[Array, Array]:
    """So many eigenvalues, the nearest first, and their vectors as columns. By Arnoldi's method on the inverse."""
    if matrix.shape[0] <= 10 * count:
        values, vectors = np.linalg.eig(matrix.toarray())
    else:
        shift = (place if place.imag else place.real) + 1e-11 * np.abs(matrix.data).max()  # never exactly on one
        inverse = LinearOperator(matrix.shape, factorised(matrix, shift).solve, dtype=np.result_type(shift))
        inverses, vectors = _strongest(inverse, count, 1e-10)
        values = shift + 1 / inverses
    order = np.argsort(np.abs(values - place))[:count]
    return values[order], vectors[:, order]


def _strongest(operator: LinearOperator, count: int, tolerance: float) -> tuple[Array, Array]:
    start = np.random.default_rng(0).standard_normal(operator.shape[0])  # ARPACK's own would differ from call to call
    try:
        return eigs(operator, count, v0=start, ncv=3 * count + 7, tol=tolerance, maxiter=RESTARTS)
    except ArpackNoConvergence as error:  # a cluster, as of a species that does not move, lies behind those found
        if not len(error.eigenvalues):
            return eigs(operator, count, v0=start, ncv=3 * count + 7, tol=1e-2)
        return error.eigenvalues, error.eigenvectors


def _polished(matrix: sparse.csr_array, simpler: sparse.csr_array, basis: Array, count: int, rate: float) -> Array:
    """Davidson's (1975) method: the basis gains the preconditioned residuals of its leading Ritz vectors."""
    leading, factors, earlier = count + SPARE // 2, None, None
    for _ in range(MOST_POLISHES):
        images = matrix @ basis
        values, weights = np.linalg.eig(basis.T @ images)
        order = np.argsort(values + 0j)[::-1][:leading]
        values, weights = values[order] + 0j, weights[:, order]
        if earlier is not None and np.abs(values[:count, None] - earlier).min(axis=1).max() < POLISHED * rate:
            break
        factors, earlier = factors or factorised(simpler, values[0].real + 0.1 * rate), values
        residuals = _product(images, weights) - _product(basis, weights * values)
        new = factors.solve(_orthonormal(np.hstack([residuals.real, residuals.imag])))
        for _ in range(2):  # once is not enough in floating point
            new = _orthonormal(new - basis @ (basis.T @ new))
        basis = np.hstack([basis, new])
    return values[:count]


def _product(real: Array, other: Array) -> Array:
    """NumPy would first make a complex copy of the large real matrix."""
    return real @ other.real.copy() + 1j * (real @ other.imag.copy())


def _orthonormal(columns: Array) -> Array:
    """A basis of their span, without the directions that they repeat."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    for _ in range(2):
        strengths, mixtures = np.linalg.eigh(columns.T @ columns)
        distinct = strengths > 1e-11
        columns = columns @ (mixtures[:, distinct] / np.sqrt(strengths[distinct]))
    return columns
