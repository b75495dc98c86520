import numpy as np
import pytest

import ecopde
from support import close, identical, line, ode, refusal, ring

MOVING = {
    "u": "div((1 + 0.5*sin(2*pi*x/Lx) + u)*grad(u) + 0.2*u*grad(v)) - dx(0.7*u)",
    "v": "div(grad(v) - v*grad(u))",
}


@pytest.mark.parametrize("solver", [{"order": 2}, {"order": 8}, {"method": "spectral"}])
@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_transport_alone_conserves_the_total(boundary, solver):
    start = {"u": "1 + 0.5*cos(2*pi*x/L)", "v": "1 + 0.5*sin(pi*x/L)^2"}
    result = ecopde.run(ode(MOVING, start, 5, domain={"L": 10, "points": 40, "boundary": boundary}, solver=solver))
    assert np.ptp(result["u"][:, 3]) > 0.1
    assert np.ptp(result.diagnostics["mean"], axis=0).max() < 1e-12


@pytest.mark.thorough
def test_a_rectangle_conserves_the_total():
    start = {"u": "1 + 0.5*cos(x)*cos(y)", "v": "1 + 0.5*sin(x + y)"}
    result = ecopde.run(ode(MOVING, start, 1, domain={"L": [6, 5], "points": [20, 18], "boundary": "no-flux"}))
    assert np.ptp(result.diagnostics["mean"], axis=0).max() < 1e-12


def test_drift_piles_up_against_a_closed_end():
    result = ecopde.run(line("laplace(u) - dx(u)", 1, "no-flux", 4, 60, tolerance=1e-9))
    assert result["u"][-1] == close(4 * np.exp(result.x) / np.expm1(4), 1e-6)


def test_patches_conduct_in_series_without_ringing():
    ends = {"left": {"value": 0}, "right": {"value": 1}}
    result = ecopde.run(line("div(where(x < 1, 1, 0.1)*grad(u))", "x/2", ends, 2, 100, points=40, save_every=1))
    assert result.order == 2 and not result.warnings
    assert (np.diff(result["u"], axis=1) >= 0).all()
    assert result["u"][-1] == close(np.interp(result.x, [0, 1, 2], [0, 1 / 11, 1]), 1e-5)


def test_a_steep_taxis_front_neither_rings_nor_goes_negative():
    equations = {"u": "div(0.002*grad(u) - u*grad(v))", "v": "0"}
    start = {"u": "0.5 - 0.5*tanh((x - 3)*10)", "v": "x"}
    result = ecopde.run(ode(equations, start, 3, domain={"L": 10, "points": 200, "boundary": "no-flux"}))
    last = result["u"][-1]
    assert result.order == 2 and result["u"].min() >= 0 and result["u"].max() < 1 + 1e-6
    assert np.abs(np.diff(last)).sum() < 2 * last.max() + 1e-6
    assert result.x[last > 0.5][[0, -1]] == close([3, 6], abs=0.1)


def test_seasons_and_a_short_pulse_are_followed():
    result = ecopde.run(ode({"u": "u*(sin(t) + 100*(t > 50)*(t < 50.01))"}, {"u": 1}, 100).replace(save_every=1))
    assert result["u"][-1] == close(np.exp(2 - np.cos(100)), 1e-4)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ({"u": "-laplace(u)", "v": "0"}, "backward"),
        ({"u": "laplace(u) + 3*laplace(v)", "v": "laplace(v) + laplace(u)"}, "ill-posed"),
        ({"u": "laplace(laplace(u))", "v": "0"}, "beyond the second"),
    ],
)
def test_an_ill_posed_problem_is_refused(equations, words):
    assert words in refusal(ecopde.run, ode(equations, {"u": 1, "v": 1}, 1, domain={"L": 9, "boundary": "neumann"}))


@pytest.mark.parametrize(
    "changes", [{"boundary": {"value": 1}}, {"boundary": {"robin": [1, 1, 0]}}, {"H": "where(x < 9, 0.2, 0.3)"}]
)
def test_what_spectral_cannot_do_is_refused_with_the_method_that_can(changes):
    assert '"fd"' in refusal(ecopde.run, ring(changes, method="spectral"))


@pytest.mark.parametrize("method", ["fd", "spectral"])
@pytest.mark.parametrize("along", ["x", "y"])
def test_a_rectangle_that_is_uniform_across_equals_the_line(method, along):
    problem = ring(c1=1, c2=1, boundary="neumann", points=48, method=method, tolerance=1e-11, end=4, save_every=2)
    start = {name: f"{name}_star + 0.1*cos(2*pi*{along}/40)" for name in "uv"}
    turn = 1 if along == "x" else -1
    plane = ecopde.run(problem.replace(L=[40, 30][::turn], points=[48, 12][::turn], initial=start))
    assert np.abs(np.moveaxis(plane["u"], 2 if along == "x" else 1, 0) - ecopde.run(problem)["u"]).max() < 1e-9


@pytest.mark.parametrize("changes", [{}, {"chi_v": 2, "boundary": "neumann"}, {"method": "spectral", "end": 1}])
def test_results_do_not_depend_on_the_number_of_threads(changes):
    start = {"u": "0.3 + 0.2*cos(2*pi*x/Lx)*cos(2*pi*y/Ly)", "v": "0.3*exp(-((x - 50)^2 + (y - 30)^2)/40)"}
    problem = ring({"end": 12} | changes, L=[100, 80], points=[101, 83], initial=start, save_every=1)
    one = ecopde.run(problem.replace(threads=1))
    assert all(identical(one, ecopde.run(problem.replace(threads=count))) for count in (2, 3))
