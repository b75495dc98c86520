"""Periodic orbits on default settings, beside plain runs and beside dense shooting in SciPy."""

import functools

import numpy as np

import ecopde
from contestants.dense_shooting import DenseShooting
from ecopde.cores import one_blas_thread
from timing import HERE, best_times, table, time_and_memory, timed

LETHAL = HERE.parent / "configs" / "lethal-cycles.toml"
BRANCH_POINTS = np.array([32.63033, 51.20988])
MODES = 96  # too few for an equal error, which flatters SciPy


def one_orbit():
    standing = {"initial.u": "0.2 + 0.05*cos(pi*x/L)", "initial.v": 0.3}
    problems = {
        "Lethal ends, L = 20": ecopde.load(LETHAL),
        "Lethal ends, L = 30": ecopde.load(LETHAL, L=30),
        "A standing pattern": ecopde.load(LETHAL, standing, L=17, chi_v=5, boundary="neumann"),
    }
    rows = []
    for name, problem in problems.items():
        found = ecopde.orbit(problem)
        plain = problem.replace(end=200 * found.period)
        functions = {"orbit": functools.partial(ecopde.orbit, problem), "run": functools.partial(ecopde.run, plain)}
        times = best_times(functions, rounds=3)
        rows.append([name, f"{found.error_estimate:.0e}", times["orbit"], times["orbit"] / times["run"]])
    table("One orbit", ["Problem", "Error estimate", "Seconds", "In runs of 200 periods"], rows)
    code = "import ecopde; ecopde.orbit(ecopde.load({!r}, points={}, order=2))"
    rows = [[points, *time_and_memory(code.format(str(LETHAL), points))] for points in (500, 500, 2000, 8000)]
    table("Its memory", ["Points", "Seconds", "Peak MB"], rows[1:])  # the first may compile


def branches():
    ecopde.orbit(LETHAL, {"L": "8:12"})  # compiles
    seconds, found = timed(lambda: ecopde.orbit(LETHAL, {"L": "8:60"}))
    ours = [point.parameter for point in found.points if point.kind == "branch" and point.changes_stability]
    cycles, lengths = sum(len(branch.parameter) for branch in found.branches), np.arange(20.0, 61, 1.25)
    with one_blas_thread():
        rival_seconds, theirs = timed(lambda: DenseShooting(MODES).branch(lengths, 18.27))
    rows = [
        [
            name,
            count,
            f"{np.abs(points / BRANCH_POINTS - 1).max():.0e}",
            took,
            took / seconds,
            took / count * cycles / seconds,
        ]
        for name, count, points, took in [
            ("ecopde: every branch from L = 8 to 60", cycles, ours, seconds),
            ("SciPy: the symmetric one from L = 20 to 60", len(lengths), theirs, rival_seconds),
        ]
    ]
    table("Branches", ["Solver", "Cycles", "Error of the points", "Seconds", "Ratio", "Ratio for each cycle"], rows)
