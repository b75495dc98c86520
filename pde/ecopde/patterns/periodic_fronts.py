"""The mean speed of a front through seasons, or through a habitat that repeats along the line.

The leading edge obeys linear equations. Their response to a point release, one period later, is folded onto one period
of the habitat with the weight exp(k*x). Its greatest eigenvalue is then the growth of the tail exp(-k*x) (Weinberger
2002, J. Math. Biol. 45). A run tells whether the front is faster than that.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import given_points, order_for
from ecopde.discretisation.features import input_trees, narrowest
from ecopde.discretisation.kernels import Linearised, radials
from ecopde.discretisation.periodicity import stops_until
from ecopde.discretisation.resolution import CELLS_PER_FEATURE
from ecopde.discretisation.scheme import Scheme, require_feasible
from ecopde.discretisation.terms import Terms
from ecopde.errors import ComputationError, InputError
from ecopde.generation.cached import traits
from ecopde.patterns.alignment import aligned_points
from ecopde.patterns.front_ends import Release, require_thin_tails
from ecopde.patterns.front_run import BEHIND, TRAVEL, Window, followed
from ecopde.patterns.front_speed import MOST_TO_RUN, RUN_LENGTH, SPACING, TAIL, WINDOW, Front, checked
from ecopde.patterns.grids import CELLS_PER_KERNEL
from ecopde.progress import progress_bar
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.fronts import LinearSpread, linear_spread
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.stepping.frozen import Stepping

TOLERANCE, TRACE = 1e-10, 1e-60  # of the steps; and of the invader's size, so that it stays linear
SAMPLES = 32  # in a period, at which the rates are looked at
FEWEST_NODES, MOST_NODES = 16, 400  # in the habitat's period
REACH, ESCAPED = 14, 1e-9  # times the distance diffused in a period; and the weight that may lie near the line's ends
SETTLED, MOST_PERIODS = 1e-9, 20_000  # the residents' change in a period, and the wait for that
WANTED, GONE = 1e-5, 1e-4  # the speed's relative error; and of an invader's size


class Scales(NamedTuple):
    """The period, which is any short time without seasons; the fastest rate; the greatest diffusivity and drift."""

    period: float
    pace: float
    diffusivity: float
    drift: float


class LeadingEdge(NamedTuple):
    """On one grid. `ahead` is the residents' state at t = 0, shaped (species, nodes in the habitat's period)."""

    ahead: Array
    invaders: Array
    growth: float
    spread: LinearSpread | None


def periodic_front(setup: Setup, release: Release, progress: bool) -> tuple[Front, LeadingEdge]:
    """`setup` is the user's own, whose order is obeyed."""
    line, order = release.line, min(order_for(dataclasses.replace(setup, method="fd"), ()) or 8, 8)
    scales, spacing = _scales(release)
    spacing = setup.lengths[0] / given_points(setup)[0] if setup.has_given_grid else spacing / (2 if order == 2 else 1)
    nodes, cell = 1, spacing
    if traits(line.model).varies_in_space and line.habitat_period:
        cell = line.habitat_period
        nodes = min(max(4 * math.ceil(cell / spacing / 4), FEWEST_NODES), MOST_NODES)
        if not setup.has_given_grid:  # Richardson's rule needs the borders on faces
            nodes = aligned_points(dataclasses.replace(line, lengths=(cell,)), nodes)
    with progress_bar(progress, 3, "the leading edge") as on_progress:
        edges = [_leading_edge(release, scales, cell, nodes, order)]
        for factor in (2, 4):
            on_progress(len(edges))
            finer = (cell, nodes * factor) if nodes > 1 else (cell / factor, 1)
            edges.append(_leading_edge(release, scales, *finer, order))
            speed, error = _extrapolated([each.spread.speed if each.spread else 0.0 for each in edges], order)
            if error <= WANTED * abs(speed) or 2 * finer[1] > MOST_NODES:
                break
    edge = edges[-1]._replace(spread=edges[-1].spread and edges[-1].spread._replace(speed=speed))
    window = _window(release, scales, edges[0], cell, order)
    usual_speed, end = 2 * math.sqrt(scales.diffusivity / window.time_scale), RUN_LENGTH * window.time_scale
    with progress_bar(progress, end, "following the front") as on_progress:
        run = followed(window, end, on_progress)
    first = edges[0].spread  # on the run's own grid
    if edge.spread and first and run.front.speed <= first.speed + WANTED * usual_speed:
        kind = "pulled"
    else:  # no front keeps its shape, so it can only be timed
        kind, coarser, window = (
            "pushed" if edge.spread else "bistable",
            run,
            _window(release, scales, edges[1], cell / (1 if nodes > 1 else 2), order),
        )
        with progress_bar(progress, 2 * end, "following it on a finer grid") as on_progress:
            run = followed(window, 2 * end, on_progress)
        speed, error = run.front.speed, abs(run.front.speed - coarser.front.speed) + run.unsteadiness
    speed, error, warnings = checked(kind, speed, error, run, edge.spread, usual_speed)
    places = window.scheme.axes[0].nodes - BEHIND * window.length
    return Front(speed, kind, error, warnings, places, run.front.state, window, run), edge


def _extrapolated(speeds: list[float], order: int) -> tuple[float, float]:
    """From grids that are each twice as fine: the limit, by Richardson's rule if that fits three; and its error."""
    changes = np.diff(speeds)
    if order == 2 and len(changes) == 2 and abs(changes[0] - 4 * changes[1]) < abs(changes[1]):
        return speeds[-1] + changes[1] / 3, abs(changes[0] - 4 * changes[1]) / 3
    return speeds[-1], abs(changes[-1])


def _scales(release: Release) -> tuple[Scales, float]:
    """From the rates at states between the two sides, at all seasons and places. Also the spacing that they need."""
    line = release.line
    terms = Terms(line, (Axis(line.habitat_period or 1.0, 8 * SAMPLES, "cells"),))
    between = release.right[:, None] + np.multiply.outer(release.behind - release.right, np.arange(8 * SAMPLES) % 9 / 8)
    times = (np.arange(SAMPLES) + 0.5) / SAMPLES * (line.period or 0)
    pace = float(np.mean([terms.reaction_radius(t, between) for t in times]))
    diffusivities = np.array([np.broadcast_to(terms.diffusivities(between, t)[0], between.shape) for t in times]).mean(
        axis=0
    )
    drift, spacings = max(terms.speeds(t, between)[0] for t in times), []
    if widths := [
        kernel.scale for kernel in radials(line)
    ]:  # jumps spread a species about as this much diffusion would
        linearised = Linearised(line, line.model, between)
        require_thin_tails(line, linearised, release.released)
        diffusivities = diffusivities + (np.square(widths) @ linearised.strengths().sum(axis=2) / 2)[:, None]
        spacings = [width / CELLS_PER_KERNEL[1] for width in widths]
    if not (pace > 0 and diffusivities.max() > 0):
        raise InputError("A front needs both reactions and diffusion, such as laplace(u) + u*(1 - u).")
    typical = np.median(diffusivities, axis=1)
    spacings.append(SPACING * math.sqrt(typical[typical > 0].min(initial=diffusivities.max()) / pace))
    spacings.append(narrowest(line, input_trees(line))[0].width / CELLS_PER_FEATURE)
    period = line.period if line.period and traits(line.model).varies_in_time else 1 / pace
    return Scales(period, pace, float(diffusivities.max()), drift), min(spacings)


def _leading_edge(release: Release, scales: Scales, cell: float, nodes: int, order: int) -> LeadingEdge:
    """With so many nodes in each `cell`, on a line that is lengthened until nothing that counts reaches its ends."""
    line, period = dataclasses.replace(release.line, end=scales.period), scales.period
    stops = stops_until(line, period)
    reach = (
        REACH * math.sqrt(scales.diffusivity * period)
        + (4 * math.sqrt(scales.diffusivity * scales.pace) + scales.drift) * period
    )
    for _ in range(6):
        cells = 2 * max(math.ceil(reach / cell), 2, math.ceil(16 / nodes)) + 1
        scheme = Scheme(order, (Axis(cells * cell, cells * nodes, "cells"),))
        require_feasible(line, scheme)
        stepping = Stepping(discretise(line, scheme), TOLERANCE)
        ahead = _residents(release, stepping, stops, cells)
        edge, escaped = _folded(release, stepping, stops, ahead, scales)
        if escaped < ESCAPED:
            if edge.growth < 0:
                _require_survival(release, edge, _by_period(release.behind, stepping, stops, cells), period)
            return edge
        reach *= 2
    raise ComputationError("The front has no steady speed: its leading edge spreads too far in one period. Try `run`.")


def _by_period(state: Array, stepping: Stepping, stops: Array, cells: int) -> Iterator[Array]:
    """From a uniform state, the middle cell after each period. That cell is then repeated, as on an endless line."""
    nodes = stepping.discretisation.points[0] // cells
    cell = np.multiply.outer(state, np.ones(nodes))
    yield cell
    while plan := stepping.plan(np.tile(cell, cells), stops):
        yield (cell := stepping.flow(plan, np.tile(cell, cells), stops)[:, cells // 2 * nodes :][:, :nodes])


def _residents(release: Release, stepping: Stepping, stops: Array, cells: int) -> Array:
    """Where a run takes them, in one cell at t = 0."""
    states = _by_period(np.where(release.is_absent, 0, release.right), stepping, stops, cells)
    for earlier, cell in itertools.islice(itertools.pairwise(states), MOST_PERIODS):
        if (np.abs(cell - earlier).max(axis=1) <= SETTLED * release.sizes).all():
            return cell
    raise ComputationError(
        "The residents ahead do not settle to the period of the seasons and the habitat, as when they cycle, so no "
        "front has a steady speed. Simulate with `run`."
    )


def _require_survival(release: Release, edge: LeadingEdge, states: Iterator[Array], period: float) -> None:
    """An invader that declines when rare has a front only if it lasts where it is common."""
    periods = min(math.ceil(-3 * math.log(GONE) / (-edge.growth * period)), MOST_PERIODS // 10)
    for cell in itertools.islice(states, periods + 2):
        if (np.abs(cell).max(axis=1) < GONE * release.sizes)[edge.invaders].all():
            raise ComputationError("There is no front: the invader dies out behind it too, even where it is common.")


def _folded(
    release: Release, stepping: Stepping, stops: Array, ahead: Array, scales: Scales
) -> tuple[LeadingEdge, float]:
    """Also the share of the slowest tail's weight that lies in the outer fifth of the line."""
    (axis,), nodes = stepping.discretisation.axes, ahead.shape[1]
    cells, absent = axis.points // nodes, np.flatnonzero(~ahead.any(axis=1) & release.is_absent)
    if release.released.any() and not release.released[absent].any():
        raise ComputationError("There is no front: the invader arises ahead by itself, as from a source.")
    if not release.released.any():  # one state replaces another, and no tail of a rare species leads
        return LeadingEdge(ahead, np.ones(len(ahead), bool), 0.0, None), 0.0
    background, traces = np.tile(ahead, cells), TRACE * release.sizes
    seeded = background.copy()
    seeded[absent] = traces[absent, None] * (1.1 + np.cos(axis.nodes * math.sqrt(scales.pace / scales.diffusivity)))
    if not (plan := stepping.plan(seeded, stops)):
        raise ComputationError("A run of the leading edge broke down. Simulate with `run`.")
    # Shaped (species, cell, node) for where they arrive, and (species, node) for where they were released
    responses = np.zeros((len(absent), cells, nodes, len(absent), nodes))
    for index, node in np.ndindex(len(absent), nodes):
        start = background.copy()
        start[absent[index], cells // 2 * nodes + node] = traces[absent[index]]
        arrived = stepping.flow(plan, start, stops)[absent] / traces[absent, None]
        responses[..., index, node] = arrived.reshape(len(absent), cells, nodes)
    totals = np.abs(responses).sum(axis=(1, 2, 4))
    links, offsets = totals > 1e-20 * totals.diagonal(), (np.arange(cells) - cells // 2) * nodes * axis.spacing
    are_reached = release.released[absent]
    for _ in absent:
        are_reached = are_reached | links[:, are_reached].any(axis=1)
    responses, links = responses[are_reached][:, :, :, are_reached], links[np.ix_(are_reached, are_reached)]

    def growth(decay: float, members: Array) -> float:
        """Within a cell the weight is only a change of units, which leaves the eigenvalues alone."""
        if decay * offsets[-1] > 600:
            return math.inf
        matrix = np.tensordot(np.exp(decay * offsets), responses[members][:, :, :, members], (0, 1))
        radius = np.abs(np.linalg.eigvals(matrix.reshape(matrix.shape[0] * nodes, -1))).max()
        return math.log(radius + 1e-300) / scales.period

    rate, invaders = growth(0.0, np.ones(len(links), bool)), np.isin(np.arange(len(ahead)), absent[are_reached])
    spread = linear_spread(growth, links, math.sqrt(rate / scales.diffusivity)) if rate > 1e-8 * scales.pace else None
    weights = np.abs(responses).sum(axis=(0, 2, 3, 4)) * np.exp((spread.decay if spread else 0) * offsets)
    escaped = weights[np.abs(offsets) >= 0.8 * offsets[-1]].sum() / weights.sum()
    return LeadingEdge(ahead, invaders, rate, spread), float(escaped)


def _window(release: Release, scales: Scales, edge: LeadingEdge, cell: float, order: int) -> Window:
    line, nodes, spread = release.line, edge.ahead.shape[1], edge.spread
    slowest = min(max(edge.growth, scales.pace / 200) if spread else max(-edge.growth, scales.pace / 10), scales.pace)
    seasons = scales.period if traits(line.model).varies_in_time else 0.0
    fastest = max(abs(spread.speed) if spread else 0, 2 * math.sqrt(scales.diffusivity * scales.pace) + scales.drift)
    length = WINDOW * max(math.sqrt(scales.diffusivity / slowest), TAIL / spread.decay if spread else 0)
    length = max(min(length, max(MOST_TO_RUN * cell / nodes, length / 3)), fastest * seasons / TRAVEL, 12 * cell)
    cells, means = math.ceil(length / cell), edge.ahead.mean(axis=1)
    marker = int((np.abs(release.behind - means) / release.sizes * edge.invaders).argmax())
    time_scale = max(1 / slowest, seasons / 3, cell / fastest / 3)
    window = Window(
        line,
        release.behind,
        edge.ahead,
        marker,
        cells * cell,
        cells * nodes,
        order,
        time_scale,
        spread.speed if spread else 0.0,
        seasons,
    )
    require_feasible(line, window.scheme)
    return window
