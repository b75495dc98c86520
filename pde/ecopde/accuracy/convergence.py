"""Repeat a run on a finer grid with a tighter tolerance and half the noise step, and compare."""

import dataclasses
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.habitat import blanked
from ecopde.discretisation.scheme import Scheme, require_feasible
from ecopde.integration.frames import Frames, Integration
from ecopde.integration.history import History
from ecopde.integration.schedule import Schedule
from ecopde.outcome.classification import classify
from ecopde.outcome.confirmation import confirmed
from ecopde.outcome.second_half import SecondHalf
from ecopde.storage.result import Check, Reader
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.transfer import resample

TIGHTENING, TIGHTEST = 100, 1e-14
STRICTER = 30  # the target of an automatic grid
AGREEMENT = 1e-2  # of a species' greatest value
BLOCKS = 8  # of time, whose scatter gives the sampling error of an average
STANDARD_ERRORS = 3  # within which two averages agree


class Comparison(NamedTuple):
    check: Check | None = None
    error_estimate: float | None = None
    warning: str | None = None


def finer_scheme(scheme: Scheme) -> Scheme:
    return scheme.finer(_factor(scheme))


def _factor(scheme: Scheme) -> float:
    return 2 if len(scheme.axes) == 1 or scheme.order == 2 else 1.5


def compare_with_finer(
    coarse: Integration, history: History, read: Reader, outcome: str, on_progress: Callable[[float], None]
) -> Comparison:
    """`history`, `read` and `outcome` are the measures, the frames and the outcome of the run to be checked."""
    fine, species = _finer_integration(coarse, history.scheme), coarse.setup.species
    fine_history, sizes = History(fine), np.maximum(history.record(at.PEAK)[-1], 1e-300)
    gaps: list[float] = []
    for frames in fine.frames(0, on_progress):
        rows = slice(fine_history.count, min(fine_history.count + len(frames.states), history.count))
        frames = frames.part(slice(rows.stop - rows.start))
        fine_history.add(frames, frames.on(fine.setup, fine_history.scheme))
        states = _at_coarse_nodes(coarse.setup, frames, history.scheme)
        errors = [np.abs(read(name, rows) - states[:, i]) / sizes[i] for i, name in enumerate(species)]
        gaps.extend(np.nanmax(np.reshape(errors, (len(errors), len(states), -1)), axis=(0, 2), initial=0))
        if fine_history.count == history.count:
            break
    if fine.failure and fine_history.count < history.count:
        return Comparison(warning=f"The check failed on the finer grid, so do not trust this run. {fine.failure}")

    gaps[0] = 0.0  # the starts are the same by construction, however badly one interpolates
    parted = np.flatnonzero(np.array(gaps) > AGREEMENT)
    means, means_agree = _compared(history["mean"], fine_history["mean"], sizes, species)
    deviations, deviations_agree = _compared(history["deviation"], fine_history["deviation"], sizes, species)
    check = Check(
        points=list(fine_history.scheme.points),
        tolerance=fine.tolerance,
        agrees_until=float(history.times[parted[0] - 1 if len(parted) else -1]),
        outcome=confirmed(classify(half := SecondHalf(fine, fine_history)), half).outcome,
        mean=means,
        deviation=deviations,
        statistics_agree=means_agree and deviations_agree,
    )
    # A second-order run on the finer grid still has a quarter of the error.
    error = float(max(gaps)) * (4 / 3 if history.scheme.axes and history.last.scheme.order == 2 else 1)
    return Comparison(check, error, _warning(check, outcome, len(parted) > 0))


def _at_coarse_nodes(setup: Setup, frames: Frames, coarse: Scheme) -> Array:
    """They are NaN where the interpolation would reach outside a habitat."""
    states = blanked(setup, frames.scheme.axes, frames.states)
    for index, (source, target) in enumerate(zip(frames.scheme.axes, coarse.axes), 2):
        states = resample(states, source, target.nodes, index, 2 if frames.scheme.order == 2 else 12)
    return states


def _finer_integration(coarse: Integration, stored: Scheme) -> Integration:
    """Never coarser than a refinement of the stored grid. A working grid that was finer still is refined too."""
    setup, plan, finer = coarse.setup, coarse.plan, finer_scheme(stored)
    first = plan.first.with_points(map(max, plan.first.finer(_factor(stored)).points, finer.points))
    require_feasible(setup, first)
    cell_ratio = min(map(operator.truediv, plan.first.points, first.points), default=1.0)
    plan = dataclasses.replace(
        plan,
        stored=finer,
        first=first,
        least_points=finer.points if plan.least_points else (),
        target=plan.target / STRICTER if plan.least_points else plan.target,
        smoothed_at=plan.smoothed_at * (1 if setup.has_random_start else cell_ratio**2),
    )
    tolerance = max(coarse.tolerance / TIGHTENING, TIGHTEST)
    return Integration(setup, plan, coarse.start_on(first), tolerance, Schedule(setup, halved=True))


def _warning(check: Check, outcome: str, parted: bool) -> str | None:
    parting = f"The finer run agrees only until t = {check.agrees_until:g}"
    if check.outcome != outcome and (parted or "undecided" not in (outcome, check.outcome)):
        return f"{parting}, and ends as {check.outcome}, not {outcome}. Do not trust this grid; refine it."
    if not parted:
        return None
    if check.statistics_agree:
        return f"{parting}, as chaos or drifting phases would cause. Their statistics agree; trust only those."
    return f"{parting}, and its statistics differ too. Refine the grid, or run for longer."


def _compared(
    first: Array, second: Array, sizes: Array, species: tuple[str, ...]
) -> tuple[dict[str, list[float]], bool]:
    """Time averages over the second half, and whether they agree within their sampling error."""
    both = np.array([first, second])[:, len(first) // 2 :]
    blocks = np.array([block.mean(axis=1) for block in np.array_split(both, min(BLOCKS, both.shape[1]), axis=1)])
    averages, error = both.mean(axis=1), np.sqrt(blocks.var(axis=0).sum(axis=0) / max(len(blocks) - 1, 1))
    agree = (np.abs(averages[0] - averages[1]) <= STANDARD_ERRORS * error + AGREEMENT * sizes).all()
    return dict(zip(species, averages.T.tolist())), bool(agree)
