"""A problem as the pattern solvers see it: on any grid, and anywhere in one parameter's range."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ecopde import limits
from ecopde.analysis.limit import mean_start, typical_sizes
from ecopde.analysis.totals import on_level_set
from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import given_points, order_for
from ecopde.discretisation.habitat import blanked, shape_on
from ecopde.discretisation.kernels import Linearised, radials
from ecopde.discretisation.layers import JUMP, Layer, thin_layer
from ecopde.discretisation.region import region_of
from ecopde.discretisation.scheme import Scheme, even_axes, require_feasible
from ecopde.discretisation.smoothness import roughness
from ecopde.discretisation.terms import Terms
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde.kinetics.local import Kinetics
from ecopde.patterns.alignment import aligned_points, aligned_share, needs_alignment
from ecopde.patterns.conservation import Conservation
from ecopde.patterns.grids import CELLS_PER_KERNEL, SPACING_PER_WAVENUMBER, fewest_points
from ecopde.patterns.logarithms import in_logarithms
from ecopde.patterns.varied import Varied
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.eigenvalues import Region
from ecopde_solvers.dynamics.invariants import linear_invariants
from ecopde_solvers.patterns.solutions import Points, Solution, densities, on_grid
from ecopde_solvers.space.grid import Axis

# By the number of axes:
FEWEST_POINTS = {1: 32, 2: 20}  # along one
MOST_TO_FOLLOW, MOST_TO_CHECK = {1: 2048, 2: 64**2}, {1: 20_000, 2: 128**2}  # in all
REFINEMENT = {1: 1.5, 2: 1.3}
MOST_FOR_A_SHAPE = 256**2  # unknowns, which at order 2 are cheap
MOST_FOR_A_WAVE = 1500  # unknowns, since all its eigenvalues are needed
# The spatial error estimate while following a branch. A long wave's stability hangs on rates as small as 1e-8.
TARGET, WAVE_TARGET, TARGET_AT_ORDER_2 = 3e-4, 5e-5, 3e-3
CELL_PECLET = 1.5  # speed*spacing/D
# Of the parameter's range, for a derivative. Means over the cells that a border cuts are right to only 1e-6.
NUDGE, NUDGE_WITH_BORDERS = 1e-7, 1e-4
SAMPLED_PLACES = (0.5, 0.13, 0.31, 0.71, 0.93)  # shares of the domain at which a habitat's equilibria are found


class PatternEquations:
    """The `Equations` of the solvers. Waves are solved in the logarithms of densities, whose troughs are tiny.

    Equations that vary in time are refused, unless what is sought `may_cycle`. They are then taken at t = 0.

    Attributes
    ----------
    setup
        The problem at the config's own values, or at the nearest end of the range.
    share
        Where that is in the range.
    has_own_grid
        Whether the user gave one. It is then obeyed.
    """

    def __init__(
        self, setup: Setup, varied: Varied | None = None, travels: bool = False, may_cycle: bool = False
    ) -> None:
        self.varied, self.travels, self.share = varied, travels, varied.own_share if varied else 0.0
        self.setup = setup = self._plain(varied.whole(self.share) if varied else setup)
        self.facts, self.has_own_grid = traits(setup.model), bool(given_points(setup))
        if self.facts.varies_in_time and not may_cycle:
            raise InputError(
                "The equations or the ends vary in time, so nothing is steady in any frame. "
                "Give that a constant value with `Problem.replace`, use `orbit` for seasons, or simulate with `run`."
            )
        self.order = order_for(setup, given_points(setup)) or 8
        self.logarithmic = ~np.array(setup.signed) & travels
        self.signed = np.array(setup.signed) | travels
        self._model = in_logarithms(setup.model) if travels else setup.model
        self.sliding = setup.geometry.sliding_axes
        self.nudge = NUDGE_WITH_BORDERS if self.facts.has_jumps or setup.model.edges else NUDGE
        self._aligns = needs_alignment(setup) and not self.has_own_grid
        self._recent = functools.lru_cache(maxsize=6)(self._discretised)
        self.sizes = typical_sizes(setup)
        self.totals = functools.lru_cache(maxsize=6)(Conservation(self.at, self.order, self.sizes))
        self.sizes, self.pace = self._sizes_and_pace()
        self.scales = np.where(self.logarithmic, 1.0, self.sizes)
        self._least = (FEWEST_POINTS[setup.axes],) * setup.axes
        if self.has_own_grid:
            for share in (0, 1):
                _require_room(setup, Scheme(self.order, self.axes(share, given_points(self.at(share)))))
        elif self.facts.varies_in_space or self.facts.has_singular_end or setup.model.edges:
            self._least = fewest_points(setup, Scheme(self.order, self.axes(self.share, self._least)))
        self._most_to_follow, self._most_to_check = MOST_TO_FOLLOW[setup.axes], MOST_TO_CHECK[setup.axes]
        if setup.model.edges:
            self._most_to_follow = max(self._most_to_follow, min(math.prod(self._least), self._most_to_check))
            self._most_to_check = MOST_FOR_A_SHAPE // len(setup.species)
        if setup.model.averages:
            self._most_to_check = limits.UNKNOWNS_WITH_KERNELS // len(setup.species)
            self._most_to_follow = self._most_to_check // 2
            _require_few_points(setup)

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
        shape = shape_on(self.at(share), self.axes(share, np.shape(values)[1:]))
        state = shape.extended(values) if shape else np.array(values, float)
        state[self.logarithmic] = np.log(np.maximum(state[self.logarithmic], 1e-100))
        return Solution(state, share, np.full(self.setup.axes, speed))

    def blanked(self, solution: Solution) -> Array:
        """Its state, with NaN outside a shaped habitat."""
        return blanked(self.at(solution.share), self.axes(solution.share, solution.points), solution.state)

    def equilibria(self, share: float, place: float = SAMPLED_PLACES[0]) -> list[Array]:
        """Of the reactions, as they are at that share of the domain."""
        local = self._kinetics(share, place)
        local = on_level_set(local, linear_invariants(local, self.sizes), mean_start(self.at(share)))
        with contextlib.suppress(InputError):  # too many species to search
            return [root.state for root in local.equilibria(self.sizes) if root.isolated]
        return [np.zeros(len(self.sizes))]

    def polished(self, state: Array, share: float) -> Array:
        """The equilibrium at this share that lies near one at another, by Newton's method."""
        local = self._kinetics(share, SAMPLED_PLACES[0])
        found = local.equilibrium_near(state, self.sizes)
        return state if found is None else found

    def points_for(self, solution: Solution) -> Points:
        if self.has_own_grid:
            return given_points(self.at(solution.share))
        axes, points = self.setup.axes, np.array(solution.points)
        target = TARGET_AT_ORDER_2 if self.order == 2 else WAVE_TARGET if self.travels else TARGET
        errors = roughness(self.blanked(solution), self.order, jitter=1e-9).max(axis=1)
        if self.facts.has_jumps or self.facts.has_singular_end:  # no grid makes the solution smooth there
            errors[:] = 0
        factors = ((errors + 1e-300) / target) ** (1 / (self.order + 2))
        wanted = np.maximum(np.maximum(points * factors.clip(0.5, 2), self._for_growth(solution)), self._least)
        # A grid is kept until it is too coarse, or much too fine.
        has_much_to_spare = wanted < 0.6 * points
        wanted = np.select(
            [wanted > points, has_much_to_spare], [np.maximum(wanted, 1.2 * points), 1.2 * wanted], points
        )
        most = MOST_FOR_A_WAVE / 2 / len(self.scales) if self.travels else self._most_to_follow
        excess = max(wanted.prod() / most, 1) ** (1 / axes)
        if excess == 1 and (wanted == points).all():
            return solution.points
        return tuple(max(4 * math.ceil(count / excess / 4 - 1e-9), FEWEST_POINTS[axes]) for count in wanted)

    def aligned(self, guess: Solution, count: int | None = None) -> Solution | None:
        """At about this share and on about so many points, with the borders on faces. None if that is not needed."""
        if not self._aligns:
            return None
        count = aligned_points(
            self.at(guess.share), count or max(self._least[0], math.ceil(self._for_growth(guess)[0]))
        )
        share = aligned_share(self.varied, guess.share, count) if self.varied else guess.share
        return dataclasses.replace(on_grid(self, guess, (count,)), share=share)

    def layer(self, solution: Solution) -> Layer:
        if self.travels:
            return Layer()
        return thin_layer(
            self.at(solution.share), self.discretised(solution.share, solution.points), 0.0, solution.state
        )

    def affordable(self, points: Points) -> Points:
        """A run's grid, made coarser if kernels would fill too large a matrix on it."""
        if self.has_own_grid or not self.setup.model.averages:
            return points
        excess = max(math.prod(points) / self._most_to_follow, 1) ** (1 / len(points))
        return tuple(round(count / excess) for count in points)

    def finer(self, points: Points) -> Points | None:
        factor = REFINEMENT[len(points)] * (1.4 if self.order == 2 else 1)
        most = MOST_FOR_A_WAVE / len(self.scales) if self.travels else self._most_to_check
        factor = min(factor, (most / math.prod(points)) ** (1 / len(points)))
        return tuple(4 * round(count * factor / 4) for count in points) if factor > 1.15 else None

    def region(self, solution: Solution, species: Sequence[int]) -> Region:
        if self.travels:  # in a moving frame every mode oscillates, the finer the faster
            return Region(math.inf, math.inf, self.pace)
        return region_of(self.at(solution.share), self.axes(solution.share, solution.points), solution.state, species)

    def lacks_points(self, solution: Solution) -> bool:
        """Could a ripple grow that this grid does not hold, or has it a layer thinner than a cell?"""
        return bool((self._for_growth(solution) > 1.5 * np.array(solution.points)).any())

    def _for_growth(self, solution: Solution) -> Array:
        """By axis, the points that hold every mode that could grow, and the layers at ends and borders."""
        terms, state = self.terms(solution.share, solution.points), densities(self, solution.state)
        axes = self.axes(solution.share, solution.points)
        lengths, diffusion = np.array([axis.length for axis in axes]), terms.diffusion_matrices(0.0, state)[0]
        if self.travels and np.allclose(diffusion, diffusion[0, 0, 0] * np.eye(len(state)), rtol=0.2, atol=0):
            return np.zeros(len(axes))  # equal diffusion damps short ripples on a long wave
        spacing = SPACING_PER_WAVENUMBER[self.order] * (2 if self.travels or len(axes) == 2 else 1.3)
        counts = lengths * terms.growing_wavenumber(0.0, state) / spacing
        for kernel in radials(self.at(solution.share)):
            counts = np.maximum(counts, lengths * CELLS_PER_KERNEL[len(axes)] / kernel.scale)
        if (layer := self.layer(solution)).height > JUMP:
            counts = np.maximum(counts, lengths / layer.width)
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
        if not pace and self.setup.model.averages:
            pace = Linearised(self.setup, self.setup.model, sizes[:, None]).strengths().max()
        return sizes, float(pace or diffusivity * (np.pi / max(self.setup.lengths)) ** 2 or 1.0)

    @staticmethod
    def _plain(setup: Setup) -> Setup:
        """Jacobians must be sparse, so the method is finite differences."""
        return dataclasses.replace(setup, method="fd") if setup.method == "spectral" else setup


def _require_room(setup: Setup, scheme: Scheme) -> None:
    """For the Jacobian in a few copies, for its factors, whose fill grows on a rectangle, and for Arnoldi's vectors."""
    nodes, species = math.prod(scheme.points), len(setup.species)
    entries = species * (4 * setup.axes * (scheme.order or 0) + 6 * math.log2(nodes) * (setup.axes == 2))
    needed = nodes * species * (12 * entries + 8 * 100)
    limits.require_memory(needed, f"Finding a state on {nodes:,} points", "Use a coarser grid, or give none.")
    require_feasible(setup, scheme)


def _require_few_points(setup: Setup) -> None:
    points, most = given_points(setup), 2 * limits.UNKNOWNS_WITH_KERNELS // len(setup.species)
    if math.prod(points) > most:
        raise InputError(
            f"With kernels, steady states are found on at most {most} points, and this grid has {math.prod(points)}. "
            "Give fewer in domain.points, or simulate with `run`."
        )
