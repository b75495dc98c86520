"""One periodic orbit, against exact solutions, SciPy's integrators and plain runs."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from scipy.special import jn_zeros

import ecopde
from support import CONFIGS, answer, close, command, line, ode, refusal, ring, saved

LETHAL = CONFIGS / "lethal-cycles.toml"
YEARLY = {"time.period": 1}


def failure(problem):
    with pytest.raises(ecopde.ComputationError) as caught:
        ecopde.orbit(problem)
    return str(caught.value)


def test_a_cycle_between_lethal_ends_is_that_of_chebyshev_shooting():
    found = ecopde.orbit(ecopde.load(LETHAL, L=30))
    assert found.error_estimate < 2e-6 and found.stable and not found.warnings
    assert found.period == close(19.301648, 1e-6) and found.multipliers[0] == close(0.899126, 1e-5)
    assert found.minimum == {"u": 0, "v": 0}


def test_a_wave_on_a_ring_has_its_exact_period_and_no_neutral_multiplier():
    equations = {
        "u": "laplace(u) + (1 - u^2 - v^2)*u - (2 - (u^2 + v^2)/2)*v",
        "v": "laplace(v) + (1 - u^2 - v^2)*v + (2 - (u^2 + v^2)/2)*u",
    }
    start, domain = {"u": "cos(2*pi*x/L)", "v": "sin(2*pi*x/L)"}, {"L": 20, "boundary": "periodic"}
    found = ecopde.orbit({"equations": equations, "signed": ["u", "v"], "initial": start, "domain": domain})
    k, q = 2 * math.pi / 20, 2 * math.pi / 20
    square = 1 - k**2
    assert found.period == close(2 * math.pi / (2 - square / 2), 1e-7)
    assert found.maximum["u"] == close(math.sqrt(square), 1e-7)
    # Amplitude and phase of a ripple of wavenumber q on the wave
    rates = np.linalg.eigvals([[-2 * square - q**2, -2j * k * q], [-square + 2j * k * q, -(q**2)]])
    assert abs(found.multipliers[0]) == close(math.exp(rates.real.max() * found.period), 1e-6)


def test_a_density_of_1e_13_keeps_its_relative_accuracy():
    problem = ecopde.load(CONFIGS / "feng-li-ode.toml", {"initial.u": 0.3, "initial.v": 0.3}, H=0.05)
    found, known = ecopde.orbit(problem), ecopde.cycle(problem)
    assert found.minimum["u"] < 2e-13 and found.minimum["u"] == close(known.minimum["u"], 1e-5)


def test_a_harvest_of_a_few_days_is_taken_whole():
    found = ecopde.orbit(ode({"u": "u*(1 - u) - where(mod(t, 1) < 0.01, 50, 0)*u"}, {"u": 0.5}).replace(YEARLY))
    assert found.mean["u"] == close(0.5, 1e-6) and found.multipliers == close([math.exp(-0.5)], 1e-6)


def test_a_forced_end_gives_the_exact_mean_and_multiplier():
    ends = {"left": {"value": "1 + sin(t)"}, "right": "neumann"}
    found = ecopde.orbit(line("laplace(u) - u", 0.5, ends, 3, 1, {"time.period": "2*pi"}))
    assert found.mean["u"] == close(math.tanh(3) / 3, 1e-6) and not found.warnings
    assert found.multipliers[0] == close(math.exp(-2 * math.pi * (1 + (math.pi / 6) ** 2)), 0, 1e-6)


def test_an_epidemic_under_seasons_repeats_after_two_years_as_scipy_finds():
    def rates(t, state):
        s, e, i = state
        infected = 1800 * (1 + 0.2 * math.cos(2 * math.pi * t)) * s * i
        return [0.02 - infected - 0.02 * s, infected - 35.86 * e, 35.84 * e - 100.02 * i]

    def path(state, end):
        return solve_ivp(rates, (0, end), state, "DOP853", rtol=1e-11, atol=1e-16, dense_output=True).sol

    start = [0.06, 0.001, 0.0005]
    state = fsolve(lambda state: path(state, 2)(2) / state - 1, path(start, 40)(40))
    infected = "1800*(1 + 0.2*cos(2*pi*t))*S*I"
    equations = {"S": f"0.02 - {infected} - 0.02*S", "E": f"{infected} - 35.86*E", "I": "35.84*E - 100.02*I"}
    found = ecopde.orbit(ode(equations, dict(zip("SEI", start))).replace(YEARLY))
    known = path(state, 2)(np.linspace(0, 2, 40_001))[2]
    assert (found.period, found.repeats_after) == (2, 2)
    assert [found.minimum["I"], found.maximum["I"]] == close([known.min(), known.max()], 2e-6)


def test_a_conserved_total_is_held_and_its_multiplier_left_out():
    infected = "3*(1 + 0.5*sin(2*pi*t))*(1 + x/L)*S*I - I"
    equations = {"S": f"laplace(S) - ({infected})", "I": f"0.1*laplace(I) + {infected}"}
    problem = {"equations": equations, "initial": {"S": 1.9, "I": 0.1}, "domain": {"L": 5, "boundary": "neumann"}}
    found = ecopde.orbit(ecopde.load(problem, YEARLY))
    assert found.mean["S"] + found.mean["I"] == close(2, 1e-7) and abs(found.multipliers[0]) < 0.99
    assert found.conserved[0].value == close(2)


GAUSSIAN = {"kernels.jump": "exp(-distance^2/2)"}
DISC = {"domain.habitat": "(x - 2)^2 + (y - 2)^2 < 1.8^2"}
MODES = {  # transport, ends, L and other settings; and the decay rate of the slowest mode
    "lethal ends": ("laplace(u)", "dirichlet", 4, {}, (math.pi / 4) ** 2),
    "drift": ("laplace(u) - 0.8*dx(u)", "dirichlet", 4, {}, (math.pi / 4) ** 2 + 0.16),
    "ring": ("laplace(u)", "periodic", 4, {"method": "spectral"}, 0),
    "jumps": ("jump(u) - u", "periodic", 12, GAUSSIAN, 0),
    "a jump in space": ("laplace(u) - 2*(x > 1.5)*u", "neumann", 3, {}, None),
    "rectangle": ("laplace(u)", "dirichlet", [4, 5], {}, (math.pi / 4) ** 2 + (math.pi / 5) ** 2),
    "shape": ("laplace(u)", "dirichlet", [4, 4], DISC, (jn_zeros(0, 1)[0] / 1.8) ** 2),
}


@pytest.mark.parametrize("name", MODES)
def test_the_empty_habitat_has_the_multiplier_of_its_slowest_mode_within_the_estimate(name):
    transport, ends, length, changes, decay = MODES[name]
    if decay is None:
        (decay,) = fsolve(lambda d: d**0.5 * np.tan(1.5 * d**0.5) - (2 - d) ** 0.5 * np.tanh(1.5 * (2 - d) ** 0.5), 0.5)
    found = ecopde.orbit(line(f"{transport} + u*(1 + sin(2*pi*t) - u)", 0, ends, length, 1, YEARLY | changes))
    assert found.maximum["u"] == 0 and found.stable == (decay > 1)
    assert found.multipliers[0] == close(math.exp(1 - decay), 3 * found.error_estimate)
    assert found.error_estimate < (1e-3 if name == "shape" else 1e-5)


@pytest.mark.thorough
def test_a_cycle_on_a_disc_is_the_one_that_a_run_settles_on():
    changes = {"domain.habitat": "(x - 10)^2 + (y - 10)^2 < 81", "initial.u": 0.3, "initial.v": 0.2, "points": 32}
    problem = ecopde.load(LETHAL, changes, L=[20, 20], end=600)
    found, result = ecopde.orbit(problem), ecopde.run(problem)
    assert found.period == close(result.period, 1e-3) and found.stable


def test_a_given_grid_is_kept_and_its_error_is_told():
    found = ecopde.orbit(ecopde.load(LETHAL, L=30, points=24))
    assert found.points == [24] and "more points" in found.warnings[0]
    assert 1e-5 < abs(found.period / 19.301648 - 1) < 3 * found.error_estimate


def test_a_stored_orbit_is_drawn_and_starts_a_run_that_stays_on_it():
    found = answer("orbit", LETHAL, "-o", "orbit.h5", "--plot", "orbit.png")
    stored = ecopde.open_result("orbit.h5")
    assert stored.t[-1] == close(found["period"]) and stored["u"][-1] == close(stored["u"][0], 0, 1e-6)
    command("plot", "orbit.h5", "-o", "again.png")
    command("animate", "orbit.h5", "--stop", 0.5, "-o", "orbit.gif")
    start = {f"initial.{name}": {"file": "orbit.h5"} for name in "uv"}
    result = ecopde.run(ecopde.load(LETHAL, start, end=3 * found["period"]))
    assert result.diagnostics["mean"][-1] == close(stored.diagnostics["mean"][0], 1e-4)
    assert ecopde.orbit("orbit.h5").period == close(found["period"], 1e-6)


def test_a_forced_ode_is_stored_too():
    found = ecopde.orbit(ode({"u": "u*(1 + sin(2*pi*t) - u)"}, {"u": 0.5}).replace(YEARLY), output="orbit.h5")
    stored = ecopde.open_result("orbit.h5")
    assert stored["u"].max() == close(found.maximum["u"], 1e-3) and stored["u"][-1] == close(stored["u"][0], 1e-6)
    found.plot("orbit.png")


def test_what_has_no_orbit_gets_its_cause():
    assert "`steady`" in failure(ecopde.load(LETHAL, H=0.6))
    lorenz = {"a": "10*(b - a)", "b": "a*(28 - c) - b", "c": "a*b - 8/3*c"}
    assert "chaotic" in failure(ode(lorenz, dict.fromkeys("abc", 1), signed=list("abc")))
    assert "family" in failure(ode({"u": "u - u*v", "v": "u*v - v"}, {"u": 0.5, "v": 1}))


@pytest.mark.parametrize(("period", "words"), [(None, "give the `period`"), (6.28, "time.period is 6.28")])
def test_a_period_that_the_equations_do_not_have_is_refused(period, words):
    problem = saved({"equations": {"u": "u*(1 + sin(t) - u)"}, "initial": {"u": 0.5}})
    assert words in command("orbit", problem, *(["--set", f"time.period={period}"] if period else []), status=2).stderr


def test_a_short_pulse_that_does_not_repeat_is_noticed():
    problem = ode({"u": "u*(1 + sin(2*pi*t) - u) - u*(abs(t - 1.3) < 1e-4)"}, {"u": 0.5})
    assert "time.period" in refusal(ecopde.orbit, problem.replace(YEARLY))


def test_noise_is_left_out_by_name():
    found = ecopde.orbit(ring({"noise.strength": 0.1, "noise.correlation_length": 2}, H=0.2, L=20))
    assert found.period == close(ecopde.cycle(ring(H=0.2)).period, 1e-6) and "[noise]" in found.warnings[0]
