"""What every discretisation offers. Steppers, checks and analyses ask for nothing else."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.machine_code import Function
from ecopde_solvers.space.diffusion_modes import spectral_radius
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.shape import Shape

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LocalTerms(Protocol):
    """The equations node by node, with every gradient set to zero. States are shaped (species, *points)."""

    @property
    def signed(self) -> Array:
        """By species: may it be negative?"""

    @property
    def varies_in_space(self) -> bool: ...

    @property
    def varies_in_time(self) -> bool: ...

    @property
    def has_thresholds(self) -> bool:
        """Does some rate jump as a density passes a level?"""

    @property
    def can_be_drained(self) -> Array:
        """By species: can transport or an end take from it where it is absent?"""

    @property
    def keeps_signs(self) -> bool:
        """Is it plain from their form that the equations cannot make a density negative?"""

    def reaction(self, t: float, state: Array) -> Array:
        """The rate without transport, shaped like the state."""

    def reaction_radius(self, t: float, state: Array) -> float:
        """The greatest size of an eigenvalue of the reaction's Jacobian, at any node."""

    def reaction_stiffness(self, t: float, state: Array, squares: Array) -> float:
        """What reactions add to the fastest decay of a ripple with these squared wavenumbers, at a sample of nodes."""

    def diffusion_radii(self, t: float, state: Array) -> list[float]:
        """By axis, the greatest size of an eigenvalue of the diffusion matrix."""

    def speeds(self, t: float, state: Array) -> list[float]:
        """By axis, the greatest speed of drift."""

    def constant_transport(self) -> tuple[Array, Array]:
        """Each species' own diffusivity and drift, shaped (axes, species); 0 where that is not a constant."""

    def constant_decay(self) -> Array:
        """By species, the rate at which it decays, if that is the same at every state; else 0."""

    def greatest_transport(self, t: float, state: Array) -> tuple[Array, Array]:
        """Diffusivity and drift, constant or not, where it is greatest in size."""

    def least_diffusivity(self, state: Array) -> float:
        """The least mean diffusivity among the species that diffuse, or 0 if none does."""

    def jumps(self, axis: int) -> Array | None:
        """The gaps between nodes along an axis in which no grid is smooth, as at a jump; None if there are none."""


@dataclass(frozen=True)
class CompiledKernel:
    """Generated machine code, with the numbers that it reads.

    Attributes
    ----------
    function
        The kernel. It does not depend on the grid, the parameters or the coefficients.
    constants
        The combinations of parameters and spacings that it uses.
    coefficients
        Whatever varies with position, by name, in the order in which the kernel reads them.
    fluxes
        How many planes of scratch it needs for fluxes.
    geometry
        In a shaped habitat, the planes of `Shape.plane` that it reads after the coefficients.
    """

    function: Function
    constants: Array
    coefficients: Mapping[str, Array]
    fluxes: int = 0
    geometry: Sequence[Array] = ()


class Discretisation(abc.ABC):
    """Equations on a grid, as the system of ODEs du/dt = rate(t, u). States are shaped (species, *points).

    Attributes
    ----------
    axes
        The grid. The ODE limit has no axes.
    weights
        Quadrature weights of mean 1, shaped like a state. Fluxes conserve the weighted sum.
    terms
        The same equations without gradients, which give the local rates of reaction and spread.
    kernel
        The compiled form of the rate, from which the steppers are built.
    order
        Of the differences; None for a spectral method.
    habitat
        Its shape, if it is not the whole rectangle. The weights are zero outside it.
    """

    order: int | None
    habitat: Shape | None = None
    one_sided = True  # are the ghost cells beyond some end no true values of the solution?

    def __init__(self, axes: tuple[Axis, ...], weights: Array, terms: LocalTerms, kernel: CompiledKernel) -> None:
        self.axes, self.terms, self.kernel = axes, terms, kernel
        self.points = tuple(axis.points for axis in axes)
        self.shape = (len(terms.signed), *self.points)
        self.weights = np.broadcast_to(weights, self.shape)

    @property
    def coefficients(self) -> Mapping[str, Array]:
        """Whatever varies with position, as named arrays."""
        return self.kernel.coefficients

    @property
    def linear_part(self) -> Array | None:
        """The eigenvalue of each mode, for the part of the rate that is diagonal in some basis; else None."""
        return None

    @abc.abstractmethod
    def rate(self, t: float, state: Array) -> Array:
        """du/dt, boundary conditions included."""

    @abc.abstractmethod
    def jacobian(self, t: float, state: Array) -> "csr_array":
        """The exact derivative of `rate(t, state).ravel()` with respect to `state.ravel()`."""

    @abc.abstractmethod
    def transport_radius(self, t: float, state: Array) -> float:
        """A bound on the fastest rate of the transport that a step treats explicitly."""

    def lean(self) -> Array:
        """By node. Drift between ends makes modes lean like exp(lean), and round-off would swamp their eigenvalues."""
        lean, positions = np.zeros(self.points), mesh([axis.nodes for axis in self.axes])
        for axis, x, diffusion, drift in zip(self.axes, positions, *self.terms.constant_transport()):
            tilts = -drift[diffusion > 0] / (2 * diffusion[diffusion > 0])
            if axis.kind != "ring" and len(tilts) and tilts.min() * tilts.max() > 0:
                lean = lean + np.clip(tilts[np.abs(tilts).argmin()], -1 / axis.spacing, 1 / axis.spacing) * x
        return lean

    def reaction_stiffness(self, t: float, state: Array) -> float:
        """What reactions add to `transport_radius`, as far as a sample of the nodes shows."""
        if not (self.order and self.axes):
            return 0.0
        squares = spectral_radius(self.order, False) / np.array([axis.spacing for axis in self.axes]) ** 2
        return self.terms.reaction_stiffness(t, state, squares)
