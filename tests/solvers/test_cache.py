import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from ecopde_solvers import machine_code
from ecopde_solvers.arrays import address
from ecopde_solvers.cache import cached
from support import posix_only, ring, saved, script

RUN = """
import logging, sys, ecopde
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
print(ecopde.run(ecopde.load("problem.toml", L=sys.argv[-1] if sys.argv[1:] else 40, points=64))["u"].sum())
print("imported", sorted({"numba", "sympy", "matplotlib"} & set(sys.modules)))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ECOPDE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "kernels"


def test_concurrent_first_runs_fill_the_cache_and_the_next_compiles_nothing(folder):
    saved(ring())
    Path("script.py").write_text(RUN)
    first = [subprocess.Popen([sys.executable, "script.py"], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    cold = [process.communicate()[0].splitlines() for process in first]
    warm = script(RUN).stdout.splitlines()
    assert any("building" in line for line in cold[0] + cold[1])
    assert warm == [cold[0][-2], "imported []"] and cold[1][-2] == cold[0][-2]
    other_length = subprocess.run([sys.executable, "script.py", "55"], capture_output=True, text=True).stdout
    assert "building" not in other_length and "imported []" in other_length


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"!"])
def test_a_corrupt_entry_is_built_again(folder, damage):
    cached("key", lambda: b"content")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cached("key", lambda: b"fresh") == b"fresh"
    assert cached("key", lambda: b"unused") == b"fresh"


@posix_only
def test_the_cache_is_private_and_a_shared_folder_is_not_trusted(folder):
    cached("key", lambda: b"content")
    assert not folder.stat().st_mode & 0o077
    os.chmod(folder, 0o777)
    assert cached("key", lambda: b"fresh") == b"fresh"


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.parent.write_text("a file where the folder should be")
    assert [cached("key", lambda value=value: value) for value in (b"one", b"two")] == [b"one", b"two"]


@pytest.mark.parametrize(("helper", "compiles_here"), [("sys.executable", False), ("'no-such-python'", True)])
def test_compiling_ahead_spares_this_process_the_work_and_its_failure_only_costs_time(folder, helper, compiles_here):
    text = f"""
import sys, numpy
from ecopde_solvers import machine_code
from ecopde_solvers.space.planes import REDUCE, Filter, Planes
sys.executable = {helper}
machine_code.compile_ahead(*REDUCE)
print(Planes(numpy.arange(5.0)[None], (5,)).reduce(Filter([1], 0, numpy.ones(5))).total[0], "numba" in sys.modules)
"""
    assert script(text).stdout == f"10.0 {compiles_here}\n"


@pytest.mark.parametrize("package", ["numba", "rocket-fft", "llvmlite"])
def test_code_compiled_with_another_version_is_not_loaded(package, monkeypatch):
    before, version = machine_code._key("kernel", "D"), metadata.version
    monkeypatch.setattr(machine_code, "_versions", machine_code._versions.__wrapped__)
    monkeypatch.setattr(metadata, "version", lambda name: "0.0" if name == package else version(name))
    assert machine_code._key("kernel", "D") != before


def test_a_kernel_may_use_a_name_for_a_number_and_then_for_a_vector():
    source = """
from ecopde_solvers.compiled.kernel_names import *
def kernel(values, factors, out):
    s = factors[0]
    s = s*load(values, 0)
    store(out, 0, s)
    return 0
"""
    values, factors, out = np.arange(8.0), np.array([3.0]), np.zeros(8)
    machine_code.generated_function(source, machine_code.VECTOR_FIELD).call(*map(address, (values, factors, out)))
    assert np.array_equal(out, 3 * values)


def test_compiling_a_run_loads_little_of_numba(tmp_path):
    """Its libraries for arrays, which import SciPy's linear algebra, take longer to load than a kernel to compile."""
    text = """
import sys, ecopde
equations = {"u": "laplace(u) + exp(-u)*u^1.5 - u"}
domain = {"L": 5, "boundary": "dirichlet", "points": 2000}
result = ecopde.run(ecopde.load(dict(equations=equations, initial={"u": "x*(5 - x)"}, domain=domain), end=1, threads=1))
print(result.stepper, "numba" in sys.modules, "numba.np.linalg" in sys.modules)
"""
    done = script(text, env=os.environ | {"ECOPDE_CACHE": str(tmp_path / "empty")})
    assert done.stdout.split() == [
        "rodas5p",
        "True",
        "False",
    ]
