"""Branches of cycles, against closed forms and plain runs."""

import math

import numpy as np
import pytest

import ecopde
from ecopde_solvers.cycles import following
from support import CONFIGS, close, line, ode, ring

LETHAL = CONFIGS / "lethal-cycles.toml"


def changes(diagram):
    return [(point.kind, point.parameter) for point in diagram.points if point.changes_stability]


def expected(*points, rel=1e-5):
    return [(kind, close(value, rel, 1e-6)) for kind, value in points]


def rotating(growth):
    """In polar coordinates, the radius grows at this rate, in which s is its square."""
    growth = growth.replace("s", "(a^2 + b^2)")
    return {"a": f"({growth})*a - b", "b": f"({growth})*b + a"}


def test_a_cycle_is_followed_from_its_hopf_point_round_a_fold():
    found = ecopde.orbit(ode(rotating("m + 2*s - s^2"), signed=["a", "b"], parameters={"m": 0}), {"m": "-2:1"})
    assert [(point.kind, point.parameter) for point in found.points] == expected(("fold", -1), ("hopf", 0))
    assert found.windows == [close([-1, 1], 1e-5)]
    for branch in found.branches:
        squares = np.square(branch.maximum["a"])
        assert branch.parameter == close(squares**2 - 2 * squares, 0, 3e-2) and branch.stable == (squares.mean() > 1)


def test_a_second_frequency_is_born_at_a_torus_point():
    equations = rotating("1 - s") | {"c": "(m - c^2 - d^2)*c - 0.3*d", "d": "(m - c^2 - d^2)*d + 0.3*c"}
    problem = ode(equations, {"a": 1, "b": 0, "c": 0, "d": 0}, signed=list("abcd"), parameters={"m": -0.3})
    assert changes(ecopde.orbit(problem, {"m": "-0.4:0.3"})) == expected(("torus", 0))


def test_the_doublings_of_rosslers_cycle():
    equations = {"a": "-b - c", "b": "a + 0.2*b", "c": "0.2 + c*(a - m)"}
    problem = ode(equations, dict.fromkeys("abc", 1), signed=["a", "b"], parameters={"m": 2.5})
    found = changes(ecopde.orbit(problem, {"m": "2:4.15"}))
    assert found == expected(*(("period-doubling", value) for value in (2.8324, 3.8374, 4.1242)), rel=1e-4)


def test_the_doubled_cycle_of_a_food_chain_is_the_one_that_a_run_finds():
    """Hastings and Powell's (1991), on which a disturbance is far greater at some phases than at others."""
    eaten, hunted = "5*a*b/(1 + k*a)", "0.1*b*c/(1 + 2*b)"
    equations = {"a": f"a*(1 - a) - {eaten}", "b": f"{eaten} - {hunted} - 0.4*b", "c": f"{hunted} - 0.01*c"}
    problem = ode(equations, {"a": 0.8, "b": 0.15, "c": 9.5}, parameters={"k": 2.2})
    doubled = max(ecopde.orbit(problem, {"k": "2:2.33"}).branches, key=lambda branch: branch.period[-1])
    assert doubled.stable and doubled.parameter[-1] == close(2.33)
    assert doubled.period[-1] == close(ecopde.cycle(problem.replace(k=2.33)).period, 1e-5)


def test_the_least_habitat_under_seasons_is_that_of_the_mean_rates():
    equation = "(2 + cos(2*pi*t))*laplace(u) + u*(where(mod(t, 1) < 0.4, 2, -0.5) - u)"
    found = ecopde.orbit(line(equation, "sin(pi*x/L)", "dirichlet", 10, 1, {"time.period": 1}), {"L": "3:12"})
    assert changes(found) == expected(("branch", 2 * math.pi)) and found.windows == [close([2 * math.pi, 12], 1e-5)]
    found.plot("diagram.png")


def test_the_standing_pattern_splits_off_where_floquet_says():
    problem = ring({"initial.u": 0.3, "initial.v": 0.3}, H=0.2, chi_v=5, L=12, boundary="neumann")
    found = ecopde.orbit(problem, {"L": "12:18"})
    assert changes(found) == expected(("branch", ecopde.floquet(problem).critical_length))
    pattern = next(branch for branch in found.branches if branch.stable and max(branch.parameter) == close(18))
    assert pattern.period[-1] == close(
        ecopde.run(problem.replace({"initial.u": "0.3 + 0.1*cos(pi*x/L)"}, L=18, end=3000)).period, 1e-3
    )


@pytest.mark.thorough
def test_between_lethal_ends_the_cycle_is_lopsided_for_a_while():
    found = ecopde.orbit(LETHAL, {"L": "8:60"})
    assert changes(found) == expected(("hopf", 8.869054), ("branch", 32.63033), ("branch", 51.20988))
    assert found.windows == [close([8.869054, 60], 1e-5)] and not found.undetermined
    found.plot("diagram.png")


@pytest.mark.thorough
@pytest.mark.parametrize(("length", "is_lopsided"), [(32, False), (33.5, True), (50.5, True), (53, False)])
def test_plain_runs_on_each_side_of_those_points_agree(length, is_lopsided):
    prey = ecopde.run(ecopde.load(LETHAL, L=length, end=20_000, save_every=20_000))["u"][-1]
    assert (np.abs(prey - prey[::-1]).max() > 1e-3) == is_lopsided


@pytest.mark.parametrize(("length", "outcome"), [(8.7, "stationary-pattern"), (9, "dynamic-pattern")])
def test_plain_runs_on_each_side_of_the_hopf_point_agree(length, outcome):
    assert ecopde.run(ecopde.load(LETHAL, L=length, end=20_000)).outcome == outcome


@pytest.mark.thorough
def test_the_symmetric_cycle_is_all_but_neutral_from_90_to_95():
    even = {"initial.v": "0.4*sin(pi*x/L)"}
    first, last = (ecopde.orbit(ecopde.load(LETHAL, even, L=length)).multipliers[0].real for length in (90, 95))
    assert 1 - 3e-4 < last < 1 < first < 1 + 3e-4


def test_an_interrupt_keeps_the_branch_so_far(monkeypatch):
    node_of, count = following.node_of, iter(range(100))

    def interrupted(*arguments):
        if next(count) == 6:
            raise KeyboardInterrupt
        return node_of(*arguments)

    monkeypatch.setattr(following, "node_of", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        ecopde.orbit(LETHAL, {"L": "8:60"})
    found = caught.value.result
    assert len(found.branches[0].parameter) == 7 and found.undetermined == [[8, 60]]
    assert "interrupted" in str(found)
