"""Files with automatic grids and maps, as version 1.1.0 wrote them. They must never be written again."""

import csv
import shutil

import h5py
import numpy as np
import pytest

import ecopde
from support import ROOT, close

AUTOMATIC = ROOT / "tests" / "fixtures" / "format-1" / "automatic"
files = pytest.mark.parametrize("name", ["step.h5", "random.h5", "map.h5"])


@files
def test_a_file_opens_plots_and_repeats(name):
    stored, repeated = ecopde.open_result(AUTOMATIC / name), ecopde.run(AUTOMATIC / name)
    assert stored.status == "complete" and stored.error_estimate is None and ecopde.plot(AUTOMATIC / name).axes
    assert repeated.diagnostics["mean"] == close(stored.diagnostics["mean"], 1e-4)


@files
@pytest.mark.parametrize("was_killed", [False, True])
def test_a_file_resumes_and_keeps_its_frames(name, was_killed):
    before = ecopde.open_result(shutil.copy(AUTOMATIC / name, name))["u"][:2]
    if was_killed:
        with h5py.File(name, "r+") as file:
            file.attrs.update(status="incomplete", frames=2)
    resumed = ecopde.run(ecopde.load(name, end=6), name, resume=True)
    assert np.array_equal(resumed["u"][:2], before, equal_nan=True)
    assert resumed.diagnostics["mean"] == close(ecopde.run(name).diagnostics["mean"], 1e-4)
    assert resumed.error_estimate is None  # its first frames had no companion


def test_a_sweep_folder_resumes_with_the_runs_that_it_lacks():
    folder = shutil.copytree(AUTOMATIC / "lengths", "lengths")
    assert ecopde.plot(folder).axes
    problem = ecopde.load("lengths/L=2.h5", {"sweep": {"L": [2, 6]}}, L=4)
    shutil.move("lengths/L=6.h5", "old.h5")
    kept, redone = ecopde.sweep(problem, output=folder, jobs=1).runs
    assert kept.error_estimate is None and 0 < redone.error_estimate < 1e-4
    assert redone.mean == close(ecopde.open_result("old.h5").mean, 1e-3)
    with open("lengths/summary.csv", encoding="utf-8") as file:
        assert [bool(row["error_estimate"]) for row in csv.DictReader(file)] == [False, True]
