import numpy as np
import pytest
from scipy.integrate import simpson

import ecopde
from support import CONFIGS, close, ode, refusal

HARVEST = CONFIGS / "reef-harvest.toml"


def table(result):
    return np.array([[*rest.state.values(), *rest.controls.values()] for rest in result.steady_states])


def assert_paired(result, rho=0.1):
    for rest in result.steady_states:
        values = np.array(rest.eigenvalues)
        assert np.abs(values[:, None] + values - rho).min(axis=1).max() < 1e-9


def test_the_fast_reef():
    found = ecopde.control(HARVEST)
    expected = [
        [15.0691768602, 0.308850028257, 0.157383738657],
        [13.0019568892, 1.1529199552, 0.0995664079068],
        [9.57838796271, 3.3521361122, 0.648527684728],
    ]
    assert table(found) == close(np.array(expected))
    assert [(rest.saddle, rest.concave) for rest in found.steady_states] == [(True, True), (False, False), (True, True)]
    assert found.steady_states[2].shadow_prices["A"] == close(0.201938489177)
    assert_paired(found)


def test_the_value_of_a_path_is_its_discounted_payoff():
    best, other = ecopde.control(HARVEST).paths
    t, payoff = np.array(best.t), np.log(best.controls["h"])
    assert best.value == close(simpson(np.exp(-0.1 * t) * payoff, x=t) + np.exp(-0.1 * t[-1]) * payoff[-1] / 0.1, 1e-4)
    assert (best.target, other.target) == (2, 0)


def test_the_skiba_point():
    skiba = ecopde.control(HARVEST, {"H": "1:2"}).skiba
    assert [skiba.state["H"], skiba.value] == close([1.338799234, -15.44549433], 1e-6)
    assert [path.controls["h"][0] for path in skiba.paths] == close([0.42949208, 0.0535790038], 1e-5)
    assert "No Skiba point" in ecopde.control(HARVEST, {"H": "3:4"}).notes[0]


def test_the_whole_reef():
    found = ecopde.control(ecopde.load("coral-reef", w=1))
    expected = [
        [15.1771847184, 0.271069798817, 0.544684458449, 0.140560660263],
        [13.0438423348, 1.13316214247, 0.608684729957, 0.111118540209],
        [9.53267049018, 3.39219189234, 0.714019885295, 0.896541651439],
    ]
    assert table(found) == close(np.array(expected))
    assert [rest.concave for rest in found.steady_states] == [False, False, True]
    assert_paired(found)


def test_cleaning_is_a_second_control_with_a_bound():
    expected = [
        [13.4993693861, 0.353249846115, 0.159103446078, 0.773450291123],
        [12.36036733, 1.10539638674, 0.0899817100711, 0.453505796476],
        [9.09042220914, 3.80047132679, 0.652845204249, 0],
    ]
    assert table(ecopde.control(CONFIGS / "reef-cleaning.toml")) == close(np.array(expected))


@pytest.mark.parametrize(("changes", "count"), [({"C": 0.48}, 2), ({"C": 0.9}, 1), ({"discount": 1.1}, 0)])
def test_roots_with_negative_harvest_are_rejected(changes, count):
    assert len(ecopde.control(ecopde.load(HARVEST, changes, initial={"A": 10, "H": 3})).steady_states) == count


def fishery(payoff):
    control = {"controls": ["h"], "payoff": payoff, "discount": 0.2}
    return ode({"u": "u*(1 - u) - h"}, {"u": 0.9}, parameters={"h": 0}, control=control)


def test_own_equations_reach_the_golden_rule():
    found = ecopde.control(fishery("sqrt(h)"))
    assert table(found) == close(np.array([[0.4, 0.24]])) and found.paths[0].state["u"][-1] == close(0.4, 1e-3)


def test_a_payoff_that_is_linear_in_the_control_is_refused():
    assert "strictly concave" in refusal(ecopde.control, fishery("h"))
