"""The error that a one-sided closure causes at an end. Centred differences hardly reach there."""

import math
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.stencils import closure_nodes

# Of the first difference that the closure gets wrong. Against fine grids, the true error is 0.06 to 0.3 of it at
# absorbing, leaky and closed ends.
END_ERROR = 0.15
CORNER = 0.08  # of a side, and at least these cells. Two conditions may disagree there, and no grid would mend that.
CORNER_CELLS = 5


class WatchedEnds(NamedTuple):
    """`sides` is 1 at the ends to watch and 0 at others, shaped (species, axes, 2). They count from t = `since`."""

    sides: Array
    since: float = 0.0
    skips_corners: bool = False

    def corner_cells(self, points: int) -> int:
        """How many are left out at each end of a side."""
        return max(CORNER_CELLS, round(CORNER * points)) if self.skips_corners and points > 1 else 0


def end_taps(order: int) -> list[float]:
    """The estimate is the size of their sum with the first cells, counted from the end."""
    degree = closure_nodes(min(order, 8), True)
    return [END_ERROR * (-1) ** k * math.comb(degree, k) for k in range(degree + 1)]


def end_errors(states: Array, order: int, ends: WatchedEnds) -> Array:
    """The absolute estimate, from (..., species, *points) to (axes, ..., species)."""
    axes, sides, taps, found = ends.sides.shape[1], ends.sides, end_taps(order), []
    for axis in range(axes):
        lines = states.swapaxes(axis - axes, -1)
        lines = lines if axes == 2 else lines[..., None, :]
        corner = ends.corner_cells(lines.shape[-2])
        lines = lines[..., corner : lines.shape[-2] - corner, :]
        low, high = (
            np.abs(each[..., : len(taps)] @ taps).max(axis=-1, initial=0) for each in (lines, lines[..., ::-1])
        )
        found.append(np.maximum(low * sides[:, axis, 0], high * sides[:, axis, 1]))
    return np.array(found)
