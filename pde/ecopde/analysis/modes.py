"""Which wavenumbers a domain admits, and so which lengths are unstable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.syntax import ZERO
from ecopde.errors import InputError
from ecopde.kinetics.local import Kinetics
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.bands import Band

LEAST_MODES, MOST_MODES = 11, 3000
MOST_WINDOWS = 400


@dataclass(frozen=True)
class Window:
    L_min: float
    L_max: float | None
    stable: bool


@dataclass(frozen=True)
class Wavenumbers:
    """Along one axis, q*L = step*(n - lag) for n = first, first + 1, ..."""

    step: float
    first: int = 0
    lag: float = 0.0

    @property
    def lowest(self) -> float:
        return self.step * (1 - self.lag)


class Modes:
    """Without a domain, lengths are those between Neumann ends."""

    def __init__(self, setup: Setup, local: Kinetics) -> None:
        self._lengths = setup.lengths
        self.axes = [_wavenumbers(setup, local, axis) for axis in range(setup.axes)] or [Wavenumbers(math.pi)]
        self.absorbing = any(axis_modes.first for axis_modes in self.axes)
        self.on_ring = all(setup.model.is_ring(axis) for axis in range(setup.axes))
        self.ends = "on a ring" if self.on_ring else "between these ends"
        if not setup.axes:
            self.ends = "between Neumann ends"

    def listed(self, bands: Sequence[Band]) -> list[tuple[int | list[int], float]]:
        """Numbers and wavenumbers in rising order, to past the last band."""
        if not self._lengths:
            return []
        count = MOST_MODES if len(self._lengths) == 1 else 4 * math.isqrt(MOST_MODES)
        numbers = np.indices([count] * len(self._lengths)).reshape(len(self._lengths), -1).T + [
            x.first for x in self.axes
        ]
        q = np.linalg.norm([self._along(axis, column) for axis, column in enumerate(numbers.T)], axis=0)
        order = np.argsort(q, kind="stable")
        top = max((band.q_max or band.q_min for band in bands), default=0)
        order = order[: min(max(LEAST_MODES, np.searchsorted(q[order], top, "right") + 1), MOST_MODES)]
        return [
            (n[0] if len(n) == 1 else n, wavenumber)
            for n, wavenumber in zip(numbers[order].tolist(), q[order].tolist())
        ]

    def any_within(self, bands: Sequence[Band]) -> bool:
        """Does a mode other than the uniform one lie in a band?"""
        axis_modes, length = self.axes[0], self._lengths[0]
        for band in bands:
            if band.q_max is None:
                return True
            across = np.zeros(1)
            if len(self._lengths) == 2:
                across = self._along(1, self.axes[1].first + np.arange(min(band.q_max * self._lengths[1] + 2, 1e6)))
            least = np.sqrt(np.maximum(band.q_min**2 - across**2, 0)) * length / axis_modes.step + axis_modes.lag
            first_inside = np.maximum(np.ceil(least), np.where(across > 0, axis_modes.first, 1))
            if (np.hypot(self._along(0, first_inside), across) < band.q_max).any():
                return True
        return False

    def critical_length(self, bands: Sequence[Band]) -> float | None:
        """A rectangle with absorbing sides keeps its shape, and the answer is its Lx."""
        if not bands:
            return None
        lowest = min(axis_modes.lowest for axis_modes in self.axes)
        if self.absorbing:
            lowest = math.hypot(
                *(x.lowest * x.first * self._lengths[0] / side for x, side in zip(self.axes, self._lengths))
            )
        return lowest / (bands[-1].q_max or math.inf)

    def windows(self, bands: Sequence[Band]) -> list[Window]:
        """Stable and unstable lengths of a line with the first axis' ends, in turn."""
        products = self.axes[0].step * (np.arange(1, MOST_WINDOWS) - self.axes[0].lag)
        spans = sorted(
            (p / (band.q_max or math.inf), p / band.q_min if band.q_min else math.inf)
            for band in bands
            for p in products.tolist()
        )
        horizon = min((products[-1] / (band.q_max or math.inf) for band in bands), default=math.inf)
        found: list[Window] = []
        reached = 0.0
        for low, high in spans:
            if low > horizon:
                break
            if low > reached * (1 + 1e-6) or not found:
                if low > 0:
                    found.append(Window(reached, low, True))
                found.append(Window(low, None, False))
            reached = max(reached, high)
            # Once a band's windows overlap one another, they do so for good.
            endless = reached == math.inf or any(
                b.q_max and b.q_min and low * (b.q_max - b.q_min) > self.axes[0].step for b in bands
            )
            found[-1] = Window(found[-1].L_min, None if endless else reached, False)
            if endless:
                break
        return found or [Window(0.0, None, True)]

    def _along(self, axis: int, numbers: Array) -> Array:
        return self.axes[axis].step * (numbers - self.axes[axis].lag) / self._lengths[axis]


def diffusion_along_x(local: Kinetics, states: Array) -> Array:
    """Shaped (state, species, species). Transport must be well-posed, and the same in every direction."""
    matrices = np.moveaxis(local.traits.diffusion.everywhere(states, local.values), -1, 1)
    size = np.abs(matrices).max()
    if len(matrices) > 1 and max(np.abs(matrices[0] - matrices[1]).max(), np.abs(matrices[2]).max()) > 1e-12 * size:
        raise InputError("Transport differs between x and y, so growth depends on direction. Analyse each on a line.")
    if not np.isfinite(size) or np.linalg.eigvals(matrices[0]).real.min() < -1e-10 * size:
        raise InputError(
            "The problem is ill-posed there: diffusion runs backward. Check its signs, or weaken cross-diffusion."
        )
    return matrices[0]


def _wavenumbers(setup: Setup, local: Kinetics, axis: int) -> Wavenumbers:
    if setup.model.is_ring(axis):
        return Wavenumbers(2 * math.pi)
    pairs = [boundaries[axis] for boundaries, moves in zip(setup.model.boundaries, local.traits.moves) if moves[axis]]
    absorbing = {tuple(condition.kind == "value" for condition in pair) for pair in pairs} or {(False, False)}
    if len(absorbing) > 1 or any(
        condition.kind == "robin" or condition.c != ZERO for pair in pairs for condition in pair
    ):
        raise InputError(
            "domain.boundary: modes are cosines or sines only if every species has the same Neumann, no-flux or "
            "zero Dirichlet ends. With these there is no uniform state to analyse; use `sweep` or `threshold`."
        )
    count = sum(absorbing.pop())
    return Wavenumbers(math.pi, int(count > 0), 0.5 if count == 1 else 0.0)
