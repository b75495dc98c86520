"""Equations with their boundary conditions, free of parameter values: all that generated code depends on."""

import functools
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.syntax import ZERO, Node

SIDES = (("left", "right"), ("bottom", "top"))


Sides = tuple[tuple[BoundaryCondition, BoundaryCondition], ...]  # by axis and side


class Average(NamedTuple):
    """The number of a kernel, and the tree that it averages. Earlier averages are further species in that tree."""

    kernel: int
    of: Node


@dataclass(frozen=True, eq=False)
class Model:
    """`rates` and `signed` are by species. `axes` is 0 for the ODE limit, 1 for a line and 2 for a rectangle."""

    species: tuple[str, ...]
    signed: tuple[bool, ...]
    rates: tuple[Node, ...]
    axes: int
    boundaries: tuple[Sides, ...] = ()  # by species
    zeros: tuple[int, ...] = ()  # parameters whose terms are left out
    edges: tuple[BoundaryCondition, ...] = ()  # by species, if the habitat has a shape

    @functools.cached_property
    def _key(self) -> str:  # models are looked up many times a run, and comparing trees is slow
        return repr(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def without_transport(self) -> "Model":
        """The ODE limit: every derivative is zero, and every average is the value itself."""

        def local(node: Node) -> Node:
            if node.op == "kernel":
                return node.args[0]
            return ZERO if node.op == "derivative" else node

        return Model(self.species, self.signed, tuple(rate.rewritten(local) for rate in self.rates), 0, (), self.zeros)

    def node_kind(self, axis: int) -> Literal["ring", "cells"]:
        """Where the nodes of an even grid lie."""
        return "ring" if self.is_ring(axis) else "cells"

    def is_ring(self, axis: int) -> bool:
        return any(boundaries[axis][0].is_periodic for boundaries in self.boundaries)

    @property
    def conditions(self) -> list[BoundaryCondition]:
        return [condition for species in range(len(self.boundaries)) for condition in self.conditions_on(species)]

    def conditions_on(self, species: int) -> list[BoundaryCondition]:
        """At every side, and at the habitat's edge."""
        sides = [condition for pair in self.boundaries[species] for condition in pair] if self.boundaries else []
        return [*sides, *self.edges[species : species + 1]]

    @functools.cached_property
    def averages(self) -> tuple[Average, ...]:
        """Each use of a kernel. One that lies within another comes first."""
        return self._split[0]

    @property
    def extended(self) -> "Model":
        """The local equations, in which each average is a further species whose rate is zero."""
        return self._split[1]

    @functools.cached_property
    def _split(self) -> tuple[tuple[Average, ...], "Model"]:
        if not any(rate.has("kernel") for rate in self.rates):
            return (), self
        found: dict[Average, int] = {}
        boundaries, edges = list(self.boundaries), list(self.edges)

        def as_species(node: Node) -> Node:
            if node.op != "kernel":
                return node
            average = Average(node.value, node.args[0])
            if average not in found and boundaries:
                sources = [leaf.value for leaf in average.of.walk() if leaf.op == "species"]
                boundaries.append(
                    tuple(
                        (
                            self._end_of_average(sources, boundaries, axis, 0),
                            self._end_of_average(sources, boundaries, axis, 1),
                        )
                        for axis in range(self.axes)
                    )
                )
                if edges:
                    edges.append(BoundaryCondition("open" if any(edges[i].loses for i in sources) else "free"))
            return Node("species", value=found.setdefault(average, len(self.species) + len(found)))

        rates = tuple(rate.rewritten(as_species) for rate in self.rates) + (ZERO,) * len(found)
        species, signed = self.species + ("an average",) * len(found), self.signed + (True,) * len(found)
        return tuple(found), Model(species, signed, rates, self.axes, tuple(boundaries), self.zeros, tuple(edges))

    def _end_of_average(self, sources: list[int], boundaries: list[Sides], axis: int, side: int) -> BoundaryCondition:
        if self.is_ring(axis):
            return BoundaryCondition("periodic")
        return BoundaryCondition("open" if any(boundaries[i][axis][side].loses for i in sources) else "free")


@dataclass(frozen=True)
class Objective:
    """Maximise the integral of exp(-discount*t)*payoff."""

    payoff: Node
    discount: Node
    controls: tuple[tuple[int, Node | None, Node | None], ...]  # a parameter's index, and its bounds
    names: tuple[str, ...]  # of all parameters
