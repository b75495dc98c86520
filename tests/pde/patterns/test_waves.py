"""Travelling waves, against the exact ones of a lambda-omega system, and against simulation."""

import math

import numpy as np
import pytest

import ecopde
from support import CONFIGS, answer, close, line, ode, refusal, saved

FENG_LI = CONFIGS / "feng-li-waves.toml"


def lambda_omega(length, twist=1.5):
    """Waves of wavenumber q have the amplitude sqrt(1 - q^2). Trains are stable for q^2 < 1/(3 + 2*twist^2)."""
    equations = {"p": "laplace(p) + (1 - s)*p - (3 - b*s)*q", "q": "laplace(q) + (3 - b*s)*p + (1 - s)*q"}
    domain = {"L": length, "boundary": "periodic"}
    return ode(equations, parameters={"s": "p^2 + q^2", "b": twist}, signed=["p", "q"], domain=domain)


def from_wave(problem, end, **changes):
    """A run from the stored wave, with a slight ripple on the first species."""
    stored = ecopde.open_result("wave.h5")
    first, *others = problem.species
    copies = changes.pop("copies", 1)
    for name in problem.species:
        values = np.tile(stored.read(name, -1), copies)
        np.save(f"{name}.npy", values * (1 + 1e-3 * (name == first) * np.cos(np.linspace(0, 2 * np.pi, len(values)))))
    start = {name: {"file": f"{name}.npy"} for name in (first, *others)}
    return ecopde.run(problem.replace(initial=start, end=end, save_every=end / 200, **changes))


def test_a_wave_has_its_exact_speed_amplitude_and_phase_diffusion():
    found, square = ecopde.waves(lambda_omega(20)), (2 * math.pi / 20) ** 2
    assert found.period == close(2 * math.pi / (3 - 1.5 * (1 - square)), 1e-7) and found.speed > 0
    assert found.maximum["p"] == close(math.sqrt(1 - square), 1e-7)
    assert found.phase_diffusion == close(1 - 2 * (1 + 1.5**2) * square / (1 - square), 1e-6)
    assert found.stable and found.train_stable and found.eigenvalues[0] == 0


@pytest.mark.thorough
def test_its_onset_and_its_eckhaus_point_are_exact_and_so_is_the_chart():
    found = ecopde.waves(lambda_omega(20), {"L": "4:25", "b": "0.5,1"})
    points = {point.kind: point.parameter for point in found.points}
    assert (points["onset"], points["eckhaus"]) == close((2 * math.pi, 2 * math.pi * math.sqrt(7.5)), 1e-6)
    for row in found.chart:
        assert row.exists == [[close(2 * math.pi), 25]]
        assert row.train_stable == [[close(2 * math.pi * math.sqrt(3 + 2 * row.value**2), 1e-4), 25]]
    assert found.plot().axes


def test_an_onset_is_right_where_the_reactions_depend_on_the_length():
    found = ecopde.waves(ecopde.load(FENG_LI, H="2/L"), {"L": "10:20"})
    length = found.points[0].parameter
    assert 2 * (2 * math.pi / length) ** 2 == close(0.5 * (1 - 6 / length))  # the trace is r*(1 - 3*H)


def test_feng_and_lis_wave_is_stable_in_a_window():
    found = ecopde.waves(FENG_LI, {"L": "10:45"})
    assert [point.kind for point in found.points] == ["onset", "hopf", "hopf"]
    assert found.points[0].parameter == close(2 * math.pi / math.sqrt(0.175))  # where 2 q^2 is the Jacobian's trace
    assert found.windows == [close([21.293212, 35.844506], 1e-6)] and found.train_windows == []


@pytest.mark.parametrize(("length", "copies", "stays"), [(30, 1, True), (45, 1, False), (30, 4, False)])
def test_runs_bear_out_the_stability_on_a_ring_and_in_a_train(length, copies, stays):
    problem = ecopde.load(FENG_LI, L=length)
    found = ecopde.waves(problem, output="wave.h5")
    assert (found.stable if copies == 1 else found.train_stable) == stays
    means = from_wave(problem, 20_000, copies=copies, L=length * copies).diagnostics["mean"][-40:, 0]
    assert (np.abs(means - found.mean["u"]).max() < 1e-4) == stays


def test_stripes_climb_the_slope_at_the_speed_that_a_run_shows():
    problem = ecopde.load(CONFIGS / "stripes.toml", A=0.7, L=30)  # too dry for uniform vegetation
    found = ecopde.waves(problem, output="wave.h5")
    result = from_wave(problem, found.period / 4)
    phases = np.angle(np.fft.rfft(result["n"][[0, -1]])[:, 1])
    assert found.stable and (phases[0] - phases[1]) % (2 * math.pi) == close(math.pi / 2, 1e-2)
    assert ecopde.waves(problem.replace(nu=-182.5)).speed == close(-found.speed, 1e-6)


@pytest.mark.thorough
def test_a_pulse_in_an_excitable_medium_is_found_and_has_the_speed_of_a_lone_one():
    equations = {"u": "laplace(u) + u*(1 - u)*(u - 0.1) - v", "v": "0.005*(u - 3*v)"}
    problem = ode(equations, signed=["u", "v"], domain={"L": 160, "boundary": "periodic"})
    alone = ecopde.invasion(problem.replace(boundary="neumann", initial={"u": "x < 20", "v": 0}))
    assert ecopde.waves(problem).speed == close(alone.speed, 1e-2)


def test_a_sweep_over_a_ring_marks_the_window():
    problem = ecopde.load(FENG_LI, end=10)
    study = ecopde.sweep(problem, {"L": [25, 30, 35, 40]}, "study", jobs=1)
    assert study.wave_windows == [close([25, 35.8445], 1e-4)] and study.waves_tried_to == 40
    labels = [text.get_text() for part in ecopde.plot("study").subfigs for key in part.legends for text in key.texts]
    assert "a travelling wave is stable" in labels


def test_the_command_answers_and_draws():
    found = answer("waves", saved(lambda_omega(12)), "--plot", "wave.png")
    assert found["stable"] is False and found["train_stable"] is False and found["error_estimate"] < 1e-6


def test_where_there_is_no_wave_it_says_so():
    with pytest.raises(ecopde.ComputationError, match="does not show that there is none.*pulses"):
        ecopde.waves(lambda_omega(4))
    assert "ring" in refusal(ecopde.waves, line("laplace(u)", 1, "periodic", [5, 5], 1))
    assert "varies in space" in refusal(ecopde.waves, line("laplace(u) + cos(x)*u", 1, "periodic", 5, 1))
