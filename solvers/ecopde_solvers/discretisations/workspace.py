"""The memory that compiled code works in."""

import math

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.base import CompiledKernel
from ecopde_solvers.machine_code import library_function
from ecopde_solvers.space.grid import PROBE_POSITION, Layout, probe_node
from ecopde_solvers.space.shape import MARGIN

SUMS = ("sums", "stage_sums", "DIIDi")


class Workspace:
    """One pool of doubles, and the table `shape` that says where its blocks lie.

    Parameters
    ----------
    layout
        How a state lies in a register.
    registers
        How many states there is room for. Register 0 is the state, and 1 the proposed new state.
    weights
        Quadrature weights, which broadcast to a state.
    reach
        The depth of the ghost cells.
    coefficients, fluxes, extra
        Further room: two counts of planes, and one of doubles.
    """

    def __init__(
        self,
        layout: Layout,
        registers: int,
        weights: Array,
        reach: int,
        coefficients: int = 0,
        fluxes: int = 0,
        extra: int = 0,
    ) -> None:
        self.layout = layout
        blocks = {
            at.STATE: layout.register,
            at.NEW_STATE: (registers - 1) * layout.register,
            at.WEIGHTS: layout.register,
            at.MASK: layout.width,
            at.COEFFICIENTS: coefficients * layout.plane,
            at.FLUXES: fluxes * layout.plane,
            at.PARTIALS: layout.species * layout.rows * at.PARTIAL_SIZE,
        }
        self.shape = np.zeros(at.SHAPE_SIZE, dtype=np.int64)
        probe_row, probe_column = (int(PROBE_POSITION * count) for count in (layout.rows, layout.columns))
        self.shape[: at.STATE] = (
            *(layout.species, layout.rows, layout.columns, layout.width, layout.plane, layout.origin),
            *(layout.register, reach, probe_row * layout.width + probe_column),
        )
        # On a rectangle, ghost rows and then ghost fluxes need every thread's rows, so each begins a new part.
        self.shape[at.PARTS] = 2 + (fluxes > 0) if len(layout.points) == 2 else 1
        self.extra_offset = 0
        for slot, size in blocks.items():
            self.shape[slot] = self.extra_offset
            self.extra_offset += VECTOR_SIZE * math.ceil(size / VECTOR_SIZE)
        self.pool = aligned_zeros(self.extra_offset + extra)
        self.block(at.MASK)[: layout.columns] = 1
        self.weights = layout.interior(self.block(at.WEIGHTS))
        self.weights[...] = weights
        self.state = self.register(0)
        if not np.all(weights):
            self.shape[at.PROBE_INDEX] = np.dot(probe_node(self.weights.all(axis=0)), (layout.width, 1))

    def at_probe(self) -> Array:
        """By species, the state at the node whose crests are counted."""
        return self.pool[self.layout.origin + self.shape[at.PROBE_INDEX] :: self.layout.plane][: self.layout.species]

    def block(self, slot: int) -> Array:
        """The pool from the start of a block onward."""
        return self.pool[self.shape[slot] :]

    def register(self, number: int) -> Array:
        """A view shaped (species, *points)."""
        return self.layout.interior(self.pool[number * self.layout.register :])


class KernelWorkspace(Workspace):
    """A workspace for one finite-difference kernel, with its coefficients in place."""

    def __init__(self, kernel: CompiledKernel, layout: Layout, registers: int, weights: Array, reach: int) -> None:
        super().__init__(
            layout, registers, weights, reach, len(kernel.coefficients) + len(kernel.geometry), kernel.fluxes
        )
        self.kernel = kernel
        self.shape[at.SUMS_ADDRESS] = library_function(*SUMS).address
        for index, values in enumerate(map(np.atleast_2d, kernel.coefficients.values())):
            plane = layout.padded(self.block(at.COEFFICIENTS)[index * layout.plane :], 1)[0]
            plane[layout.ghost_rows :, VECTOR_SIZE:][: values.shape[0], : values.shape[1]] = values
        for index, values in enumerate(kernel.geometry, len(kernel.coefficients)):
            plane = layout.padded(self.block(at.COEFFICIENTS)[index * layout.plane :], 1)[0]
            plane[layout.ghost_rows - MARGIN :, VECTOR_SIZE - MARGIN :][: values.shape[0], : values.shape[1]] = values

    def stage_row(self, source: int, result: int, direction: int = 0) -> Array:
        """The stage that evaluates the kernel from one register into another, and forms no sums."""
        row = np.zeros(at.SUM_WIDTH, dtype=np.int64)
        row[[at.SOURCE, at.RATE, at.TARGET]] = np.multiply([source, result, direction], self.layout.register)
        return row

    def evaluate(self, t: float, source: int, result: int, direction: int = 0) -> Array:
        """Runs the kernel over the whole grid, and returns a view of the result. A tangent kernel needs `direction`."""
        arrays = (self.pool, self.shape, self.kernel.constants, self.stage_row(source, result, direction))
        for part in range(self.shape[at.PARTS]):
            self.kernel.function.call(*map(address, arrays), None, t, 1.0, 0, self.layout.rows, part)
        return self.register(result)
