"""How well a grid resolves a state, and moving states between grids."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis

# The centred second difference of each order errs by this times the difference two orders higher.
TRUNCATION = {2: 1 / 12, 4: 1 / 90, 6: 1 / 560, 8: 1 / 3150, 12: 1 / 84084}
# The truncation error acts on features some cells wide, which multiplies its effect.
ACCUMULATION = 10
RESAMPLING_NODES = 10


def roughness(values: Array, order: int, axis: int = -1, kinks: Array | None = None) -> Array:
    """An estimate, for each line of values along `axis`, of the absolute error that differencing them causes.

    `kinks` marks the gaps between nodes where a coefficient jumps, and where no grid makes the solution smooth.
    """
    span = order + 2
    lines = np.ascontiguousarray(np.moveaxis(values, axis, -1))
    valid = lines.shape[-1] - span
    if valid < 1:
        return np.ptp(lines, axis=-1)
    half = [(-1.0) ** k * math.comb(span // 2, k) for k in range(span // 2 + 1)]  # NumPy is quick only with few taps
    differences = np.convolve(np.convolve(lines.ravel(), half), half)[span:].reshape(lines.shape)[..., :valid]
    if kinks is not None:
        gaps = np.moveaxis(kinks, axis, -1)
        gaps = np.pad(gaps, [(0, 0)] * (gaps.ndim - 1) + [(1, 1)])
        differences *= ~sliding_window_view(gaps, span + 2, axis=-1).any(axis=-1)
    return ACCUMULATION * TRUNCATION[order] * np.abs(differences, out=differences).max(axis=-1)


def spectral_tail(values: Array, kind: str, axis: int) -> Array:
    """For each line along `axis`, the summed amplitude of the highest eighth of its modes."""
    from scipy import fft

    lines = np.moveaxis(values, axis, -1)
    count = lines.shape[-1]
    modes = 2 * fft.rfft(lines) if kind == "ring" else fft.dct(lines, type=1 if kind == "chebyshev" else 2)
    return np.abs(modes[..., -max(3, modes.shape[-1] // 8) :]).sum(axis=-1) / count


def resample(values: Array, source: Axis, positions: Array, axis: int, count: int = RESAMPLING_NODES) -> Array:
    """Smooth values at other positions, by the polynomial through the nearest nodes."""
    nodes, count = source.nodes, min(count, source.points)
    first = np.searchsorted(nodes, positions) - count // 2
    if source.kind != "ring":
        first = np.clip(first, 0, source.points - count)
    turns, near = np.divmod(first[:, None] + np.arange(count), source.points)
    places = nodes[near] + turns * source.length
    lines = np.moveaxis(values, axis, -1)
    result = np.zeros((*lines.shape[:-1], len(positions)))
    for j in range(count):
        others = np.delete(places, j, axis=1)
        result += lines[..., near[:, j]] * np.prod((positions[:, None] - others) / (places[:, [j]] - others), axis=1)
    return np.moveaxis(result, -1, axis)
