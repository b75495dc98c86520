"""An ODE and its variational equation by DOP853, in coordinates where densities are logarithms.

A species whose `unit` is 0 is held as log(u), and any other as u/unit. The stages are those that a run takes.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import call, helper, offset, to_address
from ecopde_solvers.compiled.elementary import c_exp
from ecopde_solvers.compiled.pointers import Address, Doubles, Integers
from ecopde_solvers.compiled.simd import larger, magnitude, smaller, sqrt
from ecopde_solvers.compiled.step_control import blended, step_factor

LEAST_LOG = -560.0  # rarer densities are evaluated here, where their rates per capita are the same
ORDER = 8.0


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
    pool: Doubles,
    shape: Integers,
    terms: Integers,
    weights: Doubles,
    cursor: Integers,
    stops: Doubles,
    stop_count: int,
    rows: Doubles,
    capacity: int,
    tolerance: float,
) -> int:
    """Integrates from t = 0 and returns the number of rows written, negated if the step shrank to nothing.

    With one stop every step gets a row, and otherwise only the stops do. A row is t, y, the rates of the
    state, the Jacobian and the diffusion matrix. y is the first register of the `pool`. After the state it may hold a
    matrix and the trace's integral. The next four arguments are as for `marching.march`.
    """
    y, trial, slopes = pool, offset(pool, shape[at.NEW_STATE]), offset(pool, shape[at.PARTIALS])
    scratch = offset(slopes, size)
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
        j = 0
        while j < cursor[at.TABLE_END]:
            rate = offset(pool, terms[j + at.RATE])
            if j:
                _rates(field, parameters, units, n, size, offset(pool, terms[j + at.SOURCE]), rate, scratch)
            for i in range(size):
                rate[i] = step * (rate[i] if j else slopes[i])
            call(to_address(shape[at.SUMS_ADDRESS]), (pool, shape, offset(terms, j), offset(weights, j), 0))
            j += terms[j + at.SUM_COUNT] * at.SUM_WIDTH
        fine = coarse = 0.0
        for i in range(size):
            scale = 1.0 if i < n and units[i] == 0.0 else 1.0 + magnitude(y[i])
            high, low = pool[cursor[at.ERROR_AT] + i] / scale, pool[cursor[at.COARSE_ERROR_AT] + i] / scale
            fine, coarse = fine + high * high, coarse + low * low
        error = blended(sqrt(fine), sqrt(coarse), tolerance)
        moved, factor = error <= 1.0, step_factor(error, ORDER)
        if moved:
            t = stops[stop] if step < wanted else t + step
            for i in range(size):
                y[i] = trial[i]
        wanted = wanted if moved and step < wanted else step * factor
