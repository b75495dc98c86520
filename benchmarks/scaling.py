"""How time and memory grow: with the grid, with threads, with frames and with the runs of a sweep."""

import contextlib
import functools
import subprocess
import sys
import tempfile
import time

import numpy as np

import ecopde
from ecopde.cores import usable_cores
from ecopde.integration.frames import integration_of
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping.integrator import Integrator
from timing import best_times, process, table, time_and_memory, timed
from workloads import WORKLOADS

STAGES = 12
SWEEP = """
import ecopde, numpy
from workloads import WORKLOADS
problem = ecopde.load(WORKLOADS["W1"].config(), points=128)
def sweep(runs, jobs):
    return ecopde.sweep(problem, {"L": numpy.linspace(90, 100, runs)}, jobs=jobs)
"""


def stepping(problem, steps):
    """A function that takes so many more steps of DOP853, error control included."""
    integrator = integration_of(problem._setup).integrator
    integrator.step_state[at.REVIEW_AT], integrator.step_state[at.STEP_LIMIT] = np.inf, 0.01
    integrator.step_state[at.ERROR_ORDER], integrator.step_state[at.STEP] = 8, 0.01

    def advance():
        while not integrator.advance(np.array([end[0]]), np.array([True]))[0]:
            pass
        end[0] += 0.01 * steps

    end = [0.01 * steps]
    return advance


def cost_per_point():
    line, square = (ecopde.load(WORKLOADS[name].config()) for name in ("W1", "W3"))
    cases = {(f"{n}", 1): (line.replace(points=n, L=0.75 * n), n) for n in (128, 1024, 65536)}
    for n in (256, 1024):
        cases |= {(f"{n} x {n}", k): (square.replace(points=n, L=n, threads=k), n * n) for k in (1, 2)}
    steps = {key: max(2, 1_000_000 // count) for key, (_, count) in cases.items()}
    times = best_times({key: stepping(problem, steps[key]) for key, (problem, _) in cases.items()})
    cost = {key: 1e9 * times[key] / steps[key] / STAGES / count for key, (_, count) in cases.items()}
    rows = [[grid, threads, ns, cost[grid, 1] / ns] for (grid, threads), ns in cost.items()]
    table("Cost of a stage", ["Points", "Threads", "ns per point, both species", "Speed-up"], rows)


def memory_of_a_large_run():
    def peak(points, frames):
        with tempfile.TemporaryDirectory() as folder:
            changes = {"points": points, "L": points, "end": 2, "save_every": 2 / frames}
            code = "import ecopde\nfrom workloads import WORKLOADS\n"
            return time_and_memory(
                f"{code}ecopde.run(ecopde.load(WORKLOADS['W3'].config(), {changes}), r'{folder}/run.h5')"
            )[1]

    peak(32, 1)  # so that the kernel is cached
    base, state = peak(32, 1), 2 * 8 * 1024**2 / 1e6
    rows = [[frames, round(used := peak(1024, frames)), (used - base) / state, used / state] for frames in (4, 40)]
    table("Memory at 1024 x 1024", ["Frames", "Peak MB", "Copies of the state", "Counting Python itself"], rows)


def busy_machine():
    """Default threads against one, beside a busy program on each core."""
    problem = ecopde.load(WORKLOADS["W3"].config(), points=256)
    runs = {threads: functools.partial(ecopde.run, problem.replace(threads=threads)) for threads in (None, 1)}
    runs[None]()
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(usable_cores())]
    try:
        # Totals, since the best time would only show a run that had already found the machine busy.
        rounds = [[timed(run)[0] for run in runs.values()] for _ in range(5)]
    finally:
        for other in others:
            other.kill()
            other.wait()
    default, alone = np.mean(rounds, axis=0)
    table(
        "W3 on 256 x 256, on a busy machine",
        ["Default threads, s", "One thread, s", "Ratio"],
        [[default, alone, default / alone]],
    )


@contextlib.contextmanager
def solver_clock():
    original, spent = Integrator.advance, [0.0]

    def advance(*arguments):
        began = time.perf_counter()
        result = original(*arguments)
        spent[0] += time.perf_counter() - began
        return result

    Integrator.advance = advance
    try:
        yield spent
    finally:
        Integrator.advance = original


def sweeps():
    names = {}
    exec(SWEEP, names)
    sweep = names["sweep"]
    sweep(2, 1)
    first_time, _ = timed(lambda: sweep(200, 2))
    times = best_times({jobs: lambda jobs=jobs: sweep(200, jobs) for jobs in (1, 2)}, rounds=5)
    with solver_clock() as spent:
        seconds, _ = timed(lambda: sweep(200, 1))
    counted = f"import logging, sys\nlogging.basicConfig(level='INFO', stream=sys.stdout)\n{SWEEP}"
    built = [
        process(sys.executable, "-c", f"{counted}sweep({runs}, 1)", cold=True).count("building") for runs in (1, 200)
    ]
    few, many = (time_and_memory(f"{SWEEP}sweep({runs}, 1)") for runs in (200, 2000))
    rows = [
        ["Things compiled for 1 run, and for 200", "{} and {}".format(*built)],
        ["200 runs on one core, and on two, s", f"{times[1]:.2f} and {times[2]:.2f}"],
        ["Speed-up on two cores", times[1] / times[2]],
        ["The same for a script's first sweep, which starts the workers", times[1] / first_time],
        ["Share of the time outside the solver", 1 - spent[0] / seconds],
        ["2000 runs against 200, whole process: time", many[0] / few[0]],
        ["2000 runs against 200: peak MB", f"{many[1]:.0f} against {few[1]:.0f}"],
    ]
    table("Sweeps of W1, summaries only", ["Measure", "Value"], rows)
