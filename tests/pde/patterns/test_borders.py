"""Steady states with borders that move, layers that are thin, and branches that are hard to follow."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import ecopde
from ecopde_solvers.patterns import following
from support import answer, close, line, saved

RESERVE = {"parameters.W": 5, "parameters.F": "where(abs(x - L/2) < W/2, 0, 2)"}
ALLEE = "laplace(u) + u*(1 - u)*(u - 0.2)"


def test_the_least_reserve_is_found_on_one_unbroken_branch():
    found = ecopde.steady(line("laplace(u) + 0.5*u*(1 - u) - F*u", 0.3, "periodic", 40, 1, RESERVE), {"W": "1:10"})
    least = 2 * math.atan(math.sqrt(3)) / math.sqrt(0.5)
    assert [point.parameter for point in found.points] == close([least], 1e-5)
    assert found.windows == [[close(least, 1e-5), 10]] and not found.notes and not found.undetermined


@pytest.mark.thorough
def test_so_is_that_of_adults_which_stay_while_their_larvae_disperse():
    larvae = RESERVE | {"kernels.J": "exp(-distance/5)"}
    found = ecopde.steady(line("J(u)*(1 - u) - 0.5*u - F*u", 0.3, "periodic", 200, 1, larvae), {"W": "1:20"})
    least = 10 * math.atan(math.sqrt(0.6))  # with this kernel the larvae obey 25 w'' = w - w/(0.5 + F)
    (point,) = found.points
    assert abs(point.parameter / least - 1) < min(3 * point.error_estimate, 1e-3)
    assert found.windows == [[close(point.parameter), 20]] and not found.undetermined


def test_a_layer_is_found_however_long_the_domain():
    found = ecopde.steady(line("laplace(u) + u*(1 - u)", 1, "dirichlet", 2000, 1))
    short = ecopde.steady(line("laplace(u) + u*(1 - u)", 1, "dirichlet", 60, 1))
    assert found.stable and not found.uniform and found.eigenvalues[0] == close(short.eigenvalues[0], 1e-4)


@pytest.mark.parametrize("held", [0, 0.9])
def test_one_that_no_grid_holds_does_not_pass_as_converged(held):
    found = ecopde.steady(line("laplace(u) + u*(1 - u)", 1, {"value": held}, 1e7, 1))
    assert found.stable is None and not found.uniform and found.error_estimate == 1
    assert "layer about 1 wide" in found.warnings[0]


def test_a_run_says_so_too():
    assert "layer about 1 wide" in ecopde.run(line("laplace(u) + u*(1 - u)", 1, "dirichlet", 1e7, 10)).warnings[-1]


def test_extremes_are_not_interpolated_across_the_cells_of_a_map():
    cover = np.random.default_rng(0).integers(1, 3, (12, 16))
    header = "ncols 16\nnrows 12\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    Path("cover.asc").write_text(header + "\n".join(" ".join(map(str, row)) for row in cover))
    motility = {"file": "cover.asc", "classes": {"1": 1, "2": 10}}
    problem = {"parameters": {"mu": motility}, "equations": {"u": "laplace(mu*u)"}, "initial": {"u": 1}}
    found = ecopde.steady(problem | {"domain": {"boundary": "no-flux"}})
    greatest = 1 / np.where(cover == 1, 1, 0.1).mean()  # mu*u is the same everywhere
    assert (found.minimum["u"], found.maximum["u"]) == close((greatest / 10, greatest), 1e-6)


def test_a_guess_at_the_critical_release_is_polished():
    release = line(ALLEE, "0.33/cosh(0.22*(x - 40))^2", "neumann", 80, 1)
    found = answer("steady", saved(release), "--nearest")
    peak = brentq(lambda u: -(u**2) / 4 + 0.4 * u - 0.1, 0.2, 0.5)  # where the potential is zero again
    assert found["stable"] is False and found["maximum"]["u"] == close(peak, 1e-6)
    assert "nearest=True" in ecopde.steady(release).warnings[0]


@pytest.mark.thorough
def test_the_unstable_branch_of_an_allee_patch_is_followed_to_the_end():
    found = ecopde.steady(line(ALLEE, 1, "dirichlet", 12, 1), {"L": "6:200"})
    (unstable,) = (branch for branch in found.branches if not branch.stable)
    assert max(unstable.parameter) == close(200) and not found.undetermined and not found.notes


def test_where_a_branch_was_not_followed_nothing_is_claimed(monkeypatch):
    monkeypatch.setattr(following, "MOST_NODES", 3)
    found = ecopde.steady(line("laplace(u) + u*(1 - u)", 0, "dirichlet", 1, 1), {"L": "1:3"})
    assert found.undetermined and "not determined" in str(found) and "in the range" not in str(found)
