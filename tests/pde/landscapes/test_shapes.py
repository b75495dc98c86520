"""Habitats with a shape, against exact solutions."""

import h5py
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros, mathieu_modcem1

import ecopde
from ecopde.discretisation.building import discretise
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.scheme import Scheme, even_axes
from support import close, identical, order_of, refusal

DISC = "(x - 1.13)^2 + (y - 1.07)^2 < 1"
ISLANDS = "((x - 0.6)^2 + (y - 1)^2 < 0.25) + (0.04 < (x - 1.7)^2 + (y - 1.2)^2 < 0.2)"


def shaped(equations, initial, boundary="no-flux", habitat=DISC, end=0.1, points=48, **named):
    domain = {"L": [2.3, 2.2], "habitat": habitat, "boundary": boundary, "points": points}
    times = {"end": end, "save_every": end / 4}
    return ecopde.load({"equations": equations, "initial": initial, "domain": domain, "time": times}, **named)


def test_the_outline_has_the_area_and_the_length_of_the_disc():
    setup = shaped({"u": "laplace(u)"}, {"u": 1})._setup
    outline = shape_on(setup, even_axes(setup, (40, 56))).outline
    assert 2.3 * 2.2 * outline.areas.mean() == close(np.pi, 1e-4)
    assert 2.3 * 2.2 * outline.shores.sum(axis=0).mean() == close(2 * np.pi, 1e-4)
    assert np.hypot(*(outline.feet[:, outline.shores.any(axis=0)].T - (1.13, 1.07)).T) == close(1, 1e-3)


EXACT = "(3 + exp(-t)*sin(x + 2*y))"
NORMAL_SLOPE = "exp(-t)*cos(x + 2*y)*(x - 1.13 + 2*(y - 1.07))"
EDGES = {
    "value": {"value": EXACT},
    "derivative": {"derivative": NORMAL_SLOPE},
    "robin": {"robin": {"a": 2, "b": 1, "c": f"2*{EXACT} + {NORMAL_SLOPE}"}},
}
MANUFACTURED = {
    "plain": "laplace(u) + 4*exp(-t)*sin(x + 2*y)",
    "varying": "div((1 + x)*grad(u)) + exp(-t)*((4 + 5*x)*sin(x + 2*y) - cos(x + 2*y))",
    "drift": "laplace(u) - dx(2*u) + exp(-t)*(4*sin(x + 2*y) + 2*cos(x + 2*y))",
    "no flux form": "(1 + x)*laplace(u) + x*dy(u) + exp(-t)*((4 + 5*x)*sin(x + 2*y) - 2*x*cos(x + 2*y))",
}


@pytest.mark.parametrize("equation", MANUFACTURED)
@pytest.mark.parametrize("edge", EDGES)
def test_a_curved_edge_is_of_second_order(edge, equation):
    errors = []
    for points in (24, 96):
        result = ecopde.run(shaped({"u": MANUFACTURED[equation]}, {"u": EXACT}, {"edge": EDGES[edge]}, points=points))
        exact = 3 + np.exp(-0.1) * np.sin(result.x[:, None] + 2 * result.y)
        errors.append(np.sqrt(np.nanmean((result["u"][-1] - exact) ** 2)))
    assert order_of(errors, 4) > 1.75 and errors[-1] < 3e-4


def test_a_closed_edge_keeps_each_islands_total_under_taxis_and_drift():
    equations = {"u": "0.1*laplace(u) - div(0.5*u*grad(v)) - dx(0.4*u)", "v": "0.2*laplace(v) + u - v"}
    result = ecopde.run(shaped(equations, {"u": "1 + sin(5*x*y)^2", "v": "x*y"}, habitat=ISLANDS, end=1), "run.h5")
    with h5py.File("run.h5") as file:
        weights = file["diagnostics/weights"][0]
    assert np.array_equal(np.isnan(result["u"][-1]), weights == 0)
    for island in (result.x < 1.17, result.x > 1.17):
        totals = np.nansum((weights * result["u"])[:, island], axis=(1, 2))
        assert totals == close(totals[0], 1e-13)
    assert result.diagnostics["mean"][:, 0] == close(result.diagnostics["mean"][0, 0], 1e-13)


def test_drift_against_a_closed_edge_piles_up_exponentially():
    result = ecopde.run(shaped({"u": "laplace(u) - dx(1.5*u)"}, {"u": 1}, end=6, points=64))
    ratios = result["u"][-1] / np.exp(1.5 * result.x[:, None])
    assert np.nanmax(ratios) / np.nanmin(ratios) == close(1, 5e-3)


@pytest.mark.thorough
def test_nothing_crosses_the_sea():
    result = ecopde.run(
        shaped({"u": "laplace(u) + 9*u*(1 - u)"}, {"u": "x < 0.5"}, habitat=ISLANDS, end=8, points=None)
    )
    assert np.nanmax(result["u"][-1][result.x > 1.2]) == 0 and np.nanmin(result["u"][-1][result.x < 1.1]) == close(
        1, 1e-5
    )


@pytest.mark.parametrize("boundary", ["no-flux", "dirichlet"])
def test_slivers_do_not_shorten_the_step(boundary):
    sliver = "(x < 2.3*40.001/48)*(y < 2.2*30.50001/48)*(x + y > 0.7)"
    steps = [ecopde.run(shaped({"u": "laplace(u)"}, {"u": "x"}, boundary, each)).steps for each in (sliver, "x < 9")]
    assert steps[0] < 1.3 * steps[1]


@pytest.mark.parametrize("boundary", ["no-flux", "neumann", "dirichlet", {"robin": [1, 2, 0.5]}, "mixed"], ids=str)
@pytest.mark.thorough
def test_the_jacobian_is_the_rates_derivative(boundary):
    boundary = {"u": {"value": "1 + x*y"}, "v": "neumann"} if boundary == "mixed" else boundary
    equations = {
        "u": "div((1 + u)*grad(u) - u*grad(v)) + u*v + dx(dy(u))/9",
        "v": "laplace(v) + 0.1*laplace(u) - v*dx(v)",
    }
    setup = shaped(equations, {"u": 1, "v": 1}, boundary, f"({DISC}) + (x > 2.1)")._setup
    discretisation = discretise(setup, Scheme(2, even_axes(setup, (17, 19))))
    state, direction = np.random.default_rng(0).uniform(1, 2, (2, 2, 17, 19))
    above, below = (discretisation.rate(0, state + nudge * direction) for nudge in (1e-7, -1e-7))
    product = discretisation.jacobian(0, state) @ direction.ravel()
    assert product == close((above - below).ravel() / 2e-7, 1e-5, 1e-6 * np.abs(product).max())


ISLAND = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "domain": {"L": [6, 6], "habitat": "(x - Lx/2)^2 + (y - Ly/2)^2 < (Lx/2)^2", "boundary": "dirichlet"},
}


@pytest.mark.thorough
def test_the_critical_diameter_of_a_round_island_is_twice_bessels_zero():
    diagram = ecopde.steady(ISLAND, {"L": "4:6"})
    assert [(point.kind, point.parameter) for point in diagram.points] == [
        ("branch", close(2 * jn_zeros(0, 1)[0], diagram.error_estimate))
    ]
    assert diagram.error_estimate < 3e-4
    study = ecopde.sweep(ecopde.load(ISLAND, initial={"u": 0.5}, end=400, points=32), {"L": [4.5, 5.2]}, jobs=1)
    assert [run.outcome for run in study.runs] == ["extinct", "stationary-pattern"]


def test_an_edge_that_touches_the_sides_is_of_second_order():
    """The first mode of an ellipse with half-axes 2 and 1 is a Mathieu function that vanishes on it."""
    exact = 4 / 3 * brentq(lambda q: mathieu_modcem1(0, q, np.arctanh(0.5))[0], 2, 3)
    ellipse = ecopde.load(ISLAND, L=[4, 2], habitat="(x/2 - 1)^2 + (y - 1)^2 < 1", initial={"u": 0})
    errors = [abs(ecopde.steady(ellipse.replace(points=n)).eigenvalues[0].real - 1 + exact) for n in (20, 80)]
    assert order_of(errors, 4) > 1.9


@pytest.mark.parametrize("leak", [0.5, 5, 50])
def test_a_leaky_shore_has_bessels_eigenvalue_to_second_order(leak):
    root = brentq(lambda k: k * j1(3 * k) - leak * j0(3 * k), 0.1, 0.8015)
    for points in (32, 64, 128):
        found = ecopde.steady(ecopde.load(ISLAND, initial={"u": 0}, boundary={"robin": [leak, 1, 0]}, points=points))
        assert abs(found.eigenvalues[0].real - 1 + root**2) < 0.7 / points**2


def test_a_steady_state_is_stored_and_starts_a_run():
    found = ecopde.steady(ecopde.load(ISLAND, initial={"u": 1}, points=40), output="state.h5")
    assert found.minimum == {"u": 0} and found.stable and np.isnan(found["u"][0, 0])
    result = ecopde.run(ecopde.load(ISLAND, initial={"u": {"file": "state.h5"}}, end=1, points=40))
    assert np.allclose(result["u"][-1], found["u"], atol=1e-6, equal_nan=True)


def test_verdicts_count_only_the_habitat():
    result = ecopde.run(
        shaped({"u": "laplace(u) + u*(2 - u) - 0.1"}, {"u": "1 + x/9"}, end=60, points=None, save_every=1)
    )
    assert (result.outcome, result.warnings) == ("uniform-steady", [])
    assert result.minimum["u"] > 1 and result.mean["u"] == close(1 + np.sqrt(0.9), 1e-6)


def test_formulas_need_no_value_outside():
    depth = "sqrt(1 - (x - 1.13)^2 - (y - 1.07)^2)"
    result = ecopde.run(shaped({"u": f"laplace(u) + {depth}"}, {"u": f"{depth}^2"}, points=96))
    assert result.diagnostics["mean"][-1, 0] == close(0.5 + 0.1 * 2 / 3, 2e-3)


def test_a_shape_may_cross_the_seam_of_a_ring():
    sides = {"left": "periodic", "right": "periodic", "bottom": "neumann", "top": "neumann", "edge": "dirichlet"}
    across = ecopde.steady(shaped({"u": "laplace(u)"}, {"u": 0}, sides, "min(x, 2.3 - x)^2 + (y - 1)^2 > 0.2"))
    moved = ecopde.steady(shaped({"u": "laplace(u)"}, {"u": 0}, sides, "(x - 1.15)^2 + (y - 1)^2 > 0.2"))
    assert across.eigenvalues[0] == close(moved.eigenvalues[0], 1e-8)


def test_an_automatic_grid_grows_resumes_and_is_checked():
    problem = shaped(
        {"u": "0.002*laplace(u) + u*(1 - u)"}, {"u": "exp(-9*(x - 1)^2)/99"}, end=8, points=None, save_every=2
    )
    whole = ecopde.run(problem, check=True)
    ecopde.run(problem.replace(end=4), "run.h5")
    assert identical(ecopde.run(problem, "run.h5", resume=True), whole) and whole.error_estimate < 3e-3


def test_detail_finer_than_the_grid_is_warned_of():
    result = ecopde.run(shaped({"u": "laplace(u)"}, {"u": 1}, habitat="sin(90*x) < 0.8", points=24))
    assert any("hole, corridor or fence" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("command", "changes", "words"),
    [
        (ecopde.run, {"order": 4}, "order 2"),
        (ecopde.run, {"method": "spectral"}, "a habitat with a shape"),
        (ecopde.run, {"habitat": "x > 9"}, "holds nowhere"),
        (ecopde.run, {"habitat": "u > 0"}, "a species cannot"),
        (ecopde.run, {"habitat": "x > t"}, "vary with t"),
        (ecopde.run, {"boundary": "periodic"}, 'edge = "no-flux"'),
        (ecopde.run, {"boundary": dict.fromkeys(("left", "right", "top", "bottom"), "neumann")}, "edge"),
        (ecopde.run, {"boundary": {"edge": "neumann"}, "habitat": None}, "has no edge"),
        (ecopde.run, {"boundary": {"edge": {"value": "1 - x"}}}, "negative value"),
        (ecopde.dispersion, {}, "has a shape"),
        (ecopde.floquet, {}, "has a shape"),
        (ecopde.invasion, {}, "no shaped habitat"),
        (ecopde.waves, {}, "on a ring"),
    ],
)
def test_what_cannot_be_served_is_refused(command, changes, words):
    problem = shaped({"u": "laplace(u) + u*(1 - u)"}, {"u": "x < 1"})
    assert words in refusal(lambda: command(problem.replace(changes)))


def test_edge_and_habitat_stay_the_users_own_names():
    own = {"equations": {"edge": "laplace(edge) - habitat*edge"}, "parameters": {"habitat": 1}, "initial": {"edge": 1}}
    problem = ecopde.load(own, {"domain": {"L": 1, "boundary": {"edge": "neumann"}}, "habitat": 2, "end": 1})
    assert ecopde.run(problem)["edge"][-1] == close(np.exp(-2), 1e-5)
