"""Models with conserved totals, and with families of orbits."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecopde
from support import close, ode, refusal

SIRS = {"S": "-b*S*I + 0.01*R", "I": "b*S*I - 0.25*I", "R": "0.25*I - 0.01*R"}
PLANKTON = {
    "N": "laplace(N) - 2*N*P/(1 + N) + 0.45*Z*(1 - exp(-P)) + 0.1*P + 0.2*Z",
    "P": "laplace(P) + 2*N*P/(1 + N) - 1.5*Z*(1 - exp(-P)) - 0.1*P",
    "Z": "D*laplace(Z) + 1.05*Z*(1 - exp(-P)) - 0.2*Z",
}
KELLER_SEGEL = {"u": "laplace(u) - div(u*grad(v))", "v": "laplace(v) + u - v"}


def epidemic(**changes):
    return ode(SIRS, {"S": "hosts - 10", "I": 10, "R": 0}, parameters={"b": 5e-4, "hosts": 1000}).replace(changes)


def plankton(**tables):
    return ode(PLANKTON, {"N": "total - 0.4", "P": 0.3, "Z": 0.1}, parameters={"total": 2.5, "D": 1}, **tables)


def test_equilibria_hold_every_host_and_the_zero_eigenvalue_is_no_instability():
    found = ecopde.equilibria(epidemic())
    free, endemic = found.equilibria
    assert free.state == close({"S": 1000, "I": 0, "R": 0}) and free.eigenvalues == close([0.25, -0.01])
    assert endemic.state == close({"S": 500, "I": 500 / 26, "R": 12500 / 26}) and endemic.stable
    assert (found.conserved[0].formula, found.conserved[0].value) == ("S + I + R", close(1000))
    assert "S + I + R is conserved" in repr(found) and not found.warnings and found.plot().axes


@pytest.mark.parametrize(("vary", "threshold"), [({"b": "1e-4:1e-3"}, 2.5e-4), ({"hosts": "100:2000"}, 500)])
def test_the_epidemic_threshold_in_a_rate_and_in_the_total_itself(vary, threshold):
    found = ecopde.continuation(epidemic(), vary)
    assert [(point.kind, point.parameter) for point in found.points] == [("branch", close(threshold, 1e-7))]
    assert found.notes == []


def test_recovery_slows_towards_the_threshold():
    found = ecopde.recovery(epidemic(), {"b": "1e-3:1e-4"})
    assert (found.kind, found.critical) == ("branch", close(2.5e-4, 1e-6))
    first = found.samples[0]
    assert first.rate == close(ecopde.equilibria(epidemic(b=1e-3)).equilibria[-1].recovery_rate)
    assert sum(first.state.values()) == close(1000) and min(first.variance.values()) > 0


def test_weights_may_be_unequal_and_may_depend_on_the_varied_parameter():
    closed = ode({"N": "(m*P - N*P)/e", "P": "N*P - m*P"}, {"N": 1, "P": 1}, parameters={"e": 0.5, "m": 3})
    assert ecopde.equilibria(closed).conserved[0].formula == "N + 2*P"
    (point,) = ecopde.continuation(closed, {"e": "0.2:1"}).points  # where N + P/e = 1 + 1/e reaches m
    assert point.parameter == close(0.5, 1e-6)


def test_two_totals_at_once():
    binding = {"A": "C - 2*A*B", "B": "C - 2*A*B", "C": "2*A*B - C"}
    (point,) = ecopde.equilibria(ode(binding, {"A": 1, "B": 1, "C": 0})).equilibria
    assert point.state == close({"A": 0.5, "B": 0.5, "C": 0.5}) and point.eigenvalues == close([-3])


@pytest.mark.parametrize("leak", ["1e-7*R", "max(R - 5000, 0)"])
def test_a_slight_or_distant_leak_is_no_conservation(leak):
    assert ecopde.equilibria(epidemic(equations={"R": f"{SIRS['R']} - {leak}"})).conserved == []


def test_chemotaxis_is_analysed_about_the_state_that_holds_its_cells():
    domain = {"L": 10, "boundary": "neumann"}
    found = ecopde.dispersion(ode(KELLER_SEGEL, {"u": "3 + 0.01*cos(pi*x/L)", "v": 0}, domain=domain))
    assert found.state == close({"u": 3, "v": 3}) and found.stable_without_space and not found.stable
    assert found.critical_length == close(math.pi / math.sqrt(2))
    assert ecopde.dispersion(ode(KELLER_SEGEL, {"u": 0.9, "v": 0}, domain=domain)).stable
    assert "u is conserved" in refusal(ecopde.dispersion, ode(KELLER_SEGEL, domain=domain))


def test_a_closed_plankton_system_has_one_limit_cycle_on_its_plane():
    found = ecopde.cycle(plankton())
    assert found.period == close(15.37077264) and sum(found.state.values()) == close(2.5)
    assert not found.neutral and len(found.multipliers) == 2 and abs(found.multipliers[1]) < 0.9


def test_its_cycles_are_continued_in_the_total():
    (family,) = ecopde.continuation(plankton(), {"total": "0.5:2.5"}).cycles
    assert family.period[-1] == close(15.37077264, 1e-6) and all(family.stable)


def test_its_modes_are_free_of_the_total():
    found = ecopde.floquet(plankton(domain={"L": 30, "boundary": "neumann"}).replace(D=5), verify=True)
    assert found.period == close(15.37077264) and found.verification.agrees and found.error_estimate < 1e-6


@pytest.mark.parametrize("start", [(1, 1), (3.1, 1.5), (0.01, 9)])
def test_a_lotka_volterra_orbit_is_the_one_through_the_start(start):
    found = ecopde.cycle(ode({"u": "1.5*u - u*v", "v": "u*v - 3*v"}, dict(zip("uv", start))))
    path = solve_ivp(
        lambda _, y: [1.5 - np.exp(y[1]), np.exp(y[0]) - 3], (0, found.period), np.log(start), rtol=1e-12, atol=1e-12
    )
    assert np.exp(path.y[:, -1]) == close(start, 1e-7) and found.state == close(dict(zip("uv", start)))
    assert found.neutral and "neutral" in repr(found) and not found.warnings


def test_a_family_is_neutral_when_the_start_lies_off_it_too():
    found = ecopde.cycle(ode({"u": "u*(1 - v)", "v": "v*(u - 1)", "w": "u - w"}, {"u": 2, "v": 1, "w": 9}))
    assert found.neutral and found.maximum["u"] == close(2, 1e-6)
