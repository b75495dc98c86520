"""One integration on one grid, as a stream of frames."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from ecopde.config.setup import Setup
from ecopde.cores import usable_cores
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import choose_scheme
from ecopde.discretisation.posedness import require_sound_boundaries
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.start import place, start_state
from ecopde.discretisation.terms import Terms
from ecopde.errors import InputError
from ecopde.integration.schedule import Schedule, Stops, usual_interval
from ecopde_solvers.arrays import Array
from ecopde_solvers.machine_code import compile_ahead, library_function
from ecopde_solvers.space.planes import REDUCE
from ecopde_solvers.stepping.integrator import MARCH, Breakdown, Integrator

NOISE_STEPS_PER_TIME_SCALE = 10


def with_time_steps(setup: Setup, scheme: Scheme) -> Setup:
    """The same problem, with the interval between frames and the step of the noise settled."""
    if setup.end is None:
        raise InputError("time.end is missing. Under [time], give the time to run to.")
    noise_step = setup.noise_step
    if setup.noise.any() and not noise_step:
        rate = Terms(setup, scheme.axes).reaction_rate(start_state(setup, scheme))
        noise_step = float(f"{1 / NOISE_STEPS_PER_TIME_SCALE / max(rate, setup.noise.max() ** 2):.0e}")
    return dataclasses.replace(
        setup, save_every=setup.save_every or usual_interval(setup, setup.end), noise_step=noise_step
    )


def integration_of(setup: Setup) -> "Integration":
    """Ready to start, with everything that the user left open chosen."""
    if usable_cores() > 1 and setup.threads != 1:
        compile_ahead(*MARCH)  # it takes as long as deriving and compiling all the rest
    scheme = choose_scheme(setup)
    return Integration(with_time_steps(setup, scheme), scheme)


class Integration:
    """Building one checks and compiles all that is needed, so that bad input is refused before any output.

    `start` and `tolerance` take the place of the problem's own.
    """

    def __init__(
        self, setup: Setup, scheme: Scheme, start: Array | None = None, tolerance: float | None = None
    ) -> None:
        self.setup, self.scheme = setup, scheme
        self.schedule = Schedule(setup, scheme.axes)
        self.start = start_state(setup, scheme) if start is None else start
        require_sound_boundaries(setup, scheme.axes, self.schedule.times)
        self.discretisation = discretise(setup, scheme, self.start)
        self.tolerance = tolerance or setup.tolerance
        library_function(*REDUCE)  # compiled now, while the other process is busy with the marching loop
        threads = setup.threads or usable_cores()
        self.integrator = Integrator(self.discretisation, self.tolerance, setup.thresholds, threads)
        self.integrator.begin(self.start)
        self.failure: str | None = None

    def frames(
        self, first_frame: int = 0, on_progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[tuple[Array, Array]]:
        """Batches of states, with the step-size state at each. If they end early, `failure` says why."""
        integrator = self.integrator
        for group in self.schedule.stops(first_frame):
            done = 0
            while done < len(group.times):
                stops = Stops(*(column[done : done + integrator.capacity] for column in group))
                integrator.buffers[np.flatnonzero(~stops.is_frame)] = 1
                if len(kicks := np.flatnonzero(stops.kick_lengths)):
                    integrator.buffers[kicks] = self.schedule.factors(
                        stops.kick_numbers[kicks], stops.kick_lengths[kicks]
                    )
                passed, breakdown = integrator.advance(stops.times, stops.is_frame)
                done += passed
                on_progress(integrator.time)
                if len(saved := np.flatnonzero(stops.is_frame[:passed])):
                    yield integrator.buffers[saved], integrator.snapshots[saved]
                if breakdown:
                    self.failure = self.explain(breakdown)
                    return

    def explain(self, breakdown: Breakdown) -> str:
        name = self.setup.species[breakdown.species]
        when = f"at t = {breakdown.time:.6g}{place(self.scheme.axes, breakdown.node).replace(' at', ',')}"
        grid = ", or that a finer grid gives the same time" if self.scheme.axes else ""
        if breakdown.kind == "collapse":
            return (
                f"Collapse: {name} reaches zero {when}, and the equations would drive it below. A fixed harvest does "
                f'that; make it vanish with the stock, or add signed = ["{name}"] if {name} may be negative.'
            )
        if breakdown.kind == "blow-up":
            return f"Blow-up: {name} grows without bound {when}. Check that something limits its growth{grid}."
        return (
            f"The solution blows up or becomes singular in {name} {when}: the time step shrank to nothing. Check for "
            f"a division by zero, a rate that jumps, or diffusion that turns backward{grid}."
        )
