"""Which way a Hopf point goes, and the family of cycles born there."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.arclength import Ending, Tracer
from ecopde_solvers.dynamics.flow import Flow, NotFound
from ecopde_solvers.dynamics.orbits import Orbit
from ecopde_solvers.dynamics.roots import VectorField

FIRST_AMPLITUDE = 0.01
SCALE = 0.2  # of the flow's coordinates and the period's logarithm, against the parameter's range
LONGEST_PERIOD = 40  # times that at birth
TOLERANCE = 1e-11


def critical_mode(matrix: Array) -> tuple[float, Array, Array]:
    """The frequency and the right and left eigenvectors of the pair nearest the imaginary axis."""
    values, vectors = np.linalg.eig(matrix)
    k = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf))
    return float(values[k].imag), vectors[:, k], np.linalg.inv(vectors)[k]


def lyapunov_coefficient(field: VectorField, state: Array, present: Array, scales: Array) -> float:
    """The first one (Kuznetsov, Elements of Applied Bifurcation Theory, 5.4); negative if supercritical.

    l1 = Re <p, C(q, q, q*) - 2 B(q, A^-1 B(q, q*)) + B(q*, (2iw - A)^-1 B(q, q))>/(2w), where B and C are the second
    and third derivatives, here differences of the Jacobian A. The three arrays are shaped (species,).
    """
    units = np.where(field.signed, scales, state)[present]
    n, h = len(units), 1e-3

    def jacobian(push: Array) -> Array:
        moved = state.copy()
        moved[present] += h * units * push
        return field.jacobian(moved)[np.ix_(present, present)] * units / units[:, None]

    axes, matrix = np.eye(n), jacobian(np.zeros(n))
    second = np.array([jacobian(a) - jacobian(-a) for a in axes]) / (2 * h)
    corners = [
        jacobian(a + b) - jacobian(a - b) - jacobian(b - a) + jacobian(-a - b) for a, b in itertools.product(axes, axes)
    ]
    third = np.reshape(corners, (n, n, n, n)) / (4 * h * h)
    frequency, right, left = critical_mode(matrix)

    def bilinear(a: Array, b: Array) -> Array:
        return np.einsum("kij,k,j->i", second, a, b)

    steady = np.linalg.solve(matrix, bilinear(right, right.conj()))
    doubled = np.linalg.solve(2j * frequency * axes - matrix, bilinear(right, right))
    terms = [
        np.einsum("klij,k,l,j->i", third, right, right, right.conj()),
        -2 * bilinear(right, steady),
        bilinear(right.conj(), doubled),
    ]
    parts = np.array(terms) @ left
    # What cancels to within the error of the differences is zero: a degenerate point, as in Lotka-Volterra.
    return float(parts.sum().real / (2 * frequency)) if abs(parts.sum().real) > 1e-5 * np.abs(parts).sum() else 0.0


@dataclass(frozen=True)
class CycleFamily:
    shares: list[float]
    orbits: list[Orbit]
    events: list[tuple[str, float, Orbit]]
    ending: Ending | str


class CycleTracer:
    """A point is the orbit's start, at a crest of one species, then its period's logarithm and the parameter."""

    def __init__(self, flow_at: Callable[[float], Flow], state: Array, share: float) -> None:
        self._flow_at, self._share = flow_at, share
        flow = flow_at(share)
        self._centre = flow.point(state)
        frequency, right, _ = critical_mode(flow.path(self._centre, np.zeros(2), TOLERANCE).matrices[0, 0])
        self._species = int(np.abs(right).argmax())
        self._direction = (right / right[self._species]).real
        self._first_period = 2 * math.pi / frequency
        low = np.append(np.full(len(state) + 1, -np.inf), 0)
        high = np.append(np.full(len(state), np.inf), [SCALE * math.log(LONGEST_PERIOD), 1])
        self._tracer = Tracer(self._system, low, high, 0.05, 1e-4, 1e-7, 300)

    def family(self) -> CycleFamily:
        normal = np.append(self._direction, [0, 0])
        found = self._tracer.correct(
            np.append(SCALE * (self._centre + FIRST_AMPLITUDE * self._direction), [0, self._share]), normal
        )
        if not found or not 0 <= found[0][-1] <= 1:
            return CycleFamily([], [], [], "stuck")
        points, ending = self._tracer.trace(*found, self._goes_on)
        orbits = list(map(self._orbit, points))
        events = []
        for kind, target in (("cycle-fold", 1), ("period-doubling", -1)):
            tests = [_test(orbit, target) for orbit in orbits]
            for k in np.flatnonzero(np.multiply(tests[:-1], tests[1:]) < 0):
                point = self._tracer.locate(points[k], points[k + 1], lambda p, t=target: _test(self._orbit(p), t))  # type: ignore[misc]
                events.append((kind, float(point[-1]), self._orbit(point)))
        reason = "long-period" if ending == len(points[0]) - 2 else ending
        if ending == "stopped" and orbits[-1].size > 1:
            reason = "stuck"
        return CycleFamily(points[:, -1].tolist(), orbits, events, reason)

    def _orbit(self, point: Array) -> Orbit:
        return Orbit(
            self._flow_at(point[-1]), point[:-2] / SCALE, self._first_period * math.exp(point[-2] / SCALE), TOLERANCE
        )

    def _goes_on(self, point: Array) -> bool:
        """Until the crest turns into a trough, as it does through a second Hopf point, or accuracy is lost."""
        orbit = self._orbit(point)
        start = orbit.flow.path(orbit.point, np.zeros(2), TOLERANCE)
        is_crest = start.matrices[0, 0, self._species] @ start.velocities[0] < 0
        accurate = np.abs(np.linalg.eigvals(orbit.monodromy) - 1).min() < 1e-3
        return bool(is_crest and accurate and orbit.size > FIRST_AMPLITUDE / 2)

    def _system(self, point: Array) -> tuple[Array, Array]:
        if not np.abs(point).max() < 200:
            raise NotFound("out of range")
        orbit, n, push = self._orbit(point), len(point) - 2, 1e-7 if point[-1] < 0.5 else -1e-7
        ends, crests = [], []
        for flow in (self._flow_at(point[-1] + push), orbit.flow):
            end, velocity, monodromy = flow.shoot(orbit.point, orbit.period, TOLERANCE, most=3)
            start = flow.path(orbit.point, np.zeros(2), TOLERANCE)
            ends.append(end)
            crests.append(start.velocities[0, self._species])
        jacobian = np.zeros((n + 1, n + 2))
        jacobian[:n, :n], jacobian[n, :n] = monodromy - np.eye(n), start.matrices[0, 0, self._species]
        jacobian[:n, n] = velocity * orbit.period
        jacobian[:, : n + 1] /= SCALE
        jacobian[:, -1] = np.append(ends[0] - ends[1], crests[0] - crests[1]) / push
        return np.append(ends[1] - orbit.point, crests[1]), jacobian


def _test(orbit: Orbit, target: int) -> float:
    return float(np.prod(orbit.others() - target).real)
