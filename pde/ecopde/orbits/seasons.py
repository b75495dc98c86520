"""The uniform state that follows the seasons, as `floquet` needs it."""

import dataclasses
import math

import numpy as np

from ecopde.analysis.limit import mean_start, typical_sizes
from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme
from ecopde.kinetics.local import Kinetics
from ecopde.orbits.equations import OrbitEquations
from ecopde.orbits.measures import converged
from ecopde.orbits.search import approached
from ecopde.patterns.runs import starting_from
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.dynamics.orbits import Along

LEAST_STEPS = 64


class SeasonalOrbit:
    """Of the equations without space, from the spatial mean of [initial]. `local` has them with their transport.

    Attributes
    ----------
    period, mesh
        The time after which it repeats, and steps that follow it.
    is_stable, error, conserved, warnings
        Without space.
    """

    def __init__(self, setup: Setup, local: Kinetics) -> None:
        start = mean_start(setup)
        mixed = dataclasses.replace(setup, model=setup.model.without_transport(), lengths=(), points=(), spacing=())
        mixed = starting_from(mixed, typical_sizes(setup) if start is None else start, Scheme(2, ()))
        equations = OrbitEquations(mixed)
        first, warnings = approached(equations, mixed, 0.0)
        found, self.error, doubts = converged(equations, first, lambda: None)
        self._local, self._sizes, self._linear = local, equations.sizes, found.multipliers.linear
        self.period, self.warnings = found.cycle.period, warnings + doubts
        self.is_stable, self.conserved = (
            bool((np.abs(found.multipliers.leading()) < 1).all()),
            equations.conserved(found.cycle),
        )
        linear = self._linear
        plan = linear.plan.divided(math.ceil(LEAST_STEPS / linear.plan.steps))
        self.mesh = np.unique(
            np.concatenate([times for times, _ in linear.stepping.path(plan, found.cycle.state, linear.stops)])
        )

    def along(self, times: Array) -> Along:
        """Densities that are present are taken in logarithms."""
        linear, facts, values = self._linear, self._local.traits, self._local.values
        stops = np.union1d(linear.stops, times)
        if not (plan := linear.stepping.plan(linear.cycle.state, stops)):
            raise NotFound("the orbit needs too many steps")
        batches = [(t, each.copy()) for t, each in linear.stepping.path(plan, linear.cycle.state, stops)]
        steps, states = map(np.concatenate, zip(*batches))
        states = states[np.searchsorted(steps, times).clip(max=len(steps) - 1)]
        is_logged = ~self._local.signed & (states > 0).all(axis=0)
        scales = np.where(is_logged, states, self._sizes)
        jacobian, diffusion = (
            facts.jacobian.everywhere(states.T, values, times),
            facts.diffusion.everywhere(states.T, values, times),
        )
        matrices = np.moveaxis(np.array([jacobian, diffusion[0]]), -1, 0)
        matrices *= scales[:, None, None, :] / scales[:, None, :, None]
        species = np.flatnonzero(is_logged)
        matrices[:, 0, species, species] -= (facts.reaction.everywhere(states.T, values, times).T / scales)[:, species]
        return Along(states, scales, matrices)
