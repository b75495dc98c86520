"""Find the value at which the outcome changes."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecopde.config.ranges import Range, one_interval
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.errors import ComputationError, InputError
from ecopde.integration.frames import integration_of
from ecopde.problem import Source, setup_of
from ecopde.progress import progress_bar
from ecopde.report import Report
from ecopde.studies.design import changes_for
from ecopde.studies.statistics import Estimate, share
from ecopde.studies.tasks import RunSummary, Task
from ecopde.studies.workers import Pool, workers

SCAN = 9
LONGEST_EXTENSION = 8  # times the config's own end
FLANKS = (1, 2, 4, 8)  # in widths: where the outcome is tested again on both sides of the bracket
BINS, RUNS_PER_BIN = 6, 8
MOST_ROUNDS = 60


@dataclass(frozen=True)
class Sample:
    value: float
    outcome: str
    side: str | None  # what it counts as: its outcome, or the way an undecided run was heading


@dataclass(frozen=True)
class Change:
    bracket: list[float]
    below: str
    above: str


@dataclass(frozen=True)
class Probability:
    low: float
    high: float
    runs: int
    probability: Estimate  # of the outcome `above`, for values in this range


@dataclass(repr=False, eq=False)
class Threshold(Report):
    """Where the outcome changes.

    Attributes
    ----------
    name, threshold, bracket
        What was varied, the middle of the bracket, and its ends. There is no `threshold` unless the outcome changes
        exactly once.
    below, above
        The outcomes on each side.
    monotone
        False if the outcome changes more than once. `probabilities` then gives the chance of `above` across the
        bracket.
    confirmed
        Whether a finer grid gives the same outcomes on both sides.
    changes
        Each change of outcome, with its `bracket`; empty if an outcome comes back, so that none is sharp.
    samples, message
        Every run that was made, and the finding in words.

    Examples
    --------
    >>> logistic = {"equations": {"u": "u*(1 - u) - h*u"}, "parameters": {"h": 0}, "initial": {"u": 0.5}}
    >>> found = ecopde.threshold(ecopde.load(logistic, end=500), {"h": "0.2:2"}, jobs=1)
    >>> found.above, found.monotone
    ('extinct', True)
    """

    name: str
    threshold: float | None
    bracket: list[float] | None
    below: str | None
    above: str | None
    monotone: bool
    confirmed: bool | None
    probabilities: list[Probability]
    samples: list[Sample]
    message: str
    changes: list[Change]

    def _lines(self) -> Iterator[str]:
        yield self.message
        for row in self.probabilities:
            chance = row.probability
            estimate = f"{chance.value:.2f} ({chance.low:.2f} to {chance.high:.2f})"
            yield f"{row.low:.4g} to {row.high:.4g}: {self.above} with probability {estimate}"


def threshold(
    problem: Source,
    vary: Mapping[str, Range],
    *,
    width: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Threshold:
    """Find by simulation the value at which the outcome changes.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    vary
        One name and its range, as in {"L": "20:40"} or {"L": (20, 40)}.
    width
        How narrow a bracket is wanted; by default 1% of the range.
    jobs
        The number of processes; by default one a core.
    scheduler
        The address of a Dask scheduler to send the runs to.
    progress
        Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Threshold

    Examples
    --------
    >>> logistic = {"equations": {"u": "u*(1 - u) - h*u"}, "parameters": {"h": 0}, "initial": {"u": 0.5}}
    >>> found = ecopde.threshold(ecopde.load(logistic, end=500), {"h": "0.2:2"}, jobs=1)
    >>> round(found.threshold, 1)
    1.0
    """
    setup = setup_of(problem)
    name, ends = one_interval(vary, setup.own_names)
    low, high = sorted(ends)
    width = (high - low) / 100 if width is None else width
    if not 1e-9 * (high - low) <= width < math.inf:
        raise InputError("`width` must be positive, and no finer than 1e-9 of the range.")
    expected = SCAN + 2 * len(FLANKS) + 2 + max(0, round(math.log((high - low) / SCAN / width, 3) * 2 + 1))
    with workers(jobs, scheduler, SCAN) as pool, progress_bar(progress, expected, "runs") as on_progress:
        for value in (low, high):
            integration_of(with_changes(setup, changes_for(setup, {name: value})))
        return _Search(setup, name, width, pool, on_progress).between(low, high)


def _family(outcome: str) -> str:
    if outcome == "extinct":
        return outcome
    return "uniform" if outcome.startswith("uniform") else "patterned"


class _Search:
    def __init__(self, setup: Setup, name: str, width: float, pool: Pool, on_progress: Callable[[float], None]) -> None:
        self._setup, self._name, self._width, self._pool, self._on_progress = setup, name, width, pool, on_progress
        self._runs: dict[float, RunSummary] = {}

    def between(self, low: float, high: float) -> Threshold:
        self._sample(np.linspace(low, high, SCAN))
        sides = self._sides()
        if len(set(sides.values())) < 2:
            found = f"is {next(iter(sides.values()))} wherever it is decided" if sides else "is undecided throughout"
            hint = "Widen the range." if len(sides) == SCAN else "Raise time.end, or widen the range."
            return self._report(f"No threshold: from {self._name} = {low:g} to {high:g} the outcome {found}. {hint}")
        for _ in range(MOST_ROUNDS):
            values = [value for pair in self._brackets() for value in self._next_values(*pair)]
            if self._flickers() or not values:
                break
            self._sample(values)
        if self._changes() > 1 and not self._flickers():
            return self._several()
        left, right = self._bracket()
        flanks = [value for k in FLANKS for value in (left - k * self._width, right + k * self._width)]
        self._sample([value for value in flanks if low < value < high] if self._changes() == 1 else [])
        if self._flickers():
            return self._blurred()
        return self._sharp() if self._changes() == 1 else self._several()

    def _sharp(self) -> Threshold:
        left, right = self._bracket()
        sides = self._sides()
        bracket = f"{self._name} = {left:.6g} and {right:.6g}"
        message = f"The outcome changes from {sides[left]} to {sides[right]} between {bracket}."
        if right - left > self._width * (1 + 1e-9):
            message += " Runs inside that bracket stay undecided; raise time.end to narrow it."
        if any(self._runs[value].outcome == "undecided" for value in (left, right)):
            message += " So near it, runs were judged by whether their spread still grew or shrank."
        # An end may lie closer to the threshold than any grid can tell, so the finer grid is tried a little outside.
        outside = {
            max(left - self._width / 2, min(self._runs)): left,
            min(right + self._width / 2, max(self._runs)): right,
        }
        finer = self._decided({value: self._finer(self._runs[end]) for value, end in outside.items()})
        confirmed = all(self._side(finer[value]) == sides[end] for value, end in outside.items())
        message += (
            " A finer grid confirms it."
            if confirmed
            else " A finer grid does NOT confirm it: refine, and search again."
        )
        return self._report(message, (left, right), confirmed)

    def _several(self) -> Threshold:
        changes = self._listed_changes()
        steps = "; ".join(
            f"from {c.below} to {c.above} between {c.bracket[0]:.6g} and {c.bracket[1]:.6g}" for c in changes
        )
        result = self._report(f"The outcome changes {len(changes)} times in {self._name}: {steps}.", self._bracket())
        return dataclasses.replace(result, threshold=None, monotone=False)

    def _listed_changes(self) -> list[Change]:
        sides = self._sides()
        return [Change([left, right], sides[left], sides[right]) for left, right in self._brackets()]

    def _blurred(self) -> Threshold:
        edges = np.linspace(*self._bracket(), BINS + 1)
        values = edges[0] + (np.arange(BINS * RUNS_PER_BIN) + 0.5) / (BINS * RUNS_PER_BIN) * (edges[-1] - edges[0])
        self._sample(values, reseed=True)
        sides = self._sides()
        ordered = list(sides.values())
        above = next(side for side in reversed(ordered) if side != ordered[0])
        rows = []
        for low, high, inside in zip(edges, edges[1:], values.reshape(BINS, -1).tolist()):
            if found := [sides[value] for value in inside if value in sides]:
                rows.append(Probability(float(low), float(high), len(found), share(found.count(above), len(found))))
        message = (
            f"The outcome is not monotone: it changes {self._changes()} times between {self._name} = {edges[0]:.5g} "
            f"and {edges[-1]:.5g}, as with chaotic transients or resonance windows. There is no single threshold."
        )
        result = self._report(message, (float(edges[0]), float(edges[-1])))
        return dataclasses.replace(result, threshold=None, monotone=False, above=above, probabilities=rows)

    def _report(
        self, message: str, bracket: tuple[float, float] | None = None, confirmed: bool | None = None
    ) -> Threshold:
        sides = list(self._sides().values())
        samples = [Sample(value, run.outcome, self._side(run)) for value, run in sorted(self._runs.items())]
        middle, below, above = (sum(bracket) / 2, sides[0], sides[-1]) if bracket else (None, None, None)
        changes = [] if self._flickers() else self._listed_changes()
        return Threshold(
            self._name, middle, bracket and list(bracket), below, above, True, confirmed, [], samples, message, changes
        )

    def _side(self, run: RunSummary) -> str | None:
        """An outcome goes by its family's name while it is the only one of that family, beside some other family.

        Only then can an undecided run's tendency tell which side it is on.
        """
        decided = {other.outcome for other in self._runs.values()} - {"undecided"}
        families = [_family(outcome) for outcome in decided]
        tendencies = {other.tendency for other in self._runs.values()} - {None}
        by_family = len({*families, *tendencies}) > 1
        if run.outcome != "undecided":
            return _family(run.outcome) if by_family and families.count(_family(run.outcome)) <= 1 else run.outcome
        if run.tendency == "surviving":
            return run.tendency
        if not by_family or families.count(run.tendency or "") > 1:
            return None
        # A tendency never makes a third side: a population that is dying out loses its spread too.
        return run.tendency if len(set(families)) < 2 or run.tendency in families else None

    def _sides(self) -> dict[float, str]:
        return {value: side for value, run in sorted(self._runs.items()) if (side := self._side(run))}

    def _brackets(self) -> list[tuple[float, float]]:
        """The neighbouring values between which the side changes."""
        return [(a, b) for (a, below), (b, above) in itertools.pairwise(self._sides().items()) if below != above]

    def _changes(self) -> int:
        return len(self._brackets())

    def _flickers(self) -> bool:
        """Does some side come back after another?"""
        return self._changes() >= max(len(set(self._sides().values())), 1)

    def _bracket(self) -> tuple[float, float]:
        """From before the first change to after the last."""
        brackets = self._brackets()
        return brackets[0][0], brackets[-1][1]

    def _next_values(self, left: float, right: float) -> list[float]:
        """Two at a time, whatever the number of workers, so that the answer does not depend on it."""
        inside = sorted(value for value in self._runs if left < value < right)
        if right - left <= self._width:
            return []
        if not inside:
            return [left + (right - left) / 3, right - (right - left) / 3]
        return [(a + b) / 2 for a, b in ((left, inside[0]), (inside[-1], right)) if b - a > self._width / 3]

    def _finer(self, run: RunSummary) -> dict[str, Any]:
        grid = {"domain.points": [math.ceil(1.5 * count) for count in run.points]} if run.points else {}
        return grid | {"solver.tolerance": max(self._setup.tolerance / 10, 1e-13)}

    def _sample(self, values: Iterable[float], reseed: bool = False) -> None:
        seed = self._setup.seed
        self._runs |= self._decided({float(v): {"seed": seed + k} if reseed else {} for k, v in enumerate(values, 1)})

    def _decided(self, wanted: dict[float, dict[str, Any]]) -> dict[float, RunSummary]:
        """A run that is too short to tell is repeated for as long as it asks, within a limit."""
        runs = self._perform(wanted)
        longer = {}
        for value, run in runs.items():
            if run.time_needed:
                end = with_changes(self._setup, {self._name: value}).end or 0
                longer[value] = wanted[value] | {
                    "time.end": min(max(run.time_needed, 3 * end), LONGEST_EXTENSION * end)
                }
        return runs | self._perform(longer)

    def _perform(self, wanted: dict[float, dict[str, Any]]) -> dict[float, RunSummary]:
        setup, runs = self._setup, {}
        tasks = [
            Task(setup, {self._name: value}, changes_for(setup, {self._name: value}) | {"time.stop_early": True} | more)
            for value, more in wanted.items()
        ]
        for run in self._pool.map(tasks):
            if run.error:
                raise ComputationError(f"The run at {self._name} = {run.values[self._name]:g} failed. {run.error}")
            runs[run.values[self._name]] = run
            self._on_progress(len(self._runs) + len(runs))
        return runs
