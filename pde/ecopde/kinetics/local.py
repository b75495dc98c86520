"""The equations at one place, with no transport: the ODE limit."""

import copy
from collections.abc import Sequence

import numpy as np

from ecopde import limits
from ecopde.equations.model import Model
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.invariants import Invariants, OnLevelSet
from ecopde_solvers.dynamics.roots import Root, VectorField, all_roots, root_near, roots_in_subspace

NEUTRAL = 1e-12  # of the largest eigenvalue: a real part below this is zero


class Kinetics:
    """The reaction terms as a vector field. Coefficients that vary are taken at t = 0 and at `position`.

    States are shaped (species, ...), and Jacobians (species, species, ...). If the kinetics conserve some totals,
    `on_level_set` confines equilibria and eigenvalues to given values of them.
    """

    def __init__(self, model: Model, values: Array, position: Sequence[float] | Array = ()) -> None:
        self.model, self.values, self.traits = model, values, traits(model)
        self.species, self.signed = model.species, np.array(model.signed)
        self._position = list(np.array(position))
        self._level_set: OnLevelSet | None = None

    def with_values(self, values: Array) -> "Kinetics":
        """With other parameters, and on no level set."""
        other = copy.copy(self)
        other.values, other._level_set = values, None
        return other

    def on_level_set(self, invariants: Invariants, typical: Array) -> "Kinetics":
        other = copy.copy(self)
        other._level_set = OnLevelSet(self, invariants, typical)
        return other

    @property
    def invariants(self) -> Invariants | None:
        return self._level_set.invariants if self._level_set else None

    @property
    def confined(self) -> VectorField:
        """The field in which to seek equilibria and cycles: the same on the level set, and attracted to it."""
        return self._level_set or self

    def rates(self, state: Array) -> Array:
        return self.traits.reaction.everywhere(state, self.values, 0.0, self._position)

    def jacobian(self, state: Array) -> Array:
        return self.traits.jacobian.everywhere(state, self.values, 0.0, self._position)

    def directions(self) -> tuple[Array, Array]:
        """Columns that span the changes of state which keep every total; and the rows that read such a change off."""
        return self._level_set.directions if self._level_set else (np.eye(len(self.species)),) * 2

    def restricted(self, matrix: Array) -> Array:
        """A Jacobian, for those changes only."""
        columns, rows = self.directions()
        return rows @ matrix @ columns if self._level_set else matrix

    def eigenvalues(self, state: Array) -> Array | None:
        """Leading one first, without the zero of each conserved total.

        None where the rates are not differentiable, as u^0.5 is not at 0.
        """
        matrix = self.jacobian(state)
        nearby = self.jacobian(np.where((state == 0) & ~self.signed, 1e-100, state))
        if not (np.isfinite(matrix).all() and np.allclose(matrix, nearby, rtol=1e-6, atol=1e-9)):
            return None
        return leading_first(np.linalg.eigvals(self.restricted(matrix)))

    def is_stable(self, state: Array) -> bool:
        values = self.eigenvalues(state)
        return values is not None and bool((values.real < -NEUTRAL * np.abs(values).max(initial=0)).all())

    def equilibria(self, typical: Array) -> list[Root]:
        """With every subset of the densities present. `typical` is the order of size of each species."""
        if (~self.signed).sum() > limits.SPECIES_FOR_EQUILIBRIA:
            raise InputError(
                f"Equilibria are sought for at most {limits.SPECIES_FOR_EQUILIBRIA} densities, since every subset "
                "is searched. Use `run`, or freeze some species."
            )
        return self._admitted(all_roots(self.confined, typical))

    def equilibrium_near(self, state: Array, sizes: Array, within: float = np.inf) -> Array | None:
        """By Newton's method, in steps shorter than `within` times the `sizes`. Absent species stay absent."""
        return root_near(self, state, sizes, within)

    def coexistence(self, typical: Array) -> list[Root]:
        """The equilibria with every species present."""
        return self._admitted(roots_in_subspace(self.confined, np.ones(len(typical), bool), typical))

    def _admitted(self, roots: list[Root]) -> list[Root]:
        """Where all the species of a total are absent, nothing pulls a root onto the level set."""
        return [root for root in roots if not self._level_set or self._level_set.holds(root.state)]


def leading_first(eigenvalues: Array) -> Array:
    return np.sort_complex(eigenvalues)[::-1]
