"""The largest Lyapunov exponent, from a pair of nearby solutions that is renormalised as it goes (Benettin 1980)."""

import math
from collections.abc import Callable

import numpy as np

from ecopde.discretisation.choice import Plan
from ecopde.discretisation.start import LYAPUNOV_STREAM
from ecopde.discretisation.terms import Terms
from ecopde.errors import ComputationError
from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

SEPARATION, TOLERANCE = 1e-6, 1e-11
LEAST_INTERVALS = 100  # between renormalisations, in a whole run
SETTLING = 0.25  # the share of the run in which the separation turns into the leading direction


def largest_exponent(
    run: Integration, history: History, dying: bool, on_progress: Callable[[float], None]
) -> tuple[float, float]:
    """The exponent and its uncertainty. The pair is moved back onto the run at each frame, so it measures that run."""
    setup, scheme, times = run.setup, history.scheme, history.times
    base, twin = (Integration(setup, Plan(scheme), run.start_on(scheme), TOLERANCE) for _ in range(2))
    shape = (-1, *(1,) * setup.axes)
    sizes = history.record(at.PEAK)[-1].reshape(shape)
    sizes = np.where(sizes > 0, sizes, 1.0)
    # A rare density is displaced in proportion, unless it is dying out and so has no size to go by.
    floors = sizes * np.where(np.reshape(setup.signed, shape) | dying, 1.0, 1e-30)
    generator = np.random.default_rng([setup.seed, LYAPUNOV_STREAM])
    direction = (
        (0.5 + generator.random(base.start.shape)) * np.maximum(base.start, floors) * (base.discretisation.weights != 0)
    )
    interval = 1 / max(Terms(setup, scheme.axes).reaction_rate(base.start), LEAST_INTERVALS / times[-1])
    marks, growth = [0.0], [0.0]
    replay = (
        state
        for frames in Integration(setup, run.plan, run.start).frames(on_progress)
        for state in frames.on(setup, scheme)
    )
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
            interval = min(_next_interval(interval, change), times[1])
    even = np.linspace(SETTLING * marks[-1], marks[-1], 3000)
    curve = np.interp(even, marks, growth)
    parts = [np.polyfit(t, g, 1)[0] for t, g in zip(np.split(even, 3), np.split(curve, 3))]
    return float(np.polyfit(even, curve, 1)[0]), float(np.std(parts, ddof=1) / math.sqrt(3))


def _next_interval(interval: float, change: float) -> float:
    """Between renormalisations the separation should change by about a factor e, so that it stays small."""
    if abs(change) > 2:
        return interval / 2
    return interval * 1.5 if abs(change) < 0.5 else interval


def _advanced(integration: Integration, t: float) -> Array:
    passed = 0
    while not passed:
        passed, breakdown = integration.integrator.advance(np.array([t]), np.array([True]))
        if breakdown:
            raise ComputationError(f"The Lyapunov exponent could not be found. {integration.explain(breakdown)}")
    return integration.integrator.state
