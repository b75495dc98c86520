"""Where a problem lives: its axes, its ends, its habitat, and its place on the map."""

from dataclasses import dataclass

from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.model import Model
from ecopde.equations.syntax import Node


@dataclass(frozen=True, eq=False)
class Geometry:
    """It answers the questions about the domain as a whole. Those about one end go to its `BoundaryCondition`.

    Attributes
    ----------
    model
        The equations, which carry the boundary conditions because generated code depends on those.
    lengths
        Of each axis; none for the ODE limit.
    habitat
        A tree that is positive within the habitat, if that has a shape.
    origin, crs
        The map's coordinates of x = y = 0, and their system, if the domain came from a map that has them.
    """

    model: Model
    lengths: tuple[float, ...]
    habitat: Node | None
    origin: tuple[float, float] | None
    crs: str | None

    @property
    def is_closed(self) -> bool:
        """Is every end closed, or joined to the other?"""
        return all(end.is_closed or end.is_periodic for end in self.model.conditions)

    @property
    def is_periodic(self) -> bool:
        """Along every axis."""
        return all(map(self.model.is_ring, range(len(self.lengths))))

    @property
    def has_no_flux_end(self) -> bool:
        return any(end.is_no_flux for end in self.model.conditions)

    @property
    def has_varying_end(self) -> bool:
        """In time, or along a side."""
        return any(tree.has("time", "position") for end in self.model.conditions for tree in end.numbers)

    def dirichlet_ends(self, species: int | None = None) -> list[BoundaryCondition]:
        """Of one species or of all, at the sides and at the habitat's edge."""
        ends = self.model.conditions if species is None else self.model.conditions_on(species)
        return [end for end in ends if end.is_dirichlet]

    @property
    def sliding_axes(self) -> tuple[int, ...]:
        """The rings along which nothing varies, so that any pattern can be shifted."""
        trees = [*self.model.rates, *(tree for end in self.model.conditions for tree in end.numbers)]
        varying = {node.value for tree in trees for node in tree.walk() if node.op == "position"}
        rings = (axis for axis in range(len(self.lengths)) if self.model.is_ring(axis) and not self.model.edges)
        return tuple(axis for axis in rings if axis not in varying)
