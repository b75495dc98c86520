"""What is reported of one orbit, and the finer grids and shorter steps that say how far it can be trusted."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import simpson

from ecopde.errors import ComputationError
from ecopde.orbits.equations import OrbitEquations
from ecopde.patterns.measures import DOUBTFUL, WANTED, Extent, extremes_of
from ecopde.report import named
from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Cycle
from ecopde_solvers.cycles.multipliers import Multipliers
from ecopde_solvers.cycles.shooting import CLOSE, PUSH, Accuracy, Shooting, on_grid
from ecopde_solvers.dynamics.eigenvalues import COUNT

SAMPLES = 600  # in a period, at least
RIVAL, MOST_RIVALS = 0.01, 3  # of the range: a sampled peak so near the highest may be higher between the samples
CLIMB = 12  # samples from a peak at the nodes, within which the peak between the nodes is sought
NEIGHBOURS = 2  # on each side of a peak, through which a polynomial is laid
COMPARED = 4  # of the multipliers
MOST_WORK = 2e10  # modelled nanoseconds, on any grid after the second


class Measured:
    """An orbit with its multipliers and its extent, each found when first asked for."""

    def __init__(self, equations: OrbitEquations, cycle: Cycle, accuracy: Accuracy) -> None:
        self.equations, self.cycle, self.accuracy = equations, cycle, accuracy
        self.multipliers = Multipliers(equations, cycle, accuracy, COUNT)

    @functools.cached_property
    def extent(self) -> Extent:
        """Over space and time, between the nodes and the steps too."""
        linear, species = self.multipliers.linear, self.equations.setup.species
        plan = linear.plan.divided(2 * math.ceil(SAMPLES / 2 / linear.plan.steps))  # Simpson's pairs lie within a step
        path = functools.partial(linear.stepping.path, plan, self.cycle.state, linear.stops)
        weights, inside = linear.stepping.discretisation.weights, linear.inside.reshape(len(species), -1)
        series = []
        for times, states in path():
            flat = states.reshape(len(times), len(species), -1)
            means = (flat * weights.reshape(inside.shape)).mean(axis=2)
            series.append(
                (times, -flat.min(2, where=inside, initial=np.inf), flat.max(2, where=inside, initial=-np.inf), means)
            )
        times, depths, heights, means = map(np.concatenate, zip(*series))
        windows = {
            (side, index): [_window(times, linear.stops, peak) for peak in _peaks(curve[:, index])]
            for side, curve in enumerate((depths, heights))
            for index in range(len(species))
        }
        wanted = {k for each in windows.values() for rows in each for k in rows}
        kept, first = dict[int, Array](), 0
        for batch_times, states in path():
            kept |= {k: states[k - first].copy() for k in range(first, first + len(batch_times)) if k in wanted}
            first += len(batch_times)
        found = np.zeros((2, len(species)))
        for (side, index), each in windows.items():
            tops = (self._top(times[rows], [kept[k] for k in rows], side, index) for rows in each)
            found[side, index] = (2 * side - 1) * max(tops)
        found = np.where(self.equations.signed, found, found.clip(0)) + 0.0
        return Extent(*(named(species, row) for row in (*found, simpson(means, x=times, axis=0) / times[-1])))

    def _top(self, times: Array, states: list[Array], side: int, index: int) -> float:
        """Of a species' greatest value in space; or with side 0, of minus its least."""
        space, sign = self.equations.space, 2 * side - 1

        @functools.cache
        def value(k: int) -> float:
            return float(
                extremes_of(space, space.solution(states[k], self.cycle.share), index, (side,))[0]
                if space
                else states[k][index]
            )

        def near(k: int, reach: int) -> range:
            begin = max(min(k - reach, len(times) - 2 * reach - 1), 0)
            return range(begin, min(begin + 2 * reach + 1, len(times)))

        peak = int(np.argmax([(sign * state[index]).max() for state in states]))
        while sign * value(higher := max(near(peak, 1), key=lambda k: sign * value(k))) > sign * value(peak):
            peak = higher
        times, values = times[near(peak, NEIGHBOURS)], np.array(list(map(value, near(peak, NEIGHBOURS))))
        if not np.ptp(values) or len(times) < 3:
            return float((sign * values).max())
        is_positive = (values > 0).all()  # the logarithm is smoother in a deep trough
        curve = np.polynomial.Polynomial.fit(times, np.log(values) if is_positive else values, len(times) - 1)
        turns = curve.deriv().roots().real.clip(times[0], times[-1])
        between = np.exp(curve(turns)) if is_positive else curve(turns)
        return float((sign * np.append(values, between)).max())

    def on(self, points: tuple[int, ...], accuracy: Accuracy) -> "Measured | None":
        cycle = Shooting(self.equations, on_grid(self.equations, self.cycle, points), accuracy).solved()
        return Measured(self.equations, cycle, accuracy) if cycle else None

    def difference(self, other: "Measured") -> float:
        """The greatest among the period, the extremes, the means and the leading multipliers.

        A least density counts against itself, unless an end may set it, or it is below the reach of relative accuracy.
        """
        mine, theirs = (
            np.array([list(table.values()) for table in vars(each.extent).values()]) for each in (self, other)
        )
        sizes = np.tile(np.abs(mine).max(axis=0), (3, 1)) + 1e-300
        model = self.equations.setup.model
        is_held = np.array([any(end.is_dirichlet for end in model.conditions_on(k)) for k in range(mine.shape[1])])
        is_relative = ~self.equations.signed & ~is_held & (np.minimum(mine[0], theirs[0]) > 1e-14 * sizes[0])
        sizes[0] = np.where(is_relative, mine[0] * np.log(np.e * sizes[0] / (np.abs(mine[0]) + 1e-300)), sizes[0])
        values, others = self.multipliers.leading()[:COMPARED], np.append(other.multipliers.leading(), 0)
        gaps = np.abs(values[:, None] - others).min(axis=1) / np.maximum(np.abs(values), 1)
        return float(
            max(PUSH, abs(other.cycle.period / self.cycle.period - 1), np.abs((mine - theirs) / sizes).max(), *gaps)
        )


def converged(
    equations: OrbitEquations, cycle: Cycle, on_grid: Callable[[], object]
) -> tuple[Measured, float | None, list[str]]:
    """The orbit on the grid that it needs, or on the user's; its change from the grid before; and any warnings."""
    is_fixed = not equations.space or equations.space.has_own_grid
    tighter = CLOSE._replace(steps=CLOSE.steps / 30)
    first = Shooting(equations, cycle, CLOSE).solved()
    if not first:
        raise ComputationError(
            "An orbit was found, but Newton's method lost it with shorter steps. It may lie at a bifurcation, or be "
            "one of a family. Change L or a parameter a little, or use `run`."
        )
    current, error = Measured(equations, first, CLOSE), None
    while points := () if not first.points else equations.finer(current.cycle.points):
        if not (finer := current.on(points, tighter)):
            break
        error = finer.difference(current)
        if is_fixed:
            break
        # Richardson's rule, at no more than fourth order, since ends and corners may allow no more.
        ratio = points[0] / current.cycle.points[0]
        current, error = finer, error / min(ratio ** min(equations.scheme(0, points).order or 4, 4) - 1, 3)
        on_grid()
        if error < WANTED or current.multipliers.work * ratio ** (len(points) + 1) > MOST_WORK:
            break
    if error is None:  # without space only the steps can be changed; on the finest grid, a coarser one must serve
        other = current.on(tuple(max(count * 3 // 4, 16) for count in current.cycle.points), tighter)
        error = other.difference(current) if other else None
        current = other if other and not first.points else current
    return current, error, _warnings(equations, current.cycle, error)


def _warnings(equations: OrbitEquations, cycle: Cycle, error: float | None) -> list[str]:
    grid = f" on {' x '.join(map(str, cycle.points))} points" if cycle.points else ""
    advice = " Give more points." if cycle.points else ""
    if error is None:
        return [f"The orbit{grid} was not found again with another grid and shorter steps, so it may be false.{advice}"]
    return [f"The error is about {error:.1g}{grid}.{advice}"] if error > DOUBTFUL else []


def _peaks(values: Array) -> list[int]:
    """The numbers of the samples near which the greatest value may lie."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    is_peak = (values >= padded[:-2]) & (values >= padded[2:]) & (values >= values.max() - RIVAL * np.ptp(values))
    found = np.flatnonzero(is_peak)
    return found[np.argsort(-values[found], kind="stable")[:MOST_RIVALS]].tolist()


def _window(times: Array, stops: Array, peak: int) -> list[int]:
    """The samples around a peak that no stop parts from it, since the rates may jump at one."""
    stretch = min(int(np.searchsorted(stops, times[peak], "right")), len(stops) - 1)
    first, end = np.searchsorted(times, stops[stretch - 1]), np.searchsorted(times, stops[stretch], "right")
    rows = np.arange(max(peak - CLIMB, first), min(peak + CLIMB + 1, end))
    return rows.tolist() if np.diff(times[rows]).min(initial=np.inf) > 1e-10 * times[-1] else [peak]
