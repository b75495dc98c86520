"""After how many periods of its forcing a run repeats."""

import dataclasses
import math

import numpy as np

from ecopde.discretisation.choice import Plan
from ecopde.discretisation.periodicity import has_time
from ecopde.integration.frames import Integration
from ecopde.integration.schedule import Schedule
from ecopde.outcome.second_half import SecondHalf
from ecopde_solvers.compiled import slots as at

MOST_PERIODS = 16
REPEATS = 1e-3  # of each species' size: the greatest gap that counts as none
CLOSER = 5e-3  # than any earlier return. An alternation that is dying out comes nearer after two periods too.


def repeats_after(half: SecondHalf, survivors: list[str]) -> int | None:
    """The run goes on from its last state, a period at a time. None without forcing, or if it does not repeat."""
    setup, last = half.setup, half.history.last
    if not (setup.period and has_time(setup) and survivors) or setup.noise.any():
        return None
    # The equations repeat, so the same season of the first period will do, and no record need be any longer.
    begin = half.end % setup.period
    count = min(MOST_PERIODS, math.floor((half.end - begin) / setup.period / 2 + 1e-9))
    if not count:
        return None
    times, state = begin + setup.period * np.arange(count + 1), last.states[-1]
    setup = dataclasses.replace(setup, thresholds=0 * setup.thresholds)
    again = Integration(setup, Plan(last.scheme), state, schedule=Schedule(setup, times))
    again.integrator.step_state[[at.TIME, at.MARK_TIME]] = begin
    again.series.go_on_from(begin)
    counted, nearest, periods = np.isin(setup.species, survivors), math.inf, 0
    for frames in again.frames():
        for later in frames.states[frames.times > begin]:
            gap = float((np.abs(later - state).reshape(len(state), -1).max(axis=1) / half.scale)[counted].max())
            periods += 1
            if gap < min(REPEATS, CLOSER * nearest):
                return periods
            nearest = min(nearest, gap)
    return None
