import math

import numpy as np
import pytest

import ecopde
from support import close, ode

HASTINGS_POWELL = {
    "x": "x*(1 - x) - 5*x*y/(1 + b*x)",
    "y": "5*x*y/(1 + b*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
    "z": "0.1*y*z/(1 + 2*y) - 0.01*z",
}


def model(**changes):
    return ecopde.load("predator-prey", changes)


@pytest.mark.parametrize(
    ("H", "period", "least_u", "least_v", "second"),
    [
        (0.3, 16.38455778, 0.11451267, 0.21424215, 0.42887722),
        (0.2, 21.59204984, 0.00714041, 0.03186037, 0.0110384),
        (0.1, 38.13927397, 2.4985147e-06, 3.6217824e-04, 3.35345e-06),
        (0.05, 73.21517592, 1.0375066e-13, 5.2475814e-08, None),
        (0.02, 181.4228420, 7.836902e-37, 9.175613e-20, None),
    ],
)
def test_cycles_from_mild_to_within_1e_minus_36_of_an_axis(H, period, least_u, least_v, second):
    cycle = ecopde.cycle(model(H=H))
    assert cycle.period == close(period) and list(cycle.minimum.values()) == close([least_u, least_v], 2e-6)
    assert cycle.multipliers[0] == close(1) and cycle.error_estimate < 1e-8
    assert second is None or cycle.multipliers[1] == close(second, 1e-5)


def test_just_past_the_hopf_point():
    cycle = ecopde.cycle(model(H=1 / 3 - 1e-5))
    assert cycle.period == close(2 * math.pi * math.sqrt(6), 1e-4)
    assert cycle.multipliers[1] == close(math.exp(-1.5e-5 * cycle.period), 1e-6)


def test_an_exact_circle():
    equations = {"p": "p - 2*s - (p^2 + s^2)*p", "s": "s + 2*p - (p^2 + s^2)*s"}
    cycle = ecopde.cycle(ode(equations, {"p": 0.1, "s": 0}, signed=["p", "s"]))
    assert [cycle.period, cycle.maximum["p"], *cycle.multipliers] == close([math.pi, 1, 1, math.exp(-2 * math.pi)])


def test_a_start_at_the_equilibrium_leaves_it():
    assert ecopde.cycle(model(initial={"u": "u_star", "v": "v_star"})).period == close(21.59204984)


def test_an_orbit_that_settles_says_where():
    cycle = ecopde.cycle(model(H=0.6))
    assert cycle.period is None and cycle.equilibrium == close({"u": 0.6, "v": 0.48}) and "settles" in repr(cycle)


@pytest.mark.thorough
def test_three_species_cycle_and_chaos_is_not_called_a_cycle():
    problem = ode(HASTINGS_POWELL, {"x": 0.8, "y": 0.2, "z": 8}, 4000, parameters={"b": 2.2})
    cycle, simulated = ecopde.cycle(problem), ecopde.run(problem.replace(end=20_000, save_every=0.5, tolerance=1e-9))
    assert len(cycle.multipliers) == 3 and cycle.maximum["z"] == close(simulated["z"][-2000:].max(), 1e-5)
    with pytest.raises(ecopde.ComputationError, match="not periodic"):
        ecopde.cycle(problem.replace(b=3))


def test_the_equilibria_of_the_main_model():
    empty, prey_only, both = ecopde.equilibria(model(H=0.5, r=0.4, k=2)).equilibria
    u = 0.4 * 0.5 / 0.6
    roots = np.roots([1, -0.4 * (1 - 2 * u - 0.5), 0.4 * 2 * 0.5 * (1 - u) / (u + 0.5)])
    assert [empty.type, prey_only.type, both.type] == ["saddle", "saddle", "stable focus"]
    assert both.state == close({"u": u, "v": (1 - u) * (u + 0.5)}) and prey_only.state == close({"u": 1, "v": 0})
    assert both.eigenvalues == close(list(roots)) and both.recovery_rate == close(-roots[0].real)
    assert empty.recovery_rate is None


def test_a_line_of_equilibria_is_flagged():
    assert "not isolated" in ecopde.equilibria(ode({"u": "u*(1 - u - v)", "v": "v*(1 - u - v)"})).warnings[0]


@pytest.mark.parametrize("mu", [100, 1000])
def test_the_relaxation_cycle_of_van_der_pol(mu):
    found = ecopde.cycle(ode({"p": "s", "s": f"{mu}*(1 - p^2)*s - p"}, {"p": 2, "s": 0}, signed=["p", "s"]))
    # Dorodnitsyn's series, with Urabe's correction
    period = (3 - 2 * math.log(2)) * mu + 7.014322 * mu ** (-1 / 3) - (2 / 3 * math.log(mu) + 1.3233) / mu
    assert found.period == close(period, 5e-5) and not found.warnings and not found.neutral
    assert found.maximum["p"] == close(2 + 0.77937 * mu ** (-4 / 3), 2e-4) and found.plot().axes


def test_cycles_are_followed_through_a_canard_to_the_other_hopf_point():
    equations = {"V": "3*(V - V^3/3 + W + I)", "W": "-(V - 0.7 + 0.8*W)/3"}
    found = ecopde.continuation(ode(equations, signed=["V", "W"], parameters={"I": 0}), {"I": "-2:0"})
    folds = [point.parameter for point in found.points if point.kind == "cycle-fold"]
    assert folds == close([-1.75 + 0.336852, -0.336852], 1e-5)  # the model is symmetric about I = -0.875
    assert len(found.cycles) == 1 and "another Hopf point" in found.cycles[0].ending


def test_a_period_doubling_is_where_the_cycle_gains_a_loop():
    problem = ode(HASTINGS_POWELL, {"x": 0.8, "y": 0.2, "z": 8}, parameters={"b": 2})
    points = ecopde.continuation(problem, {"b": "2:2.35"}).points
    (place,) = [point.parameter for point in points if point.kind == "period-doubling"]
    before, after = (ecopde.cycle(problem.replace(b=place + change)) for change in (-0.005, 0.005))
    assert after.period == close(2 * before.period, 0.02)


def test_a_state_with_a_huge_singular_jacobian_is_no_equilibrium():
    tank = {"p": "-p + 0.15*(1 - p)*exp(q)", "q": "-1.74*q + 7.06*0.15*(1 - p)*exp(q)"}
    (point,) = ecopde.equilibria(ode(tank, {"p": 0.4, "q": 0.4})).equilibria
    assert point.state == close({"p": 0.7811461295, "q": 3.1694779737})
