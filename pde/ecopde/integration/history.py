"""What is measured on each frame as a run goes."""

import copy
import functools
import math
from typing import Any

import numpy as np

from ecopde.discretisation.ends import watched_ends
from ecopde.discretisation.scheme import Scheme, is_one_sided, quadrature_weights
from ecopde.discretisation.terms import Terms
from ecopde.inputs.layout import BETWEEN_FRAMES, MEASURES, OF_COMPANION, OF_FRAMES, SPATIAL_ERROR
from ecopde.integration.comparing import spatial_means
from ecopde.integration.frames import Integration
from ecopde.integration.shortfalls import Shortfall
from ecopde.integration.solver import Frames
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.end_errors import end_errors
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.outline import faces_of_cells
from ecopde_solvers.space.planes import Filter, Planes, along
from ecopde_solvers.space.shape import Shape
from ecopde_solvers.space.spatial_error import spatial_error_filter, spectral_tail
from ecopde_solvers.space.wavelength import strongest_wavelength
from ecopde_solvers.stepping.integrator import records

KEPT_PROFILES = 16
LAYER_TIME = 64  # times spacing^2/D: by then a grid resolves the layer in which a start adjusts to an end
FLAT = 1e-12  # relative spread below which a frame has no wavelength


class History:
    """`history[name]` is a measure and `history.record(slot)` a record of the integrator, shaped (frames, species).

    Attributes
    ----------
    scheme
        The grid on which frames are measured and stored. It grows if a frame needs that.
    last
        The last frame, as it was computed.
    last_state
        The same on the stored grid.
    profiles
        On a line, a few frames by number, for the distance between crests.
    shortfalls
        For each species with a ceiling that repels, how far it was amplified there.
    """

    def __init__(self, integration: Integration) -> None:
        self._setup, self._times, self.count = integration.setup, integration.schedule.times, 0
        self._series = integration.series
        plan, start = integration.plan, integration.start
        self._ends = None
        if plan.scheme.order not in (None, 2) and is_one_sided(self._setup):
            growth = plan.diffusivity * Terms(self._setup, plan.scheme.axes).growing_wavenumber(0.0, start) ** 2
            self._ends = watched_ends(
                self._setup, min(LAYER_TIME * plan.cell_time(plan.scheme), 1 / (growth or 1e-300))
            )
        self.measures = np.empty((len(self._times), len(MEASURES), len(integration.start)))
        self.step_states = np.empty((len(self._times), integration.integrator.step_state.size))
        self._records = records(self.step_states)
        self.last = Frames(integration.start[None], self.step_states[:1], plan.scheme)
        self.profiles: dict[int, Array] = {}
        self.shortfalls = [Shortfall(self._setup, index, *each) for index, each in integration.ceilings.items()]
        self.use_grid(stored := plan.coarsest or plan.scheme, integration.start_on(stored))

    def use_grid(self, scheme: Scheme, last_state: Array) -> None:
        self.scheme, self.last_state, self.terms = scheme, last_state, Terms(self._setup, scheme.axes)
        axes, points = scheme.axes, scheme.points
        self._values: dict[int | None, Filter] = {}  # by the order whose quadrature it has
        self._changes = Filter([1, -1], -last_state.size, np.ones(points))
        self._slopes = [_slope_filter(axes, index, self.terms.habitat) for index in range(len(axes))]
        self._error_filters: dict[int, list[Filter]] = {}  # by order too

    def weights(self, order: int | None) -> Array:
        """The quadrature that a scheme of this order conserves on the stored grid, shaped like a state."""
        return np.broadcast_to(quadrature_weights(self._setup, self.scheme.with_order(order)), self.last_state.shape)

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

    def add(self, frames: Frames, states: Array, measures: Array | None = None) -> None:
        """`states` are the same frames on the stored grid. They are measured, unless a file had the `measures`."""
        rows = slice(self.count, self.count + len(states))
        self.step_states[rows] = frames.step_states
        if measures is None:
            with np.errstate(all="ignore"):  # a run that is blowing up may overflow here
                found = self._measure(states, frames.scheme.order, rows, self.last_state)
                if frames.scheme.points != self.scheme.points:  # the stored grid may be too coarse for the total
                    found["mean"] = spatial_means(self._setup, frames.states, frames.scheme)
                before = self["mean"][-1:] if self.count else np.zeros((1, states.shape[1]))
                found |= self._series.between_frames(self.count, np.concatenate([before, found["mean"]]))
            for index, name in enumerate(OF_COMPANION):
                found[name] = np.nan if frames.estimates is None else frames.estimates[:, index]
            for index, name in enumerate(MEASURES):
                self.measures[rows, index] = found[name]
        else:
            self.measures[rows] = measures
            for name in BETWEEN_FRAMES:  # an older file has only its frames to go by
                column, instead = self.measures[rows, MEASURES.index(name)], measures[:, 0] * (name != "mean_variance")
                np.copyto(column, instead, where=np.isnan(column))
        for shortfall in self.shortfalls:
            shortfall.add(self._times[rows], states, self.scheme.axes)
        if len(self.scheme.axes) == 1:
            stride = len(self._times) // KEPT_PROFILES + 1
            self.profiles |= {
                k: states[k - rows.start].copy() for k in range(rows.start + -rows.start % stride, rows.stop, stride)
            }
        self.count, self.last, self.last_state = rows.stop, frames.part(slice(-1, None)), states[-1]

    def measure_again(self, rows: slice, states: Array, order: int | None, before: Array) -> None:
        """Frames that the stored grid now holds better. `before` is the state that precedes them."""
        with np.errstate(all="ignore"):
            found = self._measure(states, order, rows, before)
        for name in OF_FRAMES[1:]:  # but for the mean, which is that of the grid that computed them
            self.measures[rows, MEASURES.index(name)] = found[name]

    def continued(self, states: Array) -> Array:
        """With the nearest value outside a shaped habitat, so that its outline is taken for no pattern."""
        return np.array(list(map(self.terms.habitat.extended, states))) if self.terms.habitat else states

    def _measure(self, states: Array, order: int | None, rows: slice, before: Array) -> dict[str, Any]:
        if order not in self._values:
            self._values[order] = Filter([1], 0, self.weights(order) / math.prod(self.scheme.points))
        axes, planes = self.scheme.axes, Planes(states, self.scheme.points, before)
        low, high, mean, _ = planes.reduce(self._values[order])
        found: dict[str, Array | float] = {
            "mean": mean,
            "minimum": low,
            "maximum": high,
            "spread": high - low,
            "deviation": np.sqrt(planes.reduce(self._values[order], mean).squares),
            "change": planes.reduce(self._changes).size,
        }
        if not axes:
            return found | {"gradient": 0.0, "wavelength": np.nan, SPATIAL_ERROR: 0.0}
        gradient = np.sqrt(sum(planes.reduce(slopes).squares for slopes in self._slopes))
        spatial_error = self._spatial_error(states, planes, order, self._times[rows])
        del planes  # its memory is needed
        states = self.continued(states)
        wavelength = strongest_wavelength(states.reshape(-1, *self.scheme.points), axes).reshape(mean.shape)
        wavelength[high - low <= FLAT * np.abs(high)] = np.nan
        return found | {"gradient": gradient, "wavelength": wavelength, SPATIAL_ERROR: spatial_error}

    def _spatial_error(self, states: Array, planes: Planes, order: int | None, times: Array) -> Array:
        if order:
            if order not in self._error_filters:
                jumps = map(self.terms.jumps, range(len(self.scheme.axes)))
                self._error_filters[order] = [
                    spatial_error_filter(self.scheme.points, order, *each) for each in enumerate(jumps)
                ]
            errors = [planes.reduce(differences).size for differences in self._error_filters[order]]
        else:
            tails = (spectral_tail(states, axis.kind, index) for index, axis in enumerate(self.scheme.axes, 2))
            errors = [tail.reshape(*states.shape[:2], -1).max(axis=2) for tail in tails]
        if self._ends and order and order > 2:
            is_due = times[:, None] >= self._ends.since
            errors.append(is_due * end_errors(states, order, self._ends).max(axis=0))
        return functools.reduce(np.maximum, errors)


def _slope_filter(axes: tuple[Axis, ...], index: int, habitat: Shape | None) -> Filter:
    """Its squares add up to the mean square of the gradient along one axis."""
    axis, points = axes[index], tuple(axis.points for axis in axes)
    weights = axis.points / math.prod(points) / axis.length / (axis.nodes[1:] - axis.nodes[:-1])
    weights = weights.reshape(-1, *(1,) * (len(axes) - index - 1))
    if habitat:
        weights = weights * np.logical_and(*faces_of_cells(habitat.shared, index)) / habitat.outline.areas.mean()
    return along(index, points, [-1, 1], weights)
