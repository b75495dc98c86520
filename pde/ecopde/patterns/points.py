"""The bifurcations of a diagram: located closely, and listed once each."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ecopde.patterns.equations import PatternEquations
from ecopde.patterns.measures import WANTED, extent
from ecopde.patterns.varied import Varied
from ecopde.report import State
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.bifurcations import Event, refined, sharpened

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


def located(equations: PatternEquations, varied: Varied, event: Event, closely: bool) -> Event:
    """On the grid that it needs; or on its own if that is the user's, or unless `closely`. It may raise NotFound."""
    if closely and not equations.has_own_grid:
        return refined(equations, event, WANTED / varied.relative_pace(event.solution.share))
    found = sharpened(equations, event, event.solution.points)
    if closely and (points := equations.finer(found.solution.points)):
        change = sharpened(equations, found, points).solution.share - found.solution.share
        return dataclasses.replace(found, error=abs(change))
    return found


def point_of(equations: PatternEquations, varied: Varied, event: Event, changes_stability: bool) -> PatternPoint:
    share, found = event.solution.share, extent(equations, event.solution)
    return PatternPoint(
        event.kind,
        varied.value(share),
        found.minimum,
        found.maximum,
        float(event.eigenvalue.imag) if event.kind == "hopf" else None,
        float(event.solution.speeds[0]) if equations.travels else None,
        changes_stability,
        None if event.error is None else event.error * varied.relative_pace(share),
    )


def distinct(points: list[PatternPoint], varied: Varied, sizes: Array) -> list[PatternPoint]:
    """One point can be met on two branches, or on a branch and on its mirror image."""

    def extremes(point: PatternPoint) -> Array:
        return np.array([list(point.minimum.values()), list(point.maximum.values())]) / sizes

    def are_same(first: PatternPoint, second: PatternPoint) -> bool:
        if first.kind != second.kind and {first.kind, second.kind} != {"fold", "branch"}:
            return False
        return bool(
            abs(varied.span.share(first.parameter) - varied.span.share(second.parameter)) < SAME_PLACE
            and np.isclose(first.frequency or 0, second.frequency or 0, rtol=1e-3, atol=0)
            and np.allclose(extremes(first), extremes(second), rtol=SAME_STATE, atol=SAME_STATE)
        )

    kept: list[PatternPoint] = []
    for point in sorted(points, key=lambda point: (point.kind != "branch", point.error_estimate or 0)):
        index = next((index for index, other in enumerate(kept) if are_same(point, other)), None)
        if index is None:
            kept.append(point)
        elif point.changes_stability:
            kept[index] = dataclasses.replace(kept[index], changes_stability=True)
    return sorted(kept, key=lambda point: point.parameter)
