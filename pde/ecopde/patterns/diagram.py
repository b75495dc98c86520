"""A bifurcation diagram of patterns, from the paths that were followed."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecopde.config.setup import Setup
from ecopde.patterns.equations import PatternEquations
from ecopde.patterns.measures import DOUBTFUL, WANTED, extent
from ecopde.patterns.varied import Varied
from ecopde.report import Report, State, shown
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.bifurcations import ECKHAUS, Event, Mode, Node, refined, sharpened
from ecopde_solvers.patterns.following import MOST_NODES, Path
from ecopde_solvers.patterns.solutions import Solution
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
LISTED = 20  # with more points than this, the summary has only those that bound a stable stretch
SAME_PLACE, SAME_STATE = 1e-4, 1e-2  # of the range, and of a species' size


@dataclass(frozen=True)
class PatternPoint:
    """A bifurcation. `error_estimate` is the parameter's relative change on the last finer grid."""

    kind: str  # fold, branch or hopf; for waves also onset and eckhaus
    parameter: float
    minimum: State
    maximum: State
    frequency: float | None  # of a Hopf point; for a wave, in its own frame
    speed: float | None  # of a wave
    changes_stability: bool
    error_estimate: float | None


@dataclass(frozen=True)
class PatternBranch:
    """A stretch of solutions that are all stable or all not. The last three are None for steady states."""

    parameter: list[float]
    minimum: dict[str, list[float]]
    maximum: dict[str, list[float]]
    mean: dict[str, list[float]]
    stable: bool
    train_stable: bool | None
    speed: list[float] | None
    period: list[float] | None


@dataclass(frozen=True)
class ChartRow:
    """At one value of a second parameter: the ranges of the first with a wave, a stable one, and a stable train."""

    value: float
    exists: list[list[float]]
    stable: list[list[float]]
    train_stable: list[list[float]]
    points: list[PatternPoint]


@dataclass(repr=False, eq=False, kw_only=True)
class PatternDiagram(Report):
    """Branches of steady states, or of travelling waves, over a range.

    Attributes
    ----------
    varied
        The names that were varied.
    points
        The bifurcations, each with its `kind`, `parameter`, `minimum`, `maximum` and `error_estimate`.
    branches
        Stretches that are all `stable` or all not, with the `parameter`, the extremes and the means along each.
    windows, train_windows
        The ranges with a stable solution that is not uniform; and for waves, those with a stable endless train.
    chart
        For each value of a second parameter, the ranges in which waves exist and are stable.
    error_estimate
        The greatest among the points.
    notes
        Whatever could not be followed or confirmed, where, and why.

    Examples
    --------
    >>> island = {"equations": {"u": "laplace(u) + u*(1 - u)"}, "domain": {"L": 2, "boundary": "dirichlet"}}
    >>> [[round(end, 5) for end in window] for window in ecopde.steady(island, {"L": "2:5"}).windows]
    [[3.14159, 5.0]]
    """

    varied: list[str]
    points: list[PatternPoint]
    branches: list[PatternBranch]
    windows: list[list[float]]
    train_windows: list[list[float]] | None
    chart: list[ChartRow] | None = None
    error_estimate: float | None
    notes: list[str]
    _setup: Setup
    _equations: PatternEquations
    _examples: list[Solution] = field(default_factory=list)  # one from each stretch

    def _lines(self) -> Iterator[str]:
        name, what = self.varied[0], "wave" if self._equations.travels else "pattern"
        listed = [
            point
            for point in self.points
            if len(self.points) <= LISTED or point.changes_stability or point.kind == "onset"
        ]
        if not self.points:
            yield "No bifurcation lies in the range." if self.branches else f"No {what} was found in the range."
        for point in listed:
            more = f", frequency {point.frequency:.6g}" if point.frequency else ""
            yield f"{point.kind} at {name} = {point.parameter:.8g}{more}; greatest {shown(point.maximum, 4)}"
        if len(listed) < len(self.points):
            yield f"{len(self.points) - len(listed)} more lie between unstable stretches, and are in `points`."
        if self.branches:
            yield f"A {what} is stable {_ranges(name, self.windows)}."
        if self.branches and self.train_windows is not None:
            yield f"An endless train of them is stable {_ranges(name, self.train_windows)}."
        if self.error_estimate is not None:
            yield f"error: no point moved by more than {self.error_estimate:.0e} of its value on a finer grid"
        for row in self.chart or ():
            exist, stable = _ranges(name, row.exists), _ranges(name, row.train_stable)
            yield f"{self.varied[1]} = {row.value:g}: waves exist {exist}; trains are stable {stable}"
        yield from self.notes


def _ranges(name: str, ranges: list[list[float]]) -> str:
    parts = " and ".join(f"from {low:.6g} to {high:.6g}" for low, high in ranges)
    return f"for {name} {parts}" if ranges else "nowhere in the range"


def diagram(
    equations: PatternEquations,
    paths: Sequence[Path],
    notes: list[str],
    onsets: Sequence[Event] = (),
    on_progress: Callable[[float], None] = lambda _: None,
    closely: bool = True,
) -> PatternDiagram:
    """Unless `closely`, points are left on the grids on which they were met."""
    varied, notes = equations.varied, list(notes)
    assert varied
    rough = [event for path in paths for events in path.events for event in events]
    located: dict[Event, Event | None] = {onset: onset for onset in onsets}
    for count, event in enumerate(rough, 1):
        located[event] = _located(equations, varied, event, closely, notes)
        on_progress(count / len(rough))
    stretches = [stretch for path in paths for stretch in _stretches(equations, path, located, notes)]
    branches = [_branch(equations, varied, stretch) for stretch in stretches]
    bounds = {id(stretch.solutions[end]) for stretch in stretches if stretch.stable for end in (0, -1)}
    events = [event for event in located.values() if event and 0 <= event.solution.share <= 1]
    points = [_point(equations, varied, event, id(event.solution) in bounds) for event in events]
    points = _distinct(points, varied, equations.sizes)
    errors = [point.error_estimate for point in points if point.error_estimate is not None]
    notes += [
        f"The {point.kind} point at {varied.name} = {point.parameter:.6g} is uncertain by {point.error_estimate:.1g} of that."
        for point in points
        if (point.error_estimate or 0) > 10 * DOUBTFUL
    ]
    notes += filter(None, (_ending(equations, varied, path) for path in paths))
    if lacking := [
        node.solution.share for path in paths for node in path.nodes if equations.lacks_points(node.solution)
    ]:
        where = f"{varied.name} from {varied.value(min(lacking)):.4g} to {varied.value(max(lacking)):.4g}"
        notes.append(f"For {where}, ripples too short for the grid might grow, and were not tested.")
    patterned = [branch for branch in branches if _is_patterned(branch)]
    return PatternDiagram(
        varied=[varied.name],
        points=points,
        branches=branches,
        windows=spans([branch for branch in patterned if branch.stable]),
        train_windows=spans([branch for branch in patterned if branch.train_stable]) if equations.travels else None,
        error_estimate=max(errors, default=None),
        notes=list(dict.fromkeys(notes)),
        _setup=equations.setup,
        _equations=equations,
        _examples=[stretch.solutions[len(stretch.solutions) // 2] for stretch in stretches],
    )


def spans(branches: Sequence[PatternBranch]) -> list[list[float]]:
    """The ranges that they cover, joined where they touch."""
    found: list[list[float]] = []
    for low, high in sorted((min(branch.parameter), max(branch.parameter)) for branch in branches):
        if found and low <= found[-1][1] + 1e-9 * abs(low):
            found[-1][1] = max(found[-1][1], high)
        else:
            found.append([low, high])
    return found


def _located(
    equations: PatternEquations, varied: Varied, event: Event, closely: bool, notes: list[str]
) -> Event | None:
    share = event.solution.share
    tolerance = WANTED * _magnitude(varied, share) / _pace(varied, share)
    try:
        if closely and not equations.has_own_grid:
            return refined(equations, event, tolerance)
        found = sharpened(equations, event, event.solution.points)
        if closely and (points := equations.finer(found.solution.points)):
            change = sharpened(equations, found, points).solution.share - found.solution.share
            return dataclasses.replace(found, error=abs(change))
        return found
    except NotFound as error:
        notes.append(f"A {event.kind} point near {varied.name} = {varied.value(share):.4g} is not listed: {error}.")
        return None


def _pace(varied: Varied, share: float) -> float:
    """The change in the parameter for a change in its share."""
    return (varied.value(share + 1e-6) - varied.value(share)) / 1e-6


def _magnitude(varied: Varied, share: float) -> float:
    """What an error in the parameter is measured against."""
    return max(abs(varied.value(share)), 1e-2 * _pace(varied, share))


def _point(equations: PatternEquations, varied: Varied, event: Event, changes_stability: bool) -> PatternPoint:
    share, found = event.solution.share, extent(equations, event.solution)
    return PatternPoint(
        event.kind,
        varied.value(share),
        found.minimum,
        found.maximum,
        float(event.eigenvalue.imag) if event.kind == "hopf" else None,
        float(event.solution.speeds[0]) if equations.travels else None,
        changes_stability,
        None if event.error is None else event.error * _pace(varied, share) / _magnitude(varied, share),
    )


def _distinct(points: list[PatternPoint], varied: Varied, sizes: np.ndarray) -> list[PatternPoint]:
    """One point can be met on two branches, or on a branch and on its mirror image."""

    def table(point: PatternPoint) -> np.ndarray:
        return np.array([list(point.minimum.values()), list(point.maximum.values())]) / sizes

    kept: list[PatternPoint] = []
    for point in sorted(points, key=lambda point: (point.kind != "branch", point.error_estimate or 0)):
        for index, other in enumerate(kept):
            is_near = abs(varied.span.share(point.parameter) - varied.span.share(other.parameter)) < SAME_PLACE
            is_alike = (point.frequency or 0) == 0 == (other.frequency or 0) and "eckhaus" not in (
                point.kind,
                other.kind,
            )
            is_alike |= point.kind == other.kind and np.isclose(point.frequency or 0, other.frequency or 0, rtol=1e-3)
            if is_near and is_alike and np.allclose(table(point), table(other), rtol=SAME_STATE, atol=SAME_STATE):
                kept[index] = dataclasses.replace(
                    other, changes_stability=other.changes_stability or point.changes_stability
                )
                break
        else:
            kept.append(point)
    return sorted(kept, key=lambda point: point.parameter)


@dataclass
class _Stretch:
    solutions: list[Solution]
    stable: bool
    train_stable: bool


def _stretches(
    equations: PatternEquations, path: Path, located: dict[Event, Event | None], notes: list[str]
) -> list[_Stretch]:
    """The path, cut where its stability changes."""
    stretches: list[_Stretch] = []

    def go_on(solution: Solution, unstable: frozenset[Mode], is_train: bool) -> None:
        """Adds the solution, and gives the stability beyond it."""
        stable = not unstable - {ECKHAUS}
        train_stable = is_train and not unstable
        if stretches:
            stretches[-1].solutions.append(solution)
        if not stretches or (stretches[-1].stable, stretches[-1].train_stable) != (stable, train_stable):
            stretches.append(_Stretch([solution], stable, train_stable))

    # Other Bloch numbers are scanned only at the nodes, and only where all else is stable.
    trains = [
        is_train_stable(Spectrum(equations, node.solution)) if equations.travels and not node.unstable else None
        for node in path.nodes
    ]
    if path.origin:
        origins = [found for event, found in located.items() if found and event.solution is path.origin]
        go_on(origins[0].solution if origins else path.origin, path.nodes[0].unstable, bool(trains[0]))
    for index, (node, events) in enumerate(itertools.zip_longest(path.nodes, path.events, fillvalue=[])):
        go_on(node.solution, unstable := node.unstable, bool(trains[index]))
        pair = [train for train in trains[index : index + 2] if train is not None]
        if len(set(pair)) == 2 and equations.varied:
            ends = sorted(equations.varied.value(each.solution.share) for each in path.nodes[index : index + 2])
            notes.append(
                f"Between {equations.varied.name} = {ends[0]:.4g} and {ends[1]:.4g} the train's stability changes "
                "at a finite Bloch number. That point was not located."
            )
        if met := _met_at_a_turn(equations, path.nodes[index : index + 2], events, located):
            go_on(met.solution, unstable, bool(trains[index]))
            if index + 2 == len(path.nodes):  # beyond it lies only the mirror image
                break
        for event in events:
            unstable ^= event.modes
            go_on((located[event] or event).solution, unstable, bool(pair) and all(pair))
    return [stretch for stretch in stretches if len(stretch.solutions) > 1]


def _met_at_a_turn(
    equations: PatternEquations, nodes: list[Node], events: list[Event], located: dict[Event, Event | None]
) -> Event | None:
    """Where a branch turns with no fold, it meets another, on which that point has been located."""
    if len(nodes) < 2 or nodes[0].tangent.share * nodes[1].tangent.share > 0 or any(e.kind == "fold" for e in events):
        return None
    here = nodes[0].solution

    def gap(event: Event) -> float:
        return abs(event.solution.share - here.share) + 0.1 * abs(
            _spread(equations, event.solution) - _spread(equations, here)
        )

    others = (event for event in located.values() if event and event.kind in ("branch", "onset"))
    nearest = min(others, key=gap, default=None)
    return nearest if nearest and gap(nearest) < LONGEST_STEP / 2 else None


def _spread(equations: PatternEquations, solution: Solution) -> float:
    return float((solution.state.reshape(len(solution.state), -1).std(axis=1) / equations.scales).max())


def _branch(equations: PatternEquations, varied: Varied, stretch: _Stretch) -> PatternBranch:
    extents = [vars(extent(equations, solution, closely=False)) for solution in stretch.solutions]
    low, high, mean = (
        {name: [each[key][name] for each in extents] for name in equations.setup.species}
        for key in ("minimum", "maximum", "mean")
    )
    values = [varied.value(solution.share) for solution in stretch.solutions]
    if not equations.travels:
        return PatternBranch(values, low, high, mean, stretch.stable, None, None, None)
    speeds = [float(solution.speeds[0]) for solution in stretch.solutions]
    periods = [
        equations.at(each.share).lengths[0] / (abs(speed) or 1e-300) for each, speed in zip(stretch.solutions, speeds)
    ]
    return PatternBranch(values, low, high, mean, stretch.stable, stretch.train_stable, speeds, periods)


def _is_patterned(branch: PatternBranch) -> bool:
    low, high = (np.array(list(table.values())) for table in (branch.minimum, branch.maximum))
    return bool((high - low > 1e-6 * np.abs(high)).any(axis=0).mean() >= 0.5)


def _ending(equations: PatternEquations, varied: Varied, path: Path) -> str | None:
    if path.ending not in ENDINGS:
        return None
    last = path.nodes[-1].solution
    where = f"{varied.name} = {varied.value(last.share):.5g}, with greatest {shown(extent(equations, last).maximum, 3)}"
    return f"A branch ends near {where}: {ENDINGS[path.ending]}."
