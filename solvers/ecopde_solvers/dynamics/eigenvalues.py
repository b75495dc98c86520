"""Some eigenvalues of a large matrix: those furthest to the right, nearest to a given place, or greatest in size."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.factors import factorised
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.dynamics.krylov import Subspace

MOST_VECTORS = 60  # from each start, for the greatest eigenvalues
COUNT = 10  # leading eigenvalues that are reported
DENSE_PER_VALUE = 30  # unknowns for each one wanted, up to which finding all is as quick as finding a few
MOST_DENSE = 2500  # unknowns, up to which all are found if nothing else can decide
SPARE = 6  # eigenvalues beyond those wanted, which may come out poorly
GAMMA = 1 - math.sqrt(0.5)  # of Alexander's (1977) L-stable method of order 2
ATTEMPTS, RESTARTS = 3, 30
TIGHT, ROUGH, LOOSE = 1e-11, 1e-4, 3e-3  # residuals: of the answer, of one that is polished, and within a cluster
POLISHED, MOST_POLISHES = 1e-6, 12  # the eigenvalues' last change, against the fastest rate


class Region(NamedTuple):
    """Where the eigenvalues that matter can lie: the greatest real and imaginary parts; and the size of a usual one."""

    growth: float
    frequency: float
    pace: float


class Rightmost(NamedTuple):
    """Eigenvalues, the greatest real part first. None is missing whose real part is above `doubt`."""

    values: Array
    doubt: float = -math.inf


def stability(values: Array, doubt: float, noise: float) -> bool | None:
    """Does none grow faster than the `noise`? None if that cannot be told, since one may be missing."""
    if (values.real > noise).any():
        return False
    return True if doubt <= noise else None


def rightmost(
    matrix: sparse.csr_array,
    count: int,
    region: Region,
    noise: float,
    simpler: sparse.csr_array | None = None,
    only_stability: bool = False,
) -> Rightmost:
    """About `count` eigenvalues, or all of a small matrix. It tries hard to tell whether any grows beyond the `noise`.

    Arnoldi's method is applied to one implicit time step, which multiplies each mode by about exp(eigenvalue*step).
    Any mode that it did not find is multiplied by less than those that it did. That rules out all of the `region`
    to the right of some real part; if it is not enough, another step is tried. The step may be taken with a
    `simpler` matrix, whose modes are then corrected. For `only_stability`, it stops as soon as that is known.
    """
    size, found = matrix.shape[0], Rightmost(np.zeros(0, complex), math.inf)
    if size <= DENSE_PER_VALUE * count or math.isinf(region.frequency):
        return _all(matrix)
    centre, rate = min(region.growth, 0), max(1.5 * region.frequency, region.growth / 8, region.pace / 4)
    for _ in range(ATTEMPTS):
        attempt = _by_time_step(matrix, simpler, count, region, centre, rate)
        if attempt is None:
            rate *= 4
            continue
        found, parts = min(attempt, found, key=lambda each: each.doubt), attempt.values.real
        if only_stability and stability(*attempt, noise) is not None:
            return attempt
        if attempt.doubt <= parts[:count][-1] + ROUGH * rate:
            break
        if math.isfinite(attempt.doubt):
            region = region._replace(growth=max(attempt.doubt, parts[0]))
        # A step must be short enough to damp no oscillation by as much as the eigenvalues found are apart.
        gap = max(parts[:count][-1] - parts[-1], ROUGH * np.ptp(parts), noise)
        for_oscillation = (0.02 * region.frequency**4 / gap) ** (1 / 3)
        centre = parts[0]
        rate = max(1.5 * region.frequency, for_oscillation, (region.growth - centre) / 8, 3 * np.ptp(parts), noise)
    if size <= MOST_DENSE and (stability(*found, noise) is None or found.doubt > found.values[0].real + ROUGH * rate):
        return _all(matrix)
    is_sure = found.values.real >= min(found.doubt - LOOSE * rate, found.values.real.max(initial=-math.inf))
    return Rightmost(found.values[is_sure][:count], found.doubt)


def similar(matrix: sparse.sparray, logs: Array) -> sparse.csr_array:
    """The same operator, for unknowns that are divided by exp(logs). That can keep round-off out of its eigenvalues."""
    entries = matrix.tocoo()
    factors = np.exp(logs[entries.col] - logs[entries.row])
    return sparse.csr_array((entries.data * factors, entries.coords), entries.shape)


def nearest(matrix: sparse.csr_array, place: complex, count: int) -> tuple[Array, Array]:
    """So many eigenvalues, the nearest first, and their vectors as columns. By Arnoldi's method on the inverse."""
    if matrix.shape[0] <= 10 * count:
        values, vectors = np.linalg.eig(matrix.toarray())
    else:
        shift = (place if place.imag else place.real) + 1e-11 * np.abs(matrix.data).max()  # never exactly on one
        inverse = LinearOperator(matrix.shape, factorised(matrix, shift).solve, dtype=np.result_type(shift))
        if not (found := _strongest(inverse, count, 1e-10) or _strongest(inverse, count, 1e-2, None)):
            raise NotFound("Arnoldi's method found no eigenvalue")
        inverses, vectors = found
        values = shift + 1 / inverses
    order = np.argsort(np.abs(values - place))[:count]
    return values[order], vectors[:, order]


def greatest(space: Subspace, starts: Array, count: int, level: float, tolerance: float) -> tuple[Array, Array]:
    """At least `count`, and all above the `level` in size, largest first; and their vectors as rows.

    It is Arnoldi's method from a block of `starts`, of which there must be as many as an eigenvalue may be repeated.
    Where they crowd without end, as for a species that stays put, it returns what MOST_VECTORS give.
    """
    block = list(starts)
    while True:
        known = len(space)
        for vector in block:
            space.extend(vector)
        block, projected = list(space.images[known:]), space.basis @ space.images.T
        if block and len(space) < count + 2 * len(starts):
            continue
        values, weights = np.linalg.eig(projected)
        order = np.lexsort((-values.imag, -np.abs(values)))
        wanted = max(count, int((np.abs(values) > level).sum()) + 1)
        order = order[: wanted + int(values[order[:wanted]][-1:].imag.sum() > 0)]  # a pair is not parted
        values, weights = values[order] + 0j, weights[:, order].T
        residuals = np.linalg.norm(weights @ (space.images - projected.T @ space.basis), axis=1)
        is_spent = len(space) > MOST_VECTORS * len(starts) + 2 * wanted
        if not block or is_spent or (residuals <= tolerance * np.maximum(np.abs(values), 1)).all():
            return values, weights @ space.basis


def _all(matrix: sparse.csr_array) -> Rightmost:
    return Rightmost(np.sort_complex(np.linalg.eigvals(matrix.toarray()))[::-1])


def _by_time_step(
    matrix: sparse.csr_array, simpler: sparse.csr_array | None, count: int, region: Region, centre: float, rate: float
) -> Rightmost | None:
    """With a step of 1/rate, for the matrix less `centre`. None if Arnoldi's method fails."""
    try:
        factors = factorised(matrix if simpler is None else simpler, centre + rate / GAMMA)
    except np.linalg.LinAlgError:
        return None

    def step(vectors: Array) -> Array:
        once = -rate / GAMMA * factors.solve(vectors)
        return (1 - 1 / GAMMA) * once - rate / GAMMA**2 * factors.solve(once)

    operator, tolerance = LinearOperator(matrix.shape, step, dtype=float), TIGHT if simpler is None else ROUGH
    converged = _strongest(operator, count + SPARE, tolerance)
    # In a cluster, as of a species that does not move, only the edge can be found.
    if not (pairs := converged or _strongest(operator, count + SPARE, LOOSE)):
        return None
    multipliers, vectors = pairs
    doubt = centre + rate * _ruled_out_from(np.abs(multipliers).min(), region, centre, rate)
    if not converged:
        images = step(vectors.real.copy()) + 1j * step(vectors.imag.copy())
        residuals = np.linalg.norm(images - vectors * multipliers, axis=0)
        bound = (np.abs(multipliers) + residuals)[residuals > 10 * tolerance].max(initial=0)
        doubt = max(doubt, centre + rate * _ruled_out_from(bound, region, centre, rate))
    basis = _orthonormal(np.hstack([vectors.real, vectors.imag]))
    if simpler is not None:
        return Rightmost(_polished(matrix, simpler, basis, count, rate), doubt)
    # These come from the step, since the matrix itself would magnify the slightest ripple in a vector.
    multipliers = np.linalg.eigvals(basis.T @ factors.solve(basis)).astype(complex)
    return Rightmost(np.sort_complex(centre + rate / GAMMA + 1 / multipliers)[::-1], doubt)


def _ruled_out_from(multiplier: float, region: Region, centre: float, rate: float) -> float:
    """The least (real part - centre)/rate from which the step multiplies all of the region by more than this."""

    def excess(part: float) -> float:
        z = part + 1j * np.linspace(0, region.frequency / rate, 9)
        return float(np.abs((1 + (1 - 2 * GAMMA) * z) / (1 - GAMMA * z) ** 2).min() - multiplier)

    zero, near_pole = -1 / (1 - 2 * GAMMA), 0.9 / GAMMA  # between them the factor only rises
    if min(excess(near_pole), excess(max((region.growth - centre) / rate, near_pole))) <= 0:
        return math.inf
    return float(brentq(excess, zero, near_pole, xtol=1e-14)) if excess(zero) < 0 else zero


def _strongest(
    operator: LinearOperator, count: int, tolerance: float, restarts: int | None = RESTARTS
) -> tuple[Array, Array] | None:
    start = np.random.default_rng(0).standard_normal(operator.shape[0])  # ARPACK's own would differ from call to call
    try:
        return eigs(operator, count, v0=start, ncv=3 * count + 7, tol=tolerance, maxiter=restarts)
    except (ArpackNoConvergence, ArpackError):
        return None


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
    return values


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
