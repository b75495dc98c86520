"""Dispersal and competition kernels, against their transforms and against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j1

import ecopde
from ecopde.discretisation.building import discretise
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde_solvers.space import convolution
from support import close, identical, line, order_of, refusal

# With their transforms on a line, and on a plane
KERNELS = {
    "exp(-distance^2/2)": (lambda q: np.exp(-q * q / 2),) * 2,
    "exp(-distance/0.7)": (lambda q: 1 / (1 + 0.49 * q * q), lambda q: (1 + 0.49 * q * q) ** -1.5),
    "distance < 1.234": (lambda q: np.sinc(1.234 * q / np.pi), lambda q: 2 * j1(1.234 * q) / (1.234 * q)),
    "(1 + distance^2)^-1.5": (None, lambda q: np.exp(-q)),
    "1/(1 + distance^2)": (lambda q: np.exp(-q), None),
}


def jumping(kernel, boundary, length, equation="jump(u) - u", initial=1, end=1, **named):
    base = {"equations": {"u": equation}, "kernels": {"jump": kernel}, "initial": {"u": initial}}
    return ecopde.load(base | {"domain": {"L": length, "boundary": boundary}, "time": {"end": end}}, **named)


def rate(problem, points, order, profile):
    setup = problem._setup
    axes = even_axes(setup, points)
    nodes = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")
    return nodes, discretise(setup, Scheme(order, axes)).rate(0, profile(*nodes)[None])[0]


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize(("kernel", "axes"), [(k, n + 1) for k in KERNELS for n in range(2) if KERNELS[k][n]])
def test_a_wave_is_damped_by_the_transform_to_the_full_order(kernel, axes, boundary, order):
    errors, q = [], 4 * np.pi / 10
    for points in (24, 96):
        problem = jumping(kernel, boundary, [10] * axes, "jump(u)")
        nodes, found = rate(problem, [points] * axes, order, lambda *x: 2 + np.prod(np.cos(q * np.array(x)), axis=0))
        exact = 2 + KERNELS[kernel][axes - 1](q * np.sqrt(axes)) * np.prod(np.cos(q * np.array(nodes)), axis=0)
        errors.append(np.abs(found - exact).max())
    assert order_of(errors, 4) > order - 0.4 or errors[-1] < (1e-5 if "(1 + " in kernel else 1e-9)


@pytest.mark.parametrize("kernel", ["exp(-distance/0.7)", "distance < 1.234", "exp(-distance^2/2)"])
def test_what_jumps_past_a_hostile_end_is_lost_to_the_full_order(kernel):
    shape = {"e": lambda d: np.exp(-d / 0.7) / 1.4, "d": lambda d: (d < 1.234) / 2.468}[kernel[0]]
    shape = (lambda d: np.exp(-d * d / 2) / np.sqrt(2 * np.pi)) if "^" in kernel else shape
    ends = {"left": "dirichlet", "right": "no-flux"}
    (nodes,), found = rate(jumping(kernel, ends, 6, "jump(u)"), [48], 8, lambda x: 2 + np.cos(np.pi * x / 2))

    def exact(x):
        corners = [y for y in (x - 1.234, x, x + 1.234) if y > 0]
        return quad(lambda y: shape(abs(x - y)) * (2 + np.cos(np.pi * y / 2)), 0, 12, points=corners, epsabs=1e-13)[0]

    assert found == close(list(map(exact, nodes)), 0, 2e-8)


@pytest.mark.parametrize("habitat", [None, "((x - 3)^2 + (y - 3)^2 < 4) + (x > 5.5)"])
def test_nothing_is_lost_at_a_closed_end_or_edge(habitat):
    problem = jumping("exp(-distance)", "no-flux", [7, 6], initial="exp(-(x - 2)^2)", end=3, habitat=habitat, points=40)
    means = ecopde.run(problem).diagnostics["mean"]
    assert means == close(means[0, 0], 1e-12)


def test_jumps_from_a_hostile_island_are_lost_at_sea():
    """From the centre of a disc of radius 1, a share exp(-1/2) of Gaussian jumps land outside."""
    problem = jumping("exp(-distance^2/2)", "dirichlet", [3, 3], "jump(u)", habitat="(x - 1.5)^2 + (y - 1.5)^2 < 1")
    assert rate(problem, [61, 61], 2, lambda x, y: 1 + 0 * x)[1][30, 30] == close(1 - np.exp(-0.5), 3e-4)


@pytest.mark.parametrize("habitat", [None, "line", "(x - 2)^2 + (y - 2)^2 < 3"])
@pytest.mark.parametrize("boundary", ["neumann", {"u": "dirichlet", "v": "no-flux"}], ids=str)
@pytest.mark.thorough
def test_the_jacobian_is_the_rates_derivative(boundary, habitat):
    equations = {"u": "laplace(u) - div(u*grad(near(v))) + jump(u*near(u + v))", "v": "jump(x*v^2) - v*near(u)"}
    domain = {
        "L": 4 if habitat == "line" else [4, 4],
        "boundary": boundary,
        "habitat": habitat != "line" and habitat or None,
    }
    kernels = {"jump": "exp(-distance)", "near": "distance < 0.9"}
    setup = ecopde.load({"equations": equations, "kernels": kernels, "domain": domain})._setup
    discretisation = discretise(setup, Scheme(2 if setup.habitat else 4, even_axes(setup, [14] * setup.axes)))
    state, direction = np.random.default_rng(0).uniform(1, 2, (2, *discretisation.shape))
    above, below = (discretisation.rate(0, state + nudge * direction) for nudge in (1e-7, -1e-7))
    product = discretisation.jacobian(0, state) @ direction.ravel()
    assert product == close((above - below).ravel() / 2e-7, 1e-5, 1e-6 * np.abs(product).max())


@pytest.mark.parametrize("by_transform", [False, True])
def test_round_off_seeds_nothing_ahead_of_an_invasion(by_transform, monkeypatch):
    """Noise of 1e-16 would have filled the line by t = 40. The speed is the least of exp(k^2/2)/k, less 3/(2t)."""
    monkeypatch.setattr(convolution, "MOST_DIRECT_TAPS", 0 if by_transform else 1000)
    problem = jumping("exp(-distance^2/2)", "no-flux", 400 + by_transform, "jump(u) - u*u", "exp(-x^2)", 120)
    result = ecopde.run(problem.replace(save_every=20))
    fronts = [np.interp(-0.5, -frame, result.x) for frame in result["u"][[-2, -1]]]
    assert np.diff(fronts)[0] / 20 == close(np.exp(0.5) - 1.5 / 110, 2e-3) and result["u"][-1][-1] < 1e-30


@pytest.mark.thorough
def test_round_off_seeds_nothing_on_a_plane():
    problem = jumping("exp(-distance^2/2)", "no-flux", [200, 12], "jump(u) - u*u", "exp(-x^2)", 60)
    result = ecopde.run(problem)
    assert result["u"][-1][result.x < 70].min() > 0.99 and result["u"][-1][result.x > 160].max() < 1e-15


@pytest.mark.thorough
def test_a_pulled_speed_comes_from_the_moment_generating_function():
    problem = jumping("exp(-distance/2)", "neumann", 100, "jump(u) - u + 0.5*u*(1 - u)", "x < 10")
    exact = minimize_scalar(
        lambda k: (1 / (1 - 4 * k * k) - 0.5) / k, bounds=(0.01, 0.49), options={"xatol": 1e-12}
    ).fun
    front = ecopde.invasion(problem)
    assert (front.kind, front.speed, front.simulated_speed) == ("pulled", close(exact, 1e-9), close(exact, 2e-2))
    with pytest.raises(ecopde.ComputationError, match="accelerates"):
        ecopde.invasion(problem.replace({"kernels.jump": "exp(-sqrt(distance))"}))


@pytest.mark.thorough
def test_the_critical_patch_for_laplace_jumps_has_its_closed_form():
    """The average obeys z - z'' = u, so with growth r the mode is cos(k x), k^2 = r/(1 - r), and tan(k L/2) = 1/k."""
    problem = jumping("exp(-distance)", "dirichlet", 2, "jump(u) - u + 0.2*u*(1 - u)", 0)
    assert ecopde.dispersion(problem).critical_length == close(4 * np.arctan(2), 1e-6)
    assert ecopde.steady(problem, {"L": "3:6"}).points[0].parameter == close(4 * np.arctan(2), 1e-6)


def test_competition_within_a_reach_makes_a_pattern_where_its_transform_is_negative():
    problem = jumping("distance < 1", "periodic", 6, "0.005*laplace(u) + u*(1 - jump(u))", "1 + cos(8*pi*x/L)/9", 600)
    edges = [brentq(lambda q: 0.005 * q * q + np.sin(q) / q, *around) for around in ((3, 4), (5, 6))]
    assert [(band.q_min, band.q_max) for band in ecopde.dispersion(problem).bands] == [close(edges, 1e-9)]
    result, steady = ecopde.run(problem), ecopde.steady(problem)
    assert result.outcome == "stationary-pattern" and result.wavelength == close(1.5, 1e-3) and steady.stable
    assert result.diagnostics["mean"][-1, 0] == close(steady.mean["u"], 1e-5)


def test_floquet_multipliers_with_jumps_are_borne_out_by_the_solver():
    equations = {"u": "0.1*laplace(u) + u*(1 - near(u)) - u*v/(u + 0.3)", "v": "2*u*v/(u + 0.3) - 0.8*v + jump(v) - v"}
    kernels = {"near": "distance < 3", "jump": "exp(-distance)"}
    found = ecopde.floquet({"equations": equations, "kernels": kernels, "initial": {"u": 0.5, "v": 0.3}}, verify=True)
    assert found.verification.measured == close(found.verification.predicted, 1e-4)
    assert found.period == close(
        ecopde.cycle({"equations": equations, "kernels": kernels, "initial": {"u": 0.5, "v": 0.3}}).period
    )


@pytest.mark.thorough
def test_runs_with_kernels_resume_and_sweep():
    problem = jumping(
        "exp(-distance/s)", "periodic", 20, initial="1 + cos(2*pi*x/L)", end=4, parameters={"s": 1}, save_every=1
    )
    ecopde.run(problem.replace(end=2), "run.h5")
    assert identical(ecopde.run(problem, "run.h5", resume=True), ecopde.run("run.h5"))
    spreads = [run.spread["u"] for run in ecopde.sweep(problem.replace(save_every=0.001), {"s": [1, 3]}, jobs=2).runs]
    assert spreads == close([2 * np.exp(3.6 * (1 / (1 + (s * np.pi / 10) ** 2) - 1)) for s in (1, 3)], 3e-3)


def test_an_interrupt_within_a_stage_is_not_lost(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(convolution.Convolution, "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ecopde.run(jumping("exp(-distance)", "periodic", 20))


@pytest.mark.parametrize(
    ("command", "changes", "words"),
    [
        (ecopde.run, {"kernels.jump": "1/(1 + distance)"}, "infinite"),
        (ecopde.run, {"kernels.jump": "distance < 0"}, "not positive"),
        (ecopde.run, {"kernels.jump": "exp(-x)"}, "vary with x"),
        (ecopde.run, {"kernels.u": "distance < 1"}, "name of its own"),
        (ecopde.run, {"equations.u": "jump(dx(u))"}, "Move it outside"),
        (ecopde.run, {"initial.u": "jump(x)"}, "belong in [equations]"),
        (ecopde.run, {"method": "spectral"}, "kernels"),
        (ecopde.waves, {}, "cannot take kernels"),
        (ecopde.steady, {"points": 50_000}, "at most"),
    ],
)
def test_what_cannot_be_served_is_refused(command, changes, words):
    assert words in refusal(lambda: command(jumping("exp(-distance)", "periodic", 20).replace(changes)))


def test_distance_stays_the_users_own_name():
    problem = line("-distance*u", 1, "neumann", 1, 1, parameters={"distance": 2})
    assert ecopde.run(problem)["u"][-1] == close(np.exp(-2), 1e-5)
