"""The transforms that make constant transport diagonal, for exponential steps: which to take, and their tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.differences import Differences
from ecopde_solvers.machine_code import library_function
from ecopde_solvers.space.diffusion_modes import modes

SIGNATURE = "DDDIIii"
# Modelled nanoseconds for each unknown and step: with Fourier transforms, by the number of axes, since a single line
# cannot fill the vectors; and with matrices, at least and for each point along the two sides
FOURIER_COST, MATRIX_COST, SIDE_COST = {1: 45.0, 2: 18.0}, 8.0, 0.1
# Before a first trial. Fourier transforms import numba, which outlasts a short run; eigenvectors cost a side cubed.
FOURIER_WAIT, MODES_COST = {1: 3e8, 2: 1e7}, 1.0
THREADED_FROM = 1 << 17  # points; on fewer, threads gain nothing, and lose much on a busy machine


@dataclass(frozen=True)
class Tables:
    """`eigenvalues` is shaped (species, *modes). `numbers` and the addresses of `arrays` go into those slots."""

    eigenvalues: Array
    numbers: dict[int, int]
    arrays: dict[int, Array]


@dataclass(frozen=True)
class Transform:
    """`cost` is that of a step for each unknown, and `wait` is `Stepper.not_before`."""

    cost: float
    wait: float
    tables: Callable[[], Tables]


def cheapest(discretisation: Differences, threads: int) -> Transform | None:
    """None if no transform serves these equations. That must not change with the grid, as the steppers would."""
    points, found = discretisation.points, []
    if discretisation.has_linear_part:
        axes = len(points)
        found.append(Transform(FOURIER_COST[axes], FOURIER_WAIT[axes], lambda: _fourier(discretisation, threads)))
    if discretisation.has_diffusion_modes and points[0] >= at.PRODUCT_ROWS:
        cost, wait = MATRIX_COST + SIDE_COST * sum(points), MODES_COST * sum(count**3 for count in points)
        found.append(Transform(cost, wait, lambda: _matrices(discretisation)))
    return min(found, key=lambda transform: transform.cost, default=None)


def _fourier(discretisation: Differences, threads: int) -> Tables:
    eigenvalues, axes = discretisation.linear_part, discretisation.axes
    assert eigenvalues is not None
    rings = {index: axis.kind == "ring" for index, axis in enumerate(axes, 2 - len(axes))}
    mode_rows, mode_columns = (1, *eigenvalues.shape[1:])[-2:]
    numbers = {
        at.TRANSFORM: library_function("fourier", "transform", SIGNATURE).address,
        at.MODE_ROWS: mode_rows,
        at.MODE_COLUMNS: mode_columns,
        at.COSINE_AXES: len(rings) - sum(rings.values()),
        at.RING_AXES: sum(rings.values()),
        at.THREADS: threads if math.prod(discretisation.points) >= THREADED_FROM else 1,
    }
    cosines_first = np.resize(np.array(sorted(rings, key=rings.__getitem__), dtype=np.int64), 2)
    return Tables(eigenvalues, numbers, {at.AXES: cosines_first})


def _matrices(discretisation: Differences) -> Tables:
    """Rows of modes are padded to whole vectors, with zeros."""
    layout, (diffusion, _) = discretisation.layout, discretisation.constant_transport
    rows, columns = discretisation.points
    padded = VECTOR_SIZE * math.ceil(columns / VECTOR_SIZE)
    left_size = VECTOR_SIZE * math.ceil(rows**2 / VECTOR_SIZE)
    size = left_size + columns * layout.width
    matrices = aligned_zeros(2 * layout.species * size).reshape(layout.species, 2, size)
    eigenvalues = np.zeros((layout.species, rows, padded))
    for species, ends in enumerate(discretisation.ends):
        if diffusion[:, species].any():
            # Along an axis with no diffusion any modes will do, such as a ring's.
            down, across = (pair if diffusivity else None for pair, diffusivity in zip(ends, diffusion[:, species]))
            x, y = modes(discretisation.order, rows, down), modes(discretisation.order, columns, across)
            rates = diffusion[:, species] / [axis.spacing**2 for axis in discretisation.axes]
            eigenvalues[species, :, :columns] = rates[0] * x.eigenvalues[:, None] + rates[1] * y.eigenvalues
            for pair, left, right in zip(matrices[species], (x.vectors, x.inverse), (y.vectors, y.inverse)):
                pair[: rows**2] = left.ravel()
                pair[left_size:].reshape(columns, -1)[:, :columns] = right.T
    address = library_function("products", "transform", SIGNATURE).address
    numbers = {at.TRANSFORM: address, at.MODE_COLUMNS: padded, at.MATRICES_SIZE: size}
    return Tables(eigenvalues, numbers, {at.MATRICES: matrices})
