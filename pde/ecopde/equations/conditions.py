"""One boundary condition. What follows from its kind is decided here, and nowhere else."""

from dataclasses import dataclass
from typing import Literal

from ecopde.equations.syntax import ZERO, Node


@dataclass(frozen=True)
class BoundaryCondition:
    """A `derivative` is taken along the axis. For `robin`, a*u + b*du/dn = c with n the outward normal.

    At a habitat's edge a `derivative` is along that normal too. A `free` end is that of a species that does not move.
    An `open` end holds nothing, and does not reflect.
    """

    kind: Literal["periodic", "value", "derivative", "robin", "no-flux", "free", "open"]
    c: Node = ZERO
    a: Node = ZERO
    b: Node = ZERO

    @property
    def numbers(self) -> tuple[Node, Node, Node]:
        return self.a, self.b, self.c

    @property
    def is_periodic(self) -> bool:
        return self.kind == "periodic"

    @property
    def is_dirichlet(self) -> bool:
        """Does it give the value?"""
        return self.kind == "value"

    @property
    def is_neumann(self) -> bool:
        """Does it give the derivative?"""
        return self.kind == "derivative"

    @property
    def is_robin(self) -> bool:
        return self.kind == "robin"

    @property
    def is_no_flux(self) -> bool:
        """Does it stop the whole flux, drift and taxis included?"""
        return self.kind == "no-flux"

    @property
    def is_free(self) -> bool:
        return self.kind == "free"

    @property
    def is_open(self) -> bool:
        return self.kind == "open"

    @property
    def is_closed(self) -> bool:
        """Does nothing diffuse through it?"""
        return self.is_no_flux or self.is_free or (self.is_neumann and self.c == ZERO)

    @property
    def is_lethal(self) -> bool:
        return self.is_dirichlet and self.c == ZERO

    @property
    def gives_flux(self) -> bool:
        """Does it add or take whatever the density?"""
        return (self.is_neumann or self.is_robin) and self.c != ZERO

    @property
    def loses(self) -> bool:
        """Is the density zero beyond it, so that what jumps there is lost?"""
        return self.is_dirichlet or self.is_open
