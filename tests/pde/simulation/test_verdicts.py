"""Verdicts on runs that look like something else for a long while."""

import math

import pytest

import ecopde
from ecopde.studies.statistics import mean_lifetime
from support import close, command, line, ode, ring, saved


def roessler(c):
    equations = {"p": "-q - r", "q": "p + 0.2*q", "r": "0.2 + r*(p - c)"}
    return ode(equations, dict.fromkeys("pqr", 1), 2000, parameters={"c": c}, signed=["p", "q"])


@pytest.mark.parametrize(("c", "outcome"), [(2.5, "cycle"), (3.5, "cycle"), (4, "cycle"), (5.7, "irregular")])
def test_period_doubling_is_a_cycle_and_chaos_is_not(c, outcome):
    assert ecopde.run(roessler(c)).outcome == f"uniform-{outcome}"


@pytest.mark.parametrize(("harvest", "outcome"), [(0.999, "uniform-steady"), (1.000001, "undecided")])
def test_a_slow_passage_past_a_fold_is_not_steady(harvest, outcome):
    assert ecopde.run(ode({"u": "u*(2 - u) - h"}, {"u": 1.5}, 1500, parameters={"h": harvest})).outcome == outcome


@pytest.mark.parametrize(("harvest", "outcome"), [(0.999, "stationary-pattern"), (1.000001, "undecided")])
def test_nor_is_one_within_a_pattern(harvest, outcome):
    equations = {"u": "laplace(u) + u*(2 - u) - h", "v": "laplace(v) + 2 + cos(2*pi*x/L) - v"}
    domain = {"L": 6, "boundary": "periodic"}
    result = ecopde.run(ode(equations, {"u": 1.5, "v": 1}, 1500, parameters={"h": harvest}, domain=domain))
    assert result.outcome == outcome


@pytest.mark.parametrize(("length", "points"), [(6, 32), ([6, 6], 16), ([6, 6], 64)], ids=["line", "direct", "GMRES"])
@pytest.mark.parametrize(("start", "outcome"), [(1.001, "stationary-pattern"), (3, "undecided")])
def test_a_pattern_that_creeps_is_steady_only_near_its_goal(start, outcome, length, points):
    equations = {"u": "laplace(u) + (1 - u)/5e4", "v": "laplace(v) + 2 + 3*cos(2*pi*x/Lx) - v"}
    domain = {"L": length, "points": points, "boundary": "periodic"}
    problem = ode(equations, {"u": start, "v": "2 + 3*cos(2*pi*x/Lx)/(1 + (2*pi/Lx)^2)"}, 40, domain=domain)
    result = ecopde.run(problem.replace(save_every=0.5))
    assert result.outcome == outcome and ("slow passage" in result.evidence) == (start == 3)


def test_a_run_that_sits_on_an_unstable_state_says_so():
    result = ecopde.run(ode({"u": "u*(1 - u)*(u - 0.25)"}, {"u": 0.25}, 100))
    assert result.outcome == "undecided" and "unstable" in result.evidence


def test_wavelength_is_the_distance_between_crests_and_not_the_strongest_mode():
    start = "5 + 3*tanh((x - 100)/20) + 0.8*cos(2*pi*x/12.5)"
    assert ecopde.run(line("1e-6*laplace(u)", start, "neumann", 200, 1, save_every=0.1)).wavelength == close(12.5, 0.03)


def test_wavelength_on_a_rectangle_is_across_the_stripes():
    problem = line("1e-6*laplace(u)", "2 + cos(2*pi*(3*x + 4*y)/40)", "periodic", [40, 40], 1, save_every=0.1)
    assert ecopde.run(problem).wavelength == close(8, 0.02)


@pytest.mark.thorough
def test_chaos_whose_spread_slips_a_little_is_a_pattern():
    """Medvinsky et al. (2002), SIAM Review 44, figure 10."""
    equations = {"u": "laplace(u) + u*(1 - u) - u*v/(u + 0.4)", "v": "laplace(v) + 2*u*v/(u + 0.4) - 0.6*v"}
    initial = {
        "u": "6/35 - 2e-7*(x - 0.1*y - 225)*(x - 0.1*y - 675)",
        "v": "116/245 - 3e-5*(x - 450) - 1.2e-4*(y - 150)",
    }
    domain = {"L": [900, 300], "boundary": "neumann", "spacing": 2.5}
    problem = {"equations": equations, "initial": initial, "domain": domain, "time": {"end": 1000}}
    assert ecopde.run(problem).outcome == "dynamic-pattern"


def test_threshold_keeps_two_changes_apart():
    """The cycle ends at the Hopf point m = 1/3, and the predator at m = 2/3."""
    equations = {"u": "u*(1 - u/2) - u*v/(1 + u)", "v": "u*v/(1 + u) - m*v"}
    problem = ode(equations, {"u": 1, "v": 0.5}, 3000, parameters={"m": 0.3})
    found = ecopde.threshold(problem, {"m": "0.2:0.9"}, width=0.02, jobs=1)
    assert found.threshold is None and not found.monotone
    assert [(change.below, change.above) for change in found.changes] == [
        ("uniform-cycle", "uniform-steady"),
        ("uniform-steady", "extinct"),
    ]
    assert [sum(change.bracket) / 2 for change in found.changes] == close([1 / 3, 2 / 3], abs=0.03)


@pytest.mark.parametrize(("end", "has_died"), [(1, False), (12, True)])
def test_a_fading_pattern_counts_as_a_death_only_once_it_is_gone(end, has_died):
    problem = line("laplace(u)", "1 + cos(x)*(0.9 + 0.01*random())", "neumann", math.pi, end, save_every=end / 48)
    (group,) = ecopde.sweep(problem, {"L": [math.pi]}, replicates=2, jobs=1).replicates
    assert group.lifetime.value == (close(math.log(1.8 / 0.19), 0.15) if has_died else mean_lifetime([1, 1], 0).value)


def test_a_noisy_survivor_is_said_to_have_survived():
    problem = ring({"noise": {"strength": {"u": 0.01}, "correlation_length": 5}})
    assert ecopde.run(problem).outcome == "undecided"
    assert "survived" in command("run", saved(problem)).stdout
