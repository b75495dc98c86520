"""Integrate a function over many boxes at once, halving each for as long as its bounds say that it matters."""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ecopde_solvers.arrays import Array

TOLERANCE = 1e-6  # of the whole integral: a box that cannot be further off is not halved
MOST_HALVINGS, MOST_HALVED_AT_ONCE, BUDGET = 64, 4000, 40_000
FEW_BOXES, PARTS = 32, 32  # on a line, so few boxes are each cut in so many parts at once
CLEARING_HALVINGS = 3  # along each axis
GAUSS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))


class Bounded(Protocol):
    """A function of position. Each argument has an array for each axis, and these broadcast together."""

    def at(self, position: Sequence[Array]) -> Array: ...

    def within(self, low: Sequence[Array], high: Sequence[Array]) -> tuple[Array, Array]:
        """Lower and upper bounds over each box."""


def integrals(function: Bounded, low: Array, high: Array, unknown_range: float) -> tuple[Array, Array, float, float]:
    """Over boxes whose corners are shaped (axes, boxes).

    Returns
    -------
    totals, moments
        The integrals of f, shaped (boxes,), and of f times each coordinate, shaped (axes, boxes).
    least, greatest
        The extreme values that were met.

    Where the bounds are not finite, the function is taken to vary by `unknown_range`.
    """
    count, first_sides = low.shape[1], high - low
    owners, totals, moments = np.arange(count), np.zeros(count), np.zeros(low.shape)
    least, greatest, spent = np.inf, -np.inf, 0

    def doubts(low: Array, high: Array) -> Array:
        lower, upper = function.within(list(low), list(high))
        return np.where(np.isfinite(upper - lower), upper - lower, unknown_range) * np.prod(high - low, axis=0)

    doubt = doubts(low, high)
    for halving in range(MOST_HALVINGS + 1):
        shares = np.array(list(itertools.product(GAUSS, repeat=len(low)))).T
        points = low[:, None] + shares[..., None] * (high - low)[:, None]
        values = np.broadcast_to(function.at(list(points)), points.shape[1:])
        least, greatest = min(least, values.min()), max(greatest, values.max())
        masses = values * np.prod(high - low, axis=0) / len(values)
        size = np.abs(totals[np.isfinite(totals)]).sum() + np.abs(masses[np.isfinite(masses)]).sum()
        room = min(MOST_HALVED_AT_ONCE, BUDGET - spent) if halving < MOST_HALVINGS else 0
        halved = np.flatnonzero(doubt > TOLERANCE * size)
        halved = halved[np.argsort(-doubt[halved], kind="stable")[:room]]
        done = np.delete(np.arange(len(owners)), halved)
        totals += np.bincount(owners[done], masses[:, done].sum(axis=0), count)
        moments += [np.bincount(owners[done], row, count) for row in (masses * points)[..., done].sum(axis=1)]
        if not len(halved):
            break
        if len(low) == 1 and len(halved) <= FEW_BOXES:  # as at a jump, where each round costs more than its boxes
            edges = low[0, halved] + np.linspace(0, 1, PARTS + 1)[:, None] * (high - low)[0, halved]
            low, high = edges[:-1].reshape(1, -1), edges[1:].reshape(1, -1)
            doubt, owners, spent = doubts(low, high), np.tile(owners[halved], PARTS), spent + len(halved)
            continue
        # Each box is cut across the axis that leaves least in doubt, or else across the one that was cut least.
        options = [_halves(low[:, halved], high[:, halved], axis) for axis in range(len(low))]
        left = np.array([doubts(*option) for option in options])
        length = ((high - low)[:, halved] / first_sides[:, owners[halved]]) ** 0.05
        best = np.tile((left.reshape(len(low), 2, -1).sum(axis=1) / length).argmin(axis=0), 2)
        boxes = np.arange(len(best))
        low, high = np.array(options)[best, :, :, boxes].transpose(1, 2, 0)
        doubt, owners, spent = left[best, boxes], np.tile(owners[halved], 2), spent + len(halved)
    return totals, moments, least, greatest


def may_exceed(function: Bounded, low: Array, high: Array, least: Array, greatest: Array) -> Array:
    """By box: might the function leave these limits? Bounds that are merely loose shrink as the box is halved."""
    count = low.shape[1]
    owners = np.arange(count)
    for halving in range(CLEARING_HALVINGS * len(low) if count else 0):
        low, high = _halves(low, high, halving % len(low))
        owners = np.tile(owners, 2)
        lower, upper = function.within(list(low), list(high))
        in_doubt = ~((lower >= least[owners]) & (upper <= greatest[owners]))
        low, high, owners = low[:, in_doubt], high[:, in_doubt], owners[in_doubt]
        if not 0 < len(owners) <= BUDGET:
            break
    return np.bincount(owners, minlength=count) > 0


def _halves(low: Array, high: Array, axis: int) -> tuple[Array, Array]:
    """The corners of all the lower halves, followed by those of the upper ones."""
    lows, highs, count = np.tile(low, 2), np.tile(high, 2), low.shape[1]
    highs[axis, :count] = lows[axis, count:] = (low[axis] + high[axis]) / 2
    return lows, highs
