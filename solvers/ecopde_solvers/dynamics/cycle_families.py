"""The family of cycles born at a Hopf point, followed by collocation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.arclength import Ending, Tracer
from ecopde_solvers.dynamics.collocation import FEWEST_INTERVALS, CollocatedOrbit, Collocation, Mesh, linearised
from ecopde_solvers.dynamics.flow import Coordinates
from ecopde_solvers.dynamics.hopf import critical_mode
from ecopde_solvers.dynamics.roots import VectorField

FIRST_AMPLITUDE = 0.01
SCALE = 0.2  # of the coordinates and the period's logarithm, against the parameter's range
LONGEST_STEP, SHORTEST_STEP = 0.05, 1e-5
GREATEST_TURN = 0.5  # radians in a step; a sharp jump that moves along the mesh turns the tangent quickly
LONGEST_PERIOD = 40  # times that at birth
MOST_STEPS = 1000
ACCURACY = 1e-7
EVENTS = {"cycle-fold": 1, "period-doubling": -1}  # and the multiplier that marks each


@dataclass(frozen=True)
class CycleFamily:
    shares: list[float]  # of the parameter's range
    orbits: list[CollocatedOrbit]
    events: list[tuple[str, float, CollocatedOrbit]]
    ending: Ending | str


class CycleTracer:
    """Follows the cycles from the Hopf point at `state` and `share`.

    `confined_at(share)` is the field to solve in, and `field_at(share)` the true one, which gives the multipliers.
    They differ only if a total is conserved. `coordinates_at(share)` says so too.
    """

    def __init__(
        self,
        confined_at: Callable[[float], VectorField],
        field_at: Callable[[float], VectorField],
        coordinates_at: Callable[[float], Coordinates],
        state: Array,
        share: float,
    ) -> None:
        self._confined_at, self._field_at, self._coordinates_at = confined_at, field_at, coordinates_at
        self._share, self._coordinates = share, coordinates_at(share)
        self._centre = self._coordinates.point(state)
        frequency, self._mode, _ = critical_mode(linearised(confined_at(share), self._coordinates, self._centre)[1])
        self._first_log_period = math.log(2 * math.pi / frequency)

    def family(self) -> CycleFamily:
        mesh = Mesh(np.linspace(0, 1, FEWEST_INTERVALS + 1))
        wave = np.outer(np.exp(2j * np.pi * mesh.phases), self._mode / np.abs(self._mode).max()).real
        values = self._centre + FIRST_AMPLITUDE * wave
        equations, tracer = self._on(mesh, values)
        outward = equations.point(wave, 0, 0)
        guess = equations.point(values, self._first_log_period, self._share)
        found = tracer.correct(guess, outward / np.linalg.norm(outward))
        if not found or not 0 <= found[0][-1] <= 1:
            return CycleFamily([], [], [], "stuck")
        (here, tangent), step = found, LONGEST_STEP / 8
        shares, orbits = [float(here[-1])], [self._orbit(equations, here)]
        events: list[tuple[str, float, CollocatedOrbit]] = []
        others = orbits[0].others()
        for _ in range(MOST_STEPS):
            point, tangent, step, ending = tracer.advance(here, tangent, step)
            if point is not None:
                orbit, earlier = self._orbit(equations, point), others
                if _has_shrunk_away(orbit, equations.parts(here)[0]):
                    if step < FIRST_AMPLITUDE * SCALE:
                        return CycleFamily(shares, orbits, events, "stopped")
                    tangent, step = (point - here) / np.linalg.norm(point - here), step / 4
                    continue
                others = orbit.others()
                events += self._events(equations, tracer, (here, point), (earlier, others))
                shares.append(float(point[-1]))
                orbits.append(orbit)
            if point is None or ending is not None:
                return CycleFamily(shares, orbits, events, "long-period" if ending == len(here) - 2 else str(ending))
            equations, tracer, here, tangent = self._remeshed(equations, point, tangent)
        return CycleFamily(shares, orbits, events, "long")

    def _on(self, mesh: Mesh, values: Array) -> tuple[Collocation, Tracer]:
        low, high = np.full(values.size + 2, -np.inf), np.full(values.size + 2, np.inf)
        low[-1], high[-2:] = 0, (SCALE * (self._first_log_period + math.log(LONGEST_PERIOD)), 1)
        equations = Collocation(self._confined_at, self._coordinates, mesh, values, SCALE)
        longest = LONGEST_STEP * max(1, np.ptp(values, axis=0).max() / 4)  # a trough's logarithm can run to hundreds
        return equations, Tracer(equations.system, low, high, longest, SHORTEST_STEP, 1e-8, greatest_turn=GREATEST_TURN)

    def _remeshed(self, old: Collocation, point: Array, tangent: Array) -> tuple[Collocation, Tracer, Array, Array]:
        """The same point and tangent on a mesh that suits them; or on the old one, if Newton's method fails there."""
        (values, *rest), (change, *other_changes) = old.parts(point), old.parts(tangent)
        mesh = old.mesh.adapted(values, ACCURACY)
        moved = old.mesh.at(values, mesh.phases)
        equations, tracer = self._on(mesh, moved)
        direction = equations.point(old.mesh.at(change, mesh.phases), *other_changes)
        found = tracer.correct(equations.point(moved, *rest), direction / np.linalg.norm(direction))
        return (equations, tracer, *found) if found else (*self._on(old.mesh, values), point, tangent)

    def _orbit(self, equations: Collocation, point: Array) -> CollocatedOrbit:
        values, log_period, share = equations.parts(point)
        field, coordinates = self._field_at(share), self._coordinates_at(share)
        return CollocatedOrbit(field, coordinates, equations.mesh, values, math.exp(log_period))

    def _events(
        self, equations: Collocation, tracer: Tracer, points: tuple[Array, Array], others: tuple[Array, Array]
    ) -> list[tuple[str, float, CollocatedOrbit]]:
        """Between two points, whose multipliers are given."""
        found = []
        for kind, target in EVENTS.items():

            def test(point: Array, target: int = target) -> float:
                return _test(self._orbit(equations, point).others(), target)

            if _test(others[0], target) * _test(others[1], target) < 0:
                point = tracer.locate(*points, test) if test(points[0]) * test(points[1]) < 0 else points[0]
                found.append((kind, float(point[-1]), self._orbit(equations, point)))
        return found


def _has_shrunk_away(orbit: CollocatedOrbit, earlier: Array) -> bool:
    """Through a second Hopf point, the orbit comes out half a period out of phase."""
    weights = orbit.mesh.weights
    overlap = weights @ ((orbit.values - weights @ orbit.values) * (earlier - weights @ earlier))
    return bool(overlap.sum() <= 0 or orbit.size < FIRST_AMPLITUDE / 2)


def _test(multipliers: Array, target: int) -> float:
    """It changes sign where a real multiplier passes the target."""
    return float(np.prod((multipliers - target) / (1 + np.abs(multipliers))).real)
