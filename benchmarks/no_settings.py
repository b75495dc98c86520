"""Runs with no grid and no solver given, against a tuned script and against grids set by hand. All on one thread."""

import functools
import itertools

import numpy as np
from scipy.signal import resample

import ecopde
from contestants import etdrk4
from models import ROUGH, SMOOTH
from timing import best_times, table
from workloads import grids

TARGET = 1e-4  # of the peak, to which the script is tuned


def last_state(problem):
    result = ecopde.run(problem)
    return np.array([result.read(name, -1) for name in "uv"])


def error(state, reference):
    """Against each species' peak. Both are on a torus, so the state's nodes are every so many of a finer grid's."""
    for axis in (1, 2):
        finer = -(-reference.shape[axis] // state.shape[axis])
        reference = (
            resample(reference, finer * state.shape[axis], axis=axis).swapaxes(axis, 0)[::finer].swapaxes(axis, 0)
        )
    return float((np.abs(state - reference).max(axis=(1, 2)) / reference.max(axis=(1, 2))).max())


def tuned(problem, reference, fewest):
    """The quickest problem that reaches the target: on the first square grids that can, or on ecopde's own."""
    found = {}
    for points, tolerance in itertools.product(grids(fewest, 2 * fewest), 10 ** -np.arange(4, 7.6, 0.5)):
        if points not in found and len(found) < 2:
            trial = problem.replace(points=points, order=12, tolerance=tolerance)
            if error(last_state(trial), reference) <= TARGET:
                found[points] = trial
    for tolerance in 1e-6 * 2.0 ** -np.arange(-2, 5):
        trial = problem.replace(tolerance=tolerance)
        if error(last_state(trial), reference) <= TARGET:
            found[None] = trial
            break
    times = best_times({key: functools.partial(last_state, trial) for key, trial in found.items()}, rounds=3)
    return found[min(times, key=times.get)]


def smooth_starts():
    rows = []
    for name, model in SMOOTH.items():
        (points, step), problem = model.script, ecopde.load(model.config())
        reference = etdrk4.solve(model, 2 * points, step / 3)
        solvers = {
            "script": functools.partial(etdrk4.solve, model, points, step),
            "default": functools.partial(last_state, problem),
            "tuned": functools.partial(last_state, tuned(problem, reference, points * 3 // 4)),
        }
        errors = {key: f"{error(solve(), reference):.0e}" for key, solve in solvers.items()}
        times = best_times(solvers, rounds=3)
        gains = [times["script"] / times[key] for key in ("default", "tuned")]
        rows.append([name, times["script"], errors["script"], gains[0], errors["default"], gains[1], errors["tuned"]])
    header = [
        "Model",
        "Script, s",
        "Its error",
        "Default: times as fast",
        "Its error",
        "Tuned: times as fast",
        "Its error",
    ]
    table("Smooth starts, against ETDRK4 in NumPy", header, rows)


def against_grids_by_hand(title, models):
    rows = []
    for name, (config, by_hand) in models.items():
        problems = {"default": ecopde.load(config), "hand": ecopde.load(config, by_hand)}
        grid = {key: described(ecopde.run(problem)) for key, problem in problems.items()}
        times = best_times({key: functools.partial(ecopde.run, problem) for key, problem in problems.items()}, rounds=3)
        rows.append([name, grid["hand"], times["hand"], grid["default"], times["default"] / times["hand"]])
    table(f"{title}, against a grid set by hand", ["Model", "By hand", "Its time, s", "Default", "Times as long"], rows)


def cost_of_the_estimate():
    """On the grids set by hand, where it can be switched off."""
    rows = []
    for name, (config, by_hand) in ROUGH.items():
        problems = {each: ecopde.load(config, by_hand, estimate=each) for each in (False, True)}
        times = best_times({key: functools.partial(ecopde.run, problem) for key, problem in problems.items()}, rounds=3)
        rows.append([name, times[False], times[True] / times[False]])
    table("The error estimate on a given grid", ["Model", "Without, s", "With: times as long"], rows)


def described(result):
    is_unresolved = any("the estimated error is" in warning for warning in result.warnings)
    return " x ".join(map(str, result.points)) + ", unresolved" * is_unresolved
