"""The equations at one place, with no transport: the ODE limit."""

import copy
from collections.abc import Sequence

import numpy as np

from ecopde import limits
from ecopde.equations.model import Model
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.roots import Root, all_roots, roots_in_subspace


class Kinetics:
    """The reaction terms as a vector field. Coefficients that vary are taken at t = 0 and at `position`.

    States are shaped (species, ...), and Jacobians (species, species, ...).
    """

    def __init__(self, model: Model, values: Array, position: Sequence[float] = ()) -> None:
        self.model, self.values, self.traits = model, values, traits(model)
        self.species, self.signed = model.species, np.array(model.signed)
        self._position = list(np.array(position))

    def with_values(self, values: Array) -> "Kinetics":
        other = copy.copy(self)
        other.values = values
        return other

    def rates(self, state: Array) -> Array:
        return self.traits.reaction.everywhere(state, self.values, 0.0, self._position)

    def jacobian(self, state: Array) -> Array:
        return self.traits.jacobian.everywhere(state, self.values, 0.0, self._position)

    def eigenvalues(self, state: Array) -> Array | None:
        """Leading one first. None where the rates are not differentiable, as u^0.5 is not at 0."""
        matrix = self.jacobian(state)
        nearby = self.jacobian(np.where((state == 0) & ~self.signed, 1e-100, state))
        if not (np.isfinite(matrix).all() and np.allclose(matrix, nearby, rtol=1e-6, atol=1e-9)):
            return None
        return leading_first(np.linalg.eigvals(matrix))

    def is_stable(self, state: Array) -> bool:
        eigenvalues = self.eigenvalues(state)
        return eigenvalues is not None and bool(eigenvalues[0].real < -1e-12 * np.abs(eigenvalues).max())

    def equilibria(self, typical: Array) -> list[Root]:
        if (~self.signed).sum() > limits.SPECIES_FOR_EQUILIBRIA:
            raise InputError(
                f"Equilibria are sought for at most {limits.SPECIES_FOR_EQUILIBRIA} densities, since every subset "
                "is searched. Use `run`, or freeze some species."
            )
        return all_roots(self, typical)

    def coexistence(self) -> list[Root]:
        count = len(self.species)
        return roots_in_subspace(self, np.ones(count, bool), np.ones(count))


def leading_first(eigenvalues: Array) -> Array:
    return np.sort_complex(eigenvalues)[::-1]
