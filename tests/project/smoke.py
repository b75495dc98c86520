"""A short tour of an installed ecopde, which touches each dependency. `make smoke` runs it in other environments."""

import math
import os
import tempfile

import numpy as np
import scipy.linalg  # noqa: F401  (so that its own BLAS is loaded)
import threadpoolctl

import ecopde


def tour():
    problem = ecopde.load(ecopde.init("transect"), end=20, save_every=1)
    whole = ecopde.run(problem)
    ecopde.run(problem.replace(end=10), "run.h5")
    resumed = ecopde.run(problem, "run.h5", resume=True)
    assert np.array_equal(resumed["u"], whole["u"])
    assert ecopde.open_result("run.h5").plot("run.png") and ecopde.animate("run.h5", "run.gif").exists()

    noisy = problem.replace(noise={"strength": 0.1, "correlation_length": 5})
    study = ecopde.sweep(noisy, {"H": [0.2, 0.3]}, "study", jobs=2)
    assert np.array_equal(ecopde.open_result(study.runs[1].file)["u"], ecopde.run(noisy)["u"])
    assert any("scipy" in library["filepath"] for library in threadpoolctl.threadpool_info())

    heat = {
        "equations": {"u": "laplace(u)"},
        "domain": {"L": 2 * math.pi, "boundary": "periodic"},
        "initial": {"u": "2 + cos(x)"},
        "time": {"end": 1},
        "solver": {"method": "spectral"},
    }
    result = ecopde.run(heat)
    assert np.allclose(result["u"][-1], 2 + np.cos(result.x) / math.e)
    assert math.isclose(ecopde.floquet(ecopde.init("resonance")).critical_length, 30.02077, rel_tol=1e-6)
    assert ecopde.steady(ecopde.init("island-sizes")).stable
    assert ecopde.run(ecopde.load(ecopde.init("reserves"), end=1)).status == "complete"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        os.environ["ECOPDE_CACHE"] = os.path.join(folder, "cache")
        tour()
    print("The smoke test passed.")
