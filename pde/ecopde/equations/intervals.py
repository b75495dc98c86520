"""Interval arithmetic, which bounds a formula over whole cells and so finds a peak however narrow it is.

An `Interval` passes through NumPy's functions, so trees and generated formulas take it as they take an array.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ecopde_solvers.arrays import Array


class Interval(np.lib.mixins.NDArrayOperatorsMixin):
    """Elementwise bounds. They may be wider than the truth, and are infinite or NaN where nothing is known."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: "Interval | Array", **_: object) -> "Interval":
        a, *rest = map(bounds, values)
        if ufunc in _RISING:
            return Interval(ufunc(a.low, *(b.low for b in rest)), ufunc(a.high, *(b.high for b in rest)))
        return _RULES[ufunc](a, *rest)

    def __array_function__(
        self, function: object, types: Collection[type], values: Sequence["Interval | Array"], _: Mapping[str, object]
    ) -> "Interval":
        """np.where is the only one that formulas use."""
        condition, a, b = map(bounds, values)
        may_hold, may_fail = (condition.low != 0) | (condition.high != 0), (condition.low <= 0) & (condition.high >= 0)
        low = np.minimum(np.where(may_hold, a.low, np.inf), np.where(may_fail, b.low, np.inf))
        return Interval(low, np.maximum(np.where(may_hold, a.high, -np.inf), np.where(may_fail, b.high, -np.inf)))


def bounds(value: Interval | Array | float) -> Interval:
    return value if isinstance(value, Interval) else Interval(same := np.asarray(value), same)


def _hull(a: Array, b: Array) -> Interval:
    return Interval(np.minimum(a, b), np.maximum(a, b))


def _corners(ufunc: np.ufunc, a: Interval, b: Interval) -> Interval:
    if a.low is a.high or b.low is b.high:
        return _hull(ufunc(a.low, b.low), ufunc(a.high, b.high))
    first, second = _hull(ufunc(a.low, b.low), ufunc(a.low, b.high)), _hull(ufunc(a.high, b.low), ufunc(a.high, b.high))
    return Interval(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def _product(a: Interval, b: Interval) -> Interval:
    return _power(a, bounds(2.0)) if a is b else _corners(np.multiply, a, b)


def _quotient(a: Interval, b: Interval) -> Interval:
    result, has_pole = _corners(np.divide, a, b), (b.low <= 0) & (b.high >= 0)
    return Interval(np.where(has_pole, -np.inf, result.low), np.where(has_pole, np.inf, result.high))


def _magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _power(a: Interval, b: Interval) -> Interval:
    if b.low is b.high and b.low.ndim == 0 and b.low % 1 == 0:
        return _corners(np.float_power, _magnitude(a) if b.low % 2 == 0 else a, b)
    return _corners(np.float_power, Interval(np.maximum(a.low, 0), a.high), b)


def _cosine(a: Interval) -> Interval:
    ends, first, last = _hull(np.cos(a.low), np.cos(a.high)), a.low / (2 * np.pi), a.high / (2 * np.pi)
    has_crest, has_trough = np.floor(last) >= first, np.floor(last - 0.5) >= first - 0.5
    return Interval(np.where(has_trough, -1.0, ends.low), np.where(has_crest, 1.0, ends.high))


def _comparison(ufunc: np.ufunc) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: Interval(1.0 * ufunc(a.high, b.low), 1.0 * ufunc(a.low, b.high))


def _equality(a: Interval, b: Interval) -> Interval:
    """A single point has no weight in an integral."""
    return bounds(1.0 * ((a.low == b.high) & (a.high == b.low)))


_RISING = (np.add, np.minimum, np.maximum, np.positive, np.floor, np.exp, np.expm1, np.sinh, np.tanh, np.arctan)
_RULES: dict[np.ufunc, Callable[..., Interval]] = {
    np.negative: lambda a: Interval(-a.high, -a.low),
    np.subtract: lambda a, b: Interval(a.low - b.high, a.high - b.low),
    np.multiply: _product,
    np.divide: _quotient,
    np.float_power: _power,
    np.absolute: _magnitude,
    np.sqrt: lambda a: Interval(np.sqrt(np.maximum(a.low, 0)), np.sqrt(a.high)),
    np.log: lambda a: Interval(np.log(np.maximum(a.low, 0)), np.log(a.high)),
    np.log1p: lambda a: Interval(np.log1p(np.maximum(a.low, -1)), np.log1p(a.high)),
    np.cos: _cosine,
    np.sin: lambda a: _cosine(a - np.pi / 2),
    np.tan: lambda a: _quotient(_cosine(a - np.pi / 2), _cosine(a)),
    np.cosh: lambda a: _hull(np.cosh((size := _magnitude(a)).low), np.cosh(size.high)),
    np.arcsin: lambda a: _hull(np.arcsin(a.low.clip(-1, 1)), np.arcsin(a.high.clip(-1, 1))),
    np.arccos: lambda a: _hull(np.arccos(a.low.clip(-1, 1)), np.arccos(a.high.clip(-1, 1))),
    np.less: _comparison(np.less),
    np.less_equal: _comparison(np.less_equal),
    np.equal: _equality,
}
