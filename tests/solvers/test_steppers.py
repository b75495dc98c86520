"""Each method's order, measured with fixed steps on a problem with a known solution."""

import itertools

import numpy as np
import pytest
from scipy.integrate import DOP853

import ecopde
from ecopde.integration.frames import integration_of
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping import chebyshev, explicit, exponential, rosenbrock, spectral
from support import close, line, ode, order_of


def rate(t, u):
    return np.cos(t) * u**2


def exact(t):
    return 1 / (2 - np.sin(t))


def explicit_step(method, rate, t, step, value, wanted=explicit.RESULT):
    """Reads the register tables just as the compiled kernel does."""
    registers = np.full((method.register_count, *np.shape(value)), np.nan, np.result_type(value, float))
    registers[0] = value
    sums_left = 0
    for numbers, weights in zip(*method.tables):
        if not sums_left:
            registers[numbers[at.RATE]] = step * rate(t + weights[at.STAGE_TIME] * step, registers[numbers[at.SOURCE]])
        sums_left = (sums_left or numbers[at.SUM_COUNT]) - 1
        terms = slice(at.TERMS, at.TERMS + numbers[at.TERM_COUNT])
        registers[numbers[at.TARGET]] = weights[terms] @ registers[numbers[terms]]
    return registers[method.registers[wanted]]


def error_after(count, step_once, end=2.0):
    value = np.array([[exact(0)]])
    for k in range(count):
        value = step_once(k * end / count, end / count, value)
    return abs(value.item() - exact(end))


@pytest.mark.parametrize(
    ("method", "count"), [(explicit.dop853(), 5), (chebyshev.rock4(7), 32), (chebyshev.rock4(50), 32)]
)
def test_explicit_methods_have_their_declared_order(method, count):
    errors = [error_after(n, lambda t, h, u: explicit_step(method, rate, t, h, u.item())) for n in (count, 2 * count)]
    assert order_of(errors) > method.order - 0.3


@pytest.mark.parametrize("method", [explicit.dop853(), *map(chebyshev.rock4, chebyshev.STAGE_COUNTS)])
def test_explicit_methods_are_stable_on_their_declared_interval_and_not_far_beyond(method):
    def growth(z):
        return np.abs(explicit_step(method, lambda _, u: z * u, 0, 1, np.ones(len(z))))

    assert growth(np.linspace(-method.stability, 0, 4000)).max() <= 1 + 1e-9
    assert growth(np.array([-1.1 * method.stability]))[0] > 1


def test_dop853_leaves_the_result_and_the_estimates_of_its_plain_tableau():
    rates = np.zeros(12)
    for stage in range(12):
        rates[stage] = 0.8 * rate(0.8 * DOP853.C[stage], exact(0) + DOP853.A[stage] @ rates)
    expected = {
        "result": exact(0) + DOP853.B @ rates,
        "error": DOP853.E5[:12] @ rates,
        "coarse": DOP853.E3[:12] @ rates,
    }
    for name, value in expected.items():
        assert explicit_step(explicit.dop853(), rate, 0, 0.8, exact(0), name) == close(value, rel=0, abs=1e-14)


@pytest.mark.parametrize("method", [explicit.dop853(), chebyshev.rock4(7), chebyshev.rock4(50)])
def test_no_stage_overwrites_what_other_rows_still_read(method):
    numbers, _ = method.tables
    written = numbers[:, [at.RATE, at.TARGET]]
    assert (written != numbers[:, [at.SOURCE]]).all() and (written != 0).all()
    assert method.register_count <= explicit.dop853().register_count  # for which a workspace is sized


@pytest.mark.parametrize(
    ("boundary", "points"), [(None, 0), *itertools.product(["neumann", "periodic"], [3, 4, 5, 7, 13, 40])]
)
def test_rodas_has_its_declared_order(boundary, points):
    """Only exact solves give it. On few points, their two sweeps leave nearly all the rows to the middle."""
    domain = boundary and {"L": 30, "points": points, "boundary": boundary}
    equations = {"u": "laplace(u) + cos(t)*u^2 + v - 2*u", "v": "laplace(v + u) + cos(t)*u*v"}
    start = "(1 + cos(2*pi*x/L)/5)/2" if boundary else 0.5
    problem = ode(equations, {"u": start, "v": 1}, 2, domain=domain)

    def after(count):
        integrator = integration_of(problem.replace(tolerance=0.1)._setup).integrator
        integrator.step_state[[at.STEPPER, at.REVIEW_AT, at.ERROR_ORDER, at.STEP, at.STEP_LIMIT]] = 1, np.inf, 5, 1, 1
        assert integrator.advance(np.arange(1, count + 1) * 2 / count, np.ones(count)) == (count, None)
        assert integrator.stepper.name == "rodas5p" and integrator.step_state[at.STEPS_TRIED] == count
        return integrator.state

    truth = ecopde.run(problem.replace(tolerance=1e-13, save_every=2))
    errors = [np.abs(after(count)[0] - truth["u"][-1]).max() for count in (16, 32)]
    assert order_of(errors) > rosenbrock.ORDER - 0.4


def test_the_exponential_method_has_its_declared_order():
    solution = "(2 + cos(x))*(2 + sin(t))/9"
    source = f"(2 + cos(x))*cos(t)/9 + cos(x)*(2 + sin(t))/9 + ({solution})^2"
    problem = line(f"laplace(u) - u^2 + {source}", solution, "neumann", "pi", 2, method="spectral", points=12)
    errors = []
    for count in (16, 32):
        simulation = integration_of(problem.replace(tolerance=0.1)._setup)
        simulation.integrator.step_state[at.STEP] = 1
        simulation.integrator.advance(np.arange(1, count + 1) * 2 / count, np.ones(count))
        truth = (2 + np.cos(simulation.scheme.axes[0].nodes)) * (2 + np.sin(2)) / 9
        errors.append(np.abs(simulation.integrator.state[0] - truth).max())
    assert order_of(errors) > spectral.ORDER - 0.4


@pytest.mark.parametrize("count", [7, 50])
def test_the_chebyshev_estimate_has_its_order_and_stays_bounded_on_stiff_modes(count):
    method = chebyshev.rock4(count)
    estimates = [abs(explicit_step(method, rate, 0.3, step, exact(0.3), explicit.ERROR)) for step in (0.02, 0.01)]
    assert order_of(estimates) == close(chebyshev.ORDER, 0.05)
    z = np.linspace(-method.stability, 0, 4000)
    assert np.abs(explicit_step(method, lambda _, u: z * u, 0, 1, np.ones(len(z)), explicit.ERROR)).max() < 1


@pytest.mark.parametrize(
    ("length", "points", "boundary", "drift"),
    [
        (30, 48, "neumann", 0),
        (30, 48, "periodic", 0),
        (30, 48, "periodic", 2),
        ([30, 20], 48, "periodic", 2),
        ([60, 40], 96, "neumann", 0),  # the others without drift take matrices
        ([30, 20], [45, 35], "neumann", 0),
        ([30, 20], [45, 35], {"robin": [1, 40, 1]}, 0),
    ],
)
def test_exponential_steps_for_differences_have_their_declared_order(length, points, boundary, drift):
    equations = {"u": f"3*laplace(u) + {drift}*dx(u) + u*(1 - u) - u*v", "v": "laplace(v)/100 + v*(u - 0.5)"}
    start = "1 + cos(2*pi*x/Lx)/2" + ("*cos(2*pi*y/Ly)" if isinstance(length, list) else "")
    problem = ode(equations, {"u": start, "v": 1}, 2, domain={"L": length, "points": points, "boundary": boundary})

    def after(count):
        integrator = integration_of(problem.replace(tolerance=0.1, order=8)._setup).integrator
        last = len(integrator.steppers.methods) - 1
        integrator.step_state[[at.STEPPER, at.REVIEW_AT, at.ERROR_ORDER, at.STEP, at.STEP_LIMIT]] = (
            last,
            np.inf,
            4,
            1,
            1,
        )
        integrator.stepper.prepare(0.0, integrator.state, integrator.step_state)
        assert integrator.records[:, at.TRANSFORMED].tolist() == [1, 0]
        for stop in np.arange(1, count + 1) * 2 / count:
            assert integrator.advance(np.array([stop]), np.ones(1)) == (1, None)
        assert integrator.stepper.name == "exponential" and integrator.step_state[at.STEPS_TRIED] == count
        return integrator.state

    truth = ecopde.run(problem.replace(tolerance=1e-13, save_every=2, order=8))
    errors = [np.abs(after(count)[0] - truth["u"][-1]).max() for count in (16, 32)]
    assert order_of(errors) > exponential.ORDER - 0.4


@pytest.mark.parametrize("count", chebyshev.STAGE_COUNTS)
def test_the_chebyshev_estimate_sees_every_ripple_that_a_step_amplifies(count):
    method = chebyshev.rock4(count)
    z = (-np.geomspace(0.5, method.stability, 1500)[:, None] + 1j * np.linspace(0, 6, 60)).ravel()
    gain, estimate = (
        np.abs(explicit_step(method, lambda _, u: z * u, 0, 1, np.ones(len(z), complex), name))
        for name in (explicit.RESULT, explicit.ERROR)
    )
    assert 1 < (gain / estimate)[gain > 1].max() < 10
