"""Gaussian random fields that are the same function of position on every grid."""

import math
from collections.abc import Sequence

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis

CUTOFF = 5.0  # wavenumbers times the correlation length; the modes beyond hold under 1e-6 of the variance
BLOCK_NUMBERS = 1 << 14


class RandomFields:
    """A numbered sequence of fields of unit variance and correlation exp(-d^2 / (2 length^2)).

    Field k depends only on the seed and k, so a resumed run draws the same ones.
    """

    def __init__(self, axes: Sequence[Axis], length: float, components: int, seed: Sequence[int]) -> None:
        self._waves = [_waves(axis, length) for axis in axes]
        self._shape = (components, *(len(waves) for waves in self._waves))
        self._block_size = max(1, BLOCK_NUMBERS // math.prod(self._shape))
        self._seed = tuple(seed)
        self._held = (-1, np.empty(0))

    def draw(self, numbers: Array) -> Array:
        """Shaped (len(numbers), components, *points)."""
        return np.array([self._field(int(number)) for number in numbers])

    def _field(self, number: int) -> Array:
        block, index = divmod(number, self._block_size)
        if self._held[0] != block:
            generator = np.random.default_rng([*self._seed, block])
            self._held = block, generator.standard_normal((self._block_size, *self._shape))
        field = self._held[1][index]
        if len(self._waves) == 2:
            field = self._waves[0].T @ field
        return field @ self._waves[-1] if self._waves else field


def mode_count(axis: Axis, length: float) -> int:
    return math.floor(CUTOFF * _period(axis, length) / (2 * math.pi * length)) + 1


def _period(axis: Axis, length: float) -> float:
    # Between boundaries, the field is part of a longer ring, so that the two ends are not correlated.
    return axis.length if axis.kind == "ring" else axis.length + CUTOFF * length


def _waves(axis: Axis, length: float) -> Array:
    """Shaped (modes, points): cosines and sines scaled by the root of the Gaussian spectrum, of total variance 1."""
    wavenumbers = 2 * np.pi / _period(axis, length) * np.arange(mode_count(axis, length))
    power = np.exp(-0.5 * (wavenumbers * length) ** 2) * np.where(wavenumbers > 0, 2, 1)
    amplitude, phase = np.sqrt(power / power.sum())[:, None], np.outer(wavenumbers, axis.nodes)
    return np.vstack([amplitude * np.cos(phase), (amplitude * np.sin(phase))[1:]])
