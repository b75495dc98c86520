"""A state in space that repeats in time, by itself or with the seasons."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import explained
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, total_lines
from ecopde.config.ranges import Range
from ecopde.cores import one_blas_thread
from ecopde.discretisation.periodicity import with_repeated_records
from ecopde.errors import InputError
from ecopde.files import PathLike
from ecopde.orbits.diagram import OrbitDiagram, orbit_diagram
from ecopde.orbits.equations import OrbitEquations
from ecopde.orbits.measures import converged
from ecopde.orbits.search import approached
from ecopde.patterns.runs import require_output, store
from ecopde.patterns.steady import error_line
from ecopde.patterns.varied import Varied
from ecopde.problem import Source, setup_of
from ecopde.progress import counter
from ecopde.report import Report, State, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Cycle
from ecopde_solvers.cycles.nodes import NEUTRAL
from ecopde_solvers.cycles.shooting import CLOSE, PUSH

STORED_FRAMES = 200
NOISE = 2 * PUSH  # a smaller multiplier is lost in the differences that measure it


@dataclass(repr=False, eq=False, kw_only=True)
class Orbit(Report):
    """A periodic orbit.

    Attributes
    ----------
    period, repeats_after
        The time after which it repeats; and under forcing, how many periods of that this is.
    minimum, maximum, mean
        By species, over space and time. The extremes are the solution's own, between nodes and steps too.
    multipliers
        The ten or so greatest factors by which a disturbance grows in one period, without those that are 1 by a shift
        in time or space, or by conservation. Any below 2e-7 is given as 0.
    stable
        Whether all are smaller than 1. None if one is too near 1 to tell.
    error_estimate
        The greatest among the numbers above, from their change on a second grid with other steps. It is relative
        for the period, against each species' peak for densities, and relative in the logarithm for a least density.
    points, order
        Of the grid and its differences.
    conserved
        The totals that were held, each with its `value`.
    warnings
        Reasons to doubt it, and the parts of the config that were left out.
    file
        Where it was stored, if anywhere.

    Examples
    --------
    >>> found = ecopde.orbit(ecopde.load("predator-prey", H=0.2, L=30, boundary="dirichlet"))
    >>> round(found.period, 4), found.stable, round(abs(found.multipliers[0]), 4)
    (19.3016, True, 0.8991)
    """

    period: float
    repeats_after: int | None
    minimum: State
    maximum: State
    mean: State
    multipliers: list[complex]
    stable: bool | None
    error_estimate: float | None
    points: list[int]
    order: int | None
    conserved: list[Total]
    warnings: list[str]
    file: str | None
    _equations: OrbitEquations
    _cycle: Cycle

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        what = {True: "A stable orbit", False: "An unstable orbit", None: "An orbit, too near neutral to judge,"}
        years = f", which is {self.repeats_after} periods of the forcing" if (self.repeats_after or 1) > 1 else ""
        yield f"{what[self.stable]} with period {self.period:.8g}{years}."
        for name, low in self.minimum.items():
            high = self.maximum[name]
            yield (
                f"{name}: from {low:.8g} to {high:.8g}, mean {self.mean[name]:.8g}"
                if low or high
                else f"{name}: absent"
            )
        yield f"leading multipliers: {shown(self.multipliers[:4])}"
        yield error_line(self.error_estimate, self.points)
        if self.file:
            yield f"Wrote {self.file}"


def orbit(
    problem: Source,
    vary: Mapping[str, Range] | None = None,
    output: PathLike | None = None,
    *,
    force: bool = False,
    progress: bool = False,
) -> Orbit | OrbitDiagram:
    """Find a state in space that repeats in time, with its Floquet multipliers; or follow such states over a range.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        The orbit is the one that [initial] is on, or else the one that a run from there approaches. Equations that
        vary in time need `time.period`.
    vary
        L or a parameter with its range, as in {"L": "8:60"}. Branches are followed from that orbit, from the Hopf
        points of steady states, and under forcing from the states with species absent; and so are those that split off
        where stability changes. After Ctrl-C, the `result` of the KeyboardInterrupt has what was found so far.
    output
        An HDF5 file in which to store one period, as a result that can be drawn and can start a run.
    force
        Overwrite what is already there.
    progress
        Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Orbit or OrbitDiagram
        The second with `vary`.

    Raises
    ------
    ComputationError
        If the run comes to rest, or never repeats.

    Examples
    --------
    >>> seasons = {"equations": {"u": "u*(1 + sin(2*pi*t) - u)"}, "initial": {"u": 0.5}, "time": {"period": 1}}
    >>> found = ecopde.orbit(seasons)
    >>> round(found.mean["u"], 6), round(found.multipliers[0].real, 5)  # 1 and exp(-1)
    (1.0, 0.36788)
    """
    setup = with_repeated_records(setup_of(problem))
    require_output(output, vary, force)
    if len(vary or ()) > 1:
        raise InputError('Vary exactly one name, as in `vary={"L": "8:60"}`.')
    notes = left_out(setup)
    with one_blas_thread(), explained("No orbit could be examined"), np.errstate(all="ignore"):
        equations = OrbitEquations(setup, Varied(setup, *next(iter(vary.items()))) if vary else None)
        if setup.period and not equations.is_forced:
            notes.append("time.period was left out, since nothing in the equations varies in time.")
        if vary:
            return orbit_diagram(equations, notes, progress)
        with counter(progress, "running towards it", "stages") as on_stage:
            first, warnings = approached(equations, equations.setup, 0.0, on_stage)
        with counter(progress, "refining", "grids") as on_grid:
            found, error, doubts = converged(equations, first, on_grid)
        cycle, extent, values = found.cycle, found.extent, found.multipliers.leading()
    largest, file = float(np.abs(values).max(initial=0)), None
    if output is not None:
        times, axes = (cycle.period, cycle.period / STORED_FRAMES), equations.scheme(0.0, cycle.points).axes
        file = store(setup, list(cycle.state), axes, times, output, force, CLOSE.steps)
    return Orbit(
        period=cycle.period,
        repeats_after=cycle.loops if equations.is_forced else None,
        **vars(extent),
        multipliers=_without_noise(values),
        stable=None if abs(largest - 1) < max(error or 0, NEUTRAL / 10) else largest < 1,
        error_estimate=error,
        points=list(cycle.points),
        order=equations.space.order if equations.space else None,
        conserved=equations.conserved(cycle),
        warnings=warnings + doubts + notes,
        file=file,
        _equations=equations,
        _cycle=cycle,
    )


def _without_noise(values: Array) -> list[complex]:
    real, imaginary = (np.where(np.abs(part) < NOISE, 0, part) for part in (values.real, values.imag))
    return list((real + 1j * imaginary).tolist())
