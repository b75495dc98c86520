"""Watch for shortfalls from a ceiling that were too small to follow, and then grew.

A density is accurate relative to its size, however rare. Its distance from a ceiling is not.
"""

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.formulas import Ceiling
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh

NEAR = 1e-3  # of the level: a node so near is at the ceiling. Frames are no surer, once moved to the stored grid.
GREATEST_EXPONENT = 7  # a gain of a thousand, which would bring one step's usual error into sight


class Shortfall:
    """Of one species. `exponent` is the logarithm of the greatest gain at a node that was not always there."""

    def __init__(self, setup: Setup, species: int, level: float, ceiling: Ceiling) -> None:
        self.species, self.level, self.exponent = species, level, 0.0
        self._name = setup.species[species]
        self._values, self._growth, self._time = setup.values, ceiling.growth, 0.0
        # By node: the gain since it came near, and whether it has ever been off the ceiling
        self._gains, self._has_moved = np.zeros((1,) * setup.axes), np.zeros((1,) * setup.axes, bool)

    def add(self, times: Array, states: Array, axes: tuple[Axis, ...]) -> None:
        """Takes the next frames, shaped (frames, species, *points)."""
        position = mesh([axis.nodes for axis in axes])
        for index, axis in enumerate(axes):  # the stored grid may have grown
            nearest = np.arange(axis.points) * self._gains.shape[index] // axis.points
            self._gains, self._has_moved = self._gains.take(nearest, index), self._has_moved.take(nearest, index)
        for t, state in zip(times, states):
            is_near = state[self.species] > self.level * (1 - NEAR)
            self._has_moved = self._has_moved | ~is_near
            self.exponent = max(self.exponent, float(np.where(self._has_moved, self._gains, 0).max()))
            gain = np.nan_to_num(self._growth(state, self._values, t, position)) * (t - self._time)
            self._gains, self._time = np.where(is_near, np.maximum(self._gains + gain, 0), 0), t

    @property
    def warning(self) -> str | None:
        if self.exponent <= GREATEST_EXPONENT:
            return None
        name, level = self._name, f"{self.level:g}"
        return (
            f"{name} lingered at its ceiling of {level} while that was unstable, so shortfalls too small to follow may "
            f"have decided when it left. To follow them, write the equations for {level} - {name} in place of {name}."
        )
