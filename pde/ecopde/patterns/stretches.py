"""The branches of a diagram: the paths that were followed, cut where their stability changes."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ecopde.patterns.equations import PatternEquations
from ecopde.patterns.measures import extent
from ecopde.patterns.varied import Varied
from ecopde.report import shown
from ecopde_solvers.patterns.bifurcations import ECKHAUS, Event, Mode
from ecopde_solvers.patterns.following import MOST_NODES, Path
from ecopde_solvers.patterns.solutions import Solution, is_uniform
from ecopde_solvers.patterns.stability import Spectrum
from ecopde_solvers.patterns.system import LONGEST_STEP
from ecopde_solvers.patterns.trains import is_train_stable

ENDINGS = {
    "negative": "a density turns negative",
    "unbounded": "it grows without bound",
    "moving": "the pattern begins to travel",
    "stuck": "Newton's method fails, as it does at a corner or on a pattern too sharp for the grid",
    "long": f"{MOST_NODES} steps had been taken",
}
LOST = ("stuck", "long")  # the endings that are ours, and not the branch's
Located = Mapping[Event, Event]  # each as it was met, and as it was then located, if it was


@dataclass(frozen=True)
class PatternBranch:
    """A stretch of solutions that are all stable, all unstable, or all of undetermined stability, which is None.

    The last three are None for steady states.
    """

    parameter: list[float]
    minimum: dict[str, list[float]]
    maximum: dict[str, list[float]]
    mean: dict[str, list[float]]
    uniform: bool
    stable: bool | None
    train_stable: bool | None
    speed: list[float] | None
    period: list[float] | None


@dataclass
class Stretch:
    solutions: list[Solution]
    stable: bool | None
    train_stable: bool

    def branch(self, equations: PatternEquations, varied: Varied) -> PatternBranch:
        extents = [vars(extent(equations, solution, closely=False)) for solution in self.solutions]
        low, high, mean = (
            {name: [each[key][name] for each in extents] for name in equations.setup.species}
            for key in ("minimum", "maximum", "mean")
        )
        values = [varied.value(solution.share) for solution in self.solutions]
        uniform = all(is_uniform(equations, solution.state) for solution in self.solutions)
        if not equations.travels:
            return PatternBranch(values, low, high, mean, uniform, self.stable, None, None, None)
        speeds = [float(solution.speeds[0]) for solution in self.solutions]
        lengths = [varied.at(solution.share).lengths[0] for solution in self.solutions]
        periods = [length / (abs(speed) or 1e-300) for length, speed in zip(lengths, speeds)]
        return PatternBranch(values, low, high, mean, uniform, self.stable, self.train_stable, speeds, periods)


def stretches_of(
    equations: PatternEquations, varied: Varied, paths: Sequence[Path], located: Located, notes: list[str]
) -> list[Stretch]:
    """It adds to the notes why a path ended early."""
    found: list[Stretch] = []
    for path in paths:
        for stretch in _cut(equations, varied, path, located, notes):
            # A seed is followed both ways, which makes two halves of one stretch.
            same = (
                other for other in found if (other.stable, other.train_stable) == (stretch.stable, stretch.train_stable)
            )
            half = next(
                (other for other in same if other.solutions[0] is stretch.solutions[0] and not path.origin), None
            )
            if half:
                half.solutions[:1] = stretch.solutions[::-1]
            else:
                found.append(stretch)
    return found


def lost_ranges(
    equations: PatternEquations, varied: Varied, paths: Sequence[Path], located: Located
) -> list[list[float]]:
    """From where each path was lost, to the end of the range that it was heading for."""
    ends = [path.nodes[-1] for path in paths if path.ending in LOST]
    ends = [node for node in ends if not _meeting(equations, node.solution, located)]
    return [sorted(map(varied.value, (node.solution.share, float(node.tangent.share > 0)))) for node in ends]


def spans(branches: Sequence[PatternBranch]) -> list[list[float]]:
    """The ranges that they cover, joined where they touch."""
    return joined([[min(branch.parameter), max(branch.parameter)] for branch in branches])


def joined(ranges: Sequence[Sequence[float]]) -> list[list[float]]:
    found: list[list[float]] = []
    for low, high in sorted(map(tuple, ranges)):
        if found and low <= found[-1][1] + 1e-9 * abs(low):
            found[-1][1] = max(found[-1][1], high)
        else:
            found.append([low, high])
    return found


def _cut(equations: PatternEquations, varied: Varied, path: Path, located: Located, notes: list[str]) -> list[Stretch]:
    stretches: list[Stretch] = []

    def go_on(solution: Solution, unstable: frozenset[Mode], passes_scan: bool, is_determined: bool = True) -> None:
        """Adds the solution, with the stability beyond it."""
        stability = not unstable - {ECKHAUS} and (is_determined or None), passes_scan and not unstable
        if stretches:
            stretches[-1].solutions.append(solution)
        if not stretches or (stretches[-1].stable, stretches[-1].train_stable) != stability:
            stretches.append(Stretch([solution], *stability))

    scans = _bloch_scans(equations, varied, path, notes)
    if path.origin:
        origins = [found.solution for event, found in located.items() if event.solution is path.origin]
        go_on(origins[0] if origins else path.origin, path.nodes[0].unstable, bool(scans[0]))
    for index, (node, events) in enumerate(zip(path.nodes, [*path.events, []])):
        go_on(node.solution, unstable := node.unstable, bool(scans[index]), node.is_determined)
        if path.turns_smoothly(index) and (met := _meeting(equations, node.solution, located)):
            go_on(met, unstable, bool(scans[index]))
            if index + 2 == len(path.nodes) and path.ending == "known":  # beyond it lies only the mirror image
                break
        beside = [scan for scan in scans[index : index + 2] if scan is not None]
        for event in events:
            unstable ^= event.modes
            go_on(located.get(event, event).solution, unstable, bool(beside) and all(beside))
    last = path.nodes[-1]
    if path.ending in ("negative", "stuck") and (met := _meeting(equations, last.solution, located)):
        if (last.solution.share - met.share) * last.tangent.share > 0:  # its coarser grid let it pass that point
            stretches[-1].solutions.pop()
        go_on(met, last.unstable, False)  # a species dies out there, and the branch without it goes on
    elif path.ending in ENDINGS:
        where = f"{varied.name} = {varied.value(last.solution.share):.5g}"
        greatest = shown(extent(equations, last.solution).maximum, 3)
        verb = "is lost" if path.ending in LOST else "ends"
        notes.append(f"A branch {verb} near {where}, with greatest {greatest}: {ENDINGS[path.ending]}.")
    return [stretch for stretch in stretches if len(stretch.solutions) > 1]


def _bloch_scans(equations: PatternEquations, varied: Varied, path: Path, notes: list[str]) -> list[bool | None]:
    """By node: is the train stable at every Bloch number? None where it is known to be unstable anyway."""
    scans = [
        is_train_stable(Spectrum(equations, node.solution)) if equations.travels and not node.unstable else None
        for node in path.nodes
    ]
    for nodes, pair in zip(itertools.pairwise(path.nodes), itertools.pairwise(scans)):
        if set(pair) == {True, False}:
            low, high = sorted(varied.value(node.solution.share) for node in nodes)
            notes.append(
                f"Between {varied.name} = {low:.4g} and {high:.4g} the train's stability changes "
                "at a finite Bloch number. That point was not located."
            )
    return scans


def _meeting(equations: PatternEquations, here: Solution, located: Located) -> Solution | None:
    """The branch point of another branch that this one is about to reach, if that has been located."""

    def gap(other: Solution) -> float:
        mine, theirs = (each.state.reshape(len(each.state), -1) for each in (here, other))
        unlike = abs(mine.mean(axis=1) - theirs.mean(axis=1)) + abs(mine.std(axis=1) - theirs.std(axis=1))
        return abs(other.share - here.share) + 0.1 * float((unlike / equations.scales).max())

    others = (event.solution for event in located.values() if event.kind in ("branch", "onset"))
    nearest = min(others, key=gap, default=None)
    return nearest if nearest and gap(nearest) < LONGEST_STEP / 2 else None
