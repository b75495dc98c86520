"""Equations with kernels. Each average is found first, and the local equations then read it as a further species."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation, LocalTerms
from ecopde_solvers.discretisations.differences import RARE, Differences
from ecopde_solvers.space.convolution import Convolution
from ecopde_solvers.space.shape import Shape

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Part(NamedTuple):
    """An expression, times a `share` by cell. Both functions take the time and the extended state."""

    share: Array | None  # None is 1 everywhere
    value: Callable[[float, Array], Array]  # shaped (*points)
    slopes: Callable[[float, Array], Array]  # shaped like the extended state

    def weighted(self, values: Array) -> Array:
        return values if self.share is None else np.where(self.share != 0, values, 0.0) * self.share


@dataclass(frozen=True)
class Averaging:
    """The convolution of the part that `arrives` from within the habitat, plus what stands for all `beyond` it."""

    convolution: Convolution
    arrives: Part
    beyond: Sequence[Part]

    def __call__(self, t: float, extended: Array) -> Array:
        averages = self.convolution(self.arrives.weighted(self.arrives.value(t, extended)))
        for part in self.beyond:
            averages += part.weighted(part.value(t, extended))
        return averages

    def jacobian(self, t: float, extended: Array) -> "csr_array":
        """Shaped (nodes, extended.size)."""
        from scipy import sparse

        def diagonals(part: Part) -> "csr_array":
            slopes = part.weighted(part.slopes(t, extended))
            matrix = sparse.hstack([sparse.diags_array(each.ravel()) for each in slopes], "csr")
            matrix.eliminate_zeros()
            return matrix

        return sum(map(diagonals, self.beyond), self.convolution.matrix @ diagonals(self.arrives))


class NonLocal(Discretisation):
    """`local` has the species and then the averages. `terms` and `habitat` are those of the species alone."""

    order: int

    def __init__(
        self, local: Differences, averagings: Sequence[Averaging], terms: LocalTerms, habitat: Shape | None
    ) -> None:
        super().__init__(local.axes, local.weights[: len(terms.signed)], terms, local.kernel)
        self.local, self.averagings, self.order, self.habitat = local, averagings, local.order, habitat

    def fill_averages(self, t: float, extended: Array) -> None:
        """From the species at the front of an extended state."""
        for index, averaging in enumerate(self.averagings, self.shape[0]):
            extended[index] = averaging(t, extended)
            if self.local.habitat:
                extended[index] *= self.local.habitat.inside[index]

    def rate(self, t: float, state: Array) -> Array:
        return self.local.rate(t, self._extended(t, state))[: len(state)]

    def jacobian(self, t: float, state: Array) -> "csr_array":
        """By the chain rule. It has an entry for every pair of nodes within a kernel's reach."""
        from scipy import sparse

        extended = self._extended(t, np.where((state.T == 0) & ~self.terms.signed, RARE, state.T).T)
        responses = sparse.eye_array(state.size, format="csr")
        for averaging in self.averagings:
            of_earlier = averaging.jacobian(t, extended)[:, : responses.shape[0]]
            responses = sparse.vstack([responses, of_earlier @ responses], "csr")
        return sparse.csr_array(self.local.jacobian(t, extended)[: state.size] @ responses)

    def transport_radius(self, t: float, state: Array) -> float:
        """Averages add no stiffness, since a kernel damps what is fine."""
        by_axis = self.terms.diffusion_radii(t, state), self.terms.speeds(t, state)
        radius = self.local.radius(*(np.array(values[: len(self.axes)]) for values in by_axis))
        return float(radius) * (self.habitat.speed_up if self.habitat else 1)

    def _extended(self, t: float, state: Array) -> Array:
        extended = np.zeros(self.local.shape)
        extended[: len(state)] = np.where(self.habitat.inside, state, 0.0) if self.habitat else state
        self.fill_averages(t, extended)
        extended[: len(state)] = state
        return extended
