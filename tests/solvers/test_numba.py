"""A release of numba with other internals, or a setting that turns it off, must not stop a user unexplained."""

import os

import numpy as np
import pytest

import ecopde
from ecopde_solvers import machine_code
from ecopde_solvers.errors import CompilerError
from support import command, line, ring, saved, script

DAMAGES = {
    "a name has gone": "import numba.core.untyped_passes as passes; del passes.FixupArgs",
    "a call has changed": "import ecopde_solvers.compiled.pipeline as own; own._contexts = lambda: ()",
}


@pytest.mark.parametrize(
    "damage", [DAMAGES["a name has gone"], pytest.param(DAMAGES["a call has changed"], marks=pytest.mark.thorough)]
)
def test_the_public_interface_takes_over_and_gives_the_same_run(damage, tmp_path):
    problem = line("laplace(u) + exp(-u)*u^1.5 - u", "x*(5 - x)", "dirichlet", 5, 1, points=64, threads=1)
    text = f"{damage}\nimport ecopde, numpy\nnumpy.save('u.npy', ecopde.run({saved(problem)!r})['u'])"
    done = script(text, env=os.environ | {"ECOPDE_CACHE": str(tmp_path / "empty")})
    assert done.stderr.count("compiling will be slower") == 1
    assert np.abs(np.load("u.npy") - ecopde.run(problem)["u"]).max() < 1e-9


def test_a_compiler_that_is_switched_off_is_named(tmp_path):
    settings = os.environ | {"ECOPDE_CACHE": str(tmp_path / "empty"), "NUMBA_DISABLE_JIT": "1"}
    done = command("run", saved(ring(method="spectral", points=32)), status=1, env=settings)
    assert "NUMBA_DISABLE_JIT" in done.stderr and "Unset" in done.stderr


def test_code_whose_symbol_is_missing_is_never_called():
    with pytest.raises(CompilerError, match="no_such_symbol"):
        machine_code.Function(b"no_such_symbol\n", "D")
