"""A frozen plan: the steps that one run took, to be taken again from other states and with other parameters.

An adaptive run jumps whenever it takes another step. With the steps fixed, the end is a smooth function of the start
and of the parameters, so differences give its derivatives (Bock's internal numerical differentiation).
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array, address
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.machine_code import Callback, library_function
from ecopde_solvers.stepping.integrator import Integrator, records

REPLAY = ("replaying", "replay", "fDIDIDiIDiDi")
MARGIN = 0.75  # of the stability limit, which leaves room for another period, length or state
MOST_STEPS = 300_000


class Stretch(NamedTuple):
    """Steps of one method. `marks` are their ends, counted in stops: 1.5 is halfway from the second to the third."""

    step_state: Array
    marks: Array


class FrozenPlan(NamedTuple):
    """Its steps move with the stops, so a period or the time of a switch may change."""

    stops: int
    stretches: list[Stretch]

    @property
    def steps(self) -> int:
        return sum(len(stretch.marks) - 1 for stretch in self.stretches)

    def divided(self, parts: int) -> "FrozenPlan":
        """With each step cut in so many."""

        def finer(marks: Array) -> Array:
            return np.interp(np.arange((len(marks) - 1) * parts + 1) / parts, np.arange(len(marks)), marks)

        return FrozenPlan(self.stops, [Stretch(step_state, finer(marks)) for step_state, marks in self.stretches])


class Stepping:
    """Makes plans for one discretisation, and follows any that was made for the same equations and points.

    `stops` are the first time, the times that no step may pass over, and the last.
    """

    def __init__(self, discretisation: Discretisation, tolerance: float) -> None:
        self.discretisation, self._tolerance = discretisation, tolerance
        self._integrator = self._new_integrator()

    @property
    def step_cost(self) -> float:
        """In modelled nanoseconds, for the method last used."""
        return self._integrator.stepper.cost

    def plan(self, state: Array, stops: Array) -> FrozenPlan | None:
        """The steps of an adaptive run from this state; None if that breaks down, or needs too many."""
        integrator, returns, ends, passed = self._integrator, list[Array](), [stops], 1
        integrator.begin(state)
        integrator.step_state[[at.TIME, at.MARK_TIME]] = stops[0]
        integrator.on_return = lambda: returns.append(integrator.step_state.copy())
        while passed < len(stops):
            following = stops[passed : passed + integrator.capacity]
            count, breakdown = integrator.advance(following, np.ones(len(following), bool))
            if breakdown or integrator.steps_tried > MOST_STEPS:
                self._integrator = self._new_integrator()
                return None
            ends.append(integrator.samples[:, 0].copy())
            passed += count
        times, stretches, first = np.unique(np.concatenate(ends)), [], 0
        marks = np.interp(times, stops, np.arange(len(stops)))
        for _, group in itertools.groupby(returns, _method_of):
            *_, step_state = group
            if (last := int(np.searchsorted(times, step_state[at.TIME], "right")) - 1) > first:
                stretches.append(Stretch(step_state, marks[first : last + 1]))
                first = last
        return FrozenPlan(len(stops), stretches)

    def flow(self, plan: FrozenPlan, state: Array, stops: Array) -> Array:
        """The state at the last stop. It is NaN if the plan has another number of stops."""
        if len(stops) != plan.stops:
            return np.full(state.shape, np.nan)
        self._integrator.state[...] = state
        for stretch in plan.stretches:
            self._take(stretch.step_state, _times(stretch, stops), keeps=False)
        end = self._integrator.state.copy()
        if not np.isfinite(end).all():  # NaN may linger in its memory
            self._integrator = self._new_integrator()
        return end

    def path(self, plan: FrozenPlan, state: Array, stops: Array) -> Iterator[tuple[Array, Array]]:
        """Times and states in batches: the start, and then every step. Each batch is overwritten by the next."""
        integrator = self._integrator
        yield stops[:1], state[None]
        integrator.state[...] = state
        for stretch in plan.stretches:
            times = _times(stretch, stops)
            for first in range(0, len(times) - 1, integrator.capacity):
                part = times[first : first + integrator.capacity + 1].copy()
                self._take(stretch.step_state, part, keeps=True)
                yield part[1:], integrator.buffers[: len(part) - 1]

    def _take(self, step_state: Array, times: Array, keeps: bool) -> None:
        integrator = self._integrator
        integrator.step_state[:] = step_state
        steppers = integrator.steppers
        stages = steppers.stages(int(step_state[at.STEPPER]), integrator.step_state)
        arrays = steppers.workspace.pool, integrator.shape_for(stages), stages.constants, stages.terms, stages.weights
        with stages.function.guarded() if isinstance(stages.function, Callback) else contextlib.nullcontext():
            library_function(*REPLAY).call(
                *(stages.function.address, *map(address, arrays), stages.weights.size, address(steppers.team.alone)),
                *(address(times), len(times) - 1, integrator.buffers_address, keeps),
            )

    def _new_integrator(self) -> Integrator:
        integrator = Integrator(self.discretisation, self._tolerance, np.zeros(self.discretisation.shape[0]), 1)
        integrator.stability_margin = MARGIN
        return integrator


def _times(stretch: Stretch, stops: Array) -> Array:
    return np.interp(stretch.marks, np.arange(len(stops)), stops)


def _method_of(step_state: Array) -> tuple[float, ...]:
    return step_state[at.STEPPER], *records(step_state)[:, at.TRANSFORMED]
