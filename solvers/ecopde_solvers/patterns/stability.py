"""The spectrum of a solution on its own domain."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.eigenvalues import COUNT, Rightmost, nearest, rightmost, similar, stability
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.solutions import Equations, Solution
from ecopde_solvers.patterns.system import System

MOST_COUNTED = 160  # leading eigenvalues that are found, while all are unstable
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
        self._found: dict[Group, Rightmost] = {}

    @property
    def groups(self) -> list[Group]:
        return [self.residents, *self.invaders] if self.residents else self.invaders

    @property
    def is_stable(self) -> bool | None:
        """None if that could not be determined."""
        answers = [stability(self.decisive(group), self._all(group).doubt, self.noise) for group in self.groups]
        return False if False in answers else all(answers) or None

    def leading(self) -> Array:
        """COUNT of all groups' eigenvalues, or all that are unstable. Those that must be zero are exactly so."""
        by_group = [self.decisive(group) for group in self.groups]
        values = np.sort_complex(np.concatenate([*by_group, np.zeros(self.system.neutral)]))[::-1]
        count = max(COUNT, int((values.real > self.noise).sum()) + 1)
        return values[: count + int(values[:count][-1].imag > 0)]  # a pair is not parted

    def decisive(self, group: Group) -> Array:
        """A group's leading eigenvalues, without those that are zero by translation or conservation."""
        values = self._all(group).values
        if group != self.residents or not self.system.neutral:
            return values
        return np.delete(values, np.argsort(np.abs(values))[: self.system.neutral])

    @property
    def neutral_error(self) -> float:
        """How far from zero the grid has moved those."""
        count = self.system.neutral
        return float(np.sort(np.abs(self._all(self.residents).values))[count - 1]) if count else 0.0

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

    def _all(self, group: Group) -> Rightmost:
        if group in self._found:
            return self._found[group]
        block, simpler = self._block(self.matrix, group), None
        if len(self.solution.points) == 2 and self.equations.order > 2:
            simpler = self._block(self.system.jacobian(self.solution, 2), group)
        count, region = COUNT + self.system.neutral + 1, self.equations.region(self.solution, group)
        found = rightmost(block, count, region, self.noise, simpler)
        while len(found.values) == count < MOST_COUNTED and found.values[-1].real > self.noise:
            count *= 2
            found = rightmost(block, count, region, self.noise, simpler)
        if not len(found.values):
            raise NotFound("no eigenvalue could be found, so its stability is not determined")
        self._found[group] = found
        return found

    def _block(self, matrix: sparse.csr_array, group: Group) -> sparse.csr_array:
        """A similar matrix, in which the species have one size and the modes do not lean."""
        nodes, chosen = self.system.nodes, np.isin(np.arange(len(self.solution.state)), group)
        kept = np.repeat(chosen, nodes)
        logs = np.tile(self._lean, len(group)) + np.repeat(np.log(self.system.sizes[chosen]), nodes)
        return similar(matrix if chosen.all() else matrix[kept][:, kept], logs)

    @functools.cached_property
    def _lean(self) -> Array:
        return self.equations.discretised(self.solution.share, self.solution.points).lean().ravel()

    def _absent_groups(self) -> list[Group]:
        absent = np.flatnonzero(~self.system.present)
        if len(absent) < 2:
            return [(int(species),) for species in absent]
        entries, links = self.matrix.tocoo(), np.zeros((len(self.solution.state),) * 2, bool)
        is_real = np.abs(entries.data) > self.noise  # an absent species is differentiated as a very rare one
        links[entries.row[is_real] // self.system.nodes, entries.col[is_real] // self.system.nodes] = True
        count, labels = connected_components(links[np.ix_(absent, absent)], connection="strong")
        return [tuple(absent[labels == label].tolist()) for label in range(count)]
