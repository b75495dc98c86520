"""All branches of equilibria over a parameter's range, with their folds, Hopf points and branch points."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.arclength import Ending, Tracer, by_differences, distance_to
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.dynamics.roots import Root
from ecopde_solvers.dynamics.subspaces import Family, Subspace

# Uneven, so that no seed lands on a bifurcation at a round number
SEED_SHARES = (1e-6, 0.0713, 0.1937, 0.3119, 0.4327, 0.5531, 0.6743, 0.7951, 0.9067, 1 - 1e-6)
SAME_CURVE = 1.5e-3  # a distance above that of a curve from its own chords
MOST_BRANCHES = 200


@dataclass(frozen=True)
class Event:
    kind: str  # fold, hopf or branch
    subspace: Subspace
    point: Array
    index: int  # of the branch's point before it
    invasion: bool  # is it an absent species whose growth rate changes sign?
    frequency: float


@dataclass(frozen=True)
class Curve:
    subspace: Subspace
    points: Array
    endings: tuple[Ending, Ending]
    events: list[Event]


class Dropped(NamedTuple):
    """An equilibrium from which no branch could be followed."""

    share: float  # of the parameter's range
    state: Array
    reason: str


class Branches(NamedTuple):
    curves: list[Curve]
    dropped: list[Dropped]
    has_unfollowed: bool  # did MOST_BRANCHES cut the search short?


def all_branches(family: Family, roots_at: Callable[[float], list[Root]]) -> Branches:
    """Follows the equilibria that `roots_at` finds at each of SEED_SHARES, and the branches that cross theirs."""
    roots = [(share, root) for share in SEED_SHARES for root in roots_at(share)]
    scales = scales_of([root.state for _, root in roots])
    subspaces: dict[bytes, Subspace] = {}

    def subspace_of(present: Array) -> Subspace:
        if present.tobytes() not in subspaces:
            subspaces[present.tobytes()] = Subspace(family, present, scales)
        return subspaces[present.tobytes()]

    signed = family([0.5]).signed
    seeds = [
        (f := subspace_of(signed | (root.state != 0)), f.point(root.state, share))
        for share, root in roots
        if root.isolated
    ]
    curves: list[Curve] = []
    dropped = [Dropped(share, root.state, "it is not isolated") for share, root in roots if not root.isolated]
    while seeds and len(curves) < MOST_BRANCHES:
        subspace, point = seeds.pop(0)
        if any(curve.subspace is subspace and distance_to(curve.points, point) < SAME_CURVE for curve in curves):
            continue
        try:
            if not subspace.is_invariant:
                raise NotFound("a species is absent from it at this value only")
            points, endings = subspace.tracer.both_ways(point)
            curves.append(Curve(subspace, points, endings, events_on(subspace, points)))
            for event in curves[-1].events:
                seeds += _switch(event, points, subspace_of) if event.kind == "branch" else []
        except NotFound as error:
            dropped.append(Dropped(point[-1], subspace.state(point), str(error)))
    return Branches(curves, dropped, bool(seeds))


def scales_of(states: list[Array]) -> Array:
    """For each species, a size below which its values are resolved evenly rather than by ratio."""
    if not states:
        raise NotFound("there is no admissible equilibrium anywhere in the range")
    return np.array([0.5 * np.median(sizes[sizes > 0]) if sizes.any() else 1.0 for sizes in np.abs(states).T])


def events_on(subspace: Subspace, points: Array) -> list[Event]:
    """Where the k-th largest real part of an eigenvalue changes sign. A neutral saddle is no such place."""
    events: list[Event] = []
    for invasion in (False, True):

        def spectrum(point: Array, invasion: bool = invasion) -> Array:
            block = subspace.blocks(point)[invasion]
            return np.sort_complex(np.linalg.eigvals(np.where(np.abs(block) < 1e30, block, 1e30)))

        spectra = np.array([spectrum(point) for point in points])
        parts, noise = spectra.real, 1e-11 * np.abs(spectra).clip(0, 1e3).max(initial=0)
        crossing = ((parts[:-1] > 0) != (parts[1:] > 0)) & (np.maximum(np.abs(parts[:-1]), np.abs(parts[1:])) > noise)
        for index, k in zip(*np.nonzero(crossing)):
            a, b = points[index : index + 2]
            point = subspace.tracer.locate(a, b, lambda point, k=k, spectrum=spectrum: spectrum(point)[k].real)  # type: ignore[misc]
            value = spectrum(point)[k]
            if abs(value.real) > 1e-4 * np.abs(parts[index : index + 2, k]).max() + noise:
                continue  # a jump in the equations, not a crossing
            turns = not invasion and _slope(subspace.tracer, a, b - a) * _slope(subspace.tracer, b, b - a) < 0
            kind = "fold" if turns else "branch"
            if abs(value.imag) > 1e3 * noise:
                kind = "hopf"
            if not any(e.kind == kind and np.abs(e.point - point).max() < 1e-7 for e in events):
                events.append(Event(kind, subspace, point, int(index), invasion, abs(value.imag)))
    return sorted(events, key=lambda e: (e.index, np.linalg.norm(e.point - points[e.index])))


def _slope(tracer: Tracer, point: Array, direction: Array) -> float:
    tangent = tracer.tangent(point)
    return float(tangent[-1] * np.sign(tangent @ direction))


def _switch(event: Event, points: Array, subspace_of: Callable[[Array], Subspace]) -> list[tuple[Subspace, Array]]:
    """Points on the branch that crosses this one."""
    subspace, state = event.subspace, event.subspace.state(event.point)
    if event.invasion:
        direction = np.zeros(len(state))
        direction[~subspace.present] = np.abs(np.linalg.svd(subspace.blocks(event.point)[1].clip(-1e30, 1e30))[2][-1])
        other = subspace_of(subspace.present | (direction > 1e-8))
        normal = other.point(1e-6 * direction * subspace.scales, 0)
        guesses = [other.point(state + 1e-5 * direction * subspace.scales, event.point[-1])]
    else:
        other, along = subspace, points[event.index + 1] - points[event.index]
        jacobian = np.asarray(subspace.tracer.system(event.point)[1])
        normal = np.linalg.svd(np.vstack([jacobian, along / np.linalg.norm(along)]))[2][-1]
        guesses = [event.point + sign * 4 * SAME_CURVE * normal for sign in (1, -1)]
    found = [other.tracer.correct(guess, normal / np.linalg.norm(normal)) for guess in guesses]
    return [
        (other, f[0]) for f in found if f and (f[0] >= other.tracer.low).all() and (f[0] <= other.tracer.high).all()
    ]


def follow_event(event: Event, second_share: float) -> tuple[Array, tuple[Ending, Ending]]:
    """The curve of such points as a second parameter varies too. A Hopf curve stops where its frequency vanishes."""
    subspace = event.subspace

    def eigenvalues(point: Array) -> Array:
        block = subspace.blocks(point)[event.invasion]
        return np.linalg.eigvals(block) if np.isfinite(block).all() else np.full(len(block), np.nan)

    def residual(point: Array) -> Array:
        values = eigenvalues(point)
        factors = [a + b for a, b in itertools.combinations(values, 2)] if event.kind == "hopf" else values
        return np.append(subspace.residual(point), np.prod(factors).real)

    def oscillates(point: Array) -> bool:
        return event.kind != "hopf" or bool((np.abs((v := eigenvalues(point)).real) < 1e-4 * np.abs(v.imag)).any())

    tracer = Tracer(
        by_differences(residual),
        np.append(subspace.tracer.low, 0),
        np.append(subspace.tracer.high, 1),
        0.03,
        1e-6,
        1e-9,
    )
    return tracer.both_ways(np.append(event.point, second_share), oscillates)
