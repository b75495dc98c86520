import math

import pytest

import ecopde
from support import CONFIGS, close, line, ode


@pytest.mark.thorough
def test_simulation_finds_the_floquet_length():
    found = ecopde.threshold(CONFIGS / "resonance.toml", {"L": "24:40"}, width=0.3)
    assert found.threshold == close(30.02077, 0.02) and found.bracket[1] - found.bracket[0] <= 0.3
    assert (found.below, found.above, found.monotone, found.confirmed) == ("uniform", "patterned", True, True)


def test_simulation_finds_the_critical_patch_size():
    problem = line("laplace(u) + u*(1 - u)", "0.5*sin(pi*x/L)", "dirichlet", 3, 200, points=12, save_every=2)
    found = ecopde.threshold(problem, {"L": "2:5"}, width=0.1, jobs=1)
    assert found.below == "extinct" and found.bracket[0] < math.pi < found.bracket[1] < found.bracket[0] + 0.15


def test_an_outcome_that_flickers_gives_probabilities_and_no_number():
    equations = {"u": "u*(1 - u)*(u - 0.5)"}
    problem = ode(equations, {"u": "0.5 + 0.1*(a + sin(333*a))"}, 300, parameters={"a": 0})
    found = ecopde.threshold(problem, {"a": "-2:2.1"}, jobs=1)
    assert found.threshold is None and not found.monotone and "not monotone" in found.message
    assert all((s.side == found.above) == (s.value + math.sin(333 * s.value) > 0) for s in found.samples if s.side)
    assert any(0 < row.probability.low < row.probability.value < 1 for row in found.probabilities)
    assert found.plot().axes


def test_a_range_without_a_change_says_so():
    found = ecopde.threshold(ode({"u": "a*u*(1 - u)"}, {"u": 0.5}, 100, parameters={"a": 1}), {"a": "1:2"}, jobs=1)
    assert found.threshold is None and "No threshold" in found.message
