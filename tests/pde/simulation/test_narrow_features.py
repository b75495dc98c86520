"""Nothing in the input falls between nodes or between steps unseen, and interfaces keep second order."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import ecopde
from support import close, line, ode

PULSES = {  # and the integral of each up to t = 1000
    "365*(mod(t, 250) > 100)*(mod(t, 250) < 100 + 1/365)": 4,
    "exp(-((t - 537.3)/1e-3)^2)/1e-3": math.sqrt(math.pi),
    "1e3/cosh((t - 7)*1e3)": math.pi,
    "50*(tanh((t - 300)*1e4) - tanh((t - 300.01)*1e4))": 1,
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("settings", [None, {}, {"points": 400}, {"method": "spectral"}], ids=str)
def test_no_step_passes_over_a_short_harvest(pulse, settings):
    if settings is None:
        problem = ode({"u": f"-({pulse})*u"}, {"u": 1}, 1000).replace(save_every=500)
    else:
        problem = line(f"laplace(u) - ({pulse})*u", "1 + cos(pi*x/L)/2", "neumann", 5, 1000, **settings)
    assert ecopde.run(problem)["u"][-1] == close(math.exp(-PULSES[pulse]), 1e-4)


def test_a_narrow_source_that_is_off_at_the_start_is_found():
    result = ecopde.run(line("laplace(u) + sin(t)^2*exp(-((x - 37.3 - t/100)/0.05)^2)", 0, "neumann", 100, 2 * math.pi))
    assert result.diagnostics["mean"][-1, 0] * 100 == close(math.pi * 0.05 * math.sqrt(math.pi), 1e-4)


@pytest.mark.parametrize("points", [None, 50])
def test_a_narrow_dip_in_a_tabled_diffusivity_is_a_resistance(points):
    Path("D.csv").write_text("x,D\n0,1\n4.03,1\n4.0301,1e-3\n4.0401,1e-3\n4.0402,1\n10,1\n")
    ends = {"left": {"value": 1}, "right": "dirichlet"}
    result = ecopde.run(line("div(D*grad(u))", 0, ends, 10, 2000, parameters={"D": {"file": "D.csv"}}, points=points))
    flux = 1 / (9.9898 + 0.01 / 1e-3 + 2e-4 * math.log(1e3) / 0.999)
    assert result["u"][-1, result.x > 5] == close(flux * (10 - result.x[result.x > 5]), 1e-3)


@pytest.mark.parametrize(
    ("habitat", "place"),
    [("(x - 3.1)^2 + (y - 6.2)^2 > 0.002^2", [3.1, 6.2]), ("abs(x - 4.4) > 0.001", [4.4])],
    ids=["trap", "fence"],
)
def test_what_no_grid_could_hold_is_warned_of_by_its_place(habitat, place):
    result = ecopde.run(line("laplace(u)", "x/10", "no-flux", [10, 10], 0.1, habitat=habitat))
    (warning,) = result.warnings
    assert "hole, corridor or fence" in warning
    assert [float(number) for number in re.findall(r"[xy] = (\d+\.\d+)", warning)] == close(place, 1e-3)


def test_a_fence_that_a_modest_grid_can_hold_keeps_the_other_side_empty():
    result = ecopde.run(line("laplace(u)", "1*(x < 4)", "no-flux", [10, 2], 5, habitat="abs(x - 4.4) > 0.05"))
    assert np.nanmax(result["u"][-1, result.x > 4.5]) < 1e-12 and not result.warnings


@pytest.mark.parametrize("transport", ["laplace(D*u)", "laplace(D*u) - dx(u/2)"])
def test_a_jump_in_motility_is_of_second_order_wherever_it_falls_in_a_cell(transport):
    patches = {"parameters": {"D": "where(x < 3.7123, 1, 0.25)"}}
    problem = line(f"{transport} + u*(1 - u)", "0.5 + 0.2*cos(x)", "no-flux", 10, 2, patches, tolerance=1e-9)
    fine = ecopde.run(problem.replace(points=20_000))
    for points in (100, 141, 400, 566):
        result = ecopde.run(problem.replace(points=points))
        errors = result["u"][-1] - np.interp(result.x, fine.x, fine["u"][-1])
        assert np.abs(errors[np.abs(result.x - 3.7123) > 10 / points]).max() < 60 / points**2


def test_animals_gather_where_they_move_slowly_even_above_their_capacity():
    patches = {"parameters": {"D": "where(x < 5, 1, 0.2)"}}
    result = ecopde.run(line("laplace(D*u) + 1e-6*u*(u - 0.2)*(1 - u)", 0.9, "no-flux", 10, 400, patches))
    assert result["u"][-1, [0, -1]] == close([0.3, 1.5], 1e-3)


def test_the_cells_of_a_map_are_divided_only_where_the_solution_needs_it():
    np.save("land.npy", np.pad(np.ones((6, 4)), 3))
    islet = line(
        "laplace(u)", "sin(pi*(x - 3)/6)*sin(pi*(y - 3)/4)", "dirichlet", [12, 10], 2, habitat={"file": "land.npy"}
    )
    result = ecopde.run(islet)
    exact = (2 / math.pi) ** 2 * math.exp(-2 * math.pi**2 * (1 / 36 + 1 / 16))
    assert result.diagnostics["mean"][-1, 0] == close(exact, 3e-3)
    assert result.points[0] % 12 == result.points[1] % 10 == 0
    assert ecopde.run(islet.replace(points=[12, 10])).points == [12, 10]
    assert ecopde.run(islet.replace(initial={"u": 1}, boundary="no-flux")).points == [12, 10]
