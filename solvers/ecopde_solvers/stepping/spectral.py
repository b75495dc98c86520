"""A spectral system: one exponential Runge-Kutta step, written as instructions for `compiled.exponential`.

Each step is taken once whole and once in two halves. Their difference is the error estimate, and
extrapolating with it gives order 5. The usual embedded estimate is blind to forcing that depends on time alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import LINE, Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.machine_code import STAGE, Function, library_function
from ecopde_solvers.space.bases import Basis, Chain, gather
from ecopde_solvers.space.grid import Layout, mesh
from ecopde_solvers.stepping.explicit import Stepper
from ecopde_solvers.stepping.system import System
from ecopde_solvers.stepping.threads import Team
from ecopde_solvers.stepping.workspace import Workspace

ORDER = 5
WHOLE, HALF = 4, 2  # times and steps are given in quarters of the step


@dataclass(frozen=True)
class Pointwise:
    """The generated kernel on the fine grid. It maps planes of derivatives to planes of rates and fluxes."""

    kernel: Function
    inputs: Sequence[tuple[int, Sequence[int]]]  # species, and the order of derivative along each axis
    outputs: Sequence[tuple[int, int | None]]  # species, and the axis if it is a flux
    fields: Sequence[Array]
    omitted_diffusion: Array  # (species, axes): what the kernel leaves for the exponential to do


def spectral_system(
    pointwise: Pointwise,
    parameters: Array,
    layout: Layout,
    bases: Sequence[Sequence[Basis]],
    diffusion: Array,
    weights: Array,
    tolerance: float,
    threads: int,
) -> System:
    """`diffusion` (species, axes) is integrated exactly; the rest of the transport is part of the forcing."""
    start = Workspace(layout, 3, weights, 0).extra_offset
    script = _Script(layout, bases, pointwise, diffusion, start)
    script.step_with_estimate()
    workspace = Workspace(layout, 3, weights, 0, extra=script.end - start)
    for place, values in script.constants:
        workspace.pool[place : place + values.size] = values.ravel()

    row = np.zeros(at.SUM_WIDTH, dtype=np.int64)
    row[:3], row[at.SUM_COUNT] = (pointwise.kernel.address, threads, 1), 1
    terms = np.concatenate([row, *script.instructions, [at.END]]).astype(np.int64)
    cost = 300.0 * len(script.instructions) + 60.0 * script.plane * (len(pointwise.inputs) + len(pointwise.outputs))
    stepper = Stepper("krogstad", ORDER, math.inf, cost, terms, np.zeros(at.SUM_WIDTH), (2 * layout.register,) * 2)
    # Transforms spread round-off of the largest value everywhere, so far smaller ones have no relative accuracy.
    floor = min(1.0, max(1e-4, 1e-13 / tolerance))
    stage = library_function("exponential", "step", STAGE)
    return System(workspace, Team(layout, 1), stage, parameters, [lambda: stepper], floor)


class _Script:
    """Values here are offsets into the pool."""

    def __init__(
        self, layout: Layout, bases: Sequence[Sequence[Basis]], pointwise: Pointwise, diffusion: Array, start: int
    ) -> None:
        self.layout, self.bases, self.pointwise, self.end = layout, bases, pointwise, start
        self.instructions: list[tuple[int, ...]] = []
        self.constants: list[tuple[int, Array]] = []
        self._tables: dict[int, int] = {}
        self.fine = tuple(len(basis.fine_nodes) for basis in bases[0])
        self.plane = LINE * math.ceil(math.prod(self.fine) / LINE)
        self.modes = math.prod(layout.points)
        self.size = layout.species * self.modes
        self.scratch = [self._reserve(max(self.plane, layout.plane)) for _ in range(3)]
        self.inputs = self._reserve(self.plane * len(pointwise.inputs))
        self.outputs = self._reserve(self.plane * len(pointwise.outputs))
        self.fields = self._constant(np.array([np.resize(field, self.plane) for field in pointwise.fields]))
        self.rates = self._constant(-self._curvature(diffusion))
        surplus = self._curvature(diffusion - pointwise.omitted_diffusion)
        self.surplus = self._constant(surplus) if surplus.any() else None
        self.one, self.minus_one, self.fifteenth = (self._constant(np.full(self.size, c)) for c in (1, -1, 1 / 15))
        self.stage_values = [self._reserve(self.size) for _ in range(5)]
        self.coefficients = self._reserve(9 * self.size)

    def step_with_estimate(self) -> None:
        start, forcing, whole, halves, middle_forcing = (self._reserve(self.size) for _ in range(5))
        layout, columns = self.layout, np.arange(self.layout.columns)
        unpad = gather(columns + LINE, 1, layout.columns)
        for species, bases in enumerate(self.bases):
            source, compact = species * layout.plane + layout.origin - LINE, self.scratch[2]
            self._apply([[], [unpad]], source, compact, (layout.rows, layout.width))
            self._apply([b.from_nodes for b in bases], compact, start + species * self.modes, layout.points)
        self._forcing(start, forcing, 0)
        self._emit(at.COEFFICIENTS, self.rates, self.coefficients, WHOLE, self.size)
        self._krogstad(start, forcing, whole, 0, WHOLE)
        self._emit(at.COEFFICIENTS, self.rates, self.coefficients, HALF, self.size)
        self._krogstad(start, forcing, halves, 0, HALF)
        self._forcing(halves, middle_forcing, HALF)
        self._krogstad(halves, middle_forcing, start, HALF, HALF)
        self._sum(whole, (self.minus_one, whole), (self.one, start))
        self._sum(whole, (self.fifteenth, whole))
        self._sum(start, (self.one, start), (self.one, whole))

        inside = np.r_[np.zeros(LINE), np.ones(layout.columns)]
        pad = gather(np.r_[np.zeros(LINE), columns], inside, layout.width)
        for register, modes in ((1, start), (2, whole)):
            for species, bases in enumerate(self.bases):
                target = register * layout.register + species * layout.plane + layout.origin - LINE
                self._apply([b.to_nodes for b in bases], modes + species * self.modes, self.scratch[2], layout.points)
                self._apply([[], [pad]], self.scratch[2], target, (layout.rows, layout.columns))

    def _krogstad(self, start: int, first: int, result: int, time: int, length: int) -> None:
        stage, second, third, fourth, change = self.stage_values
        c = [self.coefficients + index * self.size for index in range(9)]
        self._sum(stage, (c[at.HALF_DECAY], start), (c[at.HALF_FIRST], first))
        self._forcing(stage, second, time + length // 2)
        self._sum(change, (self.one, second), (self.minus_one, first))
        self._sum(stage, (self.one, stage), (c[at.HALF_SECOND], change))
        self._forcing(stage, third, time + length // 2)
        self._sum(stage, (c[at.DECAY], start), (c[at.FIRST], first), (c[at.SECOND], third))
        self._forcing(stage, fourth, time + length)
        middle = ((c[at.MIDDLE_WEIGHT], second), (c[at.MIDDLE_WEIGHT], third))
        self._sum(result, (c[at.DECAY], start), (c[at.START_WEIGHT], first), *middle, (c[at.END_WEIGHT], fourth))

    def _forcing(self, modes: int, result: int, time: int) -> None:
        """Everything but the diagonal diffusion."""
        for index, (species, orders) in enumerate(self.pointwise.inputs):
            chains = [basis.to_fine[order] for basis, order in zip(self.bases[species], orders)]
            self._apply(chains, modes + species * self.modes, self.inputs + index * self.plane, self.layout.points)
        self._emit(at.POINTWISE, self.inputs, self.outputs, time, self.plane, table=self.fields)
        for index, (species, flux_axis) in enumerate(self.pointwise.outputs):
            chains = [basis.from_fine[axis == flux_axis] for axis, basis in enumerate(self.bases[species])]
            source, target = self.outputs + index * self.plane, result + species * self.modes
            if flux_axis is None:  # a species' rate comes before its fluxes
                self._apply(chains, source, target, self.fine)
            else:
                self._apply(chains, source, self.scratch[2], self.fine)
                self._emit(at.SCALE_ADD, self.scratch[2], target, 1, self.modes, table=self.one)
        if self.surplus is not None:
            self._emit(at.SCALE_ADD, modes, result, 1, self.size, table=self.surplus)

    def _apply(self, chains: Sequence[Chain], source: int, target: int, shape: Sequence[int]) -> None:
        """One chain along each axis."""
        shape = list(shape)
        links = [(axis, link) for axis, chain in enumerate(chains) for link in chain]
        for count, (axis, link) in enumerate(links):
            made = target if count == len(links) - 1 else self.scratch[count % 2]
            table = int(link.forward)
            if link.table is not None:
                if id(link.table) not in self._tables:
                    self._tables[id(link.table)] = self._constant(link.table)
                table = self._tables[id(link.table)]
            outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
            self.instructions.append((link.operation, source, made, outer, shape[axis], inner, link.length, table))
            source, shape[axis] = made, link.length

    def _sum(self, target: int, *products: tuple[int, int]) -> None:
        for count, (factors, values) in enumerate(products):
            if count or (factors, values) != (self.one, target):
                self._emit(at.SCALE_ADD if count else at.SCALE, values, target, 1, self.size, table=factors)

    def _emit(self, operation: int, source: int, target: int, outer: int, length: int, table: int = 0) -> None:
        self.instructions.append((operation, source, target, outer, length, 1, length, table))

    def _curvature(self, diffusion: Array) -> Array:
        return np.array(
            [
                sum(d * curvature for d, curvature in zip(row, mesh([basis.curvature for basis in bases])))
                for row, bases in zip(diffusion, self.bases)
            ]
        )

    def _reserve(self, size: int) -> int:
        place = self.end
        self.end += LINE * math.ceil(size / LINE)
        return place

    def _constant(self, values: Array) -> int:
        self.constants.append((self._reserve(values.size), values))
        return self.constants[-1][0]
