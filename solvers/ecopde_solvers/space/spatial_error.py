"""Estimates of the error that a grid causes, from high differences or from the highest modes."""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.planes import Filter, along

# The centred second difference of each order errs by this times the difference two orders higher.
TRUNCATION = {2: 1 / 12, 4: 1 / 90, 6: 1 / 560, 8: 1 / 3150, 12: 1 / 84084}
# The truncation error acts on features some cells wide, which multiplies its effect.
ACCUMULATION = 10
SINGULAR_RATIO = 0.25  # a corner gives 0.45 or more, and a smooth feature that is nearly resolved a few hundredths


def error_taps(order: int) -> list[float]:
    return [ACCUMULATION * TRUNCATION[order] * (-1) ** k * math.comb(order + 2, k) for k in range(order + 3)]


def is_singular(state: Array, order: int) -> bool:
    """Is the worst-resolved feature a corner or a jump? Its high differences are nearly as large as its low ones.

    Both are divided by 2^order, their size for the finest ripple. `state` is shaped (species, *points), and NaN
    in it is passed over.
    """
    high_order, low_order = order + 2, 4 if order > 2 else 2
    worst, ratio = 0.0, 0.0
    for values, axis in itertools.product(state, range(state.ndim - 1)):
        low = np.diff(values, low_order, axis) / 2**low_order
        high = np.nanmax(np.abs(np.diff(low, high_order - low_order, axis)), initial=0) / 2 ** (high_order - low_order)
        if high > worst * (size := np.nanmax(values) - np.nanmin(values) + 1e-5 * np.nanmax(np.abs(values))):
            worst, ratio = high / size, high / np.nanmax(np.abs(low))
    return ratio > SINGULAR_RATIO


def spatial_error_filter(points: tuple[int, ...], order: int, axis: int, jumps: Array | None = None) -> Filter:
    """A filter whose greatest size estimates the absolute error that differencing along `axis` causes.

    It is ACCUMULATION * TRUNCATION[order] times the undivided difference of order `order + 2`. `jumps` marks the
    gaps between nodes where a coefficient jumps, which are left out since no grid makes the solution smooth there.
    """
    span = order + 2
    if points[axis] <= span:  # so few points resolve nothing but a constant
        return along(axis, points, [-1, 1], 1.0)
    smooth: Array | float = 1.0
    if jumps is not None:
        gaps = np.pad(jumps, [(int(index == axis),) * 2 for index in range(len(points))])
        smooth = np.asarray(~sliding_window_view(gaps, span + 2, axis=axis).any(axis=-1))
    return along(axis, points, error_taps(order), smooth)


def spectral_tail(values: Array, kind: str, axis: int) -> Array:
    """For each line along `axis`, the summed amplitude of the highest eighth of its modes."""
    from scipy import fft

    lines = np.moveaxis(values, axis, -1)
    count = lines.shape[-1]
    modes = 2 * fft.rfft(lines) if kind == "ring" else fft.dct(lines, type=1 if kind == "chebyshev" else 2)
    return np.abs(modes[..., -max(3, modes.shape[-1] // 8) :]).sum(axis=-1) / count
