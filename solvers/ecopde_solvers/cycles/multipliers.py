"""The Floquet multipliers of a cycle: the factors by which disturbances grow in one period."""

import functools

import numpy as np
from scipy.sparse.csgraph import connected_components

from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Cycle, CycleEquations, Direction
from ecopde_solvers.cycles.shooting import ROUGH, Accuracy, Linearised, Shooting
from ecopde_solvers.dynamics.eigenvalues import greatest
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.dynamics.krylov import Subspace
from ecopde_solvers.patterns.stability import Group

WATCHED = 0.5  # the size above which every multiplier is found


class Multipliers:
    """They are found by groups of species, since those that are absent do not act on the rest.

    Those that are 1 by a shift in time or space, or by conservation, are projected out. At least `count` are found.

    Attributes
    ----------
    residents
        The group that is present.
    linear
        The return map.
    """

    def __init__(self, equations: CycleEquations, cycle: Cycle, accuracy: Accuracy = ROUGH, count: int = 2) -> None:
        self.system, self._count = Shooting(equations, cycle, accuracy), count
        self.linear = Linearised(equations, cycle, accuracy, self.system.coordinates)
        self.residents: Group = tuple(np.flatnonzero(self.system.coordinates.present).tolist())
        self._space = Subspace(self.linear.on(self.system.unknowns), self.system.size)  # of the residents
        self._found: dict[Group, tuple[Array, Array]] = {}

    @functools.cached_property
    def groups(self) -> list[Group]:
        """The residents, and each set of absent species that give rise to one another."""
        absent, linear = np.flatnonzero(~self.system.coordinates.present), self.linear
        links = np.eye(len(absent), dtype=bool)
        for index, species in enumerate(absent.tolist() if len(absent) > 1 else ()):
            response = np.abs(linear.product(1.0 * self._mask((species,)))).reshape(len(linear.values), -1).max(axis=1)
            links[index] |= response[absent] > 1e-20 * response[species]
        count, labels = connected_components(links, connection="strong")
        invaders = [tuple(absent[labels == label].tolist()) for label in range(count)]
        return [self.residents, *invaders] if self.residents else invaders

    @property
    def work(self) -> float:
        """The modelled nanoseconds that they took, with as much again for finding the cycle."""
        return 2 * self.linear.runs * self.linear.plan.steps * self.linear.stepping.step_cost

    def of(self, group: Group) -> Array:
        """Largest first."""
        return self._pairs(group)[0]

    def vector(self, group: Group, rank: int) -> Array:
        """The disturbance that goes with one of them, in the cycle's coordinates and shaped like its state."""
        values, change = self._pairs(group)[1][rank], np.zeros(self.linear.values.shape)
        change[self._mask(group)] = (values / values[np.abs(values).argmax()]).real
        return change

    def leading(self) -> Array:
        """Of all groups together."""
        values = np.concatenate([np.zeros(0, complex), *map(self.of, self.groups)])
        values = values[np.lexsort((-values.imag, -np.abs(values)))]
        count = max(self._count, int((np.abs(values) > 1).sum()) + 1)
        return values[: count + int(values[:count][-1:].imag.sum() > 0)]

    def tangent(self, roughly: Direction) -> Direction:
        """Of the branch through the cycle. Most of the runs that it needs have been made for the multipliers."""
        along = self.system.along(roughly)
        try:
            found = self.system.solver(self.linear, self._space)(along, np.eye(len(along), 1, 1 - len(along)))
        except np.linalg.LinAlgError:
            return roughly
        return self.system.direction(found[:, 0])

    def _mask(self, group: Group) -> Array:
        return (np.isin(np.arange(len(self.linear.values)), group) & self.linear.inside.T).T

    def _pairs(self, group: Group) -> tuple[Array, Array]:
        if group not in self._found:
            try:
                self._found[group] = self._search(group)
            except np.linalg.LinAlgError:
                raise NotFound("its multipliers could not be found, since disturbances grow without bound") from None
        return self._found[group]

    def _search(self, group: Group) -> tuple[Array, Array]:
        linear, system, mask = self.linear, self.system, self._mask(group)
        neutral = np.zeros((0, int(mask.sum())))
        if group == self.residents:
            along = None if linear.equations.is_forced else linear.by_period
            rows = np.vstack([system.shifts(linear.cycle.state, along), system.totals(linear.cycle)[1]])
            neutral = np.linalg.qr(rows.T)[0].T

        def across(vector: Array) -> Array:
            return vector - (neutral @ vector) @ neutral

        if (size := neutral.shape[1] - len(neutral)) <= 0:
            return np.zeros(0, complex), neutral[:0]
        whole = self._space if group == self.residents else Subspace(linear.on(mask), neutral.shape[1])
        # Symmetries repeat multipliers: twice on a ring, and more often on a rectangle.
        repeats = (1, 1 + bool(linear.equations.sliding), 2 + 2 * bool(linear.equations.sliding))[mask.ndim - 1]
        starts = np.random.default_rng(0).standard_normal((min(repeats, size), neutral.shape[1]))
        space = Subspace(lambda vector: across(whole.image(vector)), neutral.shape[1])
        starts = np.array([across(each + (group != self.residents)) for each in starts])
        values, vectors = greatest(space, starts, self._count, WATCHED, linear.accuracy.multipliers)
        return values[:size], vectors[:size]
