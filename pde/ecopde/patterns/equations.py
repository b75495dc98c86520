"""A problem as the pattern solvers see it: on any grid, and anywhere in one parameter's range."""

import contextlib
import dataclasses
import functools
import math

import numpy as np

from ecopde.analysis.limit import mean_start, typical_sizes
from ecopde.analysis.totals import formula, on_level_set
from ecopde.config.setup import Setup
from ecopde.discretisation import resolution
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import given_points, order_for, points_for_coefficients
from ecopde.discretisation.scheme import Scheme, even_axes, require_feasible
from ecopde.discretisation.start import start_state
from ecopde.discretisation.terms import Terms
from ecopde.equations.model import Model
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde.kinetics.local import Kinetics
from ecopde.patterns.varied import Varied
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.invariants import Invariants, linear_invariants
from ecopde_solvers.patterns.solutions import Points, Solution, densities
from ecopde_solvers.space.grid import Axis, mesh

# By the number of axes:
FEWEST_POINTS = {1: 32, 2: 20}  # along one
MOST_TO_FOLLOW, MOST_TO_CHECK = {1: 2048, 2: 64**2}, {1: 20_000, 2: 128**2}  # in all
REFINEMENT = {1: 1.5, 2: 1.3}
MOST_FOR_A_WAVE = 1500  # unknowns, since all its eigenvalues are needed
# The spatial error estimate while following a branch. A long wave's stability hangs on rates as small as 1e-8.
TARGET, WAVE_TARGET, TARGET_AT_ORDER_2 = 3e-4, 5e-5, 3e-3
CELL_PECLET = 1.5  # speed*spacing/D
SAMPLED_PLACES = (0.5, 0.13, 0.31, 0.71, 0.93)  # shares of the domain at which a habitat's equilibria are found


class PatternEquations:
    """The `Equations` of the solvers. Waves are solved in the logarithms of densities, whose troughs are tiny.

    Attributes
    ----------
    setup
        The problem at the config's own values, or at the nearest end of the range.
    share
        Where that is in the range.
    has_own_grid
        Whether the user gave one. It is then obeyed.
    """

    def __init__(self, setup: Setup, varied: Varied | None = None, travels: bool = False) -> None:
        self.varied, self.travels, self.share = varied, travels, varied.own_share if varied else 0.0
        self.setup = setup = self._plain(varied.whole(self.share) if varied else setup)
        self.facts, self.has_own_grid = traits(setup.model), bool(given_points(setup))
        if self.facts.varies_in_time:
            raise InputError(
                "The equations or the ends vary in time, so nothing is steady in any frame. "
                "Give that a constant value with `Problem.replace`, or simulate with `run`."
            )
        self.order = order_for(setup, given_points(setup)) or 8
        self.logarithmic = ~np.array(setup.signed) & travels
        self.signed = np.array(setup.signed) | travels
        self._model = _in_logarithms(setup.model) if travels else setup.model
        varies = self.facts.varies_in_space or any(end.c.has("position") for end in setup.model.conditions)
        self.sliding = tuple(
            axis for axis in range(setup.axes) if setup.model.is_ring(axis) and self._is_even(axis, varies)
        )
        self._recent = functools.lru_cache(maxsize=6)(self._discretised)
        self.totals = functools.lru_cache(maxsize=6)(self._totals)
        self.sizes = typical_sizes(setup)
        self._conserved = self._conserved_in_space()
        self.sizes, self.pace = self._sizes_and_pace()
        self.scales = np.where(self.logarithmic, 1.0, self.sizes)
        self._least = (FEWEST_POINTS[setup.axes],) * setup.axes
        if self.has_own_grid:
            for share in (0, 1):
                require_feasible(setup, Scheme(self.order, self.axes(share, given_points(self.at(share)))))
        elif self.facts.varies_in_space or self.facts.has_singular_end:
            self._least = points_for_coefficients(setup, Scheme(self.order, self.axes(self.share, self._least)))

    def at(self, share: float) -> Setup:
        return self._plain(self.varied.at(share)) if self.varied else self.setup

    def axes(self, share: float, points: Points) -> tuple[Axis, ...]:
        return even_axes(self.varied.at(share) if self.varied else self.setup, points)

    def discretised(self, share: float, points: Points, order: int | None = None) -> Discretisation:
        return self._recent(share, points, order or self.order)

    def terms(self, share: float, points: Points) -> Terms:
        """For states of densities, and not of their logarithms."""
        return Terms(self.at(share), self.axes(share, points))

    def solution(self, values: Array, share: float, speed: float = 0.0) -> Solution:
        """From densities, shaped (species, *points)."""
        state = np.array(values, float)
        state[self.logarithmic] = np.log(np.maximum(state[self.logarithmic], 1e-100))
        return Solution(state, share, np.full(self.setup.axes, speed))

    def start(self, share: float, points: Points) -> Solution:
        return self.solution(start_state(self.at(share), Scheme(self.order, self.axes(share, points))), share)

    def equilibria(self, share: float, place: float = SAMPLED_PLACES[0]) -> list[Array]:
        """Of the reactions, as they are at that share of the domain."""
        local = self._kinetics(share, place)
        local = on_level_set(local, linear_invariants(local, self.sizes), mean_start(self.at(share)))
        with contextlib.suppress(InputError):  # too many species to search
            return [root.state for root in local.equilibria(self.sizes) if root.isolated]
        return [np.zeros(len(self.sizes))]

    def points_for(self, solution: Solution) -> Points:
        if self.has_own_grid:
            return given_points(self.at(solution.share))
        axes, points = self.setup.axes, np.array(solution.points)
        target = TARGET_AT_ORDER_2 if self.order == 2 else WAVE_TARGET if self.travels else TARGET
        errors = resolution.relative_errors(solution.state, self.order, jitter=1e-9).max(axis=1)
        if self.facts.has_jumps or self.facts.has_singular_end:  # no grid makes the solution smooth there
            errors[:] = 0
        factors = ((errors + 1e-300) / target) ** (1 / (self.order + 2))
        wanted = np.maximum(np.maximum(points * factors.clip(0.5, 2), self._for_growth(solution)), self._least)
        # A grid is kept until it is too coarse, or much too fine.
        wanted = np.where(
            wanted > points, np.maximum(wanted, 1.2 * points), np.where(wanted < 0.6 * points, 1.2 * wanted, points)
        )
        most = MOST_FOR_A_WAVE / 2 / len(self.scales) if self.travels else MOST_TO_FOLLOW[axes]
        excess = max(wanted.prod() / most, 1) ** (1 / axes)
        return tuple(max(4 * math.ceil(count / excess / 4 - 1e-9), FEWEST_POINTS[axes]) for count in wanted)

    def finer(self, points: Points) -> Points | None:
        factor = REFINEMENT[len(points)] * (1.4 if self.order == 2 else 1)
        most = MOST_FOR_A_WAVE / len(self.scales) if self.travels else MOST_TO_CHECK[len(points)]
        factor = min(factor, (most / math.prod(points)) ** (1 / len(points)))
        return tuple(4 * round(count * factor / 4) for count in points) if factor > 1.15 else None

    def frequency(self, solution: Solution) -> float:
        terms, state = self.terms(solution.share, solution.points), densities(self, solution.state)
        flat = state.reshape(len(state), -1)
        local = self._kinetics(solution.share, SAMPLED_PLACES[0]).jacobian(flat[:, :: flat.shape[1] // 200 + 1])
        turning = np.abs(np.linalg.eigvals(np.nan_to_num(local, posinf=0, neginf=0).transpose(2, 0, 1)).imag).max()
        carried = max(terms.speeds(0.0, state)) * terms.growing_wavenumber(0.0, state)
        # Diffusion can set species oscillating whose reactions alone would not.
        return max(turning, carried, self.pace * (0.5 if len(state) > 1 else 0.1))

    def lacks_points(self, solution: Solution) -> bool:
        """Could a ripple grow that this grid does not hold?"""
        return bool((self._for_growth(solution) > 1.5 * np.array(solution.points)).any())

    def _for_growth(self, solution: Solution) -> Array:
        """By axis, the points that hold every mode that could grow, and the layers that drift makes at ends."""
        terms, state = self.terms(solution.share, solution.points), densities(self, solution.state)
        axes = self.axes(solution.share, solution.points)
        lengths, diffusion = np.array([axis.length for axis in axes]), terms.diffusion_matrices(0.0, state)[0]
        if self.travels and np.allclose(diffusion, diffusion[0, 0, 0] * np.eye(len(state)), rtol=0.2, atol=0):
            return np.zeros(len(axes))  # equal diffusion damps short ripples on a long wave
        spacing = resolution.SPACING_PER_WAVENUMBER[self.order] * (2 if self.travels or len(axes) == 2 else 1.3)
        counts = lengths * terms.growing_wavenumber(0.0, state) / spacing
        if diffusivity := terms.least_diffusivity(state):
            layers = lengths * terms.speeds(0.0, state) / diffusivity / CELL_PECLET
            counts = np.where([axis.kind == "ring" for axis in axes], counts, np.maximum(counts, layers))
        return counts

    def _discretised(self, share: float, points: Points, order: int) -> Discretisation:
        setup = dataclasses.replace(self.at(share), model=self._model)
        return discretise(setup, Scheme(order, self.axes(share, points)))

    def _kinetics(self, share: float, place: float) -> Kinetics:
        setup = self.at(share)
        return Kinetics(setup.model, setup.values, [place * length for length in setup.lengths])

    def _totals(self, share: float) -> Invariants | None:
        if not self._conserved.any():
            return None
        weights, start = self._local_invariants(share), mean_start(self.at(share))
        if len(weights) != len(self._conserved):  # more is conserved at a special value such as 0
            weights = self._local_invariants(share + math.copysign(1e-6, 0.5 - share))
        if start is None:
            raise InputError(
                f"{formula(self.setup.species, weights[self._conserved][0])} is conserved, so the answer depends on "
                "its value. Give every species a number or a formula under [initial]."
            )
        return Invariants(weights[self._conserved], weights[self._conserved] @ start)

    def _local_invariants(self, share: float) -> Array:
        return linear_invariants(self._kinetics(share, SAMPLED_PLACES[1]), np.ones(len(self.sizes)))

    def _conserved_in_space(self) -> Array:
        """Which of the reactions' invariants the transport and the ends keep too.

        What a wavy state then loses is round-off, or the grid's error, which falls on a finer grid.
        """
        weights = self._local_invariants(0.382)
        if not len(weights):
            return np.zeros(0, bool)
        coarse, fine = (self._loss(weights, count) for count in (32, 64))
        return (fine < 1e-11) | (fine < coarse / 10)

    def _loss(self, weights: Array, count: int) -> Array:
        """The change in each total, against the rates that make it up."""
        axes = self.axes(0.382, (count,) * self.setup.axes)
        angles = mesh([np.pi * (1 + (axis.kind == "ring")) * axis.nodes / axis.length for axis in axes])
        heights = np.random.default_rng(0).uniform(0.1, 0.3, (len(self.sizes), 2))
        ripples = [sum(a * np.cos(x) + b * np.cos(2 * x) for x in angles) / len(axes) for a, b in heights]
        state = (self.sizes * (1 + np.array(ripples)).T).T
        discretisation = discretise(self.at(0.382), Scheme(self.order, axes))
        gains = (discretisation.weights * discretisation.rate(0.0, state)).reshape(len(state), -1)
        return np.abs(weights @ gains.sum(axis=1)) / (np.abs(weights) @ np.abs(gains).sum(axis=1) + 1e-300)

    def _sizes_and_pace(self) -> tuple[Array, float]:
        """From the start and the equilibria. A state far larger than the others is not taken for the usual one."""
        start, places = mean_start(self.setup), SAMPLED_PLACES[: None if self.facts.varies_in_space else 1]
        found = [(place, state) for place in places for state in self.equilibria(self.share, place)]
        found += [] if start is None else [(place, start) for place in places]
        table = np.abs([state for _, state in found] or [self.sizes])
        sizes = np.array([np.median(each[each > 1e-8 * each.max()]) if each.any() else np.nan for each in table.T])
        sizes = np.where(np.isnan(sizes), np.nanmax(sizes) if np.isfinite(sizes).any() else 1.0, sizes)
        matrices = [self._kinetics(self.share, place).jacobian(state) for place, state in found or [(0.5, sizes)]]
        radii = [np.abs(np.linalg.eigvals(matrix)).max() for matrix in matrices if np.abs(matrix).max() < 1e30]
        points = (FEWEST_POINTS[2],) * self.setup.axes
        diffusivity = self.terms(self.share, points).least_diffusivity(np.multiply.outer(sizes, np.ones(points)))
        pace = np.median([radius for radius in radii if radius > 1e-9 * max(radii)] or [0.0])
        return sizes, float(pace or diffusivity * (np.pi / max(self.setup.lengths)) ** 2 or 1.0)

    def _is_even(self, axis: int, varies: bool) -> bool:
        """Is the habitat the same all along this axis?"""
        ends = [tree for end in self.setup.model.conditions for tree in (end.a, end.b, end.c)]
        trees = [*(self.setup.model.rates if varies else ()), *ends]
        return not any(node.op == "position" and node.value == axis for tree in trees for node in tree.walk())

    @staticmethod
    def _plain(setup: Setup) -> Setup:
        """Jacobians must be sparse, so the method is finite differences."""
        return dataclasses.replace(setup, method="fd") if setup.method == "spectral" else setup


def _in_logarithms(model: Model) -> Model:
    """For w = log(u), dw/dt is the rate of u over u."""

    def substituted(tree: Node) -> Node:
        if tree.op == "species":
            return tree if model.signed[tree.value] else Node("exp", (tree,))
        return Node(tree.op, tuple(map(substituted, tree.args)), tree.value)

    def per_capita(rate: Node, index: int) -> Node:
        if rate.op in ("sum", "minus"):  # term by term, so that the factor u cancels
            return Node(rate.op, tuple(per_capita(term, index) for term in rate.args))
        return Node("product", (substituted(rate), Node("over", (substituted(Node("species", value=index)),))))

    rates = (substituted(rate) if model.signed[i] else per_capita(rate, i) for i, rate in enumerate(model.rates))
    return dataclasses.replace(model, rates=tuple(rates), signed=(True,) * len(model.signed))
