import csv
import os
import subprocess
from pathlib import Path

import h5py
import psutil
import pytest

import ecopde
from ecopde.studies.statistics import mean_lifetime, share
from ecopde.studies.workers import Processes
from support import (
    COMMAND,
    CONFIGS,
    answer,
    close,
    frames_in,
    identical,
    ode,
    posix_only,
    refusal,
    ring,
    saved,
    script,
    wait_until,
)


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_holds_the_spacing_and_writes_its_folder():
    sweep = ecopde.sweep(ring(points=80), {"L": "20:60:20"}, "study", jobs=1)
    assert [run.points for run in sweep.runs] == [[40], [80], [120]]
    assert identical(ecopde.open_result("study/L=60.h5"), ecopde.run(ring(L=60, points=120)))
    assert [(row["L"], row["file"]) for row in rows("study/summary.csv")][0] == ("20.0", "L=20.h5")
    with h5py.File("study/summary.h5") as file:
        assert list(file["values/L"]) == [20, 40, 60] and list(file["mean/u"]) == [r.mean["u"] for r in sweep.runs]
    assert Path("study/overview.png").read_bytes().startswith(b"\x89PNG")


def test_replicates_over_two_parameters_do_not_depend_on_the_workers():
    problem, vary = ring({"initial.u": "0.4*random()"}), {"L": [20, 30], "H": [0.2, 0.3]}
    one = ecopde.sweep(problem, vary, replicates=2, jobs=1)
    three = ecopde.sweep(problem, vary, "study", replicates=2, jobs=3, summaries_only=True)
    assert one.runs == three.runs and len({run.mean["u"] for run in one.runs}) == 8
    assert [path.name for path in Path("study").glob("*.h5")] == ["summary.h5"]
    assert [row["runs"] for row in rows("study/replicates.csv")] == ["2"] * 4


def test_noisy_runs_do_not_depend_on_the_workers_either():
    problem = ring(L=1000, end=1, noise={"strength": 0.05, "correlation_length": 2})
    assert ecopde.sweep(problem, replicates=2, jobs=1).runs == ecopde.sweep(problem, replicates=2, jobs=2).runs


def test_replicates_without_randomness_are_refused():
    assert "all be the same" in refusal(ecopde.sweep, ring(), {"L": [20]}, replicates=3)


def test_space_rescues_an_enriched_system_from_extinction():
    vary = {"L": [10, 320], "H": [0.1, 0.35]}
    sweep = ecopde.sweep(ecopde.load(CONFIGS / "extinction-risk.toml", end=200), vary, replicates=3, jobs=1)
    assert [group.extinct.value for group in sweep.replicates] == [1, 0, 0, 0]


def test_intervals_match_the_textbook():
    assert [share(8, 10).low, share(8, 10).high, share(0, 10).high] == close([0.4902, 0.9433, 0.2775], 1e-3)
    assert mean_lifetime([50, 150, 400], 2).value == 300
    assert mean_lifetime([100], 0).low == close(100 / 3.6889, 1e-4)


def test_the_floquet_length_is_drawn_on_the_overview():
    sweep = ecopde.sweep(ring(chi_v=5), {"L": [20, 40]}, jobs=1)
    assert sweep.critical_lengths[0].critical_length == close(30.02077, 1e-6)
    assert any(list(line.get_xdata()) == close([30.02077] * 2, 1e-6) for a in sweep.plot().axes for line in a.lines)


def test_the_same_sweep_skips_finished_runs_and_another_is_refused():
    first = ecopde.sweep(ring(), {"L": [20, 30]}, "study", jobs=1)
    stamp = Path("study/L=20.h5").stat().st_mtime_ns
    Path("study/L=30.h5").unlink()
    assert ecopde.sweep(ring(), {"L": [20, 30]}, "study", jobs=1).runs == first.runs
    assert Path("study/L=20.h5").stat().st_mtime_ns == stamp and Path("study/L=30.h5").exists()
    assert "different study" in refusal(ecopde.sweep, ring(H=0.3), {"L": [20, 30]}, "study")
    Path("study/notes.txt").write_text("mine")
    ecopde.sweep(ring(), {"H": [0.3]}, "study", force=True)
    assert {"notes.txt", "H=0.3.h5"} <= (names := {path.name for path in Path("study").iterdir()})
    assert "L=20.h5" not in names


@pytest.mark.thorough
def test_a_failed_run_is_marked_and_stops_no_other():
    config = saved(ode({"u": "a*u^2"}, {"u": 1}, 5, parameters={"a": 1}))
    runs = answer("sweep", config, "--vary", "a=-1,1,-2", "-o", "study", status=1)["runs"]
    assert [run["status"] for run in runs] == ["complete", "failed", "complete"]
    assert "Blow-up" in rows("study/summary.csv")[1]["error"]


def test_a_worker_starts_with_one_thread_for_each_blas():
    worker = Processes._start()
    names = ["VECLIB_MAXIMUM_THREADS", "OPENBLAS_NUM_THREADS"]
    assert [worker.submit(os.getenv, name).result() for name in names] == ["1", "1"]
    worker.shutdown()


def long_sweep():
    config = saved(ring(H=0.1, spacing=0.5, end=4000, save_every=50))
    arguments = ["sweep", config, "--vary", "L=400:420:10", "-o", "study", "--jobs", "2"]
    process = subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: frames_in("study/L=400.h5") > 1)
    return arguments, process, psutil.Process(process.pid).children(recursive=True)


@posix_only
@pytest.mark.thorough
def test_a_dead_worker_costs_one_run_and_the_same_command_mends_it():
    arguments, process, children = long_sweep()
    next(child for child in children if any("L=400" in file.path for file in child.open_files())).kill()
    assert process.wait() == 1
    assert [row["status"] for row in rows("study/summary.csv")] == ["failed", *["complete"] * 2]
    assert {run["status"] for run in answer(*arguments)["runs"]} == {"complete"}


@posix_only
@pytest.mark.thorough
def test_a_killed_sweep_leaves_no_workers_and_resumes():
    arguments, process, children = long_sweep()
    process.kill()
    process.wait()
    wait_until(lambda: all(not child.is_running() or child.status() == psutil.STATUS_ZOMBIE for child in children))
    assert {run["status"] for run in answer(*arguments)["runs"]} == {"complete"}
    assert identical(ecopde.open_result("study/L=400.h5"), ecopde.run(ecopde.load("problem.toml", L=400)))


def test_an_unguarded_script_can_sweep_on_several_cores():
    text = f"import ecopde\nprint('once', len(ecopde.sweep({saved(ring())!r}, {{'L': [20, 30, 40]}}, jobs=2).runs))"
    assert script(text).stdout == "once 3\n"


def test_a_strangers_title_stays_text_and_inside_the_folder():
    ecopde.sweep(ring(title=r"=1+1 $\oops$ ../../x"), {"L": [20]}, "study")
    assert [path.name for path in Path().iterdir()] == ["study"]
    assert "neither a parameter" in refusal(ecopde.sweep, ring(), {"a/b": [1]}, "other")


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "-2+3"])
def test_text_in_the_csv_is_never_a_formula(text):
    from ecopde.studies.summary import Sweep, write_summary
    from ecopde.studies.tasks import RunSummary

    write_summary(Sweep("", None, ["a"], None, [RunSummary({"a": -1.0}, error=text)], [], []), Path(), "")
    assert [rows("summary.csv")[0][key] for key in ("a", "error")] == ["-1.0", f"'{text}"]
