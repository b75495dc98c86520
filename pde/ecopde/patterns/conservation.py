"""The totals that a problem conserves in space, ends and transport included."""

import math
from collections.abc import Callable

import numpy as np

from ecopde.analysis.limit import mean_start
from ecopde.analysis.totals import formula
from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde.errors import InputError
from ecopde.kinetics.local import Kinetics
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.invariants import Invariants, linear_invariants
from ecopde_solvers.space.grid import mesh

GENERIC = 0.382  # a share of the range, or of the domain, where nothing special is likely
ROUND_OFF, CONVERGING = 1e-11, 0.1  # a loss that is nothing; and the ratio of losses that shows a grid's own error


class Conservation:
    """Called with a share of the range, it gives the totals there, or None if there are none.

    `at` gives the problem at a share, and `sizes` are the species' usual ones.
    """

    def __init__(self, at: Callable[[float], Setup], order: int, sizes: Array) -> None:
        self._at, self._order, self._sizes = at, order, sizes
        weights, self._kept = self._of_the_reactions(GENERIC), np.zeros(0, bool)
        if len(weights):
            coarse, fine = (self._losses(weights, count) for count in (32, 64))
            self._kept = (fine < ROUND_OFF) | (fine < CONVERGING * coarse)

    def __call__(self, share: float) -> Invariants | None:
        if not self._kept.any():
            return None
        setup, weights = self._at(share), self._of_the_reactions(share)
        if len(weights) != len(self._kept):  # more is conserved at a special value such as 0
            weights = self._of_the_reactions(share + math.copysign(1e-6, 0.5 - share))
        if (start := mean_start(setup)) is None:
            raise InputError(
                f"{formula(setup.species, weights[self._kept][0])} is conserved, so the answer depends on "
                "its value. Give every species a number or a formula under [initial]."
            )
        return Invariants(weights[self._kept], weights[self._kept] @ start)

    def _of_the_reactions(self, share: float) -> Array:
        setup = self._at(share)
        local = Kinetics(setup.model, setup.values, [GENERIC * length for length in setup.lengths])
        return linear_invariants(local, self._sizes)

    def _losses(self, weights: Array, count: int) -> Array:
        """How fast a wavy state on so many points changes each total, against the rates that make that up."""
        setup = self._at(GENERIC)
        axes = even_axes(setup, (count,) * setup.axes)
        angles = mesh([np.pi * (2 if axis.kind == "ring" else 1) * axis.nodes / axis.length for axis in axes])
        heights = np.random.default_rng(0).uniform(0.1, 0.3, (len(self._sizes), 2))
        ripples = [sum(a * np.cos(x) + b * np.cos(2 * x) for x in angles) / len(axes) for a, b in heights]
        state = (self._sizes * (1 + np.array(ripples)).T).T
        discretisation = discretise(setup, Scheme(self._order, axes))
        gains = (discretisation.weights * discretisation.rate(0.0, state)).reshape(len(state), -1)
        return np.abs(weights @ gains.sum(axis=1)) / (np.abs(weights) @ np.abs(gains).sum(axis=1) + 1e-300)
