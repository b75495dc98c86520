"""A frequency stays below 1, even where 1 is unstable. The same problem written for 1 - u is the reference."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecopde
from support import close, identical, line, ode

LOSING, WINNING = "laplace(u) - u*(1 - u)", "laplace(u) + u*(1 - u)"


def lingered(result):
    return any("lingered at its ceiling" in warning for warning in result.warnings)


@pytest.mark.parametrize("grid", [{}, {"points": 3000}], ids=["own grid", "stiff grid"])
@pytest.mark.parametrize("invaders", ["1*(x < 10)", "exp(-x^2/9)"])
def test_an_allele_at_fixation_is_replaced_by_a_front(invaders, grid):
    resident = ecopde.run(line(LOSING, f"1 - {invaders}", "neumann", 300, 100, save_every=1, **grid))
    invader = ecopde.run(line(WINNING, invaders, "neumann", 300, 100))
    assert 1 - resident["u"][-1].mean() == close(invader["u"][-1].mean(), 5e-3)
    assert resident["u"].max() == 1 and lingered(resident) and not lingered(invader)


def test_the_level_may_be_a_parameter_and_an_end_may_hold_it():
    problem = {
        "equations": {"u": "laplace(u) + u*(u/K - 1)"},
        "parameters": {"K": 7},
        "domain": {"L": 150, "boundary": {"u": {"left": "neumann", "right": {"value": "K"}}}},
        "initial": {"u": "K*(x > 10)"},
        "time": {"end": 50},
    }
    invader = ecopde.run(line(WINNING, "1*(x < 10)", "neumann", 150, 50))
    assert 1 - ecopde.run(problem)["u"][-1].mean() / 7 == close(invader["u"][-1].mean(), 5e-3)


@pytest.mark.thorough
def test_barkleys_spiral_stays_between_0_and_1():
    problem = {
        "equations": {"u": "laplace(u) + 50*u*(1 - u)*(u - (v + 0.02)/0.75)", "v": "u - v"},
        "domain": {"L": [20, 20], "boundary": "neumann"},
        "initial": {"u": "1*(y > 10)", "v": "0.375*(x < 10)"},
        "time": {"end": 8},
    }
    result = ecopde.run(problem)
    assert 0.99 < result.maximum["u"] <= 1 and result["u"][-1].min() < 0.01 and lingered(result)


@pytest.mark.parametrize(
    ("equation", "start", "boundary"),
    [
        ("laplace(u) + 0.01*u*(u - 1)", "1 + 0.1*cos(pi*x/L)", "neumann"),
        ("laplace(u) + 0.01*u*(u - 1)", "0.9", {"value": 2}),
        ("laplace(u) + 0.01*u*(u - 1)", "0.9", {"u": {"left": "neumann", "right": {"derivative": 1}}}),
        ("laplace(u) - dx(u) + 0.01*u*(u - 1)", "0.9", "no-flux"),
    ],
    ids=["the start", "an end's value", "an inflow", "drift against a wall"],
)
def test_what_truly_passes_the_level_is_not_held_back(equation, start, boundary):
    assert ecopde.run(line(equation, start, boundary, 10, 1))["u"][-1].max() > 1.05


def test_a_tiny_shortfall_in_the_start_still_grows():
    result = ecopde.run(ode({"u": "-u*(1 - u)"}, {"u": 1 - 1e-10}, 25))
    assert result["u"][-1] == close(1 / (1 + 1e-10 * np.exp(25)), 1e-2)


def test_a_cline_and_a_state_that_never_leaves_earn_no_warning():
    cline = line("laplace(u) + 0.1*tanh(x - 50)*u*(1 - u)", "0.5", "neumann", 100, 500, save_every=5)
    assert not lingered(ecopde.run(cline))
    assert not lingered(ecopde.run(line(LOSING, "1", "neumann", 10, 100, save_every=1)))


def test_such_a_run_resumes_with_the_same_numbers_and_warning():
    problem = line(LOSING, "1*(x > 10)", "neumann", 100, 30, save_every=1)
    ecopde.run(problem.replace(end=15), "run.h5")
    resumed, whole = ecopde.run(problem, "run.h5", resume=True), ecopde.run(problem)
    assert identical(resumed, whole) and lingered(resumed)


@pytest.mark.thorough
def test_a_jump_in_a_species_that_stays_put_keeps_no_huge_grid():
    """Gatenby and Gawlinski's (1996) tumour T makes acid H, which kills the tissue N."""
    problem = {
        "equations": {
            "N": "N*(1 - N) - 12.5*H*N",
            "T": "div(4e-4*(1 - N)*grad(T)) + T*(1 - T)",
            "H": "laplace(H) + 70*(T - H)",
        },
        "domain": {"L": 1, "boundary": "neumann"},
        "initial": {"N": "1*(x > 0.2)", "T": "1*(x < 0.2)", "H": "1*(x < 0.2)"},
        "time": {"end": 8, "save_every": 1},
    }
    result, cells = ecopde.run(problem), 2000

    def rates(_, flat):
        tissue, tumour, acid = flat.reshape(-1, 3).T
        fluxes = 4e-4 * (1 - (tissue[1:] + tissue[:-1]) / 2) * np.diff(tumour), np.diff(acid)
        spread, diffusion = (np.diff(flux, prepend=0, append=0) * cells**2 for flux in fluxes)
        growth = tissue * (1 - tissue - 12.5 * acid)
        return np.column_stack([growth, spread + tumour * (1 - tumour), diffusion + 70 * (tumour - acid)]).ravel()

    inside = np.arange(cells) < 0.2 * cells
    start = np.column_stack([~inside, inside, inside]).ravel().astype(float)
    exact = solve_ivp(rates, (0, 8), start, "LSODA", [8], rtol=1e-7, atol=1e-12, lband=5, uband=5).y.reshape(-1, 3)
    assert [result[name][-1].mean() for name in "NTH"] == close(list(exact.mean(axis=0)), 1e-3)
    assert result.points[0] * result.steps < 4096 * 3000
