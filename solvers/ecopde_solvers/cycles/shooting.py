"""The equations of a periodic orbit, for Newton-Krylov shooting on a frozen plan.

Diffusion damps all but a few disturbances within one period. So some tens of runs solve each linear system, whatever
the grid (Lust and Roose 1998, SIAM J. Sci. Comput. 19; Sanchez, Net and others 2004, J. Comput. Phys. 201).
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.cycles.cycle import Coordinates, Cycle, CycleEquations, Direction
from ecopde_solvers.dynamics.arclength import Tracer
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.dynamics.krylov import Subspace
from ecopde_solvers.newton import newton
from ecopde_solvers.space.grid import mesh

LOG_RANGE = 4.0  # a change by so much in the logarithm of every density counts as much as the parameter's whole range
LONGEST_STEP, SHORTEST_STEP, GREATEST_TURN = 0.08, 2e-4, 0.35  # along a branch; the turn is in radians
GREATEST_MOVE = 1.0  # of a logarithm, in one of Newton's steps
CONTRACTION = 0.2  # of the residual in such a step; if it is less than this, the derivatives serve for the next too
KRYLOV_TOLERANCE = 1e-4
RIPPLE = 1e-3  # with which a plan is made, so that its steps suit disturbances too
PUSH = 1e-7  # of a logarithm, for a derivative; which is then right to about as much
UNIFORM = 1e-7  # the range of a logarithm round a ring, below which there is no pattern to slide


class Accuracy(NamedTuple):
    """Of the time steps, of Newton's last step, and of the multipliers."""

    steps: float
    newton: float
    multipliers: float


ROUGH, CLOSE = Accuracy(1e-7, 1e-7, 3e-4), Accuracy(1e-9, 1e-9, 1e-7)


class Linearised:
    """The return map about one cycle, on a plan that is made for it. It raises NotFound if a run breaks down."""

    def __init__(self, equations: CycleEquations, cycle: Cycle, accuracy: Accuracy, coordinates: Coordinates) -> None:
        self.equations, self.cycle, self.accuracy, self.coordinates = equations, cycle, accuracy, coordinates
        self.stepping, self.stops = (
            equations.stepping(cycle.share, cycle.points, accuracy.steps),
            equations.stops(cycle),
        )
        self.values = coordinates.of(cycle.state)
        self.runs = 0  # that `product` has made
        self.inside = self.stepping.discretisation.weights != 0
        plan = self.stepping.plan(self._disturbed(), self.stops)
        if plan is None:
            raise NotFound("a run over one period breaks down, or takes too many steps")
        self.plan, self.end = plan, coordinates.of(self.stepping.flow(plan, cycle.state, self.stops))

    def end_of(self, other: Cycle) -> Array:
        """For a cycle nearby, on the same plan: the coordinates one period later."""
        stepping = self.equations.stepping(other.share, other.points, self.accuracy.steps)
        return self.coordinates.of(stepping.flow(self.plan, other.state, self.equations.stops(other)))

    def product(self, change: Array) -> Array:
        """What becomes of a small change of the coordinates in one period: the monodromy matrix times it."""
        push, self.runs = PUSH / np.abs(change).max(), self.runs + 1
        end = self.stepping.flow(self.plan, self.coordinates.state(self.values + push * change), self.stops)
        return (self.coordinates.of(end) - self.end) / push

    def on(self, unknowns: Array) -> Callable[[Array], Array]:
        """The same product for vectors of the entries that a mask marks."""

        def product(vector: Array) -> Array:
            change = np.zeros(unknowns.shape)
            change[unknowns] = vector
            return self.product(change)[unknowns]

        return product

    @functools.cached_property
    def by_period(self) -> Array:
        """The derivative of the end by the logarithm of the period, which is the direction of the orbit."""
        return (
            self.end_of(dataclasses.replace(self.cycle, period=self.cycle.period * math.exp(PUSH))) - self.end
        ) / PUSH

    @property
    def beside(self) -> Cycle:
        """The same state at a share a little further in, since the equations may end with the range."""
        return dataclasses.replace(
            self.cycle, share=self.cycle.share + math.copysign(self.equations.nudge, 0.5 - self.cycle.share)
        )

    @functools.cached_property
    def by_share(self) -> Array:
        return (self.end_of(self.beside) - self.end) / (self.beside.share - self.cycle.share)

    def _disturbed(self) -> Array:
        """Absent species are put in as a trace, whose growth the steps must follow too."""
        axes, state = self.stepping.discretisation.axes, self.cycle.state
        angles = mesh([np.pi * (2 if axis.kind == "ring" else 1) * axis.nodes / axis.length for axis in axes])
        ripple = sum((np.cos(k * angle) / k for angle in angles for k in (1, 2)), np.ones(state.shape))
        by_species = np.cos(np.arange(len(state))).reshape(-1, *(1,) * len(axes))
        is_present = self.coordinates.present.reshape(by_species.shape)
        return (
            self.coordinates.state(np.where(is_present, self.values + RIPPLE * by_species * ripple, 1.0)) * self.inside
        )


class Shooting:
    """The equations near a reference cycle, as `Tracer` needs them: a run over one period ends where it began.

    Without forcing the period is unknown, and a phase condition keeps the state from moving along the orbit. Each ring
    on which the pattern could slide, and each conserved total, adds a condition and an unknown that comes out as zero.
    A point holds the coordinates of the species that are present, those unknowns, and the share.

    Attributes
    ----------
    unknowns
        Marks the entries of the state that a point holds.
    """

    def __init__(self, equations: CycleEquations, reference: Cycle, accuracy: Accuracy = ROUGH) -> None:
        self.equations, self.reference, self.accuracy = equations, reference, accuracy
        self.coordinates = Coordinates(equations, reference.state)
        self._discretisation = equations.stepping(reference.share, reference.points, accuracy.steps).discretisation
        self.unknowns = (self.coordinates.present & (self._discretisation.weights != 0).T).T
        self.size, self._values = int(self.unknowns.sum()), self.coordinates.of(reference.state)
        self._unit = LOG_RANGE * math.sqrt(max(self.size, 1))  # so that a step is a root mean square on any grid
        self._is_free = int(not equations.is_forced)
        self._phases = self.shifts(reference.state)
        rows = equations.totals(reference.share, reference.points)[0]
        self._held: Array = np.count_nonzero(rows[:, self.unknowns.ravel()], axis=1) > 0
        self._extras = len(self._phases) + int(self._held.sum())
        self._sources = np.vstack([self._phases[self._is_free :], _unit_rows(self.totals(reference)[1])])
        self._linear: tuple[Linearised, Subspace] | None = None
        self._last_residual, self._varies = math.inf, True

    @functools.cached_property
    def tracer(self) -> Tracer:
        unbounded = np.full(self.size + self._extras, np.inf)
        bounds = np.append(-unbounded, 0), np.append(unbounded, 1)
        return Tracer(
            self,
            *bounds,
            LONGEST_STEP,
            SHORTEST_STEP,
            self.accuracy.newton,
            greatest_turn=GREATEST_TURN,
            is_exact=False,
        )

    def packed(self, cycle: Cycle) -> Array:
        change = self.coordinates.of(cycle.state) - self._values
        return self._packed(Direction(change, math.log(cycle.period / self.reference.period), cycle.share))

    def unit(self, direction: Direction) -> Array:
        packed = self._packed(direction)
        return packed / np.linalg.norm(packed)

    def along(self, tangent: Direction) -> Array:
        """The same for a branch's direction, less any shift in time or space that another system allowed it."""
        packed = self._packed(tangent)
        packed[: self.size] -= np.linalg.lstsq(self._phases.T, packed[: self.size])[0] @ self._phases
        return packed / np.linalg.norm(packed)

    def direction(self, vector: Array) -> Direction:
        change = np.zeros(self.unknowns.shape)
        change[self.unknowns] = vector[: self.size] * self._unit
        return Direction(change, float(vector[self.size]) if self._is_free else 0.0, float(vector[-1]))

    def unpacked(self, point: Array) -> Cycle:
        change, log_period, share = self.direction(point)
        state, period = self.coordinates.state(self._values + change), self.reference.period * math.exp(log_period)
        cycle = Cycle(state, period, share if abs(share) > 1e-15 else 0.0, self.reference.loops)
        return cycle if self._is_free else dataclasses.replace(cycle, period=float(self.equations.stops(cycle)[-1]))

    def shifts(self, state: Array, along_orbit: Array | None = None) -> Array:
        """Unit rows for how a shift in time or round a ring moves the unknowns. A wave has one for both."""
        scales, rows = self.coordinates.scales(state), []
        if self._is_free:
            rows.append(self._discretisation.rate(0.0, state) / scales if along_orbit is None else along_orbit)
        for ring in (ring + 1 for ring in self.equations.sliding):
            if np.ptp(self.coordinates.of(state), axis=ring).max() > UNIFORM:
                values = self.coordinates.of(state).swapaxes(ring, -1)
                slopes = np.fft.irfft(1j * np.arange(values.shape[-1] // 2 + 1) * np.fft.rfft(values), values.shape[-1])
                rows.append(slopes.swapaxes(ring, -1))
        found = np.zeros((0, self.size))
        for row in _unit_rows(np.reshape([each[self.unknowns] for each in rows], (len(rows), self.size))):
            if (np.abs(found @ row) < 1 - 1e-6).all():
                found = np.vstack([found, row])
        return found

    def totals(self, cycle: Cycle) -> tuple[Array, Array]:
        """By how much each total is off, against its size; and the derivatives of that by the coordinates."""
        rows, values = self.equations.totals(cycle.share, cycle.points)
        if len(rows) != len(self._held):
            raise NotFound("what is conserved changes here")
        rows, sizes = rows[self._held], np.abs(rows[self._held]) @ np.abs(self.reference.state).ravel()
        slopes = (rows * self.coordinates.scales(cycle.state).ravel())[:, self.unknowns.ravel()]
        return (rows @ cycle.state.ravel() - values[self._held]) / sizes, slopes / sizes[:, None]

    def corrected(self, guess: Array, normal: Array) -> tuple[Cycle, Direction] | None:
        """The cycle on the plane through a point, and the branch's direction there."""
        found = self.tracer.correct(guess, normal)
        return (self.unpacked(found[0]), self.direction(found[1])) if found else None

    def solved(self, within: float = math.inf) -> Cycle | None:
        """By Newton's method from the reference, at its share. None if that fails, or moves a logarithm too far."""
        start, self._varies = self.packed(self.reference), False
        fixed = np.arange(len(start)) == len(start) - 1

        def correction(point: Array, _: float) -> Array:
            residual, solve = self(point)
            return solve(fixed, np.append(-residual, 0)[:, None])[:, 0] * ~fixed

        scales = np.where(np.arange(len(start)) < self.size, 1 / self._unit, 0.3)
        try:
            found = newton(
                correction, start, scales, tolerance=10 * self.accuracy.newton, longest=GREATEST_MOVE, within=within
            )
        except NotFound:
            return None
        finally:
            self._varies = True
        return None if found is None or self.drifts(found) else self.unpacked(found)

    def drifts(self, point: Array) -> bool:
        """Does the pattern come back shifted round a ring, and so not repeat?"""
        return bool((np.abs(point[self.size + self._is_free : self.size + len(self._phases)]) > 1e-4).any())

    def __call__(self, point: Array) -> tuple[Array, Callable[[Array, Array], Array]]:
        """The residual, and its Jacobian as a `solver`."""
        cycle = self.unpacked(point)
        residual = self._residual(point, cycle, self._linear[0].end_of(cycle)) if self._linear else np.array([np.nan])
        if not (
            self._linear and np.linalg.norm(residual) < max(CONTRACTION * self._last_residual, self.accuracy.newton)
        ):
            linear = Linearised(self.equations, cycle, self.accuracy, self.coordinates)
            self._linear = linear, Subspace(linear.on(self.unknowns), self.size)
            residual = self._residual(point, cycle, linear.end)
        self._last_residual = float(np.linalg.norm(residual))
        return residual, self.solver(*self._linear)

    def solver(self, linear: Linearised, space: Subspace) -> Callable[[Array, Array], Array]:
        """It appends a last row to the Jacobian there, and solves for some right-hand sides."""
        misfits, slopes = self.totals(linear.cycle)
        columns = [linear.by_period[self.unknowns] / self._unit] if self._is_free else []
        columns += list(self._sources)
        columns.append(linear.by_share[self.unknowns] / self._unit if self._varies else np.zeros(self.size))
        rows = np.zeros((self._extras, self.size + self._extras + 1))
        rows[:, : self.size] = np.vstack([self._phases, slopes * self._unit])
        if self._varies and len(misfits):
            rows[len(self._phases) :, -1] = (self.totals(linear.beside)[0] - misfits) / (
                linear.beside.share - linear.cycle.share
            )

        def solve(last_row: Array, right: Array) -> Array:
            if not (np.isfinite(right).all() and np.isfinite(columns).all()):
                raise np.linalg.LinAlgError("the run is not finite")
            return space.solve(np.transpose(columns), np.vstack([rows, last_row]), right, KRYLOV_TOLERANCE)

        return solve

    def _residual(self, point: Array, cycle: Cycle, end: Array) -> Array:
        changes, sources = point[: self.size], point[self.size + self._is_free : -1]
        gaps = (end - self._values)[self.unknowns] / self._unit - changes + sources @ self._sources
        return np.concatenate([gaps, self._phases @ changes, self.totals(cycle)[0]])

    def _packed(self, direction: Direction) -> Array:
        extras = np.zeros(self._extras)
        extras[: self._is_free] = direction.period
        return np.concatenate([direction.state[self.unknowns] / self._unit, extras, [direction.share]])


def on_grid(equations: CycleEquations, cycle: Cycle, points: tuple[int, ...]) -> Cycle:
    """Cut cells take some moments to adjust, and would hide the orbit's direction. So a shape is run for a period."""
    state = equations.moved(cycle.state, cycle.share, points)
    if points != cycle.points and len(points) == 2:
        stepping, stops = equations.stepping(cycle.share, points, ROUGH.steps), equations.stops(cycle)
        if stepping.discretisation.habitat and (plan := stepping.plan(state, stops)):
            state = stepping.flow(plan, state, stops)
    return dataclasses.replace(cycle, state=state)


def _unit_rows(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
