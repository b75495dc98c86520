"""Follow branches of cycles over a parameter's range, and switch to those that split off."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Coordinates, Cycle, CycleEquations, Direction
from ecopde_solvers.cycles.multipliers import Multipliers
from ecopde_solvers.cycles.nodes import Event, Node, events_between, node_of
from ecopde_solvers.cycles.shooting import LONGEST_STEP, Shooting, on_grid
from ecopde_solvers.dynamics.flow import NotFound

FIRST_STEP = 0.02  # from a point at which a branch is born
RARE = 3e-3  # of its usual size: a species that comes in begins with so much, and one that has less is about to go
MOST_NODES, MOST_PATHS, MOST_LOOPS = 300, 40, 8
MOST_MODES = 2  # that are unstable already. A branch that splits off beyond that seldom becomes stable.
MOST_UNSTABLE = 1e3  # a multiplier beyond which one shot cannot find the others
LONG_PERIOD = 20  # times the first on a path
LOST = ("stuck", "long", "unstable", "interrupted")  # the endings that are ours, and not the branch's


class Seed(NamedTuple):
    """Where to begin. A branch that is born at an `origin` is followed only away from that."""

    cycle: Cycle
    tangent: Direction
    origin: Event | None = None


@dataclass
class Path:
    """Part of a branch, from a seed onward. `events[i]` are those between the nodes i and i + 1.

    Its `ending` is "range", "met" (it joins another branch, at the event `goal` if that is known), "slow" (its period
    grows without bound), or one of LOST.
    """

    origin: Event | None
    nodes: list[Node]
    events: list[list[Event]] = field(default_factory=list)
    ending: str = "interrupted"
    goal: Event | None = None

    def crossings(self) -> Iterator[tuple[Event, int]]:
        """Each event, with the number of unstable modes on its more stable side."""
        for node, events in zip(self.nodes, self.events):
            unstable = node.unstable
            for event in events:
                yield event, len(unstable - event.modes)
                unstable ^= event.modes


class Explorer:
    """Follows the branches that are born at some events or pass through some cycles, and those that split off.

    Attributes
    ----------
    paths
        What has been followed, even if the search was interrupted.
    unfollowed
        The events at which a branch is born that was not followed.
    """

    def __init__(self, equations: CycleEquations, births: list[Event], on_node: Callable[[], object]) -> None:
        self._equations, self._on_node = equations, on_node
        self._known, self._waiting = list(births), collections.deque(births)
        self._failed: list[Event] = []
        self.paths: list[Path] = []

    @property
    def unfollowed(self) -> list[Event]:
        goals = {path.goal for path in self.paths}
        return [event for event in (*self._failed, *self._waiting) if event not in goals]

    def explore(self, cycle: Cycle | None = None) -> None:
        """The branch through a cycle, unless that is known; and then all that is waiting."""
        if cycle and len(self.paths) < MOST_PATHS:
            self._through(cycle)
        while self._waiting and len(self.paths) < MOST_PATHS:
            event = self._waiting[0]
            if not any(path.goal is event for path in self.paths):
                seeds = _born_at(self._equations, event)
                self._failed += [] if seeds else [event]
                for seed in seeds:
                    self._follow(seed)
            self._waiting.popleft()

    def _through(self, cycle: Cycle) -> None:
        node = node_of(self._equations, cycle, Direction(0 * cycle.state, 0.0, 1.0))
        if not any(_passes(self._equations, path, node) for path in self.paths):
            for tangent in (node.tangent, node.tangent.reversed()):
                if (cycle.share < 1) if tangent.share > 0 else (cycle.share > 0):
                    self._follow(Seed(cycle, tangent))

    def _follow(self, seed: Seed) -> None:
        equations = self._equations
        path = Path(seed.origin, [node_of(equations, seed.cycle, seed.tangent)])
        self.paths.append(path)
        try:
            path.ending = self._extend(path)
        except NotFound:
            path.ending = "stuck"
        if seed.origin and len(path.nodes) == 1 and path.ending in ("met", "stuck"):
            self.paths.pop()
            self._failed.append(seed.origin)
            return
        for event, unstable in path.crossings():
            if event.kind in ("branch", "period-doubling"):
                self._known.append(event)
                is_promising = unstable <= MOST_MODES or _is_invasion(event)
                (self._waiting if is_promising else self._failed).append(event)
        if path.ending in ("met", "stuck") and not self._arrives(path):
            # Newton's method fails on a branch point, so a path that is stuck may have reached one.
            if len(self.paths) < MOST_PATHS and (beyond := _beyond(equations, path)):
                self._through(beyond)
            self._arrives(path)

    def _arrives(self, path: Path) -> bool:
        """Does it end at a known event? That is then its goal."""
        nearest = min(self._known, key=lambda event: _gap(self._equations, path, event), default=None)
        if nearest and _gap(self._equations, path, nearest) < LONGEST_STEP:
            path.goal, path.ending = nearest, "met"
        return bool(path.goal)

    def _extend(self, path: Path) -> str:
        """Adds nodes, and returns why they end."""
        equations, step = self._equations, FIRST_STEP
        while len(path.nodes) < MOST_NODES:
            last = path.nodes[-1]
            if _is_too_unstable(last):
                return "unstable"
            system, tangent = _on_its_grid(equations, last)
            step = min(step, _room(equations, path))
            point, direction, step, ending = system.tracer.advance(
                system.packed(system.reference), system.along(tangent), step
            )
            if point is None or system.drifts(point):
                return "range" if point is None and ending != "stuck" else "stuck"
            node = node_of(equations, system.unpacked(point), system.direction(direction))
            events = events_between(equations, last, node)
            if last.tangent.share * node.tangent.share < 0 and not any(each.kind == "fold" for each in events):
                return "met"  # a branch turns back with no fold on meeting a more symmetric one
            path.nodes.append(node)
            path.events.append(events)
            self._on_node()
            if ending is not None:
                return "range"
            if _room(equations, path) < FIRST_STEP / 2 or _vanishing(equations, path).any():
                return "met"
            if node.cycle.period > LONG_PERIOD * path.nodes[0].cycle.period and not equations.is_forced:
                return "slow"
        return "long"


def with_least_period(equations: CycleEquations, cycle: Cycle) -> Cycle:
    """The same orbit, if it has been gone round several times."""
    for parts in (parts for parts in range(MOST_LOOPS, 1, -1) if not (equations.is_forced and cycle.loops % parts)):
        guess = dataclasses.replace(cycle, period=cycle.period / parts, loops=max(cycle.loops // parts, 1))
        system = Shooting(equations, guess)
        if system.size == 0 or np.abs(system(system.packed(guess))[0]).max() < 1e-5:
            return system.solved() or cycle
    return cycle


def _on_its_grid(equations: CycleEquations, node: Node) -> tuple[Shooting, Direction]:
    if node.points != node.cycle.points:
        system = Shooting(equations, on_grid(equations, node.cycle, node.points))
        tangent = node.tangent.on(equations, system.reference)
        if (found := system.corrected(system.packed(system.reference), system.along(tangent))) and 0 <= found[
            0
        ].share <= 1:
            return Shooting(equations, found[0]), found[1]
    return Shooting(equations, node.cycle), node.tangent


def _born_at(equations: CycleEquations, event: Event) -> list[Seed]:
    """The first cycle of each branch that leaves it. Two that are mirror images count as one."""
    cycle, mode = event.node.cycle, min(event.modes, default=None)
    change = Direction(Multipliers(equations, cycle).vector(*mode), 0.0, 0.0) if mode else event.node.tangent
    if mode and _is_invasion(event):
        state = cycle.state + (RARE * equations.sizes * np.abs(change.state).T).T
        system = Shooting(equations, dataclasses.replace(cycle, state=state))
        growing = system.unit(change._replace(state=1.0 * (change.state != 0)))
        found = system.corrected(system.packed(system.reference), growing)
        return [Seed(*found, event)] if found and 0 <= found[0].share <= 1 else []
    if event.kind == "period-doubling":
        if 2 * cycle.loops > MOST_LOOPS:
            return []
        cycle = dataclasses.replace(cycle, period=2 * cycle.period, loops=2 * cycle.loops)
    if event.kind != "hopf":  # at right angles to the parent branch, so that Newton's method cannot fall back to that
        system = Shooting(equations, cycle)
        across, along = system.unit(change), system.along(event.node.tangent)
        change = system.direction(across - (across @ along) * along)
    signs = (change, change.reversed()) if event.kind == "branch" else (change,)
    seeds = [Seed(*found, event) for each in signs if (found := _first_step(equations, cycle, each))]
    if len(seeds) < 2:
        return seeds
    (first, second), shifts = seeds, [seed.cycle.share - cycle.share for seed in seeds]
    is_pitchfork = first.tangent.share * second.tangent.share > 0 or abs(shifts[0] - shifts[1]) < FIRST_STEP / 100
    return [first] if is_pitchfork else seeds


def _first_step(equations: CycleEquations, origin: Cycle, change: Direction) -> tuple[Cycle, Direction] | None:
    for step in FIRST_STEP / 3 ** np.arange(6):  # a disturbance may be far greater at another phase
        first = Shooting(equations, origin)
        guess = first.unpacked(first.packed(origin) + step * first.unit(change))
        system = Shooting(equations, guess)  # the phase conditions need a state that has left the origin
        found = system.corrected(system.packed(guess), system.unit(change))
        if found and np.linalg.norm(system.packed(found[0]) - system.packed(guess)) < LONGEST_STEP / 2:
            return found if 0 <= found[0].share <= 1 else None
    return None


def _is_invasion(event: Event) -> bool:
    return bool(event.modes) and not event.node.outline.maximum[list(min(event.modes).group)].any()


def _is_too_unstable(node: Node) -> bool:
    present = (mode for mode in node.multipliers if node.outline.maximum[list(mode.group)].any())
    return any(abs(node.multipliers[mode]) > MOST_UNSTABLE for mode in present)


def _room(equations: CycleEquations, path: Path) -> float:
    """A step that cannot take a shrinking cycle through its Hopf point."""
    if equations.is_forced or len(path.nodes) < 2:
        return math.inf
    before, now = (_amplitude(equations, node) for node in path.nodes[-2:])
    return now / 10 if now < before else math.inf


def _amplitude(equations: CycleEquations, node: Node) -> float:
    sizes = np.where(equations.signed, equations.sizes, node.outline.maximum + 1e-300)
    return float((node.outline.swing / sizes).max())


def _vanishing(equations: CycleEquations, path: Path) -> Array:
    before, now = (node.outline.maximum for node in (path.nodes[-2:] * 2)[:2])
    return ~equations.signed & (now < before) & (now < RARE * equations.sizes)


def _marks(equations: CycleEquations, node: Node) -> Array:
    """Numbers that a shift in time or space, a mirror image and a doubled period all leave alone."""
    low, high, mean, _ = np.arcsinh(np.array(node.outline) / equations.sizes)
    return np.array([math.log(node.cycle.period / node.cycle.loops), *low, *high, *mean])


def _gap(equations: CycleEquations, path: Path, event: Event) -> float:
    """From the end of a path to an event at which it might end."""
    last = path.nodes[-1]
    if (
        event is path.origin
        or any(event in events for events in path.events)
        or event.node.cycle.loops > last.cycle.loops
    ):
        return math.inf
    unlike = np.abs(_marks(equations, last) - _marks(equations, event.node)).max()
    return abs(last.cycle.share - event.node.cycle.share) + unlike / 4


def _passes(equations: CycleEquations, path: Path, node: Node) -> bool:
    """Through this cycle?"""
    nodes = [*([path.origin.node] if path.origin else []), *path.nodes, *([path.goal.node] if path.goal else [])]
    typical = path.nodes[len(path.nodes) // 2]
    is_present = [Coordinates(equations, each.cycle.state).present for each in (typical, node)]
    if typical.cycle.loops != node.cycle.loops and equations.is_forced or (is_present[0] != is_present[1]).any():
        return False
    for first, last in zip(nodes, nodes[1:]):
        low, high, share = first.cycle.share, last.cycle.share, node.cycle.share
        if min(low, high) - 1e-9 <= share <= max(low, high) + 1e-9 and low != high:
            start, chord = _marks(equations, first), _marks(equations, last) - _marks(equations, first)
            off = _marks(equations, node) - start - chord * (share - low) / (high - low)
            off[0] = (off[0] + math.log(2) / 2) % math.log(2) - math.log(2) / 2 if typical.cycle.loops > 1 else off[0]
            if np.abs(off).max() < 0.3 * np.abs(chord).max() + 5e-3:
                return True
    return False


def _beyond(equations: CycleEquations, path: Path) -> Cycle | None:
    """The simpler branch that a path has met, which alone goes on beyond: more symmetric, or with a species less."""
    last = path.nodes[-1]
    if len(path.nodes) < 2 or (not equations.is_forced and _room(equations, path) < FIRST_STEP / 2):
        return None
    state = np.where(_vanishing(equations, path), 0, last.cycle.state.T).T
    share = float(np.clip(last.cycle.share + math.copysign(LONGEST_STEP / 2, last.tangent.share), 0, 1))
    found = Shooting(equations, dataclasses.replace(last.cycle, state=state, share=share)).solved()
    return found and with_least_period(equations, found)
