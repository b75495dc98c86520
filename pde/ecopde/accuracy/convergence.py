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
RESTLESS = ("dynamic-pattern", "uniform-irregular", "undecided")  # the outcomes that chaos can have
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
    sizes = np.maximum(history.record(at.PEAK)[-1], 1e-300)
    fine_history, gaps = _differences(fine, history, read, on_progress)
    if fine.failure and fine_history.count < history.count:
        return Comparison(warning=f"The check failed on the finer grid, so do not trust this run. {fine.failure}")

    agrees_until = agreement(history.times, gaps)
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
    if agrees_until == history.times[-1]:
        is_other = check.outcome != outcome and "undecided" not in (outcome, check.outcome)
        warning = f"The finer run agrees, but ends as {check.outcome}, not {outcome}. Run for longer."
        return Comparison(check, error, warning if is_other else None)
    cause = _cause(coarse, history, read, gaps, on_progress)
    return Comparison(check, error, _warning(check, outcome, history.times, gaps, cause))


def _differences(
    other: Integration, history: History, read: Reader, on_progress: Callable[[float], None], count: int | None = None
) -> tuple[History, Array]:
    """Another run's measures, and by frame its greatest relative difference from this one; for so many frames."""
    other_history, sizes = History(other), np.maximum(history.record(at.PEAK)[-1], 1e-300)
    count, gaps = count or history.count, list[float]()
    for frames in other.frames(on_progress):
        rows = slice(other_history.count, min(other_history.count + len(frames.states), count))
        frames = frames.part(slice(rows.stop - rows.start))
        other_history.add(frames, frames.on(other.setup, other_history.scheme))
        states = _at_coarse_nodes(other.setup, frames, history.scheme)
        errors = [np.abs(read(name, rows) - states[:, i]) / sizes[i] for i, name in enumerate(other.setup.species)]
        gaps.extend(np.nanmax(np.reshape(errors, (len(errors), len(states), -1)), axis=(0, 2), initial=0))
        if other_history.count == count:
            break
    gaps[0] = 0.0  # the starts are the same by construction, however badly one interpolates
    return other_history, np.array(gaps)


def _cause(
    coarse: Integration, history: History, read: Reader, gaps: Array, on_progress: Callable[[float], None]
) -> str:
    """Of the first `gaps` over 1%, with its remedy. It is the steps if shorter ones alone make most of that gap."""
    setup, parting = coarse.setup, int(np.argmax(gaps > AGREEMENT))
    if setup.axes:
        stepped = Integration(setup, coarse.plan, coarse.start, _tighter(coarse), Schedule(setup, halved=True))
        by_steps = _differences(stepped, history, read, on_progress, parting + 1)[1]
        if by_steps[-1] < gaps[parting] / 2:
            return "The grid makes most of the difference, so refine it."
    noise = " or shorten noise.step" if setup.noise.any() else ""
    return f"The time steps make most of the difference, so set solver.tolerance = {_tighter(coarse):.0e}{noise}."


def _tighter(run: Integration) -> float:
    return max(run.tolerance / TIGHTENING, TIGHTEST)


def _grows_exponentially(times: Array, gaps: Array) -> bool:
    """Of three tenfold rises, does the last take about as long as the first? A drift in phase takes far longer."""
    levels = AGREEMENT * np.array([0.01, 0.1, 1, 10])
    rises = np.diff(times[[np.argmax(gaps > level) for level in levels]])
    return bool(gaps[1] < levels[0] and (rises > 0).all() and rises[-1] < 5 * rises[0])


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
    return Integration(setup, plan, coarse.start_on(first), _tighter(coarse), Schedule(setup, halved=True))


def _warning(check: Check, outcome: str, times: Array, gaps: Array, cause: str) -> str:
    parting = f"The finer run agrees only until t = {check.agrees_until:g}"
    if check.outcome != outcome:
        return f"{parting}, and ends as {check.outcome}, not {outcome}. Do not trust this run. {cause}"
    if not check.statistics_agree:
        return f"{parting}, and its statistics differ too. {cause}"
    if outcome in RESTLESS and _grows_exponentially(times, gaps):
        return f"{parting}. The difference grew exponentially, as in chaos. Their statistics agree; trust only those."
    return f"{parting}, though their statistics agree. {cause}"


def compared_statistics(first: Array, second: Array, sizes: Array) -> tuple[Array, bool]:
    """Time averages over the second half, shaped (species, 2); and whether they agree within their sampling error."""
    both = np.array([first, second])[:, len(first) // 2 :]
    blocks = np.array([block.mean(axis=1) for block in np.array_split(both, min(BLOCKS, both.shape[1]), axis=1)])
    averages, error = both.mean(axis=1), np.sqrt(blocks.var(axis=0).sum(axis=0) / max(len(blocks) - 1, 1))
    agree = (np.abs(averages[0] - averages[1]) <= STANDARD_ERRORS * error + AGREEMENT * sizes).all()
    return averages.T, bool(agree)
