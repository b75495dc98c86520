"""Explicit steps for equations with kernels. The marching loop calls back to Python for each stage's averages."""

import ctypes
import dataclasses

import numpy as np

from ecopde_solvers.arrays import address
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.differences import RESULT, STATE
from ecopde_solvers.discretisations.non_local import NonLocal
from ecopde_solvers.discretisations.workspace import SUMS, KernelWorkspace
from ecopde_solvers.machine_code import STAGE, Callback, library_function
from ecopde_solvers.space.convolution import NOISE
from ecopde_solvers.space.grid import Layout
from ecopde_solvers.stepping import chebyshev, explicit
from ecopde_solvers.stepping.stepper import Steppers
from ecopde_solvers.stepping.threads import Team

# Modelled nanoseconds in each stage: the call to Python, and an average at one node
CALL_COST, AVERAGE_COST = 4e4, 40.0


def steppers(discretisation: NonLocal, tolerance: float, relative_floor: float) -> Steppers:
    stage = _Stage(discretisation)
    layout, registers = Layout(discretisation.shape[0], discretisation.points), explicit.dop853().register_count
    kernel = dataclasses.replace(
        discretisation.kernel, function=Callback(stage, STAGE), coefficients={}, fluxes=0, geometry=()
    )
    workspace = KernelWorkspace(kernel, layout, registers, discretisation.weights, stage.local.shape[at.REACH])
    workspace.shape[at.PARTS] = 1
    stage.attach(workspace, registers)
    methods = [explicit.dop853_stepper(workspace), *(chebyshev.stepper(n, workspace) for n in chebyshev.STAGE_COUNTS)]
    extra = CALL_COST + AVERAGE_COST * workspace.state[0].size * len(discretisation.averagings)
    counts = len(explicit.dop853().stages), *chebyshev.STAGE_COUNTS
    methods = [dataclasses.replace(method, cost=method.cost + count * extra) for method, count in zip(methods, counts)]
    if not all(averaging.convolution.is_direct for averaging in discretisation.averagings):
        relative_floor = NOISE / tolerance  # no short step would mend a transform's round-off
    return Steppers(workspace, Team(layout, 1), methods, relative_floor)


class _Stage:
    """A function with the signature `machine_code.STAGE`. It runs the local kernel in a workspace of its own."""

    def __init__(self, discretisation: NonLocal) -> None:
        self._discretisation, self._sums = discretisation, library_function(*SUMS).call
        self.local = discretisation.local.workspace(discretisation.kernel, 3)
        self._extended = self.local.register(STATE)

    def attach(self, workspace: KernelWorkspace, registers: int) -> None:
        layout = workspace.layout
        self._registers = {number * layout.register: workspace.register(number) for number in range(registers)}
        self._rows = range(layout.origin, layout.origin + layout.rows * layout.width, layout.width)
        self._addresses = address(workspace.pool), address(workspace.shape)

    def __call__(
        self, _pool: int, _shape: int, _p: int, terms: int, weights: int, t: float, step: float, *_: int
    ) -> None:
        row = ctypes.cast(terms, ctypes.POINTER(ctypes.c_int64))
        source, rate = self._registers[row[at.SOURCE]], self._registers[row[at.RATE]]
        self._extended[: len(source)] = source
        with np.errstate(all="ignore"):  # a step that overflows is rejected
            self._discretisation.fill_averages(t, self._extended)
            np.multiply(self.local.evaluate(t, STATE, RESULT)[: len(source)], step, out=rate)
        for start in self._rows:
            self._sums(*self._addresses, terms, weights, start)
