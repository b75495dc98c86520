"""Repeat a run on a finer grid with a tighter tolerance and half the noise step, and compare."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.borders import borders_of
from ecopde.discretisation.moving import sampled
from ecopde.discretisation.scheme import Scheme, require_feasible
from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde.integration.schedule import Schedule
from ecopde.integration.solver import Frames
from ecopde.outcome.classification import classify
from ecopde.outcome.confirmation import confirmed
from ecopde.outcome.second_half import SecondHalf
from ecopde.storage.result import Check, Reader
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.pieces import whole_cells

TIGHTENING, TIGHTEST = 100, 1e-14
STRICTER = 10  # the aim of an automatic grid
AGREEMENT = 1e-2  # of a species' greatest value
BLOCKS = 8  # of time, whose scatter gives the sampling error of an average
STANDARD_ERRORS = 3  # within which two averages agree


class Comparison(NamedTuple):
    check: Check | None = None
    error_estimate: float | None = None
    warning: str | None = None


def finer_scheme(scheme: Scheme) -> Scheme:
    if scheme.order == 2:  # exactly, so that borders on faces stay so
        return scheme.with_points(2 * count for count in scheme.points)
    return scheme.finer(2 if len(scheme.axes) == 1 else 1.5)


def compare_with_finer(
    coarse: Integration, history: History, read: Reader, outcome: str, on_progress: Callable[[float], None]
) -> Comparison:
    """`history`, `read` and `outcome` are the measures, the frames and the outcome of the run to be checked."""
    fine, species = _finer_integration(coarse, history.scheme), coarse.setup.species
    fine_history, sizes = History(fine), np.maximum(history.record(at.PEAK)[-1], 1e-300)
    gaps: list[float] = []
    for frames in fine.frames(on_progress):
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
    agrees_until = agreement(history.times, np.array(gaps))
    means, means_agree = compared_statistics(history["mean"], fine_history["mean"], sizes)
    deviations, deviations_agree = compared_statistics(history["deviation"], fine_history["deviation"], sizes)
    check = Check(
        points=list(fine_history.scheme.points),
        tolerance=fine.tolerance,
        agrees_until=agrees_until,
        outcome=confirmed(classify(half := SecondHalf(fine, fine_history)), half).outcome,
        mean=dict(zip(species, means.tolist())),
        deviation=dict(zip(species, deviations.tolist())),
        statistics_agree=means_agree and deviations_agree,
    )
    # A second-order run on the finer grid still has a quarter of the error.
    error = float(max(gaps)) * (4 / 3 if history.scheme.axes and history.last.scheme.order == 2 else 1)
    return Comparison(check, error, _warning(check, outcome, agrees_until < history.times[-1]))


def agreement(times: Array, errors: Array) -> float:
    """The last time up to which these errors stay under 1%."""
    parted = np.flatnonzero(errors > AGREEMENT)
    return float(times[max(parted[0] - 1, 0) if len(parted) else -1])


def _at_coarse_nodes(setup: Setup, frames: Frames, coarse: Scheme) -> Array:
    """They are NaN in the cells that a border or an edge cuts."""
    states, borders = sampled(setup, frames.states, frames.scheme, coarse), borders_of(setup)
    return np.where(whole_cells(borders, coarse.axes), states, np.nan) if borders else states


def _finer_integration(coarse: Integration, stored: Scheme) -> Integration:
    """Never coarser than a refinement of the stored grid. A first grid that was finer still is refined too."""
    setup, plan, finer = coarse.setup, coarse.plan, finer_scheme(stored)
    first = finer.with_points(map(max, finer_scheme(plan.scheme).points, finer.points))
    require_feasible(setup, first)
    least = finer.points if plan.least_points else ()
    plan = dataclasses.replace(
        plan, scheme=first, coarsest=finer, least_points=least, aim=plan.aim / STRICTER, has_companion=bool(least)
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


def compared_statistics(first: Array, second: Array, sizes: Array) -> tuple[Array, bool]:
    """Time averages over the second half, shaped (species, 2); and whether they agree within their sampling error."""
    both = np.array([first, second])[:, len(first) // 2 :]
    blocks = np.array([block.mean(axis=1) for block in np.array_split(both, min(BLOCKS, both.shape[1]), axis=1)])
    averages, error = both.mean(axis=1), np.sqrt(blocks.var(axis=0).sum(axis=0) / max(len(blocks) - 1, 1))
    agree = (np.abs(averages[0] - averages[1]) <= STANDARD_ERRORS * error + AGREEMENT * sizes).all()
    return averages.T, bool(agree)
