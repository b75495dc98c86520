"""Trajectories of a compiled vector field, with densities as logarithms so that rare ones keep their accuracy."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.workspace import SUMS
from ecopde_solvers.dynamics.invariants import Invariants, tangent_basis
from ecopde_solvers.machine_code import Function, library_function
from ecopde_solvers.stepping.explicit import dop853

FLOW = ("flow", "flow", "fDDiiDIIDIDiDid")
ROWS_AT_ONCE = 4000


class NotFound(Exception):
    """An orbit or a point that was asked for could not be found. The message says why, for users."""


@dataclass(frozen=True)
class Path:
    """By row: the time, the point, its velocity, and (Jacobian, diffusion matrix) there."""

    t: Array
    points: Array
    velocities: Array
    matrices: Array
    variations: Array  # the derivative of the point with respect to the start, then the integral of the trace


@dataclass(frozen=True)
class Coordinates:
    """A species whose unit is 0 is held as log(u), and any other as u/unit. Species run along the last axis."""

    units: Array
    invariants: Invariants | None

    def point(self, state: Array) -> Array:
        return np.where(self.units == 0, np.log(np.maximum(state, 1e-300)), state / np.where(self.units, self.units, 1))

    def state(self, points: Array) -> Array:
        return np.where(self.units == 0, np.exp(np.minimum(points, 700)), points * self.units)

    def scales(self, points: Array) -> Array:
        """The derivative of the state with respect to the point."""
        return np.where(self.units == 0, self.state(points), self.units)

    def across(self, points: Array, velocities: Array) -> Array:
        """Orthonormal columns for the directions that cross the orbit and keep every total, at each point."""
        normals = velocities[..., None, :]
        if self.invariants:
            normals = np.concatenate([normals, self.invariants.weights * self.scales(points)[..., None, :]], axis=-2)
        return tangent_basis(normals)


@dataclass(frozen=True)
class Flow(Coordinates):
    field: Function
    parameters: Array

    def path(self, point: Array, times: Array | float, tolerance: float, variations: bool = False) -> Path:
        """At the given times; or, for a single time, at every step towards it, up to ROWS_AT_ONCE of them."""
        n, stops = len(point), np.array(times, dtype=float, ndmin=1)
        y = np.concatenate([point, np.eye(n).ravel(), [0.0]]) if variations else np.array(point, dtype=float)
        rows = np.empty((len(stops) if len(stops) > 1 else ROWS_AT_ONCE, 1 + y.size + n + 2 * n * n))
        tables = _tables(y.size)
        pool = aligned_zeros(tables[0][at.PARTIALS] + y.size + 3 * n + 2 * n * n)
        pool[: y.size] = y
        count = library_function(*FLOW).call(
            *(self.field.address, self.parameters.ctypes.data, self.units.ctypes.data, n, y.size),
            *map(address, (pool, *tables, stops)),
            *(len(stops), rows.ctypes.data, len(rows), tolerance),
        )
        if count < 0:
            raise NotFound("the orbit blows up, or a density reaches zero in finite time")
        rows, rest = rows[:count], 1 + y.size
        matrices = rows[:, rest + n :].reshape(count, 2, n, n)
        return Path(rows[:, 0], rows[:, 1 : 1 + n], rows[:, rest : rest + n], matrices, rows[:, 1 + n : rest])

    def whole_path(
        self, point: Array, time: float, tolerance: float, variations: bool = False, most: int = 100
    ) -> list[Path]:
        """In pieces, each with its own clock and its variations starting afresh."""
        pieces: list[Path] = []
        while time > 0:
            if len(pieces) == most:
                raise NotFound("the orbit needs too many steps; it is too stiff, or its period too long")
            pieces.append(self.path(point, time, tolerance, variations))
            point, time = pieces[-1].points[-1], time - pieces[-1].t[-1]
        return pieces

    def shoot(self, point: Array, time: float, tolerance: float, most: int = 100) -> tuple[Array, Array, Array]:
        """The end point, the velocity there, and its derivative with respect to the start."""
        n, pieces = len(point), self.whole_path(point, time, tolerance, True, most)
        derivative = np.eye(n)
        for piece in pieces:
            derivative = piece.variations[-1, :-1].reshape(n, n) @ derivative
        return pieces[-1].points[-1], pieces[-1].velocities[-1], derivative


@functools.cache
def _tables(size: int) -> tuple[Array, ...]:
    """The `shape`, `terms`, `weights` and `cursor` with which DOP853 steps so many unknowns, as one row."""
    method, register = dop853(), VECTOR_SIZE * math.ceil(size / VECTOR_SIZE)
    terms, weights, estimates = method.in_pool(register)
    shape, cursor = np.zeros(at.SHAPE_SIZE, np.int64), np.zeros(at.CURSOR_SIZE, np.int64)
    shape[[at.SPECIES, at.COLUMNS, at.NEW_STATE, at.PARTIALS]] = 1, register, register, method.register_count * register
    shape[at.SUMS_ADDRESS] = library_function(*SUMS).address
    cursor[at.TABLE_END : at.COARSE_ERROR_AT + 1] = weights.size, *estimates
    return shape, terms, weights, cursor
