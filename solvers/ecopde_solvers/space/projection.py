"""Put a function on a grid so that its total and its centre are right, whatever falls between the nodes.

Where the grid resolves the function, the nodes take its values, which keeps the scheme's order. Around a jump or a
narrow peak they take its means over their cells. Some of each such cell's content then moves to the neighbour towards
which it leans, as far as that creates no new extreme.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.quadrature import Bounded, integrals, may_exceed

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# As shares of the function's range:
UNRESOLVED = 3e-3  # an eighth difference over 2^8, at half the spacing; a wave of three cells has this much
SHARP = 1e-7  # the same, where jumps are expected and none may be missed
BEND = 0.25  # a second difference, which shows a jump too near an end for the eighth
HIDDEN = 0.05  # by which the bounds over a half-cell may exceed the values at its corners unexamined
KEPT_ROOM = 0.75  # of that excess over the whole cell: more shows a feature, and not just loose bounds
MISFIT = 2e-3  # between a cell's mean and Simpson's rule, which confirms that something was hidden
RIGHT_TOTAL, RIGHT_CENTRE = 1e-5, 1e-2  # relative, and in cells: values at the nodes that do this well are kept
SMOOTH_TOTAL = 1e-3  # the same for a spectral grid as a whole, whose own quadrature is better than the test's
MARGIN = 4  # cells beside a rough one that take means too, so that the seam lies where values are smooth
MANY_MARKS, BLOCK = 256**2, 8  # on a grid with more, blocks of so many along each axis are looked at first
ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Cells:
    """Along one axis. `marks` are the first edge and then each cell's node and upper edge. A ring has a `period`."""

    marks: Array
    period: float | None = None

    @property
    def nodes(self) -> Array:
        return self.marks[1::2]

    @property
    def widths(self) -> Array:
        return np.diff(self.marks[::2])

    def wrapped(self, positions: Array, like: Array | None = None) -> Array:
        """Into the first turn of a ring, by as many turns as `like` needs."""
        if self.period is None:
            return positions
        return positions - self.period * np.floor((positions if like is None else like) / self.period + 1e-12)


def cells_of(axis: Axis) -> Cells:
    if axis.kind == "chebyshev":
        return Cells(np.concatenate([[0], Axis(axis.length, 2 * axis.points - 1, axis.kind).nodes, [axis.length]]))
    first = -1 if axis.kind == "ring" else 0
    marks = axis.length * np.arange(first, first + 2 * axis.points + 1) / (2 * axis.points)
    return Cells(marks, axis.length if axis.kind == "ring" else None)


def projected(function: Bounded, cells: Sequence[Cells], has_jumps: bool, centred: bool = True) -> Array:
    """Values for the nodes, which broadcast to (*points). Unless `centred`, nothing moves between cells."""
    fine = np.asarray(function.at(mesh([each.wrapped(each.marks) for each in cells])))
    fine = fine.reshape((1,) * (len(cells) - fine.ndim) + fine.shape)
    varying = [axis for axis, count in enumerate(fine.shape) if count > 1]
    samples = fine[tuple(slice(1, None, 2) if axis in varying else slice(None) for axis in range(fine.ndim))]
    finite = fine[np.isfinite(fine)]
    if not varying or not np.isfinite(samples).all():  # the caller refuses those
        return samples
    # Along an axis on which nothing depends, one cell stands for all.
    cells = [each if axis in varying else Cells(each.marks[:3]) for axis, each in enumerate(cells)]
    fine, scale = (
        np.broadcast_to(fine, [len(each.marks) for each in cells]),
        np.ptp(finite) + ROUND_OFF * np.abs(finite).max(),
    )
    rough = _cells_touching(_unresolved(fine, cells, varying, scale, SHARP if has_jumps else UNRESOLVED))
    suspect = rough | _hiding(function, fine, cells, scale)
    if not suspect.any():
        return samples

    means, leans, extremes = _cell_moments(function, cells, _widened(suspect, cells, MARGIN), samples, scale)
    low, high = min(extremes[0], finite.min()), max(extremes[1], finite.max())
    misfit = np.abs(means - _simpson(fine)) > MISFIT * max(scale, np.ptp(means[np.isfinite(means)]))
    rough = _widened(rough | (suspect & misfit), cells, MARGIN)
    return np.where(rough, means, samples) if not centred else placed(samples, means, leans, rough, cells, (low, high))


def projected_whole(function: Bounded, cells: Sequence[Cells]) -> Array:
    """For a spectral method. A few means among smooth values would cost it its accuracy everywhere."""
    values, samples = projected(function, cells, has_jumps=False), function.at(mesh([each.nodes for each in cells]))
    volumes = math.prod(mesh([each.widths for each in cells]))
    is_smooth = abs(np.sum(volumes * (samples - values))) <= SMOOTH_TOTAL * np.sum(volumes * np.abs(samples))
    return samples if is_smooth else values


def sampled_means(function: Bounded, cells: Sequence[Cells], counts: Sequence[int]) -> Array:
    """From so many even samples along each axis of a cell. It suits a map, which is rough everywhere."""
    total = np.zeros([len(each.nodes) for each in cells])
    for shares in itertools.product(*((np.arange(count) + 0.5) / count - 0.5 for count in counts)):
        total += function.at(
            mesh([each.wrapped(each.nodes + share * each.widths) for each, share in zip(cells, shares)])
        )
    return total / math.prod(counts)


def projected_curve(curve: "PPoly", cells: Cells, limits: tuple[float, float]) -> Array:
    """The same for a piecewise polynomial along one axis of a table, which can be integrated exactly."""
    edges, widths = cells.marks[::2], cells.widths
    once, twice = (curve.antiderivative(times)(edges).swapaxes(curve.axis, -1) for times in (1, 2))
    fine = curve(cells.marks).swapaxes(curve.axis, -1).clip(*limits)
    samples, means = fine[..., 1::2], (np.diff(once) / widths).clip(*limits)
    moments = once[..., 1:] * (edges[1:] - cells.nodes) - once[..., :-1] * (edges[:-1] - cells.nodes) - np.diff(twice)
    bends = (fine[..., :-1:2] - 2 * samples + fine[..., 2::2]) / (np.ptp(limits) + 1e-300)
    rough = (np.abs(means - samples - bends * np.ptp(limits) / 6) > MISFIT * np.ptp(means)) | (np.abs(bends) > BEND)
    lines = []
    for row in np.ndindex(samples.shape[:-1]):
        marked = _widened(rough[row], [cells], MARGIN)
        lines.append(placed(samples[row], means[row], moments[row][None] / widths, marked, [cells], limits))
    return np.reshape(lines, samples.shape).swapaxes(curve.axis, -1)


def placed(
    samples: Array, means: Array, leans: Array, rough: Array, cells: Sequence[Cells], limits: tuple[float, float]
) -> Array:
    """The `samples` at the nodes, with the `rough` cells' totals and centres put right.

    All arrays are shaped like the grid, and `leans` has one for each axis: a cell's first moment about its node, over
    its volume. `limits` are the function's extremes.
    """
    values = np.where(rough, means, samples)
    for axis, each in enumerate(cells):
        if values.shape[axis] > 1:
            line, lean, marked = (array.swapaxes(axis, -1) for array in (values, leans[axis], rough))
            values = _shifted(line, lean, marked, each, limits).swapaxes(axis, -1)
    return np.where(_were_right(samples, values, rough, cells), samples, values)


def _shifted(values: Array, leans: Array, rough: Array, cells: Cells, limits: tuple[float, float]) -> Array:
    """Along the last axis."""
    widths, (low, high) = cells.widths, limits
    is_end = {
        side: (np.arange(len(widths)) == end) & (cells.period is None) for side, end in ((-1, 0), (1, len(widths) - 1))
    }

    def beside(array: Array, side: int) -> Array:
        return np.roll(array, -side, axis=-1)

    below, above = (np.where(is_end[side], 0, side * (beside(values, side) - values)) for side in (-1, 1))
    # A plain slope leans too, and its neighbours make up for that.
    slope = np.where(below * above > 0, np.sign(above) * np.minimum(np.abs(below), np.abs(above)), 0)
    leans = np.where(rough, leans - slope * widths / 12, 0)
    for side, change in ((-1, -below), (1, above)):
        # Values at nodes and means over cells differ by the second derivative, whose sum is a flux where they meet.
        values = (values - np.where(rough & ~beside(rough, side), change / 24, 0)).clip(low, high)
    for side in (-1, 1):
        distance = np.abs(beside(cells.nodes, side) - cells.nodes) if cells.period is None else widths
        room = np.minimum((values - low) * widths, beside((high - values) * widths, side))
        moved = np.where(is_end[side], 0, np.clip(side * leans * widths / distance, 0, np.maximum(room, 0)))
        values = values + (beside(moved, -side) - moved) / widths
    return values.clip(low, high)


def _were_right(samples: Array, values: Array, rough: Array, cells: Sequence[Cells]) -> Array:
    """Marks the stretches in which the samples had the right total and centre already, as those of a bell curve do."""
    volumes, positions = math.prod(mesh([each.widths for each in cells])), mesh([each.nodes for each in cells])
    regions = _stretch_numbers(_widened(rough, cells, 1))

    def total(array: Array) -> Array:
        return np.bincount(regions.ravel(), np.broadcast_to(array * volumes, regions.shape).ravel())

    size, errors = total(np.abs(values)), samples - values
    right = np.abs(total(errors)) <= RIGHT_TOTAL * size
    for x, each in zip(positions, cells):
        right &= np.abs(total(errors * x)) <= RIGHT_CENTRE * each.widths.max() * size
    return right[regions]


def _stretch_numbers(mask: Array) -> Array:
    """0 for unmarked cells; and a number for each group that unmarked rows and columns part from the others."""
    runs = [np.cumsum(~mask.any(axis=tuple(np.delete(np.arange(mask.ndim), axis)))) for axis in range(mask.ndim)]
    return mask * (1 + np.ravel_multi_index(np.broadcast_arrays(*mesh(runs)), [run[-1] + 1 for run in runs]))


def _unresolved(fine: Array, cells: Sequence[Cells], axes: list[int], scale: float, threshold: float) -> Array:
    """By mark."""
    found = np.zeros(fine.shape, bool)
    for axis in axes:
        line, marked = fine.swapaxes(axis, -1), found.swapaxes(axis, -1)
        is_ring = cells[axis].period is not None
        if is_ring:
            line = line[..., np.arange(-4, line.shape[-1] + 4) % (line.shape[-1] - 1)]
        elif cells[axis].marks[0] == cells[axis].marks[1]:  # Chebyshev nodes lie on the ends, which are marked twice
            line, marked = line[..., 1:-1], marked[..., 1:-1]
        bends = np.diff(line, 2)
        if is_ring:
            marked |= np.abs(np.diff(bends, 6)) > 2**8 * threshold * scale
        else:
            marked[..., 4:-4] |= np.abs(np.diff(bends, 6)) > 2**8 * threshold * scale
            marked[..., 1:-1] |= np.abs(bends) > BEND * scale
    return found


def _hiding(function: Bounded, fine: Array, cells: Sequence[Cells], scale: float) -> Array:
    """By cell: do the function's bounds leave room for something that the values at the marks do not show?

    Bounds on a smooth function are too wide as well, but only half as much so on boxes half as wide.
    """
    if fine.size > MANY_MARKS and not _hides_in_blocks(function, fine, cells, scale):
        return np.zeros([len(each.nodes) for each in cells], bool)
    least = greatest = fine
    for axis in range(fine.ndim):
        least, greatest = _pairs(least, axis, np.minimum), _pairs(greatest, axis, np.maximum)

    def by_cell(values: Array) -> Array:
        for axis in range(values.ndim):
            line = values.swapaxes(axis, -1)
            values = np.maximum(line[..., ::2], line[..., 1::2]).swapaxes(axis, -1)
        return values

    lower, upper = _bounds(function, cells, [np.arange(len(each.marks)) for each in cells])
    room = by_cell(np.fmax(upper - greatest, least - lower))
    if not (room > HIDDEN * scale).any():
        return np.zeros(room.shape, bool)
    lower, upper = _bounds(function, cells, [np.arange(0, len(each.marks), 2) for each in cells])
    wide_room = np.fmax(upper - by_cell(greatest), -by_cell(-least) - lower)
    suspect = (room > HIDDEN * scale) & ((room > KEPT_ROOM * wide_room) | (room > scale))
    numbers = np.nonzero(suspect)
    low, high = _half_cells(cells, numbers)[:2].reshape(2, len(cells), -1)
    limits = -by_cell(-least)[numbers] - HIDDEN * scale, by_cell(greatest)[numbers] + HIDDEN * scale
    may_leave = may_exceed(function, low, high, *(np.tile(limit, 2 ** len(cells)) for limit in limits))
    suspect[numbers] = may_leave.reshape(2 ** len(cells), -1).any(axis=0)
    return suspect


def _hides_in_blocks(function: Bounded, fine: Array, cells: Sequence[Cells], scale: float) -> bool:
    """The same question for blocks of cells, which is far quicker. No block lies across a ring's seam."""
    cuts = [np.unique([0, *range(1, len(each.marks), BLOCK), len(each.marks) - 1]) for each in cells]
    least = greatest = fine
    for axis, each in enumerate(cuts):
        least = np.minimum(np.minimum.reduceat(least, each[:-1], axis), least.take(each[1:], axis))
        greatest = np.maximum(np.maximum.reduceat(greatest, each[:-1], axis), greatest.take(each[1:], axis))
    lower, upper = _bounds(function, cells, cuts)
    return bool((np.fmax(upper - greatest, least - lower) > HIDDEN * scale).any())


def _bounds(function: Bounded, cells: Sequence[Cells], cuts: Sequence[Array]) -> tuple[Array, Array]:
    """Over the boxes between the marks of these numbers."""
    edges = [each.marks[numbers] for each, numbers in zip(cells, cuts)]
    lows = [each.wrapped(marks[:-1]) for each, marks in zip(cells, edges)]
    highs = [each.wrapped(marks[1:], marks[:-1]) for each, marks in zip(cells, edges)]
    return function.within(mesh(lows), mesh(highs))


def _half_cells(cells: Sequence[Cells], numbers: tuple[Array, ...]) -> Array:
    """First corners, last corners and nodes, each shaped (axes, parts, cells). No part lies across a ring's seam."""
    halves = np.array(list(itertools.product((0, 1), repeat=len(cells)))).T
    low, high, nodes = [], [], []
    for each, number, half in zip(cells, numbers, halves):
        first = each.marks[2 * number + half[:, None]]
        low.append(each.wrapped(first))
        high.append(each.wrapped(each.marks[2 * number + half[:, None] + 1], first))
        nodes.append(each.wrapped(np.broadcast_to(each.nodes[number], first.shape), first))
    return np.array([low, high, nodes])


def _cell_moments(
    function: Bounded, cells: Sequence[Cells], wanted: Array, samples: Array, scale: float
) -> tuple[Array, Array, tuple[float, float]]:
    """Means and leans, as `placed` takes them, in the wanted cells; and the extreme values that were met."""
    numbers = np.nonzero(wanted)
    low, high, nodes = _half_cells(cells, numbers)
    first_corners, last_corners = np.reshape([low, high], (2, len(cells), -1))
    totals, moments, least, greatest = integrals(function, first_corners, last_corners, scale)
    volumes = math.prod(each.widths[number] for each, number in zip(cells, numbers))
    totals = totals.reshape(2 ** len(cells), -1)
    means, leans = np.array(samples, float), np.zeros((len(cells), *samples.shape))
    means[numbers] = totals.sum(axis=0) / volumes
    leans[:, wanted] = (moments.reshape(np.shape(nodes)) - nodes * totals).sum(axis=1) / volumes
    return means, leans, (least, greatest)


def _simpson(fine: Array) -> Array:
    for axis in range(fine.ndim):
        line = fine.swapaxes(axis, -1)
        fine = ((line[..., :-1:2] + 4 * line[..., 1::2] + line[..., 2::2]) / 6).swapaxes(axis, -1)
    return fine


def _pairs(values: Array, axis: int, combine: np.ufunc) -> Array:
    line = values.swapaxes(axis, -1)
    return combine(line[..., :-1], line[..., 1:]).swapaxes(axis, -1)


def _cells_touching(marked: Array) -> Array:
    for axis in range(marked.ndim):
        line = marked.swapaxes(axis, -1)
        marked = (line[..., :-1:2] | line[..., 1::2] | line[..., 2::2]).swapaxes(axis, -1)
    return marked


def _widened(mask: Array, cells: Sequence[Cells], reach: int) -> Array:
    for axis, each in enumerate(cells):
        nodes, mode = np.arange(mask.shape[axis]), "clip" if each.period is None else "wrap"
        shifted = (mask.take(nodes + shift, axis, mode=mode) for shift in range(-reach, reach + 1))  # type: ignore[call-overload]
        mask = functools.reduce(np.logical_or, shifted)
    return mask
