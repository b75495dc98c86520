"""Steady states in space, and their branches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import explained
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, formula, total_lines
from ecopde.config.ranges import Range
from ecopde.cores import one_blas_thread
from ecopde.errors import ComputationError, InputError
from ecopde.files import PathLike
from ecopde.patterns.approach import approached
from ecopde.patterns.diagram import PatternDiagram, diagram
from ecopde.patterns.equations import FEWEST_POINTS, PatternEquations
from ecopde.patterns.measures import Profiles, converged, profiles
from ecopde.patterns.runs import an_instant, require_output, store
from ecopde.patterns.varied import Varied
from ecopde.problem import Source, setup_of
from ecopde.progress import counter, progress_bar
from ecopde.report import State, named, shown
from ecopde_solvers.patterns.following import MOST_BRANCHES, Explorer, Seed, seed_at
from ecopde_solvers.patterns.solutions import Solution, is_uniform

SEED_SHARES = (0.0, 0.3119, 0.6743, 1.0)  # of the range, at which uniform states are sought


@dataclass(repr=False, eq=False, kw_only=True)
class Steady(Profiles):
    """A steady state in space. `result["u"]` is a species' values at the nodes `result.nodes`, an array for each axis.

    Attributes
    ----------
    minimum, maximum, mean
        By species. The extremes are the solution's own, between nodes and at the ends too.
    uniform
        Whether it is the same everywhere.
    eigenvalues
        The ten or more with the greatest real parts. At an empty state the first is the growth rate from rarity.
    stable
        Whether none of them grows. One that is zero by translation or conservation does not count.
        None if that could not be determined.
    error_estimate
        The greatest relative change in the numbers above, from a second grid.
    points, order
        Of the grid and its differences.
    conserved
        The totals that were held, each with its `value`.
    warnings
        How the state was found if no run reaches it, and reasons to doubt it.
    file
        Where it was stored, if anywhere.

    Examples
    --------
    >>> island = {"equations": {"u": "laplace(u) + u*(1 - u)"}, "domain": {"L": 5, "boundary": "dirichlet"}}
    >>> empty = ecopde.steady(ecopde.load(island, initial={"u": 0}))
    >>> empty.stable, round(empty.eigenvalues[0].real, 6)  # 1 - (pi/5)^2
    (False, 0.605216)
    """

    minimum: State
    maximum: State
    mean: State
    uniform: bool
    eigenvalues: list[complex]
    stable: bool | None
    error_estimate: float | None
    points: list[int]
    order: int
    conserved: list[Total]
    warnings: list[str]
    file: str | None

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        shape = "uniform steady state" if self.uniform else "steady pattern"
        if self.stable is None:
            yield f"A {shape}, whose stability could not be determined."
        else:
            yield f"{'A stable' if self.stable else 'An unstable'} {shape}."
        for name, low in self.minimum.items():
            spread = (
                f"from {low:.8g} to {self.maximum[name]:.8g}, mean "
                if low != self.maximum[name] and not self.uniform
                else ""
            )
            yield f"{name}: {spread}{self.mean[name]:.8g}"
        if not any(self.maximum.values()) and not any(self.minimum.values()):
            yield f"The habitat is empty, and the growth rate from rarity is {self.eigenvalues[0].real:.8g}."
        yield f"leading eigenvalues: {shown(self.eigenvalues[:4])}"
        yield error_line(self.error_estimate, self.points)
        if self.file:
            yield f"Wrote {self.file}"


def steady(
    problem: Source,
    vary: Mapping[str, Range] | None = None,
    output: PathLike | None = None,
    *,
    force: bool = False,
    progress: bool = False,
    nearest: bool = False,
) -> Steady | PatternDiagram:
    """Find a steady state in space, stable or not; or follow steady states over a range.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        The state is [initial] if that is steady, and otherwise the one that a run from there approaches.
    vary
        L or a parameter with its range, as in {"L": "2:12"}. Branches are followed from that state and from every
        uniform one that the ends admit, and so are those that split off.
    output
        An HDF5 file in which to store the state, as a result that can start a run.
    force
        Overwrite what is already there.
    progress
        Show a progress bar, in a terminal or a notebook.
    nearest
        Take [initial] as a guess, and correct it by Newton's method with no run. That finds unstable states too, such
        as the critical release of a population with an Allee effect.

    Returns
    -------
    Steady or PatternDiagram
        The second with `vary`.

    Raises
    ------
    ComputationError
        If no steady state is found.

    Examples
    --------
    >>> allee = {"equations": {"u": "laplace(u) + u*(1 - u)*(u - 0.2)"}, "initial": {"u": 1}}
    >>> island = ecopde.load(allee, domain={"L": 12, "boundary": "dirichlet"})
    >>> [(point.kind, round(point.parameter, 4)) for point in ecopde.steady(island, {"L": "6:12"}).points]
    [('fold', 8.2603)]
    """
    setup = setup_of(problem)
    if not setup.axes:
        raise InputError("There is no [domain]. Give one; or for steady states without space, use `equilibria`.")
    require_output(output, vary, force)
    if len(vary or ()) > 1:
        raise InputError('Vary exactly one name, as in `vary={"L": "2:12"}`.')
    with one_blas_thread(), explained("No steady state could be examined"):
        if vary:
            varied = Varied(setup, *next(iter(vary.items())))
            branches = steady_branches(PatternEquations(setup, varied), nearest, progress)
            branches.notes += left_out(setup)
            return branches
        equations = PatternEquations(setup)
        first, warnings = approached(equations, nearest, progress)
        with progress_bar(progress, 1, "refining") as on_progress:
            found, error, doubts = converged(first, on_progress)
    nodes, values = profiles(equations, found.solution)
    axes = equations.axes(0, found.solution.points)
    return Steady(
        **vars(found.extent),
        uniform=is_uniform(equations, found.solution.state) and not found.has_missed_layer,
        eigenvalues=found.spectrum.leading().tolist(),
        stable=None if found.has_missed_layer else found.spectrum.is_stable,
        error_estimate=error,
        points=list(found.solution.points),
        order=equations.order,
        conserved=conserved(equations, found.solution),
        warnings=warnings + doubts + left_out(setup),
        file=None
        if output is None
        else store(setup, list(values.values()), axes, an_instant(equations.pace), output, force),
        _setup=setup,
        _nodes=nodes,
        _values=values,
    )


def conserved(equations: PatternEquations, solution: Solution) -> list[Total]:
    species, found = equations.setup.species, []
    totals = equations.totals(solution.share, solution.points)
    discretisation = equations.discretised(solution.share, solution.points)
    for row, place, value in zip(*totals) if totals else ():
        areas, island = discretisation.weights[0] * place, None
        if not place.all():
            nodes = np.argwhere(areas >= areas.max() / 2)
            island = [float(axis.nodes[index]) for axis, index in zip(discretisation.axes, nodes[len(nodes) // 2])]
        found.append(Total(formula(species, row), named(species, row), float(value / areas.mean()), island))
    return found


def error_line(error: float | None, points: list[int]) -> str:
    grid = f", on {' x '.join(map(str, points))} points" if points else ""
    return f"error: {'unknown' if error is None else f'about {max(error, 1e-15):.0e}'}{grid}"


def steady_branches(
    equations: PatternEquations, nearest: bool, progress: bool, needs_start: bool = True
) -> PatternDiagram:
    """Unless it `needs_start`, [initial] is used only if the ends admit no uniform state."""
    notes, seeds = list[str](), list(_uniform_seeds(equations))
    if equations.setup.initial and (needs_start or not any(seeds)):
        try:
            found, warnings = approached(equations, nearest, progress)
            seeds.append(seed_at(equations, found.solution))
            notes += warnings
        except ComputationError as error:
            if not any(seeds):
                raise
            notes.append(f"No branch was begun from [initial]. {error}")
    if not any(seeds):
        raise InputError("The ends admit no uniform steady state to begin from. Give a start under [initial].")
    with counter(progress, "following", "states") as on_state:
        explorer = Explorer(equations, on_state)
        explorer.explore(seeds)
    if explorer.seeds:
        notes.append(f"Only the first {MOST_BRANCHES} branches were followed. Narrow the range to see the others.")
    with progress_bar(progress, 1, "locating bifurcations") as on_progress:
        return diagram(equations, explorer.paths, notes, on_progress=on_progress, unfollowed=explorer.seeds)


def _uniform_seeds(equations: PatternEquations) -> Iterator[Seed | None]:
    assert equations.varied
    points, states = (FEWEST_POINTS[equations.setup.axes],) * equations.setup.axes, equations.equilibria(0.0)
    for share in SEED_SHARES:
        states = equations.equilibria(share) if equations.varied.moves_equilibria else states
        discretisation = equations.discretised(share, points)
        for state in states:
            guess = equations.solution(np.multiply.outer(state, np.ones(points)), share)
            fastest = equations.pace + discretisation.transport_radius(0.0, guess.state)
            if (np.abs(discretisation.rate(0.0, guess.state).T) <= 1e-9 * fastest * equations.sizes).all():
                yield seed_at(equations, guess)
