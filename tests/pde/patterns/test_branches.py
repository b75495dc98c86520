"""Branches of steady states, against exact bifurcation points and simulation."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import ecopde
from support import CONFIGS, close, line, ode

SCHNAKENBERG = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "40*laplace(v) + 0.9 - u^2*v"}
FIRST_MODE = math.pi / math.sqrt(np.roots([40, -31, 1]).max())  # where det(J - q^2 D) = 0


def places(diagram, kind):
    return [point.parameter for point in diagram.points if point.kind == kind]


def patch_length(energy, peak):
    """Of the solution with this peak between absorbing ends. `energy` is the integral of the growth rate."""
    return 2 * quad(lambda s: 2 * peak * s / math.sqrt(2 * (energy(peak) - energy(peak * (1 - s * s)))), 0, 1)[0]


def test_the_least_patch_under_an_allee_effect_is_the_only_point():
    def energy(u):
        return -(u**4) / 4 + 1.3 * u**3 / 3 - 0.3 * u**2 / 2

    least = minimize_scalar(lambda peak: patch_length(energy, peak), bounds=(0.6, 0.95), options={"xatol": 1e-8})
    found = ecopde.steady(line("laplace(u) + u*(1 - u)*(u - 0.3)", 1, "dirichlet", 20, 1), {"L": "4:60"})
    (point,) = found.points
    assert (point.kind, point.parameter, point.maximum["u"]) == ("fold", close(least.fun, 1e-6), close(least.x, 1e-5))
    assert found.windows == [[close(least.fun, 1e-6), 60]]


def test_budworm_hysteresis_is_found_though_its_branch_splits_off_outside_the_range():
    def length(peak):
        return patch_length(lambda u: u**2 / 2 - u**3 / 45 - (u - math.atan(u)) / 0.6, peak)

    folds = (
        minimize_scalar(length, bounds=(3, 10)).fun,
        -minimize_scalar(lambda peak: -length(peak), bounds=(0.5, 2)).fun,
    )
    found = ecopde.steady(line("laplace(u) + u*(1 - u/15) - u^2/(0.6*(1 + u^2))", 0, "dirichlet", 5, 1), {"L": "4:12"})
    assert places(found, "fold") == close(folds, 2e-6)


def test_bratus_fold_in_a_parameter():
    problem = line("laplace(u) + s*exp(u)", 0, "dirichlet", 1, 1, {"parameters.s": 1})
    assert places(ecopde.steady(problem, {"s": "2:4"}), "fold") == close([3.513830719], 1e-6)


def test_a_leaky_patch_has_its_critical_size():
    problem = line("laplace(u) + u*(1 - u)", 0, {"robin": {"a": 0.5, "b": 1, "c": 0}}, 1, 1)
    assert places(ecopde.steady(problem, {"L": "0.2:5"}), "branch") == close([2 * math.atan(0.5)], 1e-6)


def test_hopf_points_have_the_lengths_and_the_frequency_of_their_modes():
    equations = {"u": "0.008*laplace(u) + 2 - 6.45*u + u^2*v", "v": "0.004*laplace(v) + 5.45*u - u^2*v"}
    problem = ode(equations, domain={"L": 0.3, "boundary": {"u": {"value": 2}, "v": {"value": 2.725}}})
    found, square = ecopde.steady(problem, {"L": "0.3:1.2"}), 0.45 / 0.012
    frequency = math.sqrt(np.linalg.det([[4.45 - 0.008 * square, 4], [-5.45, -4 - 0.004 * square]]))
    assert places(found, "hopf") == close([n * math.pi / math.sqrt(square) for n in (1, 2)], 1e-6)
    assert [point.frequency for point in found.points] == close([frequency] * 2, 1e-6)


def test_an_island_gains_prey_then_predators_then_cycles_and_runs_agree():
    problem = ecopde.load(CONFIGS / "island-sizes.toml")
    found = ecopde.steady(problem, {"L": "2:12"})
    assert [point.kind for point in found.points] == ["branch", "branch", "hopf"] and not found.notes
    prey, predators, cycles = (point.parameter for point in found.points)
    assert prey == close(math.pi, 1e-6)
    lengths = 0.95 * predators, 1.05 * predators, 0.93 * cycles, 1.07 * cycles
    outcomes = [ecopde.run(problem.replace(L=length, end=4000)).outcome for length in lengths]
    assert outcomes == ["extinct", "stationary-pattern", "stationary-pattern", "dynamic-pattern"]
    assert found.plot().axes


@pytest.mark.thorough
def test_both_signs_of_a_turing_mode_are_followed_and_mirror_images_are_one():
    found = ecopde.steady(ode(SCHNAKENBERG, domain={"L": 5, "boundary": "neumann"}), {"L": "2:12"})
    expected = sorted([*(n * FIRST_MODE for n in (1, 2, 3)), 8.9123892, 11.1420791])
    assert places(found, "branch") == close(expected, 1e-6) and places(found, "fold") == close([11.0155422], 1e-6)
    assert found.windows == [[close(FIRST_MODE, 1e-6), 12]]


def test_a_ring_has_the_patterns_of_a_line_half_as_long():
    found = ecopde.steady(ode(SCHNAKENBERG, domain={"L": 10, "boundary": "periodic"}), {"L": "5:19"})
    assert places(found, "branch") == close([2 * FIRST_MODE, 4 * FIRST_MODE, 2 * 8.9123892], 1e-6)


@pytest.mark.thorough
def test_on_a_square_spots_split_off_as_well_as_stripes():
    found = ecopde.steady(ode(SCHNAKENBERG, domain={"L": [3, 3], "boundary": "neumann"}), {"L": "3.5:3.8"})
    assert places(found, "branch") == close([FIRST_MODE], 1e-6)
    (fold,) = places(found, "fold")  # the spots are subcritical, and the stripes unstable
    assert fold < FIRST_MODE and found.windows == [[close(fold), 3.8]]


def test_chemotaxis_is_followed_at_its_own_total():
    equations = {"u": "laplace(u) - chi*div(u*grad(v))", "v": "laplace(v) + u - v"}
    problem = ode(equations, {"u": 2, "v": 2}, parameters={"chi": 0.5}, domain={"L": 4, "boundary": "no-flux"})
    found = ecopde.steady(problem, {"chi": "0:1.2"})
    assert places(found, "branch") == close([(1 + (math.pi / 4) ** 2) / 2], 1e-6)
    assert np.concatenate([branch.mean["u"] for branch in found.branches]) == close(2)


def test_a_branch_that_ends_early_says_where_and_why():
    problem = line("laplace(u) + u*(1 - u) - h", 1, "dirichlet", 10, 1, {"parameters.h": 0.01})
    assert any("h = 0" in note and "negative" in note for note in ecopde.steady(problem, {"h": "0:0.3"}).notes)
