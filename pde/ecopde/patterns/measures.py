"""What is reported of one solution, and the finer grids that say how far it can be trusted."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.coefficients import has_maps
from ecopde.discretisation.habitat import shape_on
from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.numeric import evaluate
from ecopde.errors import ComputationError
from ecopde.patterns.equations import PatternEquations
from ecopde.report import Report, State, named
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.eigenvalues import COUNT
from ecopde_solvers.patterns.solutions import Solution, densities, extremes_by_cells, greatest, on_grid
from ecopde_solvers.patterns.stability import Spectrum
from ecopde_solvers.patterns.system import solved
from ecopde_solvers.space.grid import Axis

WANTED, DOUBTFUL = 1e-6, 1e-5  # errors: the one aimed at, and the least that is warned of
AT_THE_END = 1e-4  # of a species' size: an extreme so near to a value held at an end is that value


@dataclass(frozen=True)
class Extent:
    """By species."""

    minimum: State
    maximum: State
    mean: State


@dataclass(repr=False, eq=False, kw_only=True)
class Profiles(Report):
    """A result that holds each species' values in space."""

    _setup: Setup
    _nodes: list[Array]
    _values: dict[str, Array]

    @property
    def nodes(self) -> list[Array]:
        """The positions along each axis."""
        return self._nodes

    def __getitem__(self, species: str) -> Array:
        return self._values[species]


def extent(equations: PatternEquations, solution: Solution, closely: bool = True) -> Extent:
    """Unless `closely`, the extremes are good enough to plot."""
    extremes = np.array(
        [extremes_of(equations, solution, index, closely=closely) for index in range(len(solution.state))]
    )
    weights = equations.discretised(solution.share, solution.points).weights
    means = (weights * densities(equations, solution.state)).reshape(len(extremes), -1).mean(axis=1)
    return Extent(*(named(equations.setup.species, column) for column in (*extremes.T + 0.0, means)))


def extremes_of(
    equations: PatternEquations, solution: Solution, species: int, sides: tuple[int, ...] = (0, 1), closely: bool = True
) -> Array:
    """The least value of one species' interpolant for side 0, and the greatest for side 1. The ends count too."""
    axes, setup = equations.axes(solution.share, solution.points), equations.at(solution.share)
    values, signs = solution.state[species], 2 * np.array(sides) - 1
    if equations.order == 2 or equations.facts.has_jumps or has_maps(setup):  # a polynomial would ring at a jump
        found = np.take(extremes_by_cells(values, axes), sides)
    else:
        found = signs * [greatest(sign * values, axes, equations.order + 2, closely) for sign in signs]
    if equations.logarithmic[species]:
        return np.exp(found)
    ends = _conditions_met(setup, axes, species) if any(equations.facts.moves[species]) else []
    for end in (end for end in ends if end.is_dirichlet and not end.c.has("position", "time")):
        held = evaluate(end.c, {"parameter": setup.values})
        found = np.where(signs * (found - held) < AT_THE_END * max(np.abs(values).max(), abs(held)), held, found)
    return found if setup.signed[species] else found.clip(0)


def _conditions_met(setup: Setup, axes: tuple[Axis, ...], species: int) -> list[BoundaryCondition]:
    """A shaped habitat need not touch the rectangle's sides."""
    if not (shape := shape_on(setup, axes)):
        return setup.model.conditions_on(species)
    touches = [
        openings.take(end, axis).any() for axis, openings in enumerate(shape.outline.openings) for end in (0, -1)
    ]
    return list(itertools.compress(setup.model.conditions_on(species), [*touches, shape.outline.shores.any()]))


class Examined:
    """A solution with its extent and its spectrum, each found when first asked for."""

    def __init__(self, equations: PatternEquations, solution: Solution) -> None:
        self.equations, self.solution = equations, solution
        self.has_missed_layer = False  # which `converged` finds out

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.equations, self.solution)

    @functools.cached_property
    def extent(self) -> Extent:
        return extent(self.equations, self.solution)

    def on(self, points: tuple[int, ...]) -> "Examined | None":
        aligned = self.equations.aligned(self.solution, points[0])
        solution = solved(self.equations, aligned or on_grid(self.equations, self.solution, points))
        return Examined(self.equations, solution) if solution else None

    def shares_a_layer(self, other: "Examined") -> bool:
        """Is one as high on the finer of the two grids as on the coarser? Then neither holds it."""
        coarse, fine = sorted((self.solution, other.solution), key=lambda each: each.state.size)
        return self.equations.layer(fine).height > max(0.9 * self.equations.layer(coarse).height, DOUBTFUL)

    def difference(self, other: "Examined") -> float:
        """The greatest relative one, among the extremes, the means, the speed and the leading eigenvalues."""
        equations = self.equations
        mine, theirs = (
            np.array([list(table.values()) for table in vars(each.extent).values()]) for each in (self, other)
        )
        sizes = np.where(equations.logarithmic, mine, np.abs(mine).max(axis=0)) + 1e-300
        changes = [np.abs((mine - theirs) / sizes).max()]
        if equations.travels:
            changes.append(abs(other.solution.speeds[0] / self.solution.speeds[0] - 1))
        values, others = self.spectrum.leading()[: COUNT - 2], other.spectrum.leading()
        if not all(map(all, equations.facts.moves)):  # a species at rest has a continuum of them
            values, others = values[:1].real, others.real
        gaps = np.abs(values[:, None] - np.append(others, others.conj())).min(axis=1)
        return float(max(*changes, (gaps / np.maximum(np.abs(values), equations.pace)).max()))


def converged(first: Examined, on_progress: Callable[[float], None]) -> tuple[Examined, float | None, list[str]]:
    """The solution on the grid that it needs, or on the user's; the change from a second grid; and any warnings."""
    equations, current, error = first.equations, first, None
    while not equations.has_own_grid and (points := equations.finer(current.solution.points)):
        if not (finer := current.on(points)):
            raise ComputationError(
                f"A solution was found on {_grid(current)} points, but not on a finer grid, so it may be the grid's "
                "own. It may also lie at a fold, or have a corner. Change L or a parameter a little, or use `run`."
            )
        finer.has_missed_layer = finer.shares_a_layer(current)
        current, error = finer, 1.0 if finer.has_missed_layer else finer.difference(current)
        on_progress(min(np.log(error + 1e-300) / np.log(WANTED), 1))
        if error < WANTED:
            break
    if error is None:
        # On a large rectangle a coarser grid is much the cheaper, and errs on the safe side.
        points = equations.finer(current.solution.points) if equations.setup.axes == 1 else None
        other = current.on(points or tuple(max(count * 3 // 4, 16) for count in current.solution.points))
        if other and other.solution.points != current.solution.points:
            current.has_missed_layer = current.shares_a_layer(other)
            error = 1.0 if current.has_missed_layer else current.difference(other)
    return current, error, _warnings(current, error)


def profiles(equations: PatternEquations, solution: Solution) -> tuple[list[Array], dict[str, Array]]:
    """The nodes along each axis, and each species' values there. A wave's crest is put in the middle.

    They are NaN outside a shaped habitat.
    """
    values = densities(equations, equations.blanked(solution))
    if equations.travels:
        values = np.roll(values, values.shape[1] // 2 - values[0].argmax(), axis=1)
    values = np.where(equations.setup.signed, values.T, values.T.clip(0)).T
    nodes = [axis.nodes for axis in equations.axes(solution.share, solution.points)]
    return nodes, dict(zip(equations.setup.species, values))


def _warnings(found: Examined, error: float | None) -> list[str]:
    advice = "Give more points, or none." if found.equations.has_own_grid else "No finer grid was tried."
    if found.has_missed_layer:
        return [
            f"{found.equations.layer(found.solution).description}, which {_grid(found)} points do not hold. So the "
            "eigenvalues may be wrong, and stability is not determined. Make the domain smaller, or give more points."
        ]
    warnings = []
    if error is None:
        warnings.append(f"The solution on {_grid(found)} points was not found again on a second grid. {advice}")
    elif error > DOUBTFUL:
        warnings.append(f"The error is about {error:.1g} on {_grid(found)} points. {advice}")
    if found.equations.lacks_points(found.solution):
        warnings.append(
            f"Ripples too short for {_grid(found)} points might grow, and were not tested. Confirm with `run`."
        )
    return warnings


def _grid(found: Examined) -> str:
    return " x ".join(map(str, found.solution.points))
