"""Follow branches of solutions over a parameter's range, and switch to those that split off."""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.atlas import Atlas
from ecopde_solvers.patterns.bifurcations import Event, Node, events_between, node_of, sharpened
from ecopde_solvers.patterns.solutions import Equations, Solution, is_moving, on_grid
from ecopde_solvers.patterns.stability import Spectrum
from ecopde_solvers.patterns.system import DAMPING, LONGEST_STEP, System, is_admissible, solved

FIRST_STEP = 0.015  # from a branch point
LEAST_STEP_TO_ZERO = 2e-3  # how closely a density is followed to where it turns negative
MOST_NODES, MOST_BRANCHES = 600, 60
UNBOUNDED = 1e6  # times a species' usual size


class Seed(NamedTuple):
    """Where to begin. A branch that splits off has an `origin`, and is followed only away from it."""

    solution: Solution
    tangent: Solution
    origin: Solution | None = None


@dataclass
class Path:
    """Part of a branch, from a seed onward. `events[i]` are those between the nodes i and i + 1.

    Its `ending` is "range", "known" (it met a branch traced before), "negative", "unbounded", "moving", "stuck" or
    "long".
    """

    origin: Solution | None
    nodes: list[Node]
    events: list[list[Event]] = field(default_factory=list)
    ending: str = "long"

    def turns_smoothly(self, index: int) -> bool:
        """Does the parameter turn back after this node, with no fold? It does so on meeting a more symmetric branch."""
        if index >= len(self.events) or any(event.kind == "fold" for event in self.events[index]):
            return False
        return self.nodes[index].tangent.share * self.nodes[index + 1].tangent.share < 0


def seed_at(equations: Equations, guess: Solution, time_step: float = np.inf) -> Seed | None:
    """The solution near a guess, with the direction in which the parameter rises."""
    solution = solved(equations, on_grid(equations, guess, equations.points_for(guess)), time_step)
    if not solution or not is_admissible(equations, solution):
        return None
    rising = Solution(0 * solution.state, 1.0, 0 * solution.speeds)
    found = System(equations, solution).corrected(solution, rising)
    return Seed(solution, found[1] if found else rising)


def split_off(equations: Equations, origin: Solution, direction: Solution) -> Seed | None:
    """The first point of the branch that leaves a bifurcation in about this direction."""
    first = System(equations, origin, direction)
    direction = first.unpacked(first.unit(direction))
    for step in FIRST_STEP / 4 ** np.arange(3):
        guess = origin.moved(direction, step)
        system = System(equations, guess)
        found = system.corrected(guess, direction)
        if found and np.linalg.norm(system.packed(found[0].moved(origin, -1))) < LONGEST_STEP:
            return Seed(*found, origin) if 0 <= found[0].share <= 1 and is_admissible(equations, found[0]) else None
    return None


def steps(equations: Equations, seed: Seed) -> Iterator[tuple[Solution, Solution] | str]:
    """Each further solution with its tangent, on the grid that it needs; and last, why the branch ends."""
    solution, tangent, step, damping = seed.solution, seed.tangent, FIRST_STEP, 0.0
    for _ in range(MOST_NODES):
        if aligned := _aligned_step(equations, solution, tangent, step):
            solution, tangent, step = aligned
            yield solution, tangent
            if solution.share in (0, 1):
                yield "range"
                return
            continue
        if (points := equations.points_for(solution)) != solution.points:
            moved = on_grid(equations, solution, points), on_grid(equations, tangent, points)
            solution, tangent = System(equations, moved[0], damping=damping).corrected(*moved) or (solution, tangent)
            solution = dataclasses.replace(solution, share=min(max(solution.share, 0), 1))
        system = System(equations, solution, damping=damping)
        point, direction, next_step, ending = system.tracer.advance(system.packed(solution), system.unit(tangent), step)
        if ending == "stuck" and (leap := _leap(system, solution, tangent)):
            point, direction, next_step, ending = system.packed(leap[0]), system.unit(leap[1]), FIRST_STEP, None
        elif ending == "stuck" and not damping:
            step, damping = FIRST_STEP, DAMPING * equations.pace
            continue
        if point is None:
            yield "stuck" if ending == "stuck" else "range"
            return
        reached = system.unpacked(point)
        trouble = _trouble(equations, reached)
        if trouble and step > LEAST_STEP_TO_ZERO:
            step /= 2
            continue
        if trouble:
            yield trouble
            return
        solution, tangent, step = reached, system.unpacked(direction), next_step
        if ending is not None:  # the tracer keeps the last tangent when it lands on a bound
            tangent = (system.corrected(solution, tangent) or (solution, tangent))[1]
        yield solution, tangent
        if ending is not None:
            yield "range"
            return
    yield "long"


def _aligned_step(
    equations: Equations, solution: Solution, tangent: Solution, step: float
) -> tuple[Solution, Solution, float] | None:
    """A step in the parameter itself, to where the borders lie on faces; with the next step. It cannot pass a fold."""
    sign, space = np.sign(tangent.share), tuple(range(1, solution.state.ndim))
    while step > LEAST_STEP_TO_ZERO / 4:
        share = float(np.clip(solution.share + sign * step, 0, 1))
        guess = equations.aligned(dataclasses.replace(solution, share=share))
        if not guess or (guess.share - solution.share) * sign <= 0:
            return None
        found = solved(equations, dataclasses.replace(guess, share=share) if share in (0, 1) else guess)
        if found and not _trouble(equations, found) and (found.state.any(space) == solution.state.any(space)).all():
            change = np.abs(found.state.mean(space) - solution.state.mean(space)) / equations.scales
            onward = Solution(0 * found.state, sign, 0 * found.speeds)
            if change.max() < LONGEST_STEP and (with_tangent := System(equations, found).corrected(found, onward)):
                return found, with_tangent[1], min(1.5 * step, LONGEST_STEP)
        step /= 2
    return None


def _leap(system: System, solution: Solution, tangent: Solution) -> tuple[Solution, Solution] | None:
    """Over a kink, as where the edge of a habitat passes from one cell to the next."""
    guess = solution.moved(system.unpacked(system.unit(tangent)), FIRST_STEP)
    found = system.corrected(guess, tangent)
    is_near = found and np.linalg.norm(system.packed(found[0].moved(guess, -1))) < FIRST_STEP
    return found if found and is_near and 0 < found[0].share < 1 else None


class Explorer:
    """Follows seeds, and whatever splits off from their branches, the first bifurcations first.

    Attributes
    ----------
    paths
        What has been followed.
    seeds
        What has not, if MOST_BRANCHES cut the search short.
    """

    def __init__(self, equations: Equations, on_node: Callable[[], object], most_unknowns: float = np.inf) -> None:
        self._equations, self._on_node, self._most_unknowns = equations, on_node, most_unknowns
        self._atlas: Atlas | None = None
        self.paths: list[Path] = []
        self.seeds: collections.deque[Seed] = collections.deque()

    def explore(self, seeds: Iterable[Seed | None]) -> None:
        self.seeds.extend(filter(None, seeds))
        while self.seeds and len(self.paths) < MOST_BRANCHES:
            seed = self.seeds.popleft()
            self._atlas = self._atlas or Atlas(self._equations, seed.solution)
            if self._atlas.holds(seed.solution, seed.tangent, reach=0.1):
                continue
            backward = Seed(seed.solution, seed.tangent.moved(seed.tangent, -2))
            for each in [seed] if seed.origin else [seed, backward]:
                path = self._followed(each, self._atlas)
                self.paths += [path] if len(path.nodes) > 1 or path.ending not in ("range", "known") else []
                self.seeds.extend(() if self._equations.travels else filter(None, self._offshoots(path)))

    def _followed(self, seed: Seed, atlas: Atlas) -> Path:
        equations = self._equations
        path = Path(seed.origin, [node_of(Spectrum(equations, seed.solution), seed.tangent)])
        if seed.origin:
            atlas.add(seed.origin, seed.solution)
        for found in steps(equations, seed):
            if isinstance(found, str):
                path.ending = found
                break
            if found[0].state.size > self._most_unknowns:
                break
            last, node = path.nodes[-1], node_of(Spectrum(equations, found[0]), found[1])
            events, is_known = events_between(equations, last, node), atlas.holds(*found)
            path.nodes.append(node)
            path.events.append(events)
            atlas.add(last.solution, node.solution)
            self._on_node()
            if is_known:
                path.ending = "known"
                break
        return path

    def _offshoots(self, path: Path) -> Iterator[Seed | None]:
        equations = self._equations
        for index, events in enumerate(path.events):
            for event in events:
                yield from _switched(equations, event) if event.kind == "branch" else ()
            if path.turns_smoothly(index):
                yield _beyond_the_turn(equations, *path.nodes[index : index + 2])
        if path.ending in ("negative", "stuck"):
            yield _without_the_rarest(equations, path.nodes[-1].solution)
        for node in (path.nodes[0], path.nodes[-1]):
            yield from _invasions(equations, node) if node.solution.share in (0, 1) else ()


def _trouble(equations: Equations, solution: Solution) -> str | None:
    if not is_admissible(equations, solution):
        return "negative"
    if (UNBOUNDED * equations.scales < np.abs(solution.state).T).any():
        return "unbounded"
    return "moving" if not equations.travels and is_moving(equations, solution) else None


def _switched(equations: Equations, event: Event) -> Iterator[Seed | None]:
    """Both signs of the mode are tried, since they may differ."""
    exact = event
    with contextlib.suppress(NotFound):  # where modes compete, a rough origin would favour the wrong one
        exact = sharpened(equations, event, event.solution.points) if len(event.modes) > 1 else event
    origin = exact.solution
    for shape in _symmetric(Spectrum(equations, origin).null_vectors(min(event.modes).group, len(event.modes))):
        system = System(equations, origin, mode := Solution(shape, 0.0, 0 * origin.speeds))
        across, along = system.unit(mode), system.unit(exact.tangent)
        direction = system.unpacked(across - (across @ along) * along)
        for sign in (1, -1):
            seed = split_off(equations, origin, direction.moved(direction, sign - 1))
            yield seed and seed._replace(origin=event.solution)


def _symmetric(shapes: list[Array]) -> list[Array]:
    """Of modes that become unstable together, the mixtures that have a symmetry, since those have branches.

    They are the pure modes, which one curvature along x tells apart; and on a square, the sums of two across each
    other (Golubitsky, Stewart and Schaeffer 1988, the equivariant branching lemma).
    """
    if len(shapes) == 1:
        return shapes
    basis = np.array(shapes)
    slopes = np.diff(basis, axis=2)
    pairs = [(slopes, slopes)]
    if basis.ndim == 4 and basis.shape[2] == basis.shape[3]:
        pairs.append((basis, basis.swapaxes(2, 3)))
    products = (first.reshape(len(basis), -1) @ second.reshape(len(basis), -1).T for first, second in pairs)
    return [np.tensordot(weights, basis, 1) for matrix in products for weights in np.linalg.eigh(matrix)[1].T]


def _beyond_the_turn(equations: Equations, first: Node, last: Node) -> Seed | None:
    """The more symmetric branch that was met there, which alone goes on beyond."""
    start = on_grid(equations, first.solution, last.solution.points)
    middle = start.moved(last.solution.moved(start, -1), 0.5)
    share = middle.share + np.sign(first.tangent.share) * FIRST_STEP
    return seed_at(equations, dataclasses.replace(middle, share=share)) if 0 < share < 1 else None


def _without_the_rarest(equations: Equations, solution: Solution) -> Seed | None:
    """Where a species dies out, the branch meets one without it."""
    sizes = np.abs(solution.state).reshape(len(solution.state), -1).max(axis=1) / equations.scales
    vanishing = ~equations.signed & (sizes > 0) & (sizes < 10 * LEAST_STEP_TO_ZERO)
    state = np.where(vanishing, 0, solution.state.T).T
    return seed_at(equations, dataclasses.replace(solution, state=state)) if vanishing.any() else None


def _invasions(equations: Equations, node: Node) -> Iterator[Seed | None]:
    """What comes of a species that can invade. Its branch may have split off outside the range."""
    for mode in node.unstable:
        if not node.solution.state[list(mode.group)].any() and not equations.signed[list(mode.group)].any():
            state = node.solution.state.copy()
            state[list(mode.group)] = (0.1 * equations.scales * np.ones(state.T.shape)).T[list(mode.group)]
            yield seed_at(equations, dataclasses.replace(node.solution, state=state), 0.3 / equations.pace)
