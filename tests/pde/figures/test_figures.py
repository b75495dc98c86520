import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import ecopde
from support import CONFIGS, close, refusal, ring

RUNS = {
    "line": {},
    "ode": {"domain": None, "initial": {"u": 0.5, "v": 0.2}},
    "rectangle": {"L": [40, 20], "points": [32, 16], "initial.u": "0.3 + 0.1*cos(2*pi*x/Lx)", "initial.v": 0.3},
    "chebyshev": {"method": "spectral", "boundary": "dirichlet", "initial": dict.fromkeys("uv", "sin(pi*x/L)/2")},
}


def assert_labelled(figure):
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    assert all(axes.has_data() for axes in panels)
    assert any(axes.get_xlabel() and axes.get_ylabel() for axes in panels)
    assert np.asarray(Image.open(io.BytesIO(figure._repr_png_()))).std() > 5


@pytest.mark.parametrize("changes", RUNS.values(), ids=RUNS)
def test_every_kind_of_run_is_drawn_and_animated(changes):
    ecopde.run(ring(changes, save_every=2, title=r"costs in $ and \$, $\oops$"), "run.h5")
    assert_labelled(ecopde.plot("run.h5", "run.pdf"))
    assert Path("run.pdf").read_bytes().startswith(b"%PDF")
    with Image.open(ecopde.animate("run.h5", "run.gif", start=4)) as movie:
        first = np.asarray(movie.convert("RGB"))
        movie.seek(8)
        moved = (np.asarray(movie.convert("RGB")) != first).any(axis=2)
        assert movie.n_frames == 9 and moved.any() and not moved[-35:].any()  # the axes stay put


def test_the_space_time_diagram_shows_the_frames():
    result = ecopde.run(ring(save_every=2))
    image = result.plot().axes[0].images[0]
    assert np.array_equal(image.get_array(), result["u"]) and list(image.get_extent()) == close(
        [0, 40, -1, 21]
    )  # a row is centred on its time


def test_an_mp4_holds_every_frame():
    import imageio_ffmpeg

    path = ecopde.run(ring(save_every=2)).animate("run.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(str(path))[0] == 11


ANSWERS = {
    "equilibria": lambda: ecopde.equilibria("predator-prey"),
    "basins": lambda: ecopde.equilibria("gene-switch"),
    "three species": lambda: ecopde.equilibria("food-chain"),
    "cycle": lambda: ecopde.cycle("predator-prey"),
    "floquet": lambda: ecopde.floquet(CONFIGS / "resonance.toml"),
    "chart": lambda: ecopde.floquet(CONFIGS / "resonance.toml", vary={"H": [0.2, 0.5]}),
    "dispersion": lambda: ecopde.dispersion(ring()),
    "continuation": lambda: ecopde.continuation("predator-prey", {"H": "0.2:1.2", "r": "0.3:0.7"}),
    "slow flow": lambda: ecopde.continuation("coral-reef", {"C": "0.3:0.7"}),
    "recovery": lambda: ecopde.recovery("rosenzweig-4", {"K": "11:50", "r": [0.1, 0.3]}),
    "control": lambda: ecopde.control(CONFIGS / "reef-harvest.toml"),
    "replicates": lambda: ecopde.sweep(ring({"initial.u": "random()"}), {"L": [20, 30]}, replicates=2, jobs=1),
    "regime map": lambda: ecopde.sweep(ring(), {"L": [20, 30], "H": [0.2, 0.3]}, jobs=1),
}


@pytest.mark.parametrize("answer", ANSWERS.values(), ids=ANSWERS)
def test_every_answer_is_drawn(answer):
    assert_labelled(answer().plot())


def test_a_figure_is_not_overwritten_and_an_unknown_format_is_refused():
    result = ecopde.run(ring(save_every=2))
    Path("run.png").write_text("precious")
    assert "force=True" in refusal(result.plot, "run.png") and Path("run.png").read_text() == "precious"
    assert ".png" in refusal(result.plot, "run.doc") and ".gif" in refusal(result.animate, "run.avi")
