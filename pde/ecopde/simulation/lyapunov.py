"""The largest Lyapunov exponent, from a pair of nearby solutions that is renormalised as it goes (Benettin)."""

import math
from collections.abc import Callable

import numpy as np

from ecopde.errors import ComputationError
from ecopde.simulation.attempt import Attempt
from ecopde.simulation.simulation import Simulation
from ecopde.simulation.start import LYAPUNOV_STREAM
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

SEPARATION, TOLERANCE = 1e-6, 1e-11
SETTLING = 0.25  # the share of the run in which the separation turns into the leading direction


def largest_exponent(attempt: Attempt, dying: bool, on_progress: Callable[[float], None]) -> tuple[float, float]:
    """The exponent and its uncertainty. The pair is moved back onto the run at each frame, so it measures that run."""
    setup, scheme, times = attempt.setup, attempt.scheme, attempt.history.times
    base, twin = (Simulation(setup, scheme, tolerance=TOLERANCE) for _ in range(2))
    shape = (-1, *(1,) * setup.axes)
    sizes = attempt.history.record(at.PEAK)[-1].reshape(shape)
    sizes = np.where(sizes > 0, sizes, 1.0)
    # A rare density is displaced in proportion, unless it is dying out and so has no size to go by.
    floors = sizes * np.where(np.reshape(setup.signed, shape) | dying, 1.0, 1e-30)
    generator = np.random.default_rng([setup.config.seed, LYAPUNOV_STREAM])
    direction = (0.5 + generator.random(base.start.shape)) * np.maximum(base.start, floors)
    interval = 1 / max(base.transport.reaction_rate(base.start), 100 / times[-1])
    marks, growth = [0.0], [0.0]
    replay = (state for states, _ in Simulation(setup, scheme).frames(0, on_progress) for state in states)
    for state, next_frame in zip(replay, times[1:]):
        base.integrator.state[...] = state
        while marks[-1] < next_frame:
            here = base.integrator.state
            moved = here + direction * SEPARATION / np.abs(direction / np.maximum(here, floors)).max()
            twin.integrator.state[...] = np.where(np.reshape(setup.signed, shape), moved, np.maximum(moved, 0))
            before = np.linalg.norm((twin.integrator.state - here) / sizes)
            marks.append(next_frame if marks[-1] + 1.01 * interval > next_frame else marks[-1] + interval)
            direction = _advanced(twin, marks[-1]) - _advanced(base, marks[-1])
            if not direction.any():
                raise ComputationError("No Lyapunov exponent exists: nearby solutions merge in finite time.")
            change = math.log(np.linalg.norm(direction / sizes) / before)
            growth.append(growth[-1] + change)
            interval = min(interval * (0.5 if abs(change) > 2 else 1.5 if abs(change) < 0.5 else 1), times[1])
    even = np.linspace(SETTLING * marks[-1], marks[-1], 3000)
    curve = np.interp(even, marks, growth)
    parts = [np.polyfit(t, g, 1)[0] for t, g in zip(np.split(even, 3), np.split(curve, 3))]
    return float(np.polyfit(even, curve, 1)[0]), float(np.std(parts, ddof=1) / math.sqrt(3))


def _advanced(simulation: Simulation, t: float) -> Array:
    passed = 0
    while not passed:
        passed, breakdown = simulation.integrator.advance(np.array([t]), np.array([True]))
        if breakdown:
            raise ComputationError(f"The Lyapunov exponent could not be found. {simulation.explain(breakdown)}")
    return simulation.integrator.state
