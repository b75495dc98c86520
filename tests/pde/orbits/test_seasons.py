"""Seasons and striped habitats in every command."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals, expm
from scipy.optimize import brentq, minimize_scalar

import ecopde
from support import close, line, ode, refusal

YEARLY = {"time.period": 1}
HUNTED = {"u": "u*(r - u) - u*v/(u + 0.4)", "v": "(u/(u + 0.4) - m*(1 + e*sin(2*pi*t/8)))*v"}


def hunted(**values):
    problem = ode(HUNTED, {"u": 0.4, "v": 0.48}, 3000, parameters={"r": 1, "m": 0.5, "e": 0.02} | values)
    return problem.replace({"time.period": 8})


def schnakenberg(**changes):
    equations = {"u": "laplace(u) + 0.2 - u + u^2*v", "v": "d*laplace(v) + 1.35*(1 + 0.3*sin(2*pi*t/10)) - u^2*v"}
    tables = {"parameters": {"d": 40}, "initial": {"u": 1.5, "v": 0.6}, "time": {"period": 10, "end": 20}}
    return ecopde.load({"equations": equations, "domain": {"L": 5, "boundary": "neumann"}} | tables, changes)


def front(equation, changes):
    return ecopde.invasion(line(equation, "x < 20", "neumann", 200, 1, changes))


def test_a_ripple_on_a_seasonal_state_grows_as_scipy_finds():
    def rates(t, state, squared):
        u, v = state[:2]
        jacobian = np.array([[2 * u * v - 1 - squared, u * u], [-2 * u * v, -u * u - 40 * squared]])
        supply = 1.35 * (1 + 0.3 * math.sin(2 * math.pi * t / 10))
        return [0.2 - u + u * u * v, supply - u * u * v, *(jacobian @ state[2:].reshape(2, 2)).ravel()]

    def after(end, state, squared):
        return solve_ivp(rates, (0, end), [*state, 1, 0, 0, 1], "DOP853", args=(squared,), rtol=1e-10, atol=1e-12).y[
            :, -1
        ]

    found = ecopde.floquet(schnakenberg(), verify=True)
    monodromy = after(10, after(100, [1.5, 0.6], 0)[:2], (math.pi / found.critical_length) ** 2)[2:].reshape(2, 2)
    assert np.abs(eigvals(monodromy)).max() == close(1, 1e-5)
    assert found.verification.measured == close(found.verification.predicted, 1e-3)
    ecopde.floquet(schnakenberg(), vary={"d": "10,40"}).plot("chart.png")


def test_floquet_names_orbit_where_no_cycle_is_uniform():
    assert "`orbit`" in refusal(ecopde.floquet, ecopde.load("predator-prey", L=20, boundary="dirichlet"))


def test_a_pulled_front_has_the_speed_of_the_mean_rates():
    found = front("(1.5 + cos(2*pi*t))*laplace(u) + u*(where(mod(t, 1) < 0.5, 3, -1) - u)", YEARLY)
    assert (found.kind, found.speed) == ("pulled", close(2 * math.sqrt(1.5), 1e-5))
    found.plot("front.png")


@pytest.mark.parametrize(
    ("growth", "kind", "speed"),
    [("u*(1 - u)*(1 + 8*u)", "pushed", 2.5), ("u*(1 - u)*(u - 0.25)", "bistable", 2**0.5 / 4)],
)
def test_seasons_that_only_change_the_clock_leave_the_mean_speed(growth, kind, speed):
    found = front(f"(1 + 0.8*sin(2*pi*t))*(laplace(u) + {growth})", YEARLY)
    assert found.kind == kind and found.speed == close(speed, 0, max(3 * found.error_estimate, 1e-6))
    assert found.error_estimate < 1e-3


def test_a_front_through_a_rippled_habitat_has_the_speed_of_hills_method():
    def speed(decay):
        waves = 2j * np.pi * np.arange(-20, 21) / 5 - decay
        return eigvals(np.diag(waves**2 + 0.5) + np.eye(41, k=1) + np.eye(41, k=-1)).real.max() / decay

    found = front("laplace(u) + u*(0.5 + 2*cos(2*pi*x/5) - u)", {"domain.period": 5})
    assert found.speed == close(minimize_scalar(speed, bounds=(0.1, 3)).fun, 1e-5)
    found.plot("front.png")


def test_a_record_of_one_year_serves_for_every_year():
    def problem(rows):
        Path("rain.csv").write_text(f"t,r\n{rows}")
        changes = YEARLY | {"parameters.r": {"file": "rain.csv"}}
        return line("laplace(u) + u*(r - u)", "0.5 + 0.5*(x < 20)", "neumann", 40, 1, changes)

    year = problem("0,1\n0.25,2\n0.5,1\n1,1\n")  # whose mean is 1.25
    assert ecopde.orbit(year).mean["u"] == close(1.25, 1e-6) and ecopde.floquet(year).period == 1
    assert ecopde.invasion(year.replace({"initial.u": "x < 20"})).speed == close(2 * math.sqrt(1.25), 1e-5)
    assert "Make them equal" in refusal(ecopde.orbit, problem("0,1\n1,2\n"))
    assert "time.period is 1" in refusal(ecopde.orbit, problem("0,1\n0.5,2\n1,1\n2,1\n"))


def test_a_front_through_stripes_has_the_speed_of_shigesada_kawasaki_and_teramoto():
    def speed(decay):
        def misfit(growth):
            good, bad = expm(2 * np.array([[0, 1], [growth - 1, 0]])), expm(np.array([[0, 1 / 0.3], [growth + 1.5, 0]]))
            return np.trace(good @ bad) / 2 - math.cosh(3 * decay)

        return brentq(misfit, 0, 1 + decay**2) / decay

    equation = "div(where(mod(x, 3) < 2, 1, 0.3)*grad(u)) + u*(where(mod(x, 3) < 2, 1, -1.5) - u)"
    assert front(equation, {"domain.period": 3}).speed == close(minimize_scalar(speed, bounds=(0.3, 2)).fun, 2e-5)


def test_animals_that_gather_where_they_move_slowly_spread_as_the_transfer_matrix_says():
    """D*u is continuous, and obeys the same equation with each rate divided by D (Maciel and Lutscher 2013)."""

    def speed(decay):
        def misfit(growth):
            good, bad = (expm(np.array([[0, 1], [(growth - r) / d, 0]])) for r, d in [(1, 1), (-0.3, 0.4)])
            return np.trace(good @ bad) / 2 - math.cosh(2 * decay)

        return brentq(misfit, 0, 1 + decay**2) / decay

    equation = "laplace(where(mod(x, 2) < 1, 1, 0.4)*u) + u*(where(mod(x, 2) < 1, 1, -0.3) - u)"
    assert front(equation, {"domain.period": 2}).speed == close(minimize_scalar(speed, bounds=(0.1, 2)).fun, 1e-4)


@pytest.mark.parametrize("growth", ["where(mod(x, 6) < 1, 1, -2)", "sin(2*pi*t) - 0.2"])
def test_an_invader_that_cannot_last_has_no_front(growth):
    with pytest.raises(ecopde.ComputationError, match="no front"):
        front(f"laplace(u) + u*({growth} - u)", YEARLY | {"domain.period": 6})


def test_a_habitat_that_does_not_repeat_as_it_says_is_refused():
    problem = line("laplace(u) + u*(1 + cos(x) - u)", "x < 20", "neumann", 200, 1)
    assert "domain.period" in refusal(ecopde.invasion, problem)
    assert "domain.period is 6" in refusal(ecopde.invasion, problem.replace({"domain.period": 6}))


VERDICTS = [({}, ["u", "v"], 1), ({"e": 0.45}, ["u", "v"], 2), ({"m": 0.9}, ["u"], 1), ({"r": -0.1}, [], None)]


@pytest.mark.parametrize(("values", "survivors", "repeats_after"), VERDICTS)
def test_a_run_says_who_is_left_and_when_it_repeats(values, survivors, repeats_after):
    ecopde.run(hunted(**values), "run.h5")
    stored = ecopde.open_result("run.h5")
    assert (stored.survivors, stored.repeats_after) == (survivors, repeats_after)


def test_a_sweep_tells_those_apart_in_its_table_and_its_figure():
    found = ecopde.sweep(hunted(), {"e": "0.02,0.45", "m": "0.5,0.9", "r": "-0.1,1"}, "study", jobs=1)
    with open("study/summary.csv") as file:
        assert {row["repeats_after"] for row in csv.DictReader(file)} == {"", "1", "2"}
    found = ecopde.sweep(hunted(e=0.45), {"m": "0.5,0.9", "r": "-0.1,1"}, "map", jobs=1)
    labels = " ".join(text.get_text() for text in found.plot().legends[0].get_texts())
    assert all(words in labels for words in ("empty habitat", "only u left", "repeats after 2"))


# What each command does with an ingredient: None serves it, and words are those of its refusal.
INGREDIENTS = {
    "seasons": ("laplace(u) + u*(1 + sin(2*pi*t) - u)", YEARLY),
    "stripes": ("laplace(u) + u*(1 + cos(2*pi*x/5) - u)", {"domain.period": 5}),
    "both": ("laplace(u) + u*(1 + sin(2*pi*t)*cos(2*pi*x/5) - u)", YEARLY | {"domain.period": 5}),
    "seasons and jumps": ("jump(u) - u + u*(1 + sin(2*pi*t) - u)", YEARLY | {"kernels.jump": "exp(-distance^2)"}),
}
IN_TIME, IN_SPACE, NO_CYCLE = "in time", "in space|position", "rest|no (limit )?cycle"
COMMANDS = {
    "run": (None, None, None, None),
    "orbit": (None, NO_CYCLE, None, None),
    "invasion": (None, None, None, None),
    "floquet": (None, "`orbit`", "`orbit`", None),
    "steady": (IN_TIME, None, IN_TIME, IN_TIME),
    "waves": (IN_TIME, IN_SPACE, IN_SPACE, "kernels"),
    "equilibria": (IN_TIME, IN_SPACE, IN_SPACE, IN_TIME),
    "dispersion": (IN_TIME, IN_SPACE, IN_SPACE, IN_TIME),
    "cycle": (IN_TIME, IN_SPACE, IN_SPACE, IN_TIME),
}


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("ingredient", INGREDIENTS)
def test_every_command_serves_an_ingredient_or_refuses_it_by_name(ingredient, name):
    equation, changes = INGREDIENTS[ingredient]
    problem = line(equation, "0.5*(x < 4)" if name == "invasion" else 0.5, "periodic", 10, 30, changes)
    if words := dict(zip(INGREDIENTS, COMMANDS[name]))[ingredient]:
        with pytest.raises((ecopde.InputError, ecopde.ComputationError), match=words):
            getattr(ecopde, name)(problem)
    else:
        found = getattr(ecopde, name)(problem)
        assert not found.warnings and found.plot().axes


@pytest.mark.parametrize("changes", [{}, {"noise.strength": 0.05, "noise.correlation_length": 2, "seed": 1}])
def test_a_seasonal_run_is_extended_and_keeps_its_verdict(changes):
    problem = line(INGREDIENTS["both"][0], 0.5, "periodic", 10, 20, INGREDIENTS["both"][1] | changes, save_every=1)
    ecopde.run(problem, "run.h5")
    found = ecopde.run(problem.replace(end=40), "run.h5", resume=True)
    assert (found.survivors, found.repeats_after) == (["u"], None if changes else 1)
