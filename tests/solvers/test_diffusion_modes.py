"""The modes that exponential steps use on rectangles, against the kernel's own rate and against exact solutions."""

import numpy as np
import pytest

import ecopde
from ecopde.integration.frames import integration_of
from ecopde_solvers.space.diffusion_modes import End, modes, second_difference
from support import ode

SIDES = {"left": "no-flux", "right": {"value": 0}, "bottom": {"robin": [3, 2, 0]}, "top": "neumann"}


@pytest.mark.parametrize(
    ("boundary", "drift", "order"),
    [(SIDES, 0, 2), (SIDES, 0, 8), (SIDES, 1e-13, 6), ("no-flux", 1e-13, 4), ("periodic", 0, 12), ("neumann", 0, 12)],
    ids=str,
)
def test_the_matrices_are_the_kernels_diffusion(boundary, drift, order):
    """A drift too slow to matter makes the kernel close a no-flux end by its fluxes."""
    domain = {"L": [3, 2], "points": [30, 27], "boundary": boundary}
    problem = ode({"u": f"laplace(u) + {drift}*dx(u)"}, {"u": 1}, 1, domain=domain).replace(order=order)
    discretisation = integration_of(problem._setup).discretisation
    state = np.random.default_rng(0).random(discretisation.shape)
    x, y = (second_difference(order, *each) for each in zip(discretisation.points, discretisation.ends[0]))
    rate = x @ state[0] * (30 / 3) ** 2 + state[0] @ y.T * (27 / 2) ** 2
    assert np.abs(rate - discretisation.rate(0.0, state)[0]).max() < 1e-11 * np.abs(rate).max()


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("end", [End(a=1), End(b=1), End(shuts_flux=True), End(0.3, -1), End(-0.1, -1)], ids=str)
def test_like_ends_far_apart_still_have_independent_modes(order, end):
    for points in (17, 64, 201):
        eigenvalues, vectors, inverse = modes(order, points, (end, end))
        left_out = inverse @ second_difference(order, points, (end, end)) @ vectors - np.diag(eigenvalues)
        allowed = 0.2 * np.abs(eigenvalues) if end.shuts_flux and order > 4 else 0
        assert (np.abs(left_out).sum(axis=1) < allowed + 1e-10).all() and (np.abs(left_out) > 1e-10).sum() <= 4


def test_a_stiff_absorbing_square_takes_few_steps_on_any_grid():
    """With u = sin(x) sin(y)/(1 + 9 exp(-t)), whose growth stands in for the decay that diffusion causes."""
    mode = "sin(x)*sin(y)"
    equations = {"u": f"50*laplace(u) + 101*u - u^2/({mode})"}
    problem = ode(equations, {"u": f"{mode}/10"}, 0.5, domain={"L": ["pi", "pi"], "boundary": "dirichlet"})
    for points in (40, 100):
        result = ecopde.run(problem.replace(points=points, save_every=0.5))
        truth = np.outer(np.sin(result.x), np.sin(result.y)) / (1 + 9 * np.exp(-0.5))
        assert result.stepper == "exponential" and result.steps < 400
        assert np.abs(result["u"][-1] / truth - 1).max() < 2e-4  # the two large terms nearly cancel


def test_a_stiff_river_with_closed_banks_keeps_its_total_and_its_profile():
    """Its ends are closed by their fluxes. It settles to exp(x), whatever the start."""
    domain = {"L": [2, 1], "boundary": "no-flux", "points": [96, 48]}
    result = ecopde.run(ode({"u": "laplace(u) - dx(u)"}, {"u": "1 + y"}, 8, domain=domain).replace(save_every=4))
    assert result.stepper == "exponential"
    assert np.abs(result["u"][-1] / np.exp(result.x[:, None]) * (np.exp(2) - 1) / 3 - 1).max() < 1e-5
