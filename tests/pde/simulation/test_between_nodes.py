"""Starts and coefficients that are narrower than a cell, or jump, keep their totals and centres on any grid."""

import math

import numpy as np
import pytest

import ecopde
from support import close, line, order_of

GRIDS = [None, 24, 37, 200]


def test_a_narrow_peak_on_a_wavy_start_is_found_although_bounds_on_the_waves_are_loose():
    start = "3 + cos(2*pi*x/L) + cos(6*pi*x/L)*sin(4*pi*x/L) + 50*exp(-(x - 47.123)^2/2e-6)"
    result = ecopde.run(line("laplace(u)", start, "periodic", 100, 1, points=64))
    assert (result["u"][-1].mean() - 3) * 100 == close(50 * math.sqrt(2e-6 * math.pi), 2e-3)


def moments(result, length):
    u = result["u"][-1]
    return u.mean() * length, (u * result.x).sum() / u.sum()


@pytest.mark.parametrize("points", GRIDS)
@pytest.mark.parametrize(
    ("start", "total", "centre"),
    [
        ("3*(41.31 < x < 41.33)", 0.06, 41.32),
        ("where(abs(x - 52.7) < 4.1, 2, 0)", 16.4, 52.7),
        ("exp(-(x - 47.123)^2/2e-6)", math.sqrt(2e-6 * math.pi), 47.123),
        ("max(0, 1 - abs(x - 55.5)/0.003)", 0.003, 55.5),
    ],
)
def test_a_release_keeps_its_total_and_centre(start, total, centre, points):
    result = ecopde.run(line("laplace(u)", start, "neumann", 100, 10, points=points))
    assert moments(result, 100) == close((total, centre), 2e-4)


def test_a_point_release_spreads_as_the_heat_kernel():
    result = ecopde.run(line("2*laplace(u)", "500*(30 < x < 30.002)", "periodic", 70, 4))
    exact = np.exp(-((result.x - 30.001) ** 2) / 32) / math.sqrt(32 * math.pi)
    assert result["u"][-1] == close(exact, abs=3e-4 * exact.max())


@pytest.mark.parametrize("points", [None, [24, 32]])
@pytest.mark.parametrize(
    ("start", "total"),
    [("(x - 21.3)^2 + (y - 17.9)^2 < 0.01", math.pi / 100), ("(19 < x < 23.6)*(17 < y < 18.8)", 8.28)],
)
def test_a_release_on_a_rectangle(start, total, points):
    result = ecopde.run(line("laplace(u)", f"1*({start})", "neumann", [40, 36], 4, points=points))
    u = result["u"][-1]
    assert u.mean() * 40 * 36 == close(total, 2e-3)
    assert [u.sum(axis=1) @ result.x / u.sum(), u.sum(axis=0) @ result.y / u.sum()] == close([21.3, 17.9], abs=0.05)


@pytest.mark.parametrize("points", GRIDS)
def test_a_narrow_source_supplies_what_it_should(points):
    problem = line("laplace(u) - u + 40*(48.4 < x < 48.45)", 0, "neumann", 100, 30, points=points)
    assert moments(ecopde.run(problem), 100)[0] == close(2, 1e-4)


def test_smooth_starts_keep_the_full_order():
    errors = []
    for points in 24, 48:
        problem = line("laplace(u)", "1 + cos(6*pi*x/L)", "periodic", 20, 1, points=points, order=8, tolerance=1e-12)
        result, k = ecopde.run(problem), 6 * math.pi / 20
        errors.append(abs(result["u"][-1] - 1 - math.exp(-k * k) * np.cos(k * result.x)).max())
    assert order_of(errors) == close(8, 0.05)


@pytest.mark.parametrize("points", [None, 64, 300])
def test_a_step_never_lifts_a_population_above_its_capacity(points):
    problem = line("0.5*laplace(u) + 2*u*(1 - u/7)", "7*(x > 17.3)", "neumann", 30, 1, points=points, save_every=0.05)
    assert ecopde.run(problem)["u"].max() <= 7 * (1 + 1e-3)


@pytest.mark.parametrize(
    ("flux", "habitat", "ratio"),
    [("1.5*u*grad(h)", "where(x < 1.3, 1, 3)", math.exp(3)), ("2*u*grad(h)/h", "where(x < 1.3, 1, 3)", 9)],
)
def test_taxis_up_a_jump_gives_the_limit_of_a_steep_slope(flux, habitat, ratio):
    problem = line(f"div(grad(u) - {flux})", 1, "no-flux", 3, 40, {"parameters": {"h": habitat}})
    u = ecopde.run(problem)["u"][-1]
    assert u[-1] / u[0] == close(ratio, 5e-3)


def test_a_front_with_a_corner_follows_barenblatt_on_a_modest_grid():
    result = ecopde.run(line("laplace(u^2)", "max(0, 1 - (x - 15)^2/12)", "neumann", 30, 7))
    assert result["u"][-1] == close(np.maximum(0, 1 - (result.x - 15) ** 2 / 48) / 2, abs=4e-3)
    assert result.points[0] < 3000


def test_transport_that_carries_a_density_below_zero_is_a_collapse():
    equations = {"u": "laplace(u) + 2*laplace(v)", "v": "laplace(v)"}
    problem = {"equations": equations, "initial": {"u": 0.1, "v": "1 + cos(x)"}, "time": {"end": 5}}
    problem["domain"] = {"L": "2*pi", "boundary": "periodic"}
    with pytest.raises(ecopde.ComputationError, match="signed"):
        ecopde.run(problem)
    result = ecopde.run(problem | {"signed": ["u"]})
    assert result["u"][-1] == close(0.1 - 10 * math.exp(-5) * np.cos(result.x), abs=1e-5)


def test_an_undershoot_beside_a_steep_front_is_no_collapse():
    problem = line("0.01*laplace(u) - dx(u)", "1*(2 < x < 4)", "periodic", 10, 3, points=100, order=8)
    result = ecopde.run(problem)
    assert result["u"].min() >= 0 and result["u"][-1].mean() == close(0.2, 1e-3)


def test_drift_that_is_no_flux_is_pointed_out():
    varying = ecopde.run(line("laplace(u) - (1 + 1e-9*x)*dx(u)", 1, "no-flux", 3, 1))
    assert any("dx(" in warning and "flux" in warning for warning in varying.warnings)
    assert not ecopde.run(line("laplace(u) - dx((1 + 1e-9*x)*u)", 1, "no-flux", 3, 1)).warnings


@pytest.mark.parametrize("points", [None, 40])
def test_a_narrow_peak_in_a_table_keeps_its_total(points):
    x = np.linspace(0, 100, 5001)
    np.savetxt(
        "start.csv", np.column_stack([x, np.exp(-(((x - 41.3) / 0.1) ** 2))]), delimiter=",", header="x,u", comments=""
    )
    result = ecopde.run(line("laplace(u)", {"file": "start.csv"}, "neumann", 100, 20, points=points))
    u = result["u"][-1]
    assert [100 * u.mean(), u @ result.x / u.sum()] == close([0.1 * math.sqrt(math.pi), 41.3], 1e-3)


@pytest.mark.parametrize("motility", ["where(mod(x, 2) < 1, 1, 0.4)", "where(x > 0, 0.4 + 0.6*(x > 9), 1)"])
def test_a_jump_at_the_very_end_lets_nothing_in(motility):
    result = ecopde.run(line(f"laplace({motility}*u)", 1, "neumann", 20, 10))
    assert result.diagnostics["mean"][-1, 0] == close(1, 1e-9)
