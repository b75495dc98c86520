"""Problems and helpers that many tests share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

import ecopde

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
COMMAND = [sys.executable, "-m", "ecopde"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, modes or limits")


def ring(changes=None, **named):
    """Feng and Li's start on a ring."""
    base = {
        "model": "predator-prey",
        "domain": {"L": 40, "boundary": "periodic"},
        "initial": {"u": "u_star + 0.1*cos(2*pi*x/L)", "v": "v_star + 0.1*cos(2*pi*x/L)"},
        "time": {"end": 20},
    }
    return ecopde.load(base, changes, **named)


def ode(equations, initial=None, end=None, **tables):
    return ecopde.load({"equations": equations, "initial": initial, "time": {"end": end}, **tables})


def line(equation, initial, boundary, length, end, changes=None, **named):
    """One species u, in space."""
    base = {"equations": {"u": equation}, "initial": {"u": initial}, "domain": {"L": length, "boundary": boundary}}
    return ecopde.load(base | {"time": {"end": end, "save_every": end}}, changes, **named)


def saved(problem, name="problem.toml"):
    Path(name).write_text(tomli_w.dumps(problem) if isinstance(problem, dict) else problem.to_toml(), "utf-8")
    return name


def refusal(function, *arguments, **named):
    with pytest.raises(ecopde.InputError) as caught:
        function(*arguments, **named)
    return str(caught.value)


def command(*arguments, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def answer(*arguments, **options):
    def reject(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(command(*arguments, "--json", **options).stdout, parse_constant=reject)


def script(text, **options):
    Path("script.py").write_text(text, "utf-8")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def frames_in(path):
    try:
        with h5py.File(path) as file:
            return int(file.attrs["frames"])
    except OSError:
        return 0


def identical(first, second):
    return np.array_equal(first.t, second.t) and all(np.array_equal(first[s], second[s], True) for s in first.species)


def order_of(errors, ratio=2):
    return np.log(errors[0] / errors[-1]) / np.log(ratio)


def close(expected, rel=1e-8, abs=0.0):
    return pytest.approx(expected, rel=rel, abs=abs)
