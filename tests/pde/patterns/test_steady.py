"""Steady states in space, against exact solutions, quadrature and simulation."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import ecopde
from support import answer, close, command, line, ode, refusal, saved

SCHNAKENBERG = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "40*laplace(v) + 0.9 - u^2*v"}
FISHER = "laplace(u) + u*(1 - u)"


def turing(length, start="1 + 0.7*cos(pi*x/Lx)", boundary="neumann", **domain):
    return ode(SCHNAKENBERG, {"u": start, "v": 0.72}, domain={"L": length, "boundary": boundary, **domain})


def peak_by_quadrature(length, power=1.0):
    """Of the solution of (u^power)'' + u*(1 - u) = 0 between absorbing ends."""

    def energy(u):
        return power * (u ** (power + 1) / (power + 1) - u ** (power + 2) / (power + 2))

    def width(peak):
        def slowness(s):
            u = peak * (1 - s * s)
            return 2 * peak * s * power * u ** (power - 1) / math.sqrt(2 * (energy(peak) - energy(u)))

        return 2 * quad(slowness, 0, 1)[0]

    return brentq(lambda peak: width(peak) - length, 0.01, 0.999)


@pytest.mark.parametrize(("transport", "power"), [("laplace(u)", 1), ("laplace(u^2)", 2), ("div(2*u*grad(u))", 2)])
def test_a_patch_has_the_peak_that_quadrature_gives(transport, power):
    problem = line(f"{transport} + u*(1 - u)", 1, "dirichlet", 6, 60)
    found, exact = ecopde.steady(problem), peak_by_quadrature(6, power)
    assert found.stable and found.minimum["u"] == 0 and found.error_estimate < 1e-6
    assert found.maximum["u"] == close(exact, 1e-6)
    assert ecopde.run(problem).read("u", -1).max() == close(exact, 1e-3)


def test_a_high_order_says_that_it_cannot_feel_such_an_end():
    problem = line("laplace(u^2) + u*(1 - u)", 1, "dirichlet", 6, 0.1, points=32, order=8)
    assert any("order 2" in warning for warning in ecopde.run(problem).warnings)


def test_a_start_that_is_steady_is_kept_though_unstable():
    """The spectrum is that of a Poeschl-Teller well. Its zero is the slide along the ring."""
    found = ecopde.steady(line("laplace(u) - u + u^2", "1.5/cosh((x - 20.13)/2)^2", "periodic", 40, 1))
    assert not found.stable and found.maximum["u"] == close(1.5, 1e-6)
    assert found.eigenvalues[:3] == close([1.25, 0, -0.75], abs=1e-6)


@pytest.mark.parametrize(("drift", "length"), [(0, 5), (1.9, 100)])
def test_the_empty_state_gives_the_growth_rate_from_rarity(drift, length):
    found = ecopde.steady(line(f"{FISHER} - {drift}*dx(u)", 0, "dirichlet", length, 1))
    assert found.eigenvalues[:10] == close([1 - drift**2 / 4 - (n * math.pi / length) ** 2 for n in range(1, 11)], 1e-5)


def test_a_refuge_has_the_growth_rate_of_a_square_well():
    def mismatch(rate):
        inside, outside = math.sqrt(1 - rate), math.sqrt(2 + rate)
        return inside * math.tan(1.5 * inside) - outside * math.tanh(3.5 * outside)

    found = ecopde.steady(line("laplace(u) + where(abs(x - 5) < 1.5, 1, -2)*u - u^2", 0, "neumann", 10, 1))
    assert found.eigenvalues[0] == close(brentq(mismatch, 0, 0.99), 1e-6)


def test_frequency_dependent_transmission_can_invade():
    equations = {"S": "laplace(S) - 3*S*I/(S + I) + I", "I": "laplace(I) + 3*S*I/(S + I) - I"}
    found = ecopde.steady(ode(equations, {"S": 1, "I": 0}, domain={"L": 2, "boundary": "neumann"}))
    assert found.eigenvalues[:2] == close([2, 0], abs=1e-9)


def test_a_rare_invader_is_given_its_chance():
    assert ecopde.steady(line(FISHER, 1e-12, "dirichlet", 6, 1)).maximum["u"] == close(peak_by_quadrature(6), 1e-6)


def test_a_conserved_total_is_held_and_is_no_instability():
    found = ecopde.steady(line("laplace(u) - 2*dx(u)", 1, "no-flux", 3, 1))
    assert found.stable and found.conserved[0].value == close(1)
    assert (found.minimum["u"], found.maximum["u"]) == close((6 / math.expm1(6), -6 / math.expm1(-6)), 1e-6)
    assert found.eigenvalues[:2] == close([0, -1 - (math.pi / 3) ** 2], 1e-6)


def test_a_rectangle_has_the_eigenvalues_of_its_modes():
    found = ecopde.steady(line(FISHER, 0, "dirichlet", [8, 6], 1))
    exact = sorted(1 - (m * math.pi / 8) ** 2 - (n * math.pi / 6) ** 2 for m in range(1, 7) for n in range(1, 7))
    assert found.eigenvalues[:10] == close(exact[::-1][:10], abs=1e-5)


def test_stripes_on_a_narrow_rectangle_are_those_of_the_line():
    """Its leading pair oscillates, and lies further from zero than real ones that decay faster."""
    on_line, across = ecopde.steady(turing(5)), ecopde.steady(turing([5, 0.5], points=[48, 16]))
    assert across.maximum == close(on_line.maximum, 1e-6) and on_line.eigenvalues[0].imag > 1
    assert across.eigenvalues[:6] == close(on_line.eigenvalues[:6], 1e-5)


def test_a_run_that_cycles_gives_the_unstable_state_and_a_run_from_it_grows_at_that_rate():
    island = ecopde.load("predator-prey", H=0.3, r=0.4, k=2, L=12, boundary="dirichlet")
    found = ecopde.steady(island, output="state.h5")
    assert not found.stable and "not settled" in found.warnings[0]
    assert ecopde.open_result("state.h5").read("u", -1) == close(found["u"], 1e-9)
    np.save("nudged.npy", 1.00001 * found["u"])
    start = {"u": {"file": "nudged.npy"}, "v": {"file": "state.h5"}}
    period = 2 * math.pi / found.eigenvalues[0].imag
    result = ecopde.run(
        island.replace(initial=start, points=found.points[0], end=16 * period, save_every=period / 40, tolerance=1e-10)
    )
    swings = np.ptp(result.diagnostics["mean"][:640, 0].reshape(16, 40), axis=1)
    assert math.log(swings[15] / swings[8]) / (7 * period) == close(found.eigenvalues[0].real, 0.02)
    again = ecopde.steady(island.replace(initial={name: {"file": "state.h5"} for name in "uv"}))
    assert again.maximum == close(found.maximum, 1e-6) and not again.warnings


def test_a_stable_pattern_is_where_a_run_ends():
    found = ecopde.steady(turing(10, "1 + 0.01*random()", "periodic"))
    result = ecopde.run(turing(10, "1 + 0.01*random()", "periodic").replace(end=400))
    assert found.stable and found.eigenvalues[0] == 0
    assert list(result.diagnostics["mean"][-1]) == close(list(found.mean.values()), 1e-4)


def test_a_given_grid_is_obeyed_and_its_error_is_honest():
    coarse, fine = ecopde.steady(turing(5, points=20).replace(order=2)), ecopde.steady(turing(5))
    error = abs(coarse.maximum["u"] / fine.maximum["u"] - 1)
    assert coarse.points == [20] and 1e-4 < error < coarse.error_estimate and coarse.warnings


@pytest.mark.thorough
def test_the_command_stores_a_state_that_plots_and_repeats():
    config = saved(turing(5))
    found = answer("steady", config, "-o", "state.h5", "--plot", "state.png")
    assert found["stable"] and len(found["eigenvalues"]) >= 10
    assert "--force" in command("steady", config, "-o", "state.h5", status=2).stderr
    command("plot", "state.h5")
    assert answer("run", "state.h5", "--set", "end=5", "--set", "save_every=1")["mean"] == close(found["mean"], 1e-6)


@pytest.mark.parametrize(
    ("problem", "arguments", "word"),
    [
        (lambda: ecopde.load("predator-prey"), (), "equilibria"),
        (lambda: line(f"{FISHER}*(1 + sin(t))", 1, "neumann", 5, 1), (), "vary in time"),
        (lambda: turing(5), ({"end": "1:2"},), "sweep"),
        (lambda: turing(5), ({"L": "2:4"}, "state.h5"), "one state"),
        (lambda: turing(5), ({"L": "-1:4"},), "domain.L"),
    ],
)
def test_what_cannot_be_served_is_refused(problem, arguments, word):
    assert word in refusal(ecopde.steady, problem(), *arguments)
