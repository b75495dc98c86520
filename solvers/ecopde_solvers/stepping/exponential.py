"""Exponential steps for finite differences.

One of the `transforms` makes constant diffusion diagonal, and on a ring drift too. L is those eigenvalues, less any
constant rate of decay. Krogstad's fourth-order method, in `compiled.krogstad`, takes L exactly.

Putting D(new) for D_4 gives the error estimate. Both are at the step's end, so that would miss forcing in time; a third
difference of F(t, u) in t alone is added for it. Transforms spread round-off, so only species that are stiff and
nowhere rare are transformed. For the others L is 0, which leaves the classical Runge-Kutta method.
"""

import dataclasses
import functools
import math

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.differences import Differences
from ecopde_solvers.discretisations.workspace import KernelWorkspace
from ecopde_solvers.machine_code import STAGE, library_function
from ecopde_solvers.stepping.stepper import Stages, Stepper
from ecopde_solvers.stepping.transforms import Tables, Transform

ORDER = 4
STABILITY = 2.5  # of the classical method, less a margin for the reactions
RARE = 1e-6  # of its greatest density: a species that falls below this anywhere is not transformed
STIFF = 1.5  # the step times a species' fastest rate of transport, from which transforming it pays
# The estimate is that of a third-order method, and overstates the error of the fourth-order one that goes on. As in
# Hairer and Wanner's RADAU5, it is compared with a power of the tolerance.
TOLERANCE_POWER = 0.8
STEP_COST = 8000.0  # modelled nanoseconds, besides those for each unknown
FORCING_COST = 5.0  # for each unknown: three more rates, and one more transform
STATE, NEW, ERROR, ARGUMENT, RATE = range(5)  # registers


def stepper(discretisation: Differences, workspace: KernelWorkspace, tolerance: float, transform: Transform) -> Stepper:
    def prepare(t: float, state: Array, step_state: Array) -> float:
        """Marks the species to transform, and returns the fastest rate of the transport that is left."""
        records = step_state[at.HEADER_SIZE :].reshape(-1, at.RECORD_SIZE)
        constant, whole = discretisation.species_radii(t, state)
        is_safe = (records[:, at.SIGNED] != 0) | (records[:, at.LOW] > RARE * records[:, at.HIGH])
        is_stiff = ((constant + decay()) * step_state[at.STEP] > STIFF) | (constant == constant.max())
        records[:, at.TRANSFORMED] = is_safe & is_stiff & (constant > 0)
        return float((whole - constant * records[:, at.TRANSFORMED]).max())

    def build(step_state: Array) -> Stages:
        tables = transform.tables()
        tables = dataclasses.replace(tables, eigenvalues=(tables.eigenvalues.T - decay()).T)
        return _stages(workspace, step_state, tolerance, tables, is_forced)

    is_forced, decay = discretisation.terms.varies_in_time, functools.cache(discretisation.terms.constant_decay)
    cost = (transform.cost + FORCING_COST * is_forced) * workspace.state.size + STEP_COST
    return Stepper("exponential", ORDER, STABILITY, cost, build, prepare, transform.wait)


def _stages(workspace: KernelWorkspace, step_state: Array, tolerance: float, tables: Tables, is_forced: bool) -> Stages:
    layout, eigenvalues = workspace.layout, tables.eigenvalues
    numbers = np.ascontiguousarray(eigenvalues).view(float).reshape(layout.species, -1)
    count = VECTOR_SIZE * math.ceil(numbers.shape[1] / VECTOR_SIZE)
    block = VECTOR_SIZE * (max(count, layout.plane) // VECTOR_SIZE | 1)
    scratch = aligned_zeros(layout.species * at.BLOCKS * block).reshape(layout.species, at.BLOCKS, block)
    scratch[:, at.EIGENVALUES, : numbers.shape[1]], scratch[:, at.KEPT_RATE, 0] = numbers, np.nan
    arrays = tables.arrays | {
        at.SCRATCH: scratch,
        at.STEP_STATE: step_state,
        at.FIRST_RATE_ROW: workspace.stage_row(STATE, RATE),
        at.RATE_ROW: workspace.stage_row(ARGUMENT, RATE),
        at.LAST_RATE_ROW: workspace.stage_row(NEW, RATE),
    }
    terms, weights = np.zeros(at.EXPONENTIAL_SIZE, dtype=np.int64), np.zeros(at.SUM_WIDTH)
    terms[list(arrays)] = list(map(address, arrays.values()))
    terms[list(tables.numbers)] = list(tables.numbers.values())
    terms[[at.BLOCK, at.MODE_COUNT, at.VARIES_IN_TIME]] = block, count, is_forced
    terms[[at.SUM_COUNT, at.TARGET, at.IS_COMPLEX]] = 1, ERROR * layout.register, np.iscomplexobj(eigenvalues)
    terms[[at.RATE_KERNEL, at.KERNEL_PARTS]] = workspace.kernel.function.address, workspace.shape[at.PARTS]
    weights[at.TERMS] = tolerance ** (1 - TOLERANCE_POWER)
    function, error = library_function("exponential", "step", STAGE), ERROR * layout.register
    return Stages(function, workspace.kernel.constants, terms, weights, (error, error), (arrays,), is_whole=True)
