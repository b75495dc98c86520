"""What a user waits for besides stepping: start-up, a Floquet answer, an animation."""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w
from matplotlib.animation import FuncAnimation
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import ecopde
from ecopde.figures.scenes import RunScene
from ecopde.figures.style import styled
from ecopde.figures.video import DPI
from ecopde.figures.view import View
from timing import HERE, best_times, process, table
from workloads import WORKLOADS


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        config, command = Path(folder, "w1.toml"), str(Path(sys.executable).with_name("ecopde"))
        config.write_text(tomli_w.dumps(WORKLOADS["W1"].config()))
        run = (command, "run", config, "-o", Path(folder, "w1.h5"), "--force")
        edits = itertools.count(time.time_ns() % 10**9)  # so that no cache has seen them

        def after_an_edit():
            settings = ecopde.load(config).to_toml().replace("laplace(u)", f"laplace(u) - u^2/{next(edits)}.5", 1)
            Path(folder, "edited.toml").write_text(settings)
            return process(*run[:2], Path(folder, "edited.toml"), *run[3:])

        commands = {
            '`python -c "import numba, h5py"`': lambda: process(sys.executable, "-c", "import numba, h5py"),
            "`ecopde --help`": lambda: process(command, "--help"),
            "`ecopde run` of W1": lambda: process(*run),
            "The same after editing an equation": after_an_edit,
            "The same with an empty cache": lambda: process(*run, cold=True),
        }
        times = best_times(commands, rounds=5, seconds=1)
    base = next(iter(times.values()))
    table("Whole processes", ["Command", "Seconds", "Ratio"], [[name, s, s / base] for name, s in times.items()])


def scipy_floquet(wavenumbers, tolerance):
    """The cycle by shooting and a monodromy matrix for each wavenumber, in logarithms as near an axis it must be."""

    def rates(_, y, q2):
        u, v = np.exp(y[:2])
        response = u / (u + 0.2)
        change = [1 - u - v / (u + 0.2), response - 0.3]
        if len(y) == 2:
            return change
        a, b = response * v / (u + 0.2) - u - 0.1 * q2, -v / (u + 0.2) - 10 * v * q2
        c, d = 0.2 * response / (u + 0.2) + 10 * u * q2, -0.1 * q2
        return [*change, a * y[2] + b * y[4], a * y[3] + b * y[5], c * y[2] + d * y[4], c * y[3] + d * y[5]]

    def solve(start, time, q=0.0, **more):
        return solve_ivp(rates, (0, time), start, "DOP853", args=(q * q,), rtol=tolerance, atol=tolerance, **more)

    def section(t, y, q2):
        return y[0] - np.log(0.3)

    section.direction = 1
    approach = solve(np.log([0.5, 0.1]), 120, events=section)
    (log_u, log_v), period = approach.y_events[0][-1], np.diff(approach.t_events[0])[-1]
    log_v, period = fsolve(lambda z: solve([log_u, z[0]], z[1]).y[:, -1] - [log_u, z[0]], [log_v, period], xtol=1e-9)
    matrices = [solve([log_u, log_v, 1, 0, 0, 1], period, q).y[2:, -1].reshape(2, 2) for q in wavenumbers]
    return np.abs(np.linalg.eigvals(matrices)).max(axis=1)


def floquet():
    problem = ecopde.load(HERE.parent / "configs" / "resonance-tongues.toml")
    edges = [band.q_max for band in ecopde.floquet(problem).bands]
    # At the edge of a band the multiplier is 1, so what SciPy finds there measures the error of both.
    ours = np.abs(scipy_floquet(edges, 1e-13) - 1).max()
    errors = {tolerance: np.abs(scipy_floquet(edges, tolerance) - 1).max() for tolerance in 10.0 ** -np.arange(6, 14)}
    tolerance = max(tolerance for tolerance, error in errors.items() if error <= max(3 * ours, 1e-10))
    wavenumbers = np.linspace(0, 1, 300)
    times = best_times({0: lambda: ecopde.floquet(problem), 1: lambda: scipy_floquet(wavenumbers, tolerance)}, 3, 1)
    rows = [
        ["ecopde, the complete answer", ours, times[0], 1],
        [f"SciPy at tolerance {tolerance:g}, 300 matrices", errors[tolerance], times[1], times[1] / times[0]],
    ]
    table("Floquet tongues", ["Solver", "Error of the multipliers", "Seconds", "Ratio"], rows)


def animation():
    result = ecopde.run(ecopde.load(WORKLOADS["W1"].config(), end=100, save_every=0.5))

    def with_matplotlib(path):
        with styled():
            scene = RunScene(result, View())
            scene.figure.draw_without_rendering()
            scene.figure.set_layout_engine(None)  # or it would be laid out again for each frame
            FuncAnimation(scene.figure, scene.show, scene.times).save(path, "pillow", fps=25, dpi=DPI)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "movie.gif")
        times = best_times(
            {"ecopde": lambda: result.animate(path, force=True), "FuncAnimation": lambda: with_matplotlib(path)}, 2
        )
    rows = [[name, seconds, seconds / times["ecopde"]] for name, seconds in times.items()]
    table(f"A GIF of {result.frames} frames", ["Writer", "Seconds", "Ratio"], rows)
