"""Move values from one grid to another."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address, aligned_zeros
from ecopde_solvers.machine_code import library_function
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.pieces import Labels, corrections
from ecopde_solvers.space.shape import nearest_inside

NODES = 10  # behind each interpolated value
END_NODES = 7  # behind one beyond the last node. With all, a corner would magnify ripples 30,000 times.
INTERPOLATE = ("interpolation", "interpolate", "DDIiiIiIDiiD")
LOST_SHARE = 1e-3  # of the total: interpolation that is further off has missed something between its nodes
OTHER_HABITAT = 2e-2  # of the mean: a shape on which it differs by more is another, whose mean need not be the same


def transferred(
    values: Array,
    old: Sequence[Axis],
    new: Sequence[Axis],
    old_weights: Array | float,
    new_weights: Array | float,
    reflects: bool = False,
    labels: Labels | None = None,
    is_held: bool = False,
) -> Array:
    """One species on another grid, with the same weighted mean. If no value was negative, none becomes so.

    Parameters
    ----------
    values
        Shaped (..., *points) of the old grid. Each frame along the leading axes is moved on its own.
    old, new
        The grids. If their lengths differ, the profile is stretched.
    old_weights, new_weights
        Quadrature weights of mean 1, which broadcast to each grid. They are zero outside a shaped habitat.
    reflects, labels
        As in `at_nodes`. With `labels`, the values must go on beyond a habitat's edge.
    is_held
        Whether an end holds it at a value. Two grids then differ on the mean by their layers at that end, which must
        not be spread over the rest; so the mean is kept only roughly.
    """
    space = tuple(range(-len(old), 0))

    def mean(array: Array, weights: Array | float) -> Array:
        return (array if np.size(weights) == 1 else weights * array).mean(axis=space, keepdims=True)

    values = np.ascontiguousarray(values, float)
    is_signed, wanted = not values.min() >= 0, mean(values, old_weights)
    size = mean(np.abs(values), old_weights) if is_signed else wanted
    if np.all(old_weights) and np.all(new_weights):
        moved = at_nodes(values, old, new, reflects, labels)
        found = mean(moved, new_weights)
        if (is_lossy := np.abs(wanted - found) > LOST_SHARE * size).any():
            moved = np.ascontiguousarray(np.where(is_lossy, _by_axes(cell_averages, values, old, new), moved))
            found = mean(moved, new_weights)
    else:
        inside = np.not_equal(old_weights, 0)
        moved = at_nodes(values, old, new, reflects, labels) if labels else from_within(values, inside, old, new)
        moved = moved * np.not_equal(new_weights, 0)
        found = mean(moved, new_weights)
        wanted = np.where(np.abs(wanted - found) > OTHER_HABITAT * size, found, wanted)
    if is_held:
        return moved
    # In proportion to each value, so that empty habitat stays empty.
    gain = (wanted - found) / ((mean(np.abs(moved), new_weights) if is_signed else found) + 1e-300)
    return moved * (1 + (gain * np.sign(moved) if is_signed else gain))


def at_nodes(
    values: Array, old: Sequence[Axis], new: Sequence[Axis], reflects: bool = False, labels: Labels | None = None
) -> Array:
    """One species at the nodes of another grid, by interpolation. If no value was negative, none becomes so.

    `reflects` says that the values are even about every end; extrapolating to an end instead magnifies ripples
    thirtyfold. `labels` tell apart the pieces of the domain, between which the values have kinks or jumps.
    """
    near_borders = corrections(labels, tuple(old), tuple(new)) if labels else {}

    def move(values: Array, source: Axis, target: Axis, axis: int) -> Array:
        moved = interpolated(values, source, target, axis, reflects)
        if near_borders:
            near_borders[axis + len(old)].apply(np.ascontiguousarray(values), moved)
        return moved

    moved = _by_axes(move, values, old, new)
    return np.maximum(moved, 0) if near_borders and values.min() >= 0 else moved


def _by_axes(
    move: Callable[[Array, Axis, Axis, int], Array], values: Array, old: Sequence[Axis], new: Sequence[Axis]
) -> Array:
    for index, source, target in reversed(list(zip(range(-len(old), 0), old, new))):
        if (source.points, source.kind) != (target.points, target.kind):
            values = move(values, source, target, index)
    return values


def from_within(values: Array, inside: Array, old: Sequence[Axis], new: Sequence[Axis]) -> Array:
    """As `transferred`: by straight lines between the cells `inside` a habitat, and beyond it from the nearest."""
    inside = np.broadcast_to(inside, values.shape[-len(old) :])
    sums, shares = np.where(inside, values, 0.0), 1.0 * inside
    for index, source, target in zip(range(-len(old), 0), old, new):
        positions = target.nodes * source.length / target.length
        positions = positions if source.kind == "ring" else positions.clip(*source.nodes[[0, -1]])
        sums, shares = (resample(array, source, positions, index, 2) for array in (sums, shares))
    is_reached = shares > 1e-9
    found = (sums / np.where(is_reached, shares, 1)).reshape(*sums.shape[: -len(old)], -1)
    return found[..., nearest_inside(is_reached)]


def interpolated(values: Array, old: Axis, new: Axis, axis: int = -1, reflects: bool = False) -> Array:
    """Along one axis: by polynomials where values are smooth, by their logarithms in steep tails, else linearly.

    The error of a polynomial is estimated by leaving out its two outermost nodes.
    """
    is_padded = old.kind == "ring" or (reflects and old.kind == "cells")
    firsts, weights = _interpolation(old, new, is_padded)
    sources, values = _padded(old) if is_padded else np.arange(old.points), np.ascontiguousarray(values, float)
    before, after = values.shape[:axis], values.shape[axis:][1:]
    result, stride = np.empty((*before, new.points, *after)), math.prod(after)
    count = math.prod(before) * stride
    # The last line is repeated, to fill a vector.
    outer, inner = np.divmod(np.minimum(np.arange(VECTOR_SIZE * math.ceil(count / VECTOR_SIZE)), count - 1), stride)
    starts = np.multiply.outer([old.points * stride, new.points * stride], outer) + inner
    scratch = aligned_zeros(VECTOR_SIZE * (2 * len(sources) + 1))
    library_function(*INTERPOLATE).call(
        *(address(values), address(result), address(starts), len(outer), stride, address(sources), len(sources)),
        *(address(firsts), address(weights), weights.shape[1] // 2, new.points, address(scratch)),
    )
    return result


def cell_averages(values: Array, old: Axis, new: Axis, axis: int = -1) -> Array:
    """Along one axis: each new cell gets the mean of the old cells that it overlaps. Of first order only."""
    old_edges, new_edges, values = _edges(old), _edges(new), values.swapaxes(axis, -1)
    cuts = np.union1d(old_edges, new_edges).clip(0, 1)
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    sources = (np.searchsorted(old_edges, middles, "right") - 1).clip(0, len(old_edges) - 2) % old.points
    targets = (np.searchsorted(new_edges, middles, "right") - 1).clip(0, len(new_edges) - 2) % new.points
    totals = np.zeros((*values.shape[:-1], new.points))
    np.add.at(totals.T, targets, (values[..., sources] * widths).T)
    return (totals / np.bincount(targets, widths)).swapaxes(axis, -1)


def resample(values: Array, source: Axis, positions: Array, axis: int, count: int = NODES) -> Array:
    """Smooth values at other positions along `axis`, by the polynomial through the `count` nearest nodes."""
    near, places = _nearest(source, positions, count, source.kind == "ring")
    lines = values.swapaxes(axis, -1)
    result = np.zeros((*lines.shape[:-1], len(positions)))
    for nodes, weights in zip(near.T, _lagrange(places, positions, source.kind != "chebyshev").T):
        result += lines[..., nodes] * weights
    return result.swapaxes(axis, -1)


def _nearest(source: Axis, positions: Array, count: int, goes_beyond: bool) -> tuple[Array, Array]:
    """The numbers and the places of the nodes around each position, shaped (positions, count)."""
    count = min(count, source.points)
    first = np.searchsorted(source.nodes, positions) - count // 2
    if not goes_beyond:
        first = np.clip(first, 0, source.points - count)
    turns, near = np.divmod(first[:, None] + np.arange(count), source.points)
    return near, source.nodes[near] + turns * source.length


def _lagrange(places: Array, positions: Array, is_even: bool) -> Array:
    """Lagrange's weights, shaped like `places`: the product over m != j of (x - x_m)/(x_j - x_m)."""
    unit = places[:, [1]] - places[:, [0]]
    distances, above = (positions[:, None] - places) / unit, np.ones(places.shape)
    above[:, 1:] = np.cumprod(distances[:, :-1], axis=1)
    above[:, :-1] *= np.cumprod(distances[:, :0:-1], axis=1)[:, ::-1]
    scaled = np.arange(places.shape[1])[None] if is_even else places / unit
    return above / (scaled[:, :, None] - scaled[:, None] + np.eye(places.shape[1])).prod(axis=2)


@functools.lru_cache(maxsize=16)
def _padded(axis: Axis) -> Array:
    """The numbers of the nodes, with NODES more at each end: round a ring, or else as in a mirror."""
    return np.pad(np.arange(axis.points), NODES, mode="wrap" if axis.kind == "ring" else "symmetric")


@functools.lru_cache(maxsize=16)
def _interpolation(old: Axis, new: Axis, is_padded: bool) -> tuple[Array, Array]:
    """The tables of `compiled.interpolation`."""
    positions, is_even = new.nodes * old.length / new.length, old.kind != "chebyshev"
    near, places = _nearest(old, positions, NODES, is_padded)
    count, rows = near.shape[1], np.arange(new.points)
    below = ((places < positions[:, None]).sum(axis=1) - 1).clip(0, count - 2)
    share = ((positions - places[rows, below]) / (places[rows, below + 1] - places[rows, below])).clip(0, 1)
    weights = _lagrange(places, positions, is_even)
    errors, fewer = weights.copy(), max(count - 2, 2)
    inner = (below + 1 - fewer // 2).clip(0, count - fewer)[:, None] + np.arange(fewer)
    errors[rows[:, None], inner] -= _lagrange(places[rows[:, None], inner], positions, is_even)
    for beyond, inward in ((positions < places[:, 0], 1), (positions > places[:, -1], -1)):
        if count > END_NODES and beyond.any():
            found = np.zeros((2, beyond.sum(), count))
            for each, used in zip(found, (END_NODES, END_NODES - 1)):
                each[:, :used] = _lagrange(places[beyond, ::inward][:, :used], positions[beyond], is_even)
            weights[beyond], errors[beyond] = found[0, :, ::inward], (found[0] - found[1])[:, ::inward]
    first = np.rint((places[:, 0] - old.nodes[0]) / old.spacing) + NODES if is_padded else near[:, 0]
    return np.column_stack([first, first + below]).astype(np.int64), np.column_stack([weights, errors, share])


def _edges(axis: Axis) -> Array:
    """Of the cells around the nodes, as shares of the length. On a ring, the first cell is cut in two."""
    nodes = np.append(axis.nodes, axis.length) if axis.kind == "ring" else axis.nodes
    return np.concatenate([[0], (nodes[1:] + nodes[:-1]) / 2 / axis.length, [1]])
