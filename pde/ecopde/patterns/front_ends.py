"""The two sides of an invasion, and what the equations say of its leading edge."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from ecopde.config.setup import Setup
from ecopde.discretisation.kernels import Linearised
from ecopde.discretisation.periodicity import NO_PERIOD, require_habitat_period, require_period
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde.discretisation.start import start_state
from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.syntax import ZERO, Node
from ecopde.errors import ComputationError, InputError
from ecopde.generation.cached import traits
from ecopde.kinetics.local import Kinetics
from ecopde.report import named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.fronts import LinearSpread, constant_spread

LOOK = {1: (4096,), 2: (1024, 65)}  # the points on which the start is read, by the number of axes
ABSENT = 1e-4  # of a density's greatest value in the start
SETTLING_TIME = 1e4  # in units of the reactions' time scale
NEARLY_AT_REST, AT_REST = 1e-4, 1e-7  # rates, against that scale
POLISH = 1e-2  # of a species' size: the longest step that Newton's method may take from such a state
NEUTRAL = 1e-9  # of the fastest rate


@dataclass(frozen=True)
class Sides:
    """Arrays are by species.

    Attributes
    ----------
    setup, local
        The problem on a line with closed ends, and its reactions.
    behind, ahead
        The start at the left, and the steady state at the right.
    invaders
        Those present only at the left, with any stages that they give rise to. If there are none, all species.
    notes
        What had to be assumed.
    """

    setup: Setup
    local: Kinetics
    behind: Array
    ahead: Array
    invaders: Array
    notes: list[str]

    def growth(self) -> float:
        """The invaders' rate of growth from rarity. One within round-off of zero is zero."""
        matrix = self.local.jacobian(self.ahead)
        if not np.isfinite(matrix).all():
            raise ComputationError("The rates have no derivative at the state ahead, so no front has a steady speed.")
        rate = float(np.linalg.eigvals(matrix[np.ix_(self.invaders, self.invaders)]).real.max())
        return rate if abs(rate) > NEUTRAL * np.abs(matrix).max() else 0.0

    def spread(self) -> LinearSpread | None:
        """Of the invaders while they are rare; None if they cannot grow."""
        if (growth := self.growth()) <= 0:
            return None
        chosen = np.ix_(self.invaders, self.invaders)
        if self.setup.model.averages:
            return self._spread_by_jumps(chosen)
        facts, values = self.local.traits, self.local.values
        diffusion, drift = (formula(self.ahead, values)[0][chosen] for formula in (facts.diffusion, facts.drift))
        jacobian = self.local.jacobian(self.ahead)[chosen]
        if not diffusion.any():
            return LinearSpread(float(np.linalg.eigvals(-drift).real.max()) + 0.0, math.inf)
        usual_decay = math.sqrt(growth / np.abs(diffusion).max())
        return constant_spread(lambda decay: jacobian - decay * drift + decay**2 * diffusion, usual_decay)

    def _spread_by_jumps(self, chosen: tuple[Array, ...]) -> LinearSpread:
        linearised = Linearised(self.setup, self.setup.model, self.ahead[:, None])
        require_thin_tails(self.setup, linearised, self.invaders)
        return constant_spread(lambda decay: linearised.of_tail(decay)[0][chosen], 1 / linearised.kernels[0].scale)

    def mirrored(self) -> "Sides | None":
        """The same front as the residents' invasion of the left, if they can grow there from rarity."""

        def flipped(tree: Node) -> Node:
            return tree.rewritten(lambda node: Node("minus", (node,)) if node.op == "derivative" else node)

        sizes = np.maximum(np.abs(self.behind), np.abs(self.ahead))
        is_absent = ~self.local.signed & (self.behind <= ABSENT * sizes)
        try:
            left = _settled(self.local, np.where(is_absent, 0, self.behind), np.where(sizes > 0, sizes, sizes.max()))
        except ComputationError:
            return None
        residents = is_absent & (left == 0) & (self.ahead > 0)
        model = dataclasses.replace(self.setup.model, rates=tuple(map(flipped, self.setup.model.rates)))
        setup, invaders = dataclasses.replace(self.setup, model=model), residents | (not residents.any())
        other = Sides(setup, Kinetics(model, setup.values), self.ahead, left, invaders, self.notes)
        return other if other.growth() > 0 else None


class Release(NamedTuple):
    """What [initial] says of an invasion. Arrays are by species.

    Attributes
    ----------
    line
        The problem on a line with closed ends.
    behind, right
        The start at the left, and at the right end. Where the habitat repeats, the second is a mean over its period.
    released, is_absent, sizes
        Those present only at the left; those not present at the right; and the usual sizes.
    notes
        What had to be assumed.
    """

    line: Setup
    behind: Array
    right: Array
    released: Array
    is_absent: Array
    sizes: Array
    notes: list[str]


def release_of(setup: Setup) -> Release:
    """On a rectangle, from its middle row, for a straight front that moves along x."""
    if not setup.axes:
        raise InputError("There is no [domain]. Give one, with the invaders at its left end under [initial].")
    if setup.model.edges or (setup.model.averages and setup.axes == 2):
        what = "no shaped habitat" if setup.model.edges else "kernels only on a line"
        raise InputError(f"A front is followed along an endless line, so `invasion` takes {what}. Simulate with `run`.")
    start = start_state(setup, Scheme(2, even_axes(setup, LOOK[setup.axes])), sampled=True)
    start, line = start if setup.axes == 1 else start[:, :, start.shape[2] // 2], _on_a_line(setup)
    _require_repeating(setup, line)
    notes = ["This is the speed of a straight front that moves along x."] if setup.axes == 2 else []
    if not setup.geometry.is_closed:
        notes.append("The ends were left out: this is the speed on an endless line. `run` and `steady` take them.")
    last = max(round(start.shape[1] * min((setup.habitat_period or 0) / setup.lengths[0], 0.25)), 1)
    right, peaks = start[:, -last:].mean(axis=1), np.abs(start).max(axis=1)
    sizes = np.where(peaks > 0, peaks, peaks.max() or 1.0)
    is_absent = ~np.array(setup.signed) & (right <= ABSENT * peaks)
    released, gaps = is_absent & (peaks > 0), np.abs(start - right[:, None]) / sizes[:, None]
    if not released.any() and (gaps[:, 0] < ABSENT).all():
        raise InputError(
            "[initial] is the same at both ends, so nothing invades. Put the invader at the left only, "
            f'as in {setup.species[-1]} = "where(x < L/10, 1, 0)".'
        )
    behind = start[:, gaps[released].sum(axis=0).argmax()]  # a release need not touch the end
    return Release(line, behind, right, released, is_absent, sizes, notes)


def _require_repeating(setup: Setup, line: Setup) -> None:
    facts = traits(line.model)
    across = any(node.op == "position" and node.value for rate in setup.model.rates for node in rate.walk())
    if facts.varies_in_space and (across or not setup.habitat_period):
        raise InputError(
            "A coefficient varies in space, so no front keeps its shape. If the habitat repeats along x alone, give "
            "that length as domain.period. Or give it a constant value with `Problem.replace`, or simulate with `run`."
        )
    if facts.varies_in_time and not setup.period:
        raise InputError(NO_PERIOD)
    require_period(setup)
    require_habitat_period(setup)


def sides_of(release: Release) -> Sides:
    """Where nothing varies in space or time."""
    line, behind, right, released, is_absent, sizes, notes = release
    local = Kinetics(line.model, line.values)
    ahead = _settled(local, np.where(is_absent, 0, right), sizes)
    if (np.abs(ahead - right) > 10 * ABSENT * sizes).any():
        state = shown(named(line.species, ahead))
        notes.append(f"The start is not steady at the right end. It settles to {state}, which is the state ahead.")
    invaders = np.ones(len(ahead), bool)
    if released.any():
        invaders = is_absent & (ahead == 0) & _reached_from(local, released, ahead)
    if not invaders.any():
        raise ComputationError("There is no front: the invader arises ahead by itself, as from a source.")
    return Sides(line, local, behind, ahead, invaders, notes)


def require_thin_tails(setup: Setup, linearised: Linearised, invaders: Array) -> None:
    for average, kernel, strengths in zip(setup.model.averages, linearised.kernels, linearised.strengths()):
        if kernel.has_fat_tail and strengths[np.ix_(invaders, invaders)].any():
            raise ComputationError(
                f"The front has no steady speed: the tail of kernels.{list(setup.kernels)[average.kernel]} "
                "falls more slowly than any exponential, so the invasion accelerates. Simulate it with `run`."
            )


def _reached_from(local: Kinetics, species: Array, state: Array) -> Array:
    links = np.nan_to_num(local.jacobian(state)) != 0
    for _ in state:
        species = species | links[:, species].any(axis=1)
    return species


def _settled(local: Kinetics, state: Array, sizes: Array) -> Array:
    """Where the reactions take a state. One that is steady stays, stable or not."""

    def jacobian(values: Array) -> Array:
        return np.nan_to_num(local.jacobian(values), posinf=0, neginf=0)

    def unrest(values: Array) -> float:
        return float(np.abs(local.rates(values) / sizes).max() / pace)

    def has_settled(_: float, values: Array) -> float:
        return unrest(values) - AT_REST / 10

    has_settled.terminal = True  # type: ignore[attr-defined]
    pace = np.abs(jacobian(state) * sizes / sizes[:, None]).max() or 1.0
    if unrest(state) > NEARLY_AT_REST:
        options = {"rtol": 1e-10, "atol": 1e-13 * sizes, "events": has_settled}
        state = solve_ivp(lambda _, u: local.rates(u), (0, SETTLING_TIME / pace), state, "LSODA", **options).y[:, -1]
    if (polished := local.equilibrium_near(state, sizes, POLISH)) is not None:
        state = polished
    if not unrest(state) < AT_REST:
        raise ComputationError(
            "The residents ahead do not settle, as when they cycle, so no front has a steady speed. "
            "Put them at an equilibrium under [initial], or simulate with `run`."
        )
    return np.where(local.signed, state, state.clip(0))


def _on_a_line(setup: Setup) -> Setup:
    """With ends that reflect. L keeps its value in the equations."""

    def along_x(node: Node) -> Node:
        if node.op == "derivative" and node.value == 1:
            return ZERO
        return Node("position", value=0) if node.op == "position" else node  # which is then refused

    rates = tuple(rate.rewritten(along_x) for rate in setup.model.rates)
    ends = (((BoundaryCondition("derivative"),) * 2,),) * len(setup.species)
    model = dataclasses.replace(setup.model, rates=rates, axes=1, boundaries=ends)
    return dataclasses.replace(setup, model=model, lengths=setup.lengths[:1], method="fd")
