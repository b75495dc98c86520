"""The grids that a run may take, and the coarsest that it can trust a comparison on."""

import math
from collections.abc import Iterable

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation import features
from ecopde.discretisation.borders import borders_of
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.scheme import LEAST_POINTS, Scheme, most_points
from ecopde.discretisation.terms import Terms
from ecopde_solvers.arrays import VECTOR_SIZE, Array

FEWEST_POINTS = {1: 64, 2: 32}  # by the number of axes: on fewer, errors do not yet fall at the scheme's order
FEWEST_WITH_BORDERS = {1: 512, 2: 128}  # from which on the cells that a border cuts are not compared
FEWEST_ACROSS = 16  # a strip, which more would only make stiff
MOST_POINTS = 1 << 21  # in all, for the sake of memory
MODEST_SIDE = {1: 4096, 2: 256}  # by the number of axes: the points along a side that any run can afford
CELLS_PER_FEATURE = 2.5  # across a peak or a patch of the input, and in the correlation length of noise
SPACING_PER_WAVENUMBER = {1: 0.8, 2: 1.36}  # for the shortest Fourier mode that grows; 8 or 4.6 points a wavelength
SAMPLED_NODES = 4096  # at which growth is looked for
ALIGNMENT_SLACK = 1.25  # times the points wanted, up to which a grid is sought that has the borders on its faces


def least_points(setup: Setup, scheme: Scheme, is_compared: bool = True) -> Array:
    """Along each axis, what the input needs, whatever the solution: no feature of it may fall between the nodes.

    A run that `is_compared` with a companion needs more where there are borders.
    """
    scans = features.narrowest(setup, features.input_trees(setup)), features.narrowest_in_habitat(setup)
    lengths = np.array(setup.lengths)
    counts = CELLS_PER_FEATURE * lengths / [min(found).width for found in zip(*scans)]
    counts = np.minimum(counts, MODEST_SIDE[setup.axes])
    if setup.noise.any() and setup.noise_length:
        counts = np.maximum(counts, 1.2 * CELLS_PER_FEATURE * lengths / setup.noise_length)
    if setup.points:  # a map's cells are divided only if the solution needs that, or if they are too few to compare
        return np.maximum(np.maximum(counts, setup.points), 2 * LEAST_POINTS[2])
    fewest = (FEWEST_WITH_BORDERS if is_compared and borders_of(setup) else FEWEST_POINTS)[setup.axes]
    fewest = np.maximum(fewest * lengths / lengths.max(), FEWEST_ACROSS if scheme.order else FEWEST_POINTS[2])
    return np.maximum(counts, fewest)


def points_for_growth(setup: Setup, scheme: Scheme, t: float, state: Array) -> Array:
    """Along each axis, for the Fourier modes and the tails of fronts that would grow at this state.

    Two coarser grids could agree only because neither can hold the pattern that is about to form.
    """
    shape, flat = shape_on(setup, scheme.axes), state.reshape(len(state), -1)
    nodes = np.flatnonzero(shape.outline.centres) if shape else np.arange(flat.shape[1])
    if len(nodes) > SAMPLED_NODES:  # scattered, so as to fall in step with no pattern; and where each species peaks
        scattered = (np.arange(SAMPLED_NODES) * math.sqrt(0.5) % 1 * len(nodes)).astype(int)
        nodes = nodes[np.sort(np.append(scattered, flat[:, nodes].argmax(axis=1)))]
    terms, state = Terms(setup, scheme.axes, nodes), flat[:, nodes]
    diffusivities = terms.typical_diffusivities(state, t)
    slowest = np.where(diffusivities > 0, diffusivities, np.inf).min(axis=1)
    steepening = np.sqrt(slowest[0] / np.minimum(slowest, slowest[0])) if slowest[0] < np.inf else 1.0
    wavenumbers = terms.growing_wavenumber(t, state) * steepening
    if setup.model.averages:
        wavenumbers = np.maximum(wavenumbers, terms.kernel_wavenumber(t, state))
    return wavenumbers * np.array(setup.lengths) / SPACING_PER_WAVENUMBER[setup.axes]


def grid_for(setup: Setup, scheme: Scheme, wanted: Iterable[float], most: Iterable[float] | None = None) -> Scheme:
    """The scheme with the `wanted` points or somewhat more along each axis, and on a map no more than the `most`."""
    counts = np.minimum(list(wanted), [most_points(axis.kind) // 2 for axis in scheme.axes])
    counts = counts / max(counts.prod() / MOST_POINTS, 1) ** (1 / len(counts))
    if setup.points:  # each cell of a map is cut into equal parts, which the companion can join in pairs
        limit = np.inf if most is None else np.divide(list(most), setup.points).min()
        parts = math.ceil((counts / setup.points).max() - 1e-9)
        parts = 1 if parts == 1 else max(2 * min(math.ceil(parts / 2), limit // 2), 1)
        return scheme.with_points(int(parts) * cells for cells in setup.points)
    borders, points = borders_of(setup), []
    for axis, count in enumerate(counts):
        places = features.jumps_along(borders.conditions if borders else (), axis) / setup.lengths[axis]
        points.append(2 * _aligned(count / 2, places) if len(places) else _smooth_number(count, VECTOR_SIZE))
    return scheme.with_points(points)


def companion_of(scheme: Scheme) -> Scheme:
    """The coarser scheme to compare with. Its error is four times as great at order 2, and more at higher orders."""
    fewest = min(LEAST_POINTS[scheme.order], LEAST_POINTS[8])
    halve = scheme.order == 2
    counts = (count // 2 if halve else _smooth_number(count / 1.55, 2) for count in scheme.points)
    return scheme.with_points(max(count, fewest) for count in counts)


def _aligned(count: float, places: Array) -> int:
    """So many cells or a few more, with the faces nearest to these shares of the length."""
    first = math.ceil(count - 1e-9)
    counts = np.arange(first, min(ALIGNMENT_SLACK * first, first + 256), dtype=int)
    offsets = np.abs((np.outer(counts, places[:64]) + 0.5) % 1 - 0.5).max(axis=1)
    return int(counts[offsets.round(6).argmin()])


def _smooth_number(count: float, unit: int) -> int:
    """The least multiple of the unit that holds so many points and has no prime factor above 7, for transforms."""
    units = math.ceil(count / unit - 1e-9)
    while math.gcd(units, 210**20) != units:
        units += 1
    return units * unit
