"""Which wavenumbers a domain admits, and so which lengths are unstable."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.conditions import BoundaryCondition
from ecopde.errors import InputError
from ecopde.kinetics.local import Kinetics
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.bands import Band, wavenumber_range
from ecopde_solvers.space.radial import Radial

LEAST_MODES, MOST_MODES = 11, 3000
MOST_WINDOWS = 400
KERNEL_WAVES = 200  # q times a kernel's scale, at which even one with a jump leaves under 1% of a wave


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


class Modes:
    """Without a domain, lengths are those between Neumann ends."""

    def __init__(self, setup: Setup, local: Kinetics) -> None:
        self._lengths = setup.lengths
        self.axes = [_wavenumbers(setup, local, axis) for axis in range(setup.axes)] or [Wavenumbers(math.pi)]
        self.absorbing = any(axis_modes.first for axis_modes in self.axes)
        self.on_ring = setup.geometry.is_periodic
        self.ends = "on a ring" if self.on_ring else "between these ends"
        if not setup.axes:
            self.ends = "between Neumann ends"

    def listed(self, bands: Sequence[Band]) -> list[tuple[int | list[int], float]]:
        """Numbers and wavenumbers in rising order, to past the last band."""
        if not self._lengths:
            return []
        numbers, q = self._in_order(self._lengths)
        top = max((band.q_max or band.q_min for band in bands), default=0)
        count = min(max(LEAST_MODES, np.searchsorted(q, top, "right") + 1), MOST_MODES)
        pairs = zip(numbers[:count].tolist(), q[:count].tolist())
        return [(n[0] if len(n) == 1 else n, wavenumber) for n, wavenumber in pairs]

    @functools.cached_property
    def products(self) -> Array:
        """q*L for the modes other than the uniform one, in rising order. A rectangle keeps its shape, and L is Lx."""
        shape = [length / self._lengths[0] for length in self._lengths] or [1.0]
        q = self._in_order(shape)[1][:MOST_MODES]
        return q[np.diff(q, prepend=0) > 1e-12 * q][: MOST_WINDOWS - 1]

    def _in_order(self, lengths: Sequence[float]) -> tuple[Array, Array]:
        """At least the lowest MOST_MODES modes: their numbers (modes, axes), and their wavenumbers."""
        counts = [MOST_MODES]
        if len(lengths) == 2:
            ratio = math.sqrt(lengths[0] / lengths[1])
            counts = [min(math.ceil(4 * math.sqrt(MOST_MODES) * share), MOST_MODES) for share in (ratio, 1 / ratio)]
        numbers = np.indices(counts).reshape(len(counts), -1).T + [along.first for along in self.axes]
        by_axis = [each.step * (n - each.lag) / length for each, n, length in zip(self.axes, numbers.T, lengths)]
        q = np.linalg.norm(by_axis, axis=0)
        order = np.argsort(q, kind="stable")
        return numbers[order], q[order]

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
        """The least L at which a mode lies in a band."""
        return float(self.products[0]) / (bands[-1].q_max or math.inf) if bands else None

    def windows(self, bands: Sequence[Band]) -> list[Window]:
        """The stable and unstable ranges of L, in turn."""
        products = self.products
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


def kernel_wavenumbers(kernels: Sequence[Radial], jacobians: Array, diffusions: Array) -> tuple[float, float]:
    """From where neither kernels nor diffusion matter yet, to where the kernels average all away."""
    low, high = 1e-3 / max(each.scale for each in kernels), KERNEL_WAVES / min(each.scale for each in kernels)
    if not diffusions.any():
        return low, high
    diffusive = wavenumber_range(jacobians, diffusions)
    return min(low, diffusive[0]), max(high, diffusive[1])


def has_sinusoids(setup: Setup, local: Kinetics) -> bool:
    """Are the modes plain sines or cosines? That needs the same simple kind of end for every species that moves."""
    if setup.model.averages and any(end.loses for end in setup.model.conditions):
        return False
    for axis in (axis for axis in range(setup.axes) if not setup.model.is_ring(axis)):
        pairs = _ends(setup, local, axis)
        if len({(low.is_dirichlet, high.is_dirichlet) for low, high in pairs}) > 1:
            return False
        if any(not end.is_dirichlet and not end.is_closed for pair in pairs for end in pair):
            return False
    return True


def _ends(setup: Setup, local: Kinetics, axis: int) -> list[tuple[BoundaryCondition, BoundaryCondition]]:
    return [sides[axis] for sides, moves in zip(setup.model.boundaries, local.traits.moves) if moves[axis]]


def _wavenumbers(setup: Setup, local: Kinetics, axis: int) -> Wavenumbers:
    if setup.model.is_ring(axis):
        return Wavenumbers(2 * math.pi)
    if not has_sinusoids(setup, local):
        raise InputError(
            "domain.boundary: ends that leak or feed leave no uniform cycle to analyse. Use `orbit` for the "
            "cycle that there is, or `dispersion` for an equilibrium."
        )
    held = sum(end.is_dirichlet for pair in _ends(setup, local, axis)[:1] for end in pair)
    return Wavenumbers(math.pi, int(held > 0), 0.5 if held == 1 else 0.0)
