"""What must not change a default run by more than its error estimate, tried on seeded random problems."""

import os

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_interp_spline

import ecopde
from support import close, line

seeds = pytest.mark.parametrize("seed", range(4))
TRANSPORT = {"u": "div(D*grad(u))", "v": "D*laplace(v)/2"}
REACTIONS = {"u": "u*(1 - u/K) - u*v/(u + H)", "v": "v*(u/(u + H) - m)"}


def web(seed, **changes):
    """Prey and predators on a rich hill, with X for the position. Parameters compile once for all the seeds."""
    generator = np.random.default_rng(seed)
    numbers = {"D": (0.5, 2), "H": (0.3, 0.6), "m": (0.3, 0.5), "top": (6, 14), "edge": (3, 8)}
    parameters = {name: generator.uniform(*span) for name, span in numbers.items()}
    problem = {
        "equations": {name: f"{TRANSPORT[name]} + {REACTIONS[name]}" for name in "uv"},
        "parameters": parameters | {"X": "x", "K": "1 + exp(-(X - top)^2/2)/2"},
        "initial": {"u": "0.3 + 0.5*(X < edge)", "v": "0.2*exp(-(X - 10)^2/4)"},
        "domain": {"L": 20, "boundary": ["neumann", "dirichlet"][seed % 2]},
        "time": {"end": 12, "save_every": 3},
    }
    return ecopde.load(problem, changes)


def assert_alike(result, other, x=None, frames=slice(1, None), scale=1):
    """`x` are the places in `result` of the other's nodes."""
    x = other.x if x is None else x
    allowed = 3 * (result.error_estimate + other.error_estimate)
    assert allowed < 2e-3
    inner = (result.x[1] < x) & (x < result.x[-2])  # a spline is poor beyond that
    for name in result.species:
        values = other[name][frames][:, inner] / scale
        expected = make_interp_spline(result.x, result[name][1:], 7, axis=1)(x[inner])
        assert np.abs(values - expected).max() < allowed * expected.max()


@seeds
def test_a_mirrored_habitat_gives_the_mirrored_answer(seed):
    mirrored = ecopde.run(web(seed, X="L - x"))
    assert_alike(ecopde.run(web(seed)), mirrored, 20 - mirrored.x)


@seeds
def test_a_shifted_ring_gives_the_shifted_answer(seed):
    ring = {"boundary": "periodic", "K": "1 + sin(2*pi*X/L)/3", "initial.v": 0.2}
    result, shifted = ecopde.run(web(seed, **ring)), ecopde.run(web(seed, **ring, X="mod(x + 7.31, L)"))
    assert shifted.diagnostics["mean"] == close(
        result.diagnostics["mean"], 3 * (result.error_estimate + shifted.error_estimate)
    )


@seeds
def test_the_order_of_the_species_does_not_matter(seed):
    equations = {name: f"{TRANSPORT[name]} + {REACTIONS[name]}" for name in "vu"}
    assert_alike(ecopde.run(web(seed)), ecopde.run(web(seed, equations=equations)))


@pytest.mark.parametrize(("metre", "day", "head"), [(1e6, 1, 1), (1e-6, 1e6, 1), (1, 1e-6, 1e6), (1e3, 1, 1e-6)])
def test_units_of_length_time_and_density_do_not_matter(metre, day, head):
    def in_units(metre, day, head):
        rate = "(metre^2*laplace(u) + u*(1 - u/head) - 2*u*(abs(x/metre - 12.3) < 1))/day"
        units = {"metre": metre, "day": day, "head": head}
        problem = line(
            rate, "head*(x < 4*metre)", "dirichlet", 20 * metre, 8 * day, parameters=units, save_every=2 * day
        )
        return ecopde.run(problem)

    other = in_units(metre, day, head)
    assert_alike(in_units(1, 1, 1), other, other.x / metre, scale=head)


@seeds
def test_more_frames_and_a_later_end_leave_the_shared_frames(seed):
    assert_alike(ecopde.run(web(seed)), ecopde.run(web(seed, save_every=0.1, end=30)), frames=slice(30, 121, 30))


@pytest.mark.parametrize("axis", [0, 1])
def test_a_strip_in_either_direction_is_a_line(axis):
    strip = ecopde.run(web(0, L=[[20, 3], [3, 20]][axis], X="xy"[axis]))
    along, values = (strip.x, strip["v"][-1, :, 0]) if axis == 0 else (strip.y, strip["v"][-1, 0])
    result = ecopde.run(web(0))
    assert values == close(
        CubicSpline(result.x, result["v"][-1])(along), abs=3 * strip.error_estimate * strip["v"].max()
    )


def test_a_table_is_the_formula_that_joins_its_rows():
    with open("K.csv", "w") as file:
        file.write("x,K\n0,1\n8,1\n10,2\n12,1\n20,1\n")
    assert_alike(ecopde.run(web(0, K="max(1, 2 - abs(x - 10)/2)")), ecopde.run(web(0, K={"file": "K.csv"})))


def test_a_drifting_step_is_the_same_whenever_the_run_was_stopped():
    problem = line("-dx(u) + 0.3*u*(1 - u)", 1, {"value": 0.2}, 10, 200, save_every=20)
    ecopde.run(problem.replace(end=100), "run.h5")
    assert np.array_equal(ecopde.run(problem, "run.h5", resume=True)["u"], ecopde.run(problem)["u"])


def test_a_file_from_a_step_grows_only_as_its_frames():
    sizes = []
    for frames in (20, 200, 2000):
        ecopde.run(
            line("laplace(u) + u*(1 - u)", "1*(x < 5)", "neumann", 100, 20, save_every=20 / frames),
            "run.h5",
            force=True,
        )
        sizes.append(os.path.getsize("run.h5") / frames)
    assert max(sizes) < 1.5 * sizes[0]
