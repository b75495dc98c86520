"""The limit cycle of the ODE limit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import chosen_state, explained, flow_of, mean_start, ode_limit, typical_sizes
from ecopde.config.setup import Setup
from ecopde.errors import ComputationError
from ecopde.kinetics.local import Kinetics
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.attractors import attractor
from ecopde_solvers.dynamics.orbits import Orbit, multipliers

FIRST_PUSH = 1e-3
DOUBTFUL = 1e-6


@dataclass(repr=False, eq=False)
class Cycle(Report):
    """A periodic orbit. If the orbit settles instead, `equilibrium` says where, and the rest is None.

    Attributes
    ----------
    period, minimum, maximum, state
        Its period, each species' extremes, and one point on it.
    multipliers
        Its Floquet multipliers, largest first.
    error_estimate
        The greater of `trivial_multiplier_error`, that multiplier's distance from 1, and `determinant_error`, the
        mismatch between their product and Liouville's formula.
    message, warnings
        The finding in words, and reasons to doubt it.

    Examples
    --------
    >>> settled = ecopde.cycle(ecopde.load("predator-prey", H=0.6))
    >>> settled.period, round(settled.equilibrium["u"], 6)
    (None, 0.6)
    """

    period: float | None
    minimum: State | None
    maximum: State | None
    multipliers: list[complex] | None
    error_estimate: float | None  # the greater of the next two
    trivial_multiplier_error: float | None
    determinant_error: float | None
    state: State | None  # one point on it
    equilibrium: State | None
    message: str
    warnings: list[str]
    _setup: Setup
    _orbit: Orbit | None

    def _lines(self) -> Iterator[str]:
        yield self.message
        if self.minimum and self.maximum:
            yield from (
                f"{name}: from {shown(low, 8)} to {shown(self.maximum[name], 8)}" for name, low in self.minimum.items()
            )
            yield f"multipliers: {shown(self.multipliers, 8)}"
            yield (
                f"error: the trivial multiplier is off by {shown(self.trivial_multiplier_error, 1)}, and the "
                f"determinant differs from the integral of the trace by {shown(self.determinant_error, 1)}"
            )


def cycle(problem: Source) -> Cycle:
    """Find the limit cycle of the ODE limit.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        The orbit starts from the spatial mean of [initial], or else beside the unstable coexistence state.

    Returns
    -------
    Cycle

    Raises
    ------
    ComputationError
        If the orbit neither repeats nor settles, as in chaos.

    Examples
    --------
    >>> round(ecopde.cycle(ecopde.load("predator-prey", H=0.1)).period, 4)
    38.1393
    """
    setup = setup_of(problem)
    found = reached(setup, ode_limit(setup))
    if not isinstance(found, Orbit):
        rest = named(setup.species, found)
        return Cycle(None, None, None, None, None, None, None, None, rest, settles(rest), [], setup, None)
    with explained("The cycle could not be measured"):
        by_product, by_trace = found.log_determinants()
        low, high = (named(setup.species, values) for values in found.extremes())
    values = multipliers(found.monodromy, 0.0, by_trace)
    errors = float(np.abs(values - 1).min()), abs(by_product - by_trace) / max(1, abs(by_trace))
    message = f"A stable limit cycle with period {found.period:.10g}."
    if np.abs(found.others()).max() > 1 - 1e-8:
        message = f"A neutrally stable orbit with period {found.period:.10g}; another start may give another."
    warnings = [f"The multipliers are uncertain by {max(errors):.1g}."] if max(errors) > DOUBTFUL else []
    point = named(setup.species, found.flow.state(found.point))
    return Cycle(
        float(found.period), low, high, values.tolist(), max(errors), *errors, point, None, message, warnings, setup, found
    )


def settles(state: State) -> str:
    return f"There is no cycle from this start: the orbit settles on the equilibrium {shown(state)}."


def reached(setup: Setup, local: Kinetics) -> Orbit | Array:
    """A periodic orbit, or the state of an equilibrium."""
    start, sizes = mean_start(setup), typical_sizes(setup)
    if start is None or _is_at_rest(local, start, sizes):
        states = [root.state for root in local.coexistence()] or ([] if start is None else [start])
        if not states:
            raise ComputationError("There is no coexistence state to start beside. Give a start under [initial].")
        if start is not None and local.is_stable(start):
            return start
        spirals = [
            state for state in states if (v := local.eigenvalues(state)) is not None and v[0].real > 0 and v[0].imag
        ]
        start = chosen_state(
            setup, local, spirals or [state for state in states if not local.is_stable(state)] or states
        )
        if local.is_stable(start) or local.eigenvalues(start) is None:
            return start
        values, vectors = np.linalg.eig(local.jacobian(start))
        direction = vectors[:, values.real.argmax()].real
        room = np.where(local.signed | (start == 0), sizes, start)
        start = start + FIRST_PUSH * direction / np.abs(direction / room).max()
        start = np.where(local.signed, start, np.abs(start))
    with explained("No cycle was found"):
        return attractor(local, flow_of(local, start, sizes), start)


def _is_at_rest(local: Kinetics, state: Array, sizes: Array) -> bool:
    scales = np.where(local.signed, sizes, state)
    return bool((np.abs(local.rates(state)) <= 1e-9 * np.abs(local.jacobian(state)).clip(0, 1e30) @ scales).all())
