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


def clark(start=0.9, payoff="(2*X - 0.4)*E", discount=0.1, growth="X*(1 - X)", **bounds):
    table = {"controls": {"E": {"min": 0, "max": 2} | bounds}, "payoff": payoff, "discount": discount}
    return ode({"X": f"{growth} - E*X"}, {"X": start}, parameters={"E": 0}, control=table)


@pytest.mark.parametrize(("start", "effort"), [(0.9, 2), (0.1, 0)])
def test_clarks_fishery_takes_the_most_rapid_approach_to_the_singular_stock(start, effort):
    found = ecopde.control(clark(start))
    (rest,), (path,) = found.steady_states, found.paths
    stock = (1.1 + np.sqrt(1.1**2 + 8 * 0.2 * 0.1)) / 4  # Clark's closed form
    assert rest.singular and [rest.state["X"], rest.controls["E"]] == close([stock, 1 - stock])
    assert (path.controls["E"][0], path.controls["E"][-1]) == close((effort, 1 - stock))
    t, rate = np.array(path.t[:-2]), 1 - effort
    exact = rate / (1 + (rate / start - 1) * np.exp(-rate * t))
    earned = simpson(np.exp(-0.1 * t) * (2 * exact - 0.4) * effort, x=t)
    assert path.state["X"][:-2] == close(exact, 1e-7) and exact[-1] == close(stock, 1e-7)
    assert path.value == close(earned + np.exp(-0.1 * t[-1]) * (2 * stock - 0.4) * (1 - stock) / 0.1, 1e-7)
    slope = (
        ecopde.control(clark(start + 1e-4)).paths[0].value - ecopde.control(clark(start - 1e-4)).paths[0].value
    ) / 2e-4
    assert path.shadow_prices["X"][0] == close(slope, 1e-5) and found.plot().axes


def test_a_fleet_too_small_to_hold_the_singular_stock_fishes_flat_out():
    (rest,) = ecopde.control(clark(max=0.25)).steady_states
    assert not rest.singular and [rest.state["X"], rest.controls["E"]] == close([0.75, 0.25])


def test_a_stock_that_grows_more_slowly_than_money_is_fished_out():
    (path,) = ecopde.control(clark(payoff="X*E", discount=1.5)).paths
    assert path.state["X"][-1] == 0


def test_with_no_bound_on_the_harvest_the_stock_is_moved_at_once():
    found = ecopde.control(fishery("h"))
    start = found.paths[0].state["u"][0]
    assert found.paths[0].value == close(start - 0.4 + 0.24 / 0.2) and "impulse" in found.notes[-1]


def test_depensation_gives_a_linear_fishery_a_skiba_point():
    problem = clark(payoff="X*E", discount=0.3, growth="X*(X + 0.05)*(1 - X)*2")
    skiba = ecopde.control(problem, {"X": "0.005:0.5"}).skiba
    below, above = (ecopde.control(problem.replace({"initial.X": skiba.state["X"] * k})).paths[0] for k in (0.98, 1.02))
    assert (
        skiba.paths[0].value == close(skiba.paths[1].value, 1e-6) and below.state["X"][-1] == 0 < above.state["X"][-1]
    )


def test_a_linear_control_of_two_stocks_is_refused():
    table = {"controls": ["h"], "payoff": "h", "discount": 0.1}
    problem = ode({"u": "u*(1 - u - v) - h", "v": "v*(u - 0.2)"}, parameters={"h": 0}, control=table)
    assert "strictly concave" in refusal(ecopde.control, problem)
