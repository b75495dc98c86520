"""The spectral method: derivatives in modes, and products node by node on a finer grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecopde_solvers.arrays import VECTOR_SIZE, Array, address
from ecopde_solvers.discretisations.base import CompiledKernel, Discretisation, LocalTerms
from ecopde_solvers.space.bases import Basis, applied, quadrature
from ecopde_solvers.space.grid import Axis, mesh, outer

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Pointwise:
    """What the kernel on the fine grid takes and gives, one plane each.

    Attributes
    ----------
    inputs
        A species, and the order of its derivative along each axis.
    outputs
        A species, and the axis if it is a flux. A species' rate comes before its fluxes.
    omitted_diffusion
        Shaped (species, axes): the constant diffusion that the kernel leaves out, since it is diagonal in modes.
    """

    inputs: Sequence[tuple[int, Sequence[int]]]
    outputs: Sequence[tuple[int, int | None]]
    omitted_diffusion: Array


class Spectral(Discretisation):
    """Fourier, cosine or polynomial modes along each axis.

    Parameters
    ----------
    axes, terms, kernel
        As in `Discretisation`. The coefficients are on the fine grid.
    bases
        By species and axis.
    pointwise
        What the kernel takes and gives.
    diffusion
        Shaped (species, axes): the diffusion that makes up the linear part.
    tangent
        Gives the kernel for the outputs' derivatives. It takes the inputs, and then their changes.
    """

    order = None

    def __init__(
        self,
        axes: tuple[Axis, ...],
        bases: Sequence[Sequence[Basis]],
        pointwise: Pointwise,
        diffusion: Array,
        terms: LocalTerms,
        kernel: CompiledKernel,
        tangent: Callable[[], CompiledKernel],
    ) -> None:
        super().__init__(axes, outer([quadrature(axis) for axis in axes]), terms, kernel)
        self.bases, self.pointwise, self.diffusion, self._tangent = bases, pointwise, diffusion, tangent
        self.fine_points = tuple(len(basis.fine_nodes) for basis in bases[0])
        self.plane = VECTOR_SIZE * math.ceil(math.prod(self.fine_points) / VECTOR_SIZE)

    @property
    def linear_part(self) -> Array:
        return -self.decay_rates(self.diffusion)

    def decay_rates(self, diffusion: Array) -> Array:
        """The sum over the axes of D*q^2 for each mode, shaped like a state. `diffusion` is (species, axes)."""
        rates = np.zeros(self.shape)
        for species, bases in enumerate(self.bases):
            for diffusivity, curvature in zip(diffusion[species], mesh([basis.curvature for basis in bases])):
                rates[species] += diffusivity * curvature
        return rates

    def planes(self, arrays: Sequence[Array]) -> Array:
        """Arrays on the fine grid as the kernel reads them, shaped (arrays, plane)."""
        return np.array([np.resize(values, self.plane) for values in arrays])

    def rate(self, t: float, state: Array) -> Array:
        modes = self._modes(state)
        return self._assembled(self.kernel, t, self._inputs(modes), modes)

    def jacobian(self, t: float, state: Array) -> "csr_array":
        """Every mode meets every other, so the matrix is full. It suits small grids only."""
        from scipy.sparse import csr_array

        tangent, inputs = self._tangent(), self._inputs(self._modes(state))
        matrix = np.eye(state.size)
        for column in matrix.T:
            change = self._modes(column.reshape(self.shape))
            column[:] = self._assembled(tangent, t, inputs + self._inputs(change), change).ravel()
        return csr_array(matrix)

    def transport_radius(self, t: float, state: Array) -> float:
        """Exponential steps are bounded by their error alone."""
        return 0.0

    def _modes(self, state: Array) -> Array:
        return np.array([applied([b.from_nodes for b in bases], values) for bases, values in zip(self.bases, state)])

    def _inputs(self, modes: Array) -> list[Array]:
        return [
            applied([basis.to_fine[order] for basis, order in zip(self.bases[species], orders)], modes[species])
            for species, orders in self.pointwise.inputs
        ]

    def _assembled(self, kernel: CompiledKernel, t: float, inputs: list[Array], modes: Array) -> Array:
        """The kernel's rates and the divergence of its fluxes, plus the diffusion that it omits, at the nodes."""
        given, coefficients = self.planes(inputs), self.planes(list(kernel.coefficients.values()))
        outputs = np.empty((len(self.pointwise.outputs), self.plane))
        kernel.function.call(*map(address, (given, outputs, coefficients, kernel.constants)), t, self.plane)
        rates = -self.decay_rates(self.pointwise.omitted_diffusion) * modes
        for (species, flux_axis), values in zip(self.pointwise.outputs, outputs):
            chains = [basis.from_fine[axis == flux_axis] for axis, basis in enumerate(self.bases[species])]
            rates[species] += applied(chains, values[: math.prod(self.fine_points)].reshape(self.fine_points))
        return np.array([applied([b.to_nodes for b in bases], values) for bases, values in zip(self.bases, rates)])
