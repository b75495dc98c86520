"""The limit cycle of the ODE limit."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecopde.analysis.limit import (
    chosen_state,
    coordinates_of,
    explained,
    flow_of,
    mean_start,
    ode_limit,
    through_start,
    typical_sizes,
)
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, total_lines, totals_of
from ecopde.config.setup import Setup
from ecopde.errors import ComputationError
from ecopde.kinetics.local import Kinetics
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.attractors import NEUTRAL, attractor
from ecopde_solvers.dynamics.collocation import CollocatedOrbit
from ecopde_solvers.dynamics.flow import Coordinates, NotFound
from ecopde_solvers.dynamics.orbits import Orbit, multipliers

FIRST_PUSH = 1e-3
DOUBTFUL = 1e-6


class Periodic(NamedTuple):
    """An orbit with its multipliers. Shooting gives the last two errors, and `error` is then the greater."""

    orbit: Orbit | CollocatedOrbit
    multipliers: Array
    error: float
    trivial_error: float | None = None
    determinant_error: float | None = None


@dataclass(repr=False, eq=False, kw_only=True)
class Cycle(Report):
    """A periodic orbit. If the orbit settles instead, `equilibrium` says where, and the rest is None.

    Attributes
    ----------
    period, minimum, maximum, state
        Its period, each species' extremes, and one point on it.
    multipliers
        Its Floquet multipliers, largest first, without the 1 of each conserved total.
    neutral
        Whether it is one of a family of orbits, as in the Lotka-Volterra model, and no limit cycle.
    error_estimate
        The greater of `trivial_multiplier_error`, that multiplier's distance from 1, and `determinant_error`, the
        mismatch between their product and Liouville's formula. For a stiff cycle, found by collocation,
        it is the period's change on a finer mesh.
    message, warnings
        The finding in words, and reasons to doubt it.
    conserved
        The totals that the reactions conserve, each with the `value` at which it was held.

    Examples
    --------
    >>> settled = ecopde.cycle(ecopde.load("predator-prey", H=0.6))
    >>> settled.period, round(settled.equilibrium["u"], 6)
    (None, 0.6)
    """

    period: float | None = None
    minimum: State | None = None
    maximum: State | None = None
    multipliers: list[complex] | None = None
    error_estimate: float | None = None  # the greater of the next two
    trivial_multiplier_error: float | None = None
    determinant_error: float | None = None
    state: State | None = None  # one point on it
    equilibrium: State | None = None
    message: str
    warnings: list[str] = field(default_factory=list)
    conserved: list[Total]
    neutral: bool = False
    _setup: Setup
    _orbit: Orbit | CollocatedOrbit | None = None

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        yield self.message
        if self.minimum and self.maximum:
            yield from (
                f"{name}: from {shown(low, 8)} to {shown(self.maximum[name], 8)}" for name, low in self.minimum.items()
            )
            yield f"multipliers: {shown(self.multipliers, 8)}"
            if self.determinant_error is None:
                yield f"error: the period changed by {shown(self.error_estimate, 1)} of itself on a finer mesh"
                return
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
    local = through_start(setup, ode_limit(setup))
    found, warnings = reached(setup, local), left_out(setup, uses_space=False)
    if isinstance(found, np.ndarray):
        rest = named(setup.species, found)
        return Cycle(
            equilibrium=rest, message=settles(rest), warnings=warnings, conserved=totals_of(local), _setup=setup
        )
    orbit, values, error = found.orbit, found.multipliers, found.error
    with explained("The cycle could not be measured"):
        low, high = orbit.extremes()
    neutral = bool(np.abs(orbit.others()).max(initial=0) > 1 - NEUTRAL)
    message = f"A stable limit cycle with period {orbit.period:.10g}{', without space' if setup.axes else ''}."
    if neutral:
        message = (
            f"A neutral orbit with period {orbit.period:.10g}. It is one of a family: another start gives another."
        )
    return Cycle(
        period=float(orbit.period),
        minimum=named(setup.species, low),
        maximum=named(setup.species, high),
        multipliers=values.tolist(),
        error_estimate=error,
        trivial_multiplier_error=found.trivial_error,
        determinant_error=found.determinant_error,
        state=named(setup.species, orbit.state),
        equilibrium=None,
        message=message,
        warnings=([f"The multipliers are uncertain by {error:.1g}."] if error > DOUBTFUL else []) + warnings,
        conserved=totals_of(local),
        neutral=neutral,
        _setup=setup,
        _orbit=orbit,
    )


def settles(state: State) -> str:
    return f"There is no cycle from this start: the orbit settles on the equilibrium {shown(state)}."


def reached(setup: Setup, local: Kinetics) -> Periodic | Array:
    """A periodic orbit, or the state of an equilibrium."""
    start, sizes = mean_start(setup), typical_sizes(setup)
    if start is None or _is_at_rest(local, start, sizes):
        states = [root.state for root in local.coexistence(sizes)] or ([] if start is None else [start])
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
        values, vectors = np.linalg.eig(local.confined.jacobian(start))
        direction = vectors[:, values.real.argmax()].real
        room = np.where(local.signed | (start == 0), sizes, start)
        start = start + FIRST_PUSH * direction / np.abs(direction / room).max()
        start = np.where(local.signed, start, np.abs(start))
    with explained("No cycle was found"):
        return _by_shooting_or_collocation(local, coordinates_of(local, start, sizes), start)


def _by_shooting_or_collocation(local: Kinetics, coordinates: Coordinates, start: Array) -> Periodic | Array:
    shot, failure = None, NotFound()
    try:
        found = attractor(local.confined, flow_of(local, coordinates), start)
        if not isinstance(found, Orbit):
            return found
        values, trivial_error, determinant_error = found.multipliers()
        shot = Periodic(found, values, max(trivial_error, determinant_error), trivial_error, determinant_error)
        if shot.error <= DOUBTFUL:
            return shot
    except NotFound as error:
        failure = error
    from ecopde_solvers.dynamics.stiff_orbits import stiff_orbit  # SciPy's integrators are slow to import

    try:
        orbit, change = stiff_orbit(local, local.confined, coordinates, start)
    except NotFound:
        if shot:
            return shot
        raise failure from None
    return Periodic(orbit, multipliers(np.diag([1, *orbit.others()]), 0.0, orbit.log_determinant()), change)


def _is_at_rest(local: Kinetics, state: Array, sizes: Array) -> bool:
    scales = np.where(local.signed, sizes, state)
    return bool((np.abs(local.rates(state)) <= 1e-9 * np.abs(local.jacobian(state)).clip(0, 1e30) @ scales).all())
