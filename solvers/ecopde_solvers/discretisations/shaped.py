"""Differences of order 2 within a habitat that has a shape. In a run, the cells outside it hold zero."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import CompiledKernel, LocalTerms
from ecopde_solvers.discretisations.differences import Differences, Reflecting
from ecopde_solvers.space.shape import Shape

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FOLLOWING = 10  # times the fastest true rate


class Shaped(Differences):
    """In `rate` and `jacobian`, each cell outside acts on none, and quickly follows the nearest cell inside.

    A steady state is then continuous everywhere, so Newton's method can follow it as the edge moves across cells.
    The eigenvalues that this adds lie to the left of all others.
    """

    habitat: Shape

    def __init__(
        self,
        habitat: Shape,
        reflecting: Reflecting,
        terms: LocalTerms,
        kernel: CompiledKernel,
        tangent: Callable[[], CompiledKernel],
    ) -> None:
        super().__init__(tuple(habitat.axes), 2, reflecting, terms, kernel, tangent)
        self.habitat, self.weights, self._pace = habitat, habitat.weights, 0.0

    @property
    def has_linear_part(self) -> bool:
        return False

    def transport_radius(self, t: float, state: Array) -> float:
        return self.habitat.speed_up * super().transport_radius(t, state)

    def rate(self, t: float, state: Array) -> Array:
        within = super().rate(t, np.where(self.habitat.inside, state, 0.0))
        return within + self._following(t, state) * (self.habitat.extended(state) - state)

    def jacobian(self, t: float, state: Array) -> "csr_array":
        from scipy import sparse

        inside, size = self.habitat.inside, state.size
        within = super().jacobian(t, np.where(inside, state, 0.0)) @ sparse.diags_array(1.0 * inside.ravel())
        leaders = self.habitat.extended(np.arange(size).reshape(self.shape)).ravel()
        extension = sparse.csr_array((np.ones(size), (np.arange(size), leaders)), shape=(size, size))
        return sparse.csr_array(within + self._following(t, state) * (extension - sparse.eye_array(size)))

    def _following(self, t: float, state: Array) -> float:
        """It is set once, so that the Jacobian is exact."""
        if not self._pace:
            self._pace = self.transport_radius(t, state) + FOLLOWING * self.terms.reaction_radius(t, state) or 1.0
        return self._pace
