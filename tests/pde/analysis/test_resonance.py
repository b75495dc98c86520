import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecopde
from support import CONFIGS, close, ode, refusal, ring

TONGUES = CONFIGS / "resonance-tongues.toml"
SCHNAKENBERG = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "10*laplace(v) + 0.9 - u^2*v"}


@pytest.mark.parametrize(("H", "L"), [(0.1, 90), (0.2, 95), (0.02, 300)])
def test_equal_diffusion_only_damps(H, L):
    problem = ring(H=H, L=L, c1=5, c2=5, initial={"u": 0.5, "v": 0.3})
    found, cycle = ecopde.floquet(problem), ecopde.cycle(problem)
    assert not found.resonant and found.stable and found.critical_length is None and not found.bands
    assert "No L can resonate" in found.message and "sweep" in found.message and len(found.modes) >= 10
    for mode in found.modes:
        assert mode.q == close(2 * math.pi * mode.n / L)
        assert mode.multipliers == close(np.array(cycle.multipliers) * math.exp(-(mode.q**2) * found.period), 1e-6)


def test_error_near_the_uniform_mode_is_no_resonance():
    assert not ecopde.floquet(ring(H=0.05, D_v=1.001, initial={"u": 0.5, "v": 0.3})).resonant


def test_the_exact_ginzburg_landau_length():
    equations = {
        "p": "p + laplace(p) - b*laplace(s) - (p^2 + s^2)*(p - c*s)",
        "s": "s + laplace(s) + b*laplace(p) - (p^2 + s^2)*(s + c*p)",
    }
    tables = {"signed": ["p", "s"], "parameters": {"b": 3, "c": -1.5}, "domain": {"L": 20, "boundary": "neumann"}}
    found = ecopde.floquet(ode(equations, {"p": 0.5, "s": 0}, **tables))
    assert found.critical_length == close(math.pi / math.sqrt(-2 * (1 - 3 * 1.5) / (1 + 3**2)), 1e-7)


def test_pursuit_resonates_on_a_ring_and_on_a_rectangle():
    problem = ecopde.load(CONFIGS / "resonance.toml")
    found = ecopde.floquet(problem)
    assert found.critical_length == close(30.02077, 1e-6) and found.resonant and not found.stable
    assert [(band.q_min, band.kind) for band in found.bands] == [(0, "synchronous")]
    assert [ecopde.floquet(problem.replace(L=size, initial={"u": 0.8})).stable for size in ([29, 29], [10, 31])] == [
        True,
        False,
    ]


def test_tongues_alternate_and_their_edges_agree_with_scipy():
    found, cycle = ecopde.floquet(TONGUES), ecopde.cycle(TONGUES)
    assert [band.kind for band in found.bands] == ["synchronous", "period-doubling"] * 2
    assert [window.stable for window in found.windows] == [True, False] * 4

    def rates(_, y, q):
        u, v, response = *y[:2], y[0] / (y[0] + 0.2)
        slope = 0.2 * v / (u + 0.2) ** 2
        matrix = np.array([[1 - 2 * u - slope, -response], [slope, response - 0.3]])
        matrix -= q * q * np.array([[0.1, 10 * u], [-10 * v, 0.1]])
        return [u * (1 - u) - response * v, (response - 0.3) * v, *(matrix @ y[2:].reshape(2, 2)).ravel()]

    for band, target in zip(found.bands, [1, -1] * 2):
        start = [*cycle.state.values(), 1, 0, 0, 1]
        end = solve_ivp(rates, (0, cycle.period), start, "DOP853", args=(band.q_max,), rtol=1e-11, atol=1e-16).y[2:, -1]
        assert max(np.linalg.eigvals(end.reshape(2, 2)), key=abs) == close(target, 1e-5)


@pytest.mark.parametrize(("L", "low", "high"), [(5.8, -1, 1), (6.3, 1, 99), (8, -99, -1)])
def test_the_full_solver_confirms_a_stable_a_synchronous_and_a_doubling_mode(L, low, high):
    check = ecopde.floquet(ecopde.load(TONGUES, L=L), verify=True).verification
    assert low < check.predicted.real < high and check.agrees
    assert check.measured == close(check.predicted, abs=1e-3)


def test_a_chart_covers_values_with_and_without_a_cycle():
    found = ecopde.floquet(CONFIGS / "resonance.toml", vary={"H": "0.2,0.5"})
    assert [row.critical_length for row in found.chart] == [close(30.02077, 1e-6), None]
    assert found.chart[1].period is None


@pytest.mark.parametrize(
    ("changes", "words"), [({"boundary": "dirichlet"}, "dispersion"), ({"H": "0.2 + 0.01*cos(x)"}, "varies in space")]
)
def test_floquet_refuses_what_has_no_uniform_cycle(changes, words):
    assert words in refusal(ecopde.floquet, ring(changes))


def test_a_turing_band():
    found = ecopde.dispersion(ode(SCHNAKENBERG, domain={"L": 50, "boundary": "neumann"}))
    (band,) = found.bands
    assert [band.q_min**2, band.q_max**2] == close([0.2, 0.5]) and band.kind == "turing"
    assert found.critical_length == close(math.pi * math.sqrt(2)) and found.stable_without_space and not found.stable
    assert [mode.n for mode in found.modes if mode.eigenvalues[0].real > 0] == [8, 9, 10, 11]


def test_an_oscillating_instability_is_a_wave_band():
    (band,) = ecopde.dispersion(ring(H=0.3)).bands
    assert (band.q_min, band.q_max, band.kind) == (0, close(math.sqrt(0.025)), "wave")


@pytest.mark.parametrize(("right", "factor"), [("dirichlet", 1), ("neumann", 0.5)])
def test_the_critical_patch_size(right, factor):
    found = ecopde.dispersion(ring(D_u=4, boundary={"left": "dirichlet", "right": right}))
    assert found.critical_length == close(2 * math.pi * factor) and found.state == {"u": 0, "v": 0}
