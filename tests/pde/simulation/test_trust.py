import numpy as np

import ecopde
from support import CONFIGS, line, ring


def test_the_check_exposes_the_false_pattern_of_a_coarse_ring():
    result = ecopde.run(CONFIGS / "coarse-ring.toml", check=True)
    assert (result.outcome, result.check.outcome) == ("dynamic-pattern", "uniform-cycle")
    assert "does not resolve" in result.warnings[0] and "Do not trust this run. The grid" in result.warnings[-1]


def test_the_error_estimate_is_near_the_true_error():
    for order in (2, 8):
        problem = line("laplace(u)", "1 + cos(3*x)", "neumann", "pi", 0.2, points=24, order=order, tolerance=1e-10)
        result = ecopde.run(problem, check=True)
        error = np.abs(result["u"][-1] - 1 - np.exp(-1.8) * np.cos(3 * result.x)).max() / 2
        assert 0.5 < result.error_estimate / error < 2
        assert result.check.agrees_until == 0.2


def test_chaotic_runs_are_compared_by_their_statistics():
    start = {"u": "u_star*(0.2 + 1.6*random())", "v": "v_star*(1 + 0.9*sin(6*pi*x/L))"}
    result = ecopde.run(ring(H=0.3, r=0.4, k=2, L=400, initial=start, end=3000, spacing=1), check=True)
    assert result.check.agrees_until < 3000 and result.check.statistics_agree
    assert "statistics agree" in result.warnings[-1]


def test_a_chosen_grid_is_sound_and_is_named():
    result = ecopde.run(ring(H=0.1, L=200, end=100), check=True)
    assert not result.warnings and result.error_estimate < 1e-4
    assert "finite differences (fd) of order 12" in repr(result)


def test_a_chosen_grid_is_refined_when_a_front_sharpens():
    problem = line("0.05*laplace(u) - u*dx(u)", "2 + sin(x)", "periodic", "2*pi", 2, save_every=0.1)
    result = ecopde.run(problem, check=True)
    assert not result.warnings and result.error_estimate < 1e-3


def test_a_narrow_patch_does_not_hide_between_the_nodes_of_a_chosen_grid():
    result = ecopde.run(line("laplace(u)", "exp(-(x - 50.1)^2/0.01)", "neumann", 100, 1))
    assert abs(result["u"][-1].mean() * 100 / np.sqrt(0.01 * np.pi) - 1) < 1e-4
