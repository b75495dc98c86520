"""Periodic orbits by Newton's method on the return map."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import Flow, NotFound
from ecopde_solvers.newton import newton

TIGHT = 1e-13
CLOSED = 1e-8  # of its size: the gap below which a trajectory is periodic as it stands
NEARLY_DOUBLE = 1e-5
LEAST_SIZE = 1e-7  # of an orbit, in the flow's coordinates; anything smaller is an equilibrium


class Along(NamedTuple):
    """By time: the state; its derivative by its coordinates; and in those, the Jacobian and the diffusion matrix."""

    states: Array
    scales: Array
    matrices: Array


@dataclass(frozen=True)
class Orbit:
    """A point on a periodic orbit, in the flow's coordinates, with its period. The rest is integrated on demand."""

    flow: Flow
    point: Array
    period: float
    tolerance: float = TIGHT

    @functools.cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        # The variations make the steps short enough for the linearised equations too.
        pieces = self.flow.whole_path(self.point, self.period, self.tolerance, variations=True)
        starts = np.cumsum([0, *(piece.t[-1] for piece in pieces)])
        t = np.concatenate([[0], *(piece.t[1:] + start for piece, start in zip(pieces, starts))])
        points = np.vstack([self.point, *(piece.points[1:] for piece in pieces)])
        return t, points, np.vstack([pieces[0].velocities[0], *(piece.velocities[1:] for piece in pieces)])

    @property
    def mesh(self) -> Array:
        return self._steps[0]

    @property
    def size(self) -> float:
        return float(np.ptp(self._steps[1], axis=0).max())

    @functools.cached_property
    def monodromy(self) -> Array:
        return self.flow.shoot(self.point, self.period, self.tolerance)[2]

    def states(self, count: int) -> tuple[Array, Array]:
        """Times, denser where the orbit is fast, and the states then."""
        t = np.interp(np.linspace(0, len(self.mesh) - 1, count), np.arange(len(self.mesh)), self.mesh)
        return t, self.flow.state(self.flow.path(self.point, t, self.tolerance).points)

    def along(self, times: Array) -> Along:
        path = self.flow.path(self.point, times, self.tolerance)
        return Along(self.flow.state(path.points), self.flow.scales(path.points), path.matrices)

    def extremes(self) -> tuple[Array, Array]:
        """Each species' least and greatest value, found where its rate is zero."""
        t, points, velocities = self._steps
        found = np.array([points.min(axis=0), points.max(axis=0)])
        for step, species in zip(*np.nonzero(velocities[:-1] * velocities[1:] < 0)):
            before, after = velocities[step : step + 2, species]
            length = t[step + 1] - t[step]

            def correction(
                delay: Array, _: float, step: int = step, species: int = species, length: float = length
            ) -> Array:
                there = self.flow.path(points[step], np.array([0, delay[0]]), self.tolerance)
                value, bend = there.points[1, species], there.matrices[1, 0, species] @ there.velocities[1]
                found[:, species] = min(found[0, species], value), max(found[1, species], value)
                return (delay - there.velocities[1, species] / bend).clip(0, length) - delay

            newton(correction, np.array([length * before / (before - after)]), length, tolerance=1e-8, most_steps=6)
        return self.flow.state(found[0]), self.flow.state(found[1])

    def log_determinants(self) -> tuple[float, float]:
        """Of the monodromy matrix: as a product over short pieces, and as the integral of the trace."""
        (t, points, _), n = self._steps, len(self.point)
        marks = np.unique(np.r_[np.arange(0, len(t), max(2, len(t) // 400)), len(t) - 1])
        ends = np.array(
            [
                self.flow.path(points[a], np.array([0, t[b] - t[a]]), self.tolerance, variations=True).variations[1]
                for a, b in zip(marks, marks[1:])
            ]
        )
        return math.fsum(np.linalg.slogdet(ends[:, :-1].reshape(-1, n, n))[1]), math.fsum(ends[:, -1])

    def others(self) -> Array:
        """The multipliers without the trivial one and those of conserved totals, from the map across the orbit."""
        across = self.flow.across(self.point, self._steps[2][0])
        return np.linalg.eigvals(across.T @ self.monodromy @ across)

    def multipliers(self) -> tuple[Array, float, float]:
        """Largest first; then the error of the trivial one, and that of their product against Liouville's formula."""
        by_product, by_trace = self.log_determinants()
        others = self.others()
        velocity = self._steps[2][0]
        trivial = velocity @ self.monodromy @ velocity / (velocity @ velocity)
        if len(others) + 1 == len(self.point) and np.abs(others - 1).min() > NEARLY_DOUBLE:
            values = multipliers(self.monodromy, 0.0, by_trace)
        else:  # a double multiplier of 1 would be found to only half the digits
            values = multipliers(np.diag([trivial, *others]), 0.0, by_trace)
        return values, float(np.abs(values - 1).min()), abs(by_product - by_trace) / max(1, abs(by_trace))

    @property
    def state(self) -> Array:
        return self.flow.state(self.point)


def multipliers(matrix: Array, log_scale: float, log_determinant: float) -> Array:
    """The eigenvalues of exp(log_scale)*matrix, largest first.

    One that round-off hides is recovered from the determinant. If several are hidden they are given as 0.
    """
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[np.lexsort((-values.imag, -np.abs(values)))]
    hidden = np.abs(values) < 1e-6 * np.abs(values[0])
    scaled = values * math.exp(min(log_scale, 700))
    if hidden.sum() == 1:
        others = np.log(values[:-1]).sum() + (len(values) - 1) * log_scale
        scaled[-1] = np.exp(log_determinant - others).real
    else:
        scaled[np.abs(values) < 1e-12 * np.abs(values[0])] = 0
    return scaled


def orbit_through(flow: Flow, point: Array, period: float) -> Orbit | None:
    """The orbit through this very point, if it is closed. Only the period is corrected, as a family of orbits needs."""
    gap = np.full(len(point), np.inf)

    def correction(periods: Array, _: float) -> Array:
        nonlocal gap
        last = flow.whole_path(point, periods[0], TIGHT)[-1]
        gap, velocity = point - last.points[-1], last.velocities[-1]
        return np.array([gap @ velocity / (velocity @ velocity + 1e-300)])

    found = newton(correction, np.array([period]), period, tolerance=1e-11, longest=0.1, most_steps=12)
    if found is None:
        return None
    orbit = Orbit(flow, point, float(found[0]))
    return orbit if orbit.size > LEAST_SIZE and np.abs(gap).max() < CLOSED * orbit.size else None


def periodic_orbit(flow: Flow, point: Array, period: float) -> Orbit:
    """Newton's method from a guess, with each correction kept across the flow.

    It solves [[M - I, f], [f, 0]] (dx, dT) = (x - x(T), 0), for the monodromy matrix M and the velocity f.
    """
    n, miss = len(point), math.inf

    def correction(unknowns: Array, _: float) -> Array:
        nonlocal miss
        point, period = unknowns[:n], math.exp(unknowns[n])
        end, velocity, monodromy = flow.shoot(point, period, TIGHT)
        speed, miss = np.linalg.norm(velocity) * period, np.abs(point - end).max()
        if not LEAST_SIZE * 1e-6 < speed < math.inf or not np.isfinite(monodromy).all():
            return np.nan * unknowns
        along = velocity * period / speed
        system = np.block([[monodromy - np.eye(n), along[:, None]], [along, 0]])
        gaps = np.append(point - end, 0)
        if flow.invariants:
            weights, scales = flow.invariants.weights, flow.scales(point)
            sizes = np.abs(weights) @ scales
            system = np.vstack([system, np.column_stack([weights * scales / sizes[:, None], 0 * sizes])])
            gaps = np.append(gaps, (flow.invariants.totals - weights @ flow.state(point)) / sizes)
        return np.linalg.lstsq(system, gaps, rcond=1e-10)[0] / np.append(np.ones(n), speed)

    found = newton(correction, np.append(point, math.log(period)), tolerance=1e-11, longest=0.3, most_steps=50)
    if found is not None:
        orbit = Orbit(flow, found[:n], math.exp(found[n]))
        if orbit.size > LEAST_SIZE and miss < 1e-6 * min(orbit.size, 1):
            return orbit
    raise NotFound("Newton's method found no periodic orbit")
