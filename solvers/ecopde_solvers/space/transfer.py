"""Move values from one grid to another."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis

NODES = 10  # behind each interpolated value
SURE = 1e-7  # relative error below which a polynomial is not worth bettering
ROUGH = 1e-2  # relative error above which it is ringing, so that a straight line is safer
LOST_SHARE = 1e-3  # of the total: interpolation that is further off has missed something between its nodes


def transferred(
    values: Array, old: Sequence[Axis], new: Sequence[Axis], old_weights: Array | float, new_weights: Array | float
) -> Array:
    """One species on another grid, with the same weighted mean. If no value was negative, none becomes so.

    Parameters
    ----------
    values
        Shaped (..., *points) of the old grid. Each frame along the leading axes is moved on its own.
    old, new
        The grids. If their lengths differ, the profile is stretched.
    old_weights, new_weights
        Quadrature weights of mean 1, which broadcast to each grid.
    """
    space = tuple(range(-len(old), 0))

    def mean(array: Array, weights: Array | float) -> Array:
        return (weights * array).mean(axis=space, keepdims=True)

    def moved_by(move: Callable[[Array, Axis, Axis], Array]) -> Array:
        moved = values
        for index, source, target in zip(space, old, new):
            if (source.points, source.kind) != (target.points, target.kind):
                moved = move(moved.swapaxes(index, -1), source, target).swapaxes(index, -1)
        return moved

    wanted, moved = mean(values, old_weights), moved_by(interpolated)
    is_lossy = np.abs(wanted - mean(moved, new_weights)) > LOST_SHARE * mean(np.abs(values), old_weights)
    if is_lossy.any():
        moved = np.where(is_lossy, moved_by(cell_averages), moved)
    # In proportion to each value, so that empty habitat stays empty.
    return moved + np.abs(moved) * ((wanted - mean(moved, new_weights)) / (mean(np.abs(moved), new_weights) + 1e-300))


def interpolated(values: Array, old: Axis, new: Axis) -> Array:
    """Along the last axis: by polynomials where values are smooth, by their logarithms in steep tails, else linearly.

    The error of a polynomial is estimated by leaving out its two outermost nodes.
    """
    near, (high, lower, linear) = _interpolation(old, new)
    around = values[..., near]
    result = np.vecdot(around, high)
    error = np.abs(result - np.vecdot(around, lower))
    size = np.vecdot(np.abs(around), linear > 0)
    is_density = values.min(axis=-1, keepdims=True) >= 0
    size = np.where(is_density, size, np.abs(values).max(axis=-1, keepdims=True))
    if (doubtful := is_density & (error > SURE * size)).any():
        doubtful[doubtful] = (around[doubtful] > 0).all(axis=-1)
        logarithms, targets = np.log(around[doubtful]), np.nonzero(doubtful)[-1]
        exponent = np.minimum(np.vecdot(logarithms, high[targets]), logarithms.max(axis=-1) + 1)
        other_error = np.exp(exponent) * np.abs(exponent - np.vecdot(logarithms, lower[targets]))
        result[doubtful] = np.where(other_error < error[doubtful], np.exp(exponent), result[doubtful])
        error[doubtful] = np.minimum(other_error, error[doubtful])
    unsafe = (error > ROUGH * size) | (is_density & (result < 0))
    if unsafe.any():
        result[unsafe] = np.vecdot(around, linear)[unsafe]
    return result


def cell_averages(values: Array, old: Axis, new: Axis) -> Array:
    """Along the last axis: each new cell gets the mean of the old cells that it overlaps. Of first order only."""
    old_edges, new_edges = _edges(old), _edges(new)
    cuts = np.union1d(old_edges, new_edges).clip(0, 1)
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    sources = (np.searchsorted(old_edges, middles, "right") - 1).clip(0, len(old_edges) - 2) % old.points
    targets = (np.searchsorted(new_edges, middles, "right") - 1).clip(0, len(new_edges) - 2) % new.points
    totals = np.zeros((*values.shape[:-1], new.points))
    np.add.at(totals.T, targets, (values[..., sources] * widths).T)
    return totals / np.bincount(targets, widths)


def resample(values: Array, source: Axis, positions: Array, axis: int, count: int = NODES) -> Array:
    """Smooth values at other positions along `axis`, by the polynomial through the `count` nearest nodes."""
    near, places = _nearest(source, positions, count)
    lines = values.swapaxes(axis, -1)
    result = np.zeros((*lines.shape[:-1], len(positions)))
    for nodes, weights in zip(near.T, _lagrange(places, positions).T):
        result += lines[..., nodes] * weights
    return result.swapaxes(axis, -1)


def _nearest(source: Axis, positions: Array, count: int) -> tuple[Array, Array]:
    """The numbers and the places of the nodes around each position, shaped (positions, count)."""
    count = min(count, source.points)
    first = np.searchsorted(source.nodes, positions) - count // 2
    if source.kind != "ring":
        first = np.clip(first, 0, source.points - count)
    turns, near = np.divmod(first[:, None] + np.arange(count), source.points)
    return near, source.nodes[near] + turns * source.length


def _lagrange(places: Array, positions: Array) -> Array:
    """Lagrange's weights: the product over m != j of (x - x_m)/(x_j - x_m)."""
    weights = np.ones(places.shape)
    for m in range(places.shape[1]):
        gaps = places - places[:, [m]]
        gaps[:, m] = 1
        factors = (positions - places[:, m])[:, None] / gaps
        factors[:, m] = 1
        weights *= factors
    return weights


@functools.lru_cache(maxsize=16)
def _interpolation(old: Axis, new: Axis) -> tuple[Array, Array]:
    """The nodes around each new one; and weights for all of them, for all but the furthest two, and for a chord."""
    positions = new.nodes * old.length / new.length
    near, places = _nearest(old, positions, NODES)
    distances = np.abs(places - positions[:, None])
    by_distance, weights = distances.argsort(axis=1, kind="stable"), np.zeros((3, *near.shape))
    weights[0] = _lagrange(places, positions)
    inner = by_distance[:, : max(near.shape[1] - 2, 1)]
    np.put_along_axis(weights[1], inner, _lagrange(np.take_along_axis(places, inner, 1), positions), 1)
    pair = ((places < positions[:, None]).sum(axis=1) - 1).clip(0, near.shape[1] - 2)[:, None] + [0, 1]
    np.put_along_axis(weights[2], pair, _lagrange(np.take_along_axis(places, pair, 1), positions).clip(0, 1), 1)
    return near, weights


def _edges(axis: Axis) -> Array:
    """Of the cells around the nodes, as shares of the length. On a ring, the first cell is cut in two."""
    nodes = np.append(axis.nodes, axis.length) if axis.kind == "ring" else axis.nodes
    return np.concatenate([[0], (nodes[1:] + nodes[:-1]) / 2 / axis.length, [1]])
