"""Choose the method and the first grid, by measuring the start."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ecopde.config.schema import DEFAULT_TOLERANCE
from ecopde.config.setup import Setup
from ecopde.discretisation import layers, resolution
from ecopde.discretisation.coefficients import has_maps, on_cells
from ecopde.discretisation.habitat import blanked, points_for_shape, shape_on
from ecopde.discretisation.kernels import radials
from ecopde.discretisation.scheme import LEAST_POINTS, Scheme, even_axes, is_one_sided, require_feasible
from ecopde.discretisation.start import start_state
from ecopde.discretisation.terms import Terms, lasting_jumps
from ecopde.equations.syntax import ZERO
from ecopde.errors import InputError
from ecopde.generation.cached import kernel, traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.end_errors import WatchedEnds
from ecopde_solvers.space.grid import Axis, NodeKind
from ecopde_solvers.space.spatial_error import is_singular

ROUGH = 3e-2  # the error estimate that shows a jump or a peak between the nodes
END_CELLS, END_JUMP = 10, 0.3  # a fourth difference of this share of the range, so near an end, shows one too
COEFFICIENT_ERROR = 1e-2  # is enough, since a solution is smoother than its coefficients
# By the number of axes:
FIRST_LOOK = {1: 128, 2: 32}  # the points on which the start is first seen
FEWEST_AT_FIRST = {1: 64, 2: 32}  # on a line, fewer would save less than one change of grid costs
LEAP = {1: 4, 2: 2}  # the factor by which a grid grows while the start looks rough
MOST_REFINEMENT = {1: 16, 2: 3}  # over what growth needs, while a rough start smooths
CELLS_PER_SPREAD = {1: 20, 2: 3}  # in the distance that diffusion covers by the first frame
MOST_FOR_ROUGH = {1: 1 << 16, 2: 768**2}  # points in all, unless growth needs more
WITH_JUMPS = {1: 256, 2: 64}  # the fewest points where coefficients jump, since the error there is not watched
ACROSS_A_PATCH = 6  # the fewest across a patch that may move, since its borders are ramps of some cells
ACROSS_A_SHAPE = 128  # the fewest along the longer side, since the error at the edge is not watched either
PROBE_POINTS = {1: 4096, 2: 256}  # at which coefficients that move are looked at
MOST_STORED_FOR_START = 4  # times the points that growth needs
RANDOM_SPACING = 0.8  # times the wavenumber that grows; the noise has smoothed before it has grown
# In units of spacing^2/D: how long a rough start is stepped with order 2, and when its error estimate begins to count
MONOTONE_TIME, SMOOTHING_TIME = 1.0, 4.0


@dataclass(frozen=True)
class Plan:
    """How a run begins, and what it may change as it goes.

    Attributes
    ----------
    stored
        The preferred order, and the grid of the stored frames unless one of them needs a finer one.
    first
        The scheme of the first step.
    least_points
        Along each axis, what the coefficients need. It is empty if the grid may not change.
    target
        The spatial error estimate to stay under.
    may_lower_order
        Whether order 2 may take over while a front rings.
    smoothed_at
        For a rough start, the time of the first review; else 0.
    settled_at
        For a rough start on a grid that may change, the time by which the stored grid could hold it; else 0.
    has_corners
        Whether the solution has some on any grid: from a threshold, a border that moves, or undamped drift.
    may_loosen
        Whether steps may be less accurate than the default tolerance, where the grid's error dwarfs theirs.
    ends
        The one-sided ends whose error is estimated, if there are any.
    """

    stored: Scheme
    first: Scheme
    least_points: tuple[int, ...] = ()
    target: float = resolution.UNRESOLVED
    may_lower_order: bool = False
    smoothed_at: float = 0.0
    settled_at: float = 0.0
    has_corners: bool = False
    may_loosen: bool = False
    ends: WatchedEnds | None = None

    @property
    def is_fixed(self) -> bool:
        return not (self.least_points or self.may_lower_order or self.smoothed_at)


def plan_for(setup: Setup) -> tuple[Plan, Array]:
    """What the user asked for, with the rest chosen; and the start on the first grid."""
    if not setup.axes:
        scheme = Scheme(2, ())
        return Plan(scheme, scheme), start_state(setup, scheme)
    points = given_points(setup)
    order, facts = order_for(setup, points), traits(setup.model)
    kinds = [_node_kind(setup, order, axis) for axis in range(setup.axes)]
    stored = Scheme(order, tuple(map(Axis, setup.lengths, points or [FIRST_LOOK[setup.axes]] * setup.axes, kinds)))
    is_upwinded = bool(order and not setup.order) and _drift_needs_upwinding(setup, stored)
    if is_upwinded:
        order, stored = 2, stored.with_order(2)
    is_order_free = bool(order and order > 2 and not setup.order)
    may_lower_order = is_order_free and (facts.carries or facts.has_nonlinear_diffusion)
    least_points: tuple[int, ...] = ()
    if points:
        require_feasible(setup, stored)
        first, target = stored, resolution.UNRESOLVED
        start = start_state(setup, first)
        is_rough = np.zeros(len(start), bool)
        if is_order_free:
            is_rough = resolution.relative_errors(start, order).max(axis=0) > (target if may_lower_order else ROUGH)
            is_rough &= bool(is_rough.any()) and is_singular(start, order or 12)
            is_rough |= jumps_at_ends(start).any(axis=0) | layers.contradictions(setup, first, start).fills.any(axis=0)
            is_rough[list(map(bool, lasting_jumps(setup)))] = False
    else:
        least_points, target = fewest_points(setup, stored), resolution.target_error(setup, order)
        stored = stored.with_points(least_points) if setup.model.edges else stored
        stored, first, start, is_rough = _first_grids(setup, stored, least_points, target)
        target = resolution.target_error(setup, order, bool(is_rough.any()))
        require_feasible(setup, first)

    smoothed_at = settled_at = 0.0
    if is_rough.any() and (least_points or may_lower_order or not setup.has_random_start):
        # A step is stepped by a monotone scheme at first, or it would overshoot. Noise has no plateau to overshoot.
        if is_order_free and not setup.has_random_start:
            first = first.with_order(2)
        duration = MONOTONE_TIME if first.order != stored.order else SMOOTHING_TIME
        smoothed_at = duration * _cell_time(setup, first, start, is_rough)
        if least_points:
            settled_at = SMOOTHING_TIME * smoothed_at / duration * (first.points[0] / stored.points[0]) ** 2
    has_layers = facts.has_jumps and (setup.landscape.data or (setup.axes == 2 and is_one_sided(setup)))
    if least_points and (setup.model.edges or has_layers):
        smoothed_at = max(smoothed_at, _layer_time(setup, first, start))
    has_corners = is_upwinded or facts.has_moving_jumps or facts.has_thresholds
    may_loosen = bool(least_points and order) and setup.tolerance == DEFAULT_TOLERANCE
    plan = Plan(stored, first, least_points, target, may_lower_order, smoothed_at, settled_at, has_corners, may_loosen)
    return _with_ends(setup, plan, start) if order and order > 2 and is_one_sided(setup) else (plan, start)


def _with_ends(setup: Setup, plan: Plan, start: Array) -> tuple[Plan, Array]:
    """High orders bear a start that contradicts an end well. But a move to another grid must wait for its layer."""
    first, spacing = plan.first, max(axis.spacing for axis in plan.stored.axes)
    ends = layers.watched_ends(setup, first, start, spacing, bool(plan.least_points))
    if not (plan.least_points and (misses := layers.contradictions(setup, first, start).misses).any()):
        return dataclasses.replace(plan, ends=ends), start
    if plan.smoothed_at:  # the grid of a rough start must not coarsen before its layers can
        since = min(ends.since, plan.smoothed_at * SMOOTHING_TIME / MONOTONE_TIME)
        return dataclasses.replace(plan, ends=ends._replace(since=since)), start
    points, wanted = np.array(first.points), layers.points_for_layers(setup, first, start, misses, ends.since)
    first = resolution.within_limits(first, np.clip(wanted, points, MOST_REFINEMENT[setup.axes] * points))
    start = start if first == plan.first else start_state(setup, first)
    return dataclasses.replace(plan, first=first, smoothed_at=ends.since, ends=ends), start


def given_points(setup: Setup) -> tuple[int, ...]:
    """The user's own grid; empty if there is none."""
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
    if points:
        return next((order for order in (8, 6, 4) if LEAST_POINTS[order] <= min(points)), 2)
    is_coarse = setup.axes == 2 and setup.has_random_start  # a wider stencil would gain too little there
    return 8 if one_sided or is_coarse or setup.model.averages else 12


def _drift_needs_upwinding(setup: Setup, look: Scheme) -> bool:
    """Centred differences are unstable at an end, on any grid, if a species drifts with next to no diffusion."""
    if not is_one_sided(setup):
        return False
    numbers = Terms(setup, look.axes).cell_peclet_numbers(0.0, start_state(setup, look, sampled=True))
    most = resolution.CELL_PECLET * resolution.MOST_POINTS[setup.axes]
    return any(axis.kind == "cells" and number * axis.points > most for axis, number in zip(look.axes, numbers))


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
    elif any(condition.kind == "robin" or condition.c != ZERO for condition in setup.model.conditions):
        reason = "Robin conditions, or boundary values and derivatives other than zero"
    if reason:
        raise InputError(f'solver.method: the spectral method cannot take {reason}. Use method = "fd", which can.')


def fewest_points(setup: Setup, scheme: Scheme, across_a_shape: int = ACROSS_A_SHAPE) -> tuple[int, ...]:
    """Along each axis, what the coefficients, the kernels and the habitat's shape need, whatever the solution."""
    counts: Array = np.array(_points_for_coefficients(setup, scheme))
    if not (setup.model.edges or setup.model.averages):
        return tuple(counts.tolist())
    cells = resolution.CELLS_PER_KERNEL_AT_A_JUMP if any(lasting_jumps(setup)) else resolution.CELLS_PER_KERNEL
    for each in radials(setup):
        counts = np.maximum(counts, np.array(setup.lengths) * cells[setup.axes] / each.scale)
    if setup.model.edges:
        counts = np.maximum(counts, points_for_shape(setup, across_a_shape))
    return resolution.within_limits(scheme, counts).points


def _points_for_coefficients(setup: Setup, scheme: Scheme) -> tuple[int, ...]:
    """Habitat finer than the grid would be averaged away, and leave a smooth solution that is wrong."""
    facts, counts = traits(setup.model), np.array(resolution.fewest_points(scheme))
    if facts.has_jumps:
        whole = dataclasses.replace(setup, model=dataclasses.replace(setup.model, edges=()))
        probe = Terms(whole, even_axes(setup, [PROBE_POINTS[setup.axes]] * setup.axes))
        gaps = [np.array(probe.jumps(axis), int) for axis in range(setup.axes)]
        changes = [(np.diff(each, axis=axis, prepend=0) > 0).sum(axis=axis).max() for axis, each in enumerate(gaps)]
        counts = np.maximum(WITH_JUMPS[setup.axes], 16 * np.array(changes))
        if facts.has_moving_jumps:
            counts = np.maximum(counts, [ACROSS_A_PATCH / _patch_width(each, axis) for axis, each in enumerate(gaps)])
        return resolution.within_limits(scheme, counts).points
    if facts.has_singular_end:
        return (WITH_JUMPS[setup.axes],) * setup.axes
    if not facts.varies_in_space:
        return tuple(counts.tolist())
    uniform = np.abs(start_state(setup, scheme)).reshape(len(setup.species), -1).mean(axis=1)
    while counts.max() <= PROBE_POINTS[setup.axes] * LEAP[setup.axes]:
        axes = even_axes(setup, counts.tolist())
        inner = tuple(slice(count) for count in counts)
        arrays = [
            on_cells(each, setup, axes)[inner] for each in kernel(setup.model.extended, scheme.order).coefficients
        ]
        if facts.varies_in_time:  # the kernel then computes them from x and t, with nothing averaged
            arrays += list(_moving_rates(setup, uniform, counts.tolist()))
        if shape := shape_on(setup, axes):
            arrays = [np.where(shape.shared, each, np.nan) for each in arrays]
        errors = resolution.relative_errors(np.array(arrays), 8).max(axis=1) if arrays else np.zeros(setup.axes)
        if (errors <= COEFFICIENT_ERROR).all():
            return resolution.within_limits(scheme, counts).points
        counts = np.where(errors > COEFFICIENT_ERROR, counts * 3 // 2, counts)
    return (WITH_JUMPS[setup.axes],) * setup.axes  # so narrow that only its total counts


def _patch_width(gaps: Array, axis: int) -> float:
    """As a share of the axis: the shortest stretch between two jumps, on the line where that is longest."""
    lines = gaps.swapaxes(axis, -1).reshape(-1, gaps.shape[axis])
    stretches = (np.diff(np.flatnonzero(np.diff(line, prepend=0) > 0)) for line in lines)
    return max((each.min() for each in stretches if len(each)), default=gaps.shape[axis]) / gaps.shape[axis]


def _moving_rates(setup: Setup, uniform: Array, counts: list[int]) -> Array:
    """The reaction at t = 0 on a uniform state. If these points miss its extremes, a spike says so."""
    here, closely = (
        np.nan_to_num(Terms(setup, even_axes(setup, points)).reaction(0.0, np.multiply.outer(uniform, np.ones(points))))
        for points in (counts, [PROBE_POINTS[setup.axes]] * setup.axes)
    )
    for rates, truth in zip(here, closely):
        if np.ptp(rates) < np.ptp(truth) / 2:
            rates[tuple(count // 2 for count in counts)] += np.ptp(truth)
    return here


def _first_grids(
    setup: Setup, look: Scheme, least_points: tuple[int, ...], target: float
) -> tuple[Scheme, Scheme, Array, Array]:
    """The stored scheme and the first, the start on the first, and which species' starts it does not resolve."""
    start, terms = start_state(setup, look, sampled=True), Terms(setup, look.axes)
    if not np.ptp(start.reshape(len(start), -1), axis=1).any():  # all that there is may lie between the nodes
        start = start_state(setup, look)
    counts = np.maximum(resolution.points_for_growth(setup, look, terms, 0.0, start), least_points)
    diffusivity, lengths = terms.least_diffusivity(start), np.array(setup.lengths)
    if setup.has_random_start:
        wavenumber = terms.growing_wavenumber(0.0, start) or math.sqrt(
            terms.reaction_rate(start) / (diffusivity or math.inf)
        )
        counts = np.maximum(counts, lengths * wavenumber / RANDOM_SPACING)
    base = first = resolution.within_limits(look, np.maximum(counts, FEWEST_AT_FIRST[setup.axes]))
    spread = math.sqrt(2 * diffusivity * (setup.save_every or 0)) or math.inf
    finest = np.maximum(
        MOST_REFINEMENT[setup.axes] * np.array(base.points), CELLS_PER_SPREAD[setup.axes] * lengths / spread
    )
    excess = max(finest.prod() / MOST_FOR_ROUGH[setup.axes], 1) ** (1 / setup.axes)
    finest = np.maximum(finest / excess, base.points)
    is_sessile = np.array([not any(moves) for moves in traits(setup.model).moves])
    while True:
        start = start_state(setup, first)
        seen = blanked(setup, first.axes, start)
        errors = np.maximum(resolution.relative_errors(seen, first.order), jumps_at_ends(seen))
        if first.order and first.order > 2 and not setup.has_random_start:
            errors = np.maximum(errors, resolution.errors_beside_ends(start, first))
            errors = np.maximum(errors, layers.contradictions(setup, first, start).fills)
        errors[:, list(map(bool, lasting_jumps(setup)))] = 0  # no grid resolves those, and none needs to
        errors[:, _lasting_corners(setup, first, seen, errors, target)] = 0
        worst, points = errors.max(axis=1), np.array(first.points)
        if setup.has_random_start or (worst <= target).all():
            break
        # A start that is nearly resolved is smooth, and gets the points that it needs.
        is_smooth = worst.max() < ROUGH and not is_singular(seen, first.order or 12)
        growth = np.clip((worst / target) ** (1.5 / ((first.order or 12) + 2)), 1.2, LEAP[setup.axes])
        if not is_smooth and (errors.max(axis=0) > ROUGH)[is_sessile].any():  # its jump would keep that grid for good
            finest = np.minimum(finest, np.maximum(resolution.JUMP_POINTS[setup.axes], base.points))
        wanted = points * np.where(worst > target, growth if is_smooth else LEAP[setup.axes], 1)
        finer = resolution.within_limits(first, wanted if is_smooth else np.maximum(np.minimum(wanted, finest), points))
        if finer == first:
            break
        first = finer
    is_rough = errors.max(axis=0) > target
    is_modest = math.prod(first.points) <= MOST_STORED_FOR_START * math.prod(base.points)
    is_kept = setup.model.edges or (is_modest and not is_rough.any())  # a shape's grid is never made coarser
    return first if is_kept else base, first, start, is_rough


def _lasting_corners(setup: Setup, scheme: Scheme, start: Array, errors: Array, target: float) -> Array:
    """By species on a line: has it one that diffusion may not smooth, within the target that the run will allow it?"""
    facts, worst = traits(setup.model), errors.max(axis=0)
    may_last = np.array([facts.has_nonlinear_diffusion or not any(moves) for moves in facts.moves]) & (setup.axes == 1)
    allowed = resolution.relaxed(target, scheme.points[0], resolution.CORNER_POINTS[1])
    found = may_last & (target < worst) & (worst < allowed)
    return found & (bool(found.any()) and is_singular(start[found], scheme.order or 12))


def jumps_at_ends(start: Array) -> Array:
    """Shaped (axes, species): 1 where there is one. The high differences of the error estimate hardly reach there."""
    ranges, found = np.ptp(start.reshape(len(start), -1), axis=1), []
    for axis in range(1, start.ndim):
        lines = start.swapaxes(axis, -1)
        bends = np.abs(np.diff([lines[..., :END_CELLS], lines[..., -END_CELLS:]], min(4, lines.shape[-1] - 1)))
        found.append(bends.swapaxes(0, 1).reshape(len(start), -1).max(axis=1) > END_JUMP * ranges + 1e-300)
    return np.array(found, float)


def _cell_time(setup: Setup, scheme: Scheme, start: Array, is_rough: Array) -> float:
    """The time that the slowest of the rough species that diffuse takes to cross a cell; a moment if none does."""
    diffusivities = Terms(setup, scheme.axes).typical_diffusivities(start)[:, is_rough]
    if not (diffusivities > 0).any():
        return 1e-300
    return max(axis.spacing for axis in scheme.axes) ** 2 / diffusivities[diffusivities > 0].min()


def _layer_time(setup: Setup, scheme: Scheme, start: Array) -> float:
    """How long such a layer is not worth a finer grid: it widens by itself, before growth or a frame can show it."""
    terms, spacing = Terms(setup, scheme.axes), max(axis.spacing for axis in scheme.axes)
    pace = max(terms.least_diffusivity(start) / (layers.LAYER_TIME * spacing**2), terms.reaction_rate(start))
    return 1 / max(pace, 1 / (setup.save_every or math.inf), 1e-300)
