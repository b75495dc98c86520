"""Whether a positive quantity, seen in a few consecutive blocks of time, is dying, growing or level."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecopde_solvers.arrays import Array

# Changes are those of the logarithm, from one block to the next.
VISIBLE_CHANGE = 1e-3  # one that keeps its sign throughout is a trend; less may be how frames meet the cycle
# A trend may also be only recent, as when a pattern collapses. It must then be clear in each of the last two blocks,
# and come to a factor of 2 over both, which chaotic fluctuations seldom do.
RECENT_CHANGE, RECENT_TOTAL = 0.1, 0.7
ROUND_OFF = 1e-13  # growth from below this is no sign of instability
# A falling quantity has gone once it is too small to see in a figure, and well below its own greatest value,
SMALL, SHARE_OF_GREATEST = 1e-3, 0.02
KEPT_PACE = 0.5  # provided that it still falls at this share of its earlier rate; else it is nearing a plateau
LEVEL_RATIO = 0.3  # least over greatest of the recent blocks, above which they count as one level


@dataclass(frozen=True)
class Trend:
    kind: Literal["gone", "falling", "rising", "level", "unsettled"]
    last: float
    rate: float  # of its logarithm
    wait: float  # the further time after which it would be gone, or have saturated


def trend(values: Array, block_time: float, greatest: float, floor: float, strictness: float = 1.0) -> Trend:
    """Classifies at least three values, one a block, that are relative to the density's own size.

    Parameters
    ----------
    greatest
        The quantity's largest value in the whole run.
    floor
        The size of numerical jitter.
    strictness
        Above 1, a decay must be that much deeper to count as gone.
    """
    last = float(values[-1])
    changes = np.diff(np.log(np.maximum(values, 1e-300)))
    rate = float(changes[-2:].mean() / block_time)

    def moves(sign: int) -> bool:
        throughout = (sign * changes > 0).all() and sign * changes[-1] > VISIBLE_CHANGE
        lately = (sign * changes[-2:] > RECENT_CHANGE).all() and sign * changes[-2:].sum() > RECENT_TOTAL
        return bool(throughout or (lately and last > floor))

    if moves(+1) and last > ROUND_OFF:
        return Trend("rising", last, rate, max(math.log(1 / last), 0) / rate)
    if last <= floor:
        return Trend("gone", last, rate, 0.0)
    if moves(-1):
        goal = min(SMALL, SHARE_OF_GREATEST * greatest) / strictness
        if last < goal and changes[-1] < KEPT_PACE * changes[-2]:
            return Trend("gone", last, rate, 0.0)
        return Trend("falling", last, rate, max(math.log(2 * last / goal), 0) / -rate)
    recent = values[-max(3, len(values) // 2) :]
    return Trend("level" if recent.min() > LEVEL_RATIO * recent.max() else "unsettled", last, rate, 0.0)
