"""Against values recomputed for the models of Rosenzweig (1971), Lee (2009) and Crépin (2004)."""

import math

import numpy as np
import pytest

import ecopde
from support import CONFIGS, close, ode, refusal


def places(result, kind):
    return [point.parameter for point in result.points if point.kind == kind]


def rate(problem):
    (stable,) = (point for point in ecopde.equilibria(problem).equilibria if point.stable)
    return stable.recovery_rate


@pytest.mark.parametrize(
    ("number", "name", "onset", "peak", "critical", "peak_rate", "sample", "sample_rate"),
    [
        (1, "R", 0.792446596231, 1.00529000497, 1.86894271582, 0.0120342195639, 1.5, 0.00514088312686),
        (2, "K", 10, 18.492247188, 30, 0.0466726110748, 25, 0.015),
        (3, "R", 0.792446596231, 0.851705254431, 1.32074432705, 0.0133174641473, 1.2, 0.00342830339807),
        (4, "K", 10, 25.963579277, 38.7996017876, 0.0257496116353, 20, 0.00585706388761),
        (5, "K", 10, 28.7552088235, 73.8905609893, 0.0707824624269, 60, 0.0156180398079),
        (6, "K", 10, 73.1873134048, 178.135638074, 0.0463299728854, 120, 0.0205759891346),
    ],
)
@pytest.mark.thorough
def test_the_six_enrichment_models(number, name, onset, peak, critical, peak_rate, sample, sample_rate):
    problem = ecopde.load(f"rosenzweig-{number}")
    found = ecopde.recovery(problem, {name: (1.02 * onset, 1.2 * critical)})
    assert [found.peak, found.critical, found.warning] == close([peak, critical, critical - peak], 1e-7)
    assert found.peak_rate == close(peak_rate, 1e-5) and found.kind == "hopf"
    assert rate(problem.replace({name: sample})) == close(sample_rate)
    branches = ecopde.continuation(problem, {name: (0.8 * onset, 1.05 * critical)})
    assert places(branches, "branch") == close([onset], 1e-7) and places(branches, "hopf") == close([critical])


def test_the_warning_narrows_as_prey_grow_faster():
    found = ecopde.recovery("rosenzweig-4", {"K": "11:50", "r": [0.01, 0.05, 3]})
    assert [row.warning for row in found.by_second] == close([25.001174, 19.948768, 5.5445948], 1e-7)


def test_ranges_with_nothing_in_them_get_a_plain_statement():
    found = ecopde.recovery(ecopde.load("rosenzweig-1", a=0.4), {"R": "1.3:20"})
    assert (found.critical, found.warning) == (None, None) and "no transition" in found.message
    assert "No equilibrium is stable" in ecopde.recovery("rosenzweig-4", {"K": "45:50"}).message
    assert "No transition" in repr(ecopde.continuation("rosenzweig-4", {"K": "15:20"}))
    assert "start:stop" in refusal(ecopde.recovery, "rosenzweig-4", {"K": "1:2:3"})


def test_cycles_are_continued_from_the_hopf_point():
    (family,) = ecopde.continuation("rosenzweig-4", {"K": "30:45"}).cycles
    last = [family.parameter[-1], family.period[-1], family.minimum["V"][-1], family.maximum["V"][-1]]
    assert last == close([45, 277.559467, 1.62035698, 27.7340906], 1e-6) and all(family.stable)


def test_the_hopf_curve_of_the_main_model():
    found = ecopde.continuation("predator-prey", {"H": "0.25:0.9", "r": "0.2:0.55"})
    (curve,) = (curve for curve in found.curves if curve.kind == "hopf")
    r = np.array(curve.second)
    assert places(found, "hopf") == close([1 / 3]) and found.points[0].criticality == "supercritical"
    assert curve.parameter == close((1 - r) / (1 + r), 1e-7) and [r.min(), r.max()] == close([0.2, 0.55])


def test_a_subcritical_hopf_point_and_the_fold_of_its_cycles():
    growth = "(a + (p^2 + s^2) - (p^2 + s^2)^2)"
    problem = ode({"p": f"{growth}*p - s", "s": f"{growth}*s + p"}, signed=["p", "s"], parameters={"a": 0.1})
    found = ecopde.continuation(problem, {"a": "-0.5:0.3"})
    assert [(point.kind, point.criticality) for point in found.points] == [
        ("cycle-fold", None),
        ("hopf", "subcritical"),
    ]
    assert places(found, "cycle-fold") == close([-0.25], 1e-6)
    assert not found.cycles[0].stable[1] and found.cycles[0].stable[-1]


def test_a_neutral_saddle_is_not_a_hopf_point():
    problem = ode({"p": "s", "s": "p + a*s"}, signed=["p", "s"], parameters={"a": 0.1})
    found = ecopde.continuation(problem, {"a": "-1:1"})
    assert found.branches and not found.points


def test_both_arms_of_a_pitchfork_are_followed():
    found = ecopde.continuation(ode({"p": "a*p - p^3"}, signed=["p"], parameters={"a": 1}), {"a": "-1:4"})
    assert [(point.kind, point.parameter) for point in found.points] == [("branch", close(0, abs=1e-7))]
    assert {round(value, 6) for branch in found.branches if branch.stable for value in branch.state["p"]} >= {-2, 2}


def test_a_branch_that_leaves_the_admissible_region_says_so():
    found = ecopde.continuation(ode({"u": "a - u"}, parameters={"a": 1}), {"a": "-1:1"})
    assert places(found, "boundary") == close([0], abs=1e-8) and "leaves the admissible region" in found.notes[0]


@pytest.mark.parametrize(
    ("alpha", "beta", "state", "expected"),
    [
        (1, 2, (3 / 5, 2 / 5, 9 / 5), 0.9),
        (2, 3, (9 / 13, 2 / 13, 19 / 13), 0.653846153846),
        (3, 5, (22 / 31, 3 / 31, 46 / 31), 0.645161290323),
        (4, 6, (37 / 49, 3 / 49, 67 / 49), 0.591836734694),
        (1, 7, (8 / 15, 7 / 15, 64 / 15), 1),
        (0.5, 1, (5 / 8, 3 / 4, 7 / 4), 1),
        (3, 3, (16 / 19, 1 / 19, 22 / 19), 0.526315789474),
        (0.3, 1e-18, (0.79, 0.7, 1), 0.7),
        (1e-16, 0.3, (1, 1.3, 1.39), 1),
    ],
)
def test_the_nine_food_chains(alpha, beta, state, expected):
    points = ecopde.equilibria(ecopde.load("food-chain", alpha=alpha, beta=beta)).equilibria
    assert len(points) == (8 if alpha < 1 else 6)
    assert [*points[-1].state.values(), points[-1].recovery_rate] == close([*state, expected])


def test_food_chain_rates_on_both_sides_of_the_transcritical_point():
    rates = [rate(ecopde.load("food-chain", alpha=alpha, beta=1)) for alpha in (0.1, 0.5, 1, 1.5, 1.9, 1.99, 2.5, 4)]
    assert rates == close([1, 1, 2 / 3, 0.53125, 0.109889244951, 0.0100814739184, 0.5, 1])
    found = ecopde.recovery(ecopde.load("food-chain", beta=1), {"alpha": "0.1:3"})
    assert (found.peak, found.critical, found.kind) == (close(3 - math.sqrt(6), 1e-6), close(2), "branch")


def test_the_lyapunov_function_of_a_chain_and_of_nothing_else():
    found = ecopde.equilibria("food-chain-general").lyapunov_function
    assert list(found.weights.values()) == close([1, 0.5 / 0.8, 0.5 * 0.4 / (0.8 * 0.3)])
    assert list(found.state.values()) == close([191 / 164, 137 / 82, 44 / 41])
    assert ecopde.equilibria(ecopde.load("predator-prey", H=0.6)).lyapunov_function is None


def test_the_gene_switch():
    problem = ecopde.load("gene-switch", a=0.92, b=0.5)
    found = ecopde.equilibria(problem)
    assert [point.state["protein"] for point in found.equilibria] == close([0, 0.660958305603, 1.51295473788])
    (curve,) = found.separatrices
    along = np.interp([0.25, 1, 1.25], *np.array(sorted(zip(curve["protein"], curve["mrna"]))).T)
    assert along == close([0.860324154526, 0.404746437767, 0.265101928474], 1e-5)
    slowing = ecopde.recovery(problem.replace(initial={"protein": 9, "mrna": 2}), {"a": "0.2:1.2"})
    assert [slowing.peak, slowing.peak_rate, slowing.critical] == close([0.467613965765, 0.318278925596, 1], 1e-6)
    assert slowing.kind == "fold"


@pytest.mark.parametrize(
    ("h", "folds"),
    [
        (0, [0.420517900185, 0.543362747891]),
        (0.05, [0.200557673925, 0.430291392464, 0.57207748477]),
        (0.1, [0.394257871768, 0.440527116556, 0.606154300223]),
    ],
)
def test_harvest_moves_the_coral_thresholds(h, folds):
    found = ecopde.continuation(ecopde.load("coral-reef", h=h), {"C": "0.15:0.8"})
    assert places(found, "fold") == close(folds) and found.hysteresis == [close(folds[-2:])]


def test_the_slow_flow_of_coral():
    rests = ecopde.continuation("coral-reef", {"C": "0.33:0.7"}).slow_flow.equilibria
    found = sorted((rest.state["C"], rest.slow_eigenvalue / 0.01, rest.stable) for rest in rests)
    expected = [(0.355718780464, -0.077935138657), (0.467867758103, -0.193330887606), (0.566316818026, -0.128166991092)]
    assert np.array(found)[:, :2] == close(np.array(expected)) and [row[2] for row in found] == [True, False, True]


@pytest.mark.parametrize(("C", "count"), [(0.6, 3), (0.75, 1)])
def test_potential_harvest_has_one_peak_or_two(C, count):
    folds = places(ecopde.continuation(ecopde.load("coral-reef-fast", C=C), {"h": "0:1.2"}), "fold")
    assert len(folds) == count and (C != 0.6 or folds == close([0.0916529636914, 0.160129019555, 0.65953048533]))


def test_the_dimensional_reef_equals_the_scaled_one():
    stable = [point.state for point in ecopde.equilibria(CONFIGS / "reef-dimensional.toml").equilibria if point.stable]
    assert [state["y"] / 50 for state in stable] == close([5.27031547468, 0.401983911241])


def test_a_curve_that_cannot_be_followed_is_named_in_the_notes():
    pitchfork = ode({"u": "a*u - b*u^3"}, signed=["u"], parameters={"a": 1, "b": 1})
    assert "was not followed in b" in " ".join(ecopde.continuation(pitchfork, {"a": "-1:1", "b": "0.5:2"}).notes)
    line_of_rest = ode({"u": "u*(a - u*v)", "v": "v*(a - u*v)"}, parameters={"a": 1})
    assert "not isolated" in " ".join(ecopde.continuation(line_of_rest, {"a": "1:2"}).notes)
