"""Step one solution through time, on whichever scheme it is given for each stage."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.cores import usable_cores
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import Stage
from ecopde.discretisation.moving import moved
from ecopde.discretisation.scheme import Scheme
from ecopde.integration.schedule import Schedule, Stops
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping.integrator import Breakdown, Integrator

SMOOTHING = 100  # times the tolerance, and no relative accuracy below that: no grid holds the first moments of a jump


class Frames(NamedTuple):
    """Consecutive frames that were computed with one scheme.

    `estimates` is what a companion says of each, shaped (frames, `layout.OF_COMPANION`, species).
    """

    states: Array  # (frames, species, *points)
    step_states: Array
    scheme: Scheme
    estimates: Array | None = None

    @property
    def times(self) -> Array:
        return self.step_states[:, at.TIME]

    def part(self, rows: slice | Array) -> "Frames":
        estimates = None if self.estimates is None else self.estimates[rows]
        return Frames(self.states[rows], self.step_states[rows], self.scheme, estimates)

    def on(self, setup: Setup, grid: Scheme) -> Array:
        """The states on another scheme's grid, with their totals kept."""
        if grid.points == self.scheme.points:
            return self.states
        return moved(setup, self.states, self.scheme, grid.with_order(self.scheme.order))


class Snapshot(NamedTuple):
    """All that a solution's next step depends on."""

    state: Array
    step_state: Array
    scheme: Scheme

    @property
    def time(self) -> float:
        return float(self.step_state[at.TIME])


class Leg(NamedTuple):
    """One solution over one window. `work` and `step_cost` are in modelled nanoseconds."""

    frames: list[Frames]
    end: Snapshot
    samples: list[Array]
    steps: int
    work: int
    step_cost: float
    breakdown: Breakdown | None


def scheme_at(usual: Scheme, step_state: Array) -> Scheme:
    """The scheme that a step-size state belongs to. Older files note none for a run that had only the `usual` one."""
    if not step_state[at.POINTS_X]:
        return usual
    points = step_state[[at.POINTS_X, at.POINTS_Y]].astype(int).tolist()
    return usual.with_points(points).with_order(int(step_state[at.ORDER]) or None)


class Solver:
    """It keeps an integrator for the last scheme that it used.

    Parameters
    ----------
    setup, schedule, tolerance
        The problem, the times to stop at, and the error allowed in a step.
    ceilings
        By species, a level that it cannot pass.
    start_on
        Gives the start on any scheme's grid.

    Attributes
    ----------
    breakdown
        Why `frames` last ended early, if it did.
    work
        The modelled nanoseconds of all its steps.
    """

    scheme: Scheme
    integrator: Integrator

    def __init__(
        self,
        setup: Setup,
        schedule: Schedule,
        tolerance: float,
        ceilings: Mapping[int, float],
        start_on: Callable[[Scheme], Array],
    ) -> None:
        self._setup, self._schedule, self._tolerance = setup, schedule, tolerance
        self._ceilings, self._start_on, self._has_integrator = ceilings, start_on, False
        self.breakdown: Breakdown | None = None
        self.work = 0

    def begin(self, scheme: Scheme) -> Frames:
        """Goes to the start, and returns that frame."""
        self._use(scheme)
        self.integrator.begin(self._start_on(scheme))
        self._note_scheme()
        return self.frame_here()

    def frame_here(self) -> Frames:
        """The present state as a frame. The extremes since the frame before are then counted afresh."""
        self.integrator.advance(np.array([self.integrator.time]), np.array([True]))
        return Frames(self.integrator.buffers[:1].copy(), self.integrator.snapshots[:1].copy(), self.scheme)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.integrator.state.copy(), self.integrator.step_state.copy(), self.scheme)

    def restore(self, snapshot: Snapshot, scheme: Scheme) -> None:
        """Goes to a snapshot of any solution of the problem, on this scheme."""
        self._use(scheme)
        if scheme == snapshot.scheme:
            self.integrator.restore(snapshot.state, snapshot.step_state)
        else:
            state = self._moved(snapshot, scheme)
            self.integrator.take_over(state, snapshot.step_state, state.size / snapshot.state.size)
        self._note_scheme()

    def leg(
        self,
        origin: Snapshot | None,
        stages: Sequence[Stage],
        on_steps: Callable[[], None],
        times: Array | None = None,
        most_steps: float = 0,
        most_work: float = 0,
        looser: float = 1.0,
    ) -> Leg:
        """All of `frames` at once, from a snapshot or else from the start. The greater of the two limits holds."""
        samples: list[Array] = []

        def keep(rows: Array) -> None:
            samples.append(rows.copy())
            on_steps()

        if origin:
            self.restore(origin, stages[0].scheme)
        frames = [] if origin else [self.begin(stages[0].scheme)]
        work, steps = self.work, self.integrator.steps_tried
        frames += self.frames(
            stages, keep, times, np.ceil(max(most_steps, most_work / self.integrator.stepper.cost)), looser
        )
        steps, cost = self.integrator.steps_tried - steps, self.integrator.stepper.cost
        return Leg(frames, self.snapshot(), samples, steps, self.work - work, cost, self.breakdown)

    def frames(
        self,
        stages: Sequence[Stage],
        on_steps: Callable[[Array], None],
        times: Array | None = None,
        most_steps: float = math.inf,
        looser: float = 1.0,
    ) -> Iterator[Frames]:
        """Steps through the stages, and yields frames in batches. `on_steps` is given the integrator's samples.

        `times` take the place of the saved ones, and the tolerance is so many times `looser`.
         It stops short after `most_steps` in one stage.
        """
        self.breakdown, tolerance = None, looser * self._tolerance
        for scheme, until, is_smoothing in stages:
            if self.integrator.time < until and scheme != self.scheme:
                self.restore(self.snapshot(), scheme)
            integrator, last_step = self.integrator, self.integrator.steps_tried + most_steps
            integrator.set_tolerance(*((min(SMOOTHING * tolerance, 0.1),) * 2 if is_smoothing else (tolerance,)))
            for group in self._schedule.stops_between(integrator.time, until, times):
                done = 0
                while done < len(group.times):
                    stops = Stops(*(column[done : done + integrator.capacity] for column in group))
                    passed = self._advance(stops, last_step - integrator.steps_tried)
                    done += passed
                    on_steps(integrator.samples)
                    if len(saved := np.flatnonzero(stops.is_frame[:passed])):
                        yield Frames(integrator.buffers[saved], integrator.snapshots[saved], scheme)
                    if self.breakdown or integrator.steps_tried >= last_step:
                        self._has_integrator = not self.breakdown  # its memory may hold NaN
                        return

    def _advance(self, stops: Stops, most_steps: float) -> int:
        integrator, work = self.integrator, self.integrator.work
        integrator.buffers[np.flatnonzero(~stops.is_frame)] = 1
        if len(kicks := np.flatnonzero(stops.kick_lengths)):
            numbers, lengths = stops.kick_numbers[kicks], stops.kick_lengths[kicks]
            integrator.buffers[kicks] = self._schedule.factors(numbers, lengths, self.scheme.axes)
        passed, self.breakdown = integrator.advance(stops.times, stops.is_frame, most_steps)
        self.work += integrator.work - work
        return passed

    def _use(self, scheme: Scheme) -> None:
        if self._has_integrator and scheme == self.scheme:
            return
        vars(self).pop("integrator", None)  # so that two are never in memory
        setup = self._setup
        discretisation = discretise(setup, scheme, None if scheme.order else self._start_on(scheme))
        threads = setup.threads or (usable_cores() if setup.axes == 2 or not scheme.order else 1)
        self.integrator = Integrator(discretisation, self._tolerance, setup.thresholds, threads, not setup.threads)
        self.scheme, self._has_integrator = scheme, True
        for species, level in self._ceilings.items():
            self.integrator.ceilings[species] = level
        if scheme.order:
            self.integrator.monotone = functools.cache(functools.partial(discretise, setup, scheme.with_order(2)))

    def _note_scheme(self) -> None:
        self.integrator.step_state[at.POINTS_X : at.POINTS_X + len(self.scheme.points)] = self.scheme.points
        self.integrator.step_state[at.ORDER] = self.scheme.order or 0

    def _moved(self, snapshot: Snapshot, scheme: Scheme) -> Array:
        def move(state: Array) -> Array:
            return moved(self._setup, state[None], snapshot.scheme, scheme)[0]

        state = move(snapshot.state)
        if self._ceilings:  # near one, the shortfall is moved instead, so that none appears from afar
            levels = np.reshape([self._ceilings.get(i, 0.0) for i in range(len(state))], (-1, *(1,) * (state.ndim - 1)))
            state = np.where((levels > 0) & (state > levels / 2), levels - move(levels - snapshot.state), state)
        return state
