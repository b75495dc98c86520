"""The rate, the Jacobian and the transfer that every discretisation offers."""

import dataclasses

import numpy as np
import pytest

import ecopde
from ecopde.integration.frames import integration_of
from ecopde_solvers.discretisations.differences import Differences
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.transfer import transferred
from support import close, line, order_of

# Reaction, diffusion that varies with place and density, taxis, drift, cross-diffusion, a gradient term and forcing
EVERY_TERM = {
    "u": "div((1 + u + cos(x)/3)*grad(u) - u*grad(v)/2) - dx(0.7*u) + u*(1 - u)*(1 + t) - u*v/(u + 0.3)",
    "v": "laplace(v + 0.1*u*v) + dot(grad(u), grad(v)) + sqrt(u)*exp(-v)",
}
SYMMETRIC = {"u": "div((1 + u)*grad(u) - u*grad(v)/2) - u*v", "v": "laplace(v) + dot(grad(u), grad(v)) + u^1.5"}
ENDS = {
    "ring": "periodic",
    "value and derivative": {"left": {"value": "1 + t"}, "right": {"derivative": 0.3}},
    "robin and no-flux": {"left": {"robin": {"a": "1 + t", "b": 2, "c": 1}}, "right": "no-flux"},
}


def on_a_grid(equations, boundary, axes, **solver):
    if axes == 2 and isinstance(boundary, dict):
        boundary = boundary | {"bottom": boundary["right"], "top": boundary["left"]}
    domain = {"L": [6, 5][:axes], "points": [37, 18][:axes], "boundary": boundary} if axes else None
    problem = ecopde.load({"equations": equations, "initial": {"u": 1, "v": 1}, "domain": domain}, solver, end=1)
    return integration_of(problem._setup).discretisation


def assert_jacobian_is_exact(discretisation):
    generator = np.random.default_rng(1)
    state = generator.uniform(0.5, 1.5, discretisation.shape)
    jacobian = discretisation.jacobian(0.4, state)
    for direction in generator.standard_normal((3, *state.shape)):
        ahead, behind = (discretisation.rate(0.4, state + h * direction) for h in (1e-6, -1e-6))
        expected = (ahead - behind).ravel() / 2e-6
        assert jacobian @ direction.ravel() == close(expected, 0, 1e-7 * np.abs(expected).max())
    return jacobian


@pytest.mark.parametrize("axes", [1, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("ends", ENDS)
def test_the_jacobian_is_the_derivative_of_the_rate(ends, order, axes):
    jacobian = assert_jacobian_is_exact(on_a_grid(EVERY_TERM, ENDS[ends], axes, order=order))
    assert jacobian.nnz < 80 * axes * jacobian.shape[0]


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize(("boundary", "order"), [("neumann", 2), ("neumann", 12), ("periodic", 12)])
@pytest.mark.thorough
def test_it_is_so_at_reflecting_ends_and_the_highest_order(boundary, order, axes):
    assert_jacobian_is_exact(on_a_grid(SYMMETRIC, boundary, axes, order=order))


@pytest.mark.parametrize(
    ("equations", "axes"),
    [
        ({"u": "laplace(u) + dx(dy(v))/2", "v": "dx(u*dy(v))/9 + laplace(v)"}, 2),
        ({"u": "div(where(x < 2, 1, 0.1)*grad(u))", "v": "laplace(v) + where(x < 3, u*v, -v^2)"}, 1),
        ({"u": "laplace(u) - dx(u*dx(v))", "v": "dx(v) + where(x < 3, u*v, -v^2)"}, 1),
        ({"u": "laplace(u) + u*v", "v": "3*dx(v) - u*v"}, 1),
        ({"u": "u*log(v) - max(u, v)", "v": "abs(u - 2)*t"}, 0),
    ],
    ids=["mixed derivatives", "jumps", "the automatic limiter", "pure drift", "no space"],
)
def test_it_is_so_for_the_remaining_kinds_of_term(equations, axes):
    assert_jacobian_is_exact(on_a_grid(equations, "neumann", axes))


@pytest.mark.parametrize(("boundary", "axes"), [("periodic", 1), ("neumann", 1), ("dirichlet", 1), ("neumann", 2)])
def test_it_is_so_for_the_spectral_method(boundary, axes):
    assert_jacobian_is_exact(on_a_grid(SYMMETRIC, boundary, axes, method="spectral"))


@pytest.mark.parametrize("solver", [{"order": 12}, {"method": "spectral"}])
@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
def test_the_rate_is_that_of_the_equation(boundary, solver):
    problem = line("laplace(u^2) + laplace(u) + t*u", 1, boundary, "2*pi", 1, solver, points=64)
    discretisation = integration_of(problem._setup).discretisation
    x = discretisation.axes[0].nodes
    expected = -5 * np.cos(x) - 2 * np.cos(2 * x) + 3 * (2 + np.cos(x))
    assert discretisation.rate(3, 2 + np.cos(x)[None])[0] == close(expected, abs=1e-9)


def test_coefficients_are_named_arrays_and_others_need_no_new_code():
    problem = line("laplace(u) + r*x*u", 1, "neumann", 4, 1, points=16, parameters={"r": 2})
    given = integration_of(problem._setup).discretisation
    assert given.coefficients["r*x"][:16] == close(2 * given.axes[0].nodes)
    kernel = dataclasses.replace(given.kernel, coefficients={"map": np.arange(17.0)})
    other = Differences(given.axes, 8, [[(False, False)]], given.terms, kernel, None)
    assert other.rate(0, np.ones((1, 16)))[0] == close(np.arange(16), abs=1e-10)


def moved(profile, old, new):
    return transferred(profile(old.nodes), [old], [new], 1.0, 1.0)


@pytest.mark.parametrize(("kind", "order"), [("ring", 8), ("cells", 7)])
def test_a_transfer_has_a_high_order_on_smooth_values(kind, order):
    def wave(x):
        return 2 + np.cos(3 * x)

    grids = [(Axis(2 * np.pi, n, kind), Axis(2 * np.pi, 3 * n // 2, kind)) for n in (40, 80)]
    assert order_of([np.abs(moved(wave, old, new) - wave(new.nodes)).max() for old, new in grids]) > order


@pytest.mark.parametrize("points", [17, 300])
@pytest.mark.parametrize("profile", [lambda x: 1.0 * (x < 3), lambda x: 1.0 * (abs(x - 5.05) < 0.01)])
def test_a_transfer_keeps_the_total_and_neither_rings_nor_fills_empty_habitat(profile, points):
    old, new = Axis(10, 100, "cells"), Axis(10, points, "cells")
    values = moved(profile, old, new)
    assert values.mean() == close(profile(old.nodes).mean(), 1e-13)
    assert values.min() == 0 and values.max() < 1.002 and not values[new.nodes > 6].any()


def test_a_transfer_keeps_the_relative_accuracy_of_a_steep_tail():
    old, new = Axis(20, 64, "cells"), Axis(20, 96, "cells")
    assert moved(lambda x: np.exp(-(x**2) / 2), old, new) == close(np.exp(-(new.nodes**2) / 2), 1e-5)


def test_a_transfer_keeps_the_totals_that_each_discretisation_conserves():
    coarse, fine = (on_a_grid(EVERY_TERM, "no-flux", 1, points=points) for points in (24, 40))
    state = np.array([np.exp(coarse.axes[0].nodes / 3), np.cos(coarse.axes[0].nodes)])
    found = transferred(state, coarse.axes, fine.axes, coarse.weights[0], fine.weights[0], False)
    assert (fine.weights * found).mean(axis=1) == close((coarse.weights * state).mean(axis=1), 1e-13)
