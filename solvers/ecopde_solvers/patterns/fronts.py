"""Fronts: the speed that the linearised equations give, and the profile that is steady in a moving frame."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components, shortest_path

from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.factors import factorised
from ecopde_solvers.newton import newton
from ecopde_solvers.patterns.frames import slope_matrix

DECAYS = np.geomspace(1e-4, 1e6, 121)  # that are scanned, in units of sqrt(growth/D)
STEPS, GREATEST_MOVE = 200, 0.2  # of the implicit steps; the second against the species' sizes


class LinearSpread(NamedTuple):
    """The tail exp(-decay*(x - speed*t)). If nothing diffuses, `decay` is infinite."""

    speed: float
    decay: float


class Travelling(NamedTuple):
    state: Array  # (species, points)
    speed: float


def linear_spread(growth: Callable[[float, Array], float], links: Array, usual_decay: float) -> LinearSpread:
    """The speed at which a local release spreads to the right (van Saarloos 2003, Physics Reports 386).

    `growth(k, members)` is the rate of the tail exp(-k*x) among the species that a mask marks. `links` marks by row the
    species that act on each. Each group that give rise to one another has the least over k of growth/k. But a shallow
    tail that seeds a group whose own is steeper can carry that group faster than either would go alone (Weinberger,
    Lewis and Li 2007, J. Math. Biol. 55).
    """
    count, labels = connected_components(links, connection="strong")
    seeds, groups = np.isfinite(shortest_path(links)), [labels == label for label in range(count)]

    def within(members: Array) -> LinearSpread:
        return _slowest_tail(lambda decay: growth(decay, members), usual_decay)

    alone = [within(group) if growth(0.0, group) > 0 else LinearSpread(-math.inf, 0.0) for group in groups]
    carried = [
        within(seeded | source)
        for (seeded, own), (source, other) in itertools.permutations(zip(groups, alone), 2)
        if seeds[np.ix_(seeded, source)].any() and own.decay > other.decay
    ]
    return max(alone + carried)


def constant_spread(matrix: Callable[[float], Array], usual_decay: float) -> LinearSpread:
    """The same where the tail changes by `matrix(k)` everywhere and always."""

    def growth(decay: float, members: Array) -> float:
        entries = matrix(decay)[np.ix_(members, members)]
        return float(np.linalg.eigvals(entries).real.max()) if np.isfinite(entries).all() else math.inf

    return linear_spread(growth, (matrix(0.0) != 0) | (matrix(1e-3 * usual_decay) != 0), usual_decay)


def _slowest_tail(growth: Callable[[float], float], usual_decay: float) -> LinearSpread:
    """A species that does not diffuse has the steepest that is scanned."""

    def speed(decay: float) -> float:
        return min(growth(decay) / decay, 1e300)

    decays = DECAYS * usual_decay
    best = int(np.clip(np.argmin(list(map(speed, decays))), 1, len(decays) - 2))
    found = minimize_scalar(speed, bounds=decays[[best - 1, best + 1]], options={"xatol": 1e-9 * decays[best]})
    return LinearSpread(float(found.fun), float(found.x))


def frozen(discretisation: Discretisation, guess: Travelling, ahead: Array, pace: float) -> Travelling | None:
    """The front near a guess, or None if none is found.

    Implicit steps are taken in a frame whose speed keeps the front in place (Beyn and Thuemmler 2004, SIAM J. Appl.
    Dyn. Syst. 3), and grow until they are Newton's. The last nodes are held at the state `ahead`. A pushed front
    does not feel that, and a pulled one falls just short of its linear speed.
    """
    order, shape = discretisation.order or 2, guess.state.shape
    sizes = np.repeat(np.abs(guess.state).max(axis=1) + 1e-300, shape[1])
    is_free = np.broadcast_to(np.arange(shape[1]) < shape[1] - order, shape).ravel()
    values, speed = np.where(is_free.reshape(shape), guess.state, ahead[:, None]).ravel(), guess.speed
    slopes = slope_matrix(discretisation.axes, 0, order, shape[0], speed)
    phase = (slopes @ values / sizes**2)[is_free]

    def correction(unknowns: Array, shift: float) -> Array:
        values, speed, step = unknowns[:-1], unknowns[-1], 0 * unknowns
        state = values.reshape(shape)
        residual = discretisation.rate(0.0, state).ravel() + speed * (slopes @ values)
        matrix = sparse.csr_array(discretisation.jacobian(0.0, state) + speed * slopes)[is_free][:, is_free]
        at_rest, per_speed = factorised(matrix, shift).solve(np.column_stack([-residual, slopes @ values])[is_free]).T
        step[-1] = (phase @ at_rest) / (phase @ per_speed)
        step[:-1][is_free] = at_rest - step[-1] * per_speed
        return step

    start, scales = np.append(values, speed), np.append(sizes, np.inf)  # the speed is right once the state is
    found = newton(correction, start, scales, longest=GREATEST_MOVE, most_steps=STEPS, time_step=1 / pace)
    return None if found is None else Travelling(found[:-1].reshape(shape), float(found[-1]))
