"""Put a steady or cyclic verdict to an independent test. A run can look so for a long while, and not be."""

import dataclasses
import itertools
import math

import numpy as np

from ecopde.cores import one_blas_thread
from ecopde.discretisation.choice import Plan
from ecopde.discretisation.scheme import Scheme
from ecopde.integration.frames import Integration
from ecopde.integration.schedule import Schedule
from ecopde.outcome.classification import Verdict, undecided
from ecopde.outcome.second_half import LEAST_BLOCKS, SecondHalf
from ecopde.outcome.trends import SMALL
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.newton import newton

NEAR = 2e-2  # of each species' size: how far a steady state may lie from a run that has all but reached it
QUIET = 5  # times the usual jitter: the most that step-size control leaves at its worst
SLOW_GROWTH = 0.1  # over the whole run. A pattern can slide along a ring, and the grid gives that a slight rate.
LONG_WAIT = 10  # times the run, in which a drift must not move the state far
NEUTRAL = 1e-9  # of the fastest rate, for a uniform state
MODES = {1: 200, 2: 40}  # along an axis
# Of the test for repeating:
CYCLES, SAMPLES_PER_CYCLE, TOLERANCE = 200, 128, 1e-9
MOST_LOOPS = 16  # returns in one period, as after period doublings
REPEATS, NEARLY_REPEATS = 2e-3, 3e-2  # the gap between returns, against the swing; the second if it is closing
CLOSING = 0.3  # of the gap, from one half of the returns to the next, which chaos seldom does by chance
FORCING_SLACK = 3  # the forcing may change so much faster than the cycle, and so be that much less exact
FEWEST_RETURNS = 24  # that can show that there is no repeat


def confirmed(verdict: Verdict, half: SecondHalf) -> Verdict:
    """The same verdict if it stands, and otherwise what can be said instead."""
    with np.errstate(all="ignore"):
        if verdict.outcome not in ("extinct", "uniform-steady") and _only_jitters(half):
            size = max(half.spread.last, half.motion.last)
            return Verdict("uniform-steady", f"densities swing by {size:.2g} of their size about a stable state")
        if verdict.outcome == "uniform-cycle":
            return _repeating(verdict, half)
        if verdict.outcome not in ("uniform-steady", "stationary-pattern"):
            return verdict
        if verdict.outcome == "uniform-steady" and _is_plain(half):
            distance, growth = _uniform_state(half)
        else:
            from ecopde.outcome.steady_states import examined  # SciPy's sparse solvers take long to import

            with one_blas_thread():
                distance, growth = examined(half, _present(half), NEAR, SLOW_GROWTH / half.end, not _has_moved(half))
    if distance is not None and distance > NEAR:
        return undecided(half, f"{verdict.evidence}, but no steady state lies near: it is a slow passage", 0)
    if growth is None:
        return _unconfirmed(verdict, half, "it could not be confirmed" if distance is None else None)
    if growth > 0 and not half.history.terms.varies_in_time:
        reason = f"{verdict.evidence}, but this state is unstable: a disturbance would grow at the rate {growth:.2g}"
        return Verdict("undecided", f"{reason}. Disturb the start, or run for longer")
    return verdict


def _unconfirmed(verdict: Verdict, half: SecondHalf, failure: str | None) -> Verdict:
    """Without eigenvalues, only the run's own approach speaks for a state. One that began there says nothing."""
    reason = f"{failure or 'its stability was not determined'}, as on a large grid or where rates have no derivative"
    if _has_moved(half):
        return dataclasses.replace(verdict, evidence=f"{verdict.evidence}; the run approached it, but {reason}")
    return Verdict("undecided", f"{verdict.evidence}, but the run began there, and {reason}. Disturb the start")


def _has_moved(half: SecondHalf) -> bool:
    return bool((half.history["change"][1:] / half.scale).sum(axis=0).max() > NEAR)


def _is_plain(half: SecondHalf) -> bool:
    """Are the equations the same everywhere, so that a uniform state stays so?"""
    return not half.history.terms.varies_in_space and half.setup.geometry.is_closed


def _only_jitters(half: SecondHalf) -> bool:
    """Beside a stable state, steps lengthen until they stir it. That can look like a faint cycle or pattern."""
    if half.setup.noise.any() or half.history.count <= LEAST_BLOCKS or half.history.terms.varies_in_time:
        return False
    quiet = min(QUIET * half.jitter, SMALL)
    has_settled = half.swings.max() < quiet and half.spread.last < quiet
    if not (has_settled and _is_plain(half)):
        return False
    distance, growth = _uniform_state(half)
    return 0 < (distance or 0) < quiet and growth == 0


def _uniform_state(half: SecondHalf) -> tuple[float | None, float | None]:
    """How far Newton's method moves the mean state; and the fastest growth of a mode there, or 0 if none grows.

    Species that are absent stay so. Both are None where the rates have no derivative.
    """
    history, axes = half.history, half.history.scheme.axes
    mean, present = history["mean"][-1], _present(half)
    scale, drift = half.scale[present], 0.0
    if not present.any():
        return 0.0, 0.0

    def matrices(state: Array, wavenumbers: Array) -> Array:
        found = history.terms.mode_matrices(half.end, state, wavenumbers)
        return found[:, present][:, :, present] * scale / scale[:, None]

    def correction(state: Array, _: float) -> Array:
        nonlocal drift
        rates = history.terms.uniform_reaction(half.end, state)[present] / scale
        matrix, step = matrices(state, np.zeros((1, len(axes))))[0].real, 0 * state
        if not (np.isfinite(matrix).all() and np.isfinite(rates).all()):
            drift = math.nan
            return step * math.nan
        step[present] = np.linalg.lstsq(matrix, -rates, rcond=1e-13)[0]
        drift = np.abs(rates + matrix @ step[present]).max()  # what is left of the rates, which no step can stop
        return step * half.scale

    state = newton(correction, mean, half.scale, tolerance=1e-7)
    if state is None:
        return (None if math.isnan(drift) else math.inf), None
    distance = max(np.abs((state - mean) / half.scale).max(), drift * LONG_WAIT * half.end)
    numbers = [np.unique(np.rint(np.geomspace(1, axis.points // 2 + 1, MODES[len(axes)])) - 1) for axis in axes]
    lines = [n * np.pi / axis.length * (2 if axis.kind == "ring" else 1) for n, axis in zip(numbers, axes)]
    by_mode = matrices(state, np.array(list(itertools.product(*lines))))
    if not np.isfinite(by_mode).all():
        return distance, None
    growth = np.linalg.eigvals(by_mode).real.max()
    return distance, growth if growth > NEUTRAL * np.abs(by_mode[0]).max() + 1e-3 / half.end else 0.0


def _present(half: SecondHalf) -> Array:
    return np.array(half.setup.signed) | (half.history.record(at.HIGH)[-1] > 0)


def _repeating(verdict: Verdict, half: SecondHalf) -> Verdict:
    """The last cycles are computed again without space and closely sampled, and their returns to a section compared."""
    from ecopde_solvers.dynamics.sections import returns

    setup, history = half.setup, half.history
    cannot_be_irregular = _present(half).sum() <= 2 and not history.terms.varies_in_time  # Poincare and Bendixson
    if cannot_be_irregular or history.terms.varies_in_space:
        return verdict
    period = half.span / half.cycles
    first = max(half.first, int(np.searchsorted(history.times, half.end - CYCLES * period, "right")) - 1)
    length = min(half.end - history.times[first], 2 * CYCLES * period)
    times = history.times[first] + np.linspace(0, length, math.ceil(length / period * SAMPLES_PER_CYCLE))
    local = dataclasses.replace(setup, model=setup.model.without_transport(), lengths=(), points=(), spacing=())
    scheme = Scheme(2, ())
    again = Integration(local, Plan(scheme), history["mean"][first], TOLERANCE, Schedule(local, times))
    again.integrator.step_state[[at.TIME, at.MARK_TIME]] = times[0]
    again.series.go_on_from(times[0])
    states = np.concatenate([frames.states for frames in again.frames()])
    swings = np.maximum(np.ptp(states, axis=0), 1e-2 * half.scale)
    states = (states - states.min(axis=0)) / swings
    # The section lies across the species that swings most slowly, since the others may spike many times in a cycle.
    passes = returns(np.column_stack([times[: len(states)], states]), half.pacemaker)[0]
    if again.failure or len(passes) < 4:
        return verdict
    intervals = np.diff(passes[:, 0])
    points = np.column_stack([intervals / intervals.mean(), passes[1:, 1:], *_forcing(half, passes[1:, 0], times)])
    loops = range(1, min(MOST_LOOPS, len(points) // 3) + 1)
    gaps = [np.abs(points[k:] - points[:-k]).max(axis=1) for k in loops]
    early, late = (np.array([np.array_split(gap, 2)[part].max() for gap in gaps]) for part in (0, 1))
    if (repeats := (late < REPEATS) | ((late < NEARLY_REPEATS) & (late < 0.9 * early))).any():
        count = loops[repeats.argmax()]
        return dataclasses.replace(verdict, period=float(count * intervals[len(intervals) % count :].mean()))
    if len(passes) < FEWEST_RETURNS or (late < CLOSING * early)[late.argmin()]:
        wait = half.end * max(FEWEST_RETURNS / len(passes) - 1, 0)
        return undecided(half, f"{verdict.evidence}, but they do not yet repeat", wait, "uniform")
    evidence = f"{verdict.evidence}, but the last {len(passes)} do not repeat, as in chaos or quasi-periodic motion"
    return Verdict("uniform-irregular", evidence)


def _forcing(half: SecondHalf, moments: Array, times: Array) -> list[Array]:
    """Each rate that varies in time, at these moments and for one state, against its range over the `times`.

    A cycle repeats only if the forcing does too, however weak that is.
    """
    terms, state = half.history.terms, half.history["mean"][-1]
    if not terms.varies_in_time:
        return []
    rates = np.array([terms.uniform_reaction(t, state) for t in (*moments, *times[:: len(times) // 200 + 1])])
    ranges = np.ptp(rates, axis=0)
    return list((rates[: len(moments), ranges > 0] / (FORCING_SLACK * ranges[ranges > 0])).T)
