"""A formula in x and y, in the form that `space.projection` needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecopde.equations.intervals import Interval, bounds
from ecopde_solvers.arrays import Array


@dataclass(frozen=True)
class OfPosition:
    """`formula` takes a list with an array or an `Interval` for each axis."""

    formula: Callable[..., Array]

    def at(self, position: Sequence[Array]) -> Array:
        return self.formula(position)

    def within(self, low: Sequence[Array], high: Sequence[Array]) -> tuple[Array, Array]:
        result = bounds(self.formula(list(map(Interval, low, high))))
        return np.asarray(result.low), np.asarray(result.high)
