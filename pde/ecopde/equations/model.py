"""Equations with their boundary conditions, free of parameter values: all that generated code depends on."""

import functools
from dataclasses import dataclass
from typing import Literal

from ecopde.equations.syntax import ZERO, Node

SIDES = (("left", "right"), ("bottom", "top"))


@dataclass(frozen=True)
class Wall:
    """A `derivative` is taken along the axis. For `robin`, a*u + b*du/dn = c with n the outward normal."""

    kind: Literal["periodic", "value", "derivative", "robin", "no-flux", "free"]
    c: Node = ZERO
    a: Node = ZERO
    b: Node = ZERO

    @property
    def reflects(self) -> bool:
        return self.kind in ("no-flux", "free") or (self.kind == "derivative" and self.c == ZERO)


@dataclass(frozen=True, eq=False)
class Model:
    species: tuple[str, ...]
    signed: tuple[bool, ...]
    rates: tuple[Node, ...]
    axes: int
    walls: tuple[tuple[tuple[Wall, Wall], ...], ...] = ()  # by species, axis and side
    zeros: tuple[int, ...] = ()  # parameters whose terms are left out

    @functools.cached_property
    def _key(self) -> str:  # models are looked up many times a run, and comparing trees is slow
        return repr(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def is_ring(self, axis: int) -> bool:
        return any(walls[axis][0].kind == "periodic" for walls in self.walls)

    @property
    def all_walls(self) -> list[Wall]:
        return [wall for walls in self.walls for pair in walls for wall in pair]


@dataclass(frozen=True)
class Objective:
    """Maximise the integral of exp(-discount*t)*payoff."""

    payoff: Node
    discount: Node
    controls: tuple[tuple[int, Node | None, Node | None], ...]  # a parameter's index, and its bounds
    names: tuple[str, ...]  # of all parameters
