"""Species that drift with no diffusion, and the limiters of order 2."""

import numpy as np
import pytest

import ecopde
from support import identical, line, order_of

SIDES = ("left", "right", "bottom", "top")
HILLSIDE = {
    "equations": {"n": "laplace(n) + w*n^2 - 0.45*n", "w": "182.5*dx(w) + 2 - w - w*n^2"},
    "initial": {"n": "2 + 0.5*cos(4*pi*x/L)", "w": 0.4},
    "domain": {"L": 50, "boundary": {"n": "neumann", "w": {"left": "neumann", "right": "dirichlet"}}},
    "time": {"end": 5, "save_every": 1},
}


def wave_error(points, order, outflow="neumann", speed=1):
    """Of a damped wave that comes in at one end of a line and leaves at the other."""
    upstream, downstream = ("left", "right") if speed > 0 else ("right", "left")
    distance = "x" if speed > 0 else "(L - x)"
    ends = {upstream: {"value": "2 + sin(t)"}, downstream: outflow}
    start = f"(2 - sin({distance}))*exp(-{distance}/10)"
    problem = line(f"-dx({speed}*u) - u/10", start, ends, 10, 100, points=points, order=order, tolerance=1e-10)
    result = ecopde.run(problem)
    x = result.x if speed > 0 else 10 - result.x
    return np.abs(result["u"][-1] - (2 + np.sin(100 - x)) * np.exp(-x / 10)).max()


@pytest.mark.parametrize(("order", "expected"), [(4, 3), (6, 5), (8, 6)])
def test_pure_drift_between_ends_is_stable_and_of_high_order(order, expected):
    assert order_of([wave_error(points, order) for points in (40, 80)]) > expected - 0.4


@pytest.mark.parametrize(("outflow", "speed"), [("dirichlet", 1), ({"value": 5}, -1), ({"derivative": 3}, -1)])
def test_a_condition_where_it_only_flows_out_has_no_effect(outflow, speed):
    assert wave_error(80, 8, outflow, speed) < 1e-6


@pytest.mark.parametrize("axis", [0, 1])
def test_a_current_crosses_a_rectangle_on_default_settings(axis):
    x, y = "xy"[axis], "yx"[axis]
    ends = dict.fromkeys(SIDES, "neumann") | {SIDES[2 * axis]: {"value": f"(2 + sin(t))*(2 + cos(pi*{y}/10))"}}
    result = ecopde.run(line(f"-d{x}(u)", f"(2 - sin({x}))*(2 + cos(pi*{y}/10))", ends, [10, 10], 30))
    along, across = getattr(result, x), getattr(result, y)
    exact = np.outer(2 + np.sin(30 - along), 2 + np.cos(np.pi * across / 10))
    assert np.abs(result["u"][-1].swapaxes(0, axis) - exact).max() < 1e-3 * exact.max()
    assert result.order == 8 and not result.warnings


def test_the_corner_where_a_start_meets_its_inflow_is_resolved():
    ends = {"left": {"value": "sin(t)^2"}, "right": "neumann"}
    result = ecopde.run(line("-dx(u)", "exp(-(x - 4)^2)", ends, 20, 10, save_every=0.25))
    x, t = result.x, result.t[:, None]
    assert np.abs(result["u"] - np.where(x > t, np.exp(-((x - t - 4) ** 2)), np.sin(t - x) ** 2)).max() < 5e-4


def test_a_step_from_the_inflow_is_taken_at_order_2_and_does_not_ring():
    result = ecopde.run(line("-dx(u)", 1, {"left": {"value": 2}, "right": "neumann"}, 10, 5, points=200))
    assert result.order == 2 and 1 - 1e-5 < result["u"].min() < result["u"].max() < 2 + 1e-5
    assert "does not resolve u" in result.warnings[0]


def test_one_that_soon_drifts_out_leaves_the_high_order_for_the_rest():
    result, fine = ecopde.run(HILLSIDE), ecopde.run(ecopde.load(HILLSIDE, order=2, points=1600))
    difference = np.interp(result.x, fine.x, fine["n"][-1]) - result["n"][-1]
    assert np.abs(difference).max() < 2e-3 * result["n"].max() and result.order == 8 and not result.warnings


def test_frames_that_hold_it_meanwhile_earn_a_warning():
    assert "of the peak of w, at t = 0.05" in ecopde.run(ecopde.load(HILLSIDE, save_every=0.05)).warnings[0]


def test_such_a_run_resumes_exactly():
    problem = ecopde.load(HILLSIDE)
    ecopde.run(problem.replace(end=4), "run.h5")
    assert identical(ecopde.run(problem, "run.h5", resume=True), ecopde.run(problem))


def test_stripes_too_narrow_for_a_given_ring_do_not_lower_the_order():
    result = ecopde.run(ecopde.load(HILLSIDE, boundary="periodic", points=40, end=40))
    assert result.order == 8 and "does not resolve" in result.warnings[0]


def test_the_automatic_limiter_takes_far_fewer_steps_than_that_of_a_given_order():
    patchy = {
        "equations.n": "laplace(n) + w*n^2 - where(x < 25, 0.45, 0.46)*n",
        "initial.n": "4 + cos(2*pi*(x/Lx + y/Ly))",
    }
    problem = ecopde.load(HILLSIDE, patchy, L=[50, 20], boundary="periodic", points=[96, 16])
    automatic, given = (ecopde.run(problem.replace(order=order)) for order in (None, 2))
    assert automatic.order == 2 and automatic.steps < 0.6 * given.steps
    assert np.abs(automatic["n"][-1] - given["n"][-1]).max() < 1e-2 * given["n"].max()


def test_it_takes_nothing_from_an_empty_cell_between_two_currents():
    start = "where(x < 4.95, 1, 0) + where(x > 5.05, 3, 0)"
    result = ecopde.run(line("-dx(where(x < 5, -2, 1)*u)", start, "no-flux", 10, 1, points=101))
    assert result.order == 2 and not any("undershot" in warning for warning in result.warnings)


@pytest.mark.parametrize("speed", [0.1, 0.005])
def test_a_layer_at_the_inflow_is_resolved(speed):
    result = ecopde.run(line(f"-dx({speed}*u) + 1 - u", 1, {"value": "1 + t^2*exp(-t)"}, 20, 10, save_every=1))
    age = np.maximum(10 - result.x / speed, 0)
    error = np.abs(result["u"][-1] - 1 - age**2 * np.exp(-10)).max()
    assert error < 1e-5 and not result.warnings
