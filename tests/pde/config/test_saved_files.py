"""Configs and profiles as editors, word processors and spreadsheets save them."""

from pathlib import Path

import numpy as np
import pytest

import ecopde
from support import close, line, refusal, ring

CLEAN = """# Räuber und Beute
[equations]
u = "laplace(u) + α*u*(1 - u) - u^2"
[parameters]
"α" = -0.5
[domain]
L = 30
boundary = "no-flux"
[initial]
u = 0.5
[time]
end = 2
stop_early = true
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "letter case": CLEAN.replace("[domain]\nL", "[Domain]\nl").replace("no-flux", "No_Flux").replace("true", "True"),
    "quoted numbers": CLEAN.replace("30", '"30"').replace("-0.5", '"-0.5"'),
    "pasted symbols": CLEAN.replace(" - ", " − ").replace("*", "×").replace("^2", "²").replace("-0.5", "−0.5"),
    "curly quotes": CLEAN.replace('"no-flux"', "“no-flux”"),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0"),
    "a bare Greek key": CLEAN.replace('"α" =', "α ="),
}


def loaded(content):
    Path("config.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ecopde.load("config.toml")._setup


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_config_saved_another_way_means_the_same(content):
    found, clean = loaded(content), loaded(CLEAN)
    assert found.model == clean.model and list(found.values) == list(clean.values)
    assert found.config.time.stop_early


def test_a_windows_code_page_in_a_comment():
    assert loaded(CLEAN.replace("α", "a").encode("cp1252")).parameters == {"a": -0.5}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("u = 0.5", "u = 0,5", "line 10"), ('"no-flux"', "no-flux", "in quotes"), ("end = 2", "end = 2\nend = 3", "once")],
)
def test_a_broken_config_is_refused_with_its_line(old, new, words):
    assert words in refusal(loaded, CLEAN.replace(old, new))


TABLES = {
    "clean": "x,u\n0,0.5\n1,1.5\n2,2.5\n",
    "semicolons and decimal commas": "x;u\r\n0;0,5\r\n1;1,5\r\n2;2,5\r\n",
    "tabs": "x\tu\n0\t0.5\n1\t1.5\n2\t2.5",
    "title and empty rows": "Survey, May 2020\n\nX (km),U\n0,0.5\n,\n1,1.5\n\n2,2.5\n,\n",
    "quoted decimal commas": 'x,u\n0,"0,5"\n1,"1,5"\n2,"2,5"\n',
    "numpy.savetxt": "# x u\n0.0e0 5e-1\n1 1.5\n2 2.5\n",
    "a column of notes": 'x,u,note\n0,0.5,x\n1,1.5,\n2,2.5,"wet, cold."\n',
    "no header": "0,0.5\n1,1.5\n2,2.5\n",
    "unsorted": "u,v,x\n2.5,9,2\n0.5,9,0\n1.5,9,1\n",
}


def start_from(name, length=2, **more):
    result = ecopde.run(line("laplace(u)", {"file": name, **more}, "neumann", length, 0.01, points=16))
    return result.x, result["u"][0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_table_saved_another_way_means_the_same(text, encoding):
    Path("start.csv").write_bytes(text.encode(encoding))
    x, u = start_from("start.csv")
    assert u == close(x + 0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,u\n0,0,5\n2,2,5\n", "line 2: 3 values where 2"),
        ("0,5\n1,5\n2,5\n", "decimal marks or separators"),
        ("x;u\n0;1.000,5\n2;2\n", "both decimal commas and points"),
        ("x,u\n0,1\n1,NA\n2,1\n", "line 3: 'NA' is not a number"),
        ("x,u\n0,1\n0,2\n2,1\n", "exactly one row"),
        ("x,a,b\n0,1,1\n2,1,1\n", "Choose with column"),
        ("x,u\n0,1\n50,1\n51,1\n", "stretch = true"),
        ("x,u,v\n0,1,1\n1,1\n2,1,1\n", "line 3: 2 values where 3"),
        ("", "empty"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(text, words):
    Path("start.csv").write_text(text)
    assert words in refusal(start_from, "start.csv")


def test_a_rectangle_starts_from_rows_of_x_and_y_or_from_a_matrix():
    values, nodes = np.arange(1.0, 145).reshape(12, 12), np.arange(12) + 0.5
    np.savetxt("matrix.csv", values, delimiter=",")
    rows = [f"{y};{x};{values[i, j]}" for j, y in enumerate(nodes) for i, x in enumerate(nodes)]
    Path("long.csv").write_text("\n".join(["y;x;u", *rows]))
    for name in ("matrix.csv", "long.csv"):
        result = ecopde.run(line("laplace(u)", {"file": name}, "neumann", [12, 12], 0.01, points=12))
        assert np.array_equal(result["u"][0], values)


def test_paths_are_relative_to_the_config_and_may_hold_spaces_and_accents():
    folder = Path("mes données")
    folder.mkdir()
    (folder / "début 1.csv").write_text(TABLES["clean"])
    config = CLEAN.replace("u = 0.5", 'u = { file = "début 1.csv", stretch = true }')
    (folder / "été.toml").write_text(config, "utf-8")
    result = ecopde.run(folder / "été.toml", folder / "résultat 1.h5")
    assert result["u"][0] == close(0.5 + result.x / 15)


def test_an_npy_profile_is_used_as_it_is_and_a_pickle_is_refused():
    np.save("start.npy", values := np.linspace(1, 2, 16))
    assert np.array_equal(start_from("start.npy")[1], values)
    np.save("objects.npy", np.array([{}, {}]), allow_pickle=True)
    assert "real numbers" in refusal(start_from, "objects.npy")


@pytest.mark.parametrize("grid", [{"points": 100}, {"method": "spectral", "points": 70}])
def test_the_last_frame_of_a_run_starts_another_on_a_new_grid(grid):
    problem = ring(tolerance=1e-9, points=80)
    ecopde.run(problem, "first.h5")
    second = ecopde.run(problem.replace(grid, initial=dict.fromkeys("uv", {"file": "first.h5"})))
    assert second["u"][-1] == close(ecopde.run(problem.replace(grid, end=40))["u"][-1], 1e-5)
