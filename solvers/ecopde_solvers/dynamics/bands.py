"""Find every interval of wavenumber in which some mode grows, however narrow."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ecopde_solvers.arrays import Array

FINEST = 1e-7  # relative width below which an interval is not split
MOST_PROBES = 6000


@dataclass(frozen=True)
class Probe:
    growth: float  # positive if the mode grows
    kind: str
    margins: tuple[float, ...]  # smooth in q, positive while all is stable, and zero where a band begins
    matrix: Array | None = None  # if given, probes are added until it changes little from one to the next


@dataclass(frozen=True)
class Band:
    q_min: float
    q_max: float | None  # None if it has no end
    kind: str


class Scan:
    """Probes wavenumbers from `low` to `high`, `ratio` apart, and then more closely wherever a band could hide.

    Growth below `noise` never makes a band.
    """

    def __init__(self, probe: Callable[[float], Probe], low: float, high: float, ratio: float, noise: float) -> None:
        self._probe, self._noise = probe, noise
        self.probes: dict[float, Probe] = {}
        for q in np.geomspace(low, high, math.ceil(math.log(high / low) / math.log(ratio)) + 2):
            self._at(float(q))
        self._split_while(_differs_much)
        self._look_into_dips()
        self._split_while(lambda a, b: self._grows(a) and self._grows(b) and a.kind != b.kind)

    @property
    def is_complete(self) -> bool:
        return len(self.probes) < MOST_PROBES

    def bands(self) -> list[Band]:
        """In rising order. Each edge is a zero of the growth rate, found by Brent's method."""
        qs = sorted(self.probes)
        labels = [self.probes[q].kind if self._grows(self.probes[q]) else None for q in qs]
        found = []
        for kind, group in itertools.groupby(range(len(qs)), labels.__getitem__):
            if kind:
                first, *_, last = [*(members := list(group)), members[-1]]
                low, high = self._edge(qs[first::-1]), self._edge(qs[last:])
                found.append(Band(low or 0.0, high, kind))
        return found

    def _edge(self, outward: list[float]) -> float | None:
        """The end of the band that `outward` starts in, or None if the scan ends first."""
        for inside, outside in itertools.pairwise(outward):
            if self._grows(self.probes[outside]):  # a band of another kind adjoins
                return (inside + outside) / 2
            if self.probes[outside].growth <= 0:
                if self.probes[outside].growth > -self._noise and outside < inside and self._only_noise_below(outside):
                    return None
                return float(brentq(lambda q: self._probe(q).growth, inside, outside, xtol=1e-13 * inside, rtol=1e-12))
        return None

    def _only_noise_below(self, q: float) -> bool:
        return all(abs(probe.growth) <= self._noise for other, probe in self.probes.items() if other < q)

    def _grows(self, probe: Probe) -> bool:
        return probe.growth > self._noise

    def _at(self, q: float) -> Probe:
        if q not in self.probes:
            self.probes[q] = self._probe(q)
        return self.probes[q]

    def _split_while(self, needed: Callable[[Probe, Probe], bool]) -> None:
        pending = list(itertools.pairwise(sorted(self.probes)))
        while pending and self.is_complete:
            a, b = pending.pop(0)
            if b - a > FINEST * b and needed(self.probes[a], self.probes[b]):
                self._at(middle := (a + b) / 2)
                pending += [(a, middle), (middle, b)]

    def _look_into_dips(self) -> None:
        """A band between two probes shows as a dip of a margin, and a gap within a band as a dip of the growth."""
        qs = sorted(self.probes)
        for triple in zip(qs, qs[1:], qs[2:]):
            probes = [self.probes[q] for q in triple]
            if len({self._grows(probe) for probe in probes}) > 1:
                continue

            def margins(probe: Probe, inside: bool = self._grows(probes[1])) -> tuple[float, ...]:
                return (probe.growth,) if inside else probe.margins

            for index, (before, here, after) in enumerate(zip(*map(margins, probes))):
                if (
                    here < min(before, after)
                    and here < 4 * (max(before, after) - here)
                    and max(before, after) > self._noise
                ):
                    minimize_scalar(
                        lambda q, index=index, margins=margins: margins(self._at(float(q)))[index],
                        bounds=triple[::2],
                        method="bounded",
                        options={"xatol": FINEST * triple[1]},
                    )


def _differs_much(a: Probe, b: Probe) -> bool:
    if a.matrix is None or b.matrix is None:
        return False
    size = max(np.abs(a.matrix).max(), np.abs(b.matrix).max())
    if size < 0.02:  # far too small for a multiplier of 1 in between
        return False
    if min(a.growth, b.growth) > 1 and a.kind == b.kind:  # deep within a band only its direction matters
        return bool(np.abs(a.matrix / np.abs(a.matrix).max() - b.matrix / np.abs(b.matrix).max()).max() > 0.5)
    return bool(np.abs(a.matrix - b.matrix).max() > 0.35 * max(size, 0.3))


def wavenumber_range(jacobians: Array, diffusions: Array) -> tuple[float, float]:
    """From where transport is still negligible to where it has long dominated the reaction, q^2 D against J.

    Both arrays are shaped (states, species, species).
    """
    rate = max(np.abs(jacobians).sum(axis=-1).max(), 1e-12)
    greatest = np.abs(diffusions).sum(axis=-1).max()
    parts = np.linalg.eigvals(diffusions).real
    least = max(parts[parts > 1e-12 * greatest].min(initial=greatest), 1e-12 * greatest)
    immobile = (parts <= 1e-12 * greatest).any()
    return 1e-4 * math.sqrt(rate / greatest), math.sqrt(rate * greatest) / least * (1e3 if immobile else 4)
