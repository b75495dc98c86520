"""To and from Fourier and cosine modes, by pocketfft. Loading this code imports numba, whose arrays it makes."""

import numpy as np
from numba import carray
from rocket_fft import c2r, dct, r2c, r2r_fftpack

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import array_helper, offset, to_integers
from ecopde_solvers.compiled.pointers import Doubles, Integers


@array_helper
def _transform(plane: Doubles, modes: Doubles, spare: Doubles, shape: Integers, terms: Integers, forward: bool) -> None:
    """Cosines along reflecting axes. Along rings: complex modes if there is drift, and otherwise real ones."""
    rows, columns, threads = shape[at.ROWS], shape[at.COLUMNS], terms[at.THREADS]
    nodes = carray(offset(plane, shape[at.ORIGIN]), (rows, shape[at.WIDTH]))[:, :columns]
    axes = carray(to_integers(terms[at.AXES]), 2)
    cosines, rings = axes[: terms[at.COSINE_AXES]], axes[terms[at.COSINE_AXES] :][: terms[at.RING_AXES]]
    scale = 1.0 if forward else 1.0 / (rows * columns * 2 ** len(cosines))
    real = carray(modes, (rows, columns))[:, :columns]
    if not len(rings):
        dct(nodes if forward else real, real if forward else nodes, cosines, 2 if forward else 3, scale, False, threads)
        return
    between = carray(spare, (rows, columns))[:, :columns] if len(cosines) else nodes
    if forward and len(cosines):
        dct(nodes, between, cosines, 2, 1.0, False, threads)
    if terms[at.IS_COMPLEX]:
        waves = carray(modes, (terms[at.MODE_ROWS], 2 * terms[at.MODE_COLUMNS])).view(np.complex128)
        if forward:
            r2c(between, waves, rings, True, scale, threads)
        else:
            c2r(waves, between, rings, False, scale, threads)
    else:
        r2r_fftpack(between if forward else real, real if forward else between, rings, forward, forward, scale, threads)
    if not forward and len(cosines):
        dct(between, nodes, cosines, 3, 1.0, False, threads)


def transform(
    plane: Doubles, modes: Doubles, spare: Doubles, shape: Integers, terms: Integers, _species: int, forward: int
) -> int:
    _transform(plane, modes, spare, shape, terms, forward != 0)
    return 0
