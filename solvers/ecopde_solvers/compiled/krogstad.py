"""Krogstad's (2005, J. Comput. Phys. 203:72) exponential Runge-Kutta method, mode by mode.

It serves differences and the spectral method alike. L is a mode's eigenvalue, which is taken exactly. With F the full
rate, z = h*L, and D_j = F(U_j) - F(u) - L*(U_j - u), the stages are:

    U_2 = u + h/2 phi_1(z/2) F
    U_3 = U_2 + h phi_2(z/2) D_2
    U_4 = u + h phi_1 F + 2h phi_2 D_3
    new = u + h phi_1 F + h (2 phi_2 - 4 phi_3)(D_2 + D_3) + h (4 phi_3 - phi_2) D_4

`scratch` has the `slots.BLOCKS` blocks, each of `block` numbers, of which `count` are in use.
"""

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import helper, offset
from ecopde_solvers.compiled.elementary import exp
from ecopde_solvers.compiled.pointers import Doubles, Vector
from ecopde_solvers.compiled.simd import (
    VECTOR_SIZE,
    floor,
    greatest,
    imaginary_parts,
    larger,
    load,
    magnitude,
    parts_swapped,
    real_parts,
    store,
    vector_indices,
)

SERIES_TERMS, SERIES_RANGE = 10, 0.25  # which give phi_3 to round-off


@helper
def _times(a: Vector, b: Vector, is_complex: int) -> Vector:
    if not is_complex:
        return a * b
    signs = 2.0 * (vector_indices() - 2.0 * floor(0.5 * vector_indices())) - 1.0
    return real_parts(a) * b + signs * imaginary_parts(a) * parts_swapped(b)


@helper
def set_weights(scratch: Doubles, block: int, count: int, size: float, is_complex: int) -> None:
    """For each mode, from phi_k(z) = (phi_(k-1)(z) - 1/(k-1)!)/z: directly, or by a series at z/2^n and n doublings."""
    out = offset(scratch, at.PHI_WEIGHTS * block)
    one = 1.0 - is_complex * (vector_indices() - 2.0 * floor(0.5 * vector_indices()))
    for i in range(0, count, VECTOR_SIZE):
        z, doublings = 0.5 * size * load(scratch, i), 1
        if not is_complex and greatest(z) < -1.0:  # nothing cancels
            inverse = 1.0 / z
            first = (exp(larger(z, -100.0)) - 1.0) * inverse
            second = (first - 1.0) * inverse
            third = (second - 0.5) * inverse
        else:
            while greatest(magnitude(z)) > SERIES_RANGE and doublings < 200:
                z, doublings = 0.5 * z, doublings + 1
            third = one
            for k in range(SERIES_TERMS + 3, 3, -1):
                third = one + _times(z, third, is_complex) * (1.0 / k)
            third = third * (1.0 / 6.0)
            second = 0.5 * one + _times(z, third, is_complex)
            first = one + _times(z, second, is_complex)
        while doublings:
            store(out, i, 0.5 * size * first)
            store(out, block + i, size * second)
            mean = one + 0.5 * _times(z, first, is_complex)  # (exp(z) + 1)/2
            third = 0.25 * _times(mean, third, is_complex) + 0.125 * second + 0.0625 * first
            second = 0.25 * _times(first, first, is_complex) + 0.5 * second
            first, z, doublings = _times(mean, first, is_complex), 2.0 * z, doublings - 1
        store(out, 2 * block + i, size * first)
        store(out, 3 * block + i, 2.0 * size * second)
        store(out, 4 * block + i, size * (2.0 * second - 4.0 * third))
        store(out, 5 * block + i, size * (4.0 * third - second))


@helper
def set_increment(
    scratch: Doubles, block: int, rates: Doubles, count: int, stage: int, spread: int, is_complex: int
) -> None:
    """From the rates at one stage, the next stage less u. Stage 3 gives the new state, and stage 4 its error.

    With a `spread` of 0 the eigenvalues are 0, and one vector of weights serves all.
    """
    firsts, increments = offset(scratch, at.FIRST_RATE * block), offset(scratch, at.INCREMENT * block)
    changes, weights = offset(scratch, at.CHANGES * block), offset(scratch, at.PHI_WEIGHTS * block)
    of_first, of_change = (
        offset(weights, (0, 0, 2, 2, 0)[stage] * block),
        offset(weights, (0, 1, 3, 5, 5)[stage] * block),
    )
    for i in range(0, count, VECTOR_SIZE):
        rate, j = load(rates, i), i * spread
        if stage == 0:
            store(firsts, i, rate)
            store(increments, i, _times(load(of_first, j), rate, is_complex))
            continue
        first = load(firsts, i)
        change = rate - first
        if spread:
            change = change - _times(load(scratch, i), load(increments, i), is_complex)
        if stage == 4:
            store(increments, i, _times(load(of_change, j), load(changes, i) - change, is_complex))
            continue
        increment = _times(load(of_first, j), first, is_complex) + _times(load(of_change, j), change, is_complex)
        if stage == 3:
            increment = increment + _times(load(weights, 4 * block + j), load(changes, i), is_complex)
        store(changes, i, change + load(changes, i) if stage == 2 else change)
        store(increments, i, increment)
