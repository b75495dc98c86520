"""Equations with their boundary conditions, free of parameter values: all that generated code depends on."""

import functools
from dataclasses import dataclass
from typing import Literal

from ecopde.equations.syntax import ZERO, Node

SIDES = (("left", "right"), ("bottom", "top"))


@dataclass(frozen=True)
class BoundaryCondition:
    """A `derivative` is taken along the axis. For `robin`, a*u + b*du/dn = c with n the outward normal."""

    kind: Literal["periodic", "value", "derivative", "robin", "no-flux", "free"]
    c: Node = ZERO
    a: Node = ZERO
    b: Node = ZERO

    @property
    def is_closed(self) -> bool:
        return self.kind in ("no-flux", "free") or (self.kind == "derivative" and self.c == ZERO)


@dataclass(frozen=True, eq=False)
class Model:
    """`rates` and `signed` are by species. `axes` is 0 for the ODE limit, 1 for a line and 2 for a rectangle."""

    species: tuple[str, ...]
    signed: tuple[bool, ...]
    rates: tuple[Node, ...]
    axes: int
    boundaries: tuple[tuple[tuple[BoundaryCondition, BoundaryCondition], ...], ...] = ()  # by species, axis and side
    zeros: tuple[int, ...] = ()  # parameters whose terms are left out

    @functools.cached_property
    def _key(self) -> str:  # models are looked up many times a run, and comparing trees is slow
        return repr(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def without_transport(self) -> "Model":
        """The ODE limit: every derivative is zero."""

        def local(tree: Node) -> Node:
            return ZERO if tree.op == "derivative" else Node(tree.op, tuple(map(local, tree.args)), tree.value)

        return Model(self.species, self.signed, tuple(map(local, self.rates)), 0, (), self.zeros)

    def node_kind(self, axis: int) -> Literal["ring", "cells"]:
        """Where the nodes of an even grid lie."""
        return "ring" if self.is_ring(axis) else "cells"

    def is_ring(self, axis: int) -> bool:
        return any(boundaries[axis][0].kind == "periodic" for boundaries in self.boundaries)

    @property
    def conditions(self) -> list[BoundaryCondition]:
        return [condition for boundaries in self.boundaries for pair in boundaries for condition in pair]


@dataclass(frozen=True)
class Objective:
    """Maximise the integral of exp(-discount*t)*payoff."""

    payoff: Node
    discount: Node
    controls: tuple[tuple[int, Node | None, Node | None], ...]  # a parameter's index, and its bounds
    names: tuple[str, ...]  # of all parameters
