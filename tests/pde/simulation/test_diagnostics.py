"""What is measured on each frame, against plain NumPy and against waves that are known."""

import numpy as np
import pytest

import ecopde
from support import close, line, ode, ring

GRIDS = [(3, 2), (21, 8), (64, 12), ([21, 13], 4), ([16, 40], 8)]


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize(("points", "order"), GRIDS)
def test_each_measure_is_what_numpy_finds_in_the_frames(points, order, boundary):
    lengths, start = (
        np.array([30.0, 20.0])[: np.size(points)],
        {"u": "0.2 + 0.1*random()", "v": "1e-100*(1 + random())"},
    )
    changes = {"L": list(lengths), "points": points, "order": order, "boundary": boundary, "initial": start}
    result = ecopde.run(ring(changes, end=1, save_every=0.25))
    frames = np.stack([result["u"], result["v"]], axis=1)
    space, spacings = tuple(range(2, frames.ndim)), lengths / points
    expected = {
        "mean": frames.mean(space),
        "minimum": frames.min(space),
        "maximum": frames.max(space),
        "spread": np.ptp(frames, space),
        "deviation": frames.std(space),
        "change": np.abs(np.diff(frames, axis=0, prepend=frames[:1])).max(space),
    }
    slopes = [np.diff(frames, axis=axis) / h for axis, h in zip(space, spacings)]
    expected["gradient"] = np.sqrt(sum((slope**2).sum(space) for slope in slopes) / np.prod(points))
    if order > 2:
        differences = [np.abs(np.diff(frames, order + 2, axis)).max(space) for axis in space]
        expected["roughness"] = 10 / {4: 90, 8: 3150, 12: 84084}[order] * np.max(differences, axis=0)
    for name, values in expected.items():
        assert result.diagnostics[name] == close(values), name


@pytest.mark.parametrize("points", [24, 25])
def test_every_half_wave_between_walls_is_told_from_the_others(points):
    for half_waves in range(1, points):
        start = f"3 + cos({half_waves}*pi*x/L) - 0.6*cos({half_waves % (points - 1) + 1}*pi*x/L)"
        result = ecopde.run(line("laplace(u)", start, "neumann", 12, 0.01, points=points))
        assert result.diagnostics["wavelength"][0, 0] == close(24 / half_waves)


@pytest.mark.parametrize(
    ("boundary", "wave", "frequencies"),
    [
        ("periodic", "cos(2*pi*(3*x/Lx - 2*y/Ly))", (3 / 30, 2 / 20)),
        ("periodic", "sin(2*pi*5*y/Ly)", (0, 5 / 20)),
        ("neumann", "cos(19*pi*x/Lx)*cos(2*pi*y/Ly)", (19 / 60, 2 / 40)),
    ],
)
def test_the_wavelength_on_a_rectangle_is_that_across_the_crests(boundary, wave, frequencies):
    result = ecopde.run(line("laplace(u)", f"2 + {wave}", boundary, [30, 20], 0.01, points=[25, 18]))
    assert result.diagnostics["wavelength"][0, 0] == close(1 / np.hypot(*frequencies))


def test_a_flat_frame_has_no_wavelength():
    result = ecopde.run(line("laplace(u) - u", 0.7, "neumann", 12, 1, points=25))
    assert np.isnan(result.diagnostics["wavelength"]).all()


def test_a_stock_that_was_emptied_has_a_mean_of_zero():
    equations = {"u": "laplace(u) - sqrt(u)*v", "v": "laplace(v) - 0.1*v"}
    result = ecopde.run(ode(equations, {"u": "1 + cos(x)/2", "v": 1}, 20, domain={"L": 5, "boundary": "neumann"}))
    assert result.mean["u"] == 0 and result.synchrony == close(1)
