"""A state that repeats in time, its coordinates, and what is asked of the equations that it solves."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.solutions import Points
from ecopde_solvers.stepping.frozen import Stepping

FLOOR = 1e-14  # of a species' peak: densities are solved for in logarithms down to this
TRACE = 1e-40  # of its usual size: so little of an absent species obeys the linear equations exactly


@dataclass(frozen=True, eq=False)
class Cycle:
    """One state on a periodic orbit.

    Attributes
    ----------
    state
        Shaped (species, *points). Under forcing, it is that at t = 0.
    period, share
        After which it repeats; and where the varied parameter lies in its range, from 0 to 1.
    loops
        The periods of the forcing in that time. Without forcing, it doubles when the period does.
    """

    state: Array
    period: float
    share: float
    loops: int = 1

    @property
    def points(self) -> Points:
        return self.state.shape[1:]


class Direction(NamedTuple):
    """Along a branch: the changes in the state's `Coordinates`, in the logarithm of the period, and in the share."""

    state: Array
    period: float
    share: float

    def reversed(self) -> "Direction":
        return Direction(-self.state, -self.period, -self.share)

    def on(self, equations: "CycleEquations", cycle: Cycle) -> "Direction":
        """On the grid of that cycle."""
        return self._replace(state=equations.moved(self.state, cycle.share, cycle.points))


class CycleEquations(Protocol):
    """One problem, on any grid and at any share of a parameter's range. Arrays are by species."""

    signed: Array  # may it be negative?
    sizes: Array  # its usual size
    is_forced: bool
    nudge: float  # of the share, for a derivative; 0 if nothing is varied
    sliding: tuple[int, ...]  # the rings along which any pattern can be shifted

    def stepping(self, share: float, points: Points, tolerance: float) -> Stepping: ...

    def stops(self, cycle: Cycle) -> Array:
        """From 0 to its period, or under forcing to that of its loops, with the times that no step may pass over."""

    def totals(self, share: float, points: Points) -> tuple[Array, Array]:
        """Rows that give the conserved totals from a flattened state, and the values at which those are held."""

    def moved(self, values: Array, share: float, points: Points) -> Array:
        """A state or a direction on another grid."""

    def points_for(self, states: Array, share: float) -> Points:
        """A grid on which to follow an orbit through these states."""

    def finer(self, points: Points) -> Points | None:
        """The next grid on which to check a result, if there is one."""


class Coordinates:
    """Each value is held as asinh(u/unit). That is the logarithm of a density, which so keeps its relative accuracy.

    Attributes
    ----------
    present
        By species. An absent one has so small a unit that it stays linear.
    """

    def __init__(self, equations: CycleEquations, state: Array) -> None:
        flat = state.reshape(len(state), -1)
        peaks, undershoots = np.abs(flat).max(axis=1), -flat.min(axis=1)
        self.present = equations.signed | (peaks > 0)
        units = np.where(self.present, np.maximum(FLOOR * peaks, 1e3 * undershoots), TRACE * equations.sizes)
        units = np.where(equations.signed, np.maximum(peaks, equations.sizes), units)
        self._units = units.reshape(-1, *(1,) * (state.ndim - 1))

    def of(self, state: Array) -> Array:
        return np.arcsinh(state / self._units)

    def state(self, values: Array) -> Array:
        return self._units * np.sinh(values)

    def scales(self, state: Array) -> Array:
        """The derivative of the state with respect to its coordinates."""
        return np.hypot(state, self._units)
