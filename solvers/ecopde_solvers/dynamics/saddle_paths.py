"""Paths of a canonical system (states, then costates) from given states into a saddle."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_bvp
from scipy.linalg import schur

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.roots import VectorField

HORIZON = 10  # decay times of the slowest stable direction
NODES = 70
ROUGH, FINE = 1e-3, 1e-7
SHORTEST = 1 / 512  # of a leg


@dataclass(frozen=True)
class SaddlePath:
    t: Array
    values: Array  # (states and costates, times)


class Saddle:
    """The path is a boundary value problem: it starts at given states, and ends in the stable subspace."""

    def __init__(self, field: VectorField, rest: Array) -> None:
        self._field, self.rest, self._n = field, rest, len(rest) // 2
        self._units = np.abs(rest) + 1e-3 * np.repeat([np.abs(half).max() or 1 for half in np.split(rest, 2)], self._n)
        matrix = field.jacobian(rest) * self._units / self._units[:, None]
        self._away = schur(matrix, sort="lhp")[1][:, self._n :].T
        rates = np.linalg.eigvals(matrix)
        fastest, slowest = np.abs(rates).max(), -rates.real[rates.real < 0].max()
        t = np.expm1(np.linspace(0, math.log1p(HORIZON * fastest / slowest), NODES)) / fastest
        self.at_rest = SaddlePath(t, np.tile(rest[:, None], NODES))

    def solve(self, states: Array, guess: SaddlePath, tolerance: float = ROUGH) -> SaddlePath | None:
        """The path from these states, by collocation from a guess; None if it fails or a density turns negative."""
        n, units = self._n, self._units[:, None]

        def ends(first: Array, last: Array) -> Array:
            return np.append(first[:n] - states / self._units[:n], self._away @ (last - self.rest / self._units))

        with np.errstate(all="ignore"):
            found = solve_bvp(
                lambda _, z: self._field.rates(z * units) / units,
                ends,
                guess.t,
                guess.values / units,
                fun_jac=lambda _, z: self._field.jacobian(z * units) * units / units[:, None],
                tol=tolerance,
                bc_tol=1e-9,
                max_nodes=len(guess.t) + 150 if tolerance == ROUGH else 20_000,
            )
        values = found.y * units
        admissible = found.success and (values[~self._field.signed] >= 0).all()
        return SaddlePath(found.x, values) if admissible else None

    def towards(self, states: Array, path: SaddlePath) -> list[SaddlePath]:
        """Paths from ever nearer those states, as far as the start can be moved in a straight line."""
        origin, reached, step = path.values[: self._n, 0], 0.0, 0.25
        paths, shares = [path], [0.0]
        while reached < 1 and step >= SHORTEST and len(paths) < 200:
            share, guess = min(reached + step, 1), paths[-1]
            if len(paths) > 1:
                earlier = np.array([np.interp(guess.t, paths[-2].t, row) for row in paths[-2].values])
                change = (guess.values - earlier) * (share - reached) / (reached - shares[-2])
                guess = SaddlePath(guess.t, guess.values + change)
            if len(guess.t) > 3 * NODES:
                kept = np.unique(np.r_[0 : len(guess.t) : 2, len(guess.t) - 1])
                guess = SaddlePath(guess.t[kept], guess.values[:, kept])
            if found := self.solve(origin + share * (states - origin), guess):
                paths.append(found)
                shares.append(reached := share)
            step *= 1.4 if found else 0.35
        return paths[1:]

    def from_states(self, states: Array, near: SaddlePath | None = None) -> SaddlePath | None:
        """The accurate path from these states, reached by moving the start of a known one."""
        paths = self.towards(states, near or self.at_rest)
        if not paths or not np.allclose(paths[-1].values[: self._n, 0], states, rtol=1e-7, atol=1e-9):
            return None
        return self.solve(states, paths[-1], FINE)
