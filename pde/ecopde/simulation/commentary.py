"""Tell a waiting user what was chosen, how long is left, and which setting would shorten a long run."""

import collections
import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from ecopde.config.setup import Setup
from ecopde.generation.cached import traits
from ecopde.integration.frames import Integration
from ecopde.progress import LAYOUT, is_watched
from ecopde_solvers.compiled import slots as at

LONG_RUN = 60.0  # seconds
WINDOW = 4.0  # seconds over which the pace is taken, since it changes with the grid and the stepper
LEAST_WINDOW = 1.0
LOOSER = 10  # times the tolerance


class Pace:
    """The time left, from the last few seconds of work. `clock` gives seconds."""

    def __init__(self, integration: Integration, clock: Callable[[], float] = time.perf_counter) -> None:
        self._integration, self._clock, self._began = integration, clock, clock()
        self._marks: collections.deque[tuple[float, float]] = collections.deque()

    @property
    def elapsed(self) -> float:
        return self._clock() - self._began

    def seconds_left(self, t: float) -> float | None:
        """None until there is a pace worth going by. The fine grid on which a rough start settles has none."""
        plan = self._integration.plan
        if plan.is_rough and t < plan.cell_time(plan.scheme):
            return None
        now, marks = self._clock(), self._marks
        marks.append((now, t))
        while len(marks) > 2 and now - marks[1][0] > WINDOW:
            marks.popleft()
        seconds, covered = now - marks[0][0], t - marks[0][1]
        if seconds < LEAST_WINDOW or covered <= 0:
            return None
        return (self._integration.schedule.times[-1] - t) * seconds / covered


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
    """Yields a function to call with the time reached. Where nobody is watching, only the advice is written."""
    if not (wanted and sys.stderr):
        yield lambda _: None
        return
    pace, end, bar, has_advised = Pace(integration), float(integration.schedule.times[-1]), None, False
    if is_watched():
        from tqdm import tqdm

        print(opening(integration), file=sys.stderr)
        bar = tqdm(
            total=end, desc="t", bar_format=LAYOUT + "[{elapsed}{postfix}]", postfix="? left", leave=False, miniters=0
        )

    def on_progress(t: float) -> None:
        nonlocal has_advised
        left = pace.seconds_left(t)
        if left and pace.elapsed > WINDOW and pace.elapsed + left > LONG_RUN and not has_advised:
            has_advised = True
            if advice := shortcut(integration, asked):
                line = (
                    f"At this pace the run needs {_duration(left)} more. {advice}, at some cost in accuracy or detail."
                )
                (print if bar is None else bar.write)(line, file=sys.stderr)
        if bar is not None:
            grid = "x".join(map(str, integration.scheme.points))
            notes = [grid, integration.integrator.stepper.name, f"about {_duration(left)} left" if left else "? left"]
            bar.set_postfix_str(", ".join(note for note in notes if note), refresh=False)
            bar.update(min(t, end) - bar.n)

    with contextlib.nullcontext() if bar is None else bar:
        yield on_progress


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
