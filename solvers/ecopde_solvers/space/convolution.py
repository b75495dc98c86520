"""A kernel's average at every node, in n log n time, without round-off in empty habitat.

A transform leaves errors of 1e-16 of the peak everywhere, and a population would grow from them. So a narrow kernel
on a line is summed directly. Otherwise values of each order of magnitude are transformed apart, and what is below
each part's own round-off is set to zero.
"""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.radial import Radial
from ecopde_solvers.space.taps import end_correction, taps_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_DIRECT_TAPS = 700
BAND = 1e-7  # the range of the values that are transformed together
BANDS = {1: 4, 2: 3}  # by the number of axes; the last takes all that is rarer still
NOISE = 1e-14  # of a band's greatest value
ENTRIES_AT_ONCE = 1 << 20
OUTSIDE = -1  # the place of a zero, past the last node


class Convolution:
    """`loses` says by axis and side whether there is nothing beyond. Any other end reflects, and a ring wraps."""

    def __init__(self, kernel: Radial, axes: Sequence[Axis], order: int, loses: Sequence[tuple[bool, bool]]) -> None:
        taps, is_whole = taps_of(kernel, axes, order, bool(np.any(loses)))
        for index, (axis, ends) in enumerate(zip(axes, loses)):
            taps = _folded(taps.swapaxes(0, index), axis, ends).swapaxes(0, index)
        if not is_whole and not np.any(loses):  # a tail longer than the taps has gone round many times, and lies evenly
            even = math.prod(mesh([_evenly(count, axis) for count, axis in zip(taps.shape, axes)]), start=np.array(1.0))
            taps = taps + (1 - taps.sum()) * even
        self._taps, self._points = taps, tuple(axis.points for axis in axes)
        self._sources = [_sources(axis, count // 2, ends) for axis, count, ends in zip(axes, taps.shape, loses)]
        self._open_ends = [side for side in range(2) if len(axes) == 1 and loses[0][side]]
        self._correction = (
            end_correction(kernel, axes[0], order, not all(loses[0])) if self._open_ends else np.zeros((0, 0))
        )
        self.is_direct = len(axes) == 1 and len(taps) <= MOST_DIRECT_TAPS

    def __call__(self, values: Array) -> Array:
        padded = np.zeros([count + 1 for count in self._points])
        padded[(slice(-1),) * values.ndim] = values
        for axis, sources in enumerate(self._sources):
            padded = padded.take(sources, axis)
        averages = np.convolve(padded, self._taps, "valid") if self.is_direct else self._by_magnitude(padded)
        rows, columns = self._correction.shape
        for inward in (slice(None, None, 1 - 2 * side) for side in self._open_ends):
            averages[inward][:rows] += self._correction @ values[inward][:columns]
        return averages

    @functools.cached_property
    def matrix(self) -> "csr_array":
        """For flattened values."""
        from scipy import sparse

        size, offsets = math.prod(self._points), np.nonzero(self._taps)
        blocks = []
        for block in np.array_split(np.arange(size), math.ceil(size * len(offsets[0]) / ENTRIES_AT_ONCE)):
            nodes = np.unravel_index(block, self._points)
            reached = [sources[node[:, None] + offset] for sources, node, offset in zip(self._sources, nodes, offsets)]
            rows, taps = np.nonzero(np.all([places != OUTSIDE for places in reached], axis=0))
            columns = np.ravel_multi_index([places[rows, taps] for places in reached], self._points)
            blocks.append(sparse.csr_array((self._taps[offsets][taps], (rows, columns)), shape=(len(block), size)))
        matrix = sparse.vstack(blocks, "csr")
        for side in self._open_ends:
            places = np.indices(self._correction.shape).reshape(2, -1)
            matrix += sparse.csr_array((self._correction.ravel(), size - 1 - places if side else places), matrix.shape)
        return matrix

    def _by_magnitude(self, padded: Array) -> Array:
        sizes = np.abs(padded)
        top = sizes.max()
        if not 0 < top < np.inf:
            return np.full(self._points, top)
        averages, is_left = np.zeros(self._points), sizes > 0
        for later_bands in reversed(range(BANDS[len(self._points)])):
            in_band = is_left & (sizes >= BAND * top * bool(later_bands))
            part = self._transformed(padded * in_band)
            averages += part * (np.abs(part) > NOISE * top)
            is_left &= ~in_band
            if not (top := sizes.max(where=is_left, initial=0)):
                break
        return averages

    def _transformed(self, padded: Array) -> Array:
        from scipy import fft

        shape, spectrum = self._spectrum
        whole = fft.irfftn(fft.rfftn(padded, shape) * spectrum, shape)
        return whole[tuple(slice(taps - 1, taps - 1 + count) for taps, count in zip(self._taps.shape, self._points))]

    @functools.cached_property
    def _spectrum(self) -> tuple[list[int], Array]:
        from scipy import fft

        shape = [fft.next_fast_len(len(sources), real=True) for sources in self._sources]
        return shape, fft.rfftn(self._taps, shape)


def _period(axis: Axis) -> int:
    """In cells, of the values as a ring or two reflecting ends repeat them."""
    return axis.points if axis.kind == "ring" else 2 * axis.points


def _folded(taps: Array, axis: Axis, loses: tuple[bool, bool]) -> Array:
    """Along the first axis: the taps that can reach a node, with those that reach the same one added up."""
    width, period = len(taps) // 2, _period(axis)
    most = axis.points if all(loses) else period if any(loses) else period // 2
    if width <= most:
        return taps
    if any(loses):
        return taps[width - most : width + most + 1]
    folded = np.zeros((2 * most + 1, *taps.shape[1:]))
    np.add.at(folded, (np.arange(-width, width + 1) + most) % period, taps)
    return (folded + folded[::-1]) / 2


def _evenly(count: int, axis: Axis) -> Array:
    """Folded taps that weigh every node alike. If the two outermost reach the same node, they share its weight."""
    weights = np.ones(count)
    weights[[0, -1]] = 1 if count == _period(axis) else 0.5
    return weights / weights.sum()


def _sources(axis: Axis, width: int, loses: tuple[bool, bool]) -> Array:
    """The node whose value stands at each place, from `width` cells before the first to as many after the last."""
    places, count = np.arange(-width, axis.points + width), axis.points
    if axis.kind == "ring":
        return places % count
    first = 0 if loses[0] else -count if loses[1] else places[0]
    last = count - 1 if loses[1] else 2 * count - 1 if loses[0] else places[-1]
    within = places % (2 * count)
    return np.where((places < first) | (places > last), OUTSIDE, np.minimum(within, 2 * count - 1 - within))
