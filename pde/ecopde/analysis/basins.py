"""Basins of attraction: their boundary in a plane, and a proof that there is only one."""

from dataclasses import dataclass

import numpy as np

from ecopde.equations.numeric import SWITCHES
from ecopde.kinetics.local import Kinetics
from ecopde.report import State, named
from ecopde_solvers.arrays import Array

CURVE_POINTS = 300


@dataclass(frozen=True)
class LyapunovFunction:
    """The sum over species of weight*(N - p*log(N)), with p the state."""

    weights: State
    state: State
    formula: str


def window(local: Kinetics, states: list[Array], start: Array | None, margin: float = 0.3) -> Array:
    """Lower and upper corners of a region that shows all the states."""
    points = np.array([np.zeros(len(local.species)), *states, *([] if start is None else [start])])
    low, high = points.min(axis=0), points.max(axis=0)
    room = np.where(high > low, margin * (high - low), 1.0)
    return np.array([np.where(local.signed, low - room, 0), high + room])


def separatrices(local: Kinetics, states: list[Array], box: Array) -> list[Array]:
    """The stable manifold of each saddle of a planar system, as (species, points), from following it backward."""
    curves = []
    for state in states if len(local.species) == 2 else ():
        values = local.eigenvalues(state)
        if values is None or not values[0].real > 0 > values[1].real:
            continue
        rates, vectors = np.linalg.eig(local.jacobian(state))
        direction = vectors[:, rates.argmin()].real
        if ((state == 0) & ~local.signed & (np.abs(direction) < 1e-9)).any():  # it lies along an axis
            continue
        push = 1e-7 * direction / np.abs(direction / np.ptp(box, axis=0)).max()
        first, second = (_backward(local, state + sign * push, box) for sign in (-1, 1))
        curves.append(np.hstack([first[:, ::-1], state[:, None], second]))
    return curves


def _backward(local: Kinetics, start: Array, box: Array) -> Array:
    from scipy.integrate import solve_ivp

    extent = np.ptp(box, axis=0)

    def room(_: float, state: Array) -> float:
        return float((np.minimum(state - box[0], box[1] - state) / extent).min())

    def velocity(_: float, state: Array) -> Array:  # by length rather than time, until it comes to rest
        rates = local.rates(state)
        return -rates / (np.linalg.norm(rates / extent) + 1e-9 * slowest)

    def speed(_: float, state: Array) -> float:
        return float(np.linalg.norm(local.rates(state) / extent) - 1e-8 * slowest)

    if room(0, start) < 0:
        return np.empty((2, 0))
    slowest = np.abs(np.linalg.eigvals(local.jacobian(start))).min()
    room.terminal = speed.terminal = True  # type: ignore[attr-defined]
    path = solve_ivp(
        velocity, (0, 8), start, "LSODA", dense_output=True, events=(room, speed), rtol=1e-10, atol=1e-12 * extent
    )
    return path.sol(np.linspace(0, path.t[-1], CURVE_POINTS)[1:]).clip(box[0][:, None], box[1][:, None])


def lyapunov_function(local: Kinetics, state: Array) -> LyapunovFunction | None:
    """Volterra's function, if growth per capita is linear and weights exist that make the interactions dissipate."""
    count = len(state)
    if local.signed.any() or any(rate.has(*SWITCHES, "smaller", "larger", "magnitude") for rate in local.model.rates):
        return None
    samples = (state + state.max() + 1e-9)[:, None] * np.random.default_rng(0).uniform(0.2, 3, (count, count + 6))
    per_capita = local.rates(samples) / samples
    design = np.vstack([samples, np.ones(count + 6)]).T
    if not np.isfinite(per_capita).all():
        return None
    fit = np.linalg.lstsq(design, per_capita.T)[0]
    if np.abs(design @ fit - per_capita.T).max() > 1e-11 * np.abs(per_capita).max():
        return None
    matrix = np.where(np.abs(fit[:-1].T) > 1e-11 * np.abs(fit[:-1]).max(), fit[:-1].T, 0)
    # Along each link, the weights make one species' gain cancel the other's loss.
    weights = np.zeros(count)
    while not weights.all():
        links = np.argwhere((weights > 0)[:, None] & (weights == 0) & (matrix * matrix.T != 0))
        if len(links):
            known, new = links[0]
            weights[new] = weights[known] * abs(matrix[known, new] / matrix[new, known])
        else:
            weights[weights.argmin()] = 1
    weighted = weights[:, None] * matrix
    if np.linalg.eigvalsh(weighted + weighted.T).max() > -1e-10 * np.abs(weighted).max():
        return None
    terms = (
        f"{w:.6g}*({n} - {p:.6g}*log({n}))" if p else f"{w:.6g}*{n}" for w, n, p in zip(weights, local.species, state)
    )
    return LyapunovFunction(named(local.species, weights), named(local.species, state), " + ".join(terms))
