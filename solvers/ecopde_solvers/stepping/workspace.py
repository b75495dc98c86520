"""The memory that compiled code works in."""

import math

import numpy as np

from ecopde_solvers.arrays import LINE, Array, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.grid import Layout

PROBE_POSITION = 0.382  # a node of no low mode


class Workspace:
    """One pool of doubles: registers (each the size of a state), quadrature weights, fields, fluxes, scratch."""

    def __init__(
        self,
        layout: Layout,
        registers: int,
        weights: Array,
        reach: int,
        fields: int = 0,
        fluxes: int = 0,
        extra: int = 0,
    ) -> None:
        self.layout = layout
        blocks = {
            at.STATE: layout.register,
            at.NEW_STATE: (registers - 1) * layout.register,
            at.WEIGHTS: layout.register,
            at.MASK: layout.width,
            at.FIELDS: fields * layout.plane,
            at.FLUXES: fluxes * layout.plane,
            at.PARTIALS: layout.species * layout.rows * at.PARTIAL_SIZE,
        }
        self.shape = np.zeros(at.SHAPE_SIZE, dtype=np.int64)
        probe_row, probe_column = (int(PROBE_POSITION * count) for count in (layout.rows, layout.columns))
        self.shape[: at.STATE] = (
            *(layout.species, layout.rows, layout.columns, layout.width, layout.plane, layout.origin),
            *(layout.register, reach, probe_row * layout.width + probe_column),
        )
        self.shape[at.PARTS] = 1
        self.extra_offset = 0
        for slot, size in blocks.items():
            self.shape[slot] = self.extra_offset
            self.extra_offset += LINE * math.ceil(size / LINE)
        self.pool = aligned_zeros(self.extra_offset + extra)
        self.block(at.MASK)[: layout.columns] = 1
        self.weights = layout.interior(self.block(at.WEIGHTS))
        self.weights[...] = weights
        self.fields: Array = layout.padded(self.block(at.FIELDS), fields) if fields else np.empty(0)
        self.state = self.register(0)

    def block(self, slot: int) -> Array:
        return self.pool[self.shape[slot] :]

    def register(self, number: int) -> Array:
        """A view (species, *points). Register 0 is the state and 1 the proposed new state."""
        return self.layout.interior(self.pool[number * self.layout.register :])
