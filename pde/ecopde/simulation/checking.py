"""Repeat a run on a finer grid with a tighter tolerance, and compare."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ecopde.config.profiles import regridded
from ecopde.simulation.attempt import Attempt
from ecopde.simulation.history import History
from ecopde.simulation.outcome import Judge
from ecopde.simulation.scheme import Scheme, require_feasible
from ecopde.simulation.simulation import Simulation
from ecopde.simulation.start import is_random
from ecopde.storage.result import Check, Result
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.resolution import resample

TIGHTENING, TIGHTEST = 100, 1e-14
AGREEMENT = 1e-2  # of a species' greatest value
BLOCKS = 8


def finer_scheme(scheme: Scheme) -> Scheme:
    finer = scheme.finer(2 if len(scheme.axes) == 1 or scheme.order == 2 else 1.5)
    return dataclasses.replace(finer, refinements=0, may_lower_order=False)


def finer_simulation(coarse: Simulation) -> Simulation:
    setup, scheme, start = coarse.setup, finer_scheme(coarse.scheme), None
    require_feasible(setup, scheme)
    if is_random(setup):  # fresh random numbers would make it another problem
        start = coarse.start
        for index, (old, new) in enumerate(zip(coarse.scheme.axes, scheme.axes)):
            start = np.array([regridded(values, old, new, index) for values in start])
    return Simulation(setup, scheme, start, max(coarse.tolerance / TIGHTENING, TIGHTEST))


def add_check(result: Result, attempt: Attempt, on_progress: Callable[[float], None]) -> None:
    fine, coarse = finer_simulation(attempt.simulation), attempt.history
    history, sizes = History(fine), np.maximum(coarse.record(at.PEAK)[-1], 1e-300)
    gaps: list[float] = []
    for states, controls in fine.frames(0, on_progress):
        rows = slice(history.count, min(history.count + len(states), coarse.count))
        history.add(states := states[: rows.stop - rows.start], controls[: len(states)])
        for index, (source, target) in enumerate(zip(fine.scheme.axes, attempt.scheme.axes), 2):
            states = resample(states, source, target.nodes, index, 2 if fine.scheme.order == 2 else 12)
        errors = [np.abs(attempt.read(name, rows) - states[:, i]) / sizes[i] for i, name in enumerate(result.species)]
        gaps.extend(np.reshape(errors, (len(errors), len(states), -1)).max(axis=(0, 2)))
        if history.count == coarse.count:
            break
    if fine.failure and history.count < coarse.count:
        result.warnings.append(f"The check failed on the finer grid, so do not trust this run. {fine.failure}")
        return

    gaps[0] = 0.0  # the starts are the same by construction, however badly one interpolates
    parted = np.flatnonzero(np.array(gaps) > AGREEMENT)
    outcome = Judge(fine, history).verdict().outcome
    (means, mean_agrees), (deviations, deviation_agrees) = (
        _compared(coarse[name], history[name], sizes, result.species) for name in ("mean", "deviation")
    )
    # A second-order run on the finer grid still has a quarter of the error.
    result.error_estimate = float(max(gaps)) * (4 / 3 if result.order == 2 else 1)
    agrees_until = float(coarse.times[parted[0] - 1 if len(parted) else -1])
    agree = mean_agrees and deviation_agrees
    result.check = Check(list(fine.scheme.points), fine.tolerance, agrees_until, outcome, means, deviations, agree)
    parting = f"The finer run agrees only until t = {agrees_until:g}"
    if outcome != result.outcome and (len(parted) or "undecided" not in (outcome, result.outcome)):
        result.warnings.append(
            f"{parting}, and ends as {outcome}, not {result.outcome}. Do not trust this grid; refine it."
        )
    elif len(parted) and agree:
        result.warnings.append(
            f"{parting}, as chaos or drifting phases would cause. Their statistics agree; trust only those."
        )
    elif len(parted):
        result.warnings.append(f"{parting}, and its statistics differ too. Refine the grid, or run for longer.")


def _compared(
    first: Array, second: Array, sizes: Array, species: tuple[str, ...]
) -> tuple[dict[str, list[float]], bool]:
    """Time averages over the second half, and whether they agree within their sampling error."""
    both = np.array([first, second])[:, len(first) // 2 :]
    blocks = np.array([block.mean(axis=1) for block in np.array_split(both, min(BLOCKS, both.shape[1]), axis=1)])
    averages, error = both.mean(axis=1), np.sqrt(blocks.var(axis=0).sum(axis=0) / max(len(blocks) - 1, 1))
    agree = (np.abs(averages[0] - averages[1]) <= 3 * error + AGREEMENT * sizes).all()
    return dict(zip(species, averages.T.tolist())), bool(agree)
