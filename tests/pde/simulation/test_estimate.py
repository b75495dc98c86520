"""Every default run measures its own error, and the true error is within that."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.special import erf, j0, jn_zeros

import ecopde
from support import answer, close, command, identical, line, ode, ring, saved

ZERO_OF_J0 = jn_zeros(0, 1)[0]


def wave(x, t):
    """Ablowitz and Zeppetella's front of Fisher's equation."""
    return (1 + np.exp((x - 40) / 6**0.5 - 5 * t / 6)) ** -2


def on_disc(x, y, t):
    return j0(ZERO_OF_J0 * np.hypot(x - 1.1, y - 1.1)) * np.exp(-(ZERO_OF_J0**2) * t)


def bessel_series(radius):
    return " + ".join(f"({-(ZERO_OF_J0**2) / 4}*{radius})^{k}/{math.factorial(k) ** 2}" for k in range(12))


SQUARE = "((x - 1.1)^2 + (y - 1.1)^2)"
EXACT = {
    "front": (line("laplace(u) + u*(1 - u)", "(1 + exp((x - 40)/sqrt(6)))^-2", "neumann", 160, 20, save_every=2), wave),
    "box": (
        line("laplace(u)", "1*(abs(x - 31.3) < 2)", "neumann", 60, 8, save_every=1),
        lambda x, t: (erf((x - 29.3) / (4 * t) ** 0.5) - erf((x - 33.3) / (4 * t) ** 0.5)) / 2,
    ),
    "lethal ends": (
        line("laplace(u)", 1, "dirichlet", 40, 4, save_every=0.5),
        lambda x, t: erf(x / (4 * t) ** 0.5) * erf((40 - x) / (4 * t) ** 0.5),
    ),
    "current": (
        line("laplace(u)/50 - dx(u)", "exp(-(x - 5)^2)", "periodic", 30, 15, save_every=3),
        lambda x, t: np.exp(-((x - 5 - t) ** 2) / (1 + 0.08 * t)) / (1 + 0.08 * t) ** 0.5,
    ),
    "rectangle": (
        line("laplace(u) + u", "exp(-(x - 12)^2 - (y - 10)^2)", "neumann", [24, 20], 2, save_every=0.5),
        lambda x, y, t: np.exp(t - ((x - 12) ** 2 + (y - 10) ** 2) / (1 + 4 * t)) / (1 + 4 * t),
    ),
    "island": (
        line(
            "laplace(u)", bessel_series(SQUARE), "dirichlet", [2.2, 2.2], 0.2, habitat=f"{SQUARE} < 1", save_every=0.1
        ),
        on_disc,
    ),
}


def true_error(result, exact):
    places = np.meshgrid(*(each for each in (result.x, result.y) if each is not None), indexing="ij")
    errors = [result["u"][frame] - exact(*places, t) for frame, t in enumerate(result.t) if t]
    return np.nanmax(np.abs(errors)) / np.nanmax(result["u"][1:])


@pytest.mark.parametrize("name", EXACT)
def test_the_true_error_is_near_the_aim_and_within_the_estimate(name):
    problem, exact = EXACT[name]
    result = ecopde.run(problem)
    error, warned_above = true_error(result, exact), {1: 1e-3, 2: 1e-2}[len(result.points)]
    assert error < 3 * result.error_estimate and error < warned_above / 3
    assert not result.warnings and result.agrees_until == result.t[-1]


def test_a_tighter_tolerance_buys_a_smaller_error():
    problem, exact = EXACT["box"]
    loose, tight = (ecopde.run(problem.replace(tolerance=tolerance)) for tolerance in (1e-4, 1e-8))
    assert true_error(tight, exact) < min(true_error(loose, exact) / 10, 3 * tight.error_estimate, 1e-5)


def test_the_estimate_covers_the_time_steps_of_an_ode():
    equations = {"u": "u*(1 - v)", "v": "v*(u - 1)"}
    result = ecopde.run(ode(equations, {"u": 4, "v": 1}, 300).replace(tolerance=1e-4, save_every=10))
    rates = lambda t, z: [z[0] * (1 - z[1]), z[1] * (z[0] - 1)]  # noqa: E731
    exact = solve_ivp(rates, (0, 300), [4, 1], "DOP853", result.t, rtol=1e-12, atol=1e-14).y[0]
    assert 1e-5 < np.abs(result["u"] - exact).max() / exact.max() < 3 * result.error_estimate


def test_an_allee_population_with_a_rich_patch_and_lethal_ends_is_within_its_estimate():
    rate = "laplace(u) + u*(u - 0.2)*(where(abs(x - 11.3) < 3, 1.6, 1) - u)"
    problem = line(rate, "0.9*(abs(x - 9) < 4)", "dirichlet", 30, 20, save_every=5)
    result, fine = ecopde.run(problem), ecopde.run(problem.replace(points=12_000, tolerance=1e-8))
    error = np.abs(result["u"][1:] - CubicSpline(fine.x, fine["u"][1:], axis=1)(result.x)).max() / fine["u"].max()
    assert error < min(3 * result.error_estimate, 3e-4)


def test_a_narrow_kernel_needs_no_finer_grid_than_its_solution():
    kernels = {"kernels": {"near": "exp(-(distance/0.002)^2)"}}
    result = ecopde.run(line("laplace(u) + u*(1 - near(u))", "exp(-(x - 50)^2)", "periodic", 100, 10, kernels))
    local = ecopde.run(line("laplace(u) + u*(1 - u)", "exp(-(x - 50)^2)", "periodic", 100, 10, points=1000))
    assert (
        result.points[0] <= 1024
        and np.abs(result["u"][-1] - CubicSpline(local.x, local["u"][-1])(result.x)).max() < 1e-4
    )


def test_in_chaos_it_says_until_when_the_frames_hold_and_that_the_statistics_do():
    problem = ring(H=0.1, L=400, end=1500, save_every=5)
    result, fine = ecopde.run(problem), ecopde.run(problem.replace(points=1600, tolerance=1e-10))
    (warning,) = result.warnings
    assert result.error_estimate > 0.01 and f"under 1% until t = {result.agrees_until:g}" in warning
    is_trusted = result.t <= result.agrees_until
    assert 100 < result.agrees_until < 1500 and "solver.tolerance = 1e-08" in warning
    assert result.diagnostics["mean"][is_trusted] == close(fine.diagnostics["mean"][is_trusted], abs=1e-2)


def test_a_given_grid_is_measured_only_on_request_and_is_never_changed():
    problem, exact = EXACT["current"]
    plain, measured = (ecopde.run(problem.replace(points=72, estimate=each)) for each in (None, True))
    assert plain.error_estimate is None and plain.points == measured.points == [72]
    assert 1e-3 < true_error(measured, exact) < 3 * measured.error_estimate
    assert "domain.points = 144" in measured.warnings[-1]


def test_the_estimate_of_an_ode_can_be_switched_off():
    assert ecopde.run(ode({"u": "-u"}, {"u": 1}, 1).replace(estimate=False)).error_estimate is None


def test_it_is_printed_stored_and_a_column_of_a_sweep():
    config = saved(EXACT["lethal ends"][0])
    assert "error estimate: " in command("run", config, "-o", "run.h5").stdout
    stored = ecopde.open_result("run.h5")
    assert 0 < stored.error_estimate == close(stored.diagnostics["error"].max() / stored["u"][1:].max())
    (run,) = answer("sweep", config, "--vary", "L=40", "-o", "study")["runs"]
    assert (run["error_estimate"], run["agrees_until"]) == (stored.error_estimate, 4)


KERNEL = {"kernels": {"jump": "exp(-distance)"}, "equations.u": "jump(u) - u + u*(1 - u)"}
INGREDIENTS = {
    "plain": {},
    "spectral": {"method": "spectral", "initial.u": "0.5 + 0.3*cos(2*pi*x/L)"},
    "kernel": KERNEL,
    "noise": {"noise": {"strength": {"u": 0.1}, "correlation_length": 3, "step": 0.25}},
    "random start": {"initial.u": "random()"},
    "patches": {"equations.u": "laplace(where(x < 7.3, 1, 0.3)*u) + u*(1 - u)"},
    "seasons": {"equations.u": "laplace(u) + u*(where(mod(t, 1.3) < 0.2, -1, 1) - u)"},
    "sessile": {"equations.u": "u*(1 - u)"},
    "rectangle": {"L": [16, 8]},
    "shape": {"L": [16, 8], "habitat": "(x - 8)^2/4 + (y - 4)^2 < 13"},
    "stop early": {"stop_early": True},
    "lyapunov": {"lyapunov": True},
}


@pytest.mark.parametrize("grid", [{}, {"spacing": 0.25, "estimate": True}], ids=["automatic", "given"])
@pytest.mark.parametrize("name", INGREDIENTS)
def test_every_ingredient_is_measured_and_resumes_to_the_bit(name, grid):
    problem = line("laplace(u) + u*(1 - u)", "0.8*(x < 5)", "no-flux", 16, 3, INGREDIENTS[name], save_every=0.5, **grid)
    whole = ecopde.run(problem)
    ecopde.run(problem.replace(end=1.5), "run.h5")
    resumed = ecopde.run(problem, "run.h5", resume=True)
    assert identical(resumed, whole) and 0 < whole.error_estimate < (1 if grid else 1e-2)
    assert resumed.error_estimate == close(whole.error_estimate, 0.3)
