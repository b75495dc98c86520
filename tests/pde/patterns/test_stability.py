"""The commands that judge stability must find the rightmost eigenvalues, and so agree with one another."""

import math

import numpy as np
import pytest
from scipy import sparse

import ecopde
from ecopde_solvers.dynamics import eigenvalues
from support import close, line, ode

HIDDEN = {
    "u": "laplace(u) + g*(u - 1) - (v - 1) + 0.01*(w - 1) - (u - 1)^3",
    "v": "laplace(v) + (u - 1) + g*(v - 1)",
    "w": "d*laplace(w) - 0.02*(w - 1) - 0.01*(u - 1)",
}
ONES = dict.fromkeys("uvw", 1)


def test_an_oscillation_far_from_zero_is_found_between_leaky_ends():
    domain = {"L": 30, "boundary": {"robin": {"a": 1, "b": 1, "c": 1}}}
    found = ecopde.dispersion(ode(HIDDEN, ONES, parameters={"g": 0.02, "d": 0.2}, domain=domain))
    assert found.stable is False and found.eigenvalues[0] == close(0.0104 + 1j, abs=2e-4)


def test_a_run_that_sits_on_such_a_state_is_not_called_steady():
    result = ecopde.run(
        ode(HIDDEN, ONES, 100, parameters={"g": 0.1, "d": 0.02}, domain={"L": 30, "boundary": {"value": 1}})
    )
    assert result.outcome == "undecided" and "unstable" in result.evidence


def test_the_leading_eigenvalue_is_found_apart_from_a_crowd_of_others():
    reserve = line("laplace(u) + u*(0.5 - (1 + tanh(2*(abs(x - 50) - 2))) - u)", 0.3, "periodic", 100, 1)
    assert ecopde.steady(reserve).eigenvalues[0] == close(-0.11509596, 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_steady_dispersion_and_a_disturbed_run_agree_with_all_the_eigenvalues(seed):
    """Three species about (1, 1, 1), held there at the ends, so that the modes are sines."""
    rng = np.random.default_rng(seed)
    turning = np.triu(rng.normal(size=(3, 3)), 1) * rng.uniform(0.3, 3)
    jacobian, diffusion = turning - turning.T + 0.15 * rng.normal(size=(3, 3)), 10 ** rng.uniform(-1, 0.5, 3)
    length = rng.uniform(8, 30)

    def exact():
        squares = (np.arange(1, 200) * math.pi / length) ** 2
        values = np.linalg.eigvals(jacobian - squares[:, None, None] * np.diag(diffusion)).ravel()
        return values[np.argmax(values.real + 1e-12 * values.imag)]

    jacobian += np.eye(3) * ((0.02 if seed % 2 else -0.02) - exact().real)
    parameters = {f"j{i}{k}": jacobian[i, k] for i in range(3) for k in range(3)} | dict(
        zip(("du", "dv", "dw"), diffusion)
    )
    equations = {
        name: f"d{name}*laplace({name}) + j{i}0*(u - 1) + j{i}1*(v - 1) + j{i}2*(w - 1) - ({name} - 1)^3"
        for i, name in enumerate("uvw")
    }
    problem = ode(
        equations, ONES, 1500, parameters=parameters, signed=list("uvw"), domain={"L": length, "boundary": {"value": 1}}
    )
    is_stable, found = not seed % 2, ecopde.steady(problem)
    assert found.stable is is_stable and found.eigenvalues[0] == close(exact(), abs=1e-5)
    assert ecopde.dispersion(problem).stable is is_stable
    disturbed = ecopde.run(problem.replace({"initial.u": "1 + 0.001*x*(L - x)^2/L^3"}))
    assert (disturbed.outcome == "uniform-steady") is is_stable


def test_a_search_that_fails_on_a_large_matrix_determines_nothing(monkeypatch):
    monkeypatch.setattr(eigenvalues, "_strongest", lambda *_: None)
    matrix = sparse.diags_array(-np.arange(1.0, 4001), format="csr")
    found = eigenvalues.rightmost(matrix, 5, eigenvalues.Region(1.0, 1.0, 1.0), 1e-9)
    assert eigenvalues.stability(*found, 1e-9) is None


def test_a_total_is_held_although_the_exchange_is_on_one_side_only():
    equations = {"u": "laplace(u) - k*u + 3*k*v", "v": "laplace(v) + k*u - 3*k*v"}
    domain = {"L": 10, "boundary": "neumann"}
    found = ecopde.steady(ode(equations, {"u": 1, "v": 1}, parameters={"k": "where(x > 5, 1, 0)"}, domain=domain))
    assert found.stable and found.mean == close({"u": 1.5, "v": 0.5}, 1e-6) and found.conserved[0].formula == "u + v"


def test_each_island_keeps_its_own_total():
    islands = {"domain.habitat": "abs(x - 5) > 1", "domain.points": [40, 20]}
    found = ecopde.steady(line("laplace(u)", "where(x < 5, 1, 3)", "no-flux", [10, 4], 1, islands))
    assert found.stable and [total.value for total in found.conserved] == close([1, 3], 1e-6)
    assert (found.minimum["u"], found.maximum["u"]) == close((1, 3), 1e-6)
