"""Growth against L from the discretisation's spectrum, for ends and drift that admit no sinusoids.

This gives the critical size of a river, of a patch with leaky ends, and of one whose species meet different ends.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.sparse.csgraph import connected_components

from ecopde.analysis.modes import Window
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.kernels import radials
from ecopde.discretisation.posedness import require_well_posed
from ecopde.discretisation.region import region_of
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde.discretisation.terms import Terms
from ecopde.errors import ComputationError
from ecopde.kinetics.local import Kinetics, leading_first
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.eigenvalues import COUNT, Rightmost, rightmost, similar, stability
from ecopde_solvers.space.grid import mesh

ORDER = 8
# By the number of axes: the points along one, and the ratio of one length to the next where modes can fit
FEWEST_POINTS, MOST_POINTS, FINE_RATIO = {1: 40, 2: 20}, {1: 150, 2: 40}, {1: 1.08, 2: 1.25}
POINTS_PER_SCALE = 2.5  # the scale is the shortest distance over which growth or drift shapes a mode
SHORTEST, COARSE_RATIO = 1e-3, 2.0  # against that scale; ends that barely leak allow tiny patches
REFINEMENT = 1.5
LONGER = {1: 100, 2: 2}  # by the number of axes: times the lengths that are scanned, that one domain may have
SCANNED = 4  # eigenvalues at each of those
NEUTRAL = 1e-9  # of the reaction's fastest rate; and ROUND_OFF, of the grid's
ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Patch:
    windows: list[Window]
    longest: float  # the greatest L that was tried
    by_length: list[tuple[float, float]]  # L, and the growth rate there
    error_estimate: float | None  # of the first change of stability, relative, from a finer grid


class PatchSpectrum:
    """About a uniform state that is steady between the problem's ends."""

    def __init__(self, setup: Setup, local: Kinetics, state: Array) -> None:
        self._setup, self._state = setup, state
        self._jacobian = jacobian = local.jacobian(state)
        self._diffusion = local.traits.diffusion(state, local.values)[: setup.axes]
        self._drift = local.traits.drift(state, local.values)
        self._pace = float(np.abs(np.linalg.eigvals(jacobian)).max()) or float(np.abs(jacobian).max()) or 1.0
        # Species that do not act on one another both ways have their eigenvalues apart.
        links = (jacobian != 0) | self._diffusion.any(axis=0) | self._drift.any(axis=0) | bool(setup.model.averages)
        count, labels = connected_components(links, connection="strong")
        self._groups = [np.flatnonzero(labels == label) for label in range(count)]
        self._tilts = [[self._tilt(group, axis) for axis in range(setup.axes)] for group in self._groups]
        diffusivities = self._diffusion.diagonal(axis1=1, axis2=2)
        wavenumbers = np.sqrt(self._pace / diffusivities[diffusivities > 0])
        wavenumbers = np.append(wavenumbers, [1 / kernel.scale for kernel in radials(setup)])
        self._scale = 1 / (max(wavenumbers.max(initial=0), np.abs(self._tilts).max()) or 10 / setup.lengths[0])

    def eigenvalues(self, length: float, refinement: float = 1.0, count: int = COUNT) -> Rightmost:
        """The leading ones for this L. Those within round-off of zero, as for a conserved total, are zero."""
        setup = with_changes(self._setup, {"domain.L": length})
        discretisation = on_even_grid(setup, self._points(setup, refinement), self._state)
        state = uniform(self._state, discretisation.points)
        matrix, positions = discretisation.jacobian(0.0, state), mesh([axis.nodes for axis in discretisation.axes])
        unknowns, found = np.arange(state.size).reshape(len(state), -1), []
        noise = NEUTRAL * self._pace + ROUND_OFF * np.abs(matrix.data).max()
        for group, tilts in zip(self._groups, self._tilts):
            # Drift makes the modes lean like exp(tilt*x), and round-off would swamp their eigenvalues.
            lean = np.broadcast_to(sum(tilt * x for tilt, x in zip(tilts, positions)), discretisation.points)
            block = matrix[unknowns[group].ravel()][:, unknowns[group].ravel()]
            region = region_of(setup, discretisation.axes, state, group.tolist())
            found.append(rightmost(similar(block, np.tile(lean.ravel(), len(group))), count, region, noise))
        values, doubt = (
            leading_first(np.concatenate([each.values for each in found])),
            max(each.doubt for each in found),
        )
        return Rightmost(np.where(np.abs(values) < noise, 0, values)[:count], doubt - noise)

    def resolves(self, length: float) -> bool:
        longer = 2 if self._setup.model.averages else LONGER[self._setup.axes]
        return length <= longer * self._longest

    def scan(self) -> Patch:
        """Over all the lengths that a modest grid resolves."""
        aspect = self._setup.lengths[0] / max(self._setup.lengths)
        lengths = [SHORTEST * self._scale * aspect]
        while lengths[-1] < self._longest:
            fits_modes = lengths[-1] > self._scale * aspect / 2
            lengths.append(lengths[-1] * (FINE_RATIO[self._setup.axes] if fits_modes else COARSE_RATIO))
        rates = list(map(self._growth, lengths))
        changes = [k for k in range(len(rates) - 1) if (rates[k] > 0) != (rates[k + 1] > 0)]
        edges = [self._crossing(lengths[k], lengths[k + 1]) for k in changes]
        error = None
        if edges:  # one step of Newton's method on a finer grid
            first = changes[0]
            slope = (rates[first + 1] - rates[first]) / (lengths[first + 1] - lengths[first])
            correction = float(min(self._real_parts(edges[0], REFINEMENT), key=abs) / slope)
            error, edges[0] = abs(correction) / edges[0], edges[0] - correction
        windows = [
            Window(low, high, (rates[0] <= 0) == (number % 2 == 0))
            for number, (low, high) in enumerate(zip([0.0, *edges], [*edges, None]))
        ]
        return Patch(windows, lengths[-1], list(zip(lengths, rates)), error)

    @functools.cached_property
    def _longest(self) -> float:
        aspect = self._setup.lengths[0] / max(self._setup.lengths)
        return MOST_POINTS[self._setup.axes] * self._scale / POINTS_PER_SCALE * aspect

    def _growth(self, length: float) -> float:
        """Where nothing grows, of the leading mode that is not neutral."""
        parts = self._real_parts(length)
        return float(parts[parts != 0].max()) if parts.any() else 0.0

    def _crossing(self, low: float, high: float) -> float:
        # At the crossing one more eigenvalue is zero, and it must not be passed over like those of conserved totals.
        neutral = min(int((self._real_parts(length) == 0).sum()) for length in (low, high))

        def growth(length: float) -> float:
            parts = self._real_parts(length)
            return float(parts[0] or parts[min(neutral, len(parts) - 1)])

        return float(brentq(growth, low, high, rtol=1e-9))

    def _real_parts(self, length: float, refinement: float = 1.0) -> Array:
        found = self.eigenvalues(length, refinement, SCANNED + len(self._state))
        if stability(*found, 0.0) is None:
            raise ComputationError(f"The stability at L = {length:.4g} could not be determined. Try `run` or `sweep`.")
        return found.values.real

    def _points(self, setup: Setup, refinement: float) -> list[int]:
        wanted = (max(POINTS_PER_SCALE * side / self._scale, FEWEST_POINTS[setup.axes]) for side in setup.lengths)
        return [math.ceil(refinement * count) for count in wanted]

    def _tilt(self, group: Array, axis: int) -> float:
        """The g for which exp(g*x) grows most slowly: for one species, speed/(2 D)."""
        block = np.ix_(group, group)
        jacobian, diffusion, drift = self._jacobian[block], self._diffusion[axis][block], self._drift[axis][block]
        diffusivities = diffusion.diagonal()[diffusion.diagonal() > 0]
        if self._setup.model.is_ring(axis) or not drift.any() or not len(diffusivities):
            return 0.0

        def growth(tilt: float) -> float:
            return np.linalg.eigvals(jacobian + tilt * drift + tilt**2 * diffusion).real.max()

        bound = np.abs(drift).max() / diffusivities.min()
        return float(
            minimize_scalar(growth, bounds=(-bound, bound), method="bounded", options={"xatol": 1e-3 * bound}).x
        )


def is_steady(setup: Setup, state: Array) -> bool:
    """Does a uniform equilibrium meet the boundary conditions, so that the discretised equations leave it at rest?"""
    discretisation = on_even_grid(setup, [FEWEST_POINTS[2]] * setup.axes, state)
    values = uniform(state, discretisation.points)
    transport = discretisation.rate(0.0, values) - discretisation.terms.reaction(0.0, values)
    allowed = 1e-7 * discretisation.transport_radius(0.0, values) * np.abs(state) + 1e-12 * np.abs(state).max()
    return bool((np.abs(transport).reshape(len(state), -1).max(axis=1) <= allowed).all())


def on_even_grid(setup: Setup, counts: list[int], state: Array) -> Discretisation:
    scheme = Scheme(ORDER, even_axes(setup, counts))
    values = uniform(state, scheme.points)
    require_well_posed(setup, scheme.axes, Terms(setup, scheme.axes), values)
    return discretise(setup, scheme)


def uniform(state: Array, points: tuple[int, ...]) -> Array:
    return np.multiply.outer(state, np.ones(points))
