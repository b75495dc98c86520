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
