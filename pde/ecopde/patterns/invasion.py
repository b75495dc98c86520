"""The speed of an invasion front, and whether it is pulled, pushed or bistable."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.building import discretise
from ecopde.discretisation.choice import given_points
from ecopde.discretisation.scheme import even_axes, require_feasible, whole_vectors
from ecopde.discretisation.terms import Terms
from ecopde.errors import InputError
from ecopde.files import PathLike
from ecopde.patterns.front_ends import Sides, sides_of
from ecopde.patterns.front_run import BEHIND, Followed, Window, followed
from ecopde.patterns.measures import DOUBTFUL, WANTED, Profiles
from ecopde.patterns.runs import store
from ecopde.patterns.steady import require_output
from ecopde.problem import Source, setup_of
from ecopde.progress import progress_bar
from ecopde.report import State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.fronts import LinearSpread, Travelling, frozen
from ecopde_solvers.space.transfer import interpolated

WINDOW = 200  # times the longest distance over which the front's tails decay
RUN_LENGTH = 150  # times the slowest time scale
SPACING = 0.4  # of the shortest distance that a species diffuses in the reactions' time
MOST_TO_RUN, MOST_TO_SOLVE = 8000, 30_000  # points
REFINEMENT = 1.5
AGREES = 0.05  # of the usual speed: how closely a run must bear out a front that was solved for
STILL = 1e-10  # of it: a slower front is at rest
WORDS = {
    "pulled": "pulled: the rare individuals at its leading edge set the speed",
    "pushed": "pushed: growth behind the leading edge drives it faster than the rare individuals would go",
    "bistable": "bistable: the invader cannot grow from rarity, so a small release dies out",
}


@dataclass(repr=False, eq=False, kw_only=True)
class Invasion(Profiles):
    """A front. `result["u"]` is a species' profile at the positions `result.nodes[0]`, with the front at 0.

    Attributes
    ----------
    speed
        To the right, once the front has formed. It is negative for a retreat.
    linear_speed
        What the equations give for a rare invader; None if that cannot grow.
    kind
        "pulled" if the two speeds are the same, "pushed" if the front is faster, and "bistable" if the invader declines
        when rare.
    invaders, ahead, behind
        The species that invade, the state that they invade, and the state that they leave. That is None if the wake
        does not settle.
    growth_rate
        Of the invaders, from rarity.
    simulated_speed
        Over the second half of a run. A pulled front nears its speed only like 1/t, so this falls a little short.
    error_estimate
        Of the speed, relative. For a front that is not pulled, it is the change on a finer grid.
    warnings
        What had to be assumed, and reasons for doubt.
    file
        Where it was stored, if anywhere.

    Examples
    --------
    >>> allee = {"equations": {"u": "laplace(u) + u*(1 - u)*(u - 0.7)"}, "initial": {"u": "x < 50"}}
    >>> front = ecopde.invasion(ecopde.load(allee, L=100, boundary="neumann"))
    >>> front.kind, round(front.speed, 6)  # (1 - 2*0.7)/sqrt(2)
    ('bistable', -0.282843)
    """

    speed: float
    linear_speed: float | None
    kind: str
    invaders: list[str]
    ahead: State
    behind: State | None
    growth_rate: float
    simulated_speed: float
    error_estimate: float
    warnings: list[str]
    file: str | None
    _path: tuple[Array, Array]  # times and positions in the run

    def _lines(self) -> Iterator[str]:
        motion = f"{'advances' if self.speed > 0 else 'retreats'} at the speed {abs(self.speed):.8g}"
        yield f"The front of {' and '.join(self.invaders)} {motion if self.speed else 'stands still'}."
        yield f"It is {WORDS[self.kind]}."
        if self.kind != "pulled" and self.linear_speed is not None:
            yield f"linear speed: {self.linear_speed:.8g}"
        yield f"ahead: {shown(self.ahead)}"
        yield f"behind: {shown(self.behind) if self.behind else 'a wake that has not settled'}"
        yield f"error: about {max(self.error_estimate, 1e-15):.0e}; a run gave {self.simulated_speed:.4g}"
        if self.file:
            yield f"Wrote {self.file}"


def invasion(
    problem: Source, output: PathLike | None = None, *, force: bool = False, progress: bool = False
) -> Invasion:
    """Find the speed and the profile of a front, and whether it is pulled, pushed or bistable.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, or a dict shaped like the TOML. The state ahead is
        [initial] at the right end, and the invaders are the species present only at the left. The line is taken to
        be endless, so neither L nor the ends count.
    output
        An HDF5 file in which to store the front, as a result that can start a run.
    force
        Overwrite what is already there.
    progress
        Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Invasion

    Raises
    ------
    ComputationError
        If no front forms, as when the invader dies out.

    Examples
    --------
    >>> fisher = {"equations": {"u": "laplace(u) + u*(1 - u)"}, "initial": {"u": "x < 10"}}
    >>> front = ecopde.invasion(ecopde.load(fisher, L=100, boundary="neumann"))
    >>> front.kind, round(front.speed, 9)
    ('pulled', 2.0)
    """
    setup = setup_of(problem)
    require_output(output, None, force)
    sides = sides_of(setup)
    spread, growth = sides.spread(), sides.growth()
    window, usual_speed = _window(setup, sides, spread)
    with progress_bar(progress, RUN_LENGTH * window.time_scale, "following the front") as on_progress:
        run = followed(window, RUN_LENGTH * window.time_scale, on_progress)
        window, front, error = _settled_front(setup, window, run, spread, usual_speed)
    warnings, speed, error = list(sides.notes), front.speed, error * usual_speed
    kind = "bistable" if growth < 0 else "pushed"
    if spread and speed <= spread.speed + error:
        kind, speed, error = "pulled", spread.speed, _linear_error(sides, spread)
        if front.speed < speed - 2 * AGREES * usual_speed:
            warnings.append(f"A run gave only {front.speed:.4g}, so the invader lags behind its leading edge.")
    speed = speed if abs(speed) > STILL * usual_speed else 0.0
    error /= max(abs(speed), 1e-3 * usual_speed)
    if error > DOUBTFUL:
        warnings.append(f"The speed is uncertain by {error:.1g} of itself, as at a corner or before an unsteady wake.")
    (axis,), state = window.scheme.axes, np.where(setup.signed, front.state.T, front.state.T.clip(0)).T
    is_settled = (np.ptp(state[:, : window.points // 8], axis=1) <= 1e-3 * np.abs(state).max(axis=1)).all()
    return Invasion(
        speed=speed,
        linear_speed=spread.speed if spread else None,
        kind=kind,
        invaders=[name for name, invades in zip(setup.species, sides.invaders) if invades],
        ahead=named(setup.species, sides.ahead),
        behind=named(setup.species, state[:, 0]) if is_settled else None,
        growth_rate=growth,
        simulated_speed=run.front.speed,
        error_estimate=error,
        warnings=warnings,
        file=None if output is None else _stored(setup, window, state, output),
        _setup=setup,
        _nodes=[axis.nodes - BEHIND * axis.length],
        _values=dict(zip(setup.species, state)),
        _path=(run.times, run.positions),
    )


def _window(setup: Setup, sides: Sides, spread: LinearSpread | None) -> tuple[Window, float]:
    """From the rates at states between the two sides. Also a speed that is usual for them."""
    line, growth = sides.setup, sides.growth()
    between = sides.ahead[:, None] + np.multiply.outer(sides.behind - sides.ahead, np.linspace(0, 1, 9))
    terms = Terms(line, even_axes(line, [between.shape[1]]))
    pace, diffusivities = terms.reaction_radius(0.0, between), terms.diffusivities(between)[0]
    greatest = diffusivities.max(axis=1)
    if not (pace > 0 and greatest.max() > 0):
        raise InputError("A front needs both reactions and diffusion, such as laplace(u) + u*(1 - u).")
    moving = greatest[sides.invaders].max() or greatest.max()
    slowest = min(max(growth, pace / 200) if growth > 0 else max(-growth, pace / 10), pace)
    longest = max(math.sqrt(moving / slowest), math.sqrt(greatest.max() / pace) / 3)
    # Where diffusion vanishes with the density, the front has a corner, at which high orders ring.
    has_corner = (diffusivities.min(axis=1) < 1e-9 * greatest).any()
    order = min(setup.order or (2 if has_corner else 8), 8)
    length, spacing = WINDOW * longest, SPACING * math.sqrt(greatest[greatest > 0].min() / pace)
    count = whole_vectors(min(length / spacing * (4 if order == 2 else 1), MOST_TO_RUN))
    if points := given_points(setup):
        count = whole_vectors(length * points[0] / setup.lengths[0])
        length = count * setup.lengths[0] / points[0]
    sizes = np.maximum(np.abs(sides.behind), np.abs(sides.ahead)) + 1e-300
    marker = int((np.abs(sides.behind - sides.ahead) / sizes * sides.invaders).argmax())
    window = Window(line, sides.behind, sides.ahead, marker, length, count, order, 1 / slowest)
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

    front, error = solved_on(window, run.front), math.inf
    if front and abs(front.speed - run.front.speed) > AGREES * usual_speed + 3 * run.unsteadiness:
        front = None  # it is an unstable one
    while front and window.points < MOST_TO_SOLVE and error > WANTED / 10 and not is_pulled(front.speed, error):
        finer = _finer(window)
        state = interpolated(front.state, *window.scheme.axes, *finer.scheme.axes)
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


def _stored(setup: Setup, window: Window, state: Array, output: PathLike) -> str:
    """On the window's own line, or spread across the rectangle."""
    lengths = [window.length, *setup.lengths[1:]]
    line = with_changes(setup, {"domain.L": lengths if setup.axes == 2 else lengths[0], "domain.boundary": "neumann"})
    axes = even_axes(line, [window.points, 16][: setup.axes])
    values = [np.multiply.outer(row, np.ones([axis.points for axis in axes[1:]])) for row in state]
    return store(line, values, axes, 1 / window.time_scale, output)
