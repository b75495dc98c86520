"""Interpolate piece by piece, where the solution has a kink or a jump at known borders, or the habitat an edge.

A polynomial across a border would ring. So each new node near one takes its value from the old nodes in its own piece,
and a new cell that a border cuts takes the mean of its parts.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh

# From positions along each axis, which broadcast: a number that is the same within a piece, and 0 outside the habitat
Labels = Callable[[Sequence[Array]], Array]

INSET = 1e-7  # of a cell: a border that runs along a face cuts neither cell
REACH = 5  # cells from a border, within which a polynomial of the whole line is spoilt
SAMPLES = {1: 64, 2: 8}  # along a cell that is cut, by the number of axes
SEARCH = (0, -1, 1, -2, 2)  # the cells in which a piece is sought, counted from the one that holds a point


class Correction(NamedTuple):
    """The new values at `targets` are sums of old values at `sources` times `weights`, each from its `starts` on.

    Indices are into a flattened grid. `is_sound` says by new cell whether its own piece was found.
    """

    targets: Array
    starts: Array
    sources: Array
    weights: Array
    is_sound: Array

    def apply(self, old: Array, new: Array) -> None:
        """To `new`, in place. Both are contiguous, and shaped (..., *points)."""
        if len(self.targets):
            leading = new.shape[: new.ndim - self.is_sound.ndim]
            terms = old.reshape(*leading, -1)[..., self.sources] * self.weights
            new.reshape(*leading, -1)[..., self.targets] = np.add.reduceat(terms, self.starts, axis=-1)


@functools.lru_cache(maxsize=8)
def corrections(labels: Labels, old: tuple[Axis, ...], new: tuple[Axis, ...]) -> dict[int, Correction]:
    """For each axis that changes. The axes are moved one at a time, from the last to the first."""
    found, is_sound = {}, np.ones([axis.points for axis in old], bool)
    for index in reversed(range(len(old))):
        if old[index] != new[index]:
            between = (*old[:index], *new[index:])
            found[index] = _correction(labels, old, between, index, is_sound)
            old, is_sound = between, found[index].is_sound
    return found


@functools.lru_cache(maxsize=4)
def whole_cells(labels: Labels, axes: tuple[Axis, ...]) -> Array:
    """Marks the cells that lie within one piece of the habitat."""
    is_whole = _vertex_labels(labels, axes)[(slice(-1),) * len(axes)] != 0
    cells = np.nonzero(_near_borders(labels, axes, 0, 0))
    corners = [
        _labels_in(labels, axes, cells, [side - 0.5 for side in corner]) for corner in np.ndindex((2,) * len(axes))
    ]
    is_whole[cells] = (np.array(corners) == corners[0]).all(axis=0) & (corners[0] != 0)
    return is_whole


def _correction(labels: Labels, old: tuple[Axis, ...], new: tuple[Axis, ...], axis: int, is_sound: Array) -> Correction:
    source, target = old[axis], new[axis]
    pieces = np.full(is_sound.shape, np.nan)  # of the old cells that can serve
    cells = np.nonzero(_near_borders(labels, old, axis, 2 * REACH) & is_sound)
    lower, upper = (_pieces_on_line(labels, old, cells, axis, offset) for offset in (-0.5, 0.5))
    pieces[cells] = np.where((lower == upper) & (lower != 0), lower, np.nan)

    parents = _numbers(source, np.rint((target.nodes - source.nodes[0]) / source.spacing))
    cells = np.nonzero(_near_borders(labels, old, axis, REACH).take(parents, axis))
    lower, upper = (_pieces_on_line(labels, new, cells, axis, offset) for offset in (-0.5, 0.5))
    counts = np.where(lower == upper, 1, SAMPLES[len(old)])
    starts, owners = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    points = tuple(each[owners] for each in cells)
    offsets = (np.arange(len(owners)) - starts[owners] + 0.5) / counts[owners] - 0.5
    wanted = _pieces_on_line(labels, new, points, axis, offsets)
    places = (target.nodes[points[axis]] + offsets * target.spacing - source.nodes[0]) / source.spacing

    def on_line(numbers: Array) -> tuple[Array, ...]:
        return (*points[:axis], _numbers(source, numbers), *points[axis + 1 :])

    def serves(numbers: Array) -> Array:
        is_within = (source.kind == "ring") | ((numbers >= 0) & (numbers < source.points))
        return is_within & (pieces[on_line(numbers)] == wanted)

    nodes, weights, is_found = _within_piece(places, serves)
    shares = (wanted != 0) + 1e-300  # what lies outside the habitat does not count
    weights *= shares / np.bincount(owners, shares)[owners]
    sources = np.array([np.ravel_multi_index(on_line(each), pieces.shape) for each in nodes])
    is_sound = is_sound.take(parents, axis)
    is_sound[cells] = np.bincount(owners, (wanted != 0) & ~is_found, len(counts)) == 0
    targets = np.ravel_multi_index(cells, is_sound.shape)
    return Correction(targets, len(nodes) * starts, sources.T.ravel(), weights.T.ravel(), is_sound)


def _within_piece(places: Array, serves: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """Three nodes and their weights for each place, counted in cells; and whether any node `serves` it.

    That is a parabola, or less in a short piece and far beyond the last node. With no node, it is the nearest value.
    """
    parents = np.rint(places)
    towards = np.where(places < parents, -1, 1)
    tried = np.array([serves(parents + towards * -shift) for shift in SEARCH])
    nearest, is_found = parents - towards * np.take(SEARCH, tried.argmax(axis=0)), tried.any(axis=0)
    towards = np.where(places < nearest, -1, 1)
    ahead, behind = (is_found & serves(nearest + side * towards) for side in (1, -1))
    first = np.where(ahead, towards, -towards)
    second = np.where(ahead & behind, -first, 2 * first)
    has_first, s = ahead | behind, places - nearest
    has_second = has_first & serves(nearest + second) & (np.abs(s) < 1.5)
    of_second = has_second * s * (s - first) / (second * (second - first))
    of_first = has_first * (s - second * of_second) / first
    nodes = np.array([nearest, nearest + first * has_first, nearest + second * has_second])
    return nodes, np.array([1 - of_first - of_second, of_first, of_second]), np.asarray(is_found)


def _numbers(axis: Axis, numbers: Array) -> Array:
    """Of cells: round a ring, or else no further than the ends."""
    return (numbers % axis.points if axis.kind == "ring" else numbers.clip(0, axis.points - 1)).astype(int)


def _pieces_on_line(
    labels: Labels, axes: Sequence[Axis], cells: Sequence[Array], axis: int, offset: Array | float
) -> Array:
    """At an offset along a line of cells. A border that runs within the line makes that stretch a piece of its own."""
    if len(axes) == 1:
        return _labels_in(labels, axes, cells, [offset])
    low, high = (_labels_in(labels, axes, cells, [offset, side][:: 1 - 2 * axis]) for side in (-0.5, 0.5))
    return low + np.pi * high


def _labels_in(labels: Labels, axes: Sequence[Axis], cells: Sequence[Array], offsets: Sequence[Array | float]) -> Array:
    """At these offsets from the nodes, in cells along each axis."""
    steps = zip(axes, cells, offsets)
    return labels(
        [(axis.nodes[cell] + (1 - INSET) * offset * axis.spacing) % axis.length for axis, cell, offset in steps]
    )


@functools.lru_cache(maxsize=4)
def _vertex_labels(labels: Labels, axes: tuple[Axis, ...]) -> Array:
    """Just inside each cell's lower corner, and then the last upper one."""
    cells = [np.arange(axis.points + 1).clip(max=axis.points - 1) for axis in axes]
    offsets = [np.append(np.full(axis.points, -0.5), 0.5) for axis in axes]
    return _labels_in(labels, axes, mesh(cells), mesh(offsets))


def _near_borders(labels: Labels, axes: tuple[Axis, ...], axis: int, reach: int) -> Array:
    """Marks the cells that a border touches, and so many more on each side along one axis."""
    vertices = _vertex_labels(labels, axes)
    corners = [
        vertices[tuple(slice(k, k + each.points) for k, each in zip(corner, axes))]
        for corner in np.ndindex((2,) * len(axes))
    ]
    near = touched = functools.reduce(np.logical_or, (corner != corners[0] for corner in corners[1:]))
    for shift in range(-reach, reach + 1):
        near = near | touched.take(_numbers(axes[axis], np.arange(axes[axis].points) + shift), axis)
    return near
