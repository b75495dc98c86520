"""Choose the method, how a run begins, and what it may change as it goes."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation import features, resolution
from ecopde.discretisation.borders import lasting_jumps, sessile_starts
from ecopde.discretisation.coefficients import has_maps
from ecopde.discretisation.scheme import LEAST_POINTS, Scheme, is_one_sided, require_feasible, whole_vectors
from ecopde.discretisation.smoothness import ROUGH, UNRESOLVED, has_jump
from ecopde.discretisation.start import start_state
from ecopde.discretisation.terms import Terms
from ecopde.equations.numeric import DATA
from ecopde.equations.syntax import ZERO
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, NodeKind

AIMS = 1e-9, 2e-2  # the least and the greatest
# By the number of axes:
AIM_PER_TOLERANCE = {0: 100, 1: 100, 2: 1000}
FIRST_LOOK = {1: 128, 2: 32}  # the points on which the start is first seen
OPENING = {1: (16, 6, 2.4), 2: (2.25,)}  # times the points: the finer grids on which a rough start smooths
RANDOM_SLACK = {1: 1, 2: 10}  # times the aim. Another grid draws other numbers, so only statistics can converge.
RANDOM_SPACING = 0.8  # times the wavenumber that grows. It decides the draw, so stored results need this value.


class Stage(NamedTuple):
    """A scheme, and the time up to which it serves. Steps may be loose while it `is_smoothing` a rough start."""

    scheme: Scheme
    until: float
    is_smoothing: bool = False


@dataclass(frozen=True)
class Plan:
    """How a run begins, and what it may change as it goes.

    Attributes
    ----------
    scheme
        The preferred order, and the grid to try first.
    coarsest
        The grid that the frames are stored on until one needs a finer. By default it is the first.
    least_points
        Along each axis, what the input needs. It is empty if the grid may not change.
    aim
        The error to stay under, against each species' peak.
    has_companion
        Whether the error is measured.
    shares_grid_until
        The time up to which the cells are part of the problem, so that the companion must have them too.
    may_lower_order
        Whether order 2 may take over while high orders ring at a jump.
    is_rough, has_jump
        Whether the start needs finer grids at first; and order 2.
    diffusivity, reaction_time
        At the start: the least among the species that diffuse, or 0 if none does; and that of the fastest reaction.
    """

    scheme: Scheme
    coarsest: Scheme | None = None
    least_points: tuple[float, ...] = ()
    aim: float = 0.0
    has_companion: bool = False
    shares_grid_until: float = 0.0
    may_lower_order: bool = False
    is_rough: bool = False
    has_jump: bool = False
    diffusivity: float = 0.0
    reaction_time: float = math.inf

    @property
    def has_windows(self) -> bool:
        return self.has_companion or self.may_lower_order

    @property
    def watches_for_ringing(self) -> bool:
        """Is the order all that may change? Then only the state at a window's end tells when it must."""
        return self.may_lower_order and not self.least_points

    @property
    def settled_at(self) -> float:
        """The time by which the coarsest grid holds what has become of a jump."""
        return 4 * self.cell_time(self.coarsest or self.scheme)

    def cell_time(self, scheme: Scheme) -> float:
        """In which diffusion crosses a cell of this grid; 0 if nothing diffuses."""
        return max(axis.spacing for axis in scheme.axes) ** 2 / self.diffusivity if self.diffusivity else 0.0

    def opening(self, scheme: Scheme, is_rough: bool, is_companion: bool = False) -> list[Stage]:
        """The stages before the `scheme` takes over. Each lasts until diffusion has smoothed enough for the next."""
        stages = []
        if is_rough and self.diffusivity:  # at order 2 the grid that the rest needs is fine enough already
            factors = OPENING[len(scheme.axes)] if scheme.order != 2 else ()
            fineness = 2 / 3 if is_companion else 1  # the start's error is of order 2, so the grids must differ more
            grids = [_with_finer_cells(scheme, fineness * factor) for factor in factors] or [scheme]
            stages = [
                Stage(grid, self.cell_time(following), True) for grid, following in zip(grids, [*grids[1:], scheme])
            ]
        first = stages[0].scheme if stages else scheme
        return [Stage(first.with_order(2), self.cell_time(first), bool(stages))] * self.has_jump + stages


def _with_finer_cells(scheme: Scheme, factor: float) -> Scheme:
    """The longest side of a cell is cut by this factor, and another side only where it would be longer than that."""
    spacing = max(axis.spacing for axis in scheme.axes) / factor
    return scheme.with_points(max(whole_vectors(axis.length / spacing), axis.points) for axis in scheme.axes)


def plan_for(setup: Setup) -> tuple[Plan, Array]:
    """What the user asked for, with the rest chosen; and the start on the plan's grid."""
    aim = float(np.clip(AIM_PER_TOLERANCE[setup.axes] * setup.tolerance, *AIMS))
    if not setup.axes:
        scheme = Scheme(2, ())
        return Plan(scheme, aim=aim, has_companion=setup.estimate is not False), start_state(setup, scheme)
    scheme, facts = _first_look(setup), traits(setup.model)
    is_local = bool(setup.points) and not (np.any(facts.moves) or setup.model.averages)  # each cell is its own ODE
    least = () if setup.has_given_grid or is_local else tuple(resolution.least_points(setup, scheme).tolist())
    scheme = _first_grid(setup, scheme, least) if least else scheme
    require_feasible(setup, scheme)
    start = start_state(setup, scheme)
    terms = Terms(setup, scheme.axes)
    has_companion = bool(least) or (not setup.has_given_grid if setup.estimate is None else setup.estimate)
    plan = Plan(scheme, scheme, least, aim, has_companion, diffusivity=terms.least_diffusivity(start))
    if least:
        plan = replace(plan, reaction_time=1 / (terms.reaction_rate(start) or 1e-300))
    if is_local or any(tree.has("random") for tree in sessile_starts(setup)):
        plan = replace(plan, least_points=(), shares_grid_until=math.inf)
    elif setup.has_random_start:
        aim = min(aim * RANDOM_SLACK[setup.axes], AIMS[1])
        plan = replace(plan, aim=aim, shares_grid_until=plan.cell_time(scheme))  # by then the draw has smoothed
        if least and terms.growing_wavenumber(0.0, start):  # what grows from the draw is too faint to compare
            plan = replace(plan, least_points=scheme.points)
    elif has_jump(start, scheme.order or 12, UNRESOLVED if least else ROUGH):
        plan = _for_rough_start(setup, plan) if least else replace(plan, has_jump=True)
        start = start if plan.scheme == scheme else start_state(setup, plan.scheme)
    is_free = bool(scheme.order and scheme.order > 2 and not setup.order)
    may_jump = facts.steepens or (facts.carries and (plan.has_jump or is_one_sided(setup)))
    return replace(plan, may_lower_order=is_free and may_jump, has_jump=is_free and plan.has_jump), start


def _first_look(setup: Setup) -> Scheme:
    """The order, on the user's grid or else on a small one."""
    points = given_points(setup)
    order = order_for(setup, points if setup.has_given_grid else ())
    kinds = [_node_kind(setup, order, axis) for axis in range(setup.axes)]
    scheme = Scheme(order, tuple(map(Axis, setup.lengths, points or [FIRST_LOOK[setup.axes]] * setup.axes, kinds)))
    require_feasible(setup, scheme)
    if order and not setup.order and (_is_unstable_at_an_end(setup, scheme) or (lasting_jumps(setup) and not points)):
        return scheme.with_order(2)
    return scheme


def _for_rough_start(setup: Setup, plan: Plan) -> Plan:
    """A jump needs a cell within the distance that it spreads by the first frame. A peak may only be narrow."""
    scheme = plan.scheme
    finest = start_state(setup, scheme.finer(OPENING[setup.axes][0]), sampled=True)
    if finest.any() and not has_jump(finest, scheme.order or 12, ROUGH):
        return replace(plan, is_rough=True)
    spread = math.sqrt(plan.diffusivity * min(setup.save_every or 0, 4 * plan.reaction_time)) or math.inf
    wanted = np.minimum(np.divide(setup.lengths, spread / math.sqrt(2)), resolution.MODEST_SIDE[setup.axes])
    scheme = resolution.grid_for(setup, scheme, np.maximum(scheme.points, wanted))
    return replace(plan, scheme=scheme, is_rough=True, has_jump=True)


def given_points(setup: Setup) -> tuple[int, ...]:
    """The user's own grid, or else the cells of the finest map; empty if there is neither."""
    return setup.points or tuple(round(length / spacing) for length, spacing in zip(setup.lengths, setup.spacing))


def order_for(setup: Setup, points: tuple[int, ...]) -> int | None:
    """The user's, or the highest that suits the ends and the `points` given. None is the spectral method."""
    facts = traits(setup.model)
    if setup.method == "spectral":
        _require_spectral_suits(setup)
        return None
    if setup.model.edges and setup.order not in (None, 2):
        raise InputError("solver.order: a habitat with a shape is solved to order 2. Remove this, or give more points.")
    one_sided = is_one_sided(setup)
    if setup.order == 12 and one_sided:
        raise InputError("solver.order: 12 needs a ring, or closed ends with no drift or varying habitat. Use 8.")
    if setup.order or facts.has_jumps or facts.has_singular_end or setup.model.edges or has_maps(setup):
        return setup.order or 2
    if _has_barrier(setup, points):
        return 2
    if points:
        return next((order for order in (8, 6, 4) if LEAST_POINTS[order] <= min(points)), 2)
    is_coarse = setup.axes == 2 and setup.has_random_start  # a wider stencil would gain too little there
    return 8 if one_sided or is_coarse or setup.model.averages else 12


def _has_barrier(setup: Setup, points: tuple[int, ...]) -> bool:
    """Could transport meet one between the nodes? Only order 2 adds up resistances in series."""
    if not points and any(
        node.op in DATA and node.has("position") for tree in features.under_derivatives(setup) for node in tree.walk()
    ):
        return True
    sides = zip(
        features.narrowest_in_transport(setup), setup.lengths, points or [resolution.MODEST_SIDE[setup.axes]] * 2
    )
    return any(feature.width < length / count for feature, length, count in sides)


def _is_unstable_at_an_end(setup: Setup, scheme: Scheme) -> bool:
    """Centred differences are, for a species that drifts to an end, does not diffuse and is not upwinded."""
    if not (traits(setup.model).carries and is_one_sided(setup)):
        return False
    numbers = Terms(setup, scheme.axes).cell_peclet_numbers(0.0, start_state(setup, scheme, sampled=True))
    return any(axis.kind == "cells" and number == math.inf for axis, number in zip(scheme.axes, numbers))


def _first_grid(setup: Setup, look: Scheme, least: tuple[float, ...]) -> Scheme:
    """The coarsest that holds the input and the modes that grow at the start."""
    start = start_state(setup, look, sampled=True)
    if not np.ptp(start.reshape(len(start), -1), axis=1).any():  # all that there is may lie between the nodes
        start = start_state(setup, look)
    counts = np.maximum(resolution.points_for_growth(setup, look, 0.0, start), least)
    if setup.has_random_start:
        terms, lengths = Terms(setup, look.axes), np.array(setup.lengths)
        wanted = lengths * terms.growing_wavenumber(0.0, start) / RANDOM_SPACING
        if not wanted.any():  # nothing grows yet, so the fastest decay must stand for what may
            wanted = lengths * math.sqrt(terms.reaction_rate(start) / (terms.least_diffusivity(start) or math.inf))
            wanted /= RANDOM_SPACING * max(
                wanted.prod() ** (1 / setup.axes) / RANDOM_SPACING / resolution.MODEST_SIDE[setup.axes], 1
            )
        counts = np.maximum(counts, wanted)
    return resolution.grid_for(setup, look, counts)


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
    elif setup.model.edges or setup.model.averages:
        reason = "a habitat with a shape" if setup.model.edges else "kernels"
    elif any(key.startswith("parameters.") and data.letters != "t" for key, data in setup.landscape.data.items()):
        reason = "maps or transects, which have corners"
    elif any(condition.is_robin or condition.c != ZERO for condition in setup.model.conditions):
        reason = "Robin conditions, or boundary values and derivatives other than zero"
    if reason:
        raise InputError(f'solver.method: the spectral method cannot take {reason}. Use method = "fd", which can.')
