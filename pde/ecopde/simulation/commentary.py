"""Tell a waiting user what was chosen, how long is left, and which setting would shorten a long run."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from ecopde.config.setup import Setup
from ecopde.generation.cached import traits
from ecopde.integration.frames import Integration
from ecopde.progress import LAYOUT, duration, is_watched, signs_of_life
from ecopde_solvers.compiled import slots as at

LONG_RUN = 60.0  # seconds
LEAST_WATCHED = 4.0  # seconds, before which the pace says little
MARK_EVERY = 0.01  # of the time so far
LOOSER = 10  # times the tolerance


class Pace:
    """The time left, from the second half of the work so far. `clock` gives seconds."""

    def __init__(self, integration: Integration, clock: Callable[[], float] = time.perf_counter) -> None:
        self._integration, self._clock, self._began = integration, clock, clock()
        self._marks: list[tuple[float, float]] = [(0.0, 0.0)]  # seconds, and the time reached

    @property
    def elapsed(self) -> float:
        return self._clock() - self._began

    def seconds_left(self, t: float) -> float | None:
        """None until there is a pace worth going by. The fine grid on which a rough start settles has none."""
        plan = self._integration.plan
        if plan.is_rough and t < plan.cell_time(plan.scheme):
            return None
        now, end = self.elapsed, float(self._integration.schedule.times[-1])
        if now > (1 + MARK_EVERY) * self._marks[-1][0]:
            self._marks.append((now, t))
        seconds, times = np.transpose(self._marks)
        quarter, half = np.interp([now / 4, now / 2], seconds, times).tolist()
        if now < LEAST_WATCHED or not quarter < half < t:
            return None
        # A run speeds up as its grid coarsens and its steps lengthen, so t is taken to go as a power of the seconds.
        power = max(math.log2((t - half) / (half - quarter)), 1)
        return now * ((1 + (end - t) / (t - half) * (1 - 0.5**power)) ** (1 / power) - 1)


def opening(integration: Integration) -> str:
    """The method and the grid that the run begins with."""
    plan = integration.plan
    return f"Solving by {plan.scheme.described}." + (" The grid follows the solution." if plan.least_points else "")


def shortcut(integration: Integration, asked: Setup) -> str | None:
    """The setting that would shorten the run most, among those that `asked` left open."""
    integrator, setup = integration.integrator, integration.setup
    wanted, limit, taken = integrator.step_state[[at.STEP, at.STEP_LIMIT, at.TRIED_STEP]]
    step = min(wanted, limit)
    if setup.noise.any() and not asked.noise_step and step > 2 * taken:
        return f"Its steps end at each step of the noise. noise.step = {3 * taken:.1g} shortens it"
    if not asked.save_every and step > 2 * (setup.save_every or 0):
        return f"Its steps end at each frame. time.save_every = {LOOSER * (setup.save_every or 0):g} shortens it"
    if traits(setup.model).has_thresholds:
        return "A threshold makes its rates jump. Writing (1 + tanh((u - a)/0.01))/2 for (u > a) shortens it"
    looser = f"solver.tolerance = {LOOSER * setup.tolerance:g}"
    if integration.plan.least_points:
        fewer = [max(8 * round(count * 2 / 3 / 8), 16) for count in integration.scheme.points]
        grid = " x ".join(map(str, integration.scheme.points))
        points = fewer[0] if len(fewer) == 1 else fewer
        return f"It has chosen {grid} points to resolve the solution. domain.points = {points} or {looser} shortens it"
    return f"Its steps are set by the tolerance. {looser} shortens it" if wanted < limit else None


@contextlib.contextmanager
def commentary(wanted: bool, integration: Integration, asked: Setup) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the time reached. Where nobody is watching, only a long run writes anything."""
    if not (wanted and sys.stderr):
        yield lambda _: None
        return
    pace, end, bar, has_advised = Pace(integration), float(integration.schedule.times[-1]), None, False
    reached = 0.0
    if is_watched():
        from tqdm import tqdm

        print(opening(integration), file=sys.stderr)
        bar = tqdm(
            total=end, desc="t", bar_format=LAYOUT + "[{elapsed}{postfix}]", postfix="? left", leave=False, miniters=0
        )

    def on_progress(t: float) -> None:
        nonlocal has_advised, reached
        left, reached = pace.seconds_left(t), t
        if left and pace.elapsed + left > LONG_RUN and not has_advised:
            has_advised = True
            if advice := shortcut(integration, asked):
                line = (
                    f"At this pace the run needs {duration(left)} more. {advice}, at some cost in accuracy or detail."
                )
                (print if bar is None else bar.write)(line, file=sys.stderr)
        if bar is not None:
            grid = "x".join(map(str, integration.scheme.points))
            notes = [grid, integration.integrator.stepper.name, f"about {duration(left)} left" if left else "? left"]
            bar.set_postfix_str(", ".join(note for note in notes if note), refresh=False)
            bar.update(min(t, end) - bar.n)

    def described() -> str:
        return f"at t = {reached:.4g} of {end:g}, by {integration.scheme.described}"

    refresh = None if bar is None else bar.refresh
    with contextlib.nullcontext() if bar is None else bar, signs_of_life(True, described, refresh):
        yield on_progress
