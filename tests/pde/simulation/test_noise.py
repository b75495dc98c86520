import numpy as np

import ecopde
from support import close, identical, line, ode, refusal, ring

NOISE = {"strength": 0.4, "correlation_length": 2}


def test_geometric_brownian_motion_has_ito_mean_and_variance():
    problem = ode({"u": "0.08*u"}, {"u": 1}, 20_000, noise={"strength": 0.4})
    ratios = np.exp(np.diff(np.log(ecopde.run(problem.replace(save_every=1))["u"])))
    assert ratios.mean() == close(np.exp(0.08), 0.01)
    assert ratios.var() == close(np.exp(0.16) * np.expm1(0.16), 0.06)


def test_the_field_has_the_stated_variance_and_correlation():
    result = ecopde.run(line("0", 1, "periodic", 400, 100, points=400, noise=NOISE, save_every=1))
    steps = np.diff(np.log(result["u"]), axis=0) + 0.08
    assert steps.var() == close(0.16, 0.05)
    for distance in (1, 2, 4, 10):
        correlation = (steps * np.roll(steps, distance, axis=1)).mean() / steps.var()
        assert correlation == close(np.exp(-(distance**2) / 8), abs=0.03)


def test_the_same_seed_gives_the_same_path_on_any_grid():
    coarse, fine = (ecopde.run(ring(points=points, noise=NOISE, end=5, save_every=1)) for points in (80, 160))
    assert np.abs(fine["u"][:, ::2] - coarse["u"]).max() < 1e-4


def test_the_seed_decides_the_noise_and_the_random_start():
    for problem in (ring(noise=NOISE, save_every=5), ring({"initial.u": "random()"})):
        assert identical(ecopde.run(problem), ecopde.run(problem))
        assert not identical(ecopde.run(problem), ecopde.run(problem.replace(seed=1)))


def test_weak_noise_gives_the_variance_that_recovery_predicts():
    problem = ode({"u": "r*u*(1 - u)"}, {"u": 1}, 20_000, parameters={"r": 1}, noise={"strength": 0.05})
    predicted = ecopde.recovery(problem, {"r": "1:2"}).samples[0].variance["u"]
    assert predicted == close(0.05**2 / 2)
    assert ecopde.run(problem.replace(save_every=1))["u"].var() == close(predicted, 0.05)


def test_noise_in_space_needs_a_length_that_the_grid_resolves():
    assert "correlation_length is missing" in refusal(ring, noise={"strength": 0.1})
    assert "shorter than the grid" in refusal(ecopde.run, ring(noise=NOISE, points=16))


def test_the_check_refines_the_noise_step_along_the_same_path():
    def estimate(step):
        noise = {"strength": {"u": 0.5}, "step": step}
        problem = ode({"u": "5*u*(1 - u)"}, {"u": 0.5}, 20, noise=noise).replace(save_every=1)
        return ecopde.run(problem, check=True).error_estimate

    assert estimate(0.25) > 10 * estimate(0.005) > 1e-4  # without noise, the tolerance would leave 1e-6
