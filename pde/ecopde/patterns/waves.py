"""Travelling waves on a ring, as endless trains, and over a range."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import explained
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, total_lines
from ecopde.config.changes import full_key
from ecopde.config.ranges import Range, grid_values, interval
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.cores import one_blas_thread
from ecopde.errors import ComputationError, InputError
from ecopde.files import PathLike
from ecopde.generation.cached import traits
from ecopde.patterns.diagram import ChartRow, PatternDiagram, diagram
from ecopde.patterns.equations import PatternEquations
from ecopde.patterns.measures import Examined, Profiles, converged, profiles
from ecopde.patterns.onsets import onsets
from ecopde.patterns.runs import an_instant, require_output, store
from ecopde.patterns.steady import conserved, error_line
from ecopde.patterns.stretches import spans
from ecopde.patterns.varied import Varied
from ecopde.patterns.wave_search import waves_on
from ecopde.problem import Source, setup_of
from ecopde.progress import counter, progress_bar
from ecopde.report import State, shown
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.following import Explorer, seed_at, split_off
from ecopde_solvers.patterns.solutions import Solution, on_grid
from ecopde_solvers.patterns.stability import Spectrum
from ecopde_solvers.patterns.trains import is_train_stable, phase_diffusion

CHART_ROWS = 12  # if only the ends of the second range are given
QUICK_BELOW = 50  # times shorter than a sweep's shortest ring, that its waves may be born
QUICK_UNKNOWNS = 230  # with which a spectrum takes a few hundredths of a second
STORED_REFINEMENT = 2  # a run has the densities themselves, which need more points than their logarithms


@dataclass(repr=False, eq=False, kw_only=True)
class Wave(Profiles):
    """A travelling wave with one crest. `result["u"]` is a species' profile at the positions `result.nodes[0]`.

    Attributes
    ----------
    speed, period
        Along +x, and positive if the wave can go either way; and the time in which it goes round.
    minimum, maximum, mean
        By species. The extremes are the wave's own, between nodes too.
    eigenvalues
        The ten or more with the greatest real parts, in the wave's own frame.
    stable, train_stable
        On this ring; and as an endless train on the whole line.
    phase_diffusion
        Long modulations of the train decay at this times their wavenumber squared. It is negative beyond an Eckhaus
        point, and None if a total is conserved.
    error_estimate
        The greatest relative change in the speed, the extremes and the eigenvalues, from a second grid.
    points, order
        Of the grid and its differences.
    conserved
        The totals that were held, each with its `value`.
    warnings
        Other waves on the same ring, and reasons to doubt this one.
    file
        Where it was stored, if anywhere.

    Examples
    --------
    >>> wave = ecopde.waves(ecopde.load("predator-prey", H=0.1, c1=1, c2=1, L=30, boundary="periodic"))
    >>> round(wave.period, 4), wave.stable, wave.train_stable
    (18.4053, True, False)
    """

    speed: float
    period: float
    minimum: State
    maximum: State
    mean: State
    eigenvalues: list[complex]
    stable: bool
    train_stable: bool
    phase_diffusion: float | None
    error_estimate: float | None
    points: list[int]
    order: int
    conserved: list[Total]
    warnings: list[str]
    file: str | None
    _spectrum: Spectrum

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        yield f"A wave goes round the ring at the speed {self.speed:.8g}, with period {self.period:.8g}."
        if self.train_stable:
            yield "It is stable, on this ring and as an endless train."
        elif self.stable:
            cause = " to long modulations (Eckhaus)" if (self.phase_diffusion or 0) < 0 else ""
            yield f"It is stable on this ring, but an endless train of them is unstable{cause}."
        else:
            yield "It is unstable, on this ring and so as a train too."
        yield from (f"{name}: from {low:.8g} to {self.maximum[name]:.8g}" for name, low in self.minimum.items())
        yield f"leading eigenvalues: {shown(self.eigenvalues[:5])}"
        yield error_line(self.error_estimate, self.points)
        if self.file:
            yield f"Wrote {self.file}"


def waves(
    problem: Source,
    vary: Mapping[str, Range] | None = None,
    output: PathLike | None = None,
    *,
    force: bool = False,
    progress: bool = False,
) -> Wave | PatternDiagram:
    """Find the travelling wave with one crest on a ring, and its stability; or follow it over a range.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        It needs no [initial], unless a total is conserved.
    vary
        L or a parameter with its range, as in {"L": "10:200"}. A second entry, as "a,b,c" or "start:stop:step",
        repeats that for each value, which charts where trains exist and are stable: the Busse balloon.
    output
        An HDF5 file in which to store the wave, as a result that can start a run.
    force
        Overwrite what is already there.
    progress
        Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Wave or PatternDiagram
        The second with `vary`.

    Raises
    ------
    ComputationError
        If no wave is found on that ring.

    Examples
    --------
    >>> ring = ecopde.load("predator-prey", H=0.1, c1=1, c2=1, L=30, boundary="periodic")
    >>> [(point.kind, round(point.parameter, 2)) for point in ecopde.waves(ring, {"L": "10:25"}).points]
    [('onset', 15.02), ('hopf', 21.29)]
    """
    require_output(output, vary, force)
    if len(vary or ()) > 2:
        raise InputError('Vary one name, or two, as in `vary={"L": "10:200"}`.')
    setup, notes = on_a_ring(setup_of(problem), vary or {})
    notes += left_out(setup)
    with one_blas_thread(), explained("No wave could be examined"):
        if not vary:
            return _one_wave(setup, notes, output, force, progress)
        (name, spec), *second = vary.items()
        result = wave_diagram(setup, name, spec, True, progress)
        result.notes[:0] = notes
        if second:
            result.varied.append(full_key(second[0][0], setup.settings)[-1])
            result.chart = _chart(setup, (name, spec), second[0], result.notes, progress)
        return result


def on_a_ring(setup: Setup, vary: Mapping[str, Range]) -> tuple[Setup, list[str]]:
    """The problem with its ends joined, and a note if they were not. One that has no such waves is refused."""
    notes = []
    if not setup.axes and "L" in vary and "L" not in setup.parameters:
        first = grid_values("L", vary["L"].split(":")[0] if isinstance(vary["L"], str) else vary["L"])[0]
        setup = with_changes(setup, {"domain.L": first, "domain.boundary": "periodic"})
    if setup.axes != 1:
        raise InputError('Waves are sought on a ring. Give [domain] one length L, and boundary = "periodic".')
    if setup.model.averages:
        raise InputError(
            "`waves` cannot take kernels. Use `dispersion` for where waves are born, or simulate with `run`."
        )
    if not setup.model.is_ring(0):
        setup = with_changes(setup, {"domain.boundary": "periodic"})
        notes.append("The domain has ends. They were joined into a ring, on which alone a wave keeps its shape.")
    if traits(setup.model).varies_in_space:
        raise InputError(
            "A coefficient varies in space, so no wave keeps its shape. "
            "Give it a constant value with `Problem.replace`, or simulate with `run`."
        )
    return setup, notes


def wave_diagram(setup: Setup, name: str, spec: Range, thoroughly: bool, progress: bool = False) -> PatternDiagram:
    """From the onsets in the range; and where those do not reach, from waves at the config's value or at an end.

    Unless `thoroughly`, runs are not tried in the search, and points are not refined.
    """
    varied = Varied(setup, name, spec)
    equations = PatternEquations(setup, varied, travels=True)
    with counter(progress, "following", "waves") as on_wave:
        born, explorer = onsets(equations), Explorer(equations, on_wave)
        explorer.explore(split_off(equations, onset.solution, onset.tangent) for onset in born)
        for share in dict.fromkeys([equations.share, 1.0, 0.0]):
            covered = [[node.solution.share for node in path.nodes] for path in explorer.paths]
            is_own = share == equations.share
            if covered and (not is_own or any(min(shares) <= share <= max(shares) for shares in covered)):
                continue
            here = PatternEquations(varied.whole(share), travels=True)
            found = waves_on(here, thoroughly and is_own and not covered, on_wave)
            explorer.explore(seed_at(equations, dataclasses.replace(wave, share=share)) for wave in found)
    with progress_bar(progress, 1, "locating bifurcations") as on_progress:
        return diagram(equations, explorer.paths, [], born, on_progress, thoroughly, explorer.seeds)


def quick_windows(setup: Setup, shortest: float, longest: float) -> tuple[list[list[float]], float] | None:
    """The lengths of ring with a stable wave, and the longest that was tried: they are followed only while small."""
    if setup.axes != 1 or not setup.model.is_ring(0) or traits(setup.model).varies_in_space or setup.model.averages:
        return None
    setup = with_changes(setup, {"domain.points": None, "domain.spacing": None, "solver.order": None})
    with one_blas_thread(), contextlib.suppress(InputError, NotFound):
        varied = Varied(setup, "domain.L", (shortest / QUICK_BELOW, longest))
        equations = PatternEquations(setup, varied, travels=True)
        born, explorer = onsets(equations), Explorer(equations, lambda: None, QUICK_UNKNOWNS)
        explorer.explore(split_off(equations, onset.solution, onset.tangent) for onset in born)
        if explorer.paths:
            windows = diagram(equations, explorer.paths, [], born, closely=False).windows
            ends = [path.nodes[-1].solution.share for path in explorer.paths if path.ending not in ("range", "known")]
            tried = varied.value(min(ends, default=1.0))
            return [[max(low, shortest), high] for low, high in windows if high > shortest], tried
    return None


def _one_wave(setup: Setup, warnings: list[str], output: PathLike | None, force: bool, progress: bool) -> Wave:
    equations = PatternEquations(setup, travels=True)
    with counter(progress, "searching", "steps") as on_step:
        found = [Examined(equations, _going_right(equations, wave)) for wave in waves_on(equations, on_step=on_step)]
    if not found:
        raise ComputationError(
            f"No travelling wave with one crest was found on a ring of {setup.lengths[0]:g}, which does not show that "
            "there is none. Branches were followed from the uniform states, in L and in each parameter, and runs were "
            f"tried from {'[initial] and from ' if setup.initial else ''}pulses. A start near the wave helps: give one "
            'under [initial]. Or look on other rings, as in `vary={"L": "1:500"}`. For a pattern at rest, use `steady`.'
        )
    found.sort(
        key=lambda each: (not each.spectrum.is_stable, each.solution.speeds[0] < 0, -np.ptp(each.solution.state))
    )
    with progress_bar(progress, 1, "refining") as on_progress:
        best, error, doubts = converged(found[0], on_progress)
    speed, length = float(best.solution.speeds[0]), setup.lengths[0]
    others = [each.solution.speeds[0] for each in found if not np.isclose(each.solution.speeds[0], speed, rtol=1e-3)]
    if others:
        warnings.append(
            f"The ring has other waves too, with speed {shown(others, 4)}. `vary` shows how they are joined."
        )
    file = None
    if output is not None:
        points = (best.solution.points[0] * (1 if equations.has_own_grid else STORED_REFINEMENT),)
        values = profiles(equations, on_grid(equations, best.solution, points))[1]
        file = store(setup, list(values.values()), equations.axes(0, points), an_instant(equations.pace), output, force)
    nodes, values = profiles(equations, best.solution)
    return Wave(
        speed=speed,
        period=length / abs(speed),
        **vars(best.extent),
        eigenvalues=best.spectrum.leading().tolist(),
        stable=bool(best.spectrum.is_stable),  # all the eigenvalues of a wave are found
        train_stable=is_train_stable(best.spectrum),
        phase_diffusion=phase_diffusion(best.spectrum) if best.spectrum.system.neutral == 1 else None,
        error_estimate=error,
        points=list(best.solution.points),
        order=equations.order,
        conserved=conserved(equations, best.solution),
        warnings=warnings + doubts,
        file=file,
        _setup=setup,
        _nodes=nodes,
        _values=values,
        _spectrum=best.spectrum,
    )


def _going_right(equations: PatternEquations, wave: Solution) -> Solution:
    """Its mirror image, if it goes left and that is a wave too."""
    if wave.speeds[0] > 0:
        return wave
    rate = equations.discretised(wave.share, wave.points).rate
    mirrored = Solution(wave.state[:, ::-1].copy(), wave.share, -wave.speeds)
    is_symmetric = np.allclose(rate(0.0, mirrored.state)[:, ::-1], rate(0.0, wave.state), atol=1e-9 * equations.pace)
    return mirrored if is_symmetric else wave


def _chart(
    setup: Setup, first: tuple[str, Range], second: tuple[str, Range], notes: list[str], progress: bool
) -> list[ChartRow]:
    name, spec = second
    if isinstance(spec, str) and spec.count(":") == 1:
        spec = np.linspace(*interval(name, spec, setup.own_names), CHART_ROWS).tolist()
    values, rows = grid_values(name, spec, setup.own_names), []
    Varied(setup, name, (min(values), max(values) + 1e-6 * (abs(max(values)) or 1)))  # refuses what cannot be varied
    with progress_bar(progress, len(values), "chart") as on_progress:
        for value in values:
            found = wave_diagram(with_changes(setup, {name: value}), *first, thoroughly=False)
            rows.append(ChartRow(value, spans(found.branches), found.windows, found.train_windows or [], found.points))
            notes += [f"At {name} = {value:g}: {note}" for note in found.notes]
            on_progress(len(rows))
    return rows
