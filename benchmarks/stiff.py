"""Grids so fine that diffusion is stiff: against SciPy's banded LSODA, and at ten times the points."""

import functools

import numpy as np
from scipy.integrate import solve_ivp

import ecopde
from models import config
from timing import best_times, table, time_and_memory

POINTS, LENGTH, END, TARGET = 2000, 40, 100, 1e-5
TOLERANCES = 10 ** -np.arange(3, 10, 0.25)
LINE = {
    "model": "predator-prey",
    "parameters": {"H": 0.2},
    "domain": {"L": LENGTH, "boundary": "neumann", "points": POINTS},
    "initial": {"u": "u_star + 0.1*cos(pi*x/L)", "v": "v_star + 0.1*cos(pi*x/L)"},
    "time": {"end": END, "save_every": END},
    "solver": {"order": 2, "threads": 1},
}
SPOTS = ("laplace(u) + 0.1 - u + u^2*v", "100*laplace(v) + 0.9 - u^2*v")
BUMP = ("sin(pi*x/Lx)*sin(pi*y/Ly)",) * 2


def with_ecopde(tolerance):
    problem = ecopde.load(LINE, tolerance=tolerance)

    def solve():
        result = ecopde.run(problem)
        return np.column_stack([result.read(name, -1) for name in "uv"])

    return solve


def with_lsoda(tolerance):
    """The species are interleaved, so the Jacobian has two diagonals on each side."""
    values, first = ecopde.load(LINE).parameters, ecopde.run(ecopde.load(LINE, end=1e-9, save_every=1e-9))
    start = np.column_stack([first.read(name, 0) for name in "uv"]).ravel()

    def rates(_, flat):
        state = flat.reshape(-1, 2)
        padded, (u, v) = np.concatenate([state[:1], state, state[-1:]]), state.T
        result, response = (padded[2:] + padded[:-2] - 2 * state) * (POINTS / LENGTH) ** 2, u / (u + values["H"])
        result[:, 0] += u * (1 - u) - response * v
        result[:, 1] += values["k"] * (response - values["r"]) * v
        return result.ravel()

    def solve():
        found = solve_ivp(
            rates, (0, END), start, "LSODA", [END], rtol=tolerance, atol=tolerance / 1e3, lband=2, uband=2
        )
        return found.y.reshape(-1, 2)

    return solve


def line():
    reference = with_lsoda(1e-12)()
    assert np.abs(with_ecopde(1e-10)() - reference).max() < TARGET / 30, "the references differ"
    solvers = {"ecopde, default tolerance": with_ecopde(None)}
    for name, prepare in {"ecopde": with_ecopde, "LSODA": with_lsoda}.items():
        loosest = next(each for each in TOLERANCES if np.abs(prepare(each)() - reference).max() <= TARGET)
        solvers[f"{name}, tolerance {loosest:.0e}"] = prepare(loosest)
    times = best_times(solvers)
    *_, peer = times.values()
    rows = [
        [name, f"{np.abs(solve() - reference).max():.0e}", times[name], peer / times[name]]
        for name, solve in solvers.items()
    ]
    table(f"A stiff line of {POINTS} points, order 2", ["Solver", "Error", "Seconds", "Times as fast as LSODA"], rows)


def ten_times_the_points():
    cases = {
        "Line, closed ends": (LINE, (2000, 20_000, 200_000)),
        "Line, absorbing ends": (
            LINE
            | {"domain": {"L": LENGTH, "boundary": "dirichlet"}, "initial": dict.fromkeys("uv", "0.3*sin(pi*x/L)")},
            (2000, 20_000),
        ),
        "Square, closed edges": (
            config(SPOTS, ("1 + cos(pi*x/Lx)*cos(pi*y/Ly)/2", 0.9), [20, 20], "neumann", 5),
            (64, 200),
        ),
        "Square, absorbing edges": (config(SPOTS, BUMP, [20, 20], "dirichlet", 5), (64, 200)),
    }
    rows = []
    for name, (settings, counts) in cases.items():
        runs = {count: functools.partial(ecopde.run, ecopde.load(settings, points=count)) for count in counts}
        results, times = {count: run() for count, run in runs.items()}, best_times(runs, rounds=2)
        for count, result in results.items():
            _, memory = time_and_memory(f"import ecopde\necopde.run(ecopde.load({settings!r}, points={count}))\n")
            grid = " x ".join(map(str, result.points))
            rows.append([name, grid, result.stepper, result.steps, times[count], round(memory)])
    table("Stiff grids", ["Problem", "Points", "Stepper", "Steps", "Seconds", "Peak MB"], rows)
