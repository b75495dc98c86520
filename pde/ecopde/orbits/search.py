"""Which periodic orbit a start is on, or leads to."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.start import start_state
from ecopde.errors import ComputationError
from ecopde.orbits.equations import OrbitEquations
from ecopde.patterns.approach import first_state
from ecopde.patterns.runs import Stage, on_points, stages
from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Coordinates, Cycle
from ecopde_solvers.cycles.following import MOST_LOOPS, with_least_period
from ecopde_solvers.cycles.multipliers import Multipliers
from ecopde_solvers.cycles.nodes import NEUTRAL, outline_of
from ecopde_solvers.cycles.shooting import ROUGH, Shooting, on_grid
from ecopde_solvers.dynamics.flow import NotFound

FIRST_STAGE = 100  # in units of the reactions' time scale; each further stage is twice as long
STAGES = {0: 10, 1: 8, 2: 5}  # by the number of axes
NEARLY, ALREADY = 0.05, 1e-4  # the gap that a run leaves in one period, for a guess; and on an orbit
NEAR = 0.25  # of each species' size: how far an orbit may lie from a run that is approaching it
DYING = 1e-2  # of its usual size, below which a species that still falls may be left out
AT_REST = 1e-4  # the motion, against each species' size
SAMPLES = 1000  # in time, at least, among which a return is sought
UNDISTURBED = "The run stays on an unstable orbit: its start lacks the disturbance that would grow."


class ComesToRest(ComputationError):
    """A run without forcing nears a steady state."""


def approached(
    equations: OrbitEquations, setup: Setup, share: float, on_stage: Callable[[], object] = lambda: None
) -> tuple[Cycle, list[str]]:
    """The orbit that the start of this `setup` is on, or else the one that a run nears; and what to know of that."""
    unit = setup.period if equations.is_forced and setup.period else 1 / equations.pace
    durations = [unit * np.ceil(FIRST_STAGE / equations.pace / unit) * 2**k for k in range(STAGES[setup.axes])]
    while sum(durations) < (setup.end or 0):
        durations.append(2 * durations[-1])
    if records := [data.positions["t"][-1] // unit * unit for _, data in setup.landscape.series()]:
        durations = [min(duration, *records) for duration in durations]  # each stage begins again at t = 0
    start = (
        first_state(equations.space, setup, share) if equations.space else start_state(setup, equations.scheme(0, ()))
    )
    for guess, gap in _returns(equations, start, share, durations[0], ALREADY * 100):
        if (found := _near(equations, guess)) and gap < 10 * ALREADY and _is_same(equations, found, guess):
            return found, []
    if setup.axes == 2 and not setup.has_given_grid:  # a guess is not worth a run that measures its own error
        setup = on_points(setup, start.shape[1:])
    motion, lingered, has_returned = 0.0, 0, False
    for stage in stages(setup, durations):
        on_stage()
        earlier, motion = motion, _motion(equations, stage)
        if not equations.is_forced and motion < AT_REST and (motion <= earlier or not motion):
            raise ComesToRest(f"There is no cycle from this start: the run comes to rest. {_for_rest(setup)}")
        for guess, gap in _guesses(equations, stage, share, durations[0] * max(stage.end / durations[0], 1) ** 0.5):
            has_returned = True
            if not (found := _near(equations, guess)):
                continue
            with contextlib.suppress(NotFound):
                if np.abs(Multipliers(equations, found).leading()).max(initial=0) < 1 + 10 * NEUTRAL:
                    return found, []
            if (lingered := lingered + (gap < ALREADY)) > 1:
                return found, [UNDISTURBED]
    raise ComputationError(_failure(equations, stage.end, has_returned))


def _guesses(equations: OrbitEquations, stage: Stage, share: float, window: float) -> Iterator[tuple[Cycle, float]]:
    """From the stage's last state: without the species that seem to be dying, and then as it is."""
    peaks = np.abs(stage.states).reshape(2, -1, len(equations.sizes), stage.states[0, 0].size).max(axis=(1, 3))
    is_dying = ~equations.signed & (peaks[1] < np.minimum(peaks[0], DYING * equations.sizes))
    state = stage.states[-1]
    if space := equations.space:  # a run's grid may be much finer than a guess needs
        points = space.points_for(space.solution(state, share))
        if max(points) < max(state.shape[1:]):
            points = equations.points_for(np.array([equations.moved(state, share, points)]), share)
        state = on_grid(equations, Cycle(state, 1 / equations.pace, share), points).state
    for each in ([np.where(is_dying, 0, state.T).T] if is_dying.any() else []) + [state]:
        yield from itertools.islice(_returns(equations, each, share, window, NEARLY), 3)


def _returns(
    equations: OrbitEquations, state: Array, share: float, window: float, gap: float
) -> Iterator[tuple[Cycle, float]]:
    """The times at which a run from this state comes back within the `gap`, each much more closely than the last."""
    passes = _yearly if equations.is_forced else _across_a_section
    for loops, (period, miss) in zip(range(1, 2 * MOST_LOOPS + 1), passes(equations, state, share, window)):
        if miss < gap:
            gap = miss / 3
            yield Cycle(state, period, share, loops if equations.is_forced else 1), miss


def _yearly(equations: OrbitEquations, state: Array, share: float, _: float) -> Iterator[tuple[float, float]]:
    stepping, stops = equations.stepping(share, state.shape[1:], ROUGH.steps), equations.stops(Cycle(state, 0, share))
    later, sizes = state, np.abs(state).reshape(len(state), -1).max(axis=1)
    for loops in itertools.count(1):
        if not (plan := stepping.plan(later, stops)):
            return
        later = stepping.flow(plan, later, stops)
        gaps = np.abs(later - state).reshape(len(state), -1).max(axis=1)
        yield loops * stops[-1], float((gaps / (np.where(equations.signed, equations.sizes, 0) + sizes + 1e-300)).max())


def _across_a_section(
    equations: OrbitEquations, state: Array, share: float, window: float
) -> Iterator[tuple[float, float]]:
    """Each time that the run crosses the plane through its start, with the gap against how far it has been."""
    stepping, stops = equations.stepping(share, state.shape[1:], 10 * ROUGH.steps), np.array([0, window])
    if not (plan := stepping.plan(state, stops)):
        return
    coordinates, inside = Coordinates(equations, state), (stepping.discretisation.weights != 0).ravel()
    # A density that is rare now would make much of a slight delay, so logarithms begin at a hundredth of the peak.
    units = np.maximum(coordinates.scales(state).reshape(len(state), -1).max(axis=1) / 100, 1e-300)
    start, direction = (
        np.arcsinh(state.T / units).T.ravel(),
        (stepping.discretisation.rate(0.0, state).T / np.hypot(state.T, units)).T,
    )
    last_time, last, furthest, found = 0.0, np.zeros(int(inside.sum())), 1e-5, []
    for times, states in stepping.path(plan.divided(-(-SAMPLES // plan.steps)), state, stops):
        changes = (np.arcsinh(states / units.reshape(-1, *(1,) * (state.ndim - 1))).reshape(len(times), -1) - start)[
            :, inside
        ]
        times, changes = np.append(last_time, times), np.vstack([last, changes])
        heights, reach = changes @ direction.ravel()[inside], np.maximum.accumulate(np.abs(changes).max(axis=1))
        for k in np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0)):
            part = heights[k] / (heights[k] - heights[k + 1])
            miss = np.abs(changes[k] + part * (changes[k + 1] - changes[k])).max() / max(furthest, reach[k])
            found.append((float(times[k] + part * (times[k + 1] - times[k])), float(miss)))
        last_time, last, furthest = times[-1], changes[-1], max(furthest, reach[-1])
    yield from found if furthest > 1e-5 else ()


def _near(equations: OrbitEquations, guess: Cycle) -> Cycle | None:
    """The orbit beside a guess, on the grid that it asks for. Without forcing, a steady state is none."""
    found: Cycle | None = guess
    with contextlib.suppress(NotFound):
        for _ in range(4):
            if not (found := found and Shooting(equations, found).solved(within=8.0)):
                return None
            outline, states = outline_of(Multipliers(equations, found).linear)
            if (points := equations.points_for(states, found.share)) == found.points or max(points) < max(found.points):
                break
            found = on_grid(equations, found, points)
        sizes = np.maximum(outline.maximum, np.where(equations.signed, equations.sizes, 1e-300))
        moves = equations.is_forced or (outline.swing / sizes).max() > AT_REST
        if found and moves and _distance(equations, found, guess, sizes) < NEAR:
            return with_least_period(equations, found)
    return None


def _is_same(equations: OrbitEquations, found: Cycle, guess: Cycle) -> bool:
    sizes = np.abs(guess.state).reshape(len(guess.state), -1).max(axis=1) + equations.signed * equations.sizes
    return _distance(equations, found, guess, sizes + 1e-300) < 10 * ALREADY


def _distance(equations: OrbitEquations, found: Cycle, guess: Cycle, sizes: Array) -> float:
    gaps = np.abs(equations.moved(found.state, found.share, guess.points) - guess.state)
    return float((gaps.reshape(len(gaps), -1).max(axis=1) / sizes).max())


def _motion(equations: OrbitEquations, stage: Stage) -> float:
    """Over the last half of a stage."""
    swings = np.ptp(stage.states[len(stage.states) // 2 :], axis=0).reshape(len(equations.sizes), -1).max(axis=1)
    peaks = np.abs(stage.states).swapaxes(0, 1).reshape(len(swings), -1).max(axis=1)
    return float((swings / np.maximum(peaks, equations.sizes / 100)).max())


def _for_rest(setup: Setup) -> str:
    command = "`steady`" if setup.axes else "`equilibria`, or `steady` with a domain,"
    return f"Use {command} for that state; or look for cycles over a range with `vary`."


def _failure(equations: OrbitEquations, end: float, has_returned: bool) -> str:
    advice = (
        "Follow an orbit to here from a value at which there is one, with `vary`; or raise time.end to wait longer."
    )
    if has_returned:
        return (
            f"By t = {end:.3g} the run nearly repeated, but Newton's method found no stable orbit there. It may "
            f"be chaotic or quasi-periodic, drift round a ring, or lie near a bifurcation. {advice}"
        )
    what = f"within {2 * MOST_LOOPS} periods of the forcing" if equations.is_forced else "at all"
    return (
        f"By t = {end:.3g} the run did not repeat {what}: it is chaotic or quasi-periodic, or has not settled. {advice}"
    )
