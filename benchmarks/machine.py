"""What one core of this machine can do at best, to set the cost of a stage against."""

import numba
import numpy as np

from ecopde_solvers.arrays import aligned_zeros
from ecopde_solvers.compiled.simd import VECTOR_SIZE, broadcast, load, total
from timing import best_times, table

REPEATS = 2_000_000


@numba.njit(fastmath={"contract"})
def multiply_add(x):
    """Six sums are enough to hide the latency, and still fit in the registers of AVX2."""
    a = broadcast(x)
    b, c, d, e, f = a + 1.0, a + 2.0, a + 3.0, a + 4.0, a + 5.0
    for _ in range(REPEATS):
        a, b, c = a * x + x, b * x + x, c * x + x
        d, e, f = d * x + x, e * x + x, f * x + x
    return total(a + b + c + d + e + f)


@numba.cfunc("float64(CPointer(float64), int64, int64)")
def read(values, count, passes):
    a = b = c = d = broadcast(0.0)
    for _ in range(passes):
        for i in range(0, count, 4 * VECTOR_SIZE):
            a, b = a + load(values, i), b + load(values, i + VECTOR_SIZE)
            c, d = c + load(values, i + 2 * VECTOR_SIZE), d + load(values, i + 3 * VECTOR_SIZE)
    return total(a + b + c + d)


def limits():
    def reader(size):
        values = aligned_zeros(size // 8)
        values[:] = 1
        return lambda: read.ctypes(np.ctypeslib.as_ctypes(values), len(values), (1 << 28) // size)

    sizes = {"256 kB": 1 << 18, "8 MB": 1 << 23, "256 MB": 1 << 28}
    times = best_times({"arithmetic": lambda: multiply_add(0.5)} | {name: reader(n) for name, n in sizes.items()}, 4)
    rows = [["Multiply-adds", f"{6 * VECTOR_SIZE * REPEATS / times['arithmetic'] / 1e9:.3g} per ns"]]
    rows += [[f"Reading {name}", f"{(1 << 28) / times[name] / 1e9:.3g} bytes per ns"] for name in sizes]
    table("Limits of one core", ["Measure", "Rate"], rows)
