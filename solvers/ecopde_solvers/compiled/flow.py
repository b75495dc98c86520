"""An ODE and its variational equation by DOP853, in coordinates where densities are logarithms.

A species whose `unit` is 0 is held as log(u), and any other as u/unit.
"""

from ecopde_solvers.compiled.calls import call, helper, offset
from ecopde_solvers.compiled.elementary import c_exp, c_power
from ecopde_solvers.compiled.pointers import Address, Doubles
from ecopde_solvers.compiled.simd import larger, magnitude, smaller, sqrt

LEAST_LOG = -560.0  # rarer densities are evaluated here, where their rates per capita are the same
STAGES = 12


@helper
def _rates(
    field: Address, parameters: Doubles, units: Doubles, n: int, size: int, y: Doubles, out: Doubles, work: Doubles
) -> None:
    """Leaves the Jacobian and the diffusion matrix, in these coordinates, in `work`."""
    state, scale, values = work, offset(work, n), offset(work, 2 * n)
    jacobian, diffusion = offset(values, n), offset(values, n + n * n)
    for i in range(n):
        scale[i] = units[i] if units[i] != 0.0 else c_exp(larger(y[i], LEAST_LOG))
        state[i] = units[i] * y[i] if units[i] != 0.0 else scale[i]
    call(field, (state, parameters, values))
    trace = 0.0
    for i in range(n):
        out[i] = values[i] / scale[i]
        for j in range(n):
            jacobian[i * n + j] *= scale[j] / scale[i]
            diffusion[i * n + j] *= scale[j] / scale[i]
        if units[i] == 0.0:
            jacobian[i * n + i] -= out[i]
        trace += jacobian[i * n + i]
    if size > n:
        out[size - 1] = trace
        for i in range(n * n):
            total = 0.0
            for k in range(n):
                total += jacobian[i - i % n + k] * y[n + k * n + i % n]
            out[n + i] = total


def flow(
    field: Address,
    parameters: Doubles,
    units: Doubles,
    n: int,
    size: int,
    y: Doubles,
    stops: Doubles,
    stop_count: int,
    rows: Doubles,
    capacity: int,
    tableau: Doubles,
    work: Doubles,
    tolerance: float,
) -> int:
    """Integrates from t = 0 and returns the number of rows written, negated if the step shrank to nothing.

    With one stop every step gets a row, and otherwise only the stops do. A row is t, y, the rates of the
    state, the Jacobian and the diffusion matrix. After the state, `y` may hold a matrix and the trace's integral.
    """
    trial, slopes, scratch = work, offset(work, size), offset(work, (STAGES + 1) * size)
    width, written, stop = 1 + size + n + 2 * n * n, 0, 0
    t, wanted, moved = 0.0, 1e-3 * stops[stop_count - 1], True
    while True:
        if moved:
            _rates(field, parameters, units, n, size, y, slopes, scratch)
            while stop < stop_count and (t >= stops[stop] or (stop_count == 1 and moved)):
                row = offset(rows, written * width)
                row[0] = t
                for i in range(size):
                    row[1 + i] = y[i]
                for i in range(n):
                    row[1 + size + i] = slopes[i]
                for i in range(2 * n * n):
                    row[1 + size + n + i] = scratch[3 * n + i]
                written, stop, moved = written + 1, stop + (t >= stops[stop]), False
            if stop == stop_count or written == capacity:
                return written
        step = smaller(wanted, stops[stop] - t)
        if wanted < 1e-14 * t + 1e-100:
            return -written - 1
        for stage in range(1, STAGES + 1):
            for i in range(size):
                total = 0.0
                for k in range(stage):
                    total += tableau[stage * STAGES + k] * slopes[k * size + i]
                trial[i] = y[i] + step * total
            if stage < STAGES:
                _rates(field, parameters, units, n, size, trial, offset(slopes, stage * size), scratch)
        fine = coarse = 0.0
        for i in range(size):
            high = low = 0.0
            for k in range(STAGES):
                high += tableau[13 * STAGES + k] * slopes[k * size + i]
                low += tableau[14 * STAGES + k] * slopes[k * size + i]
            scale = 1.0 if i < n and units[i] == 0.0 else 1.0 + magnitude(y[i])
            fine, coarse = fine + (high / scale) * (high / scale), coarse + (low / scale) * (low / scale)
        error = step * fine / sqrt(fine + 0.01 * coarse + 1e-300) / tolerance
        moved = error <= 1.0
        factor = smaller(larger(0.9 * c_power(error, -0.125), 0.2), 5.0)  # NaN gives 0.2
        if moved:
            t = stops[stop] if step < wanted else t + step
            for i in range(size):
                y[i] = trial[i]
        wanted = wanted if moved and step < wanted else step * factor
