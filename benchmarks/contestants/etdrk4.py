"""The usual script for patterns on a torus: Fourier modes and fixed ETDRK4 steps (Kassam and Trefethen 2005)."""

import numpy as np
from scipy import fft

CONTOUR = np.exp(1j * np.pi * (2 * np.arange(16) + 1) / 16)  # around each eigenvalue, to avoid cancellation


def solve(model, points, step):
    """The last state of a `models.Smooth`, shaped (2, points, points)."""
    along, across = fft.fftfreq(points)[:, None], fft.rfftfreq(points)
    along, across = (2 * np.pi * points / model.side * each for each in (along, across))
    eigenvalues = np.multiply.outer(model.diffusion, -(along**2) - across**2 + 0j)
    eigenvalues[1] += 1j * model.drift * along
    z = step * eigenvalues[..., None] + CONTOUR
    decay, half_decay, grown = np.exp(step * eigenvalues), np.exp(step * eigenvalues / 2), np.exp(z)
    half = step * np.mean((np.exp(z / 2) - 1) / z, axis=-1)
    early = step * np.mean((-4 - z + grown * (4 - 3 * z + z**2)) / z**3, axis=-1)
    middle = 2 * step * np.mean((2 + z + grown * (z - 2)) / z**3, axis=-1)
    late = step * np.mean((-4 - 3 * z - z**2 + grown * (4 - z)) / z**3, axis=-1)

    def reaction(modes):
        return fft.rfft2(np.array(model.reaction(*fft.irfft2(modes, (points, points)))))

    modes = fft.rfft2(model.start_on(points))
    for _ in range(round(model.end / step)):
        first, carried = reaction(modes), half_decay * modes
        a = carried + half * first
        second = reaction(a)
        third = reaction(carried + half * second)
        fourth = reaction(half_decay * a + half * (2 * third - first))
        modes = decay * modes + early * first + middle * (second + third) + late * fourth
    return fft.irfft2(modes, (points, points))
