"""Where stability changes along a branch: found roughly between two of its points, and then on finer grids."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.solutions import Equations, Points, Solution, on_grid
from ecopde_solvers.patterns.stability import Group, Spectrum
from ecopde_solvers.patterns.system import System, solved
from ecopde_solvers.patterns.trains import phase_diffusion

ROUGHLY = 0.02  # of a step
SLIGHT = 1e-6  # of the fastest rate: a grid gives about so much to a pattern that can all but slide
# Newton's method fails on a branch point, so the branch is sampled at so many spacings from one, and interpolated.
SAMPLES = np.array([-1.0, 1.0, 3.0])
WIDEST_SPACING, CLOSEST_SPACING = 1e-3, 1e-4
ALIGNED_SPACING = 0.015  # of the range, between samples that each need a grid of their own
MOST_MOVES, LONGEST_MOVE = 5, 0.03  # of those samples, towards a point that lies beyond them


class Mode(NamedTuple):
    """A way of being unstable: a group's eigenvalue, by its place from the right; or, with no group, Eckhaus's."""

    group: Group
    rank: int


ECKHAUS = Mode((), 0)


@dataclass(frozen=True, eq=False)
class Node:
    """A solution on a branch, the branch's direction there, and its growth rates."""

    solution: Solution
    tangent: Solution
    rates: dict[Mode, complex]
    noise: float
    is_determined: bool = True  # is it known that no other mode grows?

    @functools.cached_property
    def unstable(self) -> frozenset[Mode]:
        return frozenset(mode for mode, rate in self.rates.items() if rate.real > self.noise)


@dataclass(frozen=True, eq=False)
class Event:
    """A bifurcation.

    Attributes
    ----------
    kind
        "fold", "branch", "hopf", "eckhaus" or "onset".
    solution, tangent
        Where it is, and the direction of the branch on which it was found.
    modes, eigenvalue
        Those that change sign there, and the value of one of them.
    error
        The change in its share of the range on the last finer grid; None if there was none.
    """

    kind: str
    solution: Solution
    tangent: Solution
    modes: frozenset[Mode]
    eigenvalue: complex
    error: float | None = None


def node_of(spectrum: Spectrum, tangent: Solution) -> Node:
    """Of an absent group only the first mode counts, since any other would have negative densities."""
    rates: dict[Mode, complex] = {}
    for group in spectrum.groups:
        values = spectrum.decisive(group)[: None if group == spectrum.residents else 1]
        rates |= {Mode(group, rank): value for rank, value in enumerate(values.tolist())}
    if spectrum.equations.travels and spectrum.system.neutral == 1:
        rates[ECKHAUS] = _eckhaus_rate(spectrum)
    return Node(spectrum.solution, tangent, rates, spectrum.noise, spectrum.is_stable is not None)


def events_between(equations: Equations, first: Node, last: Node) -> list[Event]:
    """In order. Each is where the real part of some rank changes sign, and is found to ROUGHLY."""
    start = on_grid(equations, first.solution, last.solution.points)
    system, chord = System(equations, start), last.solution.moved(start, -1)

    @functools.cache
    def node_at(share: float) -> Node:
        if share in (0, 1):
            return last if share else first
        guess = start.moved(chord, share)
        solution, tangent = system.corrected(guess, chord) or (guess, chord)
        return node_of(Spectrum(equations, solution), tangent)

    found: list[tuple[float, Event]] = []
    pending = [mode for mode in sorted(first.unstable ^ last.unstable) if _crosses(equations, first, last, mode)]
    while pending:
        mode = pending[0]
        share = brentq(lambda share, mode=mode: _growth(node_at(share), mode), 0, 1, xtol=ROUGHLY)
        node, change = node_at(share), abs(_growth(first, mode) - _growth(last, mode))
        # A complex pair crosses together, and so do modes that a symmetry makes alike.
        alike = (abs(_growth(node, other) - _growth(node, mode)) <= 1e-6 * change for other in pending)
        modes = frozenset(other for other, is_alike in zip(pending, alike) if is_alike and other.group == mode.group)
        pending = [other for other in pending if other not in modes]
        value = node.rates.get(mode, 0j)
        kind = "eckhaus" if mode == ECKHAUS else "hopf" if abs(value.imag) > abs(value.real) + node.noise else "branch"
        eigenvalue = 1j * abs(value.imag) if kind == "hopf" else 0j
        found.append((share, Event(kind, node.solution, node.tangent, modes, eigenvalue)))
    events = [event for _, event in sorted(found, key=lambda pair: pair[0])]
    return list(_with_folds(events, first, last))


def refined(equations: Equations, event: Event, tolerance: float) -> Event:
    """On finer grids, until its share of the range changes by less than the tolerance. It raises NotFound if lost."""
    if equations.aligned(event.solution):
        return _between_aligned_grids(equations, event)
    event, spacing = sharpened(equations, event, event.solution.points), WIDEST_SPACING
    while (event.error is None or event.error > tolerance) and (points := equations.finer(event.solution.points)):
        spacing = max(spacing / 3, CLOSEST_SPACING)  # so that the change shows the error of interpolating too
        try:
            closer = sharpened(equations, event, points, spacing)
        except NotFound:
            if event.error is None:
                raise
            break
        event = dataclasses.replace(closer, error=abs(closer.solution.share - event.solution.share))
    return event


def sharpened(equations: Equations, event: Event, points: Points, spacing: float = WIDEST_SPACING) -> Event:
    """The same bifurcation on this grid, where a parabola through three samples of its eigenvalue is zero."""
    centre, tangent = (on_grid(equations, each, points) for each in (event.solution, event.tangent))
    place, group, offsets = event.eigenvalue, min(event.modes).group, spacing * SAMPLES
    for _ in range(MOST_MOVES):
        system = System(equations, centre)
        tangent = system.unpacked(system.unit(tangent))
        found = [each for offset in offsets if (each := system.corrected(centre.moved(tangent, offset), tangent))]
        if len(found) < len(offsets):
            centre = centre.moved(tangent, -spacing / 2)  # one may have met the branch point
            continue
        spectra = [Spectrum(equations, solution) for solution, _ in found]
        rates = np.array([spectrum.near(group, place) if group else _eckhaus_rate(spectrum) for spectrum in spectra])
        parabola = np.polyfit(SAMPLES, rates, 2)
        root = min(np.roots(parabola.real), key=abs, default=1j)
        reached = float(np.clip(root.real, -LONGEST_MOVE / spacing, LONGEST_MOVE / spacing))
        is_among_them = not root.imag and abs(reached - SAMPLES[1]) <= 3
        # Lagrange's weights. Far from the samples, a parabola would magnify their errors.
        weights = np.linalg.solve(np.vander(SAMPLES).T, [reached**2, reached, 1])
        if is_among_them:
            centre = centre.moved(centre, -1)
            for (solution, _), weight in zip(found, weights):
                centre = centre.moved(solution, weight)
        else:
            centre, tangent = found[1][0].moved(tangent, spacing * (reached - SAMPLES[1])), found[1][1]
        place = 1j * float(np.polyval(parabola.imag, reached)) if event.kind == "hopf" else 0j
        if is_among_them:
            return dataclasses.replace(event, solution=centre, tangent=tangent, eigenvalue=place)
    raise NotFound(f"it was not found again on {' x '.join(map(str, points))} points")


def _between_aligned_grids(equations: Equations, event: Event) -> Event:
    """On one grid and on one twice as fine. A fold cannot be sampled so, and keeps the error of a staircase."""
    (count,) = event.solution.points
    if event.kind == "fold":
        found = [sharpened(equations, event, (factor * count,)) for factor in (2, 3, 4)]
        return dataclasses.replace(found[-1], error=3 * float(np.ptp([each.solution.share for each in found])))
    first = _by_aligned_samples(equations, event, count)
    second = _by_aligned_samples(equations, first, 2 * count)
    return dataclasses.replace(second, error=abs(second.solution.share - first.solution.share))


def _by_aligned_samples(equations: Equations, event: Event, count: int) -> Event:
    """Where a parabola through three samples of its eigenvalue is zero, each on a grid of its own."""
    centre, group = event.solution, min(event.modes).group
    for _ in range(MOST_MOVES):
        shares = min(max(centre.share, ALIGNED_SPACING), 1 - ALIGNED_SPACING) + ALIGNED_SPACING * np.arange(-1, 2)
        guesses = (equations.aligned(dataclasses.replace(centre, share=share), count) for share in shares.tolist())
        found = [solution for guess in guesses if guess and (solution := solved(equations, guess))]
        if len({each.share for each in found}) < len(shares):
            break
        rates = np.array([Spectrum(equations, each).near(group, event.eigenvalue) for each in found])
        parabola = np.polyfit([each.share - centre.share for each in found], rates, 2)
        shift = min(np.roots(parabola.real), key=abs, default=0).real
        nearest = min(found, key=lambda each: abs(each.share - centre.share - shift))
        centre = dataclasses.replace(nearest, share=centre.share + float(shift))
        if abs(shift) < 2 * ALIGNED_SPACING:
            place = 1j * float(np.polyval(parabola.imag, shift)) if event.kind == "hopf" else 0j
            return dataclasses.replace(event, solution=centre, eigenvalue=place)
    raise NotFound("it was not found again on grids that fit the borders")


def _with_folds(events: list[Event], first: Node, last: Node) -> Iterator[Event]:
    """If the parameter turned back, the real crossing that lies furthest out is a fold.

    There the phase diffusion passes through infinity, which is no Eckhaus point.
    """
    real = [event for event in events if event.kind == "branch"]
    turned = first.tangent.share * last.tangent.share < 0
    fold = max(real, key=lambda event: event.solution.share * first.tangent.share) if real and turned else None
    for event in events:
        if event is fold:
            yield dataclasses.replace(event, kind="fold")
        elif event.kind != "eckhaus" or not real:
            yield event


def _crosses(equations: Equations, first: Node, last: Node, mode: Mode) -> bool:
    """Not if a species has only begun to count as present; nor if a real rate is too slight to have a sign."""
    if not all(any(other.group == mode.group for other in node.rates) for node in (first, last)):
        return False
    before, after = _growth(first, mode), _growth(last, mode)
    return before * after < 0 and (equations.travels or abs(after - before) > SLIGHT * equations.pace)


def _growth(node: Node, mode: Mode) -> float:
    """Of a mode that was not among those found, that of the last which was."""
    if mode in node.rates:
        return node.rates[mode].real - node.noise
    return min((rate.real for other, rate in node.rates.items() if other.group == mode.group), default=-1) - node.noise


def _eckhaus_rate(spectrum: Spectrum) -> complex:
    """What the phase diffusion would give a modulation as long as the ring."""
    (axis,) = spectrum.equations.axes(spectrum.solution.share, spectrum.solution.points)
    return complex(-phase_diffusion(spectrum) * (2 * math.pi / axis.length) ** 2)
