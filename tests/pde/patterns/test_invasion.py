"""Fronts whose speeds are known exactly."""

import math

import numpy as np
import pytest

import ecopde
from ecopde.patterns import front_ends
from ecopde_solvers.patterns.fronts import LinearSpread
from support import answer, close, line, ode, refusal, saved

LINE = {"L": 100, "boundary": "neumann"}


@pytest.mark.parametrize(
    ("equation", "speed", "linear", "kind"),
    [
        ("3*laplace(u) + 5*dx(u) + 0.5*u*(1 - u/1000)", math.sqrt(6) - 5, math.sqrt(6) - 5, "pulled"),
        # Hadeler and Rothe (1975): pushed beyond 2
        ("laplace(u) + u*(1 - u)*(1 + 1.9*u)", 2, 2, "pulled"),
        ("laplace(u) + u*(1 - u)*(1 + 2.2*u)", math.sqrt(1.1) + 1 / math.sqrt(1.1), 2, "pushed"),
        ("laplace(u) - 4*u*dx(u) + u*(1 - u)", 2.5, 2, "pushed"),
        ("laplace(u) + u^2*(1 - u)", math.sqrt(0.5), None, "pushed"),
        ("laplace(u^2) + u*(1 - u)", 1, 0, "pushed"),
        ("laplace(u) + u*(1 - u)*(u - 0.8)", -0.6 / math.sqrt(2), None, "bistable"),
        ("laplace(u) + u*(1 - u)*(u - 0.5)", 0, None, "bistable"),
    ],
)
def test_a_front_has_its_exact_speed_and_kind(equation, speed, linear, kind):
    found = ecopde.invasion(line(equation, "x < 10", "neumann", 100, 1))
    assert (found.kind, found.linear_speed) == (kind, None if linear is None else close(linear, 1e-9))
    assert found.speed == close(speed, max(found.error_estimate, 1e-7)) and found.error_estimate < 2e-5


def test_a_bistable_front_has_its_exact_profile_and_starts_a_run_that_keeps_its_speed():
    found = ecopde.invasion(line("laplace(u) + u*(1 - u)*(u - 0.2)", "x < 10", "neumann", 100, 1), "front.h5")
    (x,), values = found.nodes, found["u"]
    core = np.abs(values - 0.5) < 0.45
    assert np.ptp(np.log(1 / values[core] - 1) - x[core] / math.sqrt(2)) < 1e-5
    means = ecopde.run(ecopde.load("front.h5", end=20, save_every=20)).diagnostics["mean"][:, 0]
    assert (means[1] - means[0]) * (x[-1] - x[0]) / 20 == close(found.speed, 1e-3)


def test_an_epidemic_leaves_the_survivors_that_its_final_size_gives():
    """Rabies in foxes, after Kallen, Arcuri and Murray (1985)."""
    equations = {"S": "-I*S", "I": "laplace(I) + I*S - 0.5*I"}
    found = ecopde.invasion(ode(equations, {"S": 1, "I": "0.1*(x < 10)"}, domain=LINE))
    assert (found.kind, found.invaders, found.speed) == ("pulled", ["I"], close(math.sqrt(2)))
    assert found.behind["S"] - 0.5 * math.log(found.behind["S"]) == close(1, 1e-4)


def test_a_retreat_before_a_better_competitor_has_that_ones_linear_speed():
    equations = {"u": "laplace(u) + u*(1 - u - 1.2*v)", "v": "laplace(v) - 0.3*dx(v) + v*(1 - v - 0.36*u)"}
    found = ecopde.invasion(ode(equations, {"u": "x < 50", "v": "x > 50"}, domain=LINE))
    assert (found.kind, found.linear_speed, found.speed) == ("pulled", None, close(0.3 - 1.6))
    assert found.behind == close({"u": 1, "v": 0}, abs=1e-6) and found["v"][-1] > 0.9


def test_a_stage_that_starts_absent_invades_too():
    equations = {"j": "laplace(j) + 3*a - 2*j", "a": "j - a - a^2"}
    found = ecopde.invasion(ode(equations, {"j": 0, "a": "x < 10"}, domain=LINE))
    decays = np.linspace(0.1, 3, 100_000)
    growth = (decays**2 - 3 + np.sqrt((decays**2 - 1) ** 2 + 12)) / 2
    assert found.speed == close((growth / decays).min()) and 0.98 < found.simulated_speed / found.speed < 1


@pytest.mark.thorough
def test_predators_invade_prey_that_first_settle():
    problem = ecopde.load("predator-prey", H=0.3, r=0.4, k=2, domain=LINE, initial={"u": 0.5, "v": "exp(-x^2)"})
    found = answer("invasion", saved(problem), "--plot", "front.png")
    assert found["speed"] == close(2 * math.sqrt(2 * (1 / 1.3 - 0.4))) and found["ahead"] == close({"u": 1, "v": 0})
    assert found["behind"] is None and "not steady" in found["warnings"][0]


def test_where_there_is_no_front_it_says_why():
    with pytest.raises(ecopde.ComputationError, match="no front"):
        ecopde.invasion(line("laplace(u) - u", "x < 10", "neumann", 100, 1))
    assert "nothing invades" in refusal(ecopde.invasion, line("laplace(u) + u*(1 - u)", 1, "neumann", 100, 1))
    assert "varies" in refusal(ecopde.invasion, line("laplace(u) + u*(cos(x) - u)", "x < 10", "neumann", 100, 1))


@pytest.mark.parametrize(("seeds_u", "speed"), [(True, 2.6 / 1.6**0.5), (False, 2)])
def test_a_shallow_tail_carries_the_species_that_it_seeds(seeds_u, speed):
    equations = {
        "u": "0.5*laplace(u) + 1.8*u*(1 - u)" + " + v" * seeds_u,
        "v": "laplace(v) + v*(1 - v)" + " + u" * (not seeds_u),
    }
    found = ecopde.invasion(ode(equations, dict.fromkeys("uv", "x < 20"), domain={"L": 200, "boundary": "neumann"}))
    assert found.speed == close(speed, 1e-6) and found.kind == "pulled"


def test_two_methods_that_disagree_are_not_settled_in_silence(monkeypatch):
    monkeypatch.setattr(front_ends, "constant_spread", lambda *_: LinearSpread(2.1, 1.0))
    found = ecopde.invasion(line("laplace(u) + u*(1 - u)", "x < 10", "neumann", 100, 1))
    assert "disagree" in found.warnings[0] and found.error_estimate > 0.04


@pytest.mark.thorough
def test_rare_long_jumps_set_the_speed():
    rare = {"kernels.J": "exp(-distance^2/2) + 1e-5*exp(-distance/20)"}
    found = ecopde.invasion(line("J(u) - u + u*(1 - u)", "x < 20", "neumann", 200, 1, rare))
    assert found.speed == close(20.382853, 1e-4) and "disagree" in found.warnings[0]  # a run cuts the tail off
