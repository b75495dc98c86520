"""The spectrum of a solution on its own domain."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.eigenvalues import nearest, rightmost
from ecopde_solvers.patterns.solutions import Equations, Solution
from ecopde_solvers.patterns.system import System
from ecopde_solvers.space.grid import mesh

COUNT, MOST_COUNTED = 10, 160  # leading eigenvalues that are always found; and that are, while all are unstable
NEUTRAL, ROUND_OFF = 1e-10, 1e-15  # of the reactions' fastest rate, and of the grid's: a real part that is zero
INFINITE = 1e18  # times that rate: the slope of a root such as u^0.5, beside zero
Group = tuple[int, ...]  # species


class Spectrum:
    """Eigenvalues are found by groups of species, since those that are absent do not act on the rest.

    Attributes
    ----------
    residents
        The group that is present.
    invaders
        The groups that are absent. Each holds those that give rise to one another, such as stages of one species.
    noise
        A real part below this does not count as growth.
    """

    def __init__(self, equations: Equations, solution: Solution) -> None:
        self.equations, self.solution, self.system = equations, solution, System(equations, solution)
        self.matrix = self.system.jacobian(solution)
        if not (np.abs(self.matrix.data) < INFINITE * equations.pace).all():
            raise NotFound("the equations have no derivative at this state, so it has no eigenvalues")
        self.noise = NEUTRAL * equations.pace + ROUND_OFF * np.abs(self.matrix.data).max(initial=0)
        self.residents: Group = tuple(np.flatnonzero(self.system.present).tolist())
        self.invaders = self._absent_groups()
        self._found: dict[Group, Array] = {}

    @property
    def groups(self) -> list[Group]:
        return [self.residents, *self.invaders] if self.residents else self.invaders

    @property
    def is_stable(self) -> bool:
        return not any((self.decisive(group).real > self.noise).any() for group in self.groups)

    def leading(self) -> Array:
        """COUNT of all groups' eigenvalues, or all that are unstable. Those that must be zero are exactly so."""
        by_group = [self.decisive(group) for group in self.groups]
        values = np.sort_complex(np.concatenate([*by_group, np.zeros(self.system.neutral)]))[::-1]
        count = max(COUNT, int((values.real > self.noise).sum()) + 1)
        return values[: count + int(values[:count][-1].imag > 0)]  # a pair is not parted

    def decisive(self, group: Group) -> Array:
        """A group's leading eigenvalues, without those that are zero by translation or conservation."""
        values = self._all(group)
        if group != self.residents or not self.system.neutral:
            return values
        return np.delete(values, np.argsort(np.abs(values))[: self.system.neutral])

    @property
    def neutral_error(self) -> float:
        """How far from zero the grid has moved those."""
        count = self.system.neutral
        return float(np.sort(np.abs(self._all(self.residents)))[count - 1]) if count else 0.0

    def near(self, group: Group, place: complex) -> complex:
        """The eigenvalue nearest to that place, found without the others.

        Beside zero it cannot be told from the neutral ones, but their sum is still right.
        """
        neutral = self.system.neutral if group == self.residents and not place.imag else 0
        return complex(nearest(self._block(self.matrix, group), place, neutral + 1)[0].sum())

    def null_vectors(self, group: Group, count: int) -> list[Array]:
        """Real disturbances, shaped like the state, that span the modes nearest to zero. They do not slide."""
        neutral = self.system.neutral if group == self.residents else 0
        vectors = nearest(self._block(self.matrix, group), 0j, count + neutral)[1]
        vectors = vectors * np.exp(np.tile(self._lean - self._lean.max(), len(group)))[:, None]
        sizes = np.repeat(self.system.sizes[list(group)], self.system.nodes)[:, None]
        basis = np.linalg.svd(np.hstack([vectors.real, vectors.imag]) / sizes, full_matrices=False)[0]
        basis = basis[:, : count + neutral]
        if neutral:  # keep the mixtures that meet the phase conditions and change no total
            conditions = self.system(self.system.packed(self.solution))[1].rows[:, : self.system.size]
            basis = basis @ np.linalg.svd(conditions @ basis)[2][neutral:].T
        shapes = np.zeros((count, len(self.solution.state), self.system.nodes))
        shapes[:, list(group)] = (basis * sizes).T.reshape(count, len(group), -1)
        return list(shapes.reshape(count, *self.solution.state.shape))

    def _all(self, group: Group) -> Array:
        if group in self._found:
            return self._found[group]
        block = simpler = self._block(self.matrix, group)
        if self.equations.travels:  # in a moving frame every mode oscillates, the finer the faster
            values = np.sort_complex(np.linalg.eigvals(block.toarray()))[::-1]
        else:
            if len(self.solution.points) == 2 and self.equations.order > 2:
                simpler = self._block(self.system.jacobian(self.solution, 2), group)
            count, rate = COUNT + self.system.neutral + 1, self.equations.frequency(self.solution)
            values = rightmost(block, simpler, count, rate)
            while values[-1].real > self.noise and count < min(MOST_COUNTED, block.shape[0]):
                count *= 2
                values = rightmost(block, simpler, count, rate)
        self._found[group] = values
        return values

    def _block(self, matrix: sparse.csr_array, group: Group) -> sparse.csr_array:
        """A similar matrix, in which the species have one size and the modes do not lean."""
        nodes, chosen = self.system.nodes, np.isin(np.arange(len(self.solution.state)), group)
        kept = np.repeat(chosen, nodes)
        block = (matrix if chosen.all() else matrix[kept][:, kept]).tocoo()
        logs = np.tile(self._lean, len(group)) + np.repeat(np.log(self.system.sizes[chosen]), nodes)
        return sparse.csr_array((block.data * np.exp(logs[block.col] - logs[block.row]), block.coords), block.shape)

    @functools.cached_property
    def _lean(self) -> Array:
        """By node. Drift between ends makes modes lean like exp(lean), and round-off would swamp their eigenvalues."""
        discretisation = self.equations.discretised(self.solution.share, self.solution.points)
        lean = np.zeros(discretisation.points)
        positions = mesh([axis.nodes for axis in discretisation.axes])
        for axis, x, diffusion, drift in zip(
            discretisation.axes, positions, *discretisation.terms.constant_transport()
        ):
            tilts = -drift[diffusion > 0] / (2 * diffusion[diffusion > 0])
            if axis.kind != "ring" and len(tilts) and tilts.min() * tilts.max() > 0:
                lean = lean + np.clip(tilts[np.abs(tilts).argmin()], -1 / axis.spacing, 1 / axis.spacing) * x
        return lean.ravel()

    def _absent_groups(self) -> list[Group]:
        absent = np.flatnonzero(~self.system.present)
        if len(absent) < 2:
            return [(int(species),) for species in absent]
        entries, links = self.matrix.tocoo(), np.zeros((len(self.solution.state),) * 2, bool)
        is_real = np.abs(entries.data) > self.noise  # an absent species is differentiated as a very rare one
        links[entries.row[is_real] // self.system.nodes, entries.col[is_real] // self.system.nodes] = True
        count, labels = connected_components(links[np.ix_(absent, absent)], connection="strong")
        return [tuple(absent[labels == label].tolist()) for label in range(count)]
