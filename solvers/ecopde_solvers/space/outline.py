"""Where the edge of a habitat cuts the cells of a rectangle, from a test of whether a point is inside.

Each cell that may be cut is divided into triangles. A search finds where the edge crosses their sides, and straight
lines join those points, which is of second order.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh

IsInside = Callable[[list[Array]], Array]  # of positions along each axis, which broadcast together

SQUARES = 3  # along each side of a cell. Each square is four triangles, which keeps any mirror symmetry.
MARKS = np.linspace(0, 1, 2 * SQUARES + 1)  # their corners and centres, as shares of the cell
INSET = 1e-7  # of a cell: an edge that runs along a face, as a map's does, cuts neither cell
# A crossing is sought by cutting its bracket into parts, again and again. That goes on to round-off, so that the
# outline is a smooth function of a parameter.
PARTS, CUTS = 4, 24
LEAST_AREA = 1e-6  # of a cell; a smaller sliver is left out
CELLS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Outline:
    """Arrays by cell are shaped (x, y). One by face has each cell's lower face, and then the last upper one.

    Attributes
    ----------
    areas, centres
        By cell: the share that is habitat, and whether its centre is.
    openings
        By axis and face, the share that is habitat.
    pairs
        By axis and face, whether the centres below and above it are inside. Past a side, that is asked of the side.
    crossings
        By axis and face: how far from the lower centre to the upper one the edge lies, if only one is inside; else 1/2.
    shores
        By axis and cell, the length of edge per area of cell, times the square of its normal along that axis.
    feet, depths
        By axis and cell, the middle of that edge; and by cell, how far inside it the centre lies.
    tangled
        The share of the cut cells that hold more than one piece of edge. They show detail that the grid lacks.
    """

    areas: Array
    centres: Array
    openings: list[Array]
    pairs: list[tuple[Array, Array]]
    crossings: list[Array]
    shores: Array
    feet: Array
    depths: Array
    tangled: float


def outline_of(is_inside: IsInside, axes: Sequence[Axis], suspects: Array | bool) -> Outline:
    """`suspects` marks the cells in which an edge might hide from a look at their corners, sides and centres."""
    cells = _Cells(is_inside, axes)
    nodes = mesh([axis.nodes for axis in axes])
    centres = cells.is_inside(nodes)
    suspects = np.broadcast_to(suspects, centres.shape).copy()
    for shares in itertools.product((0, 0.5, 1), repeat=2):
        suspects |= cells.is_inside(cells.at(nodes, shares)) != centres
    areas, sides = 1.0 * centres, np.array([[1.0 * centres] * 2] * 2)  # the second by axis and end
    edges = np.zeros((7, *centres.shape))  # sums over the pieces of edge, as `_sums_over_edges` lists them
    numbers, pieces = np.argwhere(suspects), [np.zeros(0)]
    for first in range(0, len(numbers), CELLS_AT_ONCE):
        i, j = numbers[first : first + CELLS_AT_ONCE].T
        middles = np.array([axes[0].nodes[i], axes[1].nodes[j]])
        flags = cells.is_inside(cells.at(middles[..., None, None], mesh([MARKS, MARKS])))
        is_cut = flags.any(axis=(1, 2)) & ~flags.all(axis=(1, 2))
        i, j, middles, flags = i[is_cut], j[is_cut], middles[:, is_cut], flags[is_cut]
        areas[i, j], edges[:, i, j] = _cut_triangles(cells, middles, flags)
        sides[:, :, i, j] = _cut_sides(cells, middles, flags)
        pieces.append(_count_pieces(flags))
    kept = areas >= LEAST_AREA
    areas, sides, centres = areas * kept, sides * kept, centres & kept
    if not centres.any():  # a first look on a coarse grid must not fail for that
        centres = kept & (areas == areas.max())
    openings = [np.minimum(*both_sides(lower, upper, axes, index)) for index, (lower, upper) in enumerate(sides)]
    _add_edges_along_faces(edges, sides, openings, cells.spacings)
    lengths, normals = edges[0] + 1e-300, edges[3:5] / (np.hypot(*edges[3:5]) + 1e-300)
    offsets, counts = edges[1:3] / lengths, np.concatenate(pieces)
    pairs = [_pairs_of_centres(cells, centres, axes, index) for index in range(2)]
    return Outline(
        areas=areas,
        centres=centres,
        openings=openings,
        pairs=pairs,
        crossings=[_crossings(cells, pair, axes, index) for index, pair in enumerate(pairs)],
        shores=edges[5:] / cells.spacings.prod(),
        feet=np.array([x + offset for x, offset in zip(nodes, offsets)]),
        depths=(offsets * normals).sum(axis=0),
        tangled=float((counts != 1).mean()) if len(counts) else 0.0,
    )


def both_sides(lower: Array, upper: Array, axes: Sequence[Axis], axis: int) -> tuple[Array, Array]:
    """By face, from the cells below and above it. `lower` and `upper` are what each cell has at its two faces.

    At a side of the rectangle, the one cell serves for both.
    """
    lower, upper = lower.swapaxes(0, axis), upper.swapaxes(0, axis)
    is_ring = axes[axis].kind == "ring"
    below = np.concatenate([upper[-1:] if is_ring else lower[:1], upper])
    above = np.concatenate([lower, lower[:1] if is_ring else upper[-1:]])
    return below.swapaxes(0, axis), above.swapaxes(0, axis)


def faces_of_cells(by_face: Array, axis: int) -> tuple[Array, Array]:
    """By cell, at its lower face and at its upper face."""
    lines = by_face.swapaxes(0, axis)
    return lines[:-1].swapaxes(0, axis), lines[1:].swapaxes(0, axis)


class _Cells:
    """Points within cells are given as shares of the cell, from 0 to 1 along each axis."""

    def __init__(self, is_inside: IsInside, axes: Sequence[Axis]) -> None:
        self._is_inside, self._axes = is_inside, axes
        self.spacings = np.array([axis.spacing for axis in axes])

    def is_inside(self, position: Sequence[Array] | Array) -> Array:
        return self._is_inside([x % axis.length if axis.kind == "ring" else x for x, axis in zip(position, self._axes)])

    def at(self, middles: Sequence[Array] | Array, shares: Sequence[Array | float] | Array) -> list[Array]:
        return [x + (share - 0.5) * (1 - 2 * INSET) * h for x, share, h in zip(middles, shares, self.spacings)]

    def crossing(self, first: Sequence[Array], last: Sequence[Array]) -> Array:
        """How far from each first point to its last one the edge lies."""
        start, way = np.array(first), np.array(last) - np.array(first)
        begins_inside, share = self.is_inside(start), np.zeros(start.shape[1])
        for cut in range(1, CUTS + 1 if share.size else 0):
            tried = share + np.arange(1, PARTS)[:, None] / PARTS**cut
            is_unchanged = self.is_inside(start[:, None] + tried * way[:, None]) == begins_inside
            share = share + np.logical_and.accumulate(is_unchanged).sum(axis=0) / PARTS**cut
        return share


def _triangles() -> Array:
    """Shaped (triangles, corner, axis): numbers of MARKS."""
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    middles = itertools.product(range(1, len(MARKS), 2), repeat=2)
    return np.array([[m, m + corners[k], m + corners[k - 1]] for m in map(np.array, middles) for k in range(4)])


def _cut_triangles(cells: _Cells, middles: Array, flags: Array) -> tuple[Array, Array]:
    """Each cell's area, and the sums over its edge. `flags`, shaped (cells, x, y), says which MARKS are inside."""
    triangles = _triangles()
    corners = flags[:, triangles[..., 0], triangles[..., 1]]
    inside = corners.sum(axis=2)
    cell, triangle = np.nonzero(inside % 3)
    is_tip_inside = inside[cell, triangle] == 1  # the tip is the corner that differs from the other two
    tip = (corners[cell, triangle] == is_tip_inside[:, None]).argmax(axis=1)
    apex, *others = (MARKS[triangles[triangle, (tip + k) % 3]].T for k in range(3))
    twice = np.tile(middles[:, cell], 2)
    shares = cells.crossing(cells.at(twice, np.tile(apex, 2)), cells.at(twice, np.hstack(others))).reshape(2, -1)
    areas = (inside == 3) * 1.0
    areas[cell, triangle] = np.where(is_tip_inside, shares[0] * shares[1], 1 - shares[0] * shares[1])
    first, last = (
        (apex + share * (other - apex) - 0.5) * cells.spacings[:, None] for share, other in zip(shares, others)
    )
    towards_tip = np.array([last[1] - first[1], first[0] - last[0]])  # since all the triangles run clockwise
    outward = np.where(is_tip_inside, -towards_tip, towards_tip)
    sums = _sums_over_edges(outward, (first + last) / 2)
    return areas.mean(axis=1), np.array([np.bincount(cell, row, len(flags)) for row in sums])


def _sums_over_edges(outward: Array, middle: Array) -> Array:
    """For straight pieces with `outward` normals as long as they are, and a `middle` measured from the cell's centre.

    The rows are the length; and times the length, the middle (x, y), the unit normal (x, y) and its squares (x, y).
    """
    length = np.hypot(*outward)
    return np.array([length, *(length * middle), *outward, *(outward**2 / (length + 1e-300))])


def _cut_sides(cells: _Cells, middles: Array, flags: Array) -> Array:
    """Shaped (axis, end, cells): the share of each side that is inside."""
    lines = np.array([[flags.take(-end, axis + 1) for end in range(2)] for axis in range(2)])
    axis, end, cell, mark = pieces = np.nonzero(lines[..., 1:] != lines[..., :-1])
    first, last = (np.where(axis, [MARKS[mark + k], end], [end, MARKS[mark + k]]) for k in range(2))
    share = cells.crossing(cells.at(middles[:, cell], first), cells.at(middles[:, cell], last))
    parts = 1.0 * (lines[..., 1:] & lines[..., :-1])
    parts[pieces] = np.where(lines[pieces], share, 1 - share)
    return parts.mean(axis=-1)


def _count_pieces(flags: Array) -> Array:
    """Of edge that run right across each cell. An islet within one has none."""
    borders = (flags[:, 0], flags[:, -1], flags[:, :, 0], flags[:, :, -1])
    return np.sum([(line[:, 1:] != line[:, :-1]).sum(axis=1) for line in borders], axis=0) // 2


def _add_edges_along_faces(edges: Array, sides: Array, openings: list[Array], spacings: Array) -> None:
    """Where a cell's side is habitat and its neighbour's is not, as on a map, the edge runs along the face."""
    for axis in range(2):
        for sign, side, opening in zip((-1, 1), sides[axis], faces_of_cells(openings[axis], axis)):
            i, j = np.nonzero(side - opening > LEAST_AREA)
            direction = sign * np.eye(2)[axis][:, None]
            lengths = (side[i, j] - opening[i, j]) * spacings[1 - axis]
            edges[:, i, j] += _sums_over_edges(direction * lengths, direction * spacings[axis] / 2)


def _pairs_of_centres(cells: _Cells, centres: Array, axes: Sequence[Axis], axis: int) -> tuple[Array, Array]:
    """An edge may pass between the outermost centre and the side, as that of a disc does in its square."""
    pair = both_sides(centres, centres, axes, axis)
    for end, outermost in enumerate(pair if axes[axis].kind != "ring" else ()):
        middles = [each.nodes[[-end]] if index == axis else each.nodes for index, each in enumerate(axes)]
        at_side = cells.is_inside(cells.at(middles, [end if index == axis else 0.5 for index in range(2)]))
        outermost.swapaxes(0, axis)[-end] &= at_side
    return pair


def _crossings(cells: _Cells, pair: tuple[Array, Array], axes: Sequence[Axis], axis: int) -> Array:
    faces, along = np.nonzero(pair[0] != pair[1]), axes[axis]
    position = [each.nodes[0] + number * each.spacing for each, number in zip(axes, faces)]
    lower = position[axis] - along.spacing
    ends = np.array([lower, position[axis]])
    if along.kind != "ring":
        ends = ends.clip(INSET * along.spacing, along.length - INSET * along.spacing)
    share = cells.crossing(*([end if index == axis else x for index, x in enumerate(position)] for end in ends))
    found = np.full(pair[0].shape, 0.5)
    found[faces] = (ends[0] + share * (ends[1] - ends[0]) - lower) / along.spacing
    return found
