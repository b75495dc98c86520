"""Choose the method, and the grid if the user gave none."""

import math

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import LEAST_POINTS, REFINEMENT, Scheme, most_points, require_feasible, whole_vectors
from ecopde.discretisation.start import start_state
from ecopde.discretisation.terms import Terms
from ecopde.equations.syntax import ZERO
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.differences import has_one_sided_end
from ecopde_solvers.space.grid import Axis, NodeKind
from ecopde_solvers.space.planes import Planes
from ecopde_solvers.space.spatial_error import spatial_error_filter

SPACING_PER_FRONT_WIDTH = {None: 0.6, 12: 0.8, 8: 0.6, 6: 0.45, 4: 0.3, 2: 0.15}
FEWEST_CHOSEN = 32
# By the number of axes
MOST_CHOSEN = {1: 1 << 17, 2: 768}
PROBE_POINTS = {1: 2048, 2: 256}  # fine, so that a narrow patch cannot hide between the nodes
REFINEMENTS = {1: 6, 2: 2}
COARSENING = {1: 1, 2: 1.6}  # on a rectangle, work grows as the fourth power of the points along a side
SPATIAL_ERROR_PER_TOLERANCE = {1: 100, 2: 1000}


def wanted_spatial_error(setup: Setup, order: int | None) -> float:
    """What a grid that we choose must achieve. Low orders would need too many points for more."""
    wanted = SPATIAL_ERROR_PER_TOLERANCE[setup.axes] * setup.tolerance
    return min(max(wanted, {2: 3e-4, 4: 1e-6}.get(order or 8, 1e-9)), 1e-2)


def choose_scheme(setup: Setup) -> Scheme:
    """What the user asked for, with the rest chosen."""
    facts = traits(setup.model)
    if not setup.axes:
        return Scheme(2, ())
    order = _order(setup)
    kinds = [_node_kind(setup, order, axis) for axis in range(setup.axes)]
    points = setup.points or tuple(round(length / h) for length, h in zip(setup.lengths, setup.spacing))
    while order and order > 2 and not setup.order and points and min(points) < LEAST_POINTS[order]:
        order -= 2
    may_lower_order = bool(order and order > 2 and not setup.order and facts.carries)
    if points:
        scheme = Scheme(order, tuple(map(Axis, setup.lengths, points, kinds)), 0, may_lower_order)
    else:
        scheme = Scheme(order, _first_grid(setup, order, kinds), REFINEMENTS[setup.axes], may_lower_order)
    require_feasible(setup, scheme)
    return scheme


def _order(setup: Setup) -> int | None:
    facts = traits(setup.model)
    if setup.method == "spectral":
        _require_spectral_suits(setup)
        return None
    if setup.order == 12 and has_one_sided_end(list(map(setup.model.is_ring, range(setup.axes))), facts.reflecting):
        raise InputError("solver.order: 12 needs a ring, or closed ends with no drift or varying habitat. Use 8.")
    return setup.order or (2 if facts.has_jumps else 8)


def _node_kind(setup: Setup, order: int | None, axis: int) -> NodeKind:
    if setup.model.is_ring(axis):
        return "ring"
    return "cells" if order or all(all(ends[axis]) for ends in traits(setup.model).reflecting) else "chebyshev"


def _require_spectral_suits(setup: Setup) -> None:
    reason = None
    if setup.order:
        raise InputError('solver.order is for finite differences. Remove it, or use method = "fd".')
    if traits(setup.model).has_jumps:
        reason = "coefficients that jump in space"
    elif any(condition.kind == "robin" or condition.c != ZERO for condition in setup.model.conditions):
        reason = "Robin conditions, or boundary values and derivatives other than zero"
    if reason:
        raise InputError(f'solver.method: the spectral method cannot take {reason}. Use method = "fd", which can.')


def _first_grid(setup: Setup, order: int | None, kinds: list[NodeKind]) -> tuple[Axis, ...]:
    """Fine enough for the fronts that reaction and transport can make, and for the start."""

    def axes_of(counts: list[float]) -> tuple[Axis, ...]:
        most = [min(MOST_CHOSEN[setup.axes], most_points(kind) // 2) for kind in kinds]
        counts = [min(max(count, FEWEST_CHOSEN), top) for count, top in zip(counts, most)]
        return tuple(map(Axis, setup.lengths, map(whole_vectors, counts), kinds))

    probe = axes_of([PROBE_POINTS[setup.axes]] * setup.axes)
    state, terms = start_state(setup, Scheme(2, probe)), Terms(setup, probe)
    diffusivity = terms.least_diffusivity(state)
    pace = max(terms.reaction_rate(state) * diffusivity, (max(terms.speeds(0.0, state)) / 2) ** 2)
    width = diffusivity / math.sqrt(pace) if diffusivity and pace else min(setup.lengths) / 40
    spacing = min(COARSENING[setup.axes] * SPACING_PER_FRONT_WIDTH[order] * width, (setup.noise_length or math.inf) / 3)
    spacing *= min(1, max(setup.tolerance, 1e-11) / 1e-6) ** 0.1
    axes = axes_of([length / spacing * (1.5 if k == "chebyshev" else 1) for length, k in zip(setup.lengths, kinds)])
    if setup.has_random_start:
        return axes
    for growth in (REFINEMENT**k for k in range(2 * REFINEMENTS[setup.axes] - 1)):
        finer = axes_of([axis.points * growth for axis in axes])
        if _resolves(start_state(setup, Scheme(2, finer)), state, order, wanted_spatial_error(setup, order)):
            return finer
    return axes_of([axis.points * (8 if setup.axes == 1 else REFINEMENT) for axis in axes])  # the start has a jump


def _resolves(state: Array, probe: Array, order: int | None, wanted: float) -> bool:
    def size(values: Array) -> Array:
        return np.abs(values).reshape(len(values), -1).max(axis=1)

    points = state.shape[1:]
    planes = Planes(state, points)
    errors = [planes.reduce(spatial_error_filter(points, order or 8, axis)).size for axis in range(len(points))]
    return bool((np.max(errors, axis=0) <= wanted * size(state)).all() and (size(state) >= 0.5 * size(probe)).all())
