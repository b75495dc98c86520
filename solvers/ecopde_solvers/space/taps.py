"""The weights with which a kernel averages the nodes around each one.

Where the kernel is smooth it is sampled, which is then accurate to any order. Around a corner or a jump it is
integrated against the polynomials that interpolate the nodes, which keeps their order. A smooth ramp joins the two.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.radial import Radial

RAMP = 16  # cells, over which an error function rises from 1e-12 to 1 and is itself sampled to 1e-11
SMOOTH = 1e-9  # the error of the samples' sum, up to which they serve
LEAST_EXTENT = {1: 1 << 16, 2: 256}  # cells on each side for a long tail, by the number of axes
WIDE = 64  # cells; in the plane a wider kernel needs no more than order 4, and could not afford it


def taps_of(kernel: Radial, axes: Sequence[Axis], order: int, has_open_end: bool) -> tuple[Array, bool]:
    """An odd number along each axis, with the node itself in the middle; and whether they hold the whole kernel."""
    wanted = [kernel.reach / axis.spacing + order // 2 + 1 for axis in axes]
    widths = [
        math.ceil(min(count, max(2 * axis.points + order, LEAST_EXTENT[len(axes)])))
        for count, axis in zip(wanted, axes)
    ]
    spacings = [axis.spacing for axis in axes]
    end = min(kernel.reach, math.hypot(*np.multiply(widths, spacings)))
    start = _smooth_from(kernel, max(spacings), end)
    if has_open_end and len(axes) == 1 and start is not None:  # the ramp cancels only on values that do not jump
        start = end
    distances = np.sqrt(sum(x**2 for x in mesh([h * np.arange(width + 1) for h, width in zip(spacings, widths)])))
    taps = _sampled_part(kernel, distances, start, max(spacings)) * math.prod(spacings)
    for axis in range(len(axes)):
        taps = np.concatenate([np.flip(taps, axis).take(range(widths[axis]), axis), taps], axis)
    if start is not None:
        radius = min(start + RAMP * max(spacings), end)
        if len(axes) == 2 and radius > WIDE * min(spacings):
            order = min(order, 4)
        # At order 2 no weight may be negative, but cubics are far more accurate if they allow that.
        spread = _integrated_part(kernel, spacings, widths, start, radius, max(order, 4))
        if order == 2 and (taps + spread).min() < -1e-14 * spread.max():
            spread = _integrated_part(kernel, spacings, widths, start, radius, 2)
        taps = taps + spread
    is_whole = all(count <= width for count, width in zip(wanted, widths))
    return taps / taps.sum() if is_whole else taps, is_whole


def end_correction(kernel: Radial, axis: Axis, order: int, reflects: bool) -> Array:
    """Shaped (rows, order): what to add to the weights of the first nodes of a line, past whose end there is nothing.

    The taps interpolate across that jump. The truth is a one-sided polynomial within, and zero beyond. If the other end
    `reflects`, this one is also seen in that mirror.
    """
    rows = math.ceil(min(axis.points * (1 + reflects), kernel.reach / axis.spacing + order))
    # The kernel's Legendre moments over each half-cell, from far below a node to far above it
    count = 2 * (rows + order) + 2
    distances, masses = kernel.points(np.arange(count + 1) * axis.spacing / 2)
    halves, within = np.divmod(2 * distances / axis.spacing, 1)
    polynomials = legendre.legvander(2 * within - 1, order - 1).T
    above = np.array([np.bincount(halves.astype(int), masses / 2 * each, count + 1) for each in polynomials]).T
    moments = np.concatenate([above[::-1] * (-1) ** np.arange(order), above])
    nodes, correction = legendre.leggauss(order)[0], np.zeros((rows, order))
    for half in range(-order - 1, order):  # the half-cells, counted from the end, in which the two differ
        places = (half + (1 + nodes) / 2) / 2 - 0.5
        first = math.floor(places[0]) - order // 2 + 1
        across, difference = _lagrange(places - first, order), _lagrange(places - max(first, 0), order) * (half >= 0)
        difference[:, : max(order + first, 0)] -= across[:, -first:] if first < 0 else across
        correction += moments[len(above) + half - 1 - 2 * np.arange(rows)] @ legendre.legfit(
            nodes, difference, order - 1
        )
    mirrored = correction[axis.points :][::-1]
    correction[axis.points - len(mirrored) : axis.points] += mirrored
    return correction[: axis.points]


def _ramp(distances: Array, start: float | None, spacing: float) -> Array:
    """The share of the kernel that is sampled."""
    from scipy.special import erfc

    if start is None:
        return np.ones(distances.shape)
    along = (distances - start) / (RAMP * spacing)
    return np.where(along > 0, erfc(10 * (0.5 - along)) / 2, 0.0)


def _sampled_part(kernel: Radial, distances: Array, start: float | None, spacing: float) -> Array:
    ramp = _ramp(distances, start, spacing)
    return np.where(ramp > 0, kernel(distances), 0.0) * ramp


def _smooth_from(kernel: Radial, spacing: float, end: float) -> float | None:
    """The distance beyond which samples of the kernel sum to its integral, wherever they begin. None if all do."""
    count = math.ceil(2 * end / spacing)

    def fading(distances: Array) -> Array:
        return np.exp(-40 * (distances / (2 * end)) ** 16)

    for start in [None, 0.0, *(spacing * 2.0 ** np.arange(3, math.log2(count + 8), 0.5))]:
        cuts = np.append(np.linspace(0, 2 * end, 200), (start or 0) + spacing * np.arange(RAMP + 1))
        distances, masses = kernel.points(cuts)
        along_a_line = masses if kernel.axes == 1 else masses / (np.pi * distances)
        exact = along_a_line @ (_ramp(distances, start, spacing) * fading(distances))
        lattices = np.abs(spacing * (np.arange(-count, count + 1) + np.array([[0], [0.382]])))
        with np.errstate(invalid="ignore"):
            sums = spacing * (_sampled_part(kernel, lattices, start, spacing) * fading(lattices)).sum(axis=1)
        if (np.abs(sums - exact) <= SMOOTH * np.abs(along_a_line).sum()).all():
            return start
    return end


def _integrated_part(
    kernel: Radial, spacings: list[float], widths: list[int], start: float, radius: float, order: int
) -> Array:
    """Each point of a quadrature over one quadrant gives its mass to the nodes around, as interpolation weighs them."""
    cuts = np.append(np.arange(0, radius, min(spacings) / 2), radius)
    distances, masses = kernel.points(cuts, 8 if len(widths) == 1 else 5)
    masses, position = masses * (1 - _ramp(distances, start, max(spacings))), [distances]
    if len(widths) == 2:  # two points to a cell, along each arc
        counts = np.ceil(np.pi * distances / min(spacings)).astype(int) + order
        circle = np.repeat(np.arange(len(counts)), counts)
        angles = np.pi / 2 * (np.arange(len(circle)) - (np.cumsum(counts) - counts)[circle] + 0.5) / counts[circle]
        masses, position = (masses / counts)[circle], [distances[circle] * turn(angles) for turn in (np.cos, np.sin)]
    firsts = [np.floor(x / h).astype(int) - order // 2 + 1 for x, h in zip(position, spacings)]
    is_within = np.all([first + order - 1 <= width for first, width in zip(firsts, widths)], axis=0)
    weights = [_lagrange((x / h - first)[is_within], order) for x, h, first in zip(position, spacings, firsts)]
    taps = np.zeros([2 * width + 1 for width in widths])
    corners = np.ravel_multi_index([first[is_within] + width for first, width in zip(firsts, widths)], taps.shape)
    for offsets in itertools.product(range(order), repeat=len(widths)):
        shares = math.prod((each[:, offset] for each, offset in zip(weights, offsets)), start=masses[is_within])
        np.add.at(taps.ravel(), corners + np.ravel_multi_index(offsets, taps.shape), shares)
    for axis in range(len(widths)):
        taps = (taps + np.flip(taps, axis)) / 2
    return taps


def _lagrange(places: Array, count: int) -> Array:
    """Shaped (places, count): the weights of the nodes 0, 1, 2... in the polynomial through them."""
    weights = np.ones((count, len(places)))
    for node, other in itertools.permutations(range(count), 2):
        weights[node] *= (places - other) / (node - other)
    return weights.T
