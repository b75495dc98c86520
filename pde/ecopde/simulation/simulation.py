"""One integration on one grid, as a stream of frames."""

from collections.abc import Callable, Iterator

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.numeric import evaluate
from ecopde.errors import InputError
from ecopde.simulation.schedule import Schedule, Stops, usual_interval
from ecopde.simulation.scheme import Scheme
from ecopde.simulation.start import place, start_state
from ecopde.simulation.systems import build_integrator
from ecopde.simulation.transport import Transport
from ecopde_solvers.arrays import Array
from ecopde_solvers.machine_code import library_function
from ecopde_solvers.space.grid import mesh
from ecopde_solvers.space.planes import REDUCE
from ecopde_solvers.stepping.integrator import Breakdown

NOISE_STEPS_PER_TIME_SCALE = 10


def with_time_steps(setup: Setup, scheme: Scheme) -> Setup:
    """The same problem, with the interval between frames and the step of the noise settled."""
    if setup.end is None:
        raise InputError("time.end is missing. Under [time], give the time to run to.")
    noise_step = setup.noise_step
    if setup.noise.any() and not noise_step:
        rate = Transport(setup, scheme.axes).reaction_rate(start_state(setup, scheme.axes))
        noise_step = float(f"{1 / NOISE_STEPS_PER_TIME_SCALE / max(rate, setup.noise.max() ** 2):.0e}")
    return setup.timed(setup.save_every or usual_interval(setup, setup.end), noise_step)


class Simulation:
    """Building one checks and compiles all that is needed, so that bad input is refused before any output."""

    def __init__(
        self, setup: Setup, scheme: Scheme, start: Array | None = None, tolerance: float | None = None
    ) -> None:
        self.setup, self.scheme = setup, scheme
        self.schedule = Schedule(setup, scheme.axes)
        self.start = start_state(setup, scheme.axes) if start is None else start
        self.transport = Transport(setup, scheme.axes)
        self.transport.require_well_posed(self.start)
        self._require_sound_walls()
        self.tolerance = tolerance or setup.tolerance
        library_function(*REDUCE)  # for its frames
        self.integrator = build_integrator(setup, scheme, self.transport, self.start, self.tolerance)
        self.failure: str | None = None

    def frames(
        self, first_frame: int = 0, on_progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[tuple[Array, Array]]:
        """Batches of states, with the integrator's control vector at each. If they end early, `failure` says why."""
        integrator = self.integrator
        for group in self.schedule.stops(first_frame):
            done = 0
            while done < len(group.times):
                stops = Stops(*(column[done : done + integrator.capacity] for column in group))
                integrator.slots[np.flatnonzero(~stops.is_frame)] = 1
                if len(kicks := np.flatnonzero(stops.kick_lengths)):
                    integrator.slots[kicks] = self.schedule.factors(
                        stops.kick_numbers[kicks], stops.kick_lengths[kicks]
                    )
                passed, breakdown = integrator.advance(stops.times, stops.is_frame)
                done += passed
                on_progress(integrator.time)
                if len(saved := np.flatnonzero(stops.is_frame[:passed])):
                    yield integrator.slots[saved], integrator.snapshots[saved]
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

    def _require_sound_walls(self) -> None:
        setup, times = self.setup, self.schedule.times
        for name, signed, walls in zip(setup.species, setup.signed, setup.model.walls):
            for index, side, wall in ((i, s, w) for i, pair in enumerate(walls) for s, w in enumerate(pair)):
                if wall.kind != "robin" and wall.c.op == "number" and wall.c.value >= 0:
                    continue
                lines = [axis.nodes for axis in self.scheme.axes]
                lines[index] = np.array([side * setup.lengths[index]])
                t, *position = mesh([times[:: len(times) // 200 + 1], *lines])
                leaves = {"parameter": setup.values, "time": t, "position": position}
                a, b, c = (evaluate(tree, leaves) for tree in (wall.a, wall.b, wall.c))
                if not np.isfinite(a + b + c).all() or (wall.kind == "robin" and np.any((a == 0) & (b == 0))):
                    raise InputError(f"domain.boundary: a condition on {name} is not finite, or is empty. Check it.")
                if wall.kind == "value" and not signed and np.min(c) < -1e-13 * np.max(np.abs(c)):
                    raise InputError(
                        f'domain.boundary gives {name} a negative value. Raise it, or add signed = ["{name}"].'
                    )
