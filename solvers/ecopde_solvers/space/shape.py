"""A shaped habitat on a grid: where each species lives, and the numbers that a kernel needs beside the edge.

A species that the edge holds at a value lives in the cells whose centres are inside, and its differences reach to the
edge itself (Gibou, Fedkiw, Cheng and Kang 2002, J. Comput. Phys. 176). Any other lives in every cell with some
habitat, and gains what flows through the open parts of its faces (Ng, Min and Gibou 2009, J. Comput. Phys. 228).
Both are of second order. A sliver of a cell would respond far faster than any other, so it is slowed: in the first
case outright, and in the second with area borrowed from its neighbours, which keeps every total.

A cut cell's value belongs to its centre, which may lie outside. Beyond an edge that absorbs strongly, that value would
be negative. So under such a Robin condition it retreats to a point inside, and gradients allow for that.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.outline import Outline, both_sides, faces_of_cells

MARGIN = 2  # cells around a plane, as far as the limiter looks upwind
LEAST_MASS = 0.6  # of what would make a cell exactly as fast as a whole one; its neighbours could not spare more
BORROWINGS = 3
NEAREST_EDGE = 1e-6  # of the spacing
POWER_STEPS = 12
RETREAT = 0.6  # of the way from a centre to the depth of a whole cell. Over a half puts every value inside.


def nearest_inside(inside: Array) -> Array:
    """For each cell, the flat index of the nearest that is inside."""
    from scipy.ndimage import distance_transform_edt

    indices = distance_transform_edt(~inside, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(indices), inside.shape)


def gaps_beside(outside: Array, axis: int) -> Array:
    """Along an axis, the gaps between nodes that lie near these cells. The steps of a map's edge show that far."""
    from scipy.ndimage import maximum_filter

    return np.logical_or(*faces_of_cells(maximum_filter(outside, 2 * MARGIN + 1), axis))


class Shape:
    """`held` says by species whether the edge holds it at a value.

    Attributes
    ----------
    areas, inside
        By species, the area that each cell stands for, as a share of a whole one; and whether it has any.
    weights
        The areas with a mean of 1, shaped (species, x, y).
    """

    def __init__(self, outline: Outline, axes: Sequence[Axis], held: Sequence[bool]) -> None:
        self.outline, self.axes, self.held = outline, axes, held
        self._rates = np.array([axis.spacing**-2 for axis in axes])
        self._rates /= 2 * self._rates.sum()  # through each face, so that the four of a whole cell add up to 1
        self.areas = [self._held_areas if is_held else self.open_areas for is_held in held]
        self.inside = np.array([areas > 0 for areas in self.areas])
        self.weights = np.array([areas / (areas.mean() or 1) for areas in self.areas])

    @functools.cached_property
    def shared(self) -> Array:
        """The cells in which every species lives."""
        return np.asarray(self.inside.all(axis=0))

    @functools.cached_property
    def nearest(self) -> list[Array]:
        """By species, as `nearest_inside`."""
        by_kind = {kind: nearest_inside(self.inside[self.held.index(kind)]) for kind in set(self.held)}
        return [by_kind[kind] for kind in self.held]

    @functools.cached_property
    def nearest_centre(self) -> Array:
        """The same among the cells whose centres are inside, where every species and every formula has a value."""
        return nearest_inside(self.outline.centres)

    def extended(self, state: Array) -> Array:
        """With each cell outside given the value of the nearest inside."""
        return np.array([values.ravel()[nearest] for values, nearest in zip(state, self.nearest)])

    def gaps(self, axis: int) -> Array:
        """Between neighbouring nodes: is either beside the edge, or outside?"""
        return gaps_beside(self.outline.areas < 1, axis)

    @functools.cached_property
    def speed_up(self) -> float:
        """A bound on the fastest rate of diffusion, against a rectangle's (Collatz and Wielandt)."""
        if all(self.held):
            return 1.0
        inverse, vector, bound = self._plane("per_area"), 1.0 * (self.open_areas > 0), np.inf
        for _ in range(POWER_STEPS):
            sums = [
                rate * opening * np.add(*both_sides(vector, vector, self.axes, axis))
                for axis, (rate, opening) in enumerate(zip(self._rates, self.outline.openings))
            ]
            image = inverse * self._over_faces(sums) / 2
            bound, vector = min(bound, (image / (vector + 1e-300)).max()), image
        return max(bound, 1.0)

    def plane(self, name: str) -> Array:
        """One of the arrays that kernels read, with MARGIN more cells on every side."""
        values = self._plane(name)
        for index, axis in enumerate(self.axes):
            places = np.arange(-MARGIN, axis.points + MARGIN)
            values = values.take(places % axis.points if axis.kind == "ring" else places, index, mode="clip")
        if name == "slowing":  # it also tells where the species lives, and a side's ghosts count only if it is reached
            for index, (below, above) in enumerate(self.outline.pairs):
                lines = values.swapaxes(0, index)[:, MARGIN:-MARGIN]
                lines[MARGIN - 1] *= below.take(0, index)
                lines[-MARGIN] *= above.take(-1, index)
        return values

    def _plane(self, name: str) -> Array:
        """A name that ends in a digit belongs to that axis. What belongs to a face is stored at the cell above it."""
        outline, axis = self.outline, int(name[-1]) if name[-1].isdigit() else 0
        nodes, spacing = mesh([each.nodes for each in self.axes])[axis], self.axes[axis].spacing
        match name.rstrip("01"):
            case "per_area":
                return np.divide(1, self.open_areas, out=np.zeros(outline.areas.shape), where=self.open_areas > 0)
            case "slowing":
                return outline.centres / np.maximum(self._held_rates, 1)
            case "opening":
                return outline.openings[axis]
            case "stretch":
                return self._stretches[axis]
            case "crossing":
                lower = np.append(nodes - spacing, nodes.take([-1], axis), axis)
                return lower + spacing * outline.crossings[axis]
            case "node":
                return np.broadcast_to(nodes, outline.areas.shape)
            case "outward":
                return np.subtract(*faces_of_cells(outline.openings[axis], axis)) / spacing
            case "shore":
                return outline.shores[axis]
            case "foot":
                return outline.feet[axis]
            case "retreat":
                return self._depths[1]
            case "crowding":
                return self._crowdings[axis]
            case "excess":
                return self._excess
        return self._depths[0]

    @functools.cached_property
    def _normals(self) -> Array:
        """By axis and cell, the size of the edge's unit normal times the spacing; 0 where there is no edge."""
        shores = self.outline.shores
        return np.array(
            [np.sqrt(each / (shores.sum(axis=0) + 1e-300)) * a.spacing for each, a in zip(shores, self.axes)]
        )

    @functools.cached_property
    def _depths(self) -> tuple[Array, Array]:
        """By cell: how far inside the edge its centre lies, and how much further its value retreats at most."""
        whole, is_cut = self._normals.sum(axis=0) / 2, self.outline.areas < 1
        along_faces = np.maximum(self.outline.depths, min(axis.spacing for axis in self.axes) / 2)
        depths = np.where(is_cut, self.outline.depths.clip(-whole, whole), along_faces)
        return depths, RETREAT * (whole - depths) * is_cut

    @functools.cached_property
    def _crowdings(self) -> list[Array]:
        """By axis and face: the share by which retreating brings the two values nearer, along the normal."""
        found = []
        for axis, step in enumerate(self._normals):
            shares = np.minimum(self._depths[1] / np.maximum(step, 1e-100), RETREAT)
            below, above = both_sides(shares, shares, self.axes, axis)
            found.append(np.where(below * above > 0, RETREAT, below + above) * (self.outline.openings[axis] > 0))
        return found

    @functools.cached_property
    def _excess(self) -> Array:
        """By cell, how much faster than a whole one it would be with all values in full retreat (Gershgorin)."""
        links = zip(self._rates, self.outline.openings, self._crowdings)
        rates = self._over_faces([rate * opening / (1 - crowding) for rate, opening, crowding in links])
        return np.maximum(rates * self._plane("per_area") - 1, 0)

    @functools.cached_property
    def open_areas(self) -> Array:
        """Those of a species that the edge does not hold."""
        openings, areas = self.outline.openings, self.outline.areas
        needed = LEAST_MASS * self._over_faces([rate * opening for rate, opening in zip(self._rates, openings)])
        for _ in range(BORROWINGS if (areas < needed).any() else 0):
            spare, lacking = np.maximum(areas - needed, 0), np.maximum(needed - areas, 0)
            asked = lacking / (
                self._from_neighbours(spare, openings) + 1e-30
            )  # a share of what each neighbour can spare
            demand = self._from_neighbours(asked, openings)
            granted = spare / np.maximum(demand, 1)
            areas = areas + asked * self._from_neighbours(granted, openings) - granted * demand
        return np.maximum(areas, needed)

    @functools.cached_property
    def _held_areas(self) -> Array:
        """A cut cell whose centre is outside shares its area among the neighbours whose centres are inside."""
        centres, areas = self.outline.centres, self.outline.areas
        faces = [np.ones(opening.shape) for opening in self.outline.openings]
        shares = np.where(centres, 0, areas) / np.maximum(self._from_neighbours(1.0 * centres, faces), 1)
        return np.where(centres, areas + self._from_neighbours(shares, faces), 0.0)

    @functools.cached_property
    def _stretches(self) -> list[Array]:
        """By axis and face: the spacing, over the distance from the centre inside to the edge."""
        found = []
        for (below, above), crossing in zip(self.outline.pairs, self.outline.crossings):
            distances = np.select([below & ~above, above & ~below], [crossing, 1 - crossing], 1.0)
            found.append(1 / np.maximum(distances, NEAREST_EDGE))
        return found

    @functools.cached_property
    def _held_rates(self) -> Array:
        """Gershgorin's bound on each cell's rate of diffusion, against a whole one's."""
        links = [below & above for below, above in self.outline.pairs]
        return self._over_faces([rate * (s + link) / 2 for rate, s, link in zip(self._rates, self._stretches, links)])

    @staticmethod
    def _over_faces(by_axis: list[Array]) -> Array:
        """By cell, the sum over its four faces."""
        return np.add(*(np.add(*faces_of_cells(values, axis)) for axis, values in enumerate(by_axis)))

    def _from_neighbours(self, values: Array, links: list[Array]) -> Array:
        """By cell, the sum of its neighbours' values times the links at the faces between. None lies past a side."""
        total = np.zeros(values.shape)
        for axis, link in enumerate(links):
            below, above = (link * side for side in both_sides(values, values, self.axes, axis))
            if self.axes[axis].kind != "ring":
                below.swapaxes(0, axis)[0] = above.swapaxes(0, axis)[-1] = 0
            total += faces_of_cells(below, axis)[0] + faces_of_cells(above, axis)[1]
        return total
