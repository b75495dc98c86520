"""A run's error by its companion solution, and what to say if that is large."""

from typing import NamedTuple

import numpy as np

from ecopde.accuracy.convergence import agreement, compared_statistics
from ecopde.discretisation.resolution import MODEST_SIDE
from ecopde.integration.comparing import FADED
from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

WARNED_ABOVE = {0: 1e-3, 1: 1e-3, 2: 1e-2}  # by the number of axes


class Estimate(NamedTuple):
    """As in `Result`. The first two are None unless every frame was measured."""

    error_estimate: float | None = None
    agrees_until: float | None = None
    warning: str | None = None


def estimate_of(integration: Integration, history: History) -> Estimate:
    is_measured = np.isfinite(history["error"])
    if not is_measured[1:].any():
        return Estimate()
    peaks = np.maximum(history["maximum"], -history["minimum"])[1:].max(axis=0)
    peaks = np.maximum(peaks, FADED * history.record(at.PEAK)[-1]) + 1e-290
    errors = np.minimum(np.nan_to_num(history["error"]) / peaks, 1)
    agrees_until = agreement(history.times, errors.max(axis=1))
    is_large = errors.max() > WARNED_ABOVE[integration.setup.axes]
    warning = _warning(integration, history, errors, peaks, agrees_until) if is_large else None
    return Estimate(float(errors.max()), agrees_until, warning) if is_measured.all() else Estimate(warning=warning)


def _warning(integration: Integration, history: History, errors: Array, peaks: Array, agrees_until: float) -> str:
    frame, species = np.unravel_index(errors.argmax(), errors.shape)
    name, times = integration.setup.species[species], history.times
    text = f"The estimated error reaches {errors.max():.1g} of the peak of {name}, at t = {times[frame]:g}."
    if 0 < agrees_until < times[-1]:
        text += f" It is under 1% until t = {agrees_until:g}."
    if agrees_until < times[-1] / 2 and (rows := np.isfinite(history["companion_mean"]).all(axis=1)).any():
        pairs = [(history[name][rows], history[f"companion_{name}"][rows]) for name in ("mean", "deviation")]
        if all(compared_statistics(*pair, peaks)[1] for pair in pairs):
            text += " Means and deviations over the second half agree with a coarser run, so trust those."
        else:
            text += " Means and deviations over the second half differ from those of a coarser run too."
    return f"{text} {_remedy(integration, history)}"


def _remedy(integration: Integration, history: History) -> str:
    tighter, axes = f"solver.tolerance = {max(integration.tolerance / 100, 1e-14):.0e}", integration.setup.axes
    if not axes:
        return f"For more accuracy, set {tighter}."
    finest = history.step_states[1 : history.count, at.POINTS_X : at.POINTS_X + axes].max(axis=0)
    points = (2 * finest).astype(int).tolist()
    finer = f"domain.points = {points[0] if axes == 1 else points}"
    if not integration.plan.least_points:
        return f"For more accuracy, set {finer}, and {tighter}."
    if finest.prod() >= MODEST_SIDE[axes] ** axes:
        return f"An automatic grid is limited by its cost. For more accuracy, set {finer}."
    return f"For more accuracy, set {tighter}, which refines the grid too."
