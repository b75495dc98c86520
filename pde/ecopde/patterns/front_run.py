"""A front followed by simulation, in a window that moves along with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecopde.config.setup import Setup
from ecopde.discretisation.choice import Plan
from ecopde.discretisation.scheme import Scheme
from ecopde.errors import ComputationError
from ecopde.integration.frames import Integration
from ecopde.integration.schedule import Schedule
from ecopde.patterns.runs import for_a_run
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.fronts import Travelling
from ecopde_solvers.space.grid import Axis

BEHIND = 0.35  # the share of the window that lies behind the front
TRAVEL = 0.08  # of the window, in one stage
FRAMES, TOLERANCE = 16, 1e-7  # in each stage
LEVEL = 0.3  # of the height that the marker keeps up: where the front is taken to be
DIED_OUT = 1e-6  # of the marker's first height


@dataclass(frozen=True)
class Window:
    """A line on which to follow a front.

    Attributes
    ----------
    setup
        The problem on a line with closed ends. Its own length does not count.
    behind, ahead
        The states on the two sides at the start, by species. In a habitat that repeats, the second is shaped
        (species, nodes in its period), and the window moves by whole periods.
    marker
        The species whose profile marks the front.
    length, points, order
        Of the grid.
    time_scale
        In which the front forms.
    speed
        That of its leading edge, which it may take up at any time; 0 if it has none.
    period
        Of the seasons, if there are any. The front is then looked at once in each.
    """

    setup: Setup
    behind: Array
    ahead: Array
    marker: int
    length: float
    points: int
    order: int
    time_scale: float
    speed: float = 0.0
    period: float = 0.0

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.order, (Axis(self.length, self.points, "cells"),))

    @property
    def background(self) -> Array:
        """The state ahead, all along the line."""
        cell = self.ahead.reshape(len(self.behind), -1)
        return np.tile(cell, self.points // cell.shape[1])

    def gaps(self, state: Array) -> Array:
        """Between the marker and the state ahead, averaged over the habitat's period."""
        return uniform_filter1d(np.abs(state - self.background)[self.marker], self.ahead[0].size)

    def position(self, state: Array, level: float) -> float:
        """Of the foremost place where the marker differs by so much from the state ahead; NaN if there is none."""
        gaps, spacing = self.gaps(state), self.length / self.points
        above = np.flatnonzero(gaps[:-1] >= level)
        if not len(above):
            return math.nan
        last = above[-1]
        return float(
            spacing * (last + 0.5 + (gaps[last] - level) / max(gaps[last] - gaps[last + 1], gaps[last] - level, 1e-300))
        )


@dataclass(frozen=True)
class Followed:
    """The last state with the speed over the second half of the run; and the front's position against time."""

    front: Travelling
    times: Array
    positions: Array

    @property
    def unsteadiness(self) -> float:
        """The difference between the speeds over the last two quarters."""
        return abs(_speed(self.times, self.positions, 0.5, 0.75) - _speed(self.times, self.positions, 0.75, 1))


def followed(window: Window, end: float, on_progress: Callable[[float], None]) -> Followed:
    """From a smooth step between the two states. It raises ComputationError if no front lasts."""
    (axis,), name = window.scheme.axes, window.setup.species[window.marker]
    share = 1 / (1 + np.exp(((axis.nodes - BEHIND * axis.length) / axis.spacing).clip(-600, 600)))
    background, cell = window.background, window.ahead[0].size
    state = background + (window.behind[:, None] - background) * share * (share > 1e-30)
    first_height = height = window.gaps(state)[0]
    times, positions, offset, duration = [0.0], [BEHIND * axis.length], 0.0, 0.2 * window.time_scale
    while times[-1] < end:
        duration = min(duration, TRAVEL * axis.length / (abs(window.speed) or 1e-300))
        moments = _moments(window, duration)
        frames, duration = _stage(window, state, moments), moments[-1]
        state, start = frames[-1], times[-1]
        peak = window.gaps(state).max()
        # The level settles early, so that it cannot pass for motion.
        height = peak if start < end / 4 or peak < 1.5 * LEVEL * height else height
        places = [window.position(frame, LEVEL * height) for frame in frames]
        if peak < DIED_OUT * first_height:
            raise ComputationError(f"There is no front: {name} comes to be the same on both sides, by t = {start:.3g}.")
        if places[-1] > (1 - TRAVEL) * axis.length:
            raise ComputationError(f"There is no front: {name} changes everywhere at once. Give a steady state ahead.")
        times += (start + moments[1:]).tolist()
        positions += [offset + place for place in places]
        cells = cell * round((places[-1] - BEHIND * axis.length) / axis.spacing / cell)
        state, offset = _shifted(state, cells, background, cell), offset + cells * axis.spacing
        duration = min(2 * duration, duration * TRAVEL * axis.points / max(abs(cells), 1), end / 16)
        on_progress(times[-1])
    path = np.array(times), np.array(positions) - positions[0]
    return Followed(Travelling(state, _speed(*path, 0.5, 1)), *path)


def _moments(window: Window, duration: float) -> Array:
    """The times of a stage's frames, from 0 on. Under seasons they are whole periods."""
    moments = np.linspace(0, duration, FRAMES + 1)
    if not window.period:
        return moments
    return window.period * np.unique([0, 1, *np.round(moments / window.period)])


def _stage(window: Window, state: Array, moments: Array) -> Array:
    setup = for_a_run(window.setup, moments[-1], moments[-1])
    schedule = Schedule(setup, moments)
    integration = Integration(setup, Plan(window.scheme), state, TOLERANCE, schedule)
    frames = [each.states.copy() for each in integration.frames()]
    if integration.failure:
        raise ComputationError(f"The run that follows the front broke down. {integration.failure}")
    return np.concatenate(frames)[1:]


def _shifted(state: Array, cells: int, background: Array, period: int) -> Array:
    """With the window moved so many cells to the right. What lies against its far end is forgotten."""
    if cells >= 0:
        return np.hstack([state[:, cells:], background[:, :cells]])
    return np.hstack([np.tile(state[:, :period], -cells // period), state[:, :cells]])


def _speed(times: Array, positions: Array, first: float, last: float) -> float:
    """The slope between these shares of the run."""
    chosen = (times >= first * times[-1]) & (times <= last * times[-1]) & np.isfinite(positions)
    return float(np.polyfit(times[chosen], positions[chosen], 1)[0])
