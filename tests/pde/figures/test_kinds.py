"""The kinds of figure, their options, and the series that they draw."""

from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest
from PIL import Image

import ecopde
from ecopde.integration import series
from support import ROOT, close, command, line, ode, refusal, ring

KINDS = ("overview", "profile", "space-time", "snapshots", "series", "phase")


@pytest.fixture(scope="module")
def runs():
    field = {"initial.u": "0.3 + 0.1*cos(2*pi*x/Lx)", "initial.v": 0.3, "L": [90, 30], "boundary": "neumann"}
    problems = {"line": ring(), "field": ring(field), "island": ring(field, habitat="abs(x - 45) + y < 50", points=32)}
    return {name: ecopde.run(problem.replace(save_every=2)) for name, problem in problems.items()}


def forced(end):
    """u = 2 + sin(2 pi t/12), which frames 20 apart show with a period of 60."""
    return line("laplace(u) + pi/6*cos(pi*t/6)", 2, "periodic", 10, end, save_every=20)


def test_series_follow_an_oscillation_that_frames_miss():
    ecopde.run(forced(600), "run.h5")
    result = ecopde.open_result("run.h5")
    t, mean = result.plot(kind="series").axes[0].lines[0].get_data()
    assert mean == close(2 + np.sin(np.pi * t / 6), 1e-4) and np.diff(t).max() < 12 / 8
    assert result.series["probe"] == close(result.series["maximum"])
    assert (result.least_mean["u"], result.mean["u"]) == (close(1, 1e-2), close(2, 1e-3))


def test_series_stay_small_and_keep_their_crests(monkeypatch):
    monkeypatch.setattr(series, "MOST_SAMPLES", 400)
    found = ecopde.run(forced(4000).replace(save_every=400)).series
    assert len(found["t"]) <= 401 and (np.diff(found["t"]) > 0).all()
    for stretch in np.array_split(found["mean"], 20):
        assert stretch.min() < 1.05 and stretch.max() > 2.95


def test_a_resumed_run_keeps_its_series():
    ecopde.run(forced(100), "run.h5")
    resumed, whole = ecopde.run(forced(200), "run.h5", resume=True), ecopde.run(forced(200))
    assert np.array_equal(resumed.series["mean"], whole.series["mean"]) and resumed.mean == whole.mean


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["line", "field", "island"])
def test_each_kind_draws_at_the_size_asked_and_letters_its_panels(runs, name, kind):
    figure = runs[name].plot("figure.png", kind=kind, times="4,10,20", cmap="gray", log=True, size="18x9cm")
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    assert Image.open("figure.png").size == (1062, 531) and all(axes.has_data() for axes in panels)
    assert [axes.get_title("left") for axes in panels] in ([""], [f"({c})" for c in "abcdefgh"[: len(panels)]])
    assert all(image.get_cmap().name == "gray" for axes in panels for image in axes.images)


def test_kinds_draw_the_chosen_data_into_the_callers_axes(runs):
    figure = matplotlib.figure.Figure()
    first, *others = figure.subplots(3)
    assert runs["line"].plot(kind="profile", species="v", times=[6], ax=first) is figure
    assert np.array_equal(first.lines[0].get_ydata(), runs["line"]["v"][3])
    ecopde.plot(runs["field"], kind="snapshots", species=["v"], times=[0, 20], ax=others)
    assert np.array_equal(others[1].images[0].get_array(), runs["field"]["v"][-1].T)


def test_a_long_field_is_drawn_large_and_a_shape_has_its_outline(runs):
    figure = runs["island"].plot("figure.png")
    assert figure.axes[0].get_window_extent().width > 0.4 * figure.bbox.width and figure.axes[0].collections


def test_an_untypical_start_does_not_set_the_colours():
    result = ecopde.run(line("-9*(u - 1 - cos(x)/9)", 50, "neumann", 9, 20, save_every=1))
    assert result.plot(kind="space-time").axes[0].images[0].get_clim() == close((8 / 9, 10 / 9), 1e-2)


def test_text_stays_text(runs):
    figure = runs["line"].plot("figure.svg")
    figure.savefig("figure.pdf")
    assert ">spatial mean and range</text>" in Path("figure.svg").read_text("utf-8")
    assert b"/FontFile2" in Path("figure.pdf").read_bytes() and b"/Type3" not in Path("figure.pdf").read_bytes()


@pytest.mark.parametrize("path", sorted((ROOT / "tests/fixtures/format-1").glob("*.h5")), ids=lambda path: path.stem)
def test_older_files_draw_their_series_from_their_frames(path):
    result = ecopde.open_result(path)
    assert np.array_equal(result.plot(kind="series").axes[0].lines[0].get_ydata(), result.diagnostics["mean"][:, 0])


def durations(path):
    with Image.open(path) as gif:
        return [gif.seek(frame) or gif.info["duration"] for frame in range(gif.n_frames)]


@pytest.mark.parametrize("fps", [7, 24, 30])
def test_a_gif_plays_at_the_rate_asked_for(runs, fps):
    runs["island"].animate("run.gif", fps=fps, species="v", size=(5, 2), log=True)
    assert sum(durations("run.gif")) == close(11_000 / fps, 0, 5) and Image.open("run.gif").size == (500, 200)


@pytest.mark.parametrize("lengths", [20, [20, 20]], ids=["line", "rectangle"])
@pytest.mark.thorough
def test_a_sweep_plays_side_by_side(lengths):
    ecopde.sweep(
        ring({"initial.u": "0.3 + x/Lx/9", "initial.v": 0.3}, L=lengths, end=4, save_every=1),
        {"L": [20, 30, 40]},
        "study",
        jobs=1,
    )
    command("animate", "study", "--cmap", "gray")
    assert len(durations("outputs/study.gif")) == 5 and Image.open("outputs/study.gif").width > 900


def test_a_result_shows_itself_in_a_notebook():
    forms = ecopde.run(ode({"u": "-u"}, {"u": 1}, 1, title="<b>"))._repr_mimebundle_()
    assert "outcome:" in forms["text/html"] and forms["image/png"] in forms["text/html"]
    assert "image/png" not in ecopde.floquet(ecopde.load("predator-prey", H=0.9))._repr_mimebundle_()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "profiles"}, "Did you mean 'profile'"),
        ({"species": "u,w"}, "no 'w'"),
        ({"kind": "profile", "times": "5,21"}, "21 is outside"),
        ({"times": "late"}, "0,150,300"),
        ({"cmap": "viridas"}, "viridis"),
        ({"size": "1800x900"}, "18x9cm"),
        ({"kind": "phase", "species": "u"}, "two `species`"),
        ({"ax": matplotlib.figure.Figure().subplots()}, "choose one `kind`"),
        ({"kind": "snapshots", "times": [2, 4], "ax": matplotlib.figure.Figure().subplots()}, "2 panels"),
    ],
)
def test_bad_options_are_refused_with_the_fix(runs, options, words):
    assert words in refusal(runs["line"].plot, "figure.png", **options) and not Path("figure.png").exists()
