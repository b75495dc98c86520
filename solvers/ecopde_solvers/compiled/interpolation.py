"""Interpolate lines of values, as `space.transfer.interpolated` describes."""

from ecopde_solvers.compiled.calls import offset
from ecopde_solvers.compiled.elementary import c_exp
from ecopde_solvers.compiled.pointers import Doubles, Integers
from ecopde_solvers.compiled.simd import larger, magnitude, smaller

SURE = 1e-7  # relative error below which a polynomial is not worth bettering
ROUGH = 1e-2  # relative error above which it is ringing, so that a straight line is safer


def interpolate(
    values: Doubles,
    logarithms: Doubles,
    lines: int,
    length: int,
    firsts: Integers,
    weights: Doubles,
    nodes: int,
    targets: int,
    out: Doubles,
) -> int:
    """Each target has the number of its first node and of the one just below it, in `firsts`; and in `weights`, one
    for each node's value, one for each node's share of the error, and its place between the two nearest."""
    for line in range(lines):
        given, logs, made = (
            offset(values, line * length),
            offset(logarithms, line * length),
            offset(out, line * targets),
        )
        low, high, i = 0.0, 0.0, 0
        while i < length:
            low, high, i = smaller(given[i], low), larger(magnitude(given[i]), high), i + 1
        for target in range(targets):
            first, own = firsts[2 * target], offset(weights, target * (2 * nodes + 1))
            below, above = given[firsts[2 * target + 1]], given[firsts[2 * target + 1] + 1]
            value, error, k = 0.0, 0.0, 0
            while k < nodes:
                value, error, k = value + own[k] * given[first + k], error + own[nodes + k] * given[first + k], k + 1
            error, size = magnitude(error), high if low < 0.0 else below + above
            if low == 0.0 and size > 0.0 and error > SURE * size:
                exponent, log_error, k = 0.0, 0.0, 0
                while k < nodes:  # a zero among them gives NaN, which fails the comparison below
                    exponent, log_error = (
                        exponent + own[k] * logs[first + k],
                        log_error + own[nodes + k] * logs[first + k],
                    )
                    k += 1
                if magnitude(log_error) < ROUGH:
                    other = c_exp(exponent)
                    if other * magnitude(log_error) < error:
                        value, error = other, other * magnitude(log_error)
            if error > ROUGH * size or (low == 0.0 and value < 0.0):
                value = below + own[2 * nodes] * (above - below)
            made[target] = value
    return 0
