"""Spectral bases along one axis. In each, the second derivative with the species' end conditions is diagonal.

Products are formed on a grid half as fine again, which removes quadratic aliasing and keeps every mode.
A map between values and modes is a short chain of links.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.grid import Axis


@dataclass(frozen=True, eq=False)
class Link:
    """One step of a map along an axis: a transform, a matrix, or picking and scaling entries."""

    operation: int
    length: int  # of its output
    table: Array | None = None
    forward: bool = False


Chain = list[Link]


@dataclass(frozen=True)
class Basis:
    """The chains between nodes, modes and the fine grid, for one species along one axis."""

    curvature: Array  # minus the eigenvalue of each mode
    fine_nodes: Array
    from_nodes: Chain
    to_nodes: Chain
    to_fine: tuple[Chain, Chain, Chain]  # values, first and second derivatives
    from_fine: tuple[Chain, Chain]  # the modes of a rate, and of a flux's derivative


def gather(index: Array, factor: Array | float, length: int) -> Link:
    """Picks and scales entries, and pads with zeros up to `length`."""
    table = np.zeros((2, length))
    table[0, : len(index)], table[1, : len(index)] = index, factor
    return Link(at.GATHER, length, table)


def applied(chains: Sequence[Chain], values: Array) -> Array:
    """The values after one chain along each axis. `compiled.spectral` does the same within a step."""
    for axis, chain in enumerate(chains):
        values = values.swapaxes(axis, -1)
        for link in chain:
            values = _linked(link, values)
        values = values.swapaxes(axis, -1)
    return values


def _linked(link: Link, values: Array) -> Array:
    from scipy import fftpack

    if link.table is not None:
        if link.operation == at.MATRIX:
            return values @ link.table.T
        return values[..., link.table[0].astype(int)] * link.table[1]
    if link.operation == at.FOURIER:
        return fftpack.rfft(values) if link.forward else link.length * fftpack.irfft(values)
    transform = fftpack.dct if link.operation == at.COSINE else fftpack.dst
    return transform(values, 2 if link.forward else 3)


def basis(axis: Axis, ends: tuple[str, str]) -> Basis:
    """`ends` are "value" or "derivative" (both zero), "no-flux" or "free"; only Chebyshev axes need them."""
    if axis.kind == "chebyshev":
        return _polynomial(axis, ends)
    from scipy.fft import next_fast_len

    fine = Axis(axis.length, next_fast_len(math.ceil(1.5 * axis.points), real=True), axis.kind)
    return _fourier(axis, fine) if axis.kind == "ring" else _cosine(axis, fine)


def _fourier(axis: Axis, fine: Axis) -> Basis:
    """Modes in FFTPACK's order: the mean, then real and imaginary parts."""
    n, m = axis.points, fine.points
    mode = np.arange(n)
    wavenumber = 2 * np.pi / axis.length * ((mode + 1) // 2)
    kept = np.where((mode == n - 1) & (n % 2 == 0), 0.0, 1.0)  # the unpaired last mode has no derivative
    partner = np.clip(np.where(mode % 2, mode + 1, mode - 1), 0, n - 1)
    slope = np.where(mode % 2, -1, 1) * wavenumber * kept
    analyse, synthesise = Link(at.FOURIER, m, forward=True), Link(at.FOURIER, m)
    return Basis(
        wavenumber**2,
        fine.nodes,
        [Link(at.FOURIER, n, forward=True), gather(mode, kept / n, n)],
        [Link(at.FOURIER, n)],
        (
            [gather(mode, 1, m), synthesise],
            [gather(partner, slope, m), synthesise],
            [gather(mode, -(wavenumber**2), m), synthesise],
        ),
        ([analyse, gather(mode, kept / m, n)], [analyse, gather(partner, slope / m, n)]),
    )


def _cosine(axis: Axis, fine: Axis) -> Basis:
    """Slopes and fluxes are sine series, whose first entry is mode 1."""
    n, m = axis.points, fine.points
    mode = np.arange(n)
    wavenumber = np.pi / axis.length * mode
    synthesise = Link(at.COSINE, m)
    return Basis(
        wavenumber**2,
        fine.nodes,
        [Link(at.COSINE, n, forward=True), gather(mode, 0.5 / n, n)],
        [Link(at.COSINE, n)],
        (
            [gather(mode, 1, m), synthesise],
            [gather(mode[1:], -wavenumber[1:], m), Link(at.SINE, m)],
            [gather(mode, -(wavenumber**2), m), synthesise],
        ),
        (
            [Link(at.COSINE, m, forward=True), gather(mode, 0.5 / m, n)],
            [Link(at.SINE, m, forward=True), gather(np.maximum(mode - 1, 0), 0.5 * wavenumber / m, n)],
        ),
    )


def _legendre(positions: Array, count: int) -> Array:
    """Orthonormal Legendre polynomials on [-1, 1], one a column."""
    return legendre.legvander(positions, count - 1) * np.sqrt(np.arange(count) + 0.5)


@functools.lru_cache(maxsize=8)
def _polynomial(axis: Axis, ends: tuple[str, str]) -> Basis:
    """Galerkin's method on the polynomials that the Chebyshev nodes carry, restricted to the end conditions."""
    from scipy.linalg import null_space
    from scipy.special import roots_legendre

    n, stretch = axis.points, 2 / axis.length
    fine, weights = roots_legendre(math.ceil(1.5 * n))
    degree = np.arange(n)
    norms, gap = np.sqrt(2 * degree + 1), degree - degree[:, None]
    differentiate = stretch * np.outer(norms, norms) * ((gap > 0) & (gap % 2 == 1))
    end_values = _legendre(np.array([-1.0, 1.0]), n)
    rows = [end_value if end == "value" else end_value @ differentiate for end_value, end in zip(end_values, ends)]
    conditions = [row / np.linalg.norm(row) for row, end in zip(rows, ends) if end in ("value", "derivative")]
    allowed = null_space(np.array(conditions)) if conditions else np.eye(n)
    # Singular values of the derivative give the slow eigenvalues far more accurately than its square would.
    _, singular, directions = np.linalg.svd(differentiate @ allowed, full_matrices=False)
    modes, curvature = np.zeros((n, n)), np.zeros(n)
    modes[:, : len(singular)], curvature[: len(singular)] = allowed @ directions.T, singular**2

    at_nodes, at_fine = _legendre(axis.nodes * stretch - 1, n), _legendre(fine, n)
    values, slopes = at_fine @ modes, at_fine @ differentiate @ modes
    divergence = -slopes.T * weights
    to_ends = _legendre(np.array([-1.0, 1.0]), len(fine)) @ (_legendre(fine, len(fine)).T * weights)
    for end_value, to_end, outward, end in zip(end_values, to_ends, (-1, 1), ends):
        if end not in ("no-flux", "value"):
            divergence += outward * stretch * np.outer(end_value @ modes, to_end)
    to_nodes = at_nodes @ modes
    to_nodes[[index for index, end in zip((0, -1), ends) if end == "value"]] = 0

    def chain(matrix: Array) -> Chain:
        return [Link(at.MATRIX, len(matrix), np.ascontiguousarray(matrix))]

    return Basis(
        curvature,
        (fine + 1) / stretch,
        chain(modes.T @ np.linalg.inv(at_nodes)),
        chain(to_nodes),
        (chain(values), chain(slopes), chain(at_fine @ differentiate @ differentiate @ modes)),
        (chain(values.T * weights), chain(divergence)),
    )


def quadrature(axis: Axis) -> Array:
    """Weights of mean 1 that integrate the basis exactly."""
    if axis.kind != "chebyshev":
        return np.ones(axis.points)
    weights = np.linalg.solve(_legendre(2 * axis.nodes / axis.length - 1, axis.points).T, np.eye(axis.points)[0])
    return weights / weights.mean()
