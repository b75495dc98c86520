"""Linear invariants: the weights c for which c . f(u) = 0 at every state, so that the total c . u never changes."""

import functools
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.roots import VectorField, scatter

SAMPLES = 200  # states, spread over ten decades, so that no leak or threshold goes unseen
EXACT = 1e-11  # relative size of a singular value or a weight that is round-off


@dataclass(frozen=True)
class Invariants:
    """The level set on which weights @ state = totals. `weights` is shaped (invariants, species)."""

    weights: Array
    totals: Array


def sample_count(species: int) -> int:
    """The number of states at which `linear_invariants` takes the rates."""
    return SAMPLES + 4 * species


def linear_invariants(field: VectorField, typical: Array) -> Array:
    """Shaped (invariants, species), in reduced row echelon form: each has weight 1 on a species that no other has."""
    sizes, signs = scatter(len(typical), sample_count(len(typical)))
    rates = field.rates(typical[:, None] * sizes * np.where(field.signed[:, None], signs, 1))
    rates = rates[:, np.isfinite(rates).all(axis=0) & rates.any(axis=0)]
    if not rates.size:
        return np.eye(len(typical))
    # Species and samples are brought to one size, so that neither units nor a huge sample can hide a leak.
    units = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in np.abs(rates)])
    scaled = rates / units[:, None]
    scaled /= np.abs(scaled).max(axis=0)
    directions, strengths, _ = np.linalg.svd(scaled @ np.eye(scaled.shape[1], max(scaled.shape)), full_matrices=False)
    weights = echelon(directions[:, strengths < EXACT * strengths[0]].T, 1e3 * EXACT) / units
    return weights / weights[np.arange(len(weights)), (weights != 0).argmax(axis=1), None]


def echelon(rows: Array, negligible: float) -> Array:
    """Rows of about unit length, in reduced row echelon form. Entries that are `negligible` count as zero."""
    done = 0
    for column in range(rows.shape[1]):
        if done == len(rows) or np.abs(rows[done:, column]).max() < negligible:
            continue
        best = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, best]] = rows[[best, done]]
        pivot_row = rows[done] / rows[done, column]
        rows = rows - np.outer(rows[:, column], pivot_row)
        rows[done], done = pivot_row, done + 1
    return np.where(np.abs(rows) < negligible, 0.0, rows)


class OnLevelSet:
    """A vector field whose level set has been made to attract, and is otherwise unchanged.

    It is f_i(u) - u_i * sum_k pull_ik * (c_k . u - total_k). Its equilibria and cycles on the level set are isolated,
    so Newton's method and continuation need no constraint. The factor u_i keeps absent species absent.
    """

    def __init__(self, field: VectorField, invariants: Invariants, typical: Array) -> None:
        self._field, self.invariants, self._typical, self.signed = field, invariants, typical, field.signed
        self._sizes = np.abs(invariants.weights) @ typical

    def rates(self, state: Array) -> Array:
        return self._field.rates(state) - self._carriers(state) * np.tensordot(self._pull, self._excess(state), 1)

    def jacobian(self, state: Array) -> Array:
        coupling = _along_states(self._pull @ self.invariants.weights, state)
        matrix = self._field.jacobian(state) - self._carriers(state)[:, None] * coupling
        densities = np.flatnonzero(~self.signed)
        matrix[densities, densities] -= np.tensordot(self._pull, self._excess(state), 1)[densities]
        return matrix

    def holds(self, state: Array) -> bool:
        """Does one state lie on the level set?"""
        return bool((np.abs(self._excess(state)) <= 1e-8 * (np.abs(self.invariants.weights) @ np.abs(state))).all())

    @functools.cached_property
    def directions(self) -> tuple[Array, Array]:
        """A basis of the level set, as columns, and its left inverse. It is orthonormal in typical units."""
        basis = tangent_basis(self.invariants.weights * self._typical)
        return self._typical[:, None] * basis, basis.T / self._typical

    @functools.cached_property
    def _pull(self) -> Array:
        """Shaped (species, invariants), and as fast as the field itself."""
        matrix = np.nan_to_num(self._field.jacobian(self._typical), posinf=0, neginf=0)
        pace = np.abs(np.linalg.eigvals(matrix)).max() or 1.0
        return pace * self._typical[:, None] * self.invariants.weights.T / self._sizes**2

    def _excess(self, state: Array) -> Array:
        return np.tensordot(self.invariants.weights, state, 1) - _along_states(self.invariants.totals, state)

    def _carriers(self, state: Array) -> Array:
        return np.where(_along_states(self.signed, state), _along_states(self._typical, state), state)


def tangent_basis(normals: Array) -> Array:
    """Orthonormal columns that span all directions across the rows of `normals`, which may be a stack of matrices."""
    lengths = np.linalg.norm(normals, axis=-1, keepdims=True)
    return np.linalg.svd(normals / (lengths + 1e-300))[2][..., normals.shape[-2] :, :].swapaxes(-1, -2)


def _along_states(values: Array, state: Array) -> Array:
    return values.reshape(values.shape + (1,) * (state.ndim - 1))
