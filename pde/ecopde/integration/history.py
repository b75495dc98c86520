"""What is measured on each frame as a run goes."""

import copy
import functools
import math

import numpy as np

from ecopde.inputs.layout import MEASURES, SPATIAL_ERROR
from ecopde.integration.frames import Integration
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.planes import Filter, Planes, along
from ecopde_solvers.space.spatial_error import spatial_error_filter, spectral_tail
from ecopde_solvers.space.wavelength import strongest_wavelength
from ecopde_solvers.stepping.integrator import records

FLAT = 1e-12  # relative spread below which a frame has no wavelength


class History:
    """`history[name]` is a measure and `history.record(slot)` a record of the integrator, shaped (frames, species)."""

    def __init__(self, integration: Integration) -> None:
        self._scheme, self.count = integration.scheme, 0
        self._times = integration.schedule.times
        self.weights = integration.discretisation.weights
        self.measures = np.empty((len(self._times), len(MEASURES), len(integration.start)))
        self.step_states = np.empty((len(self._times), integration.integrator.step_state.size))
        self._records, self.last_state = records(self.step_states), integration.start
        axes, points, order = self._scheme.axes, self._scheme.points, self._scheme.order
        self._values = Filter([1], 0, self.weights / math.prod(points))
        self._changes = Filter([1, -1], -integration.start.size, np.ones(points))
        self._slopes = [_slope_filter(axes, index) for index in range(len(axes))]
        jumps = integration.discretisation.terms.jumps
        self._error_filters = [spatial_error_filter(points, order, i, jumps(i)) for i in range(len(axes)) if order]

    @property
    def times(self) -> Array:
        return self._times[: self.count]

    def __getitem__(self, name: str) -> Array:
        return self.measures[: self.count, MEASURES.index(name)]

    def record(self, slot: int) -> Array:
        return self._records[: self.count, :, slot]

    def until(self, count: int) -> "History":
        """A view of the first frames only."""
        earlier = copy.copy(self)
        earlier.count = count
        return earlier

    def add(self, states: Array, step_states: Array) -> None:
        """Measures states shaped (frames, species, *points)."""
        rows = slice(self.count, self.count + len(states))
        with np.errstate(all="ignore"):  # a run that is blowing up may overflow here
            found = self._measure(states)
        for index, name in enumerate(MEASURES):
            self.measures[rows, index] = found[name]
        self.step_states[rows], self.count, self.last_state = step_states, rows.stop, states[-1]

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
            return found | {"gradient": 0.0, "wavelength": np.nan, SPATIAL_ERROR: 0.0}
        gradient = np.sqrt(sum(planes.reduce(slopes).squares for slopes in self._slopes))
        if self._error_filters:
            errors = [planes.reduce(differences).size for differences in self._error_filters]
        else:
            tails = (spectral_tail(states, axis.kind, index) for index, axis in enumerate(axes, 2))
            errors = [tail.reshape(*mean.shape, -1).max(axis=2) for tail in tails]
        spatial_error = functools.reduce(np.maximum, errors)
        del planes  # its memory is needed
        wavelength = strongest_wavelength(states.reshape(-1, *self._scheme.points), axes).reshape(mean.shape)
        wavelength[high - low <= FLAT * np.abs(high)] = np.nan
        return found | {"gradient": gradient, "wavelength": wavelength, SPATIAL_ERROR: spatial_error}


def _slope_filter(axes: tuple[Axis, ...], index: int) -> Filter:
    """Its squares add up to the mean square of the gradient along one axis."""
    axis, points = axes[index], tuple(axis.points for axis in axes)
    weights = axis.points / math.prod(points) / axis.length / (axis.nodes[1:] - axis.nodes[:-1])
    return along(index, points, [-1, 1], weights.reshape(-1, *(1,) * (len(axes) - index - 1)))
