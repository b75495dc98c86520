"""The cases that ecology makes hard: rare species, empty habitat, collapse and blow-up."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecopde
from support import close, line, ode, ring


def scipy_solution(H, start, times):
    def log_rates(_, logs):
        u, v = np.exp(logs)
        return [1 - u - v / (u + H), u / (u + H) - 0.5]

    return np.exp(solve_ivp(log_rates, times[[0, -1]], np.log(start), "DOP853", times, rtol=1e-13, atol=1e-13).y)


@pytest.mark.parametrize("domain", [None, {"boundary": "neumann"}, {"boundary": "periodic"}])
def test_a_uniform_start_follows_the_ode(domain):
    result = ecopde.run(ring(initial={"u": 0.5, "v": 0.3}, domain=domain, end=60, tolerance=1e-10))
    for name, expected in zip("uv", scipy_solution(0.2, [0.5, 0.3], result.t)):
        assert np.abs(result[name].T - expected).max() < 1e-8


@pytest.mark.parametrize("domain", [None, {"points": 32}])
def test_densities_below_1e_minus_30_are_right_in_relative_terms(domain):
    problem = ring(H=0.02, initial={"u": 0.5, "v": 0.3}, domain=domain, end=300, save_every=2, tolerance=1e-9)
    result = ecopde.run(problem)
    prey = scipy_solution(0.02, [0.5, 0.3], result.t)[0]
    assert prey.min() < 1e-30
    assert np.abs(result["u"].T / prey - 1).max() < 1e-5


def test_a_front_invades_empty_habitat_as_ablowitz_and_zeppetella_found():
    problem = line("laplace(u) + u*(1 - u)", "(1 + exp((x - 40)/sqrt(6)))^-2", "neumann", 300, 60, tolerance=1e-8)
    result = ecopde.run(problem)
    exact = (1 + np.exp((result.x - 40) / np.sqrt(6) - 5 * 60 / 6)) ** -2
    assert np.abs(result["u"][-1] - exact).max() < 1e-5
    assert result["u"][-1][result.x < 240] == close(exact[result.x < 240], 1e-3)


def test_a_step_seeds_no_growth_ahead_of_its_front_and_is_flagged():
    result = ecopde.run(line("laplace(u) + u*(1 - u)", "x < 10", "neumann", 300, 50, spacing=0.5, save_every=1))
    assert result["u"].min() >= 0
    assert 95 < result.x[result["u"][-1] > 0.5].max() < 110
    assert result["u"][-1][result.x > 200].max() < 1e-20
    assert any("start" in warning for warning in result.warnings)


def test_an_absent_species_stays_absent():
    result = ecopde.run(ring({"initial.v": 0}))
    assert not result["v"].any() and result["u"][-1] == close(1, 1e-6)


def test_spectral_in_empty_habitat_says_what_to_use():
    problem = line("laplace(u) + u*(1 - u)", "exp(-x^2)", "neumann", 200, 20, method="spectral", points=512)
    assert any("round-off" in warning and '"fd"' in warning for warning in ecopde.run(problem).warnings)


def test_a_blow_up_gives_time_and_place_and_keeps_the_frames():
    problem = line("0.001*laplace(u) + u^2", "1 + exp(-(x - 3)^2)", "neumann", 10, 1, points=100, save_every=0.1)
    with pytest.raises(ecopde.ComputationError, match=r"u grows without bound at t = 0\.50\d*, x = (2\.9|3\.0)"):
        ecopde.run(problem, "run.h5")
    kept = ecopde.open_result("run.h5")
    assert (kept.status, kept.frames) == ("failed", 6) and np.isfinite(kept["u"]).all()


def test_an_undefined_rate_is_an_error_and_never_a_number():
    with pytest.raises(ecopde.ComputationError, match=r"t = (1|0\.99)"):
        ecopde.run(ode({"u": "sqrt(1 - t)"}, {"u": 1}, 2))


def test_a_harvest_that_empties_the_stock_is_a_collapse():
    with pytest.raises(ecopde.ComputationError, match=r"Collapse: u reaches zero at t = 0\.693") as caught:
        ecopde.run(ode({"u": "-u - 1"}, {"u": 1}, 2))
    assert caught.value.result["u"].min() > 0
    with pytest.raises(ecopde.ComputationError, match="Collapse: H"):
        ecopde.run(ecopde.load("coral-reef", h=0.5))


@pytest.mark.parametrize("domain", [None, {"L": 10, "boundary": "neumann", "points": 64}])
def test_a_loss_that_empties_the_stock_in_finite_time_is_extinction(domain):
    start = "1 + 0.1*cos(pi*x/L)" if domain else 1
    result = ecopde.run(ode({"u": "laplace(u) + u^0.8/10 - sqrt(u)"}, {"u": start}, 3, domain=domain))
    assert result.outcome == "extinct" and 2.1 < result.t[result.diagnostics["maximum"][:, 0] > 0][-1] < 2.25


def test_a_signed_species_may_cross_zero():
    assert ecopde.run(ode({"u": "-u - 1"}, {"u": 1}, 2, signed=["u"]))["u"][-1] == close(2 * np.exp(-2) - 1, 1e-6)


def dimensional(**parameters):
    wave = "(1 + 0.2*cos(pi*x/L))"
    settings = {"initial": {"U": f"0.4*b*{wave}", "V": f"0.3*alpha*b/gamma/{wave}"}, "time": {"end": 10}}
    settings |= {"domain": {"L": 30, "points": 80, "boundary": "neumann"}, "solver": {"tolerance": 1e-11}}
    return ecopde.run(ecopde.load({"model": "predator-prey-dimensional", **settings}, parameters=parameters))


def test_the_dimensional_model_equals_the_dimensionless_one():
    result = dimensional(alpha=2, b=10, gamma=3, h=2.5, kappa=0.5, mu=0.6, D=0.5, C1=0.03, C2=0.02)
    groups = {"H": 0.25, "r": 0.4, "k": 0.75, "c1": 0.4, "c2": 0.4}
    start = {"u": "0.4*(1 + 0.2*cos(pi*x/L))", "v": "0.3/(1 + 0.2*cos(pi*x/L))"}
    scaled = ecopde.run(ring(groups, L=60, points=80, boundary="neumann", initial=start, end=20, tolerance=1e-11))
    assert np.abs(result["U"][-1] / 10 - scaled["u"][-1]).max() < 1e-9
    assert np.abs(result["V"][-1] * 3 / 20 - scaled["v"][-1]).max() < 1e-9


def test_doubling_the_capacity_equals_halving_the_half_saturation():
    assert np.abs(dimensional(b=20, h=2)["U"] / 20 - dimensional(b=10, h=1)["U"] / 10).max() < 1e-9


def test_own_equations_with_many_species_and_awkward_names():
    names = ["lambda", "E", "I", "β", "S"]
    equations = {n: f"laplace({n}) - {n} + {before}" for n, before in zip(names, ["0", *names])}
    initial = dict.fromkeys(names, 0) | {"lambda": "1 + cos(x)"}
    result = ecopde.run(ode(equations, initial, 1, domain={"L": "pi", "boundary": "neumann"}))
    assert result["S"][-1] == close((np.exp(-1) + np.exp(-2) * np.cos(result.x)) / 24, 1e-6)
