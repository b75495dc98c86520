"""Step through time in windows, each of which is measured against a companion solution, and redone if it must be.

The companion is the same problem on a coarser grid, with a looser tolerance. It is never restarted, so its difference
from the run estimates the global error. Now and then the coarser grid also repeats a short window from the run's own
state. That gives the local error, which chooses the grid.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.choice import Plan, Stage
from ecopde.discretisation.resolution import companion_of
from ecopde.discretisation.scheme import Scheme
from ecopde.integration.comparing import Comparison, compared
from ecopde.integration.refinement import Control, Refinement, Trial
from ecopde.integration.schedule import Schedule
from ecopde.integration.solver import Frames, Leg, Snapshot, Solver
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.stepping.integrator import Breakdown

STEPS = 32  # in a short window. Errors cannot grow much in so few, so what differs at its end was made in it.
LEAST_WORK = 1e7  # modelled nanoseconds in any other window, so that Python costs little beside it
GROWTH = 4  # the most by which a window may outgrow its plan, or the time so far
COLLAPSED = 0.03  # of a window's mean step
FRAME_DOUBLES = 1 << 22  # that may wait for their window to be accepted
LOOSER = 10  # times the tolerance, for the companion


class Checkpoint(NamedTuple):
    """Between two windows. At the start there are no snapshots yet."""

    main: Snapshot | None
    companion: Snapshot | None
    control: Control

    @property
    def time(self) -> float:
        return self.main.time if self.main else 0.0


class Window(NamedTuple):
    """An accepted one. It has a `checkpoint` only if it ends on a frame where a longer run would end one too."""

    frames: list[Frames]
    samples: list[Array]
    breakdown: Breakdown | None
    checkpoint: Checkpoint | None


class Windows:
    """The `main` solver computes the run, and the `other` the coarser solutions."""

    def __init__(self, setup: Setup, plan: Plan, schedule: Schedule, main: Solver, other: Solver) -> None:
        self._setup, self._plan, self._main, self._other = setup, plan, main, other
        self._end, self._interval = float(schedule.times[-1]), float(setup.save_every or 0)
        self._refinement = Refinement(setup, plan)

    def first(self) -> Checkpoint:
        """The first window ends at the first frame, or sooner if the reactions are fast."""
        plan = self._plan
        length = max(GROWTH * plan.reaction_time, 2 * plan.cell_time(plan.scheme))
        return Checkpoint(None, None, Control(plan.scheme, min(length, self._interval)))

    def from_alone(self, main: Snapshot) -> Checkpoint:
        """For a solution that has come so far without windows or a companion, as in an older file."""
        scheme = main.scheme.with_order(self._plan.scheme.order)
        return Checkpoint(main, main, Control(scheme, STEPS * float(main.step_state[at.TRIED_STEP])))

    def after(self, checkpoint: Checkpoint, on_progress: Callable[[float], None]) -> Iterator[Window]:
        """To the end of the run, or to its breakdown."""
        reached = checkpoint.time

        def on_steps() -> None:
            nonlocal reached
            on_progress(reached := max(reached, self._main.integrator.time))

        while checkpoint.time < self._end:
            control = checkpoint.control
            shorts = max(min(GROWTH * control.stretch, control.wait) if control.has_parted else control.stretch, 1)
            planned = self._planned_end(checkpoint.time, shorts * control.length, control.scheme)
            if not (accepted := self._settled(checkpoint, min(planned, self._end), shorts, on_steps)):
                checkpoint = checkpoint._replace(control=replace(control, stretch=1, wait=0, held_until=planned))
                continue
            leg, checkpoint = accepted
            is_at_a_frame = leg.end.time == planned and bool(leg.frames) and leg.frames[-1].times[-1] == planned
            yield Window(leg.frames, leg.samples, leg.breakdown, checkpoint if is_at_a_frame else None)
            if leg.breakdown:
                return

    def _planned_end(self, start: float, length: float, scheme: Scheme) -> float:
        """On a frame, or an even part of the way to the next. It does not depend on when the run ends."""
        following = math.floor(start / self._interval * (1 + 1e-12)) + 1
        frames = min(length / self._interval, FRAME_DOUBLES / len(self._setup.species) / math.prod(scheme.points))
        frame = (following + max(round(frames) - 1, 0)) * self._interval
        parts = round((frame - start) / length)
        return frame if parts <= 1 else start + (frame - start) / parts

    def _settled(
        self, checkpoint: Checkpoint, end: float, shorts: float, on_steps: Callable[[], None]
    ) -> tuple[Leg, Checkpoint] | None:
        """Tries a window of so many short ones until it is accepted. None if it is too long to tell what is wrong."""
        start, control, earlier, is_rough = checkpoint.time, checkpoint.control, None, self._plan.is_rough
        most_steps = GROWTH * shorts * max(control.steps, STEPS)
        if self._plan.watches_for_ringing and not start:  # a jump at an end must be seen before high orders disperse it
            most_steps = STEPS / GROWTH
        while True:
            is_rough |= not start and control.observed_order < 3  # as where the start contradicts an end
            stages = self._stages(control.scheme, start, end, is_rough)
            leg = self._main.leg(checkpoint.main, stages, on_steps, most_steps=math.inf if earlier else most_steps)
            has_collapsed = leg.end.step_state[at.TRIED_STEP] * leg.steps < COLLAPSED * (leg.end.time - start)
            if has_collapsed and leg.end.time < end and not leg.breakdown and not earlier:
                most_steps *= GROWTH  # just before a blow-up, the least delay would look like a great error
                continue
            end = end if leg.breakdown else leg.end.time
            if self._plan.least_points and leg.end.scheme != control.scheme and not leg.breakdown:
                continue  # it was cut short in its opening, which is now shorter
            trial = Trial(control.scheme, start, leg.end, max(leg.work, STEPS * leg.step_cost), leg.breakdown, shorts)
            if self._plan.watches_for_ringing and not start and not leg.breakdown:
                trial = trial._replace(change=leg.end.state - leg.frames[0].states[0])
            companion = comparison = None
            if self._plan.has_companion:
                is_shared = start < self._plan.shares_grid_until
                coarser = control.scheme if is_shared else companion_of(control.scheme)
                stages = self._stages(coarser, start, leg.end.time, is_rough, is_companion=True)
                looser = LOOSER ** (2 if control.has_parted else 1)  # only its statistics count then
                companion, comparison = self._compared(leg, checkpoint.companion, stages, looser, on_steps)
                trial = trial._replace(whole=comparison.error)
                if self._refinement.needs_local_error(control, trial, earlier):
                    is_local = self._refinement.is_all_local(checkpoint.control, trial)
                    local = comparison if is_local else self._compared(leg, checkpoint.main, stages, 1, on_steps)[1]
                    trial = trial._replace(local=min(local.error, trial.whole))
            control, is_accepted = self._refinement.after(control, trial, earlier)
            if is_accepted:
                break
            if shorts > 2 and (earlier or (trial.local or 0) > GROWTH**3 * self._plan.aim):
                return None
            earlier = trial
        if comparison:
            leg = leg._replace(frames=comparison.with_estimates(leg.frames, control.gain(trial.scheme)))
        return leg, Checkpoint(leg.end, companion, self._with_next_length(control, leg, trial))

    def _with_next_length(self, control: Control, leg: Leg, trial: Trial) -> Control:
        """A short window has more steps where stability holds them far below the time scale of the reactions."""
        step, now = (leg.end.time - trial.start) / max(leg.steps, 1) or self._interval, leg.end.time
        length = float(np.clip(min(self._plan.reaction_time, now / 2), STEPS * step, GROWTH**2 * STEPS * step))
        stretch = LEAST_WORK * step / length / leg.step_cost
        if (
            trial.start or self._plan.watches_for_ringing
        ) and not control.has_parted:  # a window that had to be short is not followed by a long one at once
            stretch = min(stretch, GROWTH * control.stretch)
        if now < self._plan.settled_at and self._plan.is_rough:  # the grid must follow a jump as it smooths
            length, stretch = min(length, (GROWTH - 1) * now), min(stretch, (GROWTH - 1) * now / length)
        return replace(control, length=length or step, steps=length / step, stretch=max(stretch, 1))

    def _compared(
        self, leg: Leg, origin: Snapshot | None, stages: list[Stage], looser: float, on_steps: Callable[[], None]
    ) -> tuple[Snapshot, Comparison]:
        """A coarser solution from this origin, at the end of the `leg`; and how the two differ.

        It stops only at frames that lie some steps apart, so that its steps can differ from those of the run.
        """
        times = np.concatenate([[], *(frames.times for frames in leg.frames)])
        stride = math.ceil(len(times) * min(STEPS / GROWTH / max(leg.steps, 1), 1 / GROWTH) + 1e-9)
        most_work = GROWTH**2 * (leg.work + LEAST_WORK)  # it may be unstable
        other = self._other.leg(origin, stages, on_steps, times[::-stride][::-1], most_work=most_work, looser=looser)
        has_arrived = other.end.time == leg.end.time and not leg.breakdown
        comparison = compared(self._setup, leg.frames, other.frames, (leg.end, other.end if has_arrived else None))
        return other.end if has_arrived else leg.end, comparison

    def _stages(
        self, scheme: Scheme, start: float, end: float, is_rough: bool, is_companion: bool = False
    ) -> list[Stage]:
        opening = self._plan.opening(scheme, is_rough and not start, is_companion)
        latest = end / 2 if self._plan.least_points else end  # an automatic grid is judged at the window's end
        stages = [stage._replace(until=min(stage.until, latest)) for stage in opening]
        return [*(stage for stage in stages if stage.until > start), Stage(scheme, end)]
