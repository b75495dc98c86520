"""Follow a trajectory until it is clear which equilibrium or periodic orbit it tends to."""

import contextlib
import dataclasses

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import Flow, NotFound, Path
from ecopde_solvers.dynamics.orbits import Orbit, orbit_through, periodic_orbit
from ecopde_solvers.dynamics.roots import VectorField, root_near

LOOSE = 1e-9
MOST_STEPS, MOST_ROUNDS = 600_000, 400
MOST_LOOPS = 16  # crests in one period, as after period doublings
NEUTRAL = 1e-7  # a multiplier this near to 1 belongs to a family of orbits
NEARLY_NEUTRAL = 1e-2  # the same, as far as a rough guess of the orbit can tell
REPELLING = 1.5  # a near return that stretches by more is a close pass in chaos, and not worth refining


def attractor(field: VectorField, flow: Flow, start: Array) -> Orbit | Array:
    """The periodic orbit reached from the start, or the state of the equilibrium."""
    pace = np.abs(np.linalg.eigvals(np.nan_to_num(field.jacobian(start)).clip(-1e30, 1e30))).max()
    point, span, sizes, steps, elapsed = flow.point(start), 30 / (pace or 1), np.abs(start), 0, 0.0
    crests = np.empty((0, 1 + len(start)))
    species, is_first_try = -1, True
    for _ in range(MOST_ROUNDS):
        path = flow.path(point, span, LOOSE)
        point, steps, states = path.points[-1], steps + len(path.t), flow.state(path.points)
        sizes = np.maximum(sizes, np.abs(states).max(axis=0))
        if sizes.max() > 1e100:
            raise NotFound("the orbit grows without bound")
        rest = _equilibrium_near(field, states[-1], sizes)
        distance = np.inf if rest is None else (np.abs(states[-1] - rest) / (sizes + 1e-300)).max()
        growth = np.inf if rest is None else np.linalg.eigvals(field.jacobian(rest).clip(-1e30, 1e30)).real.max()
        if rest is not None and (distance < 1e-7 and growth <= 0 or not path.velocities[-1].any()):
            return rest

        turns = (path.velocities[:-1] > 0) & (path.velocities[1:] <= 0)
        if species < 0 or not turns[:, species].any():
            species, crests = int((np.ptp(path.points, axis=0) * turns.any(axis=0)).argmax()), crests[:0]
        found = _crests(path, species)
        found[:, 0] += elapsed
        crests, elapsed = np.vstack([crests, found])[-4 * MOST_LOOPS :], elapsed + path.t[-1]
        span *= 2 if len(found) < 2 * MOST_LOOPS or len(path.t) < 1000 else 1
        if len(found) >= 2:
            last_loop = path.points[path.t >= path.t[-1] - 2 * np.diff(found[-MOST_LOOPS:, 0]).max()]
            size = float(np.ptp(last_loop, axis=0).max())
            if orbit := _closing_orbit(flow, crests, size, [flow.point(start), point] if is_first_try else [point]):
                return orbit
            is_first_try = False
            drift = (crests[-1, 1 + species] - crests[-2, 1 + species]) / size
            if rest is not None and size < 0.05 and abs(drift) < 0.01:  # beside a Hopf point, where all is slow
                if growth < 0 and drift < 0:
                    return rest
                if growth > 0 and drift > 0 and (rest[flow.units == 0] > 0).all():
                    point, crests = flow.point(rest) + 2 * (point - flow.point(rest)), crests[:0]
            dying = (
                (flow.units == 0)
                & (states.max(axis=0) < 1e-12 * sizes)
                & (np.diff(found[:, 1:], axis=0) < 0).all(axis=0)
            )
            if dying.any() and len(found) > 4:  # the cycle lies in a subspace
                flow = dataclasses.replace(flow, units=np.where(dying, sizes, flow.units))
                point, crests = np.where(dying, 0, point), crests[:0]
        if steps > MOST_STEPS or span > 1e30 / (pace or 1):
            break
    if len(crests) > 2 * MOST_LOOPS:
        raise NotFound(f"the orbit is not periodic by t = {elapsed:.3g}; it may be chaotic or quasi-periodic")
    raise NotFound(f"the orbit neither repeats nor settles by t = {elapsed:.3g}")


def _crests(path: Path, species: int) -> Array:
    """Rows of time and point at the maxima of one species, by cubic interpolation."""
    at = np.flatnonzero((path.velocities[:-1, species] > 0) & (path.velocities[1:, species] <= 0))
    length = (path.t[at + 1] - path.t[at])[:, None]
    a, b, start_slope, end_slope = (
        path.points[at],
        path.points[at + 1],
        path.velocities[at] * length,
        path.velocities[at + 1] * length,
    )
    s = (start_slope / (start_slope - end_slope + 1e-300))[:, [species]]
    points = a + s * (b - a) + s * (1 - s) * ((1 - s) * (start_slope - b + a) - s * (end_slope - b + a))
    return np.hstack([path.t[at, None] + s * length, points])


def _closing_orbit(flow: Flow, crests: Array, size: float, visited: list[Array]) -> Orbit | None:
    """An orbit that the last crests nearly repeat on, with the fewest loops that will do. It must not repel.

    In a family of orbits it is the first that closes through one of the `visited` points.
    """
    last = crests[-1]
    gaps = np.abs(crests[-2::-1, 1:] - last[1:]).max(axis=1)[:MOST_LOOPS]
    for loops in (1 + np.flatnonzero(gaps < 0.02 * size))[:2]:
        with contextlib.suppress(NotFound):
            period = last[0] - crests[-1 - loops, 0]
            _, velocity, monodromy = flow.shoot(last[1:], period, LOOSE)
            across = flow.across(last[1:], velocity)
            stretch = np.abs(np.linalg.eigvals(np.nan_to_num(across.T @ monodromy @ across))).max(initial=0)
            if not stretch < REPELLING:
                continue
            if abs(stretch - 1) < NEARLY_NEUTRAL:  # Newton's method would slide along a family
                for member in filter(None, (orbit_through(flow, point, period) for point in visited)):
                    return member
            orbit = periodic_orbit(flow, last[1:], period)
            for divisor in (k for k in range(loops, 1, -1) if loops % k == 0):
                if np.abs(flow.shoot(orbit.point, orbit.period / divisor, 1e-11)[0] - orbit.point).max() < 1e-6 * size:
                    orbit = periodic_orbit(flow, orbit.point, orbit.period / divisor)
                    break
            leading = np.abs(orbit.others()).max(initial=0)
            near = np.abs(orbit.point - last[1:]).max() < 0.05 * size
            if leading < 1 - NEUTRAL and (near or (leading > 0.9 and size < 0.2)):
                return orbit
    return None


def _equilibrium_near(field: VectorField, state: Array, sizes: Array) -> Array | None:
    with np.errstate(all="ignore"):
        found = root_near(field, state, sizes + 1e-300, most_steps=12)
    if found is None:
        return None
    found = np.where(np.abs(found) < 1e-12 * sizes, 0, found)
    return found if (field.signed | (found >= 0)).all() else None
