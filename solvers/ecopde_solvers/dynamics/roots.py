"""Zeros of a vector field in the non-negative orthant, for each set of species present."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.newton import newton, newton_from_each

STARTS_PER_UNKNOWN = 96
DECADES = 5  # starts are spread over up to this many powers of ten on each side of the typical size
ITERATIONS = 70
NO_RATE = 1e-20
SINGULAR = 1e-10  # the least singular value of a Jacobian whose rows have been scaled to 1
RESIDUAL = 1e-8  # of the rates at typical states


class VectorField(Protocol):
    """States are (species, ...), and Jacobians (species, species, ...)."""

    signed: Array

    def rates(self, state: Array) -> Array: ...
    def jacobian(self, state: Array) -> Array: ...


@dataclass(frozen=True)
class Root:
    state: Array
    isolated: bool  # if not, it stands for a whole curve or surface of roots


def all_roots(field: VectorField, typical: Array) -> list[Root]:
    """With every subset of the densities present. `typical` is the order of size of each species."""
    return [root for present in _subspaces(field.signed) for root in roots_in_subspace(field, present, typical)]


def roots_in_subspace(field: VectorField, present: Array, typical: Array) -> list[Root]:
    """The roots at which exactly these species are present. Signed species always count as present."""
    if not present.any():
        empty = np.zeros(len(present))
        return [Root(empty, True)] if (np.abs(field.rates(empty)) < NO_RATE).all() else []
    states = np.zeros((len(present), STARTS_PER_UNKNOWN * min(present.sum(), 4)))
    sizes, signs = scatter(int(present.sum()), states.shape[1])
    states[present] = typical[present, None] * sizes * np.where(field.signed[present, None], signs, 1)
    states[present, 1::4] /= typical[present, None]  # a rare invader's start says nothing of its equilibrium
    states[field.signed, 0] = 0
    if not is_invariant(field, present, states[:, :16]):
        return []
    with np.errstate(all="ignore"):
        usual_rates = np.median(np.abs(np.nan_to_num(field.rates(states[:, :32:2]))), axis=1)[:, None]
        states, matrices = _converged(field, present, states, typical)
        here = np.abs(field.rates(states))
        aside = np.abs(field.rates(states + 1e-5 * (typical * field.signed)[:, None]))
    # Newton's steps are tiny beside a pole too, but there the rates fall as one moves away.
    pole = (here > 1e3 * aside + RESIDUAL * usual_rates).any(axis=0)
    # They are also tiny where a huge Jacobian is singular, so there only the rates themselves can vouch for a root.
    regular = np.linalg.svd(matrices, compute_uv=False)[:, -1] > SINGULAR
    unproven = ~regular & (here > RESIDUAL * usual_rates + NO_RATE).any(axis=0)
    # At a transcritical point the iteration creeps towards a smaller subspace, which has that root already.
    faded = (np.abs(matrices).max(axis=1, initial=0).T < 1e-11) & (states[present] < 1e-9 * typical[present, None])
    keep = ~pole & ~unproven & ~(faded & ~field.signed[present, None]).any(axis=0)
    states, regular = states.T[keep], regular[keep]
    roots: list[Root] = []
    while len(states):
        scale = np.abs(states[0]) + np.where(field.signed, typical, 0)
        same = (np.abs(states - states[0]) <= 1e-6 * scale).all(axis=1)
        with np.errstate(all="ignore"):  # logarithms have cost the last digit
            polished = root_near(field, states[0], scale + ~present, 1e-8, 2) if regular[0] else None
        state = states[0] if polished is None else polished
        state = np.where(field.signed & (np.abs(state) < 1e-14 * typical), 0.0, state)
        roots.append(Root(state, bool(regular[0])))
        states, regular = states[~same], regular[~same]
    singular = [root for root in roots if not root.isolated]
    if len(singular) < 4:
        return sorted((Root(root.state, True) for root in roots), key=lambda root: tuple(root.state))
    return [*(root for root in roots if root.isolated), singular[0]]


def is_invariant(field: VectorField, present: Array, samples: Array) -> bool:
    """Do the absent species stay absent?"""
    return not (np.abs(field.rates(samples)[~present]) > NO_RATE).any()


def _subspaces(signed: Sequence[bool] | Array) -> Iterator[Array]:
    choices = itertools.product(*([True] if is_signed else [False, True] for is_signed in signed))
    return map(np.array, sorted(choices, key=lambda subspace: (sum(subspace), [not present for present in subspace])))


@functools.cache
def scatter(unknowns: int, count: int) -> tuple[Array, Array]:
    """Factors on the typical sizes, spreading from 1 to DECADES either way; and signs. Both (unknowns, count)."""
    generator = np.random.default_rng(0)
    exponents = generator.uniform(-1, 1, (unknowns, count)) * DECADES * np.linspace(0, 1, count) ** 1.5
    return 10.0**exponents, generator.choice([-1, 1], (unknowns, count))


def root_near(
    field: VectorField, state: Array, sizes: Array, within: float = np.inf, most_steps: int = ITERATIONS
) -> Array | None:
    """By Newton's method, in steps shorter than `within` times the `sizes`. Species that are absent stay so.

    Along a family of roots, as with a conserved total, it takes the nearest.
    """
    present = field.signed | (state != 0) | (np.abs(field.rates(state)) > NO_RATE)

    def correction(point: Array, _: float) -> Array:
        matrix = np.nan_to_num(field.jacobian(point) * sizes / sizes[:, None], posinf=0, neginf=0)
        matrix, rates, step = matrix[np.ix_(present, present)], (field.rates(point) / sizes)[present], 0 * point
        step[present] = np.linalg.lstsq(matrix, -rates, rcond=1e-12)[0]
        left_over = np.abs(rates + matrix @ step[present]).max()  # a drift that no step can stop
        return step * sizes if left_over <= RESIDUAL * np.abs(matrix).max() + np.abs(rates).max() / 2 else step * np.nan

    return newton(correction, state, sizes, within=within, most_steps=most_steps) if present.any() else state


def _converged(field: VectorField, present: Array, starts: Array, typical: Array) -> tuple[Array, Array]:
    """The roots that these starts lead to, with their row-scaled Jacobians.

    Densities are solved for in logarithms and per capita, and signed species by the inverse of sinh.
    """
    logged, sizes, unknowns = ~field.signed[present, None], typical[present, None], int(present.sum())

    def states_at(points: Array) -> Array:
        states = np.zeros((len(present), len(points)))
        states[present] = np.where(logged, np.exp(points.T), sizes * np.sinh(points.T))
        return states

    def linearised(states: Array) -> tuple[Array, Array]:
        units = np.where(logged, states[present], np.hypot(states[present], sizes))
        residual = field.rates(states)[present] / units
        matrix = field.jacobian(states)[np.ix_(present, present)] * units / units[:, None]
        matrix[np.diag_indices(unknowns)] -= residual * logged
        row_size = np.abs(matrix).max(axis=1) + 1e-300
        return (residual / row_size).T, np.moveaxis(matrix / row_size[:, None], -1, 0)

    def correction(points: Array, _: float) -> Array:
        residual, matrix = linearised(states_at(points))
        alive = (np.abs(residual).max(axis=1) < 1e12) & np.isfinite(matrix).all(axis=(1, 2))
        regular = alive & (np.abs(np.linalg.det(matrix)) > 1e-14)
        step = np.full(residual.shape, np.nan)
        step[regular] = np.linalg.solve(matrix[regular], -residual[regular, :, None])[..., 0]
        if (singular := alive & ~regular).any():
            step[singular] = -(np.linalg.pinv(matrix[singular], 1e-13) @ residual[singular, :, None])[..., 0]
        return step

    first = np.where(logged, np.log(starts[present]), np.arcsinh(starts[present] / sizes)).T
    points, found = newton_from_each(correction, first, longest=1.5, most_steps=ITERATIONS)
    states = states_at(points[found])
    residual, matrix = linearised(states)
    is_root = (np.abs(residual).max(axis=1) < 1e-7) & np.isfinite(matrix).all(axis=(1, 2))
    return states[:, is_root], matrix[is_root]
