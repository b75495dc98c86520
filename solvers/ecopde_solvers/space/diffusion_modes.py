"""Diffusion along one axis as a matrix, with its ends closed as the kernel closes them; and that matrix's modes.

On a rectangle, constant diffusion is the sum of two such matrices. So their eigenvectors make it diagonal whatever the
ends are (Lynch, Rice and Thomas 1964, Numer. Math. 6:185).
"""

import functools
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space import stencils


class End(NamedTuple):
    """What a small change of the solution meets there: a*u + b*du/ds = 0, with s counting cells inward.

    With a = b = 0 nothing holds it. `shuts_flux` says that the flux through the end is set to zero.
    """

    a: float = 0.0
    b: float = 0.0
    reflects: bool = False
    shuts_flux: bool = False


Ends = tuple[End, End] | None  # None on a ring


class Modes(NamedTuple):
    """`vectors @ diag(eigenvalues) @ inverse` is the second difference at unit spacing."""

    eigenvalues: Array
    vectors: Array
    inverse: Array


@functools.lru_cache(maxsize=16)
def modes(order: int, points: int, ends: Ends) -> Modes:
    """With real eigenvalues, and eigenvectors whose condition number is under 20.

    Above order 4, an end that is closed by its flux has one complex pair, for a ripple of a few cells. Its imaginary
    part is under a fifth of its real part, and is left out: a step that takes it explicitly still damps the ripple.
    """
    from threadpoolctl import threadpool_limits

    matrix = second_difference(order, points, ends)
    with threadpool_limits(1, "blas"):  # it rounds differently with more
        if np.allclose(matrix, matrix.T, rtol=0, atol=1e-14):
            eigenvalues, vectors = np.linalg.eigh(matrix)
            return Modes(eigenvalues, vectors, vectors.T)
        eigenvalues, vectors = np.linalg.eig(matrix)
        vectors = np.where(eigenvalues.imag < 0, vectors.imag, vectors.real)  # these span a pair's plane
        return Modes(eigenvalues.real, vectors, np.linalg.inv(vectors))


def second_difference(order: int, points: int, ends: Ends) -> Array:
    """At unit spacing, shaped (points, points)."""
    depth, cells = stencils.ghost_depth(order), _with_ghosts(order, points, ends)
    if not ends or not any(end.shuts_flux and not end.reflects for end in ends):
        return stencils.applied(stencils.centred(order, 2, False), cells, depth, points)
    slopes = stencils.applied(stencils.centred(order, 1, True), cells, depth - stencils.HALF, points + 1)
    for face, end in zip((0, -1), ends):
        slopes[face] *= not (end.shuts_flux or end.reflects)
    return stencils.divergence(order, slopes, (ends[0].reflects, ends[1].reflects))


@functools.cache
def spectral_radius(order: int, one_sided: bool) -> float:
    """The largest rate of the second difference at unit spacing, compact or in flux form."""
    interior = float(sum(abs(weight) for weight in stencils.centred(order, 1, True).values()) ** 2)
    if not one_sided:
        return interior
    absorbing = second_difference(order, 24, (End(a=1.0), End(reflects=True)))
    return max(interior, float(np.abs(np.linalg.eigvals(absorbing)).max()))


def _with_ghosts(order: int, points: int, ends: Ends) -> Array:
    """A row for each cell, ghosts included, with its value in terms of the true cells."""
    depth = stencils.ghost_depth(order)
    cells = np.pad(np.eye(points), [(depth, depth), (0, 0)], "symmetric" if ends else "wrap")
    for view, end in zip((cells, cells[::-1]), ends or ()):
        if not end.reflects:
            nodes = stencils.closure_nodes(order, bool(end.a or end.b))
            table = stencils.closure(nodes, depth)
            ghosts, condition = table[2:, :-1], end.a * table[0] + end.b * table[1]
            if end.a or end.b:
                ghosts = ghosts - np.outer(table[2:, -1], condition[:-1]) / condition[-1]
            view[:depth] = (ghosts @ view[depth : depth + nodes])[::-1]
    return cells
