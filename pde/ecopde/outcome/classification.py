"""What became of a run, from its second half, with the evidence."""

from dataclasses import dataclass

import numpy as np

from ecopde.outcome.second_half import CYCLES_PER_BLOCK, DIFFUSION_TIMES_FOR_A_PATTERN, LEAST_BLOCKS, SecondHalf
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

ENOUGH = 4 * LEAST_BLOCKS  # frames or cycles in a whole run: twice what its second half needs
CYCLES_FOR_A_PATTERN = 30  # in the second half; slow synchronisation can hide for fewer
STILL = 1e-4  # motion, against the spread, that leaves a pattern looking the same
RARE = 1e-6  # of its peak, below which a steadily falling species is lost
KEPT_PACE = 0.8  # of its rate of fall; a species that slows more may be about to recover
SETTLED_SWING = 1e-3  # below which another species is not going to turn that fall round
# The time asked for is the forecast with a margin, and at least half as much again, to be worth a new run.
FORECAST_MARGIN, LEAST_EXTENSION = 1.2, 0.5
ROUNDING_MARGIN = 1.05  # so that rounding to two digits never shortens it


@dataclass(frozen=True)
class Verdict:
    outcome: str
    evidence: str
    time_needed: float | None = None
    tendency: str | None = None  # of an undecided run: "uniform", "patterned" or, under noise, "surviving"
    period: float | None = None  # if it is known better than from the time between crests


def classify(half: SecondHalf) -> Verdict:
    """Asks in turn: is a species lost, has the spatial spread gone, and has the motion?"""
    if loss := _loss(half):
        return Verdict("extinct", loss)
    if half.setup.noise.any():
        evidence = "every species survives; under noise no state settles, so no more is claimed"
        return Verdict("undecided", evidence, tendency="surviving")
    if half.history.count <= LEAST_BLOCKS:
        return Verdict("undecided", f"too few frames to tell; save at least {ENOUGH}")
    if half.motion.kind != "gone" and 0 < half.cycles < CYCLES_PER_BLOCK * LEAST_BLOCKS:
        needed = ENOUGH * half.span / half.cycles
        return undecided(half, f"the second half has too few crests ({half.cycles})", needed - half.end)
    spread = half.spread
    described = f"the spatial spread is {spread.last:.2g} of the greatest density"
    if spread.kind == "gone":
        return _uniform(half, f"{described}, and " if half.setup.axes else "")
    if spread.kind == "rising" or (spread.kind == "falling" and not half.is_kept_up()):
        reason = f"{described}, and still {spread.kind} at the rate {abs(spread.rate):.2g}"
        return undecided(half, reason, spread.wait, "uniform" if spread.kind == "falling" else "patterned")
    return _patterned(half, described)


def _uniform(half: SecondHalf, preamble: str) -> Verdict:
    motion = half.motion
    swing = f"{preamble}densities swing by {motion.last:.2g} of their size"
    if motion.kind == "gone":
        return Verdict("uniform-steady", swing)
    if motion.kind == "level" and half.cycles:
        return Verdict("uniform-cycle", f"{swing}, with no trend over {half.cycles} cycles")
    return undecided(half, f"{swing}, which is still changing", motion.wait, "uniform")


def _patterned(half: SecondHalf, described: str) -> Verdict:
    spread, motion = half.spread, half.motion
    if spread.kind == "unsettled" or half.is_smoothing():
        return undecided(half, f"{described}, and has not settled", 0)
    if (span := DIFFUSION_TIMES_FOR_A_PATTERN * half.diffusion_time()) > half.span:
        return undecided(half, f"{described}, but diffusion has not had time to erase it", 2 * span - half.end)
    is_still = motion.last < STILL * spread.last / half.strictness and motion.kind != "rising"
    if motion.kind == "gone" or is_still:
        return Verdict("stationary-pattern", f"{described}, and densities move by only {motion.last:.2g}")
    if motion.kind != "level" or not half.cycles:
        return undecided(half, f"{described}, and the pattern is still adjusting", motion.wait, "patterned")
    if half.cycles < CYCLES_FOR_A_PATTERN:
        needed = 2 * (CYCLES_FOR_A_PATTERN + LEAST_BLOCKS) * half.span / half.cycles
        return undecided(half, f"{described}, but over only {half.cycles} cycles", needed - half.end, "patterned")
    if half.has_collapsed():
        return undecided(half, f"{described}, but most of the pattern has lately collapsed", 0)
    return Verdict("dynamic-pattern", f"{described}, and was kept up over {half.cycles} cycles")


def undecided(half: SecondHalf, reason: str, wait: float, tendency: str | None = None) -> Verdict:
    """`wait` is the further time that would settle it. With no forecast, the run is doubled."""
    extension = max(FORECAST_MARGIN * wait, LEAST_EXTENSION * half.end) if wait > 0 else half.end
    needed = float(f"{(half.end + extension) * ROUNDING_MARGIN:.2g}")
    return Verdict("undecided", f"{reason}; run to about t = {needed:g}", needed, tendency)


def survivors(half: SecondHalf) -> list[str]:
    """The species that are present at the end, and not on their way out."""
    is_absent = ~np.array(half.setup.signed) & (half.history["maximum"][-1] == 0)
    return np.array(half.setup.species)[~is_absent & (_rates_of_loss(half) == 0)].tolist()


def _loss(half: SecondHalf) -> str | None:
    """The evidence that a species is gone or going, if there is any."""
    names, peaks = np.array(half.setup.species), half.history.record(at.PEAK)[-1]
    gone = ~np.array(half.setup.signed) & (half.history["maximum"][-1] == 0) & ((peaks > 0) | (not peaks.any()))
    if gone.any():
        return f"no {' or '.join(names[gone])} is left anywhere"
    if (rates := _rates_of_loss(half)).any():
        dying, rate = " and ".join(names[rates > 0]), rates[rates > 0].min()
        return f"{dying} fell below {RARE:g} of its peak, and still falls at the rate {rate:.2g}"
    return None


def _rates_of_loss(half: SecondHalf) -> Array:
    """By species; 0 unless it is rare and falls steadily."""
    history, is_density = half.history, ~np.array(half.setup.signed)
    if history.count <= LEAST_BLOCKS or half.setup.noise.any():
        return np.zeros(len(is_density))
    changes = np.diff(np.log(np.maximum(half.blocks(half.sizes, np.maximum), 1e-300)), axis=0)
    falls_steadily = (changes[-LEAST_BLOCKS:] < 0).all(axis=0) & (changes[-1] < KEPT_PACE * changes[-2])
    dying = is_density & falls_steadily & (half.sizes[-1] < RARE / half.strictness * history.record(at.PEAK)[-1])
    # A crash within a cycle looks the same, unless the other species have settled or cycle through it.
    settled = (half.swings[-1] < SETTLED_SWING) | (half.crests >= 2 * LEAST_BLOCKS)
    return np.where(dying & (dying | settled).all(), -changes[-1] / half.block_time, 0.0)
