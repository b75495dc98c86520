"""The stability of a wave as an endless train, after Rademacher, Sandstede and Scheel (2007), Physica D 229.

A disturbance of the train is exp(i*g*x) times one of the ring, for some Bloch number g. That multiplies each entry of
the ring's Jacobian by exp(i*g*d), where d is the distance between the entry's two nodes.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.stability import Spectrum

BLOCH_NUMBERS = 6  # beyond 0 and up to pi/L; the rest are their mirror images


def phase_diffusion(spectrum: Spectrum) -> float:
    """The D for which long modulations grow at the rate -D*g^2. Where it changes sign is the Eckhaus point.

    Those rates are too small to compute one by one, so this expands the zero eigenvalue in powers of i*g.
    """
    entries, distances = _entries(spectrum)
    first, second = (
        sparse.csr_array((entries.data * distances**power, entries.coords), entries.shape) for power in (1, 2)
    )
    state = spectrum.solution.state
    slope = (np.roll(state, -1, 1) - np.roll(state, 1, 1)).reshape(-1, 1)
    factors = lu_factor(np.block([[entries.toarray(), slope], [slope.T, 0]]))
    last = np.append(np.zeros(state.size), 1)
    right, left = (lu_solve(factors, last, transposed)[:-1] for transposed in (0, 1))
    left /= left @ right
    drift = left @ (first @ right)
    correction = lu_solve(factors, np.append(drift * right - first @ right, 0))[:-1]
    return float(left @ (second @ right / 2 + first @ correction - drift * correction))


def bloch_eigenvalues(spectrum: Spectrum, share: float) -> Array:
    """All of them, at this share of the greatest Bloch number pi/L."""
    entries, distances = _entries(spectrum)
    (axis,) = spectrum.equations.axes(spectrum.solution.share, spectrum.solution.points)
    phases = np.exp(1j * np.pi * share * distances / axis.length)
    return np.linalg.eigvals(sparse.coo_array((entries.data * phases, entries.coords), entries.shape).toarray())


def is_train_stable(spectrum: Spectrum) -> bool:
    """With a conserved total, more than one curve passes through zero, and only the scan can judge them."""
    if not spectrum.is_stable or (spectrum.system.neutral == 1 and phase_diffusion(spectrum) < 0):
        return False
    noise = spectrum.noise + (10 * spectrum.neutral_error if spectrum.system.neutral == 1 else 0)
    shares = np.arange(BLOCH_NUMBERS, 0, -1) / BLOCH_NUMBERS
    if spectrum.system.neutral > 1:
        shares = np.append(shares, shares[-1] / 4)
    return all(bloch_eigenvalues(spectrum, share).real.max() <= noise for share in shares)


def _entries(spectrum: Spectrum) -> tuple[sparse.coo_array, Array]:
    """The Jacobian, and the distance from each entry's row to its column, the short way round the ring."""
    (axis,) = spectrum.equations.axes(spectrum.solution.share, spectrum.solution.points)
    entries, half = spectrum.matrix.tocoo(), axis.points // 2
    return entries, ((entries.col - entries.row + half) % axis.points - half) * axis.spacing
