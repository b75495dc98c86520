"""How well a grid resolves a state, and moving states between grids."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.planes import Filter, along

# The centred second difference of each order errs by this times the difference two orders higher.
TRUNCATION = {2: 1 / 12, 4: 1 / 90, 6: 1 / 560, 8: 1 / 3150, 12: 1 / 84084}
# The truncation error acts on features some cells wide, which multiplies its effect.
ACCUMULATION = 10
RESAMPLING_NODES = 10


def roughness_filter(points: tuple[int, ...], order: int, axis: int, kinks: Array | None = None) -> Filter:
    """Its greatest size estimates the absolute error that differencing along `axis` causes.

    `kinks` marks the gaps between nodes where a coefficient jumps, and where no grid makes the solution smooth.
    """
    span, scale = order + 2, ACCUMULATION * TRUNCATION[order]
    if points[axis] <= span:  # so few points resolve nothing but a constant
        return along(axis, points, [-1, 1], 1.0)
    smooth: Any = 1.0
    if kinks is not None:
        gaps = np.pad(kinks, [(int(index == axis),) * 2 for index in range(len(points))])
        smooth = ~sliding_window_view(gaps, span + 2, axis=axis).any(axis=-1)
    return along(axis, points, [scale * (-1) ** k * math.comb(span, k) for k in range(span + 1)], smooth)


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
