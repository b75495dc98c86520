"""Floquet multipliers of a periodic orbit against perturbations proportional to cos(q*x)."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.bands import Probe, Scan, wavenumber_range
from ecopde_solvers.dynamics.orbits import Along, Orbit, multipliers
from ecopde_solvers.machine_code import library_function

PROPAGATE = ("monodromy", "propagate", "DDDiDiidDD")
STAGES = 4  # order 7
TURN_PER_STEP = 0.5  # radians
MOST_SPLITS = 64
SURELY_DAMPED = -60.0  # the logarithm of a multiplier


@functools.cache
def radau() -> tuple[Array, Array]:
    """The nodes (STAGES,) and the matrix (STAGES, STAGES) of Radau IIA (Hairer and Wanner, IV.5)."""
    nodes = (1 + np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)) / 2
    powers = np.arange(STAGES)
    return nodes, np.ascontiguousarray(
        (nodes[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(nodes[:, None] ** powers)
    )


@dataclass(frozen=True)
class _Mesh:
    steps: Array
    matrices: Array  # (step, node, Jacobian or diffusion, n, n)
    shifts: Array
    times: Array  # of the nodes
    along: Along


class UniformOrbit(Protocol):
    """A free cycle, or one that follows the seasons. The rates are smooth between the times of its `mesh`."""

    @property
    def period(self) -> float: ...

    @property
    def mesh(self) -> Array: ...

    def along(self, times: Array) -> Along: ...


class ModeProblem:
    """z' = (J(t) - q^2 D(t)) z along an orbit, for any wavenumber q.

    `jacobians` and `diffusions` are J and D at the orbit's own steps, shaped (steps, species, species).
    For equations with kernels, `whole` takes the place of J - q^2 D. Given states shaped (species, count) and their
    times, it gives a function from q to their matrices.
    """

    def __init__(
        self, orbit: UniformOrbit, whole: Callable[[Array, Array], Callable[[float], Array]] | None = None
    ) -> None:
        self._whole = whole
        self._along: dict[int, Callable[[float], Array]] = {}
        ends = orbit.along(orbit.mesh).matrices[1:]
        self.orbit, self._n = orbit, ends.shape[-1]
        self._meshes: dict[int, _Mesh] = {}
        self._propagate = library_function(*PROPAGATE).call
        steps = np.diff(orbit.mesh)
        self.jacobians, self.diffusions = ends[:, 0], ends[:, 1]
        eigenvalues = np.linalg.eigvals(self.diffusions)
        self.least_diffusivities = eigenvalues.real.min(axis=1)
        self._turn = float((np.abs(eigenvalues.imag).max(axis=1) * steps).max())
        self._integrals = self._integrals_of(0.0)

    def matrix(self, q: float, refinement: int = 1) -> tuple[Array, float]:
        """The monodromy matrix as a matrix of size 1, and the logarithm of its scale."""
        splits = 2 ** math.ceil(math.log2(max(2, q * q * self._turn / TURN_PER_STEP)))
        if splits > 4 and self._frozen_growth(q) < SURELY_DAMPED:
            splits = 4
        mesh, n = self._mesh(min(splits, MOST_SPLITS) * refinement), self._n
        work, out = np.empty(STAGES * n * (STAGES + 1) * n), np.empty(n * n + 1)
        matrices = self._matrices(mesh, q)
        addresses = [array.ctypes.data for array in (matrices, mesh.steps, mesh.shifts, radau()[1], work, out)]
        self._propagate(*addresses[:3], len(mesh.steps), addresses[3], STAGES, n, q * q, *addresses[4:])
        return out[:-1].reshape(n, n), float(out[-1])

    def multipliers(self, q: float, refinement: int = 1) -> Array:
        """Largest first. `refinement` shortens the steps by that factor, to estimate the error."""
        return self._eigenvalues(q, *self.matrix(q, refinement))

    def trivial_error(self, orbit: Orbit) -> float:
        """How far the multiplier along the orbit is from 1. Its vector tells where 1 is a double multiplier."""
        matrix, log_scale = self.matrix(0)
        velocity = orbit.flow.path(orbit.point, np.zeros(2), orbit.tolerance).velocities[0]
        along = velocity @ matrix @ velocity / (velocity @ velocity) * math.exp(log_scale)
        return float(min(np.abs(self.multipliers(0) - 1).min(), abs(along - 1)))

    def scan(self, noise: float, wavenumbers: tuple[float, float] | None = None) -> Scan:
        """Over the range in which diffusion matters; or closely over these `wavenumbers`."""
        if wavenumbers:
            return Scan(self._probe, *wavenumbers, 1.06, noise)
        low, high = wavenumber_range(self.jacobians, self.diffusions)
        rate = np.abs(self.jacobians).sum(axis=-1).max()
        return Scan(self._probe, 10 * low / math.sqrt(rate * self.orbit.period), high, 1.3, noise)

    def _eigenvalues(self, q: float, matrix: Array, log_scale: float) -> Array:
        integrals = self._integrals_of(q) if self._whole else self._integrals
        return multipliers(matrix, log_scale, integrals[0] - q * q * integrals[1])

    def _integrals_of(self, q: float) -> Array:
        """Of the traces of J and D over a period."""
        mesh = self._mesh(2)
        return np.einsum("s,k,skm->m", mesh.steps, radau()[1][-1], np.trace(self._matrices(mesh, q), axis1=3, axis2=4))

    def _matrices(self, mesh: _Mesh, q: float) -> Array:
        """With whatever the kernels add at this q counted into J."""
        if not (self._whole and q):
            return mesh.matrices
        shape = mesh.matrices[:, :, 0].shape
        if len(mesh.steps) not in self._along:
            self._along[len(mesh.steps)] = self._whole(mesh.along.states.T, mesh.times)
        whole, scales, matrices = self._along[len(mesh.steps)], mesh.along.scales, mesh.matrices.copy()
        change = (whole(q) - whole(0.0)) * scales[:, None, :] / scales[:, :, None]
        matrices[:, :, 0] += change.reshape(shape) + q * q * matrices[:, :, 1]
        return matrices

    def _probe(self, q: float) -> Probe:
        matrix, log_scale = self.matrix(q)
        values = np.linalg.eigvals(matrix)
        leading = values[np.abs(values).argmax()]
        kind = "synchronous" if leading.real > 0 else "period-doubling"
        if leading.imag:
            kind = "complex"
        scale = math.exp(min(log_scale, 100 / self._n**2 + 10))
        values = values * scale
        pairs = [1 - a * b for a, b in itertools.combinations(values, 2)]
        margins = tuple(math.prod(factors).real for factors in (1 - values, 1 + values, pairs))
        return Probe(math.log(abs(leading) + 1e-300) + log_scale, kind, margins, matrix * scale)

    def _frozen_growth(self, q: float) -> float:
        """What the multiplier's logarithm tends to at large q, where the coefficients change slowly by comparison."""
        return float(
            np.linalg.eigvals(self.jacobians - q * q * self.diffusions).real.max(axis=1) @ np.diff(self.orbit.mesh)
        )

    def _mesh(self, splits: int) -> _Mesh:
        if splits not in self._meshes:
            orbit, coarse = self.orbit, self.orbit.mesh
            edges = np.interp(np.arange((len(coarse) - 1) * splits + 1) / splits, np.arange(len(coarse)), coarse)
            steps = np.diff(edges)
            times = np.maximum.accumulate((edges[:-1, None] + steps[:, None] * radau()[0]).ravel())
            along = orbit.along(times)
            shaped = np.ascontiguousarray(along.matrices).reshape(len(steps), STAGES, 2, self._n, self._n)
            self._meshes[splits] = _Mesh(steps, shaped, np.repeat(self.least_diffusivities, splits), times, along)
        return self._meshes[splits]
