"""A bifurcation diagram of patterns, from the paths that were followed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from ecopde.config.setup import Setup
from ecopde.patterns.equations import PatternEquations
from ecopde.patterns.measures import DOUBTFUL
from ecopde.patterns.points import PatternPoint, distinct, located, point_of
from ecopde.patterns.stretches import PatternBranch, joined, lost_ranges, spans, stretches_of
from ecopde.patterns.varied import Varied
from ecopde.report import Report, shown
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.bifurcations import Event
from ecopde_solvers.patterns.following import Path, Seed
from ecopde_solvers.patterns.solutions import Solution

LISTED = 20  # with more points than this, the summary has only those that bound a stable stretch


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
    undetermined
        The ranges in which a branch was not followed, or its stability could not be determined. More may lie there.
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
    undetermined: list[list[float]] = field(default_factory=list)
    chart: list[ChartRow] | None = None
    error_estimate: float | None
    notes: list[str]
    _setup: Setup
    _equations: PatternEquations
    _examples: list[Solution] = field(default_factory=list)  # one from each stretch
    _events: list[Event] = field(default_factory=list)  # as they were located, some more than once

    def _lines(self) -> Iterator[str]:
        name, what = self.varied[0], "wave" if self._equations.travels else "pattern"
        listed = [
            point
            for point in self.points
            if len(self.points) <= LISTED or point.changes_stability or point.kind == "onset"
        ]
        nowhere = "nowhere that a branch was followed" if self.undetermined else "nowhere in the range"
        if not self.points and self.branches:
            yield f"No bifurcation lies {'on what was followed' if self.undetermined else 'in the range'}."
        elif not self.points:
            yield f"No {what} was found in the range."
        for point in listed:
            more = f", frequency {point.frequency:.6g}" if point.frequency else ""
            yield f"{point.kind} at {name} = {point.parameter:.8g}{more}; greatest {shown(point.maximum, 4)}"
        if len(listed) < len(self.points):
            yield f"{len(self.points) - len(listed)} more lie between unstable stretches, and are in `points`."
        if self.branches:
            yield f"A {what} is stable {ranges_in_words(name, self.windows, nowhere)}."
        if self.branches and self.train_windows is not None:
            yield f"An endless train of them is stable {ranges_in_words(name, self.train_windows, nowhere)}."
        if self.undetermined:
            yield f"What else exists or is stable {ranges_in_words(name, self.undetermined)} is not determined."
        if self.error_estimate:
            yield f"error: no point moved by more than {self.error_estimate:.0e} of its value on a finer grid"
        for row in self.chart or ():
            exist, stable = ranges_in_words(name, row.exists), ranges_in_words(name, row.train_stable)
            yield f"{self.varied[1]} = {row.value:g}: waves exist {exist}; trains are stable {stable}"
        yield from self.notes


def ranges_in_words(name: str, ranges: list[list[float]], nowhere: str = "nowhere that they were found") -> str:
    parts = " and ".join(f"from {low:.6g} to {high:.6g}" for low, high in ranges)
    return f"for {name} {parts}" if ranges else nowhere


def diagram(
    equations: PatternEquations,
    paths: Sequence[Path],
    notes: list[str],
    onsets: Sequence[Event] = (),
    on_progress: Callable[[float], None] = lambda _: None,
    closely: bool = True,
    unfollowed: Iterable[Seed] = (),
) -> PatternDiagram:
    """Unless `closely`, points are left on the grids on which they were met. `unfollowed` seeds were left over."""
    varied, notes = equations.varied, list(notes)
    assert varied
    rough = [event for path in paths for events in path.events for event in events]
    found = {onset: onset for onset in onsets}
    for count, event in enumerate(rough, 1):
        try:
            found[event] = located(equations, varied, event, closely)
        except NotFound as error:
            where = f"{varied.name} = {varied.value(event.solution.share):.4g}"
            notes.append(f"A {event.kind} point near {where} is not listed: {error}.")
        on_progress(count / len(rough))
    stretches = stretches_of(equations, varied, paths, found, notes)
    branches = [stretch.branch(equations, varied) for stretch in stretches]
    bounds = {stretch.solutions[end] for stretch in stretches if stretch.stable for end in (0, -1)}
    inside = (event for event in found.values() if 0 <= event.solution.share <= 1)
    points = [point_of(equations, varied, event, event.solution in bounds) for event in inside]
    points = distinct(points, varied, equations.sizes)
    undetermined = lost_ranges(equations, varied, paths, found) + spans([b for b in branches if b.stable is None])
    undetermined += [[varied.value(0), varied.value(1)] for _ in unfollowed]
    patterned = [branch for branch in branches if not branch.uniform]
    return PatternDiagram(
        varied=[varied.name],
        points=points,
        branches=branches,
        windows=spans([branch for branch in patterned if branch.stable]),
        train_windows=spans([branch for branch in patterned if branch.train_stable]) if equations.travels else None,
        undetermined=joined(undetermined),
        error_estimate=max(
            (point.error_estimate for point in points if point.error_estimate is not None), default=None
        ),
        notes=list(dict.fromkeys([*notes, *_doubts(equations, varied, paths, points)])),
        _setup=equations.setup,
        _equations=equations,
        _events=[event for event in found.values() if 0 <= event.solution.share <= 1],
        _examples=[stretch.solutions[len(stretch.solutions) // 2] for stretch in stretches],
    )


def _doubts(
    equations: PatternEquations, varied: Varied, paths: Sequence[Path], points: list[PatternPoint]
) -> Iterator[str]:
    for point in points:
        if (point.error_estimate or 0) > 10 * DOUBTFUL:
            where = f"{varied.name} = {point.parameter:.6g}"
            yield f"The {point.kind} point at {where} is uncertain by {point.error_estimate:.1g} of that."
    solutions = (node.solution for path in paths for node in path.nodes)
    if values := [varied.value(solution.share) for solution in solutions if equations.lacks_points(solution)]:
        where = f"{varied.name} from {min(values):.4g} to {max(values):.4g}"
        yield f"For {where}, the grid does not hold every layer, or every ripple that might grow."
