"""The propagator of z' = (J(t) - q^2 D(t)) z by Radau collocation, whose cost does not grow with stiffness."""

from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.elementary import c_log
from ecopde_solvers.compiled.pointers import Doubles
from ecopde_solvers.compiled.simd import larger, magnitude


@helper
def _eliminate(system: Doubles, size: int, width: int) -> None:
    """Eliminates downward, with pivoting, in a matrix followed by its right-hand sides. The diagonal becomes 1."""
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if magnitude(system[i * width + k]) > magnitude(system[best * width + k]):
                best = i
        pivot_row, other, inverse = (
            offset(system, k * width),
            offset(system, best * width),
            1.0 / system[best * width + k],
        )
        for j in range(k, width):
            value = other[j] * inverse
            other[j] = pivot_row[j]
            pivot_row[j] = value
        for i in range(k + 1, size):
            row = offset(system, i * width)
            factor = row[k]
            for j in range(k + 1, width):
                row[j] -= factor * pivot_row[j]


def propagate(
    matrices: Doubles,
    steps: Doubles,
    shifts: Doubles,
    count: int,
    tableau: Doubles,
    stages: int,
    n: int,
    q2: float,
    work: Doubles,
    out: Doubles,
) -> int:
    """`matrices` holds J and D at each node of each step. `out` gets the propagator and the logarithm of its scale.

    A step's `shift`, the least diffusivity in it, is taken out exactly, so that strong damping costs no accuracy.
    """
    size = stages * n
    width, log_scale = size + n, 0.0
    for i in range(n * n):
        out[i] = 1.0 if i % (n + 1) == 0 else 0.0
    for index in range(count):
        step = steps[index]
        for node in range(stages):
            jacobian = offset(matrices, (index * stages + node) * 2 * n * n)
            for i in range(n):
                for j in range(n):
                    entry = step * (jacobian[i * n + j] - q2 * (jacobian[(n + i) * n + j] - shifts[index] * (i == j)))
                    for stage in range(stages):
                        work[(stage * n + i) * width + node * n + j] = -tableau[stage * stages + node] * entry
                    work[(node * n + i) * width + size + j] = out[i * n + j]
                work[(node * n + i) * (width + 1)] += 1.0
        _eliminate(work, size, width)
        largest = 1e-300
        for i in range(size - 1, size - n - 1, -1):  # only the last stage, which ends the step, is needed
            for j in range(size, width):
                for k in range(i + 1, size):
                    work[i * width + j] -= work[i * width + k] * work[k * width + j]
                largest = larger(largest, magnitude(work[i * width + j]))
        for i in range(n):
            for j in range(n):
                out[i * n + j] = work[(size - n + i) * width + size + j] / largest
        log_scale += c_log(largest) - q2 * shifts[index] * step
    out[n * n] = log_scale
    return 0
