"""From the error that a window made: whether to accept it, and on which grid and order to go on or to redo it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation import resolution
from ecopde.discretisation.borders import borders_of
from ecopde.discretisation.choice import Plan
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.smoothness import UNRESOLVED, has_jump, relative_spacings, roughness
from ecopde.integration.solver import Snapshot
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.pieces import whole_cells
from ecopde_solvers.stepping.integrator import Breakdown

BUDGET = 2e8  # modelled nanoseconds for one short window. No grid beyond a modest one is refined past it.
MODEST_WORK = BUDGET / 8  # beyond which the allowed error rises with the cost
WANTED, TOLERATED = 0.5, 2.0  # times the allowed error: what a new grid aims at, and what a window may make
SLACK = 0.2, 4  # times the aim: the least and the most that is allowed, on a cheap grid and on a costly one
LEAST_CHANGE = 1.12  # in the points along an axis, that is worth a move
GREATEST_CHANGE = 4  # in the points, at one move
USUAL_ORDER = 6  # that high orders show on grids as coarse as they allow
PARTED = 0.05  # of a peak: the difference beyond which two solutions no longer follow each other
LONGEST_WAIT = 8  # windows, between two measurements of the local error


@dataclass(frozen=True)
class Control:
    """What the choice of grid carries from one window to the next.

    Attributes
    ----------
    scheme
        Of the next window.
    length, steps, stretch
        The time of a short window, and the steps expected in it; and how many make one that is worth Python's while.
    observed_order
        At which the error fell when a window was last redone; infinity if that no longer tells.
    wait, interval
        The short windows until the local error is next measured, and since the last measurement before that.
    last_difference, last_share
        At that measurement: the whole difference from the companion, and the share of it that was local.
    held_until
        The end of a long window that was rejected. No grid is made coarser before then.
    """

    scheme: Scheme
    length: float
    steps: float = 0.0
    stretch: float = 1.0
    observed_order: float = math.inf
    wait: float = 0.0
    interval: float = 0.0
    last_difference: float = 0.0
    last_share: float = 0.0
    held_until: float = 0.0

    @property
    def has_parted(self) -> bool:
        """Is the difference from the companion large, and mostly handed on from earlier windows, as in chaos?"""
        return self.last_difference > PARTED and self.last_share < WANTED

    def gain(self, scheme: Scheme) -> float:
        """The difference from the companion, over the error: Richardson's factor, with a margin of safety."""
        ratio, most = (2, 2) if scheme.order == 2 else (1.5, 4)
        return min(ratio ** min(max(self.observed_order, 1), USUAL_ORDER) - 1, most)


class Trial(NamedTuple):
    """One attempt at a window, of so many `shorts`.

    `whole` is the difference from the companion, and `local` the part of it that the window made, if that was measured.
    `change` is what the first window of a run added to the start.
    """

    scheme: Scheme
    start: float
    end: Snapshot
    work: float
    breakdown: Breakdown | None
    shorts: float
    whole: float = 0.0
    local: float | None = None
    change: Array | None = None


class Refinement:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self._setup, self._plan, self._borders = setup, plan, borders_of(setup)

    def needs_local_error(self, control: Control, trial: Trial, earlier: Trial | None) -> bool:
        """It is measured now and then, and whenever the whole difference has doubled beyond the aim."""
        has_doubled = trial.whole > max(self._plan.aim * control.gain(trial.scheme), 2 * control.last_difference)
        can_change = self._plan.least_points and trial.start >= self._plan.shares_grid_until
        return bool(can_change and (has_doubled or earlier or control.wait <= 0))

    def is_all_local(self, control: Control, trial: Trial) -> bool:
        """Is the whole difference small enough, with too little handed on to be worth telling apart?"""
        return not trial.start or 10 * control.last_difference < trial.whole < self._allowed(control, trial)

    def after(self, control: Control, trial: Trial, earlier: Trial | None) -> tuple[Control, bool]:
        """How to go on, and whether the trial is accepted. `earlier` is the one before it, of the same window."""
        following, must_redo, may_ring = trial.scheme, False, True
        if self._plan.least_points:
            control = _with_observed_order(control, trial, earlier)
            excess, following, must_redo = self._next_grid(control, trial, earlier)
            may_ring = excess > TOLERATED and (bool(trial.breakdown) or control.observed_order < 1.5)
            control = replace(control, observed_order=math.inf) if excess < WANTED / 2 else control
        if self._plan.may_lower_order and not must_redo:
            if trial.end.scheme.order != 2 and may_ring and _has_jump(trial):
                following, must_redo = following.with_order(2), True
            elif trial.scheme.order == 2 and not earlier and self._is_smooth(trial):
                following = trial.scheme.with_order(self._plan.scheme.order)
        control = replace(control, scheme=following, wait=control.wait - trial.shorts)
        if trial.local is not None:
            share = trial.local / trial.whole if trial.whole else 1.0
            control = replace(control, last_difference=trial.whole, last_share=share)
            interval = 2 * control.interval + trial.shorts if following == trial.scheme and not earlier else 0
            if control.has_parted or (share > WANTED and trial.start):  # then the whole difference tells as much
                interval = math.inf
            interval = min(interval, LONGEST_WAIT * control.stretch)
            control = replace(control, wait=interval, interval=interval)
        return control, not must_redo

    def _next_grid(self, control: Control, trial: Trial, earlier: Trial | None) -> tuple[float, Scheme, bool]:
        """The local error over the allowed; the grid that would make the wanted error; and whether to redo on that."""
        setup, scheme, points = self._setup, trial.scheme, np.array(trial.scheme.points)
        for_growth = resolution.points_for_growth(setup, trial.end.scheme, trial.end.time, trial.end.state)
        # Only growth that lasts for several windows earns a much finer grid. Before a blow-up it has no bound.
        for_growth = np.minimum(for_growth, points * (1 if earlier or trial.breakdown else GREATEST_CHANGE))
        least = np.maximum(for_growth, self._plan.least_points)
        modest = max(resolution.MODEST_SIDE[setup.axes] ** setup.axes, np.maximum(2 * for_growth, least).prod())
        excess = self._excess(control, trial, earlier)
        is_cheap_start = not trial.start and trial.work < MODEST_WORK  # its error would stay for the whole run
        must_redo = excess > (1 if is_cheap_start else TOLERATED) or (least > 1.4 * points).any()

        most = max(modest, points.prod() * max(BUDGET / trial.work, 1) ** (setup.axes / (setup.axes + 1)))
        if control.observed_order < 0.5 and excess > 1 and not (earlier and most > LEAST_CHANGE * points.prod()):
            most = modest  # beside a true jump the error never falls
        elif setup.axes == 2 and self._borders and self._borders.conditions and trial.end.time > self._plan.settled_at:
            least = np.maximum(least, points)  # frames from a coarser grid would be wrong beside curved borders
        wanted = np.maximum(points * self._factors(control, trial, excess), least)
        scale = (most / wanted.prod()) ** (1 / setup.axes)
        following = resolution.grid_for(setup, scheme, np.maximum(wanted * min(scale, 1), least), wanted * scale)

        ratios = following.points / points
        is_finer = ratios.max() > LEAST_CHANGE and (ratios.prod() > LEAST_CHANGE or not earlier)
        if is_finer and (excess > 1 or (least > 1.2 * points).any()):
            return excess, following, bool(must_redo)
        is_coarser = ratios.prod() < LEAST_CHANGE**-2 and trial.end.time >= control.held_until
        return excess, following if is_coarser else scheme, False

    def _excess(self, control: Control, trial: Trial, earlier: Trial | None) -> float:
        """The local error over the allowed."""
        if trial.breakdown:  # it is the equations' own if a finer grid has it at the same time
            is_same = earlier and earlier.breakdown and math.isclose(earlier.end.time, trial.end.time, rel_tol=1e-2)
            return WANTED if is_same else 2 * TOLERATED
        if trial.start < self._plan.shares_grid_until:
            return WANTED
        allowed = self._allowed(control, trial)
        return min(trial.whole / allowed, WANTED) if trial.local is None else trial.local / allowed

    def _allowed(self, control: Control, trial: Trial) -> float:
        """The local difference. A cheap line can afford a margin, for errors that add up or grow."""
        axes = self._setup.axes
        cost = max(math.prod(trial.scheme.points) / resolution.MODEST_SIDE[axes] ** axes, trial.work / MODEST_WORK)
        slack = float(np.clip(cost, SLACK[0] if axes == 1 else 1, SLACK[1]))
        if control.has_parted:  # only statistics can be right now, and they converge sooner
            slack = SLACK[1]
        return self._plan.aim * control.gain(trial.scheme) * slack

    def _factors(self, control: Control, trial: Trial, excess: float) -> Array:
        """By axis, the factor in the points that would bring the error from `excess` to WANTED times the allowed."""
        axes, order = self._setup.axes, float(min(trial.scheme.order or USUAL_ORDER, USUAL_ORDER))
        if excess > 1:
            order = min(max(control.observed_order, 1), order)
        factors, greatest = np.full(axes, (excess / WANTED) ** (1 / order)), GREATEST_CHANGE ** (1 / axes)
        if axes == 2 and excess != WANTED and not self._setup.model.edges and control.observed_order > 1:
            is_smooth = whole_cells(self._borders, trial.end.scheme.axes) if self._borders else True
            factors *= relative_spacings(np.where(is_smooth, trial.end.state, np.nan))
        return factors.clip(1 if excess > TOLERATED else 1 / greatest, greatest)

    def _is_smooth(self, trial: Trial) -> bool:
        return bool(roughness(trial.end.state, self._plan.scheme.order).max() < UNRESOLVED / 10)


def _has_jump(trial: Trial) -> bool:
    """A start that contradicts an end makes one there, which shows in the change long before it does in the state."""
    order = trial.scheme.order or 12
    is_growing = trial.change is not None and has_jump(trial.change, order, math.inf)
    return bool(trial.breakdown) or is_growing or has_jump(trial.end.state, order, UNRESOLVED)


def _with_observed_order(control: Control, trial: Trial, earlier: Trial | None) -> Control:
    if not (earlier and earlier.local and trial.local) or trial.scheme.order != earlier.scheme.order:
        return control
    if (ratio := np.divide(trial.scheme.points, earlier.scheme.points).max()) <= 1:
        return control
    return replace(control, observed_order=math.log(earlier.local / trial.local) / math.log(ratio))
