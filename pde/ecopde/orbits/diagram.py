"""What a habitat sustains over a range: steady states and cycles together, stable or not."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ecopde.equations.syntax import ZERO, Node
from ecopde.errors import ComputationError, InputError, Interrupted
from ecopde.orbits.births import SteadyBranch, steady_states
from ecopde.orbits.equations import OrbitEquations
from ecopde.orbits.measures import Measured
from ecopde.orbits.search import ComesToRest, approached
from ecopde.patterns.diagram import ranges_in_words
from ecopde.patterns.measures import DOUBTFUL
from ecopde.patterns.stretches import joined
from ecopde.progress import counter, progress_bar
from ecopde.report import Report, State, named, shown
from ecopde_solvers.cycles import nodes
from ecopde_solvers.cycles.cycle import Cycle
from ecopde_solvers.cycles.following import LOST, MOST_NODES, MOST_UNSTABLE, Explorer, Path
from ecopde_solvers.cycles.nodes import Event, refined
from ecopde_solvers.cycles.shooting import ROUGH
from ecopde_solvers.dynamics.flow import NotFound

EVERY_SUBSET = 3  # species, up to which each set of them is tried by itself
AT_AN_EDGE, ELSEWHERE = 1e-5, 1e-3  # the errors aimed at, for a point that bounds a stable stretch and for any other
ENDINGS = {
    "slow": "ends near {}, where its period grows without bound",
    "met": "joins another near {}, at a point that was not located",
    "stuck": "is lost near {}, where Newton's method fails",
    "long": f"is left near {{}}, after {MOST_NODES} steps",
    "unstable": f"is left near {{}}, where a multiplier passes {MOST_UNSTABLE:g}",
    "interrupted": "was interrupted near {}",
}


@dataclass(frozen=True)
class OrbitPoint:
    """A bifurcation of cycles. `error_estimate` is the parameter's relative change on the last finer grid."""

    kind: str  # hopf, fold, branch, period-doubling or torus
    parameter: float
    period: float
    minimum: State
    maximum: State
    changes_stability: bool
    error_estimate: float | None


@dataclass(frozen=True)
class OrbitBranch:
    """A stretch of orbits that are all stable or all not. `multiplier` is the size of each one's greatest."""

    parameter: list[float]
    period: list[float]
    minimum: dict[str, list[float]]
    maximum: dict[str, list[float]]
    mean: dict[str, list[float]]
    multiplier: list[float]
    stable: bool
    present: list[str]


@dataclass(repr=False, eq=False, kw_only=True)
class OrbitDiagram(Report):
    """Branches of periodic orbits over a range, with the steady states from which they are born.

    Attributes
    ----------
    varied
        The name that was varied.
    points
        The bifurcations, each with its `kind`, `parameter`, `period`, `minimum`, `maximum` and `error_estimate`.
    branches
        Stretches that are all `stable` or all not, with the species `present`, and along each the `parameter`, the
        `period`, the extremes, the means and the greatest `multiplier`. These are good to about 1e-3.
    steady
        The same for the steady states. There are none under forcing.
    windows
        The ranges with a stable orbit on which some species is present.
    undetermined
        The ranges into which a branch was not followed. More may lie there.
    error_estimate
        The greatest among the points.
    notes
        Whatever could not be followed or confirmed, where, and why; and the parts of the config that were left out.

    Examples
    --------
    >>> seasons = {"equations": {"u": "u*(r + sin(2*pi*t) - u)"}, "parameters": {"r": 1}, "time": {"period": 1}}
    >>> [(point.kind, round(point.parameter, 5) + 0) for point in ecopde.orbit(seasons, {"r": "-1:1"}).points]
    [('branch', 0.0)]
    """

    varied: list[str]
    points: list[OrbitPoint]
    branches: list[OrbitBranch]
    steady: list[SteadyBranch]
    windows: list[list[float]]
    undetermined: list[list[float]]
    error_estimate: float | None
    notes: list[str]
    _equations: OrbitEquations
    _examples: list[Cycle] = field(default_factory=list)  # one from each stretch

    def _lines(self) -> Iterator[str]:
        name = self.varied[0]
        listed = [point for point in self.points if point.changes_stability or point.kind == "hopf"]
        for point in listed:
            where = f"{name} = {point.parameter:.8g}, period {point.period:.6g}"
            yield f"{point.kind} at {where}; greatest {shown(point.maximum, 4)}"
        if len(listed) < len(self.points):
            yield f"{len(self.points) - len(listed)} more lie between unstable stretches, and are in `points`."
        if not self.branches:
            yield "No cycle was found in the range."
        for present in dict.fromkeys(tuple(branch.present) for branch in self.branches if branch.stable):
            stable = [each.parameter for each in self.branches if each.stable and tuple(each.present) == present]
            what = f"A cycle with {', '.join(present)}" if present else "The empty habitat"
            yield f"{what} is stable {ranges_in_words(name, joined([[min(each), max(each)] for each in stable]))}."
        if self.branches and not any(branch.stable for branch in self.branches):
            yield "None of the cycles that were followed is stable."
        if self.undetermined:
            yield f"What else exists or is stable {ranges_in_words(name, self.undetermined)} is not determined."
        if self.error_estimate:
            yield f"error: no point moved by more than {self.error_estimate:.0e} of its value on a finer grid"
        yield from self.notes


def orbit_diagram(equations: OrbitEquations, notes: list[str], progress: bool) -> OrbitDiagram:
    """An interrupt is raised again with the diagram so far, whose points are then only roughly placed."""
    steady, births, located = list[SteadyBranch](), list[Event](), dict[Event, Event]()
    explorer = Explorer(equations, [], lambda: None)
    try:
        if not equations.is_forced:
            steady, births = steady_states(equations, notes, progress)
        with counter(progress, "following", "cycles") as on_node:
            explorer = Explorer(equations, births, on_node)
            explorer.explore()
            for cycle in _seeds(equations, notes, on_node):
                with contextlib.suppress(NotFound):
                    explorer.explore(cycle)
        events = {event: not unstable for path in explorer.paths for event, unstable in path.crossings()}
        with progress_bar(progress, len(events), "locating bifurcations") as on_progress:
            for count, (event, is_at_an_edge) in enumerate(events.items(), 1):
                located[event] = _located(equations, event, is_at_an_edge)
                on_progress(count)
    except KeyboardInterrupt:
        notes.append("The search was interrupted, so this is only what it had found.")
        raise Interrupted(_assembled(equations, steady, births, explorer, located, notes, False)) from None
    return _assembled(equations, steady, births, explorer, located, notes, True)


def _seeds(equations: OrbitEquations, notes: list[str], on_stage: Callable[[], object]) -> Iterator[Cycle]:
    """The orbit from [initial]. Under forcing, first those that fewer species reach, at the ends of the range too."""
    species, densities = equations.setup.species, np.array(equations.setup.species)[~equations.signed].tolist()
    if not equations.is_forced and not equations.setup.initial:
        return
    absences: list[tuple[str, ...]] = [()]
    if equations.is_forced:
        counts = range(len(densities), 0, -1) if len(densities) <= EVERY_SUBSET else (len(densities), 1)
        absences = [each for count in counts for each in itertools.combinations(densities, count)] + absences
    for absent in absences:
        for share in dict.fromkeys([equations.share, *([0.0, 1.0] if equations.is_forced else [])]):
            setup = equations.whole(share)
            usual = {name: Node("number", value=size / 2) for name, size in zip(species, equations.sizes.tolist())}
            initial = usual | dict(setup.initial) | dict.fromkeys(absent, ZERO)
            try:
                yield approached(equations, dataclasses.replace(setup, initial=initial), share, on_stage)[0]
            except (ComputationError, InputError) as error:
                if not absent and share == equations.share and not isinstance(error, ComesToRest):
                    notes.append(f"No branch was begun from [initial]. {error}")


def _located(equations: OrbitEquations, event: Event, is_at_an_edge: bool) -> Event:
    assert equations.varied
    wanted = (AT_AN_EDGE if is_at_an_edge else ELSEWHERE) / equations.varied.relative_pace(event.node.cycle.share)
    with contextlib.suppress(NotFound):
        return refined(equations, event, wanted, moves=not (equations.space and equations.space.has_own_grid))
    return event


def _assembled(
    equations: OrbitEquations,
    steady: list[SteadyBranch],
    births: list[Event],
    explorer: Explorer,
    located: dict[Event, Event],
    notes: list[str],
    is_whole: bool,
) -> OrbitDiagram:
    varied = equations.varied
    assert varied

    def value(node: nodes.Node) -> float:
        return varied.value(node.cycle.share)

    stretches = _joined_halves([each for path in explorer.paths for each in _stretches(path, located)])
    edges = {end for stretch, is_stable in stretches if is_stable for end in (stretch[0], stretch[-1])}
    events = [located.get(event, event) for path in explorer.paths for event, _ in path.crossings()]
    points = [
        _point(equations, event, event.node in edges) for event in births + events if 0 <= event.node.cycle.share <= 1
    ]
    points = _distinct(points, varied.span.stop - varied.span.start)
    branches = [_branch(equations, *each) for each in stretches]
    undetermined = [] if is_whole else [[varied.value(0), varied.value(1)]]
    for path in (path for path in explorer.paths if path.ending in ENDINGS and not path.goal):
        last = path.nodes[-1]
        notes.append(f"A branch {ENDINGS[path.ending].format(f'{varied.name} = {value(last):.5g}')}.")
        if path.ending in LOST:
            undetermined.append(sorted([value(last), varied.value(float(last.tangent.share > 0))]))
    if left := sorted({float(f"{value(located.get(event, event).node):.5g}") for event in explorer.unfollowed}):
        notes.append(
            f"The cycles that split off at {varied.name} = {shown(left, 5)} were not followed, so what becomes of them "
            "is not determined. To follow one, start from a run beside it."
        )
    for point in points:
        if point.changes_stability and (point.error_estimate is None or point.error_estimate > 100 * DOUBTFUL):
            doubt = (
                "was not confirmed"
                if point.error_estimate is None
                else f"is uncertain by {point.error_estimate:.1g} of that"
            )
            notes.append(f"The {point.kind} point at {varied.name} = {point.parameter:.6g} {doubt}.")
    return OrbitDiagram(
        varied=[varied.name],
        points=points,
        branches=branches,
        steady=steady,
        windows=joined(
            [[min(each.parameter), max(each.parameter)] for each in branches if each.stable and each.present]
        ),
        undetermined=joined(undetermined),
        error_estimate=max(
            (point.error_estimate for point in points if point.error_estimate is not None), default=None
        ),
        notes=list(dict.fromkeys(notes)),
        _equations=equations,
        _examples=[stretch[len(stretch) // 2].cycle for stretch, _ in stretches],
    )


Stretch = tuple[list[nodes.Node], bool]  # with whether it is stable


def _stretches(path: Path, located: dict[Event, Event]) -> list[Stretch]:
    """A path, cut where its stability changes."""
    first = [located.get(path.origin, path.origin).node] if path.origin else []
    found: list[Stretch] = [(first, not path.nodes[0].unstable)]
    for node, events in zip(path.nodes, [*path.events, []]):
        found[-1][0].append(node)
        unstable = node.unstable
        for event in events:
            unstable, place = unstable ^ event.modes, located.get(event, event).node
            found[-1][0].append(place)
            if (not unstable) != found[-1][1]:
                found.append(([place], not unstable))
    if path.goal:
        found[-1][0].append(located.get(path.goal, path.goal).node)
    return [each for each in found if len(each[0]) > 1]


def _joined_halves(stretches: list[Stretch]) -> list[Stretch]:
    """A seed is followed both ways, which makes two halves of one stretch."""
    found: list[Stretch] = []
    for stretch, is_stable in stretches:
        halves = (other for other, _ in found if other[0].cycle is stretch[0].cycle and other[0] is not stretch[0])
        if half := next(halves, None):
            half[:1] = stretch[::-1]
        else:
            found.append((stretch, is_stable))
    return found


def _branch(equations: OrbitEquations, stretch: list[nodes.Node], is_stable: bool) -> OrbitBranch:
    assert equations.varied
    species = equations.setup.species
    low, high, mean, _ = np.array([node.outline for node in stretch]).transpose(1, 2, 0)
    if equations.space:  # a value that an end holds lies beyond the last node
        held = [
            any(end.is_lethal for end in equations.setup.model.conditions_on(index)) for index in range(len(species))
        ]
        low = np.where(np.array(held & np.any(equations.space.facts.moves, axis=1))[:, None], np.minimum(low, 0), low)
    return OrbitBranch(
        parameter=[equations.varied.value(node.cycle.share) for node in stretch],
        period=[node.cycle.period for node in stretch],
        minimum=dict(zip(species, low.tolist())),
        maximum=dict(zip(species, high.tolist())),
        mean=dict(zip(species, mean.tolist())),
        multiplier=[max(map(abs, node.multipliers.values()), default=1.0) for node in stretch],
        stable=is_stable,
        present=[name for name, least, row in zip(species, low, high) if row.any() or least.any()],
    )


def _point(equations: OrbitEquations, event: Event, changes_stability: bool) -> OrbitPoint:
    assert equations.varied
    cycle, species = event.node.cycle, equations.setup.species
    low, high = (named(species, each) for each in event.node.outline[:2])
    if event.kind != "hopf" and event.error is not None:
        with contextlib.suppress(NotFound):
            extent = Measured(equations, cycle, ROUGH).extent
            low, high = extent.minimum, extent.maximum
    error = None if event.error is None else event.error * equations.varied.relative_pace(cycle.share)
    return OrbitPoint(
        event.kind, equations.varied.value(cycle.share), cycle.period, low, high, changes_stability, error
    )


def _distinct(points: list[OrbitPoint], width: float) -> list[OrbitPoint]:
    """One point can be met on a branch and on its mirror image."""
    kept: list[OrbitPoint] = []
    for point in sorted(points, key=lambda point: not point.changes_stability):
        if not any(
            other.kind == point.kind
            and abs(other.parameter - point.parameter) < 1e-4 * width
            and math.isclose(other.period, point.period, rel_tol=1e-3)
            and np.allclose(list(other.maximum.values()), list(point.maximum.values()), rtol=1e-2, atol=0)
            for other in kept
        ):
            kept.append(point)
    return sorted(kept, key=lambda point: point.parameter)
