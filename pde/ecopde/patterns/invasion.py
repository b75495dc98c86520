"""The speed of an invasion front, and whether it is pulled, pushed or bistable."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.omissions import left_out
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.cores import one_blas_thread
from ecopde.discretisation.periodicity import with_repeated_records
from ecopde.discretisation.scheme import even_axes
from ecopde.files import PathLike
from ecopde.generation.cached import traits
from ecopde.patterns.front_ends import Sides, release_of, sides_of
from ecopde.patterns.front_run import Window
from ecopde.patterns.front_speed import Front, front_between
from ecopde.patterns.measures import Profiles
from ecopde.patterns.periodic_fronts import periodic_front
from ecopde.patterns.runs import an_instant, require_output, store
from ecopde.problem import Source, setup_of
from ecopde.report import State, named, shown
from ecopde_solvers.arrays import Array

LEFT_OVER = 0.05  # of the invader: with more in the residents' wake, it has a front of its own further on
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
        To the right, once the front has formed. It is negative for a retreat. With `time.period` or `domain.period` it
        is the mean speed, and the states below are means over the habitat's period at the start of the seasons.
    linear_speed
        What the equations give for a rare invader; None if that cannot grow.
    kind
        "pulled" if the two speeds are the same, "pushed" if the front is faster, and "bistable" if the invader declines
        when rare. In a retreat before residents that can grow from rarity, it is the kind of their advance.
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
    setup = with_repeated_records(setup_of(problem))
    require_output(output, None, force)
    release = release_of(setup)
    if traits(release.line.model).varies_in_space or traits(release.line.model).varies_in_time:
        with one_blas_thread():
            found, (ahead, invaders, growth, spread) = periodic_front(setup, release, progress)
    else:
        sides = sides_of(release)
        found = _retreat(setup, sides, progress) or front_between(setup, sides, progress)
        ahead, invaders, growth, spread = sides.ahead[:, None], sides.invaders, sides.growth(), sides.spread()
    state, cell = np.where(setup.signed, found.state.T, found.state.T.clip(0)).T, found.window.ahead[0].size
    wake = state.reshape(len(state), -1, cell).mean(axis=2)[:, int(cell > 1) : max(state.shape[1] // cell // 8, 3)]
    is_settled = (np.ptp(wake, axis=1) <= 1e-3 * np.abs(state).max(axis=1)).all()
    return Invasion(
        speed=found.speed,
        linear_speed=spread.speed if spread else None,
        kind=found.kind,
        invaders=[name for name, invades in zip(setup.species, invaders) if invades],
        ahead=named(setup.species, ahead.mean(axis=1)),
        behind=named(setup.species, wake[:, 0]) if is_settled else None,
        growth_rate=growth,
        simulated_speed=found.run.front.speed,
        error_estimate=found.error,
        warnings=[*release.notes, *found.warnings, *left_out(setup)],
        file=None if output is None else _stored(setup, found.window, state, output, force),
        _setup=setup,
        _nodes=[found.nodes],
        _values=dict(zip(setup.species, state)),
        _path=(found.run.times, found.run.positions),
    )


def _retreat(setup: Setup, sides: Sides, progress: bool) -> Front | None:
    """The residents' own front, if they can invade from rarity and leave no invader behind them."""
    mirrored = sides.mirrored() if sides.growth() <= 0 else None
    if mirrored is None:
        return None
    front = front_between(setup, mirrored, progress).mirrored()
    left_over = np.abs(front.state[:, -len(front.nodes) // 8 :] - sides.ahead[:, None]).max(axis=1)
    return front if (left_over <= LEFT_OVER * np.abs(sides.behind - sides.ahead))[sides.invaders].all() else None


def _stored(setup: Setup, window: Window, state: Array, output: PathLike, force: bool) -> str:
    """On the window's own line, or spread across the rectangle."""
    lengths = [window.length, *setup.lengths[1:]]
    line = with_changes(setup, {"domain.L": lengths if setup.axes == 2 else lengths[0], "domain.boundary": "neumann"})
    axes = even_axes(line, [window.points, 16][: setup.axes])
    values = [np.multiply.outer(row, np.ones([axis.points for axis in axes[1:]])) for row in state]
    return store(line, values, axes, an_instant(1 / window.time_scale), output, force)
