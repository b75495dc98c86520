"""Real kills of a real process, and what can be done afterwards."""

import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import ecopde
from support import COMMAND, command, frames_in, identical, posix_only, refusal, ring, saved, wait_until

NOISE = {"strength": 0.05, "correlation_length": 5}


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 130), ("SIGINT", 130)])
def test_a_killed_run_keeps_its_frames_and_resumes_to_the_same_numbers(name, status):
    problem = ring(H=0.1, L=400, spacing=0.625, end=1500, save_every=10, noise=NOISE | {"step": 0.25})
    unbroken = ecopde.run(problem)
    process = subprocess.Popen(
        [*COMMAND, "run", saved(problem), "-o", "run.h5"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: frames_in("run.h5") > 5)
    process.send_signal(getattr(signal, name))
    assert b"Traceback" not in process.communicate()[1] and process.returncode == status
    with h5py.File("run.h5") as file:
        count = file.attrs["frames"]
        assert file.attrs["status"] == "incomplete" and count < unbroken.frames
        assert np.array_equal(file["u"][:count], unbroken["u"][:count]) and np.isnan(file["u"][-1]).all()
    assert "unfinished" in command("plot", "run.h5").stderr
    command("run", "run.h5", "--resume")
    resumed = ecopde.open_result("run.h5")
    assert identical(resumed, unbroken) and resumed.to_dict() == unbroken.to_dict() | {"file": "run.h5"}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"noise": NOISE},
        {"method": "spectral"},
        {"points": 1500},
        {"L": [60, 60], "points": [70, 70], "initial": {"u": "0.2 + random()/9", "v": 0.2}},
        {"domain": None, "initial": {"u": 0.5, "v": 0.2}},
    ],
)
def test_an_extended_run_equals_one_that_was_long_from_the_start(changes):
    problem = ring(changes, save_every=2)
    ecopde.run(problem, "run.h5")
    longer = problem.replace(end=40)
    assert identical(ecopde.run(longer, "run.h5", resume=True), ecopde.run(longer))
    assert [path.name for path in Path().iterdir()] == ["run.h5"]


@posix_only
def test_a_kill_during_an_extension_leaves_the_original_untouched():
    ecopde.run(ring(L=400, save_every=100, end=100), "run.h5")
    before = Path("run.h5").read_bytes()
    process = subprocess.Popen([*COMMAND, "run", "run.h5", "--resume", "--set", "end=100000"])
    wait_until(lambda: any(frames_in(path) > 3 for path in Path().glob(".*partial*")))
    process.kill()
    process.wait()
    assert Path("run.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"r": 0.4}, "parameters.r"), ({"initial.u": 0.3}, "initial.u"), ({"end": 5}, "already reaches")],
)
def test_another_run_is_not_resumed(changes, words):
    ecopde.run(ring(), "run.h5")
    assert words in refusal(ecopde.run, ring(changes), "run.h5", resume=True)


@posix_only
@pytest.mark.parametrize("room", [3000, 200_000])
def test_a_full_disk_gives_a_clear_error_and_loses_nothing(room):
    import resource

    ecopde.run(ring(), "run.h5")
    before = Path("run.h5").read_bytes()
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))}
    assert "disk is full" in command("run", saved(ring()), "-o", "run.h5", "--force", status=1, **limit).stderr
    assert Path("run.h5").read_bytes() == before and len(list(Path().iterdir())) == 2
