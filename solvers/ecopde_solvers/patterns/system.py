"""The algebraic equations of a solution that is steady in some frame, and Newton's method for them."""

import dataclasses
import functools
import math

import numpy as np
from scipy import sparse

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.arclength import Tracer
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.newton import newton
from ecopde_solvers.patterns.bordered import Bordered
from ecopde_solvers.patterns.frames import slope_matrix
from ecopde_solvers.patterns.solutions import Equations, Solution, densities, is_uniform

TOLERANCE = 1e-8  # Newton's last step, against the species' sizes
LONGEST_STEP, SHORTEST_STEP, GREATEST_TURN = 0.06, 1e-5, 0.25  # along a branch; the turn is in radians
NEWTON_STEPS, RELAXATION_STEPS = 25, 120
# Of the fastest rate. A pattern far from its ends can all but slide, and Newton's method then magnifies round-off.
DAMPING = 1e-5
GREATEST_MOVE = 0.3  # of a species' size, in one such step
GONE = 1e-9  # of its usual size: a density below this everywhere is absent


class System:
    """The equations near a reference solution, as `Tracer` needs them.

        rate(u) + sum of c*du/dx + sum of s*weights = 0

    Each ring on which the pattern could slide adds a speed c, and the phase condition that it does not slide away
    from the reference. Each conserved total adds a source s, which comes out as zero, and the condition that the
    total has its value. A point holds the species that are present, the speeds, the sources and the share, each
    divided by its usual size. A `direction` names further species that are about to appear. With `damping`,
    Newton's step becomes an implicit step in time, of that rate.

    Attributes
    ----------
    present, kept
        By species, and by entry of the flattened state. The others are zero, and stay so.
    rings
        The axes that have a speed.
    """

    def __init__(
        self, equations: Equations, reference: Solution, direction: Solution | None = None, damping: float = 0.0
    ) -> None:
        self._damping = damping
        self.equations, self.reference, self.points = equations, reference, reference.points
        self.nodes, flat = math.prod(self.points), reference.state.reshape(len(reference.state), -1)
        self.present = equations.signed | flat.any(axis=1)
        if direction:
            self.present |= direction.state.reshape(flat.shape).any(axis=1)
        if not self.present.all():  # a source or an end may bring a species in, if only beside this share
            rates = equations.discretised(reference.share + _nudge(equations, reference.share), self.points).rate(
                0.0, reference.state
            )
            self.present |= rates.reshape(flat.shape).any(axis=1)
        self.kept = np.repeat(self.present, self.nodes)
        self.size = int(self.kept.sum())
        sizes = np.where(equations.logarithmic, np.ptp(flat, axis=1) / 2, np.abs(flat).max(axis=1))
        self.sizes = np.maximum(sizes, equations.scales)
        # With the root of the number of nodes, the length of a step is a root mean square on any grid.
        self._units = np.repeat(self.sizes, self.nodes)[self.kept] * math.sqrt(self.nodes)
        self.rings, self._phases = self._phase_conditions()
        lengths = np.array([axis.length for axis in equations.axes(reference.share, self.points)])
        self._speed_units = np.maximum(np.abs(reference.speeds), 0.05 * equations.pace * lengths)[self.rings]
        totals = equations.totals(reference.share, self.points)
        self._totals = np.flatnonzero(totals.weights[:, self.present].any(axis=1) if totals else [])

    @property
    def neutral(self) -> int:
        """How many eigenvalues are zero by translation or conservation."""
        return len(self.rings) + len(self._totals)

    @functools.cached_property
    def tracer(self) -> Tracer:
        unbounded = np.full(self.size + self.neutral, np.inf)
        bounds = np.append(-unbounded, 0), np.append(unbounded, 1)
        return Tracer(self, *bounds, LONGEST_STEP, SHORTEST_STEP, TOLERANCE, greatest_turn=GREATEST_TURN)

    def packed(self, solution: Solution) -> Array:
        state, speeds = solution.state.ravel()[self.kept] / self._units, solution.speeds[self.rings] / self._speed_units
        return np.concatenate([state, speeds, np.zeros(len(self._totals)), [solution.share]])

    def unit(self, direction: Solution) -> Array:
        packed = self.packed(direction)
        return packed / np.linalg.norm(packed)

    def unpacked(self, point: Array) -> Solution:
        state, speeds = np.zeros(self.reference.state.shape), np.zeros(len(self.points))
        state.ravel()[self.kept] = point[: self.size] * self._units
        speeds[self.rings] = point[self.size : self.size + len(self.rings)] * self._speed_units
        return Solution(state, float(point[-1]), speeds)

    def corrected(self, guess: Solution, normal: Solution) -> tuple[Solution, Solution] | None:
        """The solution on the plane through the guess, and the branch's direction there."""
        found = self.tracer.correct(self.packed(guess), self.unit(normal))
        return (self.unpacked(found[0]), self.unpacked(found[1])) if found else None

    def jacobian(self, solution: Solution, order: int | None = None) -> sparse.csr_array:
        """Of the rate in the moving frame, for all species and in their own units."""
        matrix = self.equations.discretised(solution.share, self.points, order).jacobian(0.0, solution.state)
        for ring in np.flatnonzero(solution.speeds):
            matrix = matrix + solution.speeds[ring] * self._slopes(solution, int(ring), order)
        return matrix

    def __call__(self, point: Array) -> tuple[Array, Bordered]:
        """The residual and its Jacobian."""
        solution, residual = self.unpacked(point), self._residual(point)
        push = np.zeros(len(point))
        push[-1] = _nudge(self.equations, solution.share)
        by_share = (self._residual(point + push) - residual) / push[-1]
        columns = [
            (self._slopes(solution, ring) @ solution.state.ravel())[self.kept] * unit / self._row_units
            for ring, unit in zip(self.rings, self._speed_units)
        ]
        columns += [*self._total_rows(solution.share, self.reference.state), by_share[: self.size]]
        rows = np.zeros((self.neutral, len(point)))
        rows[:, : self.size] = np.vstack([self._phases, self._total_rows(solution.share, solution.state)])
        rows[:, -1] = by_share[self.size :]
        inner = self._scaled(self.jacobian(solution))

        def simpler() -> sparse.csr_array:
            return inner if len(self.points) == 1 else self._scaled(self.jacobian(solution, 2))

        return residual, Bordered(inner, np.column_stack(columns), rows, simpler)

    @property
    def _row_units(self) -> Array:
        return self.equations.pace * self._units

    def _scaled(self, matrix: sparse.csr_array) -> sparse.csr_array:
        inner = matrix if self.present.all() else matrix[self.kept][:, self.kept]
        rows = np.repeat(np.arange(self.size), np.diff(inner.indptr))
        inner.data = inner.data * self._units[inner.indices] / self._row_units[rows]
        return inner - self._damping / self.equations.pace * sparse.eye_array(self.size) if self._damping else inner

    def _residual(self, point: Array) -> Array:
        solution = self.unpacked(point)
        discretisation = self.equations.discretised(solution.share, self.points)
        rate = discretisation.rate(0.0, solution.state).ravel()
        for ring in self.rings:
            rate = rate + solution.speeds[ring] * (self._slopes(solution, ring) @ solution.state.ravel())
        parts = [rate[self.kept] / self._row_units, self._phases @ point[: self.size]]
        if len(self._totals):
            parts[0] += point[self.size + len(self.rings) : -1] @ self._total_rows(solution.share, self.reference.state)
            sums, values = self._sums(solution.share)
            parts.append((sums @ densities(self.equations, solution.state).ravel() - values) / self._total_sizes)
        return np.concatenate(parts)

    def _sums(self, share: float) -> tuple[Array, Array]:
        """The rows that give the totals from the flattened densities; and the values at which they are held."""
        totals = self.equations.totals(share, self.points)
        if not totals or len(totals.values) <= self._totals[-1]:
            raise NotFound("what is conserved changes here")
        return totals.rows(self.equations.discretised(share, self.points).weights)[self._totals], totals.values[
            self._totals
        ]

    def _total_rows(self, share: float, state: Array) -> Array:
        """The derivative of each total with respect to the state's part of a point, shaped (totals, size)."""
        if not len(self._totals):
            return np.zeros((0, self.size))
        slopes = np.where(self.equations.logarithmic, densities(self.equations, state).T, 1).T
        return (self._sums(share)[0] * slopes.ravel())[:, self.kept] * self._units / self._total_sizes[:, None]

    @functools.cached_property
    def _total_sizes(self) -> Array:
        peaks = np.abs(densities(self.equations, self.reference.state)).reshape(-1, self.nodes).max(axis=1)
        return np.abs(self._sums(self.reference.share)[0]) @ np.repeat(peaks, self.nodes) + 1e-300

    def _slopes(self, solution: Solution, ring: int, order: int | None = None) -> sparse.csr_array:
        axes, speed = self.equations.axes(solution.share, self.points), self.reference.speeds[ring]
        upwind = speed if self.equations.travels else 0.0
        return slope_matrix(axes, ring, order or self.equations.order, len(solution.state), upwind)

    def _phase_conditions(self) -> tuple[list[int], Array]:
        """Slanting stripes slide alike along both axes, and need only one."""
        rings: list[int] = []
        rows, state = np.zeros((0, self.size)), self.reference.state
        for ring in (ring for ring in self.equations.sliding if not is_uniform(self.equations, state, ring)):
            row = (np.roll(state, -1, ring + 1) - np.roll(state, 1, ring + 1)).ravel()[self.kept] / self._units
            row /= np.linalg.norm(row)
            if (np.abs(rows @ row) < 0.99).all():
                rings, rows = [*rings, ring], np.vstack([rows, row])
        return rings, rows


def solved(
    equations: Equations, guess: Solution, time_step: float = math.inf, within: float = math.inf
) -> Solution | None:
    """By Newton's method at the guess's parameter; or None if that fails, or takes a step longer than `within`.

    With a `time_step`, it begins with implicit steps in time, and so reaches a stable state from much further off.
    """

    def solution_at(values: Array) -> Solution:
        state, speeds = np.split(values, [guess.state.size])
        return Solution(state.reshape(guess.state.shape), guess.share, speeds)

    def correction(values: Array, shift: float, damping: float) -> Array:
        solution = solution_at(values)
        system = System(equations, solution, damping=shift + damping)
        if not system.size:
            return 0 * values
        point = system.packed(solution)
        residual, matrix = system(point)
        step = matrix(np.arange(len(point)) == len(point) - 1, np.append(-residual, 0)[:, None])[:, 0]
        new = _without_traces(equations, system.unpacked(point + step))
        return np.append(new.state, new.speeds) - values

    sizes = np.repeat(System(equations, guess).sizes, guess.state[0].size)
    for damping in (0.0, DAMPING * equations.pace)[: 2 if math.isinf(time_step) else 1]:
        found = newton(
            functools.partial(correction, damping=damping),
            np.append(guess.state, guess.speeds),
            np.append(sizes, np.full(len(guess.speeds), np.inf)),  # a speed is right once the state is
            tolerance=TOLERANCE,
            longest=GREATEST_MOVE,
            within=within,
            most_steps=NEWTON_STEPS if math.isinf(time_step) else RELAXATION_STEPS,
            time_step=time_step,
        )
        if found is not None:
            return solution_at(found)
    return None


def _nudge(equations: Equations, share: float) -> float:
    """Inward, since the equations may end with the range."""
    return equations.nudge if share < 0.5 else -equations.nudge


def _without_traces(equations: Equations, solution: Solution) -> Solution:
    state = solution.state
    state[~equations.signed & (np.abs(state).reshape(len(state), -1).max(axis=1) < GONE * equations.scales)] = 0
    return dataclasses.replace(solution, state=state)


def is_admissible(equations: Equations, solution: Solution) -> bool:
    """No density is negative, beyond the undershoot of a stencil."""
    flat = solution.state.reshape(len(solution.state), -1)
    return bool((equations.signed | (flat.min(axis=1) >= -1e-3 * flat.max(axis=1))).all())


def distance(equations: Equations, first: Array, second: Array) -> float:
    """The greatest difference between two states, against each species' size."""
    sizes = np.maximum(np.abs(first).reshape(len(first), -1).max(axis=1), equations.scales)
    return float((np.abs(first - second).reshape(len(first), -1).max(axis=1) / sizes).max())
