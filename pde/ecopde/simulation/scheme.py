"""Choose the method and the grid, and a better one when a run shows that they were not good enough."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from ecopde import limits
from ecopde.config.setup import Setup
from ecopde.equations.derived import traits
from ecopde.errors import InputError
from ecopde.simulation.start import is_random, start_state
from ecopde.simulation.transport import Transport
from ecopde_solvers.arrays import LINE, Array
from ecopde_solvers.space.grid import Axis, NodeKind
from ecopde_solvers.space.planes import Planes
from ecopde_solvers.space.resolution import roughness_filter

SPACING_PER_FRONT_WIDTH = {None: 0.6, 12: 0.8, 8: 0.6, 6: 0.45, 4: 0.3, 2: 0.15}
LEAST_POINTS = {None: 8, 12: 16, 8: 12, 6: 10, 4: 8, 2: 3}
# By the number of axes
FEWEST_CHOSEN = {1: 32, 2: 32}
MOST_CHOSEN = {1: 1 << 17, 2: 768}
REFINEMENTS = {1: 6, 2: 2}
COARSENING = {1: 1, 2: 1.6}  # on a rectangle, work grows as the fourth power of the points along a side
ROUGHNESS_PER_TOLERANCE = {1: 100, 2: 1000}
REFINEMENT = 1.5
STATE_COPIES = 32


@dataclass(frozen=True)
class Scheme:
    order: int | None  # of the differences; None is the spectral method
    axes: tuple[Axis, ...]
    refinements: int = 0  # how many more times the grid may be refined
    may_lower_order: bool = False

    @property
    def method(self) -> str:
        return "ode" if not self.axes else "fd" if self.order else "spectral"

    @functools.cached_property
    def points(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    def finer(self, factor: float) -> "Scheme":
        axes = tuple(dataclasses.replace(axis, points=_whole_vectors(axis.points * factor)) for axis in self.axes)
        return dataclasses.replace(self, axes=axes)

    def refined(self) -> "Scheme":
        finer = self.finer(REFINEMENT)
        room = all(axis.points * REFINEMENT < 0.9 * _most_points(axis.kind) for axis in finer.axes)
        return dataclasses.replace(finer, refinements=(self.refinements - 1) * room)

    def monotone(self) -> "Scheme":
        return dataclasses.replace(self, order=2, may_lower_order=False)


def wanted_roughness(setup: Setup, order: int | None) -> float:
    """What a grid that we choose must achieve. Low orders would need too many points for more."""
    wanted = ROUGHNESS_PER_TOLERANCE[setup.axes] * setup.tolerance
    return min(max(wanted, {2: 3e-4, 4: 1e-6}.get(order or 8, 1e-9)), 1e-2)


def choose_scheme(setup: Setup) -> Scheme:
    solver, facts = setup.config.solver, traits(setup.model)
    if not setup.axes:
        return Scheme(2, ())
    order = None if solver.method == "spectral" else solver.order or (2 if facts.switches.shape[0] else 8)
    if order is None:
        _require_spectral_suits(setup)
    if order == 12 and has_one_sided_end(setup):
        raise InputError("solver.order: 12 needs a ring, or closed ends with no drift or varying habitat. Use 8.")
    kinds = [_node_kind(setup, order, axis) for axis in range(setup.axes)]
    points = setup.points or tuple(round(length / h) for length, h in zip(setup.lengths, setup.spacing))
    if order and not solver.order and points:
        order = max(o for o in (2, 4, 6, 8) if o == 2 or (o <= order and LEAST_POINTS[o] <= min(points)))
    may_lower_order = bool(order and order > 2 and not solver.order and facts.carries)
    if points:
        scheme = Scheme(order, tuple(map(Axis, setup.lengths, points, kinds)), 0, may_lower_order)
    else:
        scheme = Scheme(order, _sound_axes(setup, order, kinds), REFINEMENTS[setup.axes], may_lower_order)
    require_feasible(setup, scheme)
    return scheme


def has_one_sided_end(setup: Setup) -> bool:
    rings = list(map(setup.model.is_ring, range(setup.axes)))
    return not all(ring or all(pair) for species in traits(setup.model).mirrored for ring, pair in zip(rings, species))


def require_feasible(setup: Setup, scheme: Scheme) -> None:
    key, count = "domain.spacing" if setup.spacing else "domain.points", math.prod(scheme.points)
    if scheme.axes and min(scheme.points) < LEAST_POINTS[scheme.order]:
        least = LEAST_POINTS[scheme.order]
        raise InputError(f"{key} gives {min(scheme.points)} points, and this method needs {least}. Use a finer grid.")
    if count > limits.GRID_POINTS:
        raise InputError(f"{key} gives {count:.3g} points, over the limit of {limits.GRID_POINTS:g}. Use fewer.")
    if any(axis.points > _most_points(axis.kind) for axis in scheme.axes):
        raise InputError(f'{key}: Chebyshev grids have at most {limits.CHEBYSHEV_POINTS} points. Use method = "fd".')
    banded = 40 * len(setup.species) * (setup.axes == 1)  # the implicit method's matrix
    copies = STATE_COPIES + banded if scheme.order else 3 * STATE_COPIES
    limits.require_memory(8 * copies * count * len(setup.species), f"A grid of {count} points", "Use a coarser one.")


def _most_points(kind: NodeKind) -> int:
    return limits.CHEBYSHEV_POINTS if kind == "chebyshev" else limits.GRID_POINTS


def _whole_vectors(points: float) -> int:
    return LINE * math.ceil(points / LINE)


def _node_kind(setup: Setup, order: int | None, axis: int) -> NodeKind:
    if setup.model.is_ring(axis):
        return "ring"
    return "cells" if order or all(all(ends[axis]) for ends in traits(setup.model).mirrored) else "chebyshev"


def _require_spectral_suits(setup: Setup) -> None:
    reason = None
    if setup.config.solver.order:
        raise InputError('solver.order is for finite differences. Remove it, or use method = "fd".')
    if traits(setup.model).switches.shape[0]:
        reason = "coefficients that jump in space"
    elif any(wall.kind == "robin" or wall.c.value != 0 or wall.c.op != "number" for wall in setup.model.all_walls):
        reason = "Robin conditions, or boundary values and derivatives other than zero"
    if reason:
        raise InputError(f'solver.method: the spectral method cannot take {reason}. Use method = "fd", which can.')


def _sound_axes(setup: Setup, order: int | None, kinds: list[NodeKind]) -> tuple[Axis, ...]:
    """Fine enough for the fronts that reaction and transport can make, and for the start."""

    def axes_of(counts: list[float]) -> tuple[Axis, ...]:
        most = [min(MOST_CHOSEN[setup.axes], _most_points(kind) // 2) for kind in kinds]
        counts = [min(max(count, FEWEST_CHOSEN[setup.axes]), top) for count, top in zip(counts, most)]
        return tuple(map(Axis, setup.lengths, map(_whole_vectors, counts), kinds))

    # The probe is fine so that a narrow patch cannot hide between its nodes.
    probe = axes_of([2048 if setup.axes == 1 else 256] * setup.axes)
    state, transport = start_state(setup, probe), Transport(setup, probe)
    diffusivity = transport.least_diffusivity(state)
    pace = max(transport.reaction_rate(state) * diffusivity, (max(transport.speeds(0.0, state)) / 2) ** 2)
    width = diffusivity / math.sqrt(pace) if diffusivity and pace else min(setup.lengths) / 40
    spacing = min(COARSENING[setup.axes] * SPACING_PER_FRONT_WIDTH[order] * width, (setup.noise_length or math.inf) / 3)
    spacing *= min(1, max(setup.tolerance, 1e-11) / 1e-6) ** 0.1
    axes = axes_of([length / spacing * (1.5 if k == "chebyshev" else 1) for length, k in zip(setup.lengths, kinds)])
    if is_random(setup):
        return axes
    for growth in (REFINEMENT**k for k in range(2 * REFINEMENTS[setup.axes] - 1)):
        finer = axes_of([axis.points * growth for axis in axes])
        if _resolves(start_state(setup, finer), state, order, wanted_roughness(setup, order)):
            return finer
    return axes_of([axis.points * (8 if setup.axes == 1 else REFINEMENT) for axis in axes])  # the start has a jump


def _resolves(state: Array, probe: Array, order: int | None, wanted: float) -> bool:
    def size(values: Array) -> Array:
        return np.abs(values).reshape(len(values), -1).max(axis=1)

    points = state.shape[1:]
    planes, filters = Planes(state, points), (roughness_filter(points, order or 8, axis) for axis in range(len(points)))
    rough = np.max([planes.reduce(differences).size for differences in filters], axis=0)
    return bool((rough <= wanted * size(state)).all() and (size(state) >= 0.5 * size(probe)).all())
