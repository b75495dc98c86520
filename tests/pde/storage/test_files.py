import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import ecopde
from support import ROOT, close, identical, line, refusal, ring

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"


def test_plain_h5py_reads_the_documented_layout():
    result = ecopde.run(ring(points=50, end=1, save_every=0.3), "run.h5")
    with h5py.File("run.h5") as file:
        assert (file.attrs["format_version"], file.attrs["status"], file.attrs["frames"]) == (1, "complete", 5)
        assert file.attrs["ecopde_version"] == ecopde.__version__
        assert list(file["t"]) == [0, 0.3, 0.6, 3 * 0.3, 1] and list(file["x"]) == close(np.arange(50) * 0.8)
        assert [dimension[0].name for dimension in file["u"].dims] == ["/t", "/x"]
        assert tomllib.loads(file.attrs["config"])["parameters"]["r"] == 0.5
        assert json.loads(file["diagnostics"].attrs["summary"])["outcome"] == result.outcome
        assert np.array_equal(file["v"], ecopde.run(ring(points=50, end=1, save_every=0.3))["v"])


@pytest.mark.parametrize(
    ("changes", "dimensions"),
    [({}, ("t", "x")), ({"domain": None}, ("t",)), ({"L": [20, 20], "points": [16, 12]}, ("t", "x", "y"))],
)
def test_xarray_opens_the_file(changes, dimensions):
    result = ecopde.run(ring(changes, initial={"u": 0.5, "v": 0.2}, end=1), "run.h5")
    with xarray.open_dataset("run.h5") as dataset:
        assert dataset["u"].dims == dimensions and dataset.equals(result.to_xarray())
    with xarray.open_dataset("run.h5", group="diagnostics") as dataset:
        assert dataset["mean"].sel(species="u").values[0] == close(0.5)


def test_an_opened_result_equals_the_one_returned():
    result = ecopde.run(ring(), "run.h5", check=True)
    opened = ecopde.open_result("run.h5")
    assert opened.to_dict() == result.to_dict() and np.array_equal(opened.read("u", -1), result["u"][-1])


def test_a_result_can_be_repeated_after_its_start_file_has_gone():
    Path("start.csv").write_text("x,u\n0,1\n1,3\n2,2\n")
    first = ecopde.run(line("laplace(u)", {"file": "start.csv"}, "neumann", 2, 0.1), "run.h5")
    Path("start.csv").unlink()
    with h5py.File("run.h5") as file:
        assert list(file["inputs/u/values"]) == [1, 3, 2]
    assert identical(first, ecopde.run("run.h5"))


def test_nothing_is_overwritten_without_force():
    Path("run.h5").write_text("precious")
    assert "force=True" in refusal(ecopde.run, ring(), "run.h5")
    assert "negative" in refusal(ecopde.run, ring(H=0.05), "run.h5", force=True)
    assert Path("run.h5").read_text() == "precious"
    assert ecopde.run(ring(), "run.h5", force=True).status == "complete"


def edited(change):
    def make(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return make


def linked_outside(file):
    shutil.copy(FORMAT_1 / "run.h5", "other.h5")
    del file["u"]
    file["u"] = h5py.ExternalLink("other.h5", "u")


FAULTS = {
    "no file": Path.unlink,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "empty or truncated": lambda path: path.write_bytes(b""),
    "not an HDF5 file": lambda path: path.write_text("x,u\n0,1\n1,2\n"),
    "from another program": edited(lambda file: file.attrs.clear()),
    "newer format 2": edited(lambda file: file.attrs.modify("format_version", 2)),
    "damaged": edited(lambda file: file.attrs.modify("frames", 10**6)),
    "outside itself": edited(linked_outside),
}


def test_a_link_made_after_opening_is_not_followed():
    result = ecopde.open_result(shutil.copy(FORMAT_1 / "run.h5", "run.h5"))
    edited(linked_outside)(Path("run.h5"))
    assert "outside itself" in refusal(result.read, "u", 0)


@pytest.mark.parametrize("words", FAULTS)
def test_each_reader_says_what_is_wrong_with_a_file(words):
    problem, path = ecopde.load(FORMAT_1 / "run.h5"), Path(shutil.copy(FORMAT_1 / "run.h5", "run.h5"))
    FAULTS[words](path)
    assert words in refusal(ecopde.plot, path)
    assert words in refusal(ecopde.animate, path, "run.gif")
    assert words in refusal(ecopde.run, problem, path, resume=True)


def test_an_unfinished_file_says_so():
    path = shutil.copy(FORMAT_1 / "run.h5", "run.h5")
    edited(lambda file: file.attrs.update(status="incomplete", frames=1))(path)
    assert "unfinished" in refusal(ecopde.plot, path) and "resume=True" in refusal(ecopde.animate, path, "run.gif")


# The fixtures were written by version 1.0.0, and must never be written again.
def test_a_format_1_run_opens_whole_and_can_be_extended():
    result = ecopde.open_result(shutil.copy(FORMAT_1 / "run.h5", "run.h5"))
    assert (result.status, result.species, result.method, list(result.t)) == ("complete", ("u",), "fd", [0, 0.5, 1])
    assert result.diagnostics["mean"][:, 0] == close(1)
    longer = ecopde.run(ecopde.load("run.h5", end=2), "run.h5", resume=True)
    assert longer["u"] == close(1 + np.outer(np.exp(-longer.t), np.cos(longer.x)) / 2, 1e-6)


def test_a_format_1_sweep_opens_whole():
    from ecopde.figures.stored import open_stored

    sweep = open_stored(FORMAT_1 / "sweep")
    assert [(run.values, run.outcome) for run in sweep.runs] == [
        ({"H": 0.2}, "uniform-cycle"),
        ({"H": 0.6}, "uniform-steady"),
    ]
    assert ecopde.plot(FORMAT_1 / "sweep").axes


def test_a_file_from_before_a_diagnostic_existed_opens_and_resumes():
    path = shutil.copy(FORMAT_1 / "run.h5", "run.h5")
    edited(lambda file: file["diagnostics"].pop("gradient"))(path)
    result = ecopde.open_result(path)
    assert np.isnan(result.diagnostics["gradient"]).all() and result.diagnostics["mean"][:, 0] == close(1)
    assert np.isfinite(ecopde.run(ecopde.load(path, end=2), path, resume=True).diagnostics["gradient"]).all()


def test_an_error_of_ours_is_not_called_damage(monkeypatch):
    monkeypatch.setattr("ecopde.storage.reading.MEASURES", None)
    with pytest.raises(TypeError):
        ecopde.open_result(FORMAT_1 / "run.h5")


@pytest.mark.parametrize("name", ["frames", "status", "species", "config", "format_version"])
def test_an_attribute_of_the_wrong_type_is_damage(name):
    path = shutil.copy(FORMAT_1 / "run.h5", "run.h5")
    edited(lambda file: file.attrs.update({name: [1.5, 2.5]}))(path)
    assert "damaged" in refusal(ecopde.open_result, path)
