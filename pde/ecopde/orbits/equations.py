"""A problem as the solvers of cycles see it: on any grid, and anywhere in one parameter's range."""

import functools
import math

import numpy as np

from ecopde.analysis.limit import mean_start, typical_sizes
from ecopde.analysis.totals import Total, conserved_by_reactions, formula
from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.moving import sampled
from ecopde.discretisation.periodicity import is_seasonal, require_period, stops_until
from ecopde.discretisation.resolution import points_for_growth
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.start import start_state
from ecopde.integration.schedule import require_long_series
from ecopde.kinetics.local import Kinetics
from ecopde.patterns.conservation import GENERIC, totals_at_the_start
from ecopde.patterns.equations import FEWEST_POINTS, NUDGE, PatternEquations
from ecopde.patterns.varied import Varied
from ecopde.report import named
from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Cycle
from ecopde_solvers.cycles.shooting import CLOSE
from ecopde_solvers.patterns.solutions import Points, Totals
from ecopde_solvers.stepping.frozen import Stepping

LEAK = 1e-5  # of a total, in one period: more is no error of the grid


class OrbitEquations:
    """The `CycleEquations` of the solvers.

    Attributes
    ----------
    space
        What chooses the grids, and finds the steady states; None for an ODE.
    setup, share
        The problem at the config's own values, or at the nearest end of the range; and where that is in the range.
    pace
        The reactions' fastest rate.
    """

    def __init__(self, setup: Setup, varied: Varied | None = None) -> None:
        self.varied, self.share = varied, varied.own_share if varied else 0.0
        setup = varied.whole(self.share) if varied else setup
        self.is_forced = is_seasonal(setup)
        if self.is_forced:
            require_long_series(setup, setup.period or 0)
            for each in [setup, *(map(varied.whole, (GENERIC, 1.0)) if varied else ())]:
                require_period(each)
        self.space = PatternEquations(setup, varied, may_cycle=True) if setup.axes else None
        self.setup, self.signed = self.space.setup if self.space else setup, np.array(setup.signed)
        self.sizes = self.space.sizes if self.space else typical_sizes(setup)
        self.pace = self.space.pace if self.space else _pace(setup, self.sizes)
        self.nudge, self.sliding = (self.space.nudge, self.space.sliding) if self.space else (NUDGE, ())
        self._steppings = functools.lru_cache(maxsize=6)(self._stepping)
        self._stops = functools.lru_cache(maxsize=6)(self._forced_stops)

    def at(self, share: float) -> Setup:
        return self.space.at(share) if self.space else self.varied.at(share) if self.varied else self.setup

    def whole(self, share: float) -> Setup:
        """The same, complete enough to run."""
        return self.varied.whole(share) if self.varied else self.setup

    def scheme(self, share: float, points: Points) -> Scheme:
        return Scheme(self.space.order, self.space.axes(share, points)) if self.space else Scheme(2, ())

    def stepping(self, share: float, points: Points, tolerance: float) -> Stepping:
        return self._steppings(share, points, tolerance)

    def stops(self, cycle: Cycle) -> Array:
        return self._stops(cycle.share, cycle.loops) if self.is_forced else np.array([0, cycle.period])

    def totals(self, share: float, points: Points) -> tuple[Array, Array]:
        rows, values = self._all_totals(share, points)
        return (rows[self._lasting], values[self._lasting]) if self.is_forced and len(rows) else (rows, values)

    def conserved(self, cycle: Cycle) -> list[Total]:
        """In words. Each island's is left to `steady`, which names the places."""
        rows, values = self.totals(cycle.share, cycle.points)
        weights = rows.reshape(len(rows), len(self.sizes), math.prod(cycle.points)).sum(axis=2)
        first = weights[np.arange(len(weights)), (weights != 0).argmax(axis=1)]
        species = self.setup.species
        pairs = zip(weights / first[:, None], values / first)
        return [Total(formula(species, row), named(species, row), float(value)) for row, value in pairs]

    def moved(self, values: Array, share: float, points: Points) -> Array:
        old, new = self.scheme(share, values.shape[1:]), self.scheme(share, points)
        return sampled(self.at(share), values[None], old, new)[0]

    def points_for(self, states: Array, share: float) -> Points:
        """The states are spread over one period."""
        if not (space := self.space):
            return ()
        wanted = [space.points_for(space.solution(state, share)) for state in states]
        if self.is_forced and not space.has_own_grid:  # what grows may do so in one season only
            setup, scheme = self.at(share), self.scheme(share, states.shape[2:])
            times = np.arange(len(states)) * (setup.period or 0) / len(states)
            counts = np.max([points_for_growth(setup, scheme, t, state) for t, state in zip(times, states)], axis=0)
            wanted.append(tuple(4 * math.ceil(min(count, 2 * most) / 4) for count, most in zip(counts, wanted[0])))
        return tuple(np.max(wanted, axis=0).tolist())

    def finer(self, points: Points) -> Points | None:
        return self.space.finer(points) if self.space else None

    def _stepping(self, share: float, points: Points, tolerance: float) -> Stepping:
        space = self.space
        return Stepping(
            space.discretised(share, points) if space else discretise(self.at(share), Scheme(2, ())), tolerance
        )

    def _forced_stops(self, share: float, loops: int) -> Array:
        setup = self.at(share)
        return stops_until(setup, loops * (setup.period or 0))

    def _all_totals(self, share: float, points: Points) -> tuple[Array, Array]:
        """Those that the equations conserve at t = 0."""
        found: Totals | None
        if self.space:
            found = self.space.totals(share, points)
        else:
            weights = conserved_by_reactions(self.at(share), self.sizes) if self._has_totals else np.zeros((0, 0))
            found = totals_at_the_start(self.at(share), weights, ()) if len(weights) else None
        if not found:
            return np.zeros((0, len(self.sizes) * math.prod(points))), np.zeros(0)
        return found.rows(self.stepping(share, points, CLOSE.steps).discretisation.weights), found.values

    @functools.cached_property
    def _has_totals(self) -> bool:
        return bool(len(conserved_by_reactions(self.at(GENERIC), self.sizes)))

    @functools.cached_property
    def _lasting(self) -> Array:
        """Marks the totals that no season changes."""
        points = (3 * FEWEST_POINTS[2],) * self.setup.axes
        stepping, stops = self.stepping(GENERIC, points, CLOSE.steps), self._stops(GENERIC, 1)
        start = start_state(self.at(GENERIC), self.scheme(GENERIC, points))
        start = (start.T + self.sizes / 2).T * (stepping.discretisation.weights != 0)
        rows, plan = self._all_totals(GENERIC, points)[0], stepping.plan(start, stops)
        end = stepping.flow(plan, start, stops) if plan else 0 * start
        return np.abs(rows @ (end - start).ravel()) < LEAK * np.abs(rows) @ np.abs(start).ravel()


def _pace(setup: Setup, sizes: Array) -> float:
    start = mean_start(setup)
    matrix = Kinetics(setup.model, setup.values).jacobian(sizes if start is None else start)
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))).max()) or 1.0
