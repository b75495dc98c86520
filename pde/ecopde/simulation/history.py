"""What is measured on each frame as a run goes."""

import functools
import math

import numpy as np

from ecopde.simulation.simulation import Simulation
from ecopde.storage.layout import MEASURES
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.planes import Filter, Planes, along
from ecopde_solvers.space.resolution import roughness_filter, spectral_tail
from ecopde_solvers.space.wavelength import strongest_wavelength
from ecopde_solvers.stepping.integrator import records

FLAT = 1e-12  # relative spread below which a frame has no wavelength


class History:
    """`history[name]` is a measure and `history.record(slot)` a record of the integrator, shaped (frames, species)."""

    def __init__(self, simulation: Simulation) -> None:
        self._scheme, self.count = simulation.scheme, 0
        self._times = simulation.schedule.times
        self.weights = simulation.integrator.system.workspace.weights
        self.measures = np.empty((len(self._times), len(MEASURES), len(simulation.start)))
        self.controls = np.empty((len(self._times), simulation.integrator.control.size))
        self._records, self.last_state = records(self.controls), simulation.start
        axes, points, order = self._scheme.axes, self._scheme.points, self._scheme.order
        self._values = Filter([1], 0, self.weights / math.prod(points))
        self._changes = Filter([1, -1], -simulation.start.size, np.ones(points))
        self._slopes = [_slope_filter(axes, index) for index in range(len(axes))]
        kinks = simulation.transport.kinks
        self._roughness = [roughness_filter(points, order, i, kinks(i)) for i in range(len(axes)) if order]

    @property
    def times(self) -> Array:
        return self._times[: self.count]

    def __getitem__(self, name: str) -> Array:
        return self.measures[: self.count, MEASURES.index(name)]

    def record(self, slot: int) -> Array:
        return self._records[: self.count, :, slot]

    def add(self, states: Array, controls: Array) -> None:
        rows = slice(self.count, self.count + len(states))
        with np.errstate(all="ignore"):  # a run that is blowing up may overflow here
            found = self._measure(states)
        for index, name in enumerate(MEASURES):
            self.measures[rows, index] = found[name]
        self.controls[rows], self.count, self.last_state = controls, rows.stop, states[-1]

    def _measure(self, states: Array) -> dict[str, Array | float]:
        axes, planes = self._scheme.axes, Planes(states, self._scheme.points, self.last_state)
        low, high, mean, _ = planes.reduce(self._values)
        found: dict[str, Array | float] = {
            "mean": mean,
            "minimum": low,
            "maximum": high,
            "spread": high - low,
            "deviation": np.sqrt(planes.reduce(self._values, mean).squares),
            "change": planes.reduce(self._changes).size,
        }
        if not axes:
            return found | {"gradient": 0.0, "wavelength": np.nan, "roughness": 0.0}
        gradient = np.sqrt(sum(planes.reduce(slopes).squares for slopes in self._slopes))
        rough = [planes.reduce(differences).size for differences in self._roughness] or [
            spectral_tail(states, axis.kind, index).reshape(*mean.shape, -1).max(axis=2)
            for index, axis in enumerate(axes, 2)
        ]
        roughness = functools.reduce(np.maximum, rough)
        del planes  # its memory is needed
        wavelength = strongest_wavelength(states.reshape(-1, *self._scheme.points), axes).reshape(mean.shape)
        wavelength[high - low <= FLAT * np.abs(high)] = np.nan
        return found | {"gradient": gradient, "wavelength": wavelength, "roughness": roughness}


def _slope_filter(axes: tuple[Axis, ...], index: int) -> Filter:
    """Its squares add up to the mean square of the gradient along one axis."""
    axis, points = axes[index], tuple(axis.points for axis in axes)
    weights = axis.points / math.prod(points) / axis.length / (axis.nodes[1:] - axis.nodes[:-1])
    return along(index, points, [-1, 1], weights.reshape(-1, *(1,) * (len(axes) - index - 1)))
