"""Pseudo-arclength continuation of the curve on which m equations in m + 1 unknowns hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import NotFound
from ecopde_solvers.newton import newton

# A matrix; or, for a large one, a function that appends a last row to it and solves for some right-hand sides
Jacobian: TypeAlias = Array | sparse.coo_array | Callable[[Array, Array], Array]
System = Callable[[Array], tuple[Array, Jacobian]]  # the residual and its Jacobian
Ending = int | Literal["closed", "stopped", "stuck", "long"]  # a number is the unknown that reached its bound
LAST_ROW = 1e-6  # scales the full row of a sparse system down, so that elimination leaves it for last


class Advance(NamedTuple):
    point: Array | None  # None if no step could be taken
    tangent: Array
    next_step: float
    ending: Ending | None


@dataclass(frozen=True)
class Tracer:
    """Keller's method: step along the tangent, and correct by Newton's method on the plane across it.

    Attributes
    ----------
    system
        Maps a point, shaped (m + 1,), to the residual (m,) and its Jacobian (m, m + 1).
    low, high
        Bounds on the unknowns, which should be scaled so that a step of `longest` is a small change in each.
    shortest, tolerance, most_points
        The step at which it gives up, the size of the last correction, and the most points on a curve.
    """

    system: System
    low: Array
    high: Array
    longest: float = 0.02
    shortest: float = 1e-8
    tolerance: float = 1e-10
    most_points: int = 4000
    greatest_turn: float = 0.15  # radians in one step
    is_exact: bool = True  # whether the linear solves are; if not, a correction may outgrow the last and yet converge

    def correct(self, guess: Array, normal: Array) -> tuple[Array, Array] | None:
        """The solution on the plane through the guess, and the tangent there that points along the normal."""
        tangent = normal

        def correction(point: Array, _: float) -> Array:
            nonlocal tangent
            residual, jacobian = self.system(point)
            right = np.zeros((len(point), 2))
            right[:-1, 0], right[-1, 1] = -residual, 1
            step, tangent = _solved(jacobian, normal, right).T
            return step

        try:
            point = newton(
                correction,
                guess,
                tolerance=self.tolerance,
                within=1 if self.is_exact else self.longest / 2,
                most_steps=10,
                must_shrink=self.is_exact,
            )
        except NotFound:
            return None
        return None if point is None else (point, tangent / np.linalg.norm(tangent))

    def tangent(self, point: Array) -> Array:
        """The unit null vector of a dense Jacobian, of either sign."""
        jacobian: Array = np.asarray(self.system(point)[1])
        if not np.isfinite(jacobian).all():
            raise NotFound("the equations are not differentiable there")
        return (
            np.linalg.svd(jacobian / (np.abs(jacobian).max(axis=1, keepdims=True) + 1e-300))[2][-1]
            if len(jacobian)
            else np.ones(1)
        )

    def advance(self, here: Array, tangent: Array, step: float) -> Advance:
        """One step, halved until it succeeds. It stops on a bound if it meets one."""
        while True:
            guess = here + step * tangent
            bound = self._crossed(here, guess)
            found = None if bound else self.correct(guess, tangent)
            if found and (
                found[1] @ tangent < np.cos(self.greatest_turn) or np.linalg.norm(found[0] - guess) > step / 5
            ):
                found = None
            if bound := bound or (found and self._crossed(here, found[0])):
                index, edge = bound
                if np.linalg.norm(edge - here) < self.shortest:
                    return Advance(None, tangent, step, index)
                if (landed := self._landed(here, edge, index)) is not None:
                    return Advance(landed, tangent, step, index)
            elif found:
                return Advance(*found, min(1.5 * step, self.longest), None)
            step /= 2
            if step < self.shortest:
                return Advance(None, tangent, step, bound[0] if bound else "stuck")

    def trace(
        self, start: Array, tangent: Array, goes_on: Callable[[Array], bool] = lambda _: True
    ) -> tuple[Array, Ending]:
        """The points from the start onward, and why they end."""
        points, step = [start], self.longest / 4
        while len(points) < self.most_points:
            point, tangent, step, ending = self.advance(points[-1], tangent, step)
            if ending is not None or point is None:
                return np.array(points if point is None else [*points, point]), "stuck" if ending is None else ending
            if not goes_on(point):
                return np.array(points), "stopped"
            chord = np.array([points[-1], point])
            if len(points) > 8 and distance_to(chord, start) < 0.05 * np.linalg.norm(point - points[-1]):
                return np.array([*points, start]), "closed"
            points.append(point)
        return np.array(points), "long"

    def both_ways(
        self, start: Array, goes_on: Callable[[Array], bool] = lambda _: True
    ) -> tuple[Array, tuple[Ending, Ending]]:
        """The whole curve through the start, shaped (points, m + 1), and why each end is one."""
        tangent = self.tangent(start)
        tangent *= 1 if tangent[-1] >= 0 else -1
        ahead, last = self.trace(start, tangent, goes_on)
        behind, first = (ahead[:1], last) if last == "closed" else self.trace(start, -tangent, goes_on)
        return np.vstack([behind[:0:-1], ahead]), (first, last)

    def between(self, a: Array, b: Array, share: float) -> Array:
        """The point of the curve that lies that share of the way from a to b."""
        guess = a + share * (b - a)
        found = self.correct(guess, b - a) if 0 < share < 1 else None
        return found[0] if found and np.linalg.norm(found[0] - guess) < np.linalg.norm(b - a) else guess

    def locate(self, a: Array, b: Array, test: Callable[[Array], float]) -> Array:
        """The point between two at which the test changes sign."""
        for _ in range(2):  # a second pass on a short chord, which is accurate even where the corrector is singular
            share = brentq(lambda s, a=a, b=b: test(self.between(a, b, s)), 0, 1, xtol=self.tolerance / 100)
            found, near = (
                self.between(a, b, share),
                [self.between(a, b, min(max(share + d, 0), 1)) for d in (-1e-3, 1e-3)],
            )
            if self.correct(found, b - a) or test(near[0]) * test(near[1]) >= 0:
                break
            a, b = near
        return found

    def _landed(self, here: Array, edge: Array, index: int) -> Array | None:
        """The point of the curve at which that unknown is on its bound, if it lies near `edge`."""
        found = self.correct(edge, np.arange(len(here)) == index)
        if not found or (found[0] < self.low - 1e-12).any() or (found[0] > self.high + 1e-12).any():
            return None
        return found[0] if np.linalg.norm(found[0] - edge) <= 0.1 * np.linalg.norm(edge - here) + 1e-9 else None

    def _crossed(self, inside: Array, point: Array) -> tuple[int, Array] | None:
        clipped = point.clip(self.low, self.high)
        if (clipped == point).all():
            return None
        shares = np.divide(clipped - inside, point - inside, out=np.full(len(point), 2.0), where=clipped != point)
        return int(shares.argmin()), inside + max(shares.min(), 0) * (point - inside)


def _solved(jacobian: Jacobian, normal: Array, right: Array) -> Array:
    """With the normal as the matrix's last row."""
    if callable(jacobian):
        return jacobian(normal, right)
    if isinstance(jacobian, np.ndarray):
        return np.linalg.solve(np.vstack([jacobian, normal]), right)
    size = len(normal)
    places = np.append(jacobian.row, np.full(size, size - 1)), np.append(jacobian.col, np.arange(size))
    matrix = sparse.csc_array((np.append(jacobian.data, LAST_ROW * normal), places), shape=(size, size))
    try:
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1).solve(
            right * np.append(np.ones(size - 1), LAST_ROW)[:, None]
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error


def distance_to(curve: Array, point: Array) -> float:
    """From a point to the chords of a curve shaped (points, unknowns)."""
    if len(curve) == 1:
        return float(np.linalg.norm(curve[0] - point))
    chords = np.diff(curve, axis=0)
    shares = (np.vecdot(point - curve[:-1], chords) / (np.vecdot(chords, chords) + 1e-300)).clip(0, 1)
    return float(np.linalg.norm(curve[:-1] + shares[:, None] * chords - point, axis=1).min())


def by_differences(residual: Callable[[Array], Array], increment: float = 1e-6) -> System:
    """A system whose Jacobian comes from central differences."""

    def system(point: Array) -> tuple[Array, Array]:
        pushes = increment * np.eye(len(point))
        return residual(point), np.array([residual(point + push) - residual(point - push) for push in pushes]).T / (
            2 * increment
        )

    return system
