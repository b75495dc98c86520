"""The totals that a problem conserves in space, ends and transport included, island by island."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ecopde.analysis.limit import mean_start
from ecopde.analysis.totals import conserved_by_reactions, formula
from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde.discretisation.start import start_state
from ecopde.errors import ComputationError, InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.invariants import echelon
from ecopde_solvers.patterns.solutions import Points, Totals
from ecopde_solvers.space.grid import mesh

GENERIC = 0.382  # a share of the range where nothing special is likely
ROUND_OFF, CONVERGING = 1e-11, 0.1  # a loss that is nothing; and the ratio of losses that shows a grid's own error
MOST_ISLANDS = 100


class Conservation:
    """Called with a share of the range and a grid, it gives the totals there, or None if there are none.

    They are the sums that the reactions conserve everywhere, and that neither transport nor the ends change.
    `at` gives the problem at a share, and `sizes` are the species' usual ones.
    """

    def __init__(self, at: Callable[[float], Setup], order: int, sizes: Array) -> None:
        self._at, self._order, self._sizes = at, order, sizes
        self._candidates = conserved_by_reactions(at(GENERIC), sizes)

    def __call__(self, share: float, points: Points) -> Totals | None:
        if not len(self._candidates):
            return None
        setup, islands = self._at(share), self._islands(self._at(share), points)
        if not (islands or len(self._everywhere)):
            return None
        weights = conserved_by_reactions(setup, self._sizes)
        if len(weights) != len(self._candidates):  # more is conserved at a special value such as 0
            weights = conserved_by_reactions(self._at(share + math.copysign(1e-6, 0.5 - share)), self._sizes)
        if islands:
            return self._by_island(setup, points, weights, islands)
        return totals_at_the_start(setup, self._everywhere @ weights, points)

    @functools.cached_property
    def _everywhere(self) -> Array:
        """The mixtures of the candidates that the whole domain keeps, if only as the grid is refined."""
        coarse, fine = (self._gains(self._discretised(self._at(GENERIC), (count,) * 2)) for count in (32, 64))
        return _kept(self._candidates, fine.sum(axis=2), np.abs(fine).sum(axis=2), coarse.sum(axis=2) * 2**self._axes)

    def _by_island(self, setup: Setup, points: Points, candidates: Array, islands: list[Array]) -> Totals | None:
        discretisation = self._discretised(setup, points)
        gains = self._gains(discretisation)
        kept = [
            (row, island.reshape(points))
            for island in islands
            for row in _kept(candidates, gains @ island, np.abs(gains) @ island) @ candidates
        ]
        if not kept:
            return None
        weights, places = (np.array(column) for column in zip(*kept))
        _mean_start(setup, weights)
        start = discretisation.weights * start_state(setup, Scheme(self._order, discretisation.axes))
        return Totals(weights, places, (np.tensordot(weights, start, 1) * places).reshape(len(kept), -1).mean(axis=1))

    def _islands(self, setup: Setup, points: Points) -> list[Array]:
        """The parts between which nothing moves, as flat masks; none if the habitat is in one piece."""
        facts = traits(setup.model)
        if setup.model.averages or not (setup.model.edges or facts.has_jumps) or not np.any(facts.moves):
            return []
        discretisation, nodes = self._discretised(setup, points), math.prod(points)
        links = discretisation.jacobian(0.0, self._wavy_states(discretisation)[0]).tocoo()
        is_link = np.abs(links.data) > ROUND_OFF**2 * np.abs(links.data).max()
        graph = sparse.coo_array((links.data[is_link] ** 0, (links.row[is_link] % nodes, links.col[is_link] % nodes)))
        graph.resize(nodes, nodes)
        labels = connected_components(graph, directed=False)[1]
        found = np.unique(labels[discretisation.weights[0].ravel() > 0])
        if len(found) > MOST_ISLANDS:
            raise ComputationError(
                f"The habitat falls into {len(found)} parts, each with its own conserved total, and at most "
                f"{MOST_ISLANDS} can be held. Keep only the larger ones, or simulate with `run`."
            )
        return [labels == label for label in found] if len(found) > 1 else []

    @property
    def _axes(self) -> int:
        return self._at(GENERIC).axes

    def _discretised(self, setup: Setup, points: Points) -> Discretisation:
        return discretise(setup, Scheme(self._order, even_axes(setup, points[: setup.axes])))

    def _gains(self, discretisation: Discretisation) -> Array:
        """What each node adds to each species' total, in some wavy states. Shaped (states, species, nodes)."""
        rates = [
            discretisation.weights * discretisation.rate(0.0, state) for state in self._wavy_states(discretisation)
        ]
        return np.reshape(rates, (len(rates), len(self._sizes), -1))

    def _wavy_states(self, discretisation: Discretisation) -> list[Array]:
        axes, count = discretisation.axes, len(self._sizes)
        angles = mesh([np.pi * (2 if axis.kind == "ring" else 1) * axis.nodes / axis.length for axis in axes])
        waves = np.array([sum(np.cos(k * x) for x in angles) / len(axes) for k in range(3)])
        heights = np.random.default_rng(0).uniform([0.6, -0.3, -0.2], [1.6, 0.3, 0.2], (count + 2, count, 3))
        return [np.tensordot(self._sizes[:, None] * each, waves, 1) for each in heights]


def totals_at_the_start(setup: Setup, weights: Array, points: Points) -> Totals:
    """Over the whole habitat."""
    return Totals(weights, np.ones((len(weights), *points), bool), weights @ _mean_start(setup, weights))


def _kept(candidates: Array, gains: Array, turnover: Array, on_coarser_grid: Array | None = None) -> Array:
    """The mixtures of the candidates that gain nothing, as rows. The other arrays are shaped (states, species)."""
    scales = (np.abs(candidates) @ turnover.T).max(axis=1, keepdims=True) + 1e-300
    mixtures, losses, _ = np.linalg.svd(candidates @ gains.T / scales, full_matrices=False)
    is_kept = losses < ROUND_OFF
    if on_coarser_grid is not None:
        is_kept |= losses < CONVERGING * np.linalg.norm(mixtures.T @ (candidates @ on_coarser_grid.T / scales), axis=1)
    rows = echelon(mixtures.T[is_kept], 1e3 * max(losses[is_kept].max(initial=0), ROUND_OFF)) / scales.T
    return rows / rows[np.arange(len(rows)), (rows != 0).argmax(axis=1), None]


def _mean_start(setup: Setup, weights: Array) -> Array:
    if (start := mean_start(setup)) is None:
        raise InputError(
            f"{formula(setup.species, weights[0])} is conserved, so the answer depends on its value. "
            "Give every species a number or a formula under [initial]."
        )
    return start
