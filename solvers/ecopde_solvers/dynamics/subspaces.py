"""Equilibria with a given set of species present, as a curve in well-scaled coordinates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.arclength import Tracer
from ecopde_solvers.dynamics.roots import VectorField, is_invariant

NEARLY_ABSENT = 1e-10  # of a species' scale, where its branch is taken to leave the subspace
STRETCH = 0.25  # makes a change by a factor e about as long as a quarter of the parameter's range
FARTHEST = 6.0
GENERIC = 0.381966  # a place in the range at which nothing special is likely


@dataclass(frozen=True)
class Span:
    """A parameter's range, mapped to 0..1; by logarithm if it covers over two decades."""

    start: float
    stop: float

    @property
    def logarithmic(self) -> bool:
        return self.start * self.stop > 0 and not 0.01 < self.stop / self.start < 100

    def value(self, share: float) -> float:
        if abs(share - 1) < 1e-14:
            return self.stop
        if self.logarithmic:
            return self.start * math.exp(min(share, 10) * math.log(self.stop / self.start))
        return self.start + float(share) * (self.stop - self.start)

    def share(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.start) / math.log(self.stop / self.start)
        return (value - self.start) / (self.stop - self.start)


Family = Callable[[Sequence[float]], VectorField]  # the field at given shares of one or two parameters' ranges


class Subspace:
    """A point is asinh(u/scale) for each species present, then the share of each parameter's range.

    Where a species can never arise from nothing, its rate is taken per capita. The curve then stays
    regular as it leaves the subspace, which is where two branches cross.
    """

    def __init__(self, family: Family, present: Array, scales: Array) -> None:
        self.family, self.present, self.scales = family, present, scales
        self.count = int(present.sum())
        field = family([GENERIC])
        self.signed = field.signed
        samples = (scales * present)[:, None] * np.random.default_rng(0).uniform(0.3, 3, (len(scales), 4))
        self.is_invariant = is_invariant(field, present, samples)
        each = np.eye(len(present), dtype=bool)[present]
        self.per_capita = np.array([is_invariant(field, ~one, samples * ~one[:, None]) for one in each], bool)
        self.per_capita &= ~field.signed[present]
        low = np.where(field.signed[present], -FARTHEST, STRETCH * NEARLY_ABSENT)
        self.tracer = Tracer(self._system, np.append(low, 0), np.append(np.full(self.count, FARTHEST), 1))

    def point(self, state: Array, *shares: float) -> Array:
        return np.append(STRETCH * np.arcsinh(state / self.scales)[self.present], shares)

    def state(self, point: Array) -> Array:
        state = np.zeros(len(self.present))
        state[self.present] = np.sinh(point[: self.count] / STRETCH) * self.scales[self.present]
        return state

    def field(self, point: Array) -> VectorField:
        return self.family(point[self.count :].tolist())

    def residual(self, point: Array) -> Array:
        state = self.state(point)
        return self.field(point).rates(state)[self.present] / np.where(self.per_capita, state[self.present], 1)

    def loses_invader(self, point: Array) -> bool:
        """Is a species that cannot arise from nothing about to vanish here? Its products may vanish with it."""
        return bool((self.per_capita & (point[: self.count] < 1e3 * STRETCH * NEARLY_ABSENT)).any())

    def blocks(self, point: Array) -> tuple[Array, Array]:
        """The Jacobian among the species present, and that of invasion by the others."""
        matrix = self.field(point).jacobian(self.state(point))
        return matrix[self.present][:, self.present], matrix[~self.present][:, ~self.present]

    def _system(self, point: Array) -> tuple[Array, Array]:
        residual, values = self.residual(point), self.state(point)[self.present]
        matrix = (self.blocks(point)[0] - np.diag(residual * self.per_capita)) / np.where(self.per_capita, values, 1)[
            :, None
        ]
        matrix *= np.hypot(values, self.scales[self.present]) / STRETCH
        # One-sided, inward, since the equations may be undefined beyond the range.
        push = np.append(np.zeros(self.count), 1e-7 if point[-1] < 0.5 else -1e-7)
        return residual, np.column_stack([matrix, (self.residual(point + push) - residual) / push[-1]])
