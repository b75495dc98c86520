"""Where the nodes are, and how a state on them lies in memory."""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array

NodeKind = Literal["ring", "cells", "chebyshev"]
GHOST_ROWS = 6
PROBE_POSITION = 0.382  # of each side: a node of no low mode


@dataclass(frozen=True)
class Axis:
    """One direction of a grid.

    Attributes
    ----------
    length, points
        The size of the domain, and the number of nodes.
    kind
        "ring": nodes at i*L/n. "cells": at the centres of n equal cells. "chebyshev": crowded towards the ends, which
        are nodes too.
    """

    length: float
    points: int
    kind: NodeKind

    @property
    def spacing(self) -> float:
        return self.length / self.points

    @functools.cached_property
    def nodes(self) -> Array:
        index = np.arange(self.points)
        if self.kind == "chebyshev":
            return self.length * np.sin(np.pi * index / (2 * (self.points - 1))) ** 2
        return self.length * (index + (0.5 if self.kind == "cells" else 0.0)) / self.points


def mesh(positions: list[Array]) -> list[Array]:
    """Positions along each axis, shaped to broadcast against one another."""
    return [line.reshape(*(1,) * k, -1, *(1,) * (len(positions) - k - 1)) for k, line in enumerate(positions)]


def outer(lines: list[Array]) -> Array:
    """The product of one factor along each axis, shaped (*points)."""
    return math.prod(mesh(lines), start=np.array(1.0))


def probe_node(inside: Array | np.bool_) -> tuple[int, ...]:
    """The one whose cycles are followed. In a shaped habitat it lies well within the largest part."""
    usual = tuple(int(PROBE_POSITION * count) for count in np.shape(inside))
    if np.all(inside):
        return usual
    from scipy import ndimage

    parts, _ = ndimage.label(inside)
    largest = parts == 1 + np.bincount(parts.ravel())[1:].argmax()
    depths = ndimage.distance_transform_cdt(np.pad(largest, 1))[1:-1, 1:-1]
    cells = np.argwhere(2 * depths >= depths.max())
    return tuple(cells[np.abs(cells - usual).sum(axis=1).argmin()].tolist())


class Layout:
    """How a state lies in memory: one padded plane a species, which together make a register.

    Rows run along the last axis and start on a cache line, with ghost cells around. Sizes are counts of doubles.
    """

    def __init__(self, species: int, points: tuple[int, ...]) -> None:
        self.species, self.points = species, points
        self.rows = points[0] if len(points) == 2 else 1
        self.columns = points[-1] if points else 1
        self.ghost_rows = GHOST_ROWS if len(points) == 2 else 0
        # An odd number of cache lines a row and a register keeps them from competing for one cache set.
        self.width = VECTOR_SIZE * ((math.ceil((self.columns + 1) / VECTOR_SIZE) + 2) | 1)
        self.plane = (self.rows + 2 * self.ghost_rows) * self.width
        self.origin = self.ghost_rows * self.width + VECTOR_SIZE
        self.register = VECTOR_SIZE * (species * self.plane // VECTOR_SIZE | 1)

    def padded(self, flat: Array, count: int) -> Array:
        """A view (..., count, rows, columns) of consecutive planes, ghosts included."""
        return flat[..., : count * self.plane].reshape(*flat.shape[:-1], count, -1, self.width)

    def interior(self, registers: Array) -> Array:
        """A view (..., species, *points) of registers laid along the last axis."""
        inner = self.padded(registers, self.species)[
            ..., self.ghost_rows : self.ghost_rows + self.rows, VECTOR_SIZE : VECTOR_SIZE + self.columns
        ]
        return inner.squeeze(tuple(range(-2, -len(self.points))))
