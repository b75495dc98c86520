"""Find the jumps and the peaks of a function along lines, however narrow, by bisection with interval arithmetic."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array

# From the numbers of some lines and an interval on each, to the function's lower and upper bounds there
Bounds = Callable[[Array, Array, Array], tuple[Array, Array]]

PARTS, CUTS = 16, 24  # an interval is cut into so many parts, at most so many times
MOST_INTERVALS, MOST_HALVINGS = 1 << 20, 6  # at once; a span that needs more is scanned in halves
PROMINENCE = 0.25  # of the range along a line: how far a function must fall on both sides of a peak
FINEST, ROUND_OFF = 1e-12, 1e-8  # of the span; and of a value, by which it may vary and yet be constant


class TooManyFeatures(ArithmeticError):
    """There are millions in the span."""


class Peaks(NamedTuple):
    """Peaks and dips alike. A width is taken at PROMINENCE below the top."""

    lines: Array
    places: Array
    widths: Array


def jumps(bounds: Bounds, start: float, end: float, halvings: int = MOST_HALVINGS) -> Array:
    """Where a function that is constant in pieces changes along line 0: the first number of each new piece."""
    line, low, high = np.zeros(1, int), np.array([float(start)]), np.array([float(end)])
    for _ in range(CUTS):
        line, low, high = _cut(line, low, high)
        may_change = np.less(*bounds(line, low, high))
        if may_change.sum() * PARTS > MOST_INTERVALS:  # the bounds may only be loose, as where terms cancel
            may_change &= bounds(line, low, low)[0] != bounds(line, high, high)[0]
        line, low, high = line[may_change], low[may_change], high[may_change]
        is_crowded = len(line) * PARTS > MOST_INTERVALS
        if is_crowded and high[0] - low[0] > ROUND_OFF * end:
            return np.concatenate([jumps(bounds, *half, halvings - 1) for half in _halves(start, end, halvings)])
        if is_crowded:  # where a formula only touches its threshold, round-off makes it flicker
            return high[np.diff(high, prepend=-np.inf) > ROUND_OFF * end]
        if (np.nextafter(low, np.inf) >= high).all():
            break
    return high


def peaks(bounds: Bounds, lines: int, start: float, end: float, at_ends: bool, halvings: int = MOST_HALVINGS) -> Peaks:
    """Those on so many lines. With `at_ends`, half a peak at an end of the span counts too."""
    if not (samples := _samples(bounds, lines, start, end)):
        parts = [peaks(bounds, lines, *half, at_ends, halvings - 1) for half in _halves(start, end, halvings)]
        return Peaks(*map(np.concatenate, zip(*parts)))
    line, places, heights, ranges = samples
    is_first, is_last = np.diff(line, prepend=-1) != 0, np.diff(line, append=-1) != 0
    rises = is_first | (heights > np.roll(heights, 1, axis=1))
    falls = is_last | (heights >= np.roll(heights, -1, axis=1))
    top, sign = np.nonzero((rises & falls & (ranges[:, line] > 0)).T)
    line, places, levels = line[top], places[top], heights[sign, top] - PROMINENCE * ranges[sign, line[top]]

    distances, sides = (end - start) * np.geomspace(FINEST, 1, 81), []
    for direction in (-1, 1):
        tried = (places[:, None] + direction * distances).clip(start, end).ravel()
        found = _heights(bounds, np.repeat(line, len(distances)), tried, tried).reshape(2, -1, len(distances))
        has_fallen = found[sign, np.arange(len(sign))] < levels[:, None]
        sides.append(np.where(has_fallen.any(axis=1), distances[has_fallen.argmax(axis=1)], np.inf))
    below, above = np.array(sides) * np.sqrt(distances[0] / distances[1])  # it fell since the distance before
    widths = below + above
    if at_ends:
        widths = np.minimum(widths, 2 * np.minimum(above + places - start, below + end - places))
    kept = widths < end - start
    return Peaks(line[kept], places[kept], widths[kept])


def _samples(bounds: Bounds, lines: int, start: float, end: float) -> tuple[Array, Array, Array, Array] | None:
    """Points between which the bounds leave no room for a peak; None if that takes too many.

    Returns their lines, their places and their `_heights`; and the range of the heights along each line.
    """
    line, low, high = _cut(np.arange(lines), np.full(lines, float(start)), np.full(lines, float(end)))
    least, greatest, found = np.full((2, lines), np.inf), np.full((2, lines), -np.inf), []
    for _ in range(CUTS):
        line, low, high = _cut(line, low, high)
        both, places = np.tile(line, 2), np.concatenate([low, high])
        heights = _heights(bounds, both, places, places)
        found.append((both, places, heights))
        for sign in range(2):
            np.fmin.at(least[sign], both, heights[sign])
            np.fmax.at(greatest[sign], both, heights[sign])
        noise = ROUND_OFF * np.abs(greatest)
        ranges = np.where(greatest - least > noise, greatest - least, 0.0)
        # Bounds on a smooth function are loose too, but less so on each shorter interval.
        room = _heights(bounds, line, low, high) - np.minimum(*np.split(heights, 2, axis=1))
        may_hide = (room > (PROMINENCE * ranges + noise)[:, line]).any(axis=0)
        may_hide &= high - low > FINEST * (end - start)
        line, low, high = line[may_hide], low[may_hide], high[may_hide]
        if len(line) * PARTS > MOST_INTERVALS and ranges[:, line].any():
            return None
        if not 0 < len(line) * PARTS <= MOST_INTERVALS:  # where terms cancel to a constant, bounds stay loose
            break
    line, places, heights = (np.concatenate(each, axis=-1) for each in zip(*found))
    order = np.lexsort((places, line))
    order = order[(np.diff(line[order], prepend=-1) != 0) | (np.diff(places[order], prepend=0) != 0)]
    return line[order], places[order], heights[:, order], ranges


def _heights(bounds: Bounds, line: Array, low: Array, high: Array) -> Array:
    """Shaped (2, intervals): the upper bounds of f and of -f, whose peaks are the dips. NaN where not finite."""
    lower, upper = bounds(line, low, high)
    heights = np.array([upper, -lower])
    return np.where(np.isfinite(heights), heights, np.nan)


def _halves(start: float, end: float, halvings: int) -> list[tuple[float, float]]:
    if not halvings:
        raise TooManyFeatures
    return [(start, (start + end) / 2), ((start + end) / 2, end)]


def _cut(line: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    edges = np.linspace(low, high, PARTS + 1, axis=1)
    return np.repeat(line, PARTS), edges[:, :-1].ravel(), edges[:, 1:].ravel()
