"""What a shape costs beside a rectangle, a large map's memory, and how the cost of a kernel grows."""

import functools
import tempfile
from pathlib import Path

import numpy as np

import ecopde
from ecopde.discretisation.building import discretise
from ecopde.discretisation.scheme import Scheme, even_axes
from scaling import STAGES, stepping
from timing import best_times, table, time_and_memory
from workloads import WORKLOADS

DISC = "(x - Lx/2)^2 + (y - Ly/2)^2 < (0.48*Lx)^2"
LARGE_MAP = """
import ecopde
equations = {{"u": "div(D*grad(u)) + u*(1 - u/K) - u*v/(u + 0.3)", "v": "laplace(v) + v*(2*u/(u + 0.3) - 0.8)"}}
parameters = {{"K": {{"file": r"{folder}/K.npy"}}, "D": "1/K"}}
domain = {{"L": [1000, 1000], "habitat": {{"file": r"{folder}/land.npy"}}, "boundary": "no-flux"}}
problem = {{"equations": equations, "parameters": parameters, "domain": domain, "initial": {{"u": "K", "v": "x/9000"}}}}
ecopde.run(problem | {{"time": {{"end": 4, "save_every": 0.5}}}}, r"{folder}/run.h5", force=True)
"""


def shapes():
    square, rows = ecopde.load(WORKLOADS["W3"].config(), points=256, L=256, order=2, threads=1), []
    for transport, changes in {"Diffusion": {}, "With taxis": {"chi_v": 1}}.items():
        for boundary in ("no-flux", "dirichlet"):
            problems = {
                habitat: square.replace(changes, boundary=boundary, habitat=habitat) for habitat in (None, DISC)
            }
            times = best_times({habitat: stepping(problem, 16) for habitat, problem in problems.items()})
            costs = [1e9 * seconds / 16 / STAGES / 256**2 for seconds in times.values()]
            rows.append([transport, boundary, *costs, costs[1] / costs[0]])
    table("A disc against its square, in ns per cell and stage", ["Transport", "Edge", "Square", "Disc", "Ratio"], rows)


def large_map():
    x, y = np.ogrid[:1000, :1000]
    height = np.sin(x / 70) * np.cos(y / 90) + 0.3 * np.sin(x / 13 + y / 17)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "land.npy"), height > -0.3)
        np.save(Path(folder, "K.npy"), 1 + height / 3)
        _, (seconds, megabytes) = (time_and_memory(LARGE_MAP.format(folder=folder)) for _ in range(2))
    table("Two species on maps of 1000 x 1000", ["Seconds", "Peak MB"], [[seconds, round(megabytes)]])


def kernels():
    """The kernel keeps its reach as the grid gets finer, so a direct sum would cost n^2."""
    rates = {}
    for points in ([10_000], [100_000], [128, 128], [512, 512]):
        domain = {"L": [100] * len(points), "boundary": "no-flux"}
        setup = ecopde.load(
            {"equations": {"u": "jump(u) - u"}, "kernels": {"jump": "distance < 9"}, "domain": domain}
        )._setup
        discretisation = discretise(setup, Scheme(4, even_axes(setup, points)))
        rates[tuple(points)] = functools.partial(discretisation.rate, 0.0, np.ones((1, *points)))
    rows = [[" x ".join(map(str, n)), 1e9 * seconds / np.prod(n)] for n, seconds in best_times(rates, 3).items()]
    table("A rate with a wide kernel", ["Points", "ns per point"], rows)
