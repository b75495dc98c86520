"""Newton's method. Each problem gives its own correction; the damping and the test of convergence are all here."""

import math
from collections.abc import Callable

import numpy as np

from ecopde_solvers.arrays import Array

ROUND_OFF = 1e-6  # a correction that no longer shrinks is taken for round-off if it is below this
NEARLY_THERE = 1e-4  # a correction below which implicit steps in time lengthen fast
LONG_STEP = 1e7  # times the first: an implicit step in time so long is Newton's


def newton(
    correction: Callable[[Array, float], Array],
    start: Array,
    scales: Array | float = 1.0,
    *,
    tolerance: float = 1e-10,
    longest: float = math.inf,
    within: float = math.inf,
    most_steps: int = 25,
    time_step: float = math.inf,
    must_shrink: bool = False,
) -> Array | None:
    """The zero of some rates f near the start, or None if none is found.

    Parameters
    ----------
    correction
        From a point and a shift, the step that solves (shift - J) step = f, for the Jacobian J. Without a `time_step`
        the shift is 0. To give up, it may return NaN or raise LinAlgError.
    start, scales
        The first point, and the usual size of each unknown. The length of a step is its greatest entry against those.
    tolerance, longest, within
        Lengths: at which it has converged, to which a step is cut, and at which it gives up.
    time_step
        Begin with implicit steps in time of this length, and lengthen them: pseudo-transient continuation (Kelley and
        Keyes 1998, SIAM J. Numer. Anal. 35). That reaches a stable state from much further off.
    must_shrink
        Give up as soon as a step is no shorter than the last.
    """
    points, found = newton_from_each(
        lambda points, shift: correction(points[0].reshape(np.shape(start)), shift).reshape(1, -1),
        np.reshape(start, (1, -1)),
        np.ravel(scales),
        tolerance=tolerance,
        longest=longest,
        within=within,
        most_steps=most_steps,
        time_step=time_step,
        must_shrink=must_shrink,
    )
    return points[0].reshape(np.shape(start)) if found[0] else None


def newton_from_each(
    correction: Callable[[Array, float], Array],
    starts: Array,
    scales: Array | float = 1.0,
    *,
    tolerance: float = 1e-10,
    longest: float = math.inf,
    within: float = math.inf,
    most_steps: int = 25,
    time_step: float = math.inf,
    must_shrink: bool = False,
) -> tuple[Array, Array]:
    """The same from many starts at once, shaped (starts, unknowns). Returns the last points, and which are zeros."""
    points, found = np.array(starts, float), np.zeros(len(starts), bool)
    active, previous, long_step = np.arange(len(starts)), np.full(len(starts), math.inf), LONG_STEP * time_step
    with np.errstate(all="ignore"):
        for steps_left in reversed(range(most_steps)):
            try:
                steps = correction(points[active], 1 / time_step)
            except np.linalg.LinAlgError:
                break
            lengths = np.abs(steps / scales).max(axis=1, initial=0)
            points[active] += steps / np.maximum(lengths / longest, 1)[:, None]
            # At a multiple zero the steps shrink slowly, and at a nearly singular one they magnify round-off.
            has_stalled = lengths >= previous
            is_done = (lengths < tolerance) | ((lengths < ROUND_OFF) & (has_stalled | (not steps_left)))
            if time_step < long_step:
                is_done[:] = False
                growth = 0.25 if lengths.max() > longest else 10 if lengths.max() < NEARLY_THERE else 1.5
                time_step *= growth
            found[active[is_done]] = True
            goes_on = ~is_done & (lengths < within) & ~(has_stalled & must_shrink)
            active, previous = active[goes_on], lengths[goes_on]
            if not len(active):
                break
    return points, found
