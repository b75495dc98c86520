"""Beside a stable state, steps lengthen until they stir it. That must not reach a verdict, a period or the grid."""

import numpy as np
import pytest

import ecopde
from support import CONFIGS, close


@pytest.mark.parametrize("model", ["food-chain", "food-chain-general", "predator-prey-linear"])
@pytest.mark.parametrize("L", [10, 20, 30, 40])
def test_a_stable_spiral_point_is_steady_however_long_the_run(model, L):
    result = ecopde.run({"model": model, "domain": {"L": L, "boundary": "neumann"}, "time": {"end": 3000}})
    assert result.outcome == "uniform-steady" and result.period is None
    late = result[result.species[-1]][result.frames // 2 :]
    assert np.ptp(late) < 3e-5 * late.max()


@pytest.mark.thorough
def test_ripples_from_the_steps_neither_refine_the_grid_nor_count_as_crests():
    problem = ecopde.load(CONFIGS / "resonance-tongues.toml", L=5.8, end=600)
    result = ecopde.run(problem)
    assert result.outcome == "uniform-cycle" and result.points[0] < 200
    assert result.period == close(ecopde.cycle(problem).period, 1e-4)


@pytest.mark.thorough
def test_spots_that_only_creep_are_no_dynamic_pattern():
    result = ecopde.run(ecopde.load(CONFIGS / "turing-spots.toml", L=100, boundary="periodic", end=60000))
    assert result.outcome in ("undecided", "stationary-pattern") and result.period is None


@pytest.mark.thorough
def test_a_trial_of_a_stepper_whose_steps_all_fail_does_not_end_the_run():
    equations = {
        "u": "div(grad(u) + 2*u*grad(v)) + u*(1 - u) - 2*u*v",
        "v": "div(grad(v) - 3*v*grad(u)) + v*(2*u - 0.5)",
    }
    start, domain = {"u": "0.5*(1 + 0.05*cos(2*pi*x/Lx))", "v": 0.3}, {"L": [10, 8], "boundary": "neumann"}
    result = ecopde.run({"equations": equations, "initial": start, "domain": domain, "time": {"end": 3000}})
    assert result.outcome == "uniform-steady" and result.mean == close({"u": 0.25, "v": 0.375}, 1e-5)


def test_a_new_grid_does_not_lift_a_heap_at_a_wall_above_its_capacity():
    result = ecopde.run(ecopde.load(CONFIGS / "keller-segel.toml", chi=12, L=20, end=50))
    assert 0.99 < result.maximum["u"] < 1.01
