import os
import subprocess
from pathlib import Path

import pytest

import ecopde
from support import COMMAND, CONFIGS, answer, close, command, ode, posix_only, refusal, ring, saved, script


def test_run_prints_one_document_and_is_silent_off_a_terminal():
    found = answer(
        "run", saved(ring()), "--set", "H=0.3", "--set", "time.end=5", "--set", "boundary=neumann", "--check"
    )
    assert found.keys() >= {"file", "status", "outcome", "minimum", "warnings", "error_estimate"}
    stored = ecopde.open_result(found["file"])
    assert Path(found["file"]) == Path("outputs/problem.h5") and stored.t[-1] == 5 and "H = 0.3" in stored.config
    assert command("run", "problem.toml", "--force").stderr == ""


@posix_only
def test_progress_with_time_left_shows_on_a_terminal():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([*COMMAND, "run", saved(ring())], stderr=terminal, stdout=subprocess.DEVNULL, check=True)
    shown = os.read(screen, 10_000)
    assert shown.startswith(b"Solving by finite differences of order 12 on ") and b"left]" in shown


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        (["equilibria", "predator-prey"], "equilibria"),
        (["cycle", "predator-prey"], "period minimum maximum multipliers error_estimate"),
        (["floquet", CONFIGS / "resonance.toml"], "period resonant stable critical_length bands modes"),
        (["dispersion", CONFIGS / "critical-patch.toml"], "critical_length bands modes"),
        (["continue", "gene-switch", "--vary", "a=0.5:1.5"], "points"),
        (["recovery", "rosenzweig-4", "--vary", "K=11:50"], "peak peak_rate critical kind warning"),
        (["models"], "models"),
    ],
)
def test_each_command_has_its_promised_keys(arguments, keys):
    assert answer(*arguments).keys() >= set(keys.split())


def test_a_complex_number_is_a_pair():
    values = answer("equilibria", "predator-prey", "--set", "H=0.3")["equilibria"][-1]["eigenvalues"]
    assert values[0] == close([0.025, 0.41758233], 1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "predator-pray"], "Did you mean 'predator-prey'"),
        (["run", "missing.toml"], "no file missing.toml"),
        (["run", "predator-prey", "--set", "H"], "KEY=VALUE"),
        (["run", "predator-prey", "--frce"], "--force"),
        (["sweep", "predator-prey"], "Nothing is varied"),
        (["plot", "."], "no finished sweep"),
    ],
)
def test_a_refusal_exits_with_2_and_writes_nothing(arguments, words):
    found = answer(*arguments, status=2)
    assert found["status"] == "refused" and words in found["error"] and not list(Path().iterdir())


def test_a_blow_up_exits_with_1():
    found = answer("run", saved(ode({"u": "u^2"}, {"u": 1}, 2)), status=1)
    assert found["status"] == "failed" and "t = 1" in found["error"] and Path(found["file"]).exists()


def test_help_imports_nothing_heavy():
    text = "import sys\nfrom ecopde.cli.main import main\nsys.argv[1:] = ['--help']\nmain()\n"
    lines = script(text + "print({'numba', 'sympy', 'matplotlib', 'numpy'} & set(sys.modules))").stdout.splitlines()
    assert "Usage" in lines[0] and lines[-1] == "set()"


def test_a_refusal_names_the_flag_here_and_the_argument_in_python():
    Path("run.h5").write_text("precious")
    in_python = refusal(ecopde.run, "predator-prey", "run.h5")
    here = command("run", "predator-prey", "-o", "run.h5", status=2).stderr
    assert "force=True" in in_python and "--" not in in_python
    assert "with -o, or use --resume or --force" in here
    assert "--vary L=60:600:20" in command("sweep", "predator-prey", status=2).stderr
