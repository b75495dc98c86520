"""Difference weights, one-sided closures at boundaries, and the quadrature that they conserve."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array

HALF = Fraction(1, 2)


def weights(nodes: Sequence[Fraction], at: Fraction, derivative: int) -> list[Fraction]:
    """Exact weights for a derivative, at a point, of the polynomial through the nodes.

    Each is a Taylor coefficient of a Lagrange polynomial, built up a factor at a time.
    """
    result = []
    for node in nodes:
        taylor = [Fraction(1)] + [Fraction(0)] * derivative
        for other in nodes:
            if other != node:
                taylor = [
                    (c * (at - other) + lower) / (node - other) for c, lower in zip(taylor, [Fraction(0), *taylor])
                ]
        result.append(taylor[derivative] * math.factorial(derivative))
    return result


@functools.cache
def centred(order: int, derivative: int, staggered: bool) -> dict[Fraction, Fraction]:
    """Weight by offset in cells. Staggered stencils sit halfway between their nodes."""
    reach = order // 2
    nodes = [k + HALF for k in range(-reach, reach)] if staggered else list(map(Fraction, range(-reach, reach + 1)))
    return {node: weight for node, weight in zip(nodes, weights(nodes, Fraction(0), derivative)) if weight}


def symbol(order: int, derivative: int, staggered: bool, angles: Array) -> Array:
    """The factor by which a centred stencil at unit spacing multiplies the wave exp(i*angle*node)."""
    offsets, values = np.array(list(centred(order, derivative, staggered).items()), float).T
    return np.expm1(1j * angles[..., None] * offsets) @ values + (derivative == 0)


def ghost_depth(order: int) -> int:
    return max(2, order // 2)  # the limiter of order 2 looks two cells upwind


def closure_nodes(order: int, constrained: bool) -> int:
    """Interior values behind a closure. Polynomials beyond degree six make the boundary modes much stiffer."""
    return {2: 1, 4: 4, 6: 6, 8: 6}[order] + (not constrained and order == 2)


@functools.cache
def closure(nodes: int, depth: int) -> Array:
    """How the polynomial through the first interior values goes on beyond the boundary.

    Rows give the value and slope at the boundary, then each ghost. Columns weigh the first interior
    values; the last weighs the polynomial that vanishes at all of them, which absorbs the condition.
    """
    positions = [k + HALF for k in range(nodes + 1)]
    wanted = [(Fraction(0), 0), (Fraction(0), 1)] + [(-k - HALF, 0) for k in range(depth)]
    rows = [[*weights(positions[:-1], at, order), weights(positions, at, order)[-1]] for at, order in wanted]
    return np.array(rows, dtype=float)


def closure_table(nodes: int) -> list[float]:
    """For `compiled.ghosts`: the value's row and the slope's, and then each column's weights for a vector of ghosts."""
    table = closure(nodes, VECTOR_SIZE)
    return [*table[:2].ravel().tolist(), *table[2:].T.ravel().tolist()]


def flux_nodes(order: int) -> int:
    """Faces, the boundary's included, from which a flux is extrapolated beyond the boundary."""
    return min(order + 1, 7)


def applied(stencil: dict[Fraction, Fraction], rows: Array, centre: Fraction | int, count: int) -> Array:
    """A stencil's sums of rows, about `count` consecutive places of which the first is `centre`."""
    return np.sum([float(weight) * rows[int(centre + shift) :][:count] for shift, weight in stencil.items()], axis=0)


def divergence(order: int, fluxes: Array, reflecting: tuple[bool, bool]) -> Array:
    """At unit spacing: a row for each cell, from a row for each face."""
    depth = order // 2
    faces = np.pad(fluxes, [(depth, depth), (0, 0)])
    extrapolation = closure(flux_nodes(order), depth)[2:, :-1]
    for view, is_reflecting in zip((faces, faces[::-1]), reflecting):
        inner = view[depth:]
        view[:depth] = (-inner[1 : depth + 1] if is_reflecting else extrapolation @ inner[: flux_nodes(order)])[::-1]
    return applied(centred(order, 1, True), faces, depth + HALF, len(fluxes) - 1)


@functools.lru_cache(maxsize=64)
def conserved_weights(order: int, points: int, reflecting: tuple[bool, bool]) -> Array:
    """Cell weights, near 1, whose sum with the state no interior flux can change.

    Beside a reflecting boundary they are exactly 1. Elsewhere they are a quadrature of the closure's order.
    """
    result = np.ones(points)
    if order == 2 or all(reflecting):
        return result
    cells = min(points, 48)  # the corrections die out within a few cells
    of_faces = divergence(order, np.eye(cells + 1), reflecting)
    # Summed with these weights, the divergence leaves the two boundary fluxes and nothing else.
    boundary_fluxes = np.r_[-1.0, np.zeros(cells - 1), 1.0]
    open_faces = slice(reflecting[0], cells + 1 - reflecting[1])
    found = np.linalg.lstsq(of_faces.T[open_faces], boundary_fluxes[open_faces])[0]
    half = cells // 2
    result[:half], result[half - cells :] = found[:half], found[half:]
    return result


def coupling_reach(order: int, has_fluxes: bool, one_sided: bool) -> int:
    """How many cells away a value can affect a rate."""
    if has_fluxes:
        return order + 2 if one_sided else max(2, order - 1)
    return max(order // 2, closure_nodes(order, False) - 1) if one_sided else order // 2
