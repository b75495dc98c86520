"""The memory that compiled code works in, and the threads that share it."""

import ctypes
import functools
import math
import sys
import threading
from collections.abc import Callable

import numpy as np

from ecopde_solvers.arrays import LINE, Array, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.grid import Layout

ROWS_PER_THREAD = 16  # more than any stencil or closure spans, so only the outer threads touch ghost rows
POINTS_PER_THREAD = 2048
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


class Team:
    """Runs one function on each share of the rows, at the same time."""

    def __init__(self, layout: Layout, threads: int) -> None:
        useful = min(layout.rows // ROWS_PER_THREAD, layout.rows * layout.columns // POINTS_PER_THREAD)
        self.size = max(1, min(threads, useful))
        self._bounds = [layout.rows * rank // self.size for rank in range(self.size + 1)]
        self.shared = np.zeros(at.TEAM_SIZE, dtype=np.int64)
        self.shared[at.MEMBERS] = self.size
        if self.size > 1:
            self.shared[at.YIELD_ADDRESS] = _yield_address()

    def run(self, work: Callable[[int, int, int], int]) -> int:
        """Calls work(rank, first row, end row) for every rank, and returns the first's result."""
        if self.size == 1:
            return work(0, *self._bounds)
        # All ranks get a thread of their own: an interrupt in this one must not strand them at a barrier.
        results = [0] * self.size
        ready = threading.Barrier(self.size)

        def member(rank: int) -> None:
            ready.wait()
            results[rank] = work(rank, *self._bounds[rank : rank + 2])

        members = [threading.Thread(target=member, args=(rank,), daemon=True) for rank in range(self.size)]
        for thread in members:
            thread.start()
        for thread in members:
            thread.join()
        return results[0]


@functools.cache
def _yield_address() -> int:
    function = ctypes.CDLL("kernel32").SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
