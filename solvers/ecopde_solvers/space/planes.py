"""Extremes and moments of many frames and of their differences, with no temporary arrays."""

import math
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address
from ecopde_solvers.machine_code import library_function

REDUCE = ("filters", "reduce_planes", "DiiDiiDiD")
MOST_TAPS = 15


class Filter:
    """The sum over k of taps[k] * values[i + k*stride], to be taken at each point i whose weight is not zero.

    `weights` are shaped (*points), or (species, *points) if they differ. Only for a stride of whole frames may a
    point's taps leave its plane.
    """

    def __init__(self, taps: list[float], stride: int, weights: Array) -> None:
        assert len(taps) <= MOST_TAPS
        self.stride, self.tap_count, self.weight_count = stride, len(taps), weights.size
        self._numbers = np.concatenate([taps, weights, np.zeros(VECTOR_SIZE)], axis=None)
        self.taps_address = address(self._numbers)
        self.weights_address = self.taps_address + self._numbers.itemsize * len(taps)


class Reduced(NamedTuple):
    """One number a plane."""

    low: Array
    high: Array
    total: Array  # of weight times value
    squares: Array  # of weight times its square

    @property
    def size(self) -> Array:
        return np.maximum(np.maximum(self.high, -self.low), 0)


class Planes:
    """Arrays shaped (..., *points), copied end to end. `before` is what precedes `values` along their first axis."""

    def __init__(self, values: Array, points: tuple[int, ...], before: Array | None = None) -> None:
        self._shape, self._size = values.shape[: values.ndim - len(points)], math.prod(points)
        slack = np.zeros(MOST_TAPS * math.prod(points[1:]) + VECTOR_SIZE)  # read, but never counted
        self._values = np.concatenate([[] if before is None else before, values, slack], axis=None)
        self._first = address(self._values[0 if before is None else before.size :])

    def reduce(self, by: Filter, centres: Array | float = 0.0) -> Reduced:
        """Of the filtered values less each plane's centre."""
        out = np.empty((len(Reduced._fields), *self._shape))
        out[0] = centres
        library_function(*REDUCE).call(
            *(self._first, math.prod(self._shape), self._size, by.taps_address, by.tap_count, by.stride),
            *(by.weights_address, by.weight_count // self._size, address(out)),
        )
        return Reduced(*out)


def along(axis: int, points: tuple[int, ...], taps: list[float], weights: Array | float) -> Filter:
    """A filter along one axis. `weights` has one for each place where all the taps fit."""
    everywhere = np.zeros(points)
    everywhere[(slice(None),) * axis + (slice(points[axis] - len(taps) + 1),)] = weights
    return Filter(taps, math.prod(points[axis + 1 :]), everywhere)
