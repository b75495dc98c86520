"""How fast a state reacts and spreads, which sets the grid and bounds the step."""

import math
from collections.abc import Sequence

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.borders import lasting_jumps
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.kernels import Linearised
from ecopde.equations.formulas import Formula
from ecopde.equations.numeric import evaluate
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.outline import faces_of_cells

SAMPLES = 16  # nodes at which eigenvalues are found
# Nodes at which a run looks for stiff reactions, besides each species' extremes; and those whose eigenvalues it finds
LOOKS, STIFFEST = 127, 4
ABSENT = 1e-30  # of a species' peak; no step is controlled for less
WAVENUMBERS = (0.1, 10, 20)  # the first, the last and the number that are tried, in units of sqrt(rate/D)
KERNEL_WAVENUMBERS = (1 / 512, 16, 27)  # the same, against the scale of a kernel
DEVELOPED, TAIL = 0.5, 1e-2  # shares of a species' peak: the range of a pattern that has formed, and a tail's density
WITHIN_A_PATTERN = 0.7  # of the wavenumber, that a grid must then still hold
END_LAYER = 0.04  # of the length: beside an end where the slope is infinite, no grid makes the solution smooth
MOST_SPEED_UP = 6  # over the start, that is believed of a state in which some species are rare


class Terms:
    """The `LocalTerms` of a problem on a grid, from its generated formulas.

    With `nodes`, which are flat indices within the habitat, it takes states at those alone.
    """

    def __init__(self, setup: Setup, axes: Sequence[Axis], nodes: Array | None = None) -> None:
        self._setup, self._axes, self.traits = setup, axes, traits(setup.model)
        self.signed = np.array(setup.signed)
        self.varies_in_space, self.varies_in_time = self.traits.varies_in_space, self.traits.varies_in_time
        self.has_thresholds = self.traits.has_thresholds
        self.can_be_drained = np.array(self.traits.can_be_drained)
        self.keeps_signs = self.traits.reaction_vanishes and not any(self.traits.can_be_drained)
        self._position = mesh([axis.nodes for axis in axes])
        self.habitat = shape_on(setup, axes) if nodes is None else None
        if nodes is not None:
            indices = np.unravel_index(nodes, [axis.points for axis in axes])
            self._position = [axis.nodes[index] for axis, index in zip(axes, indices)]
        self._constant_matrices: dict[Formula, Array] = {}
        self._constant_radii: dict[Formula, list[float]] = {}

    def reaction(self, t: float, state: Array) -> Array:
        rates = self.traits.reaction.everywhere(state, self._setup.values, t, self._position)
        return np.where(self.habitat.outline.centres, rates, 0.0) if self.habitat else rates

    def uniform_reaction(self, t: float, uniform: Array) -> Array:
        """At one state, shaped (species,), of equations that do not vary in space."""
        return self.traits.reaction(uniform, self._setup.values, t, [0.0] * len(self._axes))

    def reaction_rate(self, state: Array) -> float:
        """The fastest, at the start and for each species when it is rare or alone."""
        alone = np.where(np.eye(len(state)), 1, 1e-2).reshape(len(state), -1, *(1,) * len(self._axes))
        states = [state, *(state * share for share in alone[:4])]
        now, *others = (self.reaction_radius(0.0, each) for each in states)
        # A species in a divisor makes a rate huge in states that the run will never be near.
        return min(max(now, *others), MOST_SPEED_UP * max(now, min(others)) or math.inf)

    def diffusivities(self, state: Array, t: float = 0.0) -> Array:
        """Each species' own, shaped (axes, species, nodes or 1)."""
        matrices = self._matrices(self.traits.diffusion, t, state)[: len(self._axes)]
        return matrices.diagonal(axis1=2, axis2=3).swapaxes(1, 2)

    def constant_transport(self) -> tuple[Array, Array]:
        diffusion, drift = (
            formula.constant_entries(self._setup.values, len(self.signed))[: len(self._axes)].diagonal(axis1=1, axis2=2)
            for formula in (self.traits.diffusion, self.traits.drift)
        )
        return diffusion, drift

    def constant_decay(self) -> Array:
        return np.maximum(-self.traits.jacobian.constant_entries(self._setup.values, len(self.signed)).diagonal(), 0)

    def drifts(self, state: Array, t: float = 0.0) -> Array:
        """Each species' factor of its own slope, shaped like `diffusivities`."""
        return self._matrices(self.traits.drift, t, state).diagonal(axis1=2, axis2=3).swapaxes(1, 2)

    def pure_drifts(self) -> Array:
        """Shaped (axes, species): the speeds that high orders take upwind, and 0 for the others."""
        return self.traits.pure_drift(None, self._setup.values)

    def greatest_transport(self, t: float, state: Array) -> tuple[Array, Array]:
        return self.diffusivities(state, t).max(axis=2), np.abs(self.drifts(state, t)).max(axis=2)

    def typical_diffusivities(self, state: Array, t: float = 0.0) -> Array:
        """Each species' own, shaped (axes, species): the mean over space.

        If it depends on the densities, the mean is weighted by itself, or a wide empty domain would make it tiny.
        """
        values = self.diffusivities(state, t)
        means = values.mean(axis=2)
        if not self.traits.has_nonlinear_diffusion:
            return means
        return np.divide((values**2).mean(axis=2), means, out=np.zeros_like(means), where=means > 0)

    def cell_peclet_numbers(self, t: float, state: Array) -> Array:
        """By axis, the greatest speed*spacing/D of any species that is not upwinded; infinite if its D is 0."""
        speeds, diffusivities = self.greatest_transport(t, state)[1], self.typical_diffusivities(state, t)
        speeds = np.where(self.pure_drifts(), 0, speeds)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(speeds > 0, speeds / np.maximum(diffusivities, 0), 0).max(axis=1)
        return ratios * [axis.spacing for axis in self._axes]

    def least_diffusivity(self, state: Array) -> float:
        """Of the species that diffuse at all, else 0."""
        means = self.typical_diffusivities(state)
        return float(means[means > 0].min()) if (means > 0).any() else 0.0

    def speeds(self, t: float, state: Array) -> list[float]:
        return self._greatest(self.traits.drift, t, state)

    def diffusion_radii(self, t: float, state: Array) -> list[float]:
        return self._greatest(self.traits.diffusion, t, state)

    def diffusion_matrices(self, t: float, state: Array) -> Array:
        """Shaped (xx[, yy, xy], nodes or 1, species, species)."""
        return self._matrices(self.traits.diffusion, t, state)

    def jacobians(self, t: float, state: Array) -> Array:
        """Of the reactions, shaped (nodes or 1, species, species)."""
        return self._matrices(self.traits.jacobian, t, state)[0]

    def reaction_radius(self, t: float, state: Array) -> float:
        return self._greatest(self.traits.jacobian, t, state)[0]

    def reaction_stiffness(self, t: float, state: Array, squares: Array) -> float:
        flat = state.reshape(len(state), -1)
        extremes = np.concatenate([flat.argmax(axis=1), flat.argmin(axis=1)])
        nodes = np.concatenate([extremes, np.arange(LOOKS) * flat.shape[1] // LOOKS])
        position = [axis.nodes[index] for axis, index in zip(self._axes, np.unravel_index(nodes, state.shape[1:]))]
        sampled = flat[:, nodes]
        jacobians, diffusion = (
            np.moveaxis(formula.everywhere(sampled, self._setup.values, t, position), -1, 0)
            for formula in (self.traits.jacobian, self.traits.diffusion)
        )
        # A species that is absent stays so, however fast it would die there.
        is_present = (np.abs(sampled) > ABSENT * np.abs(sampled).max(axis=1, keepdims=True)).T
        damping = np.einsum("a,naij->nij", squares, diffusion[:, : len(squares)])
        together = np.where(is_present[:, :, None] & is_present[:, None, :], jacobians, 0) - damping
        return max(_fastest_decay(together) - _fastest_decay(-damping), 0.0)

    def growing_wavenumber(self, t: float, state: Array) -> float:
        """The greatest wavenumber at which a ripple would grow anywhere, with the state frozen there; 0 if none would.

        For an invasion it is sqrt(r/D), at which the front's tail decays.
        """
        jacobians = self.jacobians(t, state)
        diffusion, drift = self.diffusion_matrices(t, state)[0], self._matrices(self.traits.drift, t, state)[0]
        own_growth = jacobians.diagonal(axis1=1, axis2=2)
        # Where diffusion vanishes with the density, the front has a corner and not a tail.
        diffusivities = self.typical_diffusivities(state, t)[0]
        if not (diffusivities > 0).any():
            return 0.0
        least = diffusivities[diffusivities > 0].min()
        squares = own_growth / np.where(diffusivities > 0, diffusivities, least)
        wavenumber = math.sqrt(max(squares.max(), 0))
        if len(state) == 1:
            return wavenumber
        nodes = np.linspace(0, state[0].size - 1, SAMPLES).astype(int)
        jacobians, diffusion, drift = (each[nodes % len(each)] for each in (jacobians, diffusion, drift))
        eigenvalues = np.linalg.eigvals(jacobians)
        wavenumber = max(wavenumber, math.sqrt(max(eigenvalues.real.max(), 0) / least))
        if drift.any() or np.count_nonzero(diffusion) > np.count_nonzero(diffusion.diagonal(axis1=1, axis2=2)):
            pace = np.abs(eigenvalues).max()
            q = math.sqrt(pace / least) * np.geomspace(*WAVENUMBERS)[:, None, None, None]
            growth = np.linalg.eigvals((jacobians - q**2 * diffusion + 1j * q * drift)[:, ::3]).real.max(axis=(1, 2))
            if growth[-1] <= 0:  # otherwise a species that does not move grows at any fineness
                wavenumber = max(wavenumber, q.ravel()[growth > 1e-3 * pace].max(initial=0))
        sizes = np.abs(self.habitat.extended(state) if self.habitat else state).reshape(len(state), -1).T
        if t == 0 or (np.ptp(sizes, axis=0) < DEVELOPED * sizes.max(axis=0)).all():
            return wavenumber
        # Within a pattern that has formed, the error estimate sees what the grid lacks. In a tail it does not.
        in_tails = np.where(sizes < TAIL * sizes.max(axis=0), squares, 0)
        return max(WITHIN_A_PATTERN * wavenumber, math.sqrt(max(in_tails.max(), 0)))

    def kernel_wavenumber(self, t: float, state: Array) -> float:
        """The greatest wavenumber whose growth owes much to a kernel, at a sample of the nodes; 0 if none grows so."""
        flat = state.reshape(len(state), -1)
        nodes = np.concatenate([flat.argmin(axis=1), np.linspace(0, flat.shape[1] - 1, SAMPLES).astype(int)])
        linearised = Linearised(self._setup, self._setup.model, flat[:, nodes], t)
        wavenumbers = np.unique([np.geomspace(*KERNEL_WAVENUMBERS) / kernel.scale for kernel in linearised.kernels])
        matrices = np.nan_to_num([linearised.of_wave([q]) for q in wavenumbers], posinf=0, neginf=0)
        growth = np.linalg.eigvals(matrices).real.max(axis=2)
        excess = growth - np.maximum(growth[-1], 0)  # what grows at any fineness needs no grid
        return float(wavenumbers[(excess > np.maximum(excess.max(axis=0) / 4, 0)).any(axis=1)].max(initial=0))

    def mode_matrices(self, t: float, uniform: Array, wavenumbers: Array) -> Array:
        """J - q.D.q + i q.A about a uniform state, for each row q of `wavenumbers` (modes, axes)."""
        if self._setup.model.averages:
            linearised = Linearised(self._setup, self._setup.model, uniform[:, None], t)
            return np.array([linearised.of_wave(q)[0] for q in wavenumbers])
        values, position = self._setup.values, [0.0] * len(self._axes)
        matrices = self.traits.jacobian(uniform, values, t, position) + np.zeros((len(wavenumbers), 1, 1))
        if not self._axes:
            return matrices
        squares = np.column_stack([wavenumbers**2, wavenumbers.prod(axis=1)])
        diffusion, drift = (
            formula(uniform, values, t, position) for formula in (self.traits.diffusion, self.traits.drift)
        )
        matrices = matrices - np.tensordot(squares[:, : len(diffusion)], diffusion, 1)
        return matrices + 1j * np.tensordot(wavenumbers, drift, 1) if drift.any() else matrices

    def jumps(self, axis: int) -> Array | None:
        """The gaps between nodes, along one axis, with a jump that lasts, an edge, or a singular end."""
        in_starts = lasting_jumps(self._setup) if self._setup.model.averages else []
        if not (self.traits.has_jumps or self.traits.has_singular_end or self.habitat or in_starts):
            return None
        points = tuple(each.points for each in self._axes)
        found = np.diff(np.zeros(points, bool), axis=axis)
        for sides in self.traits.switches(None, self._setup.values, 0.0, self._position):
            found |= np.diff(np.broadcast_to(sides, points), axis=axis) != 0
        for node in in_starts:
            from scipy.ndimage import maximum_filter, minimum_filter

            sides = np.broadcast_to(
                evaluate(node, {"parameter": self._setup.values, "position": self._position}), points
            )
            is_near = maximum_filter(sides, 5) != minimum_filter(sides, 5)  # the cells around a jump hold its means
            found |= np.logical_or(*faces_of_cells(is_near, axis))
        if self.traits.has_singular_end and self._axes[axis].kind != "ring":
            gaps, layer = found.swapaxes(0, axis), math.ceil(END_LAYER * self._axes[axis].points)
            gaps[:layer] = gaps[-layer:] = True
        return found | self.habitat.gaps(axis) if self.habitat else found

    def _matrices(self, formula: Formula, t: float, state: Array) -> Array:
        """Shaped (matrices, nodes or 1, species, species)."""
        if formula in self._constant_matrices:
            return self._constant_matrices[formula]
        values = formula(state, self._setup.values, t, self._position)
        if varies := values.ndim > len(formula.shape):
            values = np.broadcast_to(values, formula.shape + state.shape[1:])
        values = values.reshape(-1, len(state), len(state), state[0].size if varies else 1)
        if varies and self.habitat:  # the empty cells outside must not count
            values = values[..., self.habitat.nearest_centre.ravel()]
        matrices = np.where(np.abs(values) < 1e30, values, 0).transpose(0, 3, 1, 2)
        if self._axes and not formula.reads_state and not self.traits.varies_in_time:
            self._constant_matrices[formula] = matrices
        return matrices

    def _greatest(self, formula: Formula, t: float, state: Array) -> list[float]:
        """The spectral radius of each matrix, at the nodes where its entries are largest."""
        if formula in self._constant_radii:
            return self._constant_radii[formula]
        matrices = self._matrices(formula, t, state)
        if matrices.shape[1] > SAMPLES:
            largest = np.argpartition(np.abs(matrices).sum(axis=(0, 2, 3)), -SAMPLES)[-SAMPLES:]
            matrices = matrices[:, largest]
        eigenvalues = matrices.diagonal(axis1=2, axis2=3)
        if np.count_nonzero(eigenvalues) < np.count_nonzero(matrices):
            eigenvalues = np.linalg.eigvals(matrices)
        radii = np.abs(eigenvalues).max(axis=(1, 2), initial=0).tolist()
        if formula in self._constant_matrices:
            self._constant_radii[formula] = radii
        return radii


def _fastest_decay(matrices: Array) -> float:
    """The greatest size of an eigenvalue that does not grow, among the largest of these matrices."""
    sizes = np.abs(matrices).sum(axis=(1, 2))
    largest = np.where(sizes < 1e30, sizes, 0).argsort()[-STIFFEST:]
    eigenvalues = np.linalg.eigvals(matrices[largest[sizes[largest] < 1e30]])
    return float(np.abs(eigenvalues[eigenvalues.real <= 0]).max(initial=0))
