"""Whether a positive quantity, seen in a few consecutive blocks of time, is dying, growing or level."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecopde_solvers.arrays import Array

SMALL = 1e-3
VISIBLE_STEP = 1e-3  # the relative change from one block to the next that counts as a trend
ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Trend:
    kind: Literal["gone", "falling", "rising", "level", "unsettled"]
    last: float
    rate: float  # of its logarithm
    wait: float  # the further time after which it would be gone, or have saturated


def trend(values: Array, block_time: float, greatest: float, floor: float, strictness: float = 1.0) -> Trend:
    """`greatest` is its largest value in the whole run, and `floor` the size of numerical jitter."""
    last = float(values[-1])
    steps = np.diff(np.log(np.maximum(values, 1e-300)))
    rate = float(steps[-2:].mean() / block_time)

    def moves(sign: int) -> bool:
        throughout = (sign * steps > 0).all() and sign * steps[-1] > VISIBLE_STEP
        lately = (sign * steps[-2:] > 0.1).all() and sign * steps[-2:].sum() > 0.7 and last > floor
        return bool(throughout or lately)

    if moves(+1) and last > ROUND_OFF:
        return Trend("rising", last, rate, max(math.log(1 / last), 0) / rate)
    if last <= floor:
        return Trend("gone", last, rate, 0.0)
    if moves(-1):
        goal = min(SMALL, 0.02 * greatest) / strictness
        keeps_pace = steps[-1] < 0.5 * steps[-2]
        if last < goal and keeps_pace:
            return Trend("gone", last, rate, 0.0)
        return Trend("falling", last, rate, max(math.log(2 * last / goal), 0) / -rate)
    recent = values[-max(3, len(values) // 2) :]
    return Trend("level" if recent.min() > 0.3 * recent.max() else "unsettled", last, rate, 0.0)
