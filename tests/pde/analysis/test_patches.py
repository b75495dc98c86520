"""Critical sizes from the textbooks."""

import math

import pytest
from scipy.optimize import brentq

import ecopde
from support import close, line, ode, refusal

BRUSSELATOR = {"u": "0.008*laplace(u) + u^2*v - 6.45*u + 2", "v": "0.004*laplace(v) - u^2*v + 5.45*u"}
SCHNAKENBERG = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "40*laplace(v) + 0.9 - u^2*v"}


def river(speed, boundary="dirichlet", length=5):
    return line("laplace(u) - dx(a*u) + u*(1 - u)", 0.1, boundary, length, 1, parameters={"a": speed})


@pytest.mark.parametrize("speed", [1, -1.9, 1.99])
def test_a_river_with_lethal_ends(speed):
    found = ecopde.dispersion(river(speed))
    assert found.critical_length == close(2 * math.pi / math.sqrt(4 - speed**2), 1e-4) and not found.warnings
    assert found.eigenvalues[0] == close(1 - speed**2 / 4 - (math.pi / 5) ** 2, 1e-6)
    assert found.stable == (found.critical_length > 5) and found.plot().axes


def test_a_river_that_is_too_fast_holds_nothing():
    found = ecopde.dispersion(river(2.5, length=100))
    assert found.critical_length is None and found.stable


def test_a_river_that_is_closed_upstream():
    """Speirs and Gurney (2001)."""
    found, k = ecopde.dispersion(river(1, {"left": "no-flux", "right": "dirichlet"})), math.sqrt(3) / 2
    assert found.critical_length == close((math.pi - math.atan(2 * k)) / k, 1e-6)


@pytest.mark.thorough
def test_a_river_with_banks():
    found = ecopde.dispersion(river(1, length=[5, 10]))
    assert found.critical_length == close(math.pi * math.sqrt(1.25 / 0.75), 1e-5)


@pytest.mark.parametrize("leak", [0.01, 1, 50])
def test_ends_that_leak(leak):
    found = ecopde.dispersion(line("laplace(u) + u*(1 - u)", 0.1, {"robin": [leak, 1, 0]}, 5, 1))
    assert found.critical_length == close(2 * math.atan(leak), 1e-6)


def test_species_that_meet_different_ends():
    equations = {"u": "laplace(u) + u*(1 - u) - u*v", "v": "laplace(v) + u*v - v/2"}
    found = ecopde.dispersion(ode(equations, domain={"L": 9, "boundary": {"u": "neumann", "v": "dirichlet"}}))
    assert found.state == close({"u": 1, "v": 0}) and found.critical_length == close(math.pi * math.sqrt(2), 1e-6)


def test_ends_held_at_the_equilibrium():
    domain = {"L": 0.6, "boundary": {"u": {"value": 2}, "v": {"value": 2.725}}}
    found = ecopde.dispersion(ode(BRUSSELATOR, domain=domain))
    assert found.critical_length == close(math.pi * math.sqrt(0.012 / 0.45)) and "patch" not in found.message
    domain["boundary"]["v"] = {"value": 3}
    assert "v = 2.725" in refusal(ecopde.dispersion, ode(BRUSSELATOR, domain=domain))


@pytest.mark.parametrize("shape", [[3, 6], [6, 3], [1, 50]])
def test_the_critical_length_of_a_rectangle_is_the_L_that_is_set(shape):
    problem = ode(SCHNAKENBERG, domain={"L": shape, "boundary": "neumann"})
    found = ecopde.dispersion(problem)

    def growth(length):
        return max(mode.eigenvalues[0].real for mode in ecopde.dispersion(problem.replace(L=length)).modes[1:])

    assert brentq(growth, 0.9 * found.critical_length, 1.1 * found.critical_length) == close(found.critical_length)
    assert found.windows[0].L_max == close(found.critical_length)
