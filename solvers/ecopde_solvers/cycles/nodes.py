"""A cycle on a branch, with what is known of it; and the points between two such at which stability changes."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Cycle, CycleEquations, Direction
from ecopde_solvers.cycles.multipliers import Multipliers
from ecopde_solvers.cycles.shooting import CLOSE, Linearised, Shooting, on_grid
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.bifurcations import Mode
from ecopde_solvers.patterns.solutions import Points

PHASES = 6  # at which the grid is judged
NEUTRAL = 2e-5  # the logarithm of a multiplier that has no sure sign, as of a pattern that can all but slide
NEAR, MOST_TRIES = 3e-3, 5  # the same at which a point is roughly found, and the cycles that are tried for it
SPACING, MOST_MOVES = 1e-3, 5  # along the branch, of the samples between which it is interpolated


class Outline(NamedTuple):
    """By species, at the nodes and steps: the extremes, the mean, and the swing at the node where that is greatest."""

    minimum: Array
    maximum: Array
    mean: Array
    swing: Array


@dataclass(frozen=True, eq=False)
class Node:
    """`points` is the grid that it asks for."""

    cycle: Cycle
    tangent: Direction
    multipliers: dict[Mode, complex]
    outline: Outline
    points: Points

    @functools.cached_property
    def unstable(self) -> frozenset[Mode]:
        return frozenset(mode for mode in self.multipliers if self.growth(mode) > 0)

    def growth(self, mode: Mode) -> float:
        """The logarithm of a multiplier's size. One that was too small to be sought takes the least that was found."""
        sizes = [abs(value) for other, value in self.multipliers.items() if other.group == mode.group]
        return math.log(abs(self.multipliers.get(mode, min(sizes, default=0))) + 1e-300) - NEUTRAL


@dataclass(frozen=True, eq=False)
class Event:
    """A bifurcation of cycles.

    Attributes
    ----------
    kind
        "hopf", "fold", "branch", "period-doubling" or "torus".
    node
        The cycle there. At a Hopf point it is the steady state, with the period that is born.
    modes
        Those that change their stability there.
    error
        The change in its share of the range on the last finer grid; None if there was none.
    """

    kind: str
    node: Node
    modes: frozenset[Mode]
    error: float | None = None


def node_of(equations: CycleEquations, cycle: Cycle, tangent: Direction) -> Node:
    """The `tangent` need only be rough. Of an absent group only the first mode counts: any other would be negative."""
    found, values = Multipliers(equations, cycle), dict[Mode, complex]()
    for group in found.groups:
        counted = found.of(group)[: None if group == found.residents else 1]
        values |= {Mode(group, rank): value for rank, value in enumerate(counted.tolist())}
    outline, states = outline_of(found.linear)
    return Node(cycle, found.tangent(tangent), values, outline, equations.points_for(states, cycle.share))


def outline_of(linear: Linearised) -> tuple[Outline, Array]:
    """With the states at a few phases."""
    weights, state, end = linear.stepping.discretisation.weights, linear.cycle.state, linear.stops[-1]
    low, high, times, means, states = state, state, [], [], list[Array]()
    for batch_times, batch in linear.stepping.path(linear.plan, state, linear.stops):
        low, high = np.minimum(low, batch.min(axis=0)), np.maximum(high, batch.max(axis=0))
        times.append(batch_times)
        means.append((batch * weights).reshape(*batch.shape[:2], -1).mean(axis=2))
        while len(states) < PHASES and (due := len(states) * end / PHASES) <= batch_times[-1]:
            states.append(batch[np.searchsorted(batch_times, due)].copy())
    low, high = (np.where(linear.inside, each, np.nan).reshape(len(state), -1) for each in (low, high))
    mean = np.trapezoid(np.concatenate(means), np.concatenate(times), axis=0) / end
    outline = Outline(np.nanmin(low, axis=1), np.nanmax(high, axis=1), mean, np.nanmax(high - low, axis=1))
    return outline, np.array(states)


def events_between(equations: CycleEquations, first: Node, last: Node) -> list[Event]:
    """In order. Each is where the multiplier of some rank passes through 1 in size."""
    system = Shooting(equations, last.cycle)
    start, end = system.packed(on_grid(equations, first.cycle, last.cycle.points)), system.packed(last.cycle)
    nodes = {0.0: first, 1.0: last}

    def crossing(mode: Mode) -> float:
        """By false position, among all the nodes that are known."""
        for tries in range(MOST_TRIES + 1):
            pairs = itertools.pairwise(sorted(nodes))
            ends = next(pair for pair in pairs if nodes[pair[0]].growth(mode) * nodes[pair[1]].growth(mode) <= 0)
            before, after = (nodes[place].growth(mode) for place in ends)
            nearest = ends[abs(after) < abs(before)]
            if nearest not in (0, 1) and min(abs(before), abs(after)) < NEAR:
                return nearest
            margin = 0.05 if tries < 2 else 0.5  # the size has a kink where two multipliers change ranks
            place = ends[0] + (ends[1] - ends[0]) * min(max(before / (before - after), margin), 1 - margin)
            if tries == MOST_TRIES or not (found := system.corrected(start + place * (end - start), end - start)):
                break
            nodes[place] = node_of(equations, *found)
        return ends[after > 0]  # on the stable side, another multiplier may hold that rank

    found: list[tuple[float, Event]] = []
    shared = {mode.group for mode in first.multipliers} & {mode.group for mode in last.multipliers}
    pending = [mode for mode in sorted(first.unstable ^ last.unstable) if mode.group in shared]
    pending = [mode for mode in pending if abs(first.growth(mode) - last.growth(mode)) > 10 * NEUTRAL]
    while pending:
        node = nodes[place := crossing(mode := pending[0])]
        # A complex pair crosses together, and so do modes that a symmetry makes alike.
        alike = (other for other in pending if abs(node.growth(other) - node.growth(mode)) < 10 * NEUTRAL)
        modes = frozenset(other for other in alike if other.group == mode.group)
        pending, value = [other for other in pending if other not in modes], node.multipliers.get(mode, 1)
        kind = "torus" if abs(value.imag) > NEAR else "branch" if value.real > 0 else "period-doubling"
        found.append((place, Event(kind, node, modes)))
    events = [event for _, event in sorted(found, key=lambda pair: pair[0])]
    if first.tangent.share * last.tangent.share < 0:  # the real crossing that lies furthest out is then a fold
        real = [event for event in events if event.kind == "branch" and len(event.modes) == 1]
        fold = max(real, key=lambda event: event.node.cycle.share * first.tangent.share, default=None)
        events = [dataclasses.replace(event, kind="fold") if event is fold else event for event in events]
    # Where two branches cross, the tangent is any mixture of theirs, and only the chord tells which is this one.
    chord = system.direction(end - start)
    return [
        dataclasses.replace(each, node=dataclasses.replace(each.node, tangent=chord.on(equations, each.node.cycle)))
        if each.kind == "branch"
        else each
        for each in events
    ]


def refined(equations: CycleEquations, event: Event, tolerance: float, moves: bool = True) -> Event:
    """On finer grids, until its share of the range changes by less than the tolerance. It raises NotFound if lost.

    Unless it `moves`, one finer grid gives only the error.
    """
    event, spacing = _sharpened(equations, event, event.node.cycle.points, SPACING), SPACING
    while event.error is None or event.error > tolerance:
        points = event.node.cycle.points and equations.finer(event.node.cycle.points)
        if points is None or (not points and event.error is not None):  # without space, only the spacing can change
            break
        spacing = max(spacing / 4, SPACING / 16)  # so that the change shows the error of interpolating too
        try:
            closer = _with_error(_sharpened(equations, event, points, spacing), event)
        except NotFound:
            break
        if not moves:
            return dataclasses.replace(event, error=closer.error)
        event = closer
    return event


def _with_error(closer: Event, event: Event) -> Event:
    return dataclasses.replace(closer, error=abs(closer.node.cycle.share - event.node.cycle.share))


def _sharpened(equations: CycleEquations, event: Event, points: Points, spacing: float) -> Event:
    """Newton's method fails on a branch point, so the branch is sampled on each side, and interpolated."""
    node, mode = event.node, min(event.modes)
    cycle, target = on_grid(equations, node.cycle, points), node.multipliers.get(mode, 1)
    tangent = node.tangent.on(equations, cycle)
    for _ in range(MOST_MOVES):
        system = Shooting(equations, cycle, CLOSE)
        centre, along = system.packed(cycle), system.along(tangent)
        found = [each for side in (-1, 1) if (each := system.corrected(centre + side * spacing * along, along))]
        if len(found) < 2:
            spacing *= 3
            continue
        values = [Multipliers(equations, each, CLOSE).of(mode.group) for each, _ in found]
        before, after = (math.log(abs(each[np.abs(each - target).argmin()])) for each in values)
        place = float(np.clip(before / (before - after), -20, 20))
        first, last = (system.packed(each) for each, _ in found)
        cycle, tangent = system.unpacked(first + place * (last - first)), system.direction(last - first)
        if abs(place - 0.5) <= 1:
            if event.kind == "fold":  # the branch bends most here, and Newton's method does not fail
                cycle, tangent = system.corrected(system.packed(cycle), along) or (cycle, tangent)
            return dataclasses.replace(event, node=dataclasses.replace(node, cycle=cycle, tangent=tangent))
    raise NotFound("it was not found again with shorter steps")
