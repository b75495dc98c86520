import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecopde
from support import close, line, ode, ring


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_steps_on_a_fine_line_are_not_bound_by_the_spacing(boundary):
    problem = ring(c1=1, c2=1, L=50, boundary=boundary, end=20, save_every=10)
    result, reference = ecopde.run(problem.replace(points=5000)), ecopde.run(problem.replace(points=200))
    assert result.stepper in ("rodas5p", "exponential") and result.steps < 2000  # explicit steps would number 200,000
    assert np.abs(result["u"][-1, 12 * (boundary == "neumann") :: 25] - reference["u"][-1]).max() < 2e-5


@pytest.mark.parametrize(
    ("boundary", "mode", "level", "points", "factor", "stepper"),
    [
        ("neumann", "cos", 1, 200, 1, "exponential"),
        ("dirichlet", "sin", 0, 96, 1, "exponential"),
        ("dirichlet", "sin", 0, 96, "(1 + 1e-9*x)", "chebyshev"),
    ],
)
def test_steps_on_a_fine_rectangle_are_not_either(boundary, mode, level, points, factor, stepper):
    start = f"{level} + {mode}(pi*x/Lx)*{mode}(pi*y/Ly)/2"
    result = ecopde.run(line(f"{factor}*laplace(u)", start, boundary, [4, 4], 2, points=points))
    wave = np.outer(*(getattr(np, mode)(np.pi * nodes / 4) for nodes in (result.x, result.y)))
    assert result.stepper.startswith(stepper) and result.steps < 600  # against 2400 and more
    assert np.abs(result["u"][-1] - level - wave * np.exp(-(np.pi**2) / 4) / 2).max() < 1e-5


@pytest.mark.parametrize("domain", [None, {"L": 30, "points": 32, "boundary": "neumann"}])
@pytest.mark.parametrize("ratio", [1e4, 1e8])
def test_reactions_far_faster_than_the_rest(domain, ratio):
    equations = {"u": "laplace(u) + ratio*(v^2 - u)", "v": "laplace(v) + v*(1 + sin(t)/2 - u)"}
    problem = ode(equations, {"u": 1, "v": 0.2}, 200, domain=domain, parameters={"ratio": ratio})
    result = ecopde.run(problem.replace(save_every=20))

    def rates(t, state):
        u, v = state
        return [ratio * (v**2 - u), v * (1 + np.sin(t) / 2 - u)]

    expected = solve_ivp(rates, (0, 200), [1, 0.2], "LSODA", rtol=1e-11, atol=1e-13).y[1, -1]
    assert result.steps < 400_000  # explicit steps number 31 times the ratio
    assert result["v"][-1] == close(expected, 2e-5)
