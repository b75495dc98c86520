"""Where a wave is born: the ring's longest mode, on a uniform state, neither grows nor decays but oscillates."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from ecopde.analysis.limit import Varying
from ecopde.patterns.equations import FEWEST_POINTS, PatternEquations
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.branches import Curve, all_branches
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.patterns.bifurcations import Event
from ecopde_solvers.patterns.solutions import Solution

SCANNED = 200  # lengths
OSCILLATES = 1e-7  # of the reactions' fastest rate
Scan = tuple[Callable[[float], tuple[Array, float]], Array]  # a state and a share at any place, and places to scan


def onsets(equations: PatternEquations) -> list[Event]:
    """All in the range. Each one's `tangent` is the mode. Of two that are mirror images, the one that goes right."""
    found: list[Event] = []
    for at, places in _uniform_curves(equations):

        def growth(place: float, rank: int, at: Callable[[float], tuple[Array, float]] = at) -> float:
            return float(np.sort(_modes(equations, *at(place))[0].real)[rank])

        signs = np.array([np.sort(_modes(equations, *at(place))[0].real) > 0 for place in places])
        for index, rank in zip(*np.nonzero(signs[1:] != signs[:-1])):
            state, share = at(brentq(growth, *places[index : index + 2], (rank,), xtol=1e-13))
            values, vectors = _modes(equations, state, share)
            # The mode exp(i*q*x + value*t) goes right if it turns backward.
            is_critical = np.abs(values.real) <= np.abs(values.real).min() + OSCILLATES * equations.pace
            chosen = np.where(is_critical, values.imag, np.inf).argmin()
            is_new = not any(abs(share - other.solution.share) < 1e-9 for other in found)
            if is_new and abs(values[chosen].imag) > OSCILLATES * equations.pace:
                found.append(_onset(equations, state, share, values[chosen], vectors[:, chosen]))
    return found


def _uniform_curves(equations: PatternEquations) -> Iterator[Scan]:
    """Of equilibria with every species present."""
    varied, signed = equations.varied, np.array(equations.setup.signed)
    assert varied
    if varied.is_length:

        def at_length(state: Array, share: float) -> tuple[Array, float]:
            return equations.polished(state, share) if varied.moves_equilibria else state, share

        for state in equations.equilibria(equations.share):
            if (signed | (state > 0)).all():
                yield functools.partial(at_length, state), np.linspace(0, 1, SCANNED)
        return
    family = Varying(equations.setup, {f"parameters.{varied.name}": varied.span})
    try:
        curves = all_branches(family.fields, lambda share: family([share]).coexistence(family.sizes)).curves
    except NotFound:
        return
    for curve in curves:
        if curve.subspace.present.all() and len(curve.points) > 1:
            yield functools.partial(_along, curve), np.arange(len(curve.points), dtype=float)


def _along(curve: Curve, place: float) -> tuple[Array, float]:
    """The state and the share, so many points along a branch of equilibria."""
    index = min(int(place), len(curve.points) - 2)
    point = curve.subspace.tracer.between(curve.points[index], curve.points[index + 1], place - index)
    return curve.subspace.state(point), float(point[-1])


def _modes(equations: PatternEquations, state: Array, share: float) -> tuple[Array, Array]:
    wavenumber = 2 * np.pi / equations.at(share).lengths[0]
    matrix = equations.terms(share, (1,)).mode_matrices(0.0, state, np.array([[wavenumber]]))[0]
    return np.linalg.eig(np.nan_to_num(matrix, posinf=0, neginf=0))


def _onset(equations: PatternEquations, state: Array, share: float, value: complex, vector: Array) -> Event:
    speed = -value.imag * equations.at(share).lengths[0] / (2 * np.pi)
    uniform = equations.solution(np.multiply.outer(state, np.ones(FEWEST_POINTS[1])), share, speed)
    (count,) = equations.points_for(uniform)
    uniform = equations.solution(np.multiply.outer(state, np.ones(count)), share, speed)
    amplitudes = vector / np.where(equations.logarithmic, state, 1)
    mode = np.multiply.outer(amplitudes, np.exp(2j * np.pi * np.arange(count) / count)).real
    return Event("onset", uniform, Solution(mode, 0.0, np.zeros(1)), frozenset(), 0j, 0.0)
