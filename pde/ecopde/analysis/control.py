"""Optimal control: steady states, the best path from a start, and the Skiba point."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ecopde.analysis.canonical import CanonicalSystem, control_problem
from ecopde.analysis.control_results import OptimalPath, Skiba, SteadyState
from ecopde.analysis.limit import mean_start, typical_sizes
from ecopde.analysis.omissions import left_out
from ecopde.analysis.rapid_approach import RapidApproach
from ecopde.config.ranges import Range, one_interval
from ecopde.config.setup import Setup
from ecopde.errors import InputError, suggestion
from ecopde.generation.cached import linear_control
from ecopde.kinetics.local import leading_first
from ecopde.problem import Source, setup_of
from ecopde.report import Report, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.roots import roots_in_subspace
from ecopde_solvers.dynamics.saddle_paths import Saddle, SaddlePath
from ecopde_solvers.newton import newton

COSTATE_SIZES = (0.1, 1, 30)  # each seeds a search, since shadow prices have no natural size
LINE_LEGS = 4


@dataclass(repr=False, eq=False)
class Control(Report):
    """The solution of an optimal control problem.

    Attributes
    ----------
    system
        The equations of the states and their shadow prices, and the rule for each control, as text.
    steady_states
        Each has its `state`, `controls`, `shadow_prices` and `eigenvalues`.
    paths
        From the start to each steady state that it can reach, the most valuable first.
    skiba
        The start from which two paths are worth the same, if one was sought and found.
    notes
        What was not found, and the parts of the config that were left out.

    Examples
    --------
    >>> fishery = {"equations": {"u": "u*(1 - u) - h"}, "parameters": {"h": 0}, "initial": {"u": 0.6}}
    >>> fishery["control"] = {"controls": ["h"], "payoff": "log(h)", "discount": 0.1}
    >>> round(ecopde.control(fishery).paths[0].state["u"][-1], 3)
    0.45
    """

    system: dict[str, str]
    steady_states: list[SteadyState]
    paths: list[OptimalPath] = field(default_factory=list)  # the most valuable first
    skiba: Skiba | None = None
    notes: list[str] = field(default_factory=list)
    _title: str = ""

    def _lines(self) -> Iterator[str]:
        for index, rest in enumerate(self.steady_states):
            facts = f"{'saddle' if rest.saddle else 'not a saddle'}, {'concave' if rest.concave else 'not concave'}"
            facts = "singular" if rest.singular else facts
            yield f"Steady state {index}: {shown(rest.state | rest.controls)} ({facts})"
            yield f"    shadow prices {shown(rest.shadow_prices)}; eigenvalues {shown(rest.eigenvalues, 4) or 'none'}"
        for title, paths in (("the start", self.paths), ("the Skiba point", self.skiba.paths if self.skiba else [])):
            for path in paths:
                first = shown({name: values[0] for name, values in path.controls.items()})
                yield f"From {title} to steady state {path.target}: value {path.value:.9g}, beginning with {first}"
        if self.skiba:
            yield f"Skiba point: {shown(self.skiba.state, 9)}"
        yield from self.notes


def control(problem: Source, vary: Mapping[str, Range] | None = None) -> Control:
    """Maximise a discounted payoff over all time, by Pontryagin's principle.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        It needs a [control] table. The path starts from [initial].
    vary
        A species and a range, as in {"H": "1:2"}: seek the Skiba point along that line of starts.

    Returns
    -------
    Control

    Examples
    --------
    >>> fishery = {"equations": {"u": "u*(1 - u) - h"}, "parameters": {"h": 0}, "initial": {"u": 0.6}}
    >>> fishery["control"] = {"controls": ["h"], "payoff": "log(h)", "discount": 0.1}
    >>> round(ecopde.control(fishery).steady_states[0].state["u"], 6)
    0.45
    """
    setup = setup_of(problem)
    result = _solved(setup, vary)
    result.notes += left_out(setup, uses_space=False)
    return result


def _solved(setup: Setup, vary: Mapping[str, Range] | None) -> Control:
    start, count = mean_start(setup), len(setup.species)
    table, model, objective = control_problem(setup)
    name, ends = one_interval(vary, setup.own_names) if vary else (None, (0.0, 0.0))
    if name is not None and (name not in setup.species or start is None):
        raise InputError(
            f"`vary` {name}: name a species, and give the others under [initial]. {suggestion(name, setup.species)}"
        )
    if (formulas := linear_control(model, objective)).terms:
        return _most_rapid(RapidApproach(setup, table, formulas), setup, start, sorted(ends) if name else None)
    system = CanonicalSystem(setup)
    rests = _steady_states(system, typical_sizes(setup))
    result = Control(system.text, [_described(system, rest) for rest in rests], _title=setup.title)
    saddles = {index: Saddle(system, rest) for index, rest in enumerate(rests) if result.steady_states[index].saddle}
    if not rests:
        result.notes.append("There is no admissible steady state with every species present.")
    if start is None:
        result.notes.append("Give a start under [initial] to get the optimal path from it.")
        return result
    for index, saddle in saddles.items() if name is None else ():
        if (path := saddle.from_states(start)) and system.is_admissible(path.values):
            result.paths.append(_path(system, index, path))
        else:
            result.notes.append(f"No path was found from the start to steady state {index}.")
    result.paths.sort(key=lambda path: -path.value)
    if name is not None:
        line = np.where(np.arange(count) == setup.species.index(name), np.sort(ends)[:, None], start)
        result.skiba = _skiba(system, saddles, line, setup.species.index(name))
        if not result.skiba:
            result.notes.append("No Skiba point was found on this line: no two saddles change places as the best.")
    return result


def _most_rapid(approach: RapidApproach, setup: Setup, start: Array | None, line: list[float] | None) -> Control:
    result = Control(approach.text, approach.steady_states, _title=setup.title)
    result.notes.append(
        f"{approach.control} enters linearly, so the best path is the most rapid approach: {approach.control} stays "
        "on a bound until the steady state is reached."
    )
    if line:
        result.skiba = approach.skiba(*line)
        if not result.skiba:
            result.notes.append(
                "No Skiba point was found on this line: no two steady states change places as the best."
            )
    elif start is None:
        result.notes.append("Give a start under [initial] to get the optimal path from it.")
    else:
        result.paths = approach.paths(float(start[0]))
        if not result.paths:
            result.notes.append("No steady state can be reached from the start.")
    if any(np.isinf(path.controls[approach.control][0]) for path in result.paths):
        result.notes.append(
            f"{approach.control} has no bound on that side, so the stock is moved at once, by an impulse."
        )
    return result


def _steady_states(system: CanonicalSystem, sizes: Array) -> list[Array]:
    found: list[Array] = []
    for costates in COSTATE_SIZES:
        for root in roots_in_subspace(
            system, np.ones(2 * len(sizes), bool), np.append(sizes, np.full(len(sizes), costates))
        ):
            is_new = not any(np.allclose(root.state, other, rtol=1e-6, atol=1e-10) for other in found)
            if root.isolated and is_new and system.is_admissible(root.state):
                found.append(root.state)
    return sorted(found, key=lambda rest: -rest[0])


def _described(system: CanonicalSystem, rest: Array) -> SteadyState:
    count, matrix = len(system.species), system.jacobian(rest)
    values = leading_first(np.linalg.eigvals(matrix))
    hessian = -matrix[count:, :count]  # of the maximised Hamiltonian in the states
    return SteadyState(
        named(system.species, rest[:count]),
        named(system.names, system.controls(rest)),
        named(system.species, rest[count:]),
        values.tolist(),
        bool((values.real < 0).sum() == count),
        bool(np.linalg.eigvalsh(hessian + hessian.T).max() <= 1e-10 * np.abs(hessian).max()),
    )


def _path(system: CanonicalSystem, target: int, path: SaddlePath) -> OptimalPath:
    count, kept = len(system.species), slice(None, None, len(path.t) // 400 + 1)
    values = path.values[:, kept]
    return OptimalPath(
        target,
        system.value(values[:, 0]),
        path.t[kept].tolist(),
        dict(zip(system.species, values[:count].tolist())),
        dict(zip(system.names, system.controls(values).tolist())),
        dict(zip(system.species, values[count:].tolist())),
    )


def _along_line(system: CanonicalSystem, saddle: Saddle, line: Array, species: int) -> list[SaddlePath]:
    """Paths to one saddle from as much of the line as can reach it, in order along the line."""
    entry = line[0].copy()
    entry[species] = np.clip(saddle.rest[species], *line[:, species])
    approach = saddle.towards(entry, saddle.at_rest)
    if not approach or not np.allclose(approach[-1].values[: len(entry), 0], entry):
        return []
    paths = approach[-1:]
    for end in (end for end in line if end[species] != entry[species]):
        last = approach[-1]
        for target in np.linspace(entry, end, LINE_LEGS + 1)[1:]:
            paths += (leg := saddle.towards(target, last))
            if not leg or not np.isclose((last := leg[-1]).values[species, 0], target[species]):
                break
    return sorted(
        (path for path in paths if system.is_admissible(path.values)), key=lambda path: path.values[species, 0]
    )


def _skiba(system: CanonicalSystem, saddles: dict[int, Saddle], line: Array, species: int) -> Skiba | None:
    families = {
        index: paths for index, saddle in saddles.items() if (paths := _along_line(system, saddle, line, species))
    }
    places = {index: np.array([path.values[species, 0] for path in paths]) for index, paths in families.items()}
    grid = np.unique(np.concatenate([[], *places.values()]))
    values = np.array(
        [
            np.interp(grid, places[i], [system.value(p.values[:, 0]) for p in families[i]], -np.inf, -np.inf)
            for i in families
        ]
    )
    for k, (a, b) in enumerate(itertools.pairwise(values.argmax(axis=0) if families else ())):
        if a == b or not np.isfinite(values[[a, b], k : k + 2]).all():
            continue
        pair, start = [list(families)[a], list(families)[b]], line[0].copy()
        before, after = values[a, k : k + 2] - values[b, k : k + 2]
        start[species] = grid[k] + (grid[k + 1] - grid[k]) * before / (before - after)
        paths = [families[i][np.abs(places[i] - start[species]).argmin()] for i in pair]
        if found := _indifferent(system, [saddles[i] for i in pair], paths, start, species, np.ptp(line[:, species])):
            start, paths = found
            value = system.value(paths[0].values[:, 0])
            return Skiba(named(system.species, start), value, [_path(system, *each) for each in zip(pair, paths)])
    return None


def _indifferent(
    system: CanonicalSystem, saddles: list[Saddle], paths: list[SaddlePath], start: Array, species: int, scale: float
) -> tuple[Array, list[SaddlePath]] | None:
    """The start, moved along one species, from which two paths are worth the same; and those paths."""

    def correction(state: Array, _: float) -> Array:
        solved = [saddle.from_states(state, path) for saddle, path in zip(saddles, paths)]
        if not all(solved):
            return np.nan * state
        paths[:] = filter(None, solved)
        first, second = (path.values[:, 0] for path in paths)
        slope = (first - second)[len(state) + species]  # a value's slope is that species' shadow price
        return (system.value(second) - system.value(first)) / slope * (np.arange(len(state)) == species)

    found = newton(correction, start, scale, tolerance=1e-8, most_steps=8)
    return None if found is None else (found, paths)
