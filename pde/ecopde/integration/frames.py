"""One integration, as a stream of frames."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from ecopde.config.setup import Setup
from ecopde.cores import usable_cores
from ecopde.discretisation.ceilings import repelling_ceilings
from ecopde.discretisation.choice import Plan, Stage, plan_for
from ecopde.discretisation.moving import moved
from ecopde.discretisation.periodicity import require_period
from ecopde.discretisation.posedness import require_sound_boundaries, require_well_posed
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.start import place, start_state
from ecopde.discretisation.terms import Terms
from ecopde.equations.numeric import DATA, SWITCHES
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.integration.schedule import Schedule, require_long_series, usual_interval
from ecopde.integration.series import StepSeries
from ecopde.integration.solver import Frames, Snapshot, Solver
from ecopde.integration.windows import Checkpoint, Windows
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.machine_code import compile_ahead, is_uncompiled, library_function
from ecopde_solvers.space.planes import REDUCE
from ecopde_solvers.stepping.integrator import MARCH, Breakdown, Integrator

NOISE_STEPS_PER_TIME_SCALE = 10


def integration_of(setup: Setup) -> "Integration":
    """Ready to start, with everything that the user left open chosen."""
    if setup.threads != 1 and is_uncompiled(*MARCH) and usable_cores() > 1:
        compile_ahead(*MARCH)  # it takes as long as deriving and compiling all the rest
    if setup.end is None:
        raise InputError("time.end is missing. Under [time], give the time to run to.")
    require_long_series(setup, setup.end)
    require_period(setup)
    if not setup.save_every:
        setup = dataclasses.replace(setup, save_every=usual_interval(setup, setup.end))
    plan, start = plan_for(setup)
    if setup.noise.any() and not setup.noise_step:
        rate = max(Terms(setup, plan.scheme.axes).reaction_rate(start), setup.noise.max() ** 2)
        setup = dataclasses.replace(setup, noise_step=float(f"{1 / NOISE_STEPS_PER_TIME_SCALE / rate:.0e}"))
    return Integration(setup, plan, start)


class Integration:
    """Building one checks and compiles all that is needed, so that bad input is refused before any output.

    `start` is on the plan's grid. `tolerance` and `schedule` take the place of the problem's own.
    `scheme`, `discretisation` and `integrator` are those in use, which change as the plan allows.

    Attributes
    ----------
    start_on
        Gives the same start on another scheme's grid.
    checkpoint
        For a run in windows, the last one at a frame that has been yielded.
    failure
        Why the frames ended early, if they did.
    """

    def __init__(
        self, setup: Setup, plan: Plan, start: Array, tolerance: float | None = None, schedule: Schedule | None = None
    ) -> None:
        self.setup, self.plan, self.start, self.tolerance = setup, plan, start, tolerance or setup.tolerance
        self.schedule, axes = schedule or Schedule(setup), plan.scheme.axes
        self.start_on = _Starts(setup, plan.scheme, start)
        self.failure: str | None = None
        self.checkpoint: Checkpoint | None = None
        self.series = StepSeries(self.schedule.times, len(start))
        if setup.noise.any():
            if any(axis.spacing > (setup.noise_length or 0) for axis in axes):
                raise InputError(
                    "noise.correlation_length is shorter than the grid spacing. Raise it, or refine the grid."
                )
            self.schedule.random_fields(axes)
        require_well_posed(setup, axes, Terms(setup, axes), start)
        require_sound_boundaries(setup, axes, self.schedule.times)
        self.ceilings = repelling_ceilings(setup, start)
        library_function(*REDUCE)  # compiled now, while another process may be busy with the marching loop
        self._solver = self._new_solver()
        self._opening = [] if plan.has_windows else plan.opening(plan.scheme, False)
        self._first_frame = self._solver.begin(self._opening[0].scheme if self._opening else plan.scheme)

    @property
    def scheme(self) -> Scheme:
        return self._solver.scheme

    @property
    def integrator(self) -> Integrator:
        return self._solver.integrator

    @property
    def discretisation(self) -> Discretisation:
        return self.integrator.discretisation

    def go_on_from(self, frame: Frames, checkpoint: Checkpoint | None = None) -> None:
        """Makes `frames` begin with this one frame. A run in windows takes its `checkpoint` there, if it has one."""
        self._solver.restore(Snapshot(frame.states[0], frame.step_states[0], frame.scheme), frame.scheme)
        self._first_frame = self._solver.frame_here()
        if self.plan.has_windows:
            self.checkpoint = checkpoint or self._windows.from_alone(self._solver.snapshot())

    def frames(self, on_progress: Callable[[float], None] = lambda _: None) -> Iterator[Frames]:
        """In batches. If they end early, `failure` says why."""
        yield from self._in_windows(on_progress) if self.plan.has_windows else self._straight(on_progress)

    def _straight(self, on_progress: Callable[[float], None]) -> Iterator[Frames]:
        def on_steps(samples: Array) -> None:
            self.series.add(samples)
            on_progress(self.integrator.time)

        start, end = self.integrator.time, self.schedule.times[-1]
        stages = [Stage(scheme, min(until, end)) for scheme, until, _ in self._opening if until > start]
        yield self._first_frame
        if not stages or stages[-1].until < end:
            stages.append(Stage(self.plan.scheme, end))
        yield from self._solver.frames(stages, on_steps)
        self.failure = self.explain(self._solver.breakdown) if self._solver.breakdown else None

    def _in_windows(self, on_progress: Callable[[float], None]) -> Iterator[Frames]:
        if self.checkpoint:
            yield self._first_frame
        for window in self._windows.after(self.checkpoint or self._windows.first(), on_progress):
            self.series.add(np.concatenate(window.samples))
            yield from window.frames
            self.checkpoint = window.checkpoint or self.checkpoint
            self.failure = self.explain(window.breakdown) if window.breakdown else None

    @functools.cached_property
    def _windows(self) -> Windows:
        return Windows(self.setup, self.plan, self.schedule, self._solver, self._new_solver())

    def _new_solver(self) -> Solver:
        levels = {species: level for species, (level, _) in self.ceilings.items()}
        return Solver(self.setup, self.schedule, self.tolerance, levels, self.start_on)

    def explain(self, breakdown: Breakdown) -> str:
        name = self.setup.species[breakdown.species]
        when = f"at t = {breakdown.time:.6g}{place(self.scheme.axes, breakdown.node).replace(' at', ',')}"
        grid = ", or that a finer grid gives the same time" if self.scheme.axes else ""
        if breakdown.kind == "collapse":
            return (
                f"Collapse: {name} reaches zero {when}, and the equations would drive it below. A fixed harvest does "
                "that, and so can cross-diffusion or an outflow that goes on where there is none. "
                f'Make such a loss vanish with the stock, or add signed = ["{name}"] if {name} may be negative.'
            )
        if breakdown.kind == "blow-up":
            return f"Blow-up: {name} grows without bound {when}. Check that something limits its growth{grid}."
        return (
            f"The solution blows up or becomes singular in {name} {when}: the time step shrank to nothing. Check for "
            f"a division by zero, a rate that jumps, or diffusion that turns backward{grid}."
        )


class _Starts:
    """The same start on any scheme's grid, from the `start` on the `first`."""

    def __init__(self, setup: Setup, first: Scheme, start: Array) -> None:
        self._setup, self._first, self._start = setup, first, start

    def __call__(self, scheme: Scheme) -> Array:
        if scheme.points == self._first.points:
            return self._start
        if self._setup.has_random_start:
            return moved(self._setup, self._start[None], self._first, scheme, is_start=True)[0]
        return start_state(self._setup, scheme, sampled=self._is_smooth)

    @functools.cached_property
    def _is_smooth(self) -> bool:
        """Did the first grid take the values at its nodes? Then other grids need not search between theirs."""
        trees = self._setup.initial.values()
        if not all(isinstance(tree, Node) and not tree.has(*SWITCHES, *DATA) for tree in trees):
            return False
        return np.array_equal(self._start, start_state(self._setup, self._first, sampled=True))
