"""Stencils of order 2 that respect the edge of a shaped habitat. `space.shape` gives the method and the planes."""

import sympy

from ecopde.equations.model import Model
from ecopde.errors import InputError
from ecopde.generation import functions as f
from ecopde.generation.functions import Expr
from ecopde.generation.hoisting import SPACING, Shift
from ecopde.generation.limiters import Limiter
from ecopde.generation.stencils import GEOMETRY, Stencils
from ecopde.generation.symbolic import (
    JETS,
    POSITION,
    Orders,
    along,
    balances,
    carried_out,
    jet,
    jets_in,
    linear_diffusion,
    to_sympy,
)
from ecopde.generation.traits import is_held_at_edge

Face = tuple[int, Shift]  # its axis, and the cell above it
LEAST_DEPTH = 0.05  # cells; it only keeps the slope finite where there is no edge


class CutCells(Stencils):
    def __init__(self, model: Model, limiter: Limiter) -> None:
        super().__init__(model, 2, limiter)
        self._held = [is_held_at_edge(model, species) for species in range(len(model.species))]
        self._face: Face | None = None  # whose flux is being formed
        self._flux_is_held = False

    def rate(self, species: int, rest: Expr, divergence: Expr) -> Expr:
        scale = self._scale(species, self.shift())
        inertia = 1 + self._by_absorption(species, "excess", self.shift())
        if self.model.edges[species].is_robin:  # or what the edge takes from a sliver would shorten the step
            shore = sum(self._plane(f"shore{axis}", self.shift()) for axis in range(2))
            loss = -shore * sympy.diff(self._normal_slope(species), jet(species))
            inertia += scale * f.larger(loss, 0) / sum(4 / spacing**2 for spacing in SPACING)
        return f.where(scale, super().rate(species, rest / inertia, scale * divergence / inertia), 0)

    def flux(self, flux: Expr, species: int, axis: int) -> Expr:
        self._face, self._flux_is_held = (axis, self.shift()), self._held[species]
        whole = super().flux(flux, species, axis)
        self._face, self._flux_is_held = None, False
        if self._held[species]:
            return whole
        opening = self._plane(f"opening{axis}", self.shift())
        return f.where(opening, opening * whole, 0)

    def through_edge(self, flux: Expr, species: int, axis: int) -> Expr:
        """The flux at the node, with each gradient that a condition fixes along the normal put in."""
        if self._held[species] or self.model.edges[species].is_no_flux or self.model.edges[species].is_free:
            return sympy.S.Zero
        flux = carried_out(flux)
        slopes = {jet(j, along(axis)): self._normal_slope(j) for j in range(len(self._held))}
        fixed = {symbol: slope for symbol, slope in slopes.items() if slope is not None}
        others = flux.xreplace(dict.fromkeys(fixed, sympy.S.Zero))
        return self._times(f"outward{axis}", others) + self._times(f"shore{axis}", flux.xreplace(fixed) - others)

    def _jet(self, species: int, orders: Orders, shift: Shift) -> Expr:
        axis = next((axis for axis, cells in enumerate(shift) if cells % 1), None)
        if orders == (1, 1) or (axis is not None and sum(orders) == 2):
            raise InputError(
                "equations: in a shaped habitat, a mixed derivative must be part of a flux, as in dx(D*dy(u)) with a "
                "constant factor outside it."
            )
        if axis is None:
            if not any(orders):
                return self._value(species, shift, self._face)
            return (self._slope if sum(orders) == 1 else self._curvature)(species, int(orders[1] > 0), shift)
        face = axis, _moved(shift, axis, 0.5)
        if orders[axis]:
            return self._gradient(species, face)
        cells = _moved(shift, axis, -0.5), face[1]
        if any(orders):
            return sum(self._slope(species, 1 - axis, cell) for cell in cells) / 2
        return sum(self._value(species, cell, face) for cell in cells) / 2

    def _across_face(self, expression: Expr, axis: int) -> Expr:
        gradient = super()._across_face(expression, axis)
        present = sorted((JETS[symbol][0] for symbol in jets_in(expression)), key=lambda each: not self._held[each])
        stretch = self._stretch(present[0], (axis, self.shift())) if present else sympy.S.One
        return gradient * self.hoister.hoisted(stretch, None)

    def _upwind(self, difference: Expr, species: int, axis: int, face: int) -> Expr:
        if not self._held[species]:
            return f.where(self._plane(f"opening{axis}", self.shift(axis, face)), difference, 0)
        lower, upper = (self._scale(species, self.shift(axis, cells)) for cells in (face - 1, face))
        return f.where(lower * upper, difference, 0)

    def _value(self, species: int, cell: Shift, face: Face | None) -> Expr:
        """In a cell where the species does not live, it is the value at the edge, as seen across the `face`."""
        own = self.stencil(f"u{species}", (0, 0), cell)
        if self._held[species]:
            at_edge = self._at_edge(to_sympy(self.model.edges[species].c, self.model.zeros), cell, face)
            is_known = at_edge == 0 and not (face or any(cell))  # in a run, the cells outside hold zero
            return own if is_known else f.where(self._scale(species, cell), own, at_edge)
        if face and self._flux_is_held:
            other = _moved(cell, face[0], -1) if cell == face[1] else face[1]
            return f.where(self._scale(species, cell), own, self.stencil(f"u{species}", (0, 0), other))
        return own

    def _gradient(self, species: int, face: Face) -> Expr:
        axis, upper = face
        difference = self._value(species, upper, face) - self._value(species, _moved(upper, axis, -1), face)
        return self._stretch(species, face) * difference / SPACING[axis]

    def _stretch(self, species: int, face: Face) -> Expr:
        """The spacing, over the distance between the two values that a gradient across the face is taken from."""
        axis, upper = face
        if self._held[species]:
            return self._plane(f"stretch{axis}", upper)
        return 1 / (1 - self._by_absorption(species, f"crowding{axis}", upper))

    def _by_absorption(self, species: int, name: str, cell: Shift) -> Expr:
        """A plane, times a weight that rises from 0 to 1 as b/a of a Robin condition falls from two cells to 0."""
        if not self.model.edges[species].is_robin:
            return sympy.S.Zero
        a, b, _ = self._factors(species, cell)
        return self._plane(name, cell) * f.larger(1 - b / f.larger(2 * a * f.smaller(*SPACING), 1e-100), 0)

    def _factors(self, species: int, cell: Shift) -> tuple[Expr, Expr, Expr]:
        """a, b and c of the edge's condition. For a Robin condition their signs are such that b is not negative."""
        edge = self.model.edges[species]
        a, b, c = (self._at_edge(to_sympy(tree, self.model.zeros), cell, None) for tree in edge.numbers)
        sign = f.where(f.less(f.where(b, b, a), 0), -1, 1) if edge.is_robin else 1
        return sign * a, sign * b, sign * c

    def _slope(self, species: int, axis: int, cell: Shift) -> Expr:
        """At a node: the gradients at its two faces, each by the distance that it spans or the part that is open."""
        uppers = cell, _moved(cell, axis, 1)
        if self._held[species]:
            shares = [1 / self._plane(f"stretch{axis}", upper) for upper in uppers]
        else:
            shares = [self._plane(f"opening{axis}", upper) for upper in uppers]
        weighted = sum(share * self._gradient(species, (axis, upper)) for share, upper in zip(shares, uppers))
        return weighted / f.larger(sum(shares), 1e-100)

    def _curvature(self, species: int, axis: int, cell: Shift) -> Expr:
        """At the node in hand. Only the sum over both axes is the Laplacian, beside the edge."""
        uppers = cell, _moved(cell, axis, 1)
        lower, upper = (self._gradient(species, (axis, each)) for each in uppers)
        if self._held[species]:
            return self._scale(species, cell) * (upper - lower) / SPACING[axis]
        below, above = (self._plane(f"opening{axis}", each) for each in uppers)
        inflow = self._times(f"shore{axis}", self._normal_slope(species) or sympy.S.Zero)
        own = {jet(species): self._value(species, cell, None)}
        return self._scale(species, cell) * ((above * upper - below * lower) / SPACING[axis] + inflow.xreplace(own))

    def _normal_slope(self, species: int) -> Expr | None:
        """The outward derivative at the edge, if its condition gives that."""
        edge = self.model.edges[species]
        a, b, c = self._factors(species, self.shift())
        if edge.is_robin:  # at the edge, u is the cell's value plus depth*slope
            depth = self._plane("depth", self.shift()) + self._by_absorption(species, "retreat", self.shift())
            return (c - a * jet(species)) / f.larger(b + a * depth, LEAST_DEPTH * a * f.smaller(*SPACING))
        only_diffuses = all(
            linear_diffusion(flux, axis)[1] == 0 for axis, flux in enumerate(balances(self.model)[species].fluxes)
        )
        return c if edge.is_neumann or edge.is_free or (edge.is_no_flux and only_diffuses) else None

    def _at_edge(self, value: Expr, cell: Shift, face: Face | None) -> Expr:
        """A number of a condition: where the edge crosses the face, or else at the middle of the cell's own edge."""
        if not value.has(*POSITION):
            return value
        if face is None:
            return value.xreplace({x: self._plane(f"foot{axis}", cell) for axis, x in enumerate(POSITION)})
        names = [f"crossing{axis}" if axis == face[0] else f"node{axis}" for axis in range(2)]
        return value.xreplace({x: self._plane(name, face[1]) for x, name in zip(POSITION, names)})

    def _scale(self, species: int, cell: Shift) -> Expr:
        """The factor of the divergence. It is zero where the species does not live."""
        return self._plane("slowing" if self._held[species] else "per_area", cell)

    def _times(self, name: str, value: Expr) -> Expr:
        return value if value == 0 else self._plane(name, self.shift()) * value

    def _plane(self, name: str, cell: Shift) -> Expr:
        if name not in self.geometry:
            self.geometry.append(name)
        return self.stencil(GEOMETRY + name, (0, 0), cell)


def _moved(shift: Shift, axis: int, cells: float) -> Shift:
    return tuple(here + cells * (other == axis) for other, here in enumerate(shift))
