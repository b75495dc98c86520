"""Each row of the manual's table of outside values, computed on default settings."""

import functools
import re

import numpy as np
import pytest

import ecopde
from support import ROOT, line, ode

PAGE = (ROOT / "docs" / "validation.md").read_text("utf-8")
TABLE = re.findall(r"(?m)^\| (.*?) \|.*\| ([\d.]+) \| (\de-\d+) \|$", PAGE)
FISHER = "laplace(u) + u*(1 - u)"


def front_speed(equation, **tables):
    return ecopde.invasion(line(equation, "x < 20", "neumann", 200, 1, **tables)).speed


def lowest_mode(habitat, size):
    return -ecopde.steady(line("laplace(u)", 0, "dirichlet", size, 1, habitat=habitat)).eigenvalues[0].real


def first(diagram, kind):
    return next(point.parameter for point in diagram.points if point.kind == kind)


def exact_front():
    result = ecopde.run(line(FISHER, "(1 + exp((x - 40)/sqrt(6)))^-2", "neumann", 160, 20))
    return (result.diagnostics["mean"][-1, 0] - result.diagnostics["mean"][0, 0]) * 160 / 20


def robertson():
    equations = {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    return ecopde.run(ode(equations, {"a": 1, "b": 0, "c": 0}, 40))["a"][-1]


def lorenz(**tables):
    equations = {"a": "10*(b - a)", "b": "a*(rho - c) - b", "c": "a*b - 8/3*c"}
    return ode(equations, dict.fromkeys("abc", 1), 3000, signed=list("abc"), parameters={"rho": 28}, **tables)


def lambda_omega():
    equations = {
        "u": "laplace(u) + (1 - u^2 - v^2)*u - (2 - u^2 - v^2)*v",
        "v": "laplace(v) + (1 - u^2 - v^2)*v + (2 - u^2 - v^2)*u",
    }
    problem = {"equations": equations, "signed": ["u", "v"], "domain": {"L": 12, "boundary": "periodic"}}
    return first(ecopde.waves(problem, {"L": "10:20"}), "eckhaus")


def turing_length():
    equations = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "10*laplace(v) + 0.9 - u^2*v"}
    return ecopde.dispersion({"equations": equations}).critical_length


@functools.cache
def brusselator():
    equations = {"u": "0.008*laplace(u) + 2 - 6.45*u + u^2*v", "v": "0.004*laplace(v) + 5.45*u - u^2*v"}
    domain = {"L": 1, "boundary": {"u": {"value": 2}, "v": {"value": 2.725}}}
    return ecopde.orbit({"equations": equations, "domain": domain}, {"L": "0.4:1.3"})


SEASONS, YEARLY = "laplace(u) + u*(1 + sin(2*pi*t) - u)", {"time.period": 1}
VAN_DER_POL = {"a": "b", "b": "(1 - a^2)*b - a"}
OURS = {
    "Speed of a pulled front": lambda: front_speed(FISHER),
    "Speed of a pushed front": lambda: front_speed("laplace(u) + u*(1 - u)*(1 + 8*u)"),
    "Speed under a strong Allee effect": lambda: front_speed("laplace(u) + u*(1 - u)*(u - 0.25)"),
    "Speed with density-dependent dispersal": lambda: front_speed("div(u*grad(u)) + u*(1 - u)"),
    "Speed with Gaussian jumps": lambda: front_speed("J(u) - u + u*(1 - u)", kernels={"J": "exp(-distance^2/2)"}),
    "Speed of an exact front, in a run": exact_front,
    "Critical patch size": lambda: ecopde.dispersion(line(FISHER, 0, "dirichlet", 5, 1)).critical_length,
    "Critical radius of an island": lambda: np.sqrt(lowest_mode("(x - 1.1)^2 + (y - 1.1)^2 < 1", [2.2, 2.2])),
    "Least length for a Turing pattern": turing_length,
    "Fold of Bratu's problem": lambda: first(
        ecopde.steady(line("laplace(u) + a*exp(u)", 0, "dirichlet", 1, 1, parameters={"a": 2}), {"a": "2:4"}), "fold"
    ),
    "Shortest stable wavelength of a wave train": lambda_omega,
    "Hopf point of enrichment": lambda: first(ecopde.continuation("predator-prey", {"H": "0.2:0.5"}), "hopf"),
    "Period of a limit cycle": lambda: ecopde.cycle(ode(VAN_DER_POL, {"a": 2, "b": 0}, signed=["a", "b"])).period,
    "Birth of a cycle in space": lambda: first(brusselator(), "hopf"),
    "Its loss of symmetry": lambda: first(brusselator(), "branch"),
    "Least patch under seasons": lambda: first(
        ecopde.orbit(line(SEASONS, 1, "dirichlet", 4, 1, YEARLY), {"L": "2:5"}), "branch"
    ),
    "Speed under seasons": lambda: front_speed(SEASONS, changes=YEARLY),
    "Stiff kinetics": robertson,
    "Largest Lyapunov exponent": lambda: ecopde.run(lorenz(diagnostics={"lyapunov": True})).lyapunov,
}


def test_every_row_is_computed():
    assert [row[0] for row in TABLE] == list(OURS)


@pytest.mark.parametrize(("name", "value", "bound"), TABLE, ids=[row[0] for row in TABLE])
def test_a_row_agrees_as_closely_as_it_says(name, value, bound):
    assert OURS[name]() == pytest.approx(float(value), rel=float(bound))
