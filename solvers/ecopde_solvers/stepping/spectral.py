"""The spectral method's step, by Krogstad's method, written out as instructions for `compiled.spectral`.

Each step is taken once whole and once in two halves. Their difference is the error estimate, and
extrapolating with it gives order 5. The usual embedded estimate is blind to forcing that depends on time alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.discretisations.spectral import Spectral
from ecopde_solvers.discretisations.workspace import Workspace
from ecopde_solvers.machine_code import STAGE, library_function
from ecopde_solvers.space.bases import Chain, gather
from ecopde_solvers.space.grid import Layout
from ecopde_solvers.stepping.stepper import Stages, Stepper, Steppers
from ecopde_solvers.stepping.threads import Team

ORDER = 5
WHOLE, HALF = 4, 2  # times and steps are given in quarters of the step
INSTRUCTION_COST, TRANSFORM_COST = 300.0, 60.0  # modelled nanoseconds: each instruction, and each value transformed
# Transforms spread round-off of the largest value everywhere, so far smaller ones have no relative accuracy.
RELATIVE_FLOOR, ROUND_OFF = 1e-4, 1e-13


def steppers(discretisation: Discretisation, tolerance: float, threads: int) -> Steppers:
    """The linear part is integrated exactly; the rest of the transport is part of the forcing."""
    assert isinstance(discretisation, Spectral)
    layout, weights = Layout(len(discretisation.bases), discretisation.points), discretisation.weights
    start = Workspace(layout, 3, weights, 0).extra_offset
    script = _Script(discretisation, layout, start)
    script.step_with_estimate()
    workspace = Workspace(layout, 3, weights, 0, extra=script.end - start)
    for place, values in script.constants:
        workspace.pool[place : place + values.size] = values.ravel()

    kernel, pointwise = discretisation.kernel, discretisation.pointwise
    row = np.zeros(at.SUM_WIDTH, dtype=np.int64)
    row[:3], row[at.SUM_COUNT] = (kernel.function.address, threads, 1), 1
    terms = np.concatenate([row, *script.instructions, [at.END]]).astype(np.int64)
    function, error = library_function("spectral", "step", STAGE), 2 * layout.register
    stages = Stages(function, kernel.constants, terms, np.zeros(at.SUM_WIDTH), (error, error))
    planes = len(pointwise.inputs) + len(pointwise.outputs)
    cost = INSTRUCTION_COST * len(script.instructions) + TRANSFORM_COST * planes * script.plane
    floor = min(1.0, max(RELATIVE_FLOOR, ROUND_OFF / tolerance))
    return Steppers(workspace, Team(layout, 1), [Stepper("krogstad", ORDER, math.inf, cost, lambda _: stages)], floor)


class _Script:
    """Writes the instructions of one step. The values that its methods take are offsets into the pool."""

    def __init__(self, discretisation: Spectral, layout: Layout, start: int) -> None:
        self.layout, self.end = layout, start
        self.bases, self.pointwise = discretisation.bases, discretisation.pointwise
        self.instructions: list[tuple[int, ...]] = []
        self.constants: list[tuple[int, Array]] = []
        self._tables: dict[int, int] = {}
        self.fine, self.plane = discretisation.fine_points, discretisation.plane
        self.modes = math.prod(layout.points)
        self.size = layout.species * self.modes
        self.scratch = [self._reserve(max(self.plane, layout.plane)) for _ in range(3)]
        self.inputs = self._reserve(self.plane * len(self.pointwise.inputs))
        self.outputs = self._reserve(self.plane * len(self.pointwise.outputs))
        self.coefficients = self._constant(discretisation.planes(list(discretisation.coefficients.values())))
        self.block = VECTOR_SIZE * math.ceil(self.size / VECTOR_SIZE)
        self.blocks = self._reserve(at.BLOCKS * self.block)
        self.constants.append((self.blocks + at.EIGENVALUES * self.block, discretisation.linear_part))
        self.omitted = self._constant(-discretisation.decay_rates(self.pointwise.omitted_diffusion))
        self.one, self.minus_one, self.fifteenth = (self._constant(np.full(self.size, c)) for c in (1, -1, 1 / 15))
        self.stage, self.stage_rate = self._reserve(self.size), self._reserve(self.size)

    def step_with_estimate(self) -> None:
        start, rate, whole, halves = (self._reserve(self.size) for _ in range(4))
        layout, columns = self.layout, np.arange(self.layout.columns)
        unpad = gather(columns + VECTOR_SIZE, 1, layout.columns)
        for species, bases in enumerate(self.bases):
            source, compact = species * layout.plane + layout.origin - VECTOR_SIZE, self.scratch[2]
            self._apply([[], [unpad]], source, compact, (layout.rows, layout.width))
            self._apply([b.from_nodes for b in bases], compact, start + species * self.modes, layout.points)
        self._rate(start, rate, 0)
        self._emit(at.SET_WEIGHTS, 0, self.blocks, WHOLE, self.block)
        self._krogstad(start, rate, whole, 0, WHOLE)
        self._emit(at.SET_WEIGHTS, 0, self.blocks, HALF, self.block)
        self._krogstad(start, rate, halves, 0, HALF)
        self._rate(halves, rate, HALF)
        self._krogstad(halves, rate, start, HALF, HALF)
        self._sum(whole, (self.minus_one, whole), (self.one, start))
        self._sum(whole, (self.fifteenth, whole))
        self._sum(start, (self.one, start), (self.one, whole))

        inside = np.r_[np.zeros(VECTOR_SIZE), np.ones(layout.columns)]
        pad = gather(np.r_[np.zeros(VECTOR_SIZE), columns], inside, layout.width)
        for register, modes in ((1, start), (2, whole)):
            for species, bases in enumerate(self.bases):
                target = register * layout.register + species * layout.plane + layout.origin - VECTOR_SIZE
                self._apply([b.to_nodes for b in bases], modes + species * self.modes, self.scratch[2], layout.points)
                self._apply([[], [pad]], self.scratch[2], target, (layout.rows, layout.columns))

    def _krogstad(self, start: int, rate: int, result: int, time: int, length: int) -> None:
        """One step from the modes `start`, whose rate is known."""
        increment = self.blocks + at.INCREMENT * self.block
        for stage, when in enumerate((time + length // 2, time + length // 2, time + length)):
            self._emit(at.SET_INCREMENT, self.stage_rate if stage else rate, self.blocks, stage, self.block)
            self._sum(self.stage, (self.one, start), (self.one, increment))
            self._rate(self.stage, self.stage_rate, when)
        self._emit(at.SET_INCREMENT, self.stage_rate, self.blocks, 3, self.block)
        self._sum(result, (self.one, start), (self.one, increment))

    def _rate(self, modes: int, result: int, time: int) -> None:
        """The pointwise kernel gives all but the constant diffusion, which is diagonal."""
        for index, (species, orders) in enumerate(self.pointwise.inputs):
            chains = [basis.to_fine[order] for basis, order in zip(self.bases[species], orders)]
            self._apply(chains, modes + species * self.modes, self.inputs + index * self.plane, self.layout.points)
        self._emit(at.POINTWISE, self.inputs, self.outputs, time, self.plane, table=self.coefficients)
        for index, (species, flux_axis) in enumerate(self.pointwise.outputs):
            chains = [basis.from_fine[axis == flux_axis] for axis, basis in enumerate(self.bases[species])]
            source, target = self.outputs + index * self.plane, result + species * self.modes
            if flux_axis is None:  # a species' rate comes before its fluxes
                self._apply(chains, source, target, self.fine)
            else:
                self._apply(chains, source, self.scratch[2], self.fine)
                self._emit(at.SCALE_ADD, self.scratch[2], target, 1, self.modes, table=self.one)
        self._emit(at.SCALE_ADD, modes, result, 1, self.size, table=self.omitted)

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
        """target = the sum of factors*values over the pairs given."""
        for count, (factors, values) in enumerate(products):
            if count or (factors, values) != (self.one, target):
                self._emit(at.SCALE_ADD if count else at.SCALE, values, target, 1, self.size, table=factors)

    def _emit(self, operation: int, source: int, target: int, outer: int, length: int, table: int = 0) -> None:
        self.instructions.append((operation, source, target, outer, length, 1, length, table))

    def _reserve(self, size: int) -> int:
        place = self.end
        self.end += VECTOR_SIZE * math.ceil(size / VECTOR_SIZE)
        return place

    def _constant(self, values: Array) -> int:
        self.constants.append((self._reserve(values.size), values))
        return self.constants[-1][0]
