"""Runs with no grid and no solver given: their accuracy, and a working grid that changes in both directions."""

import math
import tomllib

import numpy as np
import pytest
from scipy.special import erf

import ecopde
from ecopde.integration.frames import integration_of
from ecopde.simulation import commentary
from ecopde_solvers.compiled import slots as at
from support import close, identical, line, ode, ring

SPOTS = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "40*laplace(v) + 0.9 - u^2*v"}


def spots(start="1 + 0.05*cos(2*pi*(2*x + y)/Lx)*cos(4*pi*y/Ly)", boundary="periodic", end=30):
    problem = ode(SPOTS, {"u": start, "v": 0.9}, end, domain={"L": [32, 32], "boundary": boundary})
    return problem.replace(save_every=2)


def invasion():
    equations = {"u": "laplace(u) + u*(1 - u) - u*v/(u + 0.3)", "v": "laplace(v) + 2*v*(u/(u + 0.3) - 0.4)"}
    problem = ode(equations, {"u": 1, "v": "0.1*(x < 3)"}, 90, domain={"L": 400, "boundary": "neumann"})
    return problem.replace(save_every=6)


def working_points(problem):
    return [math.prod(frames.scheme.points) for frames in integration_of(problem._setup).frames()]


@pytest.mark.thorough
def test_a_pattern_grows_on_a_grid_that_follows_it_to_the_stated_accuracy():
    result, fine = ecopde.run(spots()), ecopde.run(spots().replace(method="spectral", points=64, tolerance=1e-7))
    waves = np.exp(2j * np.pi * np.outer(result.x / 32, np.fft.fftfreq(64, 1 / 64))) / 64
    across = np.exp(2j * np.pi * np.outer(result.y / 32, np.fft.fftfreq(64, 1 / 64))) / 64
    exact = (waves @ np.fft.fft2(fine["u"][-1]) @ across.T).real
    assert np.abs(result["u"][-1] - exact).max() < 3e-4 * exact.max() and not result.warnings
    counts = working_points(spots())
    assert max(counts) <= 64**2


@pytest.mark.parametrize("edge", [2.0, 97.3])
def test_a_step_is_solved_on_a_fine_grid_only_while_it_smooths(edge):
    problem = line("laplace(u)", f"1*(x < {edge})", "neumann", 200, 40, save_every=4)
    result, counts = ecopde.run(problem), working_points(problem)
    exact = (erf((edge - result.x) / math.sqrt(160)) + erf((edge + result.x) / math.sqrt(160))) / 2
    assert result["u"][-1] == close(exact, abs=1e-4 * exact.max()) and result["u"].min() >= 0
    assert result.diagnostics["mean"][:, 0] * 200 == close(np.full(11, edge), 1e-6)
    assert np.ptp(result.diagnostics["mean"]) < 1e-13
    assert counts[0] > 10 * counts[-1] and result.points[0] == max(counts[1:])


@pytest.mark.thorough
def test_a_front_from_a_step_arrives_on_time_although_its_tail_changed_grids():
    result, fine = ecopde.run(invasion()), ecopde.run(invasion().replace(spacing=0.025, order=4, tolerance=1e-8))
    assert result["v"][-1] == close(np.interp(result.x, fine.x, fine["v"][-1]), abs=1e-3)
    assert result["v"][-1, result.x > 300].max() < 1e-60  # and nothing was seeded far ahead of it


@pytest.mark.parametrize(
    "problem",
    [invasion(), spots(), spots("1 + 0.05*random()", "neumann"), spots("1*(x < 9)*(y < 5)", "dirichlet", 8)],
    ids=["step", "smooth", "random", "box"],
)
def test_a_run_that_is_extended_frame_by_frame_takes_the_same_steps(problem):
    whole = ecopde.run(problem)
    ecopde.run(problem.replace(end=whole.t[1]), "run.h5")
    for end in whole.t[2:]:
        extended = ecopde.run(problem.replace(end=end), "run.h5", resume=True)
    assert identical(extended, whole) and extended.steps == whole.steps


def test_the_stored_config_leaves_our_choices_open_and_repeats_the_run():
    result = ecopde.run(invasion(), "run.h5")
    settings = tomllib.loads(result.config)
    assert "points" not in settings["domain"] and "order" not in settings["solver"]
    assert identical(ecopde.run("run.h5"), result)


@pytest.mark.parametrize("length", [9, [5, 5]])
def test_the_fast_growth_before_a_blow_up_earns_no_huge_grid(length):
    with pytest.raises(ecopde.ComputationError, match="[Bb]low") as caught:
        ecopde.run(line("laplace(u) + 2 + sin(9*t) + u^2", "1 + 0.1*cos(pi*x/Lx)", "neumann", length, 100))
    assert math.prod(caught.value.result.points) < 20_000


def test_a_given_grid_is_kept_however_rough_the_start():
    assert set(working_points(invasion().replace(points=200))) == {200}


def test_a_tighter_tolerance_refines_the_grid_too():
    problems = [spots(end=16).replace(tolerance=tolerance) for tolerance in (1e-5, 1e-8)]
    assert working_points(problems[1])[-1] > 2 * working_points(problems[0])[-1]


def test_a_species_that_is_rare_somewhere_is_never_transformed():
    equations = {"u": "50*laplace(u) + u*(1 - u)", "v": "50*laplace(v) + v*(1 - v)"}
    start = {"u": "1 + cos(pi*x/L)/2", "v": "exp(-x^2)"}
    integrator = integration_of(ode(equations, start, 1, domain={"L": 50, "boundary": "neumann"})._setup).integrator
    integrator.steppers.methods[-1].prepare(0.0, integrator.state, integrator.step_state)
    assert integrator.records[:, at.TRANSFORMED].tolist() == [1, 0]


def test_the_time_left_follows_the_recent_pace_and_leaves_out_a_rough_start():
    integration, now = integration_of(invasion()._setup), [0.0]
    pace = commentary.Pace(integration, lambda: now[0])
    for now[0] in (0.0, 5.0):
        assert pace.seconds_left(now[0] / 6 * integration.plan.cell_time(integration.plan.scheme)) is None
    end = integration.schedule.times[-1]
    for power in (1, 3):  # a run of 100 s at an even pace, and one that speeds up
        now[0] = 0.0
        pace = commentary.Pace(integration, lambda: now[0])
        for now[0] in np.arange(1.0, 61):
            left = pace.seconds_left(end * (now[0] / 100) ** power)
        assert left == close(40, 0.1)


@pytest.mark.parametrize(
    ("problem", "setting"),
    [
        (spots(), "domain.points = ["),
        (
            ring({"noise": {"strength": {"u": 3.0}, "correlation_length": 5}}, points=32, save_every=1, end=1),
            "noise.step",
        ),
        (ring(points=32), "time.save_every"),
        (line("laplace(u) - u + (u > 0.3)", "exp(-x^2/25)", "neumann", 20, 2, save_every=1), "tanh"),
    ],
)
def test_a_long_run_names_the_setting_that_shortens_it(problem, setting, monkeypatch, capsys):
    ecopde.run(problem, progress=True)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(commentary.Pace, "seconds_left", lambda self, t: 600.0 * (t > 0.5))
    ecopde.run(problem, progress=True)
    (advice,) = capsys.readouterr().err.splitlines()
    assert "10 min" in advice and setting in advice


@pytest.mark.thorough
def test_a_small_colony_with_nonlinear_diffusion_is_within_its_estimate_of_barenblatts_solution():
    colony = line("laplace(u^2)", "max(0, 1 - ((x - 25)^2 + (y - 25)^2)/16)", "neumann", [50, 50], 3, save_every=1)
    result = ecopde.run(colony)
    squares = (result.x[:, None] - 25) ** 2 + (result.y - 25) ** 2
    error = np.abs(result["u"][-1] - np.maximum(0, 1 - squares / 32) / 2).max() / result["u"][1:].max()
    assert error < 2 * result.error_estimate and (error < 1e-2 or result.warnings)


def test_a_patchy_rectangle_with_absorbing_edges_needs_only_a_modest_grid():
    reserve = line("laplace(u) + u*(1 - u) - 5*(x > 4)*u", "1", "dirichlet", [10, 10], 5, save_every=1)
    result, finer = ecopde.run(reserve), ecopde.run(reserve.replace(points=400))
    assert math.prod(result.points) <= 256**2 and result["u"][-1].mean() == close(finer["u"][-1].mean(), 2e-3)


def test_a_narrow_release_in_the_corner_of_a_long_strip_is_resolved():
    strip = ecopde.run(line("laplace(u) + u*(1 - u)", "exp(-x^2)", "neumann", [1000, 2], 20, save_every=2))
    along = ecopde.run(line("laplace(u) + u*(1 - u)", "exp(-x^2)", "neumann", 1000, 20, save_every=2))
    assert strip["u"][-1].mean() == close(along["u"][-1].mean(), 1e-3)


def test_a_long_strip_keeps_few_points_across():
    *_, last = integration_of(line("laplace(u) + u*(1 - u)", "exp(-x^2)", "neumann", [200, 2], 10)._setup).frames()
    assert last.scheme.points[1] == 16


@pytest.mark.parametrize("centre", [0, 50])
def test_a_small_box_is_within_its_estimate_in_a_corner_as_in_the_middle(centre):
    start = f"1*(abs(x - {centre}) < 1)*(abs(y - {centre}) < 1)"
    result = ecopde.run(line("laplace(u)", start, "neumann", [100, 100], 10, save_every=5))
    along, across = (
        (erf((z + 1) / 20**0.5) - erf((z - 1) / 20**0.5)) / 2 for z in (result.x - centre, result.y - centre)
    )
    error = np.abs(result["u"][1] - np.outer(along, across)).max() / result["u"][1].max()
    assert error < min(2 * result.error_estimate, 1e-2)


def test_a_corner_that_never_smooths_takes_only_a_modest_grid():
    result = ecopde.run(line("laplace(u^2)", "max(0, 1 - x^2/12)", "neumann", 20, 7, save_every=0.01))
    assert result["u"][-1] == close(np.maximum(0, 1 - result.x**2 / 48) / 2, abs=2e-3)  # Barenblatt's solution
    assert result.points[0] <= 8192


def test_a_front_is_resolved_along_an_axis_of_slow_diffusion():
    slow = ecopde.run(line("dx(dx(u)) + dy(dy(u))/100 + u*(1 - u)", "exp(-y^2)", "neumann", [40, 20], 20))
    fine = ecopde.run(line("laplace(u)/100 + u*(1 - u)", "exp(-x^2)", "neumann", 20, 20, points=4000))
    assert np.abs(slow["u"][-1] - np.interp(slow.y, fine.x, fine["u"][-1])).max() < 1e-3


def test_ripples_that_a_new_grid_leaves_at_patch_borders_do_not_refine_it_again():
    patches = "div(where(mod(x, 4) < 2, 1, 0.1)*grad(u)) + u*(where(mod(x, 4) < 2, 1, -0.2) - u)"
    assert ecopde.run(line(patches, "exp(-x^2 - y^2)", "no-flux", [40, 20], 7.5, save_every=1.5)).points[0] < 900


def test_sparse_seeds_on_which_nothing_grows_yet_get_a_modest_grid():
    problem = line("laplace(u)/10 - u", "50*(random() < 0.01)", "periodic", [400, 400], 1)
    assert max(ecopde.run(problem).points) <= 256
