"""Measured values, as functions of position or of time.

A tree refers to one by a number, its handle, which stands among the parameters. So generated code does not depend on
the data, and one compiled kernel serves every map.
"""

import functools
import hashlib
import itertools
import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ecopde.equations.intervals import Interval, bounds
from ecopde_solvers.arrays import Array, address

ON_A_KNOT = 1e-9  # of the gap: round-off in a position must not mix in the next value
HANDLE_BYTES = 6  # a double holds such a whole number exactly

_by_handle: "weakref.WeakValueDictionary[float, Interpolant]" = weakref.WeakValueDictionary()


class Interpolant:
    """`values` at the rising `knots` along each of one or two axes. Beyond the last knot, the last value holds.

    Make one with `interpolant`. Its handle serves for as long as something holds it.
    """

    def __init__(self, knots: tuple[Array, ...], values: Array, handle: float) -> None:
        self.knots, self.values, self.handle = knots, values, handle

    def __reduce__(self) -> tuple[Callable[..., "Interpolant"], tuple[object, ...]]:
        return interpolant, (self.knots, self.values)

    def joined(self, position: tuple[Array, ...], along: int | None = None) -> Array:
        """By straight lines; or their slope `along` an axis."""
        weighted = []  # by axis, the two knots around each position with their weights
        for axis, (knots, x) in enumerate(zip(self.knots, position)):
            below = (np.searchsorted(knots, x, "right") - 1).clip(0, len(knots) - 2)
            gap = knots[below + 1] - knots[below]
            share = (x - knots[below]) / gap
            if axis == along:
                slope = ((share >= 0) & (share <= 1)) / gap
                weighted.append([(below, -slope), (below + 1, slope)])
            else:
                share = np.where(share < ON_A_KNOT, 0.0, np.where(share > 1 - ON_A_KNOT, 1.0, share))
                weighted.append([(below, 1 - share), (below + 1, share)])
        total: Any = 0.0
        for corner in itertools.product(*weighted):
            knot, weights = zip(*corner)
            total = total + self.values[knot] * math.prod(weights)
        return total

    def nearest(self, position: tuple[Array, ...]) -> Array:
        """The value of the nearest knot, so that no two are mixed."""
        cells = (np.searchsorted((knots[1:] + knots[:-1]) / 2, x, "right") for knots, x in zip(self.knots, position))
        return self.values[tuple(cells)]

    def within(self, at: Callable[[tuple[Array, ...]], Array], boxes: tuple[Any, ...]) -> Interval:
        """The bounds of `joined` or `nearest` over boxes. They are exact along one axis, and loose for a map."""
        if len(self.knots) > 1:
            return Interval(self.values.min(), self.values.max())
        box = bounds(boxes[0])
        first, end = np.searchsorted(self.knots[0], box.low), np.searchsorted(self.knots[0], box.high)
        ends, places = (at((box.low,)), at((box.high,))), np.stack([first, end], axis=-1).ravel()
        padded, extremes = np.append(self.values, 0), []
        for pick in (np.minimum, np.maximum):
            between = pick.reduceat(padded, places)[::2].reshape(first.shape)
            extremes.append(pick(pick(*ends), np.where(end > first, between, ends[0])))
        return Interval(*extremes)

    @functools.cached_property
    def table(self) -> Array:
        """A series as `compiled.series` reads it."""
        return np.concatenate([[len(self.values)], self.knots[0], self.values])


def interpolant(knots: tuple[Array, ...], values: Array) -> Interpolant:
    """The same data has the same handle in every process."""
    digest = hashlib.blake2b(repr(values.shape).encode(), digest_size=HANDLE_BYTES)
    for array in (*knots, values):
        digest.update(np.ascontiguousarray(array, float).data)
    handle = float(1 + int.from_bytes(digest.digest()))
    return _by_handle.setdefault(handle, Interpolant(knots, values, handle))


def measured(handle: float, *position: Any) -> Array | Interval:
    data = _by_handle[float(handle)]
    return data.within(data.joined, position) if _has_boxes(position) else data.joined(position)


def classed(handle: float, *position: Any) -> Array | Interval:
    data = _by_handle[float(handle)]
    return data.within(data.nearest, position) if _has_boxes(position) else data.nearest(position)


def measured_slope(axis: float, handle: float, *position: Any) -> Array | Interval:
    data, along = _by_handle[float(handle)], int(axis)
    if not _has_boxes(position):
        return data.joined(position, along)
    slopes = np.diff(data.values.swapaxes(along, -1)) / np.diff(data.knots[along])
    return Interval(slopes.min(initial=0), slopes.max(initial=0))


def table_address(handle: float) -> float:
    return float(address(_by_handle[float(handle)].table))


def _has_boxes(position: tuple[Any, ...]) -> bool:
    return any(isinstance(x, Interval) for x in position)
