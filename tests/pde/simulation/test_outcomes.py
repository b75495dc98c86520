import numpy as np
import pytest

import ecopde
from support import CONFIGS, close, line, ode, ring

TURING = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "10*laplace(v) + 0.9 - u^2*v"}


def turing(end):
    domain = {"L": 10.6, "boundary": "periodic", "points": 24}
    return ode(TURING, {"u": "1 + 0.01*cos(2*pi*x/L)", "v": 0.9}, end, domain=domain)


def test_a_small_ring_falls_into_step():
    result = ecopde.run(ring(H=0.1, L=95, end=4000))
    assert result.outcome == "uniform-cycle" and result.wavelength is None
    assert result.period == close(38.13927397, 5e-5) and result.synchrony > 0.999
    assert result.least_mean["u"] < 1e-5


def test_a_large_ring_keeps_its_waves_and_its_mean_never_crashes():
    result = ecopde.run(ring(H=0.1, L=800, end=4000))
    assert result.outcome == "dynamic-pattern" and result.synchrony < 0.5 and result.least_mean["u"] > 0.02


def test_a_dying_spread_is_never_a_pattern_and_the_time_asked_for_is_enough():
    problem = ring(H=0.3, L=200, end=3000)
    result = ecopde.run(problem)
    for _ in range(3):
        if result.outcome == "undecided":
            assert result.tendency != "patterned" and result.time_needed > result.t[-1]
            result = ecopde.run(problem.replace(end=result.time_needed))
    assert result.outcome == "uniform-cycle"


def test_a_short_run_is_undecided():
    result = ecopde.run(ring(end=50))
    assert result.outcome == "undecided" and f"{result.time_needed:g}" in result.evidence


def test_a_stable_state_is_uniform_steady():
    assert ecopde.run(ring(H=0.6, end=1000)).outcome == "uniform-steady"


def test_a_turing_pattern_is_stationary_with_its_wavelength():
    result = ecopde.run(turing(1000))
    assert result.outcome == "stationary-pattern" and result.wavelength == close(10.6)


@pytest.mark.parametrize(
    "problem", [ring(H=1.5, initial={"u": 0.5, "v": 0.5}, end=400), CONFIGS / "critical-patch.toml"]
)
def test_a_species_that_dies_out_is_extinct(problem):
    assert ecopde.run(ecopde.load(problem, L=3)).outcome == "extinct"


def test_the_time_of_extinction_is_where_the_threshold_is_crossed():
    result = ecopde.run(ode({"u": "-u"}, {"u": 1}, 20, diagnostics={"extinction_threshold": 1e-3}))
    assert result.outcome == "extinct" and result.extinction_time == close(np.log(1000), 1e-6)
    assert result["u"][-1] == 0


def test_a_run_stops_early_only_when_allowed_and_with_the_same_outcome():
    problem = ring(L=20, end=20_000, save_every=5)
    early, whole = ecopde.run(problem.replace(stop_early=True), "early.h5"), ecopde.run(problem)
    assert (early.status, whole.status) == ("stopped-early", "complete")
    assert early.outcome == whole.outcome == "uniform-cycle" and early.t[-1] < 2000
    assert ecopde.open_result("early.h5").frames == early.frames


def test_diagnostics_are_those_of_the_frames():
    result = ecopde.run(line("laplace(u)", "2 + cos(6*pi*x/L)", "periodic", 60, 5, save_every=1))
    found, frames = result.diagnostics, result["u"]
    for key, expected in {"mean": np.mean, "minimum": np.min, "maximum": np.max, "spread": np.ptp}.items():
        assert found[key][:, 0] == close(expected(frames, axis=1))
    assert found["deviation"][:, 0] == close(frames.std(axis=1)) and found["wavelength"][:, 0] == close(20)


def test_the_lyapunov_exponent_of_a_stable_state_is_its_leading_eigenvalue():
    result = ecopde.run(ring(H=0.6, L=10, end=600, lyapunov=True))
    assert result.lyapunov == close(0.5 * (1 - 3 * 0.6) / 2, 0.02)


def test_the_lyapunov_exponent_of_a_cycle_is_zero():
    assert abs(ecopde.run(ring(H=0.3, L=10, end=2000, lyapunov=True)).lyapunov) < 2e-4


def test_the_lyapunov_exponent_of_lorenz_chaos():
    equations = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}
    problem = ode(equations, {"x": 1, "y": 1, "z": 20}, 1000, signed=["x", "y", "z"], diagnostics={"lyapunov": True})
    assert ecopde.run(problem).lyapunov == close(0.906, 0.04)


def test_the_lyapunov_exponent_of_irregular_waves_is_positive():
    start = {"u": "u_star*(0.2 + 1.6*random())", "v": "v_star*(1 + 0.9*sin(6*pi*x/L))"}
    result = ecopde.run(ring(H=0.3, r=0.4, k=2, L=400, initial=start, end=1500, spacing=1, lyapunov=True))
    assert result.lyapunov > max(0.005, 3 * result.lyapunov_error)


@pytest.mark.parametrize(("lasts_until", "outcome"), [(900, "undecided"), (2000, "dynamic-pattern")])
def test_a_pattern_that_collapses_late_is_not_said_to_be_kept_up(lasts_until, outcome):
    """The broad swell keeps the spread wide after the fine pattern has gone."""
    forcing = f"0.3*sin(t)*(cos(2*pi*x/L) + 0.5*(t < {lasts_until})*cos(20*pi*x/L))"
    result = ecopde.run(line(f"0.01*laplace(u) + 1 - u + {forcing}", 1, "periodic", 20, 1000, save_every=1))
    assert result.outcome == outcome and ("collapsed" in result.evidence) == (outcome == "undecided")
