"""Rodas5P (Steinebach 2023, BIT 63:27): a linearly implicit method of order 5 for stiff ODEs and lines.

With J the discretisation's exact Jacobian and h the step, stage i solves

    (1/(GAMMA*h) - J) k_i = f(t + TIMES_i*h, u + sum_j A_ij k_j) + sum_j C_ij k_j/h + TIME_SLOPES_i*h*df/dt.

The last k is the error estimate. J is banded, so a step costs time in proportion to the number of points.
This module lays out the tables, and `compiled.rosenbrock` takes the step.
"""

import math

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.differences import DIRECTION, STATE, Differences
from ecopde_solvers.discretisations.workspace import KernelWorkspace
from ecopde_solvers.machine_code import STAGE, library_function
from ecopde_solvers.space.colouring import colouring
from ecopde_solvers.stepping.stepper import Stages, Stepper

ORDER = 5
GAMMA = 0.21193756319429014
TIMES = (0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1)
TIME_SLOPES = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0)
_LAST = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
# fmt: off
A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1.0),
    (*_LAST, 1.0, 1.0),
)
C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
# fmt: on
ERROR, ARGUMENT, RATE = 2, 3, 4  # registers
ZEROS, CHANGES = DIRECTION, 2  # those of the tangent kernel. The direction is zero between its calls.
# Modelled nanoseconds, in the units of the explicit methods: a step's overhead; and for each unknown, the eight
# stages, each diagonal of the band (Jacobian and solves), and each entry that elimination touches
STEP_COST, UNKNOWN_COST, DIAGONAL_COST, ELIMINATION_COST = 600.0, 25.0, 7.0, 0.1


def stepper(discretisation: Differences, workspace: KernelWorkspace) -> Stepper:
    band = _band(discretisation)
    cost = STEP_COST + workspace.state.size * (UNKNOWN_COST + DIAGONAL_COST * band + ELIMINATION_COST * band**2)
    return Stepper("rodas5p", ORDER, math.inf, cost, lambda _: _stages(discretisation, workspace))


def _is_ring(discretisation: Differences) -> bool:
    return any(axis.kind == "ring" for axis in discretisation.axes)


def _band(discretisation: Differences) -> int:
    """The number of diagonals on each side of the main one."""
    layout, reach = discretisation.layout, discretisation.reach * (2 if _is_ring(discretisation) else 1)
    return max(layout.species * min(reach + 1, layout.columns) - 1, at.NARROWEST_BAND)


def _stages(discretisation: Differences, workspace: KernelWorkspace) -> Stages:
    band, unknowns = _band(discretisation), workspace.state.size
    places, groups, diagonals = _pattern(discretisation)
    tangent = discretisation.workspace(discretisation.tangent, CHANGES + len(diagonals))
    tangent_rows = np.array([tangent.stage_row(STATE, CHANGES + group, DIRECTION) for group in range(len(diagonals))])
    tangent_rows[:, at.END_MEMBER] = np.cumsum(np.bincount(groups, minlength=len(diagonals)))
    tangent_rows[1:, at.FIRST_MEMBER] = tangent_rows[:-1, at.END_MEMBER]
    # Zeros on each side of a vector, and in each row of the matrix, spare the band's loops all tests for their ends.
    stride = VECTOR_SIZE * (math.ceil((unknowns + band) / VECTOR_SIZE) + 2 | 1)
    width = 2 * band + 1 + (VECTOR_SIZE if band > at.NARROWEST_BAND else 0)
    # For each entry of the matrix, where the tangent kernel leaves it; or else a place that holds zero
    sources = np.full(unknowns * width + VECTOR_SIZE, ZEROS * workspace.layout.register + places[0])
    group, row = np.nonzero(diagonals >= 0)
    sources[row * width + diagonals[group, row]] = tangent_rows[group, at.RATE] + places[row]
    arrays = {
        at.TABLEAU: _tableau(),
        at.MATRIX_ROWS: aligned_zeros(len(sources)),
        at.VECTORS: aligned_zeros((len(TIMES) + 3) * stride)[stride:],
        at.PLACES: places,
        at.MEMBERS_AT: places[np.argsort(groups, kind="stable")],
        at.SOURCES: sources,
        at.TANGENT_POOL: tangent.pool,
        at.TANGENT_SHAPE: tangent.shape,
        at.TANGENT_CONSTANTS: tangent.kernel.constants,
        at.TANGENT_ROWS: tangent_rows,
        at.FIRST_RATE_ROW: workspace.stage_row(STATE, RATE),
        at.RATE_ROW: workspace.stage_row(ARGUMENT, RATE),
    }
    terms = np.zeros(at.ROSENBROCK_SIZE, dtype=np.int64)
    terms[list(arrays)] = list(map(address, arrays.values()))
    terms[[at.RATE_KERNEL, at.TANGENT_KERNEL]] = workspace.kernel.function.address, tangent.kernel.function.address
    terms[[at.UNKNOWNS, at.BAND, at.ROW_WIDTH, at.STRIDE, at.GROUP_COUNT]] = (
        unknowns,
        band,
        width,
        stride,
        len(diagonals),
    )
    terms[at.SUM_COUNT], terms[at.FORCED] = 1, discretisation.terms.varies_in_time
    terms[at.TARGET] = error = ERROR * workspace.layout.register
    function = library_function("rosenbrock", "step", STAGE)
    return Stages(function, workspace.kernel.constants, terms, np.zeros(at.SUM_WIDTH), (error, error), (arrays,))


def _tableau() -> Array:
    """A row for each stage: its A, its C, its time and its weight of df/dt."""
    table = np.zeros((len(TIMES), at.TABLEAU_WIDTH))
    for row, a, c in zip(table, A, C):
        row[: len(a)], row[at.TABLEAU_C :][: len(c)] = a, c
    table[:, at.TABLEAU_TIME], table[:, at.TABLEAU_SLOPE] = TIMES, TIME_SLOPES
    return table


def _pattern(discretisation: Differences) -> tuple[Array, Array, Array]:
    """The matrix has the unknowns node by node. A ring is folded in two, which makes its matrix banded.

    Returns
    -------
    places
        Shaped (unknowns,): where each lies in a register.
    groups
        Shaped (unknowns,): the group of columns that each belongs to. The tangent kernel finds a group at a time.
    diagonals
        Shaped (groups, unknowns): the place in each row of that group's column, or -1 if it has none.
    """
    layout, ring = discretisation.layout, _is_ring(discretisation)
    nodes, species = np.arange(layout.columns), np.arange(layout.species)[:, None]
    rank = np.minimum(2 * nodes, 2 * (layout.columns - 1 - nodes) + 1) if ring else nodes
    unknown = rank * layout.species + species
    order = np.argsort(unknown, axis=None)
    colours, causes = colouring(layout.columns, discretisation.reach, ring)
    diagonals = unknown[:, causes][:, :, None] - unknown + _band(discretisation)
    diagonals = np.where(causes[:, None] >= 0, diagonals, -1).reshape(-1, unknown.size)
    places, groups = species * layout.plane + layout.origin + nodes, species * len(causes) + colours
    return places.ravel()[order], groups.ravel()[order], np.ascontiguousarray(diagonals[:, order])
