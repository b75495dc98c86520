"""A solution that is steady in some frame, and what is asked of the equations that it solves."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import maximum_filter

from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.eigenvalues import Region
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.transfer import resample

Points = tuple[int, ...]
SAMPLES_PER_CELL = {1: 4, 2: 2}  # by the number of axes, in the search for an extreme
RIVAL, MOST_RIVALS = 0.02, 4  # of the range: a sampled peak so near the highest may be higher between samples
ZOOMS, ZOOM_SAMPLES = 4, 17
MOVING = 1e-6  # of the length times the fastest rate


@dataclass(frozen=True, eq=False)
class Solution:
    """The same fields also describe a direction along a branch.

    Attributes
    ----------
    state
        Shaped (species, *points).
    share
        Where the varied parameter lies in its range, from 0 to 1.
    speeds
        Of the frame, along each axis.
    """

    state: Array
    share: float
    speeds: Array

    @property
    def points(self) -> Points:
        return self.state.shape[1:]

    def moved(self, direction: "Solution", distance: float) -> "Solution":
        return Solution(
            self.state + distance * direction.state,
            self.share + distance * direction.share,
            self.speeds + distance * direction.speeds,
        )


class Totals(NamedTuple):
    """Conserved sums: the `weights` of the species, the `places` that are summed over, and the `values`.

    They are shaped (totals, species), (totals, *points) and (totals,). A value is divided by the whole habitat's size.
    """

    weights: Array
    places: Array
    values: Array

    def rows(self, quadrature: Array) -> Array:
        """They give the totals from a flattened state, for a discretisation with these weights."""
        by_node = quadrature.reshape(len(quadrature), -1) / quadrature[0].size
        rows = self.weights[:, :, None] * self.places.reshape(len(self.places), 1, -1) * by_node
        return rows.reshape(len(rows), -1)


class Equations(Protocol):
    """One problem, on any grid and at any share of a parameter's range. Arrays are by species."""

    order: int
    signed: Array  # may it be negative?
    logarithmic: Array  # does the state hold its logarithm?
    scales: Array  # its usual size in the state
    pace: float  # the reactions' fastest rate
    sliding: tuple[int, ...]  # the rings along which nothing varies, so that any pattern can be shifted
    nudge: float  # of the share, for a derivative
    travels: bool  # are waves sought, and not steady states?

    def axes(self, share: float, points: Points) -> tuple[Axis, ...]: ...

    def discretised(self, share: float, points: Points, order: int | None = None) -> Discretisation: ...

    def totals(self, share: float, points: Points) -> Totals | None: ...

    def points_for(self, solution: Solution) -> Points:
        """A grid on which to follow it."""

    def aligned(self, guess: Solution, count: int | None = None) -> Solution | None:
        """If a branch on one grid would be a staircase: the guess on a grid, and at a share, at which it is not."""

    def finer(self, points: Points) -> Points | None:
        """The next grid on which to check a result, if there is one."""

    def region(self, solution: Solution, species: Sequence[int]) -> Region:
        """In which the eigenvalues of these species can lie, if they are to last."""


def on_grid(equations: Equations, solution: Solution, points: Points) -> Solution:
    """The same solution or direction, interpolated."""
    state = solution.state
    for index, (old, new) in enumerate(zip(equations.axes(0, solution.points), equations.axes(0, points)), 1):
        if old != new:
            state = resample(state, old, new.nodes, index, equations.order + 2)
    return dataclasses.replace(solution, state=state)


def densities(equations: Equations, state: Array) -> Array:
    """The state in the user's terms, with any logarithms undone."""
    values = state.copy()
    values[equations.logarithmic] = np.exp(state[equations.logarithmic])
    return values


def is_uniform(equations: Equations, state: Array, axis: int | None = None) -> bool:
    """Along one axis, or along all."""
    ranges = np.ptp(state, axis=tuple(range(1, state.ndim)) if axis is None else axis + 1).reshape(len(state), -1)
    return bool((ranges.max(axis=1) <= 1e-7 * equations.scales).all())


def is_moving(equations: Equations, solution: Solution) -> bool:
    """Does the frame move by more than a grid's error could make it?"""
    lengths = np.array([axis.length for axis in equations.axes(solution.share, solution.points)])
    return bool((np.abs(solution.speeds) > MOVING * equations.pace * lengths).any())


def greatest(values: Array, axes: Sequence[Axis], order: int, closely: bool = True) -> float:
    """Of one species' interpolant, between the nodes and at the ends too. Unless `closely`, to about 1%."""

    def sampled(lines: list[Array]) -> Array:
        result = values
        for index, (axis, line) in enumerate(zip(axes, lines)):
            result = resample(result, axis, line, index, order)
        return result

    if not np.ptp(values):
        return float(values.max())
    lines = [np.linspace(0, axis.length, SAMPLES_PER_CELL[len(axes)] * axis.points + 1) for axis in axes]
    samples = sampled(lines)
    best = float(samples.max())
    if not closely:
        return best
    peaks = np.argwhere((samples == maximum_filter(samples, 3)) & (samples >= best - RIVAL * np.ptp(samples)))
    for peak in peaks[np.argsort(-samples[tuple(peaks.T)])[:MOST_RIVALS]]:
        near = lines
        for _ in range(ZOOMS):
            near = [_around(line, index, axis) for line, index, axis in zip(near, peak, axes)]
            close = sampled(near)
            peak, best = np.unravel_index(close.argmax(), close.shape), max(best, float(close.max()))
    return best


def extremes_by_cells(values: Array, axes: Sequence[Axis]) -> tuple[float, float]:
    """The least and the greatest of one species that may jump. It goes on to the ends by the gentler of two slopes."""
    for index, axis in enumerate(axes):
        if axis.kind != "ring":
            lines = values.swapaxes(0, index)
            ends = [
                first + _gentler(first - second, second - third) / 2
                for first, second, third in (lines[:3], lines[:-4:-1])
            ]
            values = np.concatenate([[ends[0]], lines, [ends[1]]]).swapaxes(0, index)
    return float(values.min()), float(values.max())


def _gentler(first: Array, second: Array) -> Array:
    return np.where(first * second > 0, np.sign(first) * np.minimum(np.abs(first), np.abs(second)), 0.0)


def _around(line: Array, index: int, axis: Axis) -> Array:
    low, high = line[index] + np.array([-1, 1]) * (line[1] - line[0])
    if axis.kind != "ring":
        low, high = max(low, 0), min(high, axis.length)
    return np.linspace(low, high, ZOOM_SAMPLES)
