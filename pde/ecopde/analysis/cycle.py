"""The limit cycle of the ODE limit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import chosen_state, explained, flow_of, mean_start, ode_limit, typical_sizes
from ecopde.config.setup import Setup
from ecopde.equations.local import Local
from ecopde.errors import ComputationError
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.attractors import attractor
from ecopde_solvers.dynamics.orbits import Orbit, multipliers

FIRST_PUSH = 1e-3
DOUBTFUL = 1e-6


@dataclass(repr=False, eq=False)
class Cycle(Report):
    """If the orbit settles instead, `equilibrium` says where, and the rest is None."""

    _figure = "planes.cycle_figure"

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
    """The cycle reached from the spatial mean of [initial], or else from beside the unstable coexistence state."""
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
    warnings = [f"The multipliers are uncertain by {max(errors):.1g}."] * (max(errors) > DOUBTFUL)
    point = named(setup.species, found.flow.state(found.point))
    return Cycle(
        found.period, low, high, values.tolist(), max(errors), *errors, point, None, message, warnings, setup, found
    )


def settles(state: State) -> str:
    return f"There is no cycle from this start: the orbit settles on the equilibrium {shown(state)}."


def reached(setup: Setup, local: Local) -> Orbit | Array:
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


def _is_at_rest(local: Local, state: Array, sizes: Array) -> bool:
    scales = np.where(local.signed, sizes, state)
    return bool((np.abs(local.rates(state)) <= 1e-9 * np.abs(local.jacobian(state)).clip(0, 1e30) @ scales).all())
