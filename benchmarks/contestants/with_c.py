"""A C program written for W1 alone. It has no error control, no diagnostics and no verdict."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import DOP853

from contestants.with_scipy import stencils

FOLDER = tempfile.TemporaryDirectory()


def accuracies(target):
    """Steps for each frame."""
    return list(range(8, 41))


def methods(workload):
    return ["order 12, fixed DOP853"] if workload.name == "W1" and shutil.which("cc") else []


@functools.cache
def compiled(points, spacing):
    def braces(values):
        return str(values.tolist()).replace("[", "{").replace("]", "}")

    first, second = stencils(12, spacing)
    arrays = {"FIRST[7]": first[6:], "SECOND[7]": second[6:], "A[12][12]": np.vstack([DOP853.A[1:], DOP853.B])}
    lines = [f"static const double {name} = {braces(values)};" for name, values in arrays.items()]
    Path(FOLDER.name, "numbers.h").write_text("\n".join([f"#define POINTS {points}", *lines]))
    library, source = Path(FOLDER.name, f"w1-{points}.so"), Path(__file__).with_name("w1.c")
    subprocess.run(
        ["cc", "-O3", "-march=native", "-shared", "-fPIC", "-I", FOLDER.name, source, "-o", library], check=True
    )
    return ctypes.CDLL(library).solve


def prepare(workload, method, points, steps):
    function, nodes = compiled(points, workload.length / points), workload.nodes(points)

    def solve():
        frames = np.empty((workload.frames + 1, 2, points))
        frames[0] = workload.start_on(nodes)
        function(frames.ctypes, workload.frames, steps, ctypes.c_double(workload.end / workload.frames / steps))
        return nodes, frames.swapaxes(0, 1)

    return solve
