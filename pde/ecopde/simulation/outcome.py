"""What became of a run, judged from its second half, with the evidence."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecopde.simulation.history import History
from ecopde.simulation.simulation import Simulation
from ecopde.simulation.trends import Trend, trend
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

MOST_BLOCKS, LEAST_BLOCKS = 8, 3
CYCLES_FOR_A_PATTERN = 30  # in the second half
DIFFUSION_TIMES_FOR_A_PATTERN = 2
RARE = 1e-6  # of its peak, below which a steadily falling species is lost
PATTERN_SPREAD = 0.1  # of a species' greatest density; a pattern lives while its spread is above this


@dataclass(frozen=True)
class Verdict:
    outcome: str
    evidence: str
    time_needed: float | None = None
    tendency: str | None = None  # of an undecided run: "uniform", "patterned" or, under noise, "surviving"


class Judge:
    """A `strictness` above 1 asks for that much deeper a decay before anything counts as gone."""

    def __init__(self, simulation: Simulation, history: History, strictness: float = 1.0) -> None:
        self._simulation, self._history, self._strictness = simulation, history, strictness
        self._setup, self._end = simulation.setup, float(history.times[-1])
        self._first = max(0, min((history.count - 1) // 2, history.count - 1 - LEAST_BLOCKS))
        self._span = self._end - float(history.times[self._first])
        self._sizes = np.maximum(history.record(at.HIGHEST), -history.record(at.LOWEST))
        late = self._sizes[self._first + (history.count > 1) :].max(axis=0)
        self._scale = np.maximum(np.where(self._setup.signed, self._sizes.max(axis=0), late), 1e-300)
        self._floor = max(3 * simulation.tolerance, 1e-12)

    def verdict(self) -> Verdict:
        if lost := self._lost():
            return Verdict("extinct", lost)
        if self._setup.noise.any():
            evidence = "every species survives; under noise no state settles, so no more is claimed"
            return Verdict("undecided", evidence, tendency="surviving")
        if self._history.count <= LEAST_BLOCKS:
            return Verdict("undecided", f"too few frames to tell; save at least {4 * LEAST_BLOCKS}")
        spread, motion = self._spread, self._motion
        if motion.kind != "gone" and 0 < self.cycles < 1.5 * LEAST_BLOCKS:
            needed = 4 * LEAST_BLOCKS * self._span / self.cycles
            return self._undecided(f"only {self.cycles} crests in the second half", needed - self._end)
        described = f"the spatial spread is {spread.last:.2g} of the greatest density"
        if spread.kind == "gone":
            return self._uniform(f"{described}, and " if self._setup.axes else "")
        if spread.kind in ("falling", "rising"):
            reason = f"{described}, and still {spread.kind} at the rate {abs(spread.rate):.2g}"
            return self._undecided(reason, spread.wait, "uniform" if spread.kind == "falling" else "patterned")
        return self._patterned(described)

    @cached_property
    def cycles(self) -> int:
        """Crests at one point in the second half."""
        return int(self._crests[self._pacemaker])

    @cached_property
    def period(self) -> float | None:
        """The mean time between those crests."""
        counts, times = (
            self._history.record(slot)[self._first :, self._pacemaker] for slot in (at.CRESTS, at.CREST_TIME)
        )
        first = int(np.argmax(counts > counts[0]))
        if counts[-1] - counts[first] < 2 or self._motion.kind == "gone" or self._setup.noise.any():
            return None
        return float((times[-1] - times[first]) / (counts[-1] - counts[first]))

    @cached_property
    def lifetime(self) -> float:
        spreads = (self._history.record(at.WIDEST) / np.maximum(self._sizes.max(axis=0), 1e-300)).max(axis=1)
        return float(self._history.times[spreads > PATTERN_SPREAD].max(initial=0))

    def synchrony(self) -> float | None:
        """The share of all variance that the spatial mean carries: 1 in step, near 0 out of step."""
        means, deviations = (self._history[name][self._first :] / self._scale for name in ("mean", "deviation"))
        together, apart = means.var(axis=0).sum(), (deviations**2).mean(axis=0).sum()
        return float(together / (together + apart)) if self._setup.axes and together + apart > self._floor**2 else None

    def wavelength(self) -> float | None:
        species = (self._history["deviation"][self._first :].max(axis=0) / self._scale).argmax()
        lengths = self._history["wavelength"][self._first :, species]
        lengths = np.sort(lengths[np.isfinite(lengths)])
        return float(lengths[len(lengths) // 2]) if len(lengths) else None

    def _uniform(self, preamble: str) -> Verdict:
        motion = self._motion
        swing = f"{preamble}densities swing by {motion.last:.2g} of their size"
        if motion.kind == "gone":
            return Verdict("uniform-steady", swing)
        if motion.kind == "level" and self.cycles:
            return Verdict("uniform-cycle", f"{swing}, with no trend over {self.cycles} cycles")
        return self._undecided(f"{swing}, which is still changing", motion.wait, "uniform")

    def _patterned(self, described: str) -> Verdict:
        spread, motion = self._spread, self._motion
        if spread.kind == "unsettled" or self._smoothing():
            return self._undecided(f"{described}, and has not settled", 0)
        if (needed := 2 * DIFFUSION_TIMES_FOR_A_PATTERN * self._diffusion_time()) > 2 * self._span:
            return self._undecided(f"{described}, but diffusion has not had time to erase it", needed - self._end)
        if motion.kind == "gone" or (motion.last < 1e-4 * spread.last / self._strictness and motion.kind != "rising"):
            return Verdict("stationary-pattern", f"{described}, and densities move by only {motion.last:.2g}")
        if motion.kind != "level" or not self.cycles:
            return self._undecided(f"{described}, and the pattern is still adjusting", motion.wait, "patterned")
        if self.cycles < CYCLES_FOR_A_PATTERN:
            needed = 2.2 * CYCLES_FOR_A_PATTERN * self._span / self.cycles
            return self._undecided(f"{described}, but over only {self.cycles} cycles", needed - self._end, "patterned")
        return Verdict("dynamic-pattern", f"{described}, with no downward trend over {self.cycles} cycles")

    def _undecided(self, reason: str, wait: float, tendency: str | None = None) -> Verdict:
        needed = self._end + (max(1.2 * wait, 0.5 * self._end) if wait > 0 else self._end)
        needed = float(f"{needed * 1.05:.2g}")
        return Verdict("undecided", f"{reason}; run to about t = {needed:g}", needed, tendency)

    def _lost(self) -> str | None:
        names, history = np.array(self._setup.species), self._history
        density, peaks = ~np.array(self._setup.signed), history.record(at.PEAK)[-1]
        gone = density & (history["maximum"][-1] == 0) & ((peaks > 0) | (not peaks.any()))
        if gone.any():
            return f"no {' or '.join(names[gone])} is left anywhere"
        if history.count <= LEAST_BLOCKS or self._setup.noise.any():
            return None
        steps = np.diff(np.log(np.maximum(self._blocks(self._sizes, np.maximum), 1e-300)), axis=0)
        steady_fall = (steps[-3:] < 0).all(axis=0) & (steps[-1] < 0.8 * steps[-2])
        dying = density & steady_fall & (self._sizes[-1] < RARE / self._strictness * peaks)
        # A crash within a cycle looks the same, unless the other species have settled.
        settled = (self._swings[-1] < 1e-3) | (self._crests >= 2 * LEAST_BLOCKS)
        if dying.any() and (dying | settled).all():
            rate = -steps[-1, dying].max() / self._block_time
            return (
                f"{' and '.join(names[dying])} fell below {RARE:g} of its peak, and still falls at the rate {rate:.2g}"
            )
        return None

    @cached_property
    def _crests(self) -> Array:
        return self._history.record(at.CRESTS)[-1] - self._history.record(at.CRESTS)[self._first]

    @cached_property
    def _pacemaker(self) -> int:
        """Of the species that swing widely, the one with fewest crests, since jitter on a plateau adds false ones."""
        high, low = (self._history.record(slot)[self._first :] for slot in (at.PROBE_HIGH, at.PROBE_LOW))
        swings = (high.max(axis=0) - low.min(axis=0)) / self._scale
        counts = np.where((swings >= 0.01 * swings.max()) & (self._crests > 0), self._crests, np.inf)
        return int(counts.argmin() if np.isfinite(counts).any() else swings.argmax())

    @cached_property
    def _block_shape(self) -> tuple[int, int]:
        """How many blocks, and how many frames in each. A block spans a whole cycle at least."""
        frames = self._history.count - 1 - self._first
        count = min(MOST_BLOCKS, frames, max(LEAST_BLOCKS, int(self.cycles / 1.5)) if self.cycles else MOST_BLOCKS)
        return max(count, 1), max(frames // max(count, 1), 1)

    @property
    def _block_time(self) -> float:
        return self._block_shape[1] * float(self._history.times[1])

    def _blocks(self, series: Array, combine: np.ufunc) -> Array:
        count, length = self._block_shape
        return combine.reduce(series[-count * length :].reshape(count, length, -1), axis=1)

    def _trend(self, values: Array, greatest: float) -> Trend:
        if len(values) < LEAST_BLOCKS:
            return Trend("unsettled", float(values[-1]), 0.0, 0.0)
        return trend(values, self._block_time, greatest, self._floor, self._strictness)

    @cached_property
    def _spread(self) -> Trend:
        relative = self._history.record(at.WIDEST) / self._scale
        return self._trend(self._blocks(relative, np.maximum).max(axis=1), relative.max())

    @cached_property
    def _swings(self) -> Array:
        """By block and species: the range at the probe point, or the change between frames anywhere."""
        high, low = self._history.record(at.PROBE_HIGH), self._history.record(at.PROBE_LOW)
        at_probe = self._blocks(high, np.maximum) - self._blocks(low, np.minimum)
        return np.maximum(at_probe, self._blocks(self._history["change"], np.maximum)) / self._scale

    @cached_property
    def _motion(self) -> Trend:
        high, low = self._history.record(at.PROBE_HIGH), self._history.record(at.PROBE_LOW)
        whole_run = np.maximum(high.max(axis=0) - low.min(axis=0), self._history["change"].max(axis=0))
        return self._trend(self._swings.max(axis=1), (whole_run / self._scale).max())

    def _smoothing(self) -> bool:
        """Phases can even out long before the spread, which saturates, shows it. The gradients do show it."""
        means = self._blocks((self._history["gradient"] / self._scale) ** 2, np.add).sum(axis=1)
        if len(means) < 6 or not means.all():
            return False
        (slope, _), covariance = np.polyfit(np.arange(len(means)), np.log(means), 1, cov=True)
        return bool(slope * len(means) < -0.05 and slope < -6 * math.sqrt(covariance[0, 0]) and means.argmin() > 5)

    def _diffusion_time(self) -> float:
        """How long the structure would last if nothing kept it up. Habitat that varies does keep it up."""
        transport = self._simulation.transport
        diffusivity = transport.least_diffusivity(self._history.last_state)
        variance, squares = (
            ((self._history[n][self._first :] / self._scale) ** 2).sum() for n in ("deviation", "gradient")
        )
        return (
            variance / squares / diffusivity
            if diffusivity and squares and not transport.traits.varies_in_space
            else 0.0
        )
