"""One writer for each file and folder; and resuming loses nothing that the file held."""

import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import ecopde
from ecopde.ownership import owned_folder
from ecopde.simulation import recording
from support import COMMAND, command, frames_in, identical, posix_only, refusal, ring, saved, wait_until


def hidden():
    return sorted(path.name for path in Path().rglob(".*"))


@posix_only
def test_a_second_writer_is_refused_and_a_killed_one_leaves_nothing_in_the_way():
    ecopde.run(ring(L=400, save_every=100, end=100), "run.h5")
    first = subprocess.Popen([*COMMAND, "run", "run.h5", "--resume", "--set", "end=1e6"])
    try:
        wait_until(lambda: any(frames_in(path) > 3 for path in Path().glob(".*partial*")))
        assert "being written" in command("run", saved(ring()), "-o", "run.h5", "--force", status=2).stderr
        assert "being written" in refusal(ecopde.run, "run.h5", "run.h5", resume=True)
        assert "being written" in refusal(ecopde.steady, ring(H=0.6), output="run.h5", force=True)
    finally:
        first.kill()
        first.wait()
    assert len(hidden()) == 2
    assert ecopde.run(ecopde.load("run.h5", end=200), "run.h5", resume=True).frames == 3 and not hidden()


def test_a_sweeps_folder_has_one_owner_too():
    with owned_folder(Path("study")):
        assert "being written" in refusal(ecopde.sweep, ring(), {"L": [10, 20]}, "study", force=True, jobs=1)
    assert not Path("study").exists()
    Path("study").mkdir()
    Path("study/.L=10.0123abcd.partial.h5").touch()
    Path("study/.mine.0123abcd.partial.h5").touch()
    ecopde.sweep(ring(), {"L": [10, 20]}, "study", jobs=1)
    assert hidden() == [".finished.jsonl", ".mine.0123abcd.partial.h5", ".study.json"]


def test_what_the_user_added_survives_a_resume_even_onto_a_finer_grid():
    before = ecopde.run(ring(H=0.1, L=400, end=2, save_every=1), "run.h5")
    with h5py.File("run.h5", "r+") as file:
        file.attrs["site"], file["u"].attrs["units"], file["diagnostics"].attrs["seen"] = "Ås", "kg/ha", [1, 2]
        file["notes/counts"], file["diagnostics/mine"] = np.arange(5), "text"
        file["notes/counts"].attrs["by"] = np.bytes_("trap")
        file["total"] = file["u"][:].sum(axis=1)
        file["total"].dims[0].attach_scale(file["t"])
    after = ecopde.run(ecopde.load("run.h5", end=400), "run.h5", resume=True)
    assert after.points > before.points and not hidden()
    with h5py.File("run.h5") as file:
        assert (file.attrs["site"], file["u"].attrs["units"]) == ("Ås", "kg/ha") and len(file["total"]) == 3
        assert list(file["diagnostics"].attrs["seen"]) == [1, 2] and file["diagnostics/mine"][()] == b"text"
        assert list(file["notes/counts"]) == [0, 1, 2, 3, 4] and file["notes/counts"].attrs["by"] == b"trap"
    ecopde.run(ring(), "run.h5", force=True)
    with h5py.File("run.h5") as file:
        assert "notes" not in file


@pytest.mark.parametrize("worth_resuming", [0, 1e9])
def test_an_interrupted_run_resumes_with_all_its_steps(worth_resuming, monkeypatch):
    def interrupt(so_far):
        if so_far.frames > 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(recording, "WORTH_RESUMING", worth_resuming)
    monkeypatch.setattr("ecopde.simulation.run.WATCH_EVERY", 0)
    problem = ring(H=0.1, L=200, end=2000, save_every=100)
    with pytest.raises(KeyboardInterrupt):
        ecopde.run(problem, "run.h5", watch=interrupt)
    assert 4 < frames_in("run.h5") < 21
    ecopde.run(problem, "run.h5", resume=True)
    resumed, unbroken = ecopde.open_result("run.h5"), ecopde.run(problem)
    assert identical(resumed, unbroken) and len(unbroken.series["t"]) > 1000
    assert all(np.array_equal(resumed.series[name], values) for name, values in unbroken.series.items())
