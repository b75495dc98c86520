"""Layers at one-sided ends, and starts that contradict them, on grids of our own choosing."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import erfc

import ecopde
from support import close, identical, line

SOURCE = {"left": {"value": 1}, "right": "neumann"}


def test_animals_that_a_current_piles_up_at_a_weir_are_resolved():
    result = ecopde.run(line("laplace(u) - dx(2*u)", 1, "no-flux", 50, 200, save_every=50))
    exact = 100 * np.exp(2 * (result.x - 50))
    assert result["u"][-1] == close(exact, abs=2e-4 * 100) and not result.warnings


@pytest.mark.parametrize("axis", [0, 1])
def test_the_layer_at_an_absorbing_side_of_a_rectangle_is_resolved(axis):
    sides = dict(
        zip(("left", "right", "bottom", "top"), np.roll(["dirichlet"] * 2 + ["periodic"] * 2, 2 * axis).tolist())
    )
    result = ecopde.run(line("laplace(u) + 1 - u", 0, sides, [60, 60], 30, save_every=10))
    exact = 1 - np.cosh((result.x, result.y)[axis] - 30) / math.cosh(30)
    assert np.abs(result["u"][-1].swapaxes(axis, 1) - exact).max() < 1e-3
    assert result.points[axis] > result.points[1 - axis]


def test_a_given_grid_that_misses_such_a_layer_earns_a_warning():
    result = ecopde.run(line("laplace(u) - dx(2*u)", 1, "no-flux", 50, 200, points=100, save_every=50))
    error = np.abs(result["u"][-1] - 100 * np.exp(2 * (result.x - 50))).max() / result["u"][-1].max()
    assert error / 5 < result.roughness < 5 * error and "does not resolve" in result.warnings[0]


@pytest.mark.parametrize("save_every", [0.02, 2])
def test_a_source_at_an_end_fills_empty_habitat_with_no_undershoot(save_every):
    result = ecopde.run(line("laplace(u)", 0, SOURCE, 60, 10, save_every=save_every))
    exact = erfc(result.x / (2 * np.sqrt(result.t[1:, None])))
    assert np.abs(result["u"][1:] - exact).max() < 2e-4 and not result.warnings


@pytest.mark.parametrize("side", ["left", "right"])
def test_so_does_a_steady_influx(side):
    ends = {"left": "neumann", "right": "neumann", side: {"derivative": -1 if side == "left" else 1}}
    result = ecopde.run(line("laplace(u)", 0, ends, 60, 10, save_every=0.1))
    x, t = result.x if side == "left" else 60 - result.x, result.t[1:, None]
    exact = 2 * np.sqrt(t / np.pi) * np.exp(-(x**2) / (4 * t)) - x * erfc(x / (2 * np.sqrt(t)))
    assert (np.abs(result["u"][1:] - exact).max(axis=1) < 3e-4 * exact.max(axis=1)).all() and not result.warnings


def test_a_uniform_start_in_a_current_is_right_from_the_first_frame():
    problem = line("0.5*laplace(u) - dx(3*u)", 1, "no-flux", 50, 1, save_every=0.1)
    result, fine = ecopde.run(problem), ecopde.run(problem.replace(points=6000))
    truth = CubicSpline(fine.x, fine["u"], axis=1)(result.x)
    assert (np.abs(result["u"] - truth).max(axis=1) < 3e-4 * truth.max(axis=1)).all() and not result.warnings


@pytest.mark.parametrize("length", [1, [1, 1]])
def test_a_uniform_start_between_absorbing_ends_decays_as_its_series(length):
    result = ecopde.run(line("laplace(u)", 1, "dirichlet", length, 0.1, save_every=0.002))
    k = np.pi * np.arange(1, 200, 2)[:, None, None]

    def series(x):
        return (4 / k * np.sin(k * x) * np.exp(-(k**2) * result.t[1:, None])).sum(axis=0)

    exact = series(result.x) if length == 1 else series(result.x)[:, :, None] * series(result.y)[:, None]
    assert np.abs(result["u"][1:] - exact).max() < (2e-4 if length == 1 else 1e-3)


def test_a_release_at_a_reflecting_end_starts_on_a_grid_that_holds_it():
    result = ecopde.run(line("laplace(u)", "exp(-x^2)", "neumann", 100, 4))
    assert result["u"][-1] == close(np.exp(-(result.x**2) / 17) / math.sqrt(17), abs=1e-6)


def test_a_run_that_waits_for_its_layers_resumes_exactly():
    problem = line("laplace(u) + u*(1 - u)", 0.5, "dirichlet", 20, 3, save_every=0.5)
    ecopde.run(problem.replace(end=0.5), "run.h5")
    assert identical(ecopde.run(problem, "run.h5", resume=True), ecopde.run(problem))


def test_a_source_that_is_shut_off_is_right_in_the_next_frame_when_extended_from_there():
    ends = {"left": {"value": "1*(t < 10)"}, "right": "neumann"}
    problem = line("laplace(u)", 0, ends, 100, 12, save_every=0.2)
    ecopde.run(problem.replace(end=10.2), "run.h5")
    result = ecopde.run(problem, "run.h5", resume=True)
    x, t = result.x, result.t[51:, None]
    exact = erfc(x / (2 * np.sqrt(t))) - erfc(x / (2 * np.sqrt(t - 10)))
    assert np.abs(result["u"][51:] - exact).max() < 1e-4
    direct = ecopde.run(problem)
    assert np.abs(result.diagnostics["mean"] - direct.diagnostics["mean"]).max() < direct.error_estimate / 100


@pytest.mark.parametrize("start", ["exp(-x)", "exp(x - L)"])
def test_a_start_that_meets_a_closed_end_at_a_slope_keeps_its_total(start):
    result = ecopde.run(line("laplace(u)", start, "neumann", 60, 10, save_every=5))
    x = result.x if start == "exp(-x)" else 60 - result.x
    exact = sum(np.exp(10 + side * x) * erfc((20 + side * x) / (2 * math.sqrt(10))) for side in (-1, 1)) / 2
    assert np.abs(result["u"][-1] - exact).max() < 1e-4 * exact.max()
    assert 60 * result["u"].mean(axis=1) == close(1, 5e-5)


@pytest.mark.parametrize("boundary", [{"value": 1}, "neumann"])
def test_noise_that_contradicts_the_ends_at_each_step_does_not_refine_the_grid_without_end(boundary):
    noise = {"noise.strength.u": 0.2, "noise.correlation_length": 3}
    problem = line("laplace(u) - dx(u)/100 + u*(1 - u)", 1, boundary, 40, 5, noise, save_every=1)
    result, fine = ecopde.run(problem), ecopde.run(problem.replace(points=1000))
    assert result.points[0] <= 1000 and not result.warnings
    assert np.abs(result["u"][-1] - CubicSpline(fine.x, fine["u"][-1])(result.x)).max() < 2e-3


def test_a_thin_layer_that_forms_when_a_front_reaches_the_outflow_is_resolved():
    ends = {"left": {"value": 0.2}, "right": "dirichlet"}
    result = ecopde.run(line("laplace(u)/100 - dx(u) + u*(1 - u)", 0, ends, 100, 150, save_every=15))
    downstream = result.x > 90
    exact = 1 - np.exp((result.x[downstream] - 100) / 0.01)  # the reaction shifts it by about a hundredth
    assert result.order == 8 and np.abs(result["u"][-1, downstream] - exact).max() < 1e-2
