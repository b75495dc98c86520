"""Stages that move down a large rectangle together must give the numbers that they give one at a time."""

import numpy as np
import pytest

import ecopde
from ecopde.integration.frames import integration_of
from ecopde_solvers.compiled import slots as at
from support import ring

START = {"u": "0.3 + 0.2*cos(2*pi*x/Lx)*cos(2*pi*y/Ly)", "v": "0.3 + 0.1*sin(6*pi*x/Lx + 2*pi*y/Ly)"}
SKEWED = {  # its rates and fluxes read corners, and change within a step
    "equations": {"u": "laplace(u) + 0.5*dx(dy(u)) - u*v", "v": "dx((1 + u)*(dx(v) + 0.3*dy(v))) + dy(dy(v)) + u*t"},
    "domain": {"boundary": "periodic"},
    "time": {"end": 1},
}
PROBLEMS = {
    "torus": lambda: ring(c1=1, c2=1),
    "order 12": lambda: ring(boundary="neumann", order=12),
    "taxis, one-sided walls": lambda: ring(chi_v=2, boundary={"value": 0.3}),
    "limited fluxes": lambda: ring(chi_v=2, boundary="no-flux", order=2),
    "skewed": lambda: ecopde.load(SKEWED, L=[1, 1], initial=START),
}


def state_after_some_steps(problem, together, stepper):
    integrator = integration_of(problem._setup).integrator
    integrator.steppers.workspace.shape[at.STAGES_TOGETHER] = together
    integrator.step_state[[at.STEPPER, at.REVIEW_AT, at.ERROR_ORDER, at.STEP_LIMIT]] = stepper, np.inf, 8, 1
    for stop in 0.002 * np.arange(1, 7):
        assert integrator.advance(np.array([stop]), np.array([True])) == (1, None)
    return integrator.state.copy(), integrator.records.copy()


@pytest.mark.parametrize("stepper", [0, 1], ids=["dop853", "chebyshev"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_no_number_depends_on_how_many_stages_move_together(name, stepper):
    problem = PROBLEMS[name]().replace(L=[200, 20], points=[331, 27], initial=START)
    expected = state_after_some_steps(problem.replace(threads=1), 0, stepper)
    for threads, together in [(1, 1), (1, 12), (2, 5), (3, 2), (3, 100)]:  # the last runs out of inner rows
        found = state_after_some_steps(problem.replace(threads=threads), together, stepper)
        np.testing.assert_array_equal(found[0], expected[0])
        np.testing.assert_array_equal(found[1], expected[1])


@pytest.mark.parametrize(("points", "expected"), [(128, False), (512, True)])
def test_only_rectangles_beyond_the_cache_are_taken_so(points, expected):
    problem = ring(L=[points, points], points=points, initial=START, threads=2)
    shape = integration_of(problem._setup).integrator.steppers.workspace.shape
    assert (shape[at.STAGES_TOGETHER] > 1) == expected
