"""The speed of a front: from a run, from the front that it tends to, and from its leading edge."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import given_points
from ecopde.discretisation.kernels import Linearised, radials
from ecopde.discretisation.scheme import even_axes, require_feasible, whole_vectors
from ecopde.discretisation.terms import Terms
from ecopde.errors import InputError
from ecopde.limits import UNKNOWNS_WITH_KERNELS
from ecopde.patterns.front_ends import Sides
from ecopde.patterns.front_run import BEHIND, Followed, Window, followed
from ecopde.patterns.grids import CELLS_PER_KERNEL
from ecopde.patterns.measures import DOUBTFUL, WANTED
from ecopde.progress import progress_bar
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.fronts import LinearSpread, Travelling, frozen
from ecopde_solvers.space.transfer import interpolated

WINDOW = 200  # times the longest distance over which the front's tails decay
TAIL = 0.4  # of the distance over which the leading edge decays: the least that counts as that
RUN_LENGTH = 150  # times the slowest time scale
SPACING = 0.4  # of the shortest distance that a species diffuses in the reactions' time
MOST_TO_RUN, MOST_TO_SOLVE = 8000, 30_000  # points
REFINEMENT = 1.5
AGREES = 0.05  # of the usual speed: how closely a run must bear out a front that was solved for
STILL = 1e-10  # of it: a slower front is at rest


@dataclass(frozen=True)
class Front:
    """Its `state` is at the positions `nodes`, on the grid of the `window`. The `error` is relative to the speed."""

    speed: float
    kind: str
    error: float
    warnings: list[str]
    nodes: Array
    state: Array
    window: Window
    run: Followed

    def mirrored(self) -> "Front":
        """As a retreat before the residents."""
        run = Followed(
            Travelling(self.run.front.state[:, ::-1], -self.run.front.speed), self.run.times, -self.run.positions
        )
        note = f"The residents can invade from rarity, and it is their advance that is {self.kind}."
        changes = {"nodes": -self.nodes[::-1], "state": self.state[:, ::-1], "warnings": [note, *self.warnings]}
        return dataclasses.replace(self, speed=-self.speed, run=run, **changes)  # type: ignore[arg-type]


def front_between(setup: Setup, sides: Sides, progress: bool) -> Front:
    """`setup` is the user's own, whose grid and order are obeyed."""
    spread = sides.spread()
    window, usual_speed = _window(setup, sides, spread)
    with progress_bar(progress, RUN_LENGTH * window.time_scale, "following the front") as on_progress:
        run = followed(window, RUN_LENGTH * window.time_scale, on_progress)
        window, front, error = _settled_front(setup, window, run, spread, usual_speed)
    speed, error = front.speed, error * usual_speed
    kind = "bistable" if sides.growth() < 0 else "pushed"
    if spread and speed <= spread.speed + error:
        kind, speed, error = "pulled", spread.speed, _linear_error(sides, spread)
    speed, error, warnings = checked(kind, speed, error, run, spread, usual_speed)
    nodes = window.scheme.axes[0].nodes - BEHIND * window.length
    return Front(speed, kind, error, warnings, nodes, front.state, window, run)


def checked(
    kind: str, speed: float, error: float, run: Followed, spread: LinearSpread | None, usual_speed: float
) -> tuple[float, float, list[str]]:
    """A speed against the run's. Returns it with its error made relative, and any warnings."""
    warnings = []
    # A pulled front nears its speed from below, by 3/(2 k t) (Bramson 1983). Beyond that the two methods must agree.
    lag = 6 / (spread.decay * run.times[-1]) if spread and kind == "pulled" else 0.0
    gap, allowed = run.front.speed - speed, AGREES * max(usual_speed, abs(speed)) / 5 + 3 * run.unsteadiness + error
    if not -allowed - lag < gap < allowed:
        method = "its leading edge" if kind == "pulled" else "the front that keeps its shape"
        warnings.append(f"Two methods disagree: {method} gives the speed {speed:.5g}, and a run {run.front.speed:.5g}.")
        error = abs(gap)
    speed = speed if abs(speed) > STILL * usual_speed else 0.0
    error /= max(abs(speed), 1e-3 * usual_speed)
    if error > DOUBTFUL and not warnings:
        warnings.append(
            f"The speed is uncertain by {error:.1g} of itself, as where a front has a corner, or never keeps its shape."
        )
    return speed, error, warnings


def _window(setup: Setup, sides: Sides, spread: LinearSpread | None) -> tuple[Window, float]:
    """From the rates at states between the two sides. Also a speed that is usual for them."""
    line, growth = sides.setup, sides.growth()
    between = sides.ahead[:, None] + np.multiply.outer(sides.behind - sides.ahead, np.linspace(0, 1, 9))
    terms = Terms(line, even_axes(line, [between.shape[1]]))
    pace, diffusivities = terms.reaction_radius(0.0, between), terms.diffusivities(between)[0]
    scales = [kernel.scale for kernel in radials(line)]
    if scales:  # jumps spread a species about as this much diffusion would
        strengths = Linearised(line, line.model, between).strengths().sum(axis=2)
        diffusivities = diffusivities + (np.square(scales) @ strengths / 2)[:, None]
    greatest = diffusivities.max(axis=1)
    if not (pace > 0 and greatest.max() > 0):
        raise InputError("A front needs both reactions and diffusion, such as laplace(u) + u*(1 - u).")
    moving = greatest[sides.invaders].max() or greatest.max()
    slowest = min(max(growth, pace / 200) if growth > 0 else max(-growth, pace / 10), pace)
    longest = max(math.sqrt(moving / slowest), math.sqrt(greatest.max() / pace) / 3)
    if spread and spread.decay:  # rare long jumps, or a species that seeds another, make a longer tail
        longest = max(longest, TAIL / spread.decay)
    # Where diffusion vanishes with the density, the front has a corner, at which high orders ring.
    has_corner = (diffusivities.min(axis=1) < 1e-9 * greatest).any()
    order = min(setup.order or (2 if has_corner else 8), 8)
    length, spacing = WINDOW * longest, SPACING * math.sqrt(greatest[greatest > 0].min() / pace)
    spacing = min([spacing, *(scale / CELLS_PER_KERNEL[1] for scale in scales)])
    count = whole_vectors(min(length / spacing * (4 if order == 2 else 1), MOST_TO_RUN))
    if points := given_points(setup):
        count = whole_vectors(length * points[0] / setup.lengths[0])
        length = count * setup.lengths[0] / points[0]
    sizes = np.maximum(np.abs(sides.behind), np.abs(sides.ahead)) + 1e-300
    marker = int((np.abs(sides.behind - sides.ahead) / sizes * sides.invaders).argmax())
    window = Window(
        line, sides.behind, sides.ahead, marker, length, count, order, 1 / slowest, spread.speed if spread else 0.0
    )
    require_feasible(line, window.scheme)
    return window, 2 * math.sqrt(moving * slowest)


def _settled_front(
    setup: Setup, window: Window, run: Followed, spread: LinearSpread | None, usual_speed: float
) -> tuple[Window, Travelling, float]:
    """The front that the run tends to, on the grid that it needs; and its speed's error against the usual speed."""

    def solved_on(grid: Window, guess: Travelling) -> Travelling | None:
        return frozen(discretise(grid.setup, grid.scheme), guess, grid.ahead, 1 / grid.time_scale)

    def is_pulled(speed: float, error: float) -> bool:
        return bool(spread and speed + error * usual_speed <= spread.speed)

    most = UNKNOWNS_WITH_KERNELS if window.setup.model.averages else MOST_TO_SOLVE
    is_too_dense = window.setup.model.averages and window.points > most and is_pulled(run.front.speed, 0)
    front, error = None if is_too_dense else solved_on(window, run.front), math.inf
    if front and abs(front.speed - run.front.speed) > AGREES * usual_speed + 3 * run.unsteadiness:
        front = None  # it is an unstable one
    while front and window.points < most and error > WANTED / 10 and not is_pulled(front.speed, error):
        finer = _finer(window)
        state = interpolated(front.state, window.scheme.axes[0], finer.scheme.axes[0])
        if not (closer := solved_on(finer, Travelling(state, front.speed))):
            break
        error = abs(closer.speed - front.speed) / usual_speed
        if given_points(setup):
            break
        window, front = finer, closer
    if front and math.isfinite(error):
        return window, front, error
    # No front keeps its shape, so the speed can only be measured.
    if is_pulled(run.front.speed, 0):
        return window, run.front, 0.0
    again = followed(_finer(window), 2 * run.times[-1], lambda _: None)
    error = (abs(again.front.speed - run.front.speed) + again.unsteadiness) / usual_speed
    return (window, run.front, error) if given_points(setup) else (_finer(window), again.front, error)


def _finer(window: Window) -> Window:
    return dataclasses.replace(window, points=whole_vectors(window.points * (REFINEMENT if window.order > 2 else 2)))


def _linear_error(sides: Sides, spread: LinearSpread) -> float:
    """No grid is involved, so it is the change when the state ahead is moved by its round-off."""
    moved = dataclasses.replace(sides, ahead=sides.ahead * (1 + 1e-12)).spread()
    return abs((moved or spread).speed - spread.speed)
