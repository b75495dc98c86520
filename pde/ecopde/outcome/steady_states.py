"""Does a steady state in space lie near the end of a run, and is it stable? By Newton's method on the run's grid."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ecopde import limits
from ecopde.discretisation.building import discretise
from ecopde.discretisation.region import region_of
from ecopde.discretisation.scheme import Scheme
from ecopde.outcome.second_half import SecondHalf
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.dynamics.eigenvalues import rightmost, similar, stability
from ecopde_solvers.dynamics.factors import factorised
from ecopde_solvers.newton import newton

Solver = Callable[[Array], Array]
NEWTON_STEPS, EIGENVALUES = 6, 3
LONG_STEP = 10  # times the run: an implicit step so long is Newton's, but leaves neutral directions alone
WIDEST_CUT = 900  # unknowns that part a grid in two. Factorising takes their cube, which is then about a second.
MOST_UNKNOWNS = 150_000  # on a rectangle, for which the eigenvalues take some seconds
KRYLOV_STEPS, KRYLOV_TOLERANCE, NUDGE = 60, 1e-2, 1e-5


def examined(
    half: SecondHalf, present: Array, near: float, noise: float, thoroughly: bool
) -> tuple[float | None, float | None]:
    """How far Newton's method moves the last state, against each species' size; and the growth rate of a disturbance.

    Only the `present` species move. The rate is 0 if none grows faster than the `noise`. Either is None if it could not
    be determined. If the Jacobian is too large to factorise, differences of order 2 precondition it, and the rate is
    sought only `thoroughly`.
    """
    scheme, last = half.history.last.scheme, half.history.last.states[-1]
    simpler = scheme if _can_factorise(half, scheme) else scheme.with_order(2)
    if simpler != scheme and not (_can_factorise(half, simpler) and all(a.kind != "chebyshev" for a in scheme.axes)):
        return None, None
    if not present.any():
        return 0.0, 0.0
    discretisation = discretise(half.setup, scheme, None if scheme.order else half.integration.start_on(scheme))
    system = _System(half, discretisation, present)
    last = discretisation.habitat.extended(last) if discretisation.habitat else last
    path = [last.ravel()[system.kept] / system.scale]
    cheaper = None if simpler == scheme else discretise(half.setup, simpler)

    @functools.cache
    def roughly_solve() -> Solver:
        return system.solver(path[0], cheaper or discretisation)

    def correction(values: Array, _: float) -> Array:
        if cheaper:
            step = system.krylov_step(values, roughly_solve())
        else:
            step = system.solver(values, discretisation)(system.rate(values))
        path.append(values + step)
        return step

    # A pattern that slides never converges, so what counts is how far the steps lead.
    newton(correction, path[0], tolerance=1e-3 * near, within=near, most_steps=NEWTON_STEPS)
    lengths, distance = np.abs(np.diff(path, axis=0)).max(axis=1), float(np.abs(path[-1] - path[0]).max())
    if len(path) == 1 or math.isnan(distance):
        return None, None
    if distance > near or (lengths[1:] > 1.5 * lengths[:-1]).any():  # they wander where a state has just vanished
        return math.inf, None
    return distance, None if cheaper and not (thoroughly and scheme.order) else system.growth(path[-1], noise, cheaper)


def _can_factorise(half: SecondHalf, scheme: Scheme) -> bool:
    unknowns = len(half.setup.species) * math.prod(scheme.points)
    if half.setup.model.averages:
        return unknowns <= limits.UNKNOWNS_WITH_KERNELS
    if not scheme.order:  # every node meets every other
        return unknowns <= WIDEST_CUT
    if len(scheme.axes) < 2:
        return True
    reach = scheme.order - 1 if half.history.terms.traits.carries else scheme.order // 2
    cuts = [other.points * (2 if axis.kind == "ring" else 1) for axis, other in zip(scheme.axes, scheme.axes[::-1])]
    return len(half.setup.species) * reach * min(cuts) <= WIDEST_CUT and unknowns <= MOST_UNKNOWNS


class _System:
    """The equations of the present species, whose values are flattened and divided by their sizes."""

    def __init__(self, half: SecondHalf, discretisation: Discretisation, present: Array) -> None:
        self._t, self._last, self._discretisation = half.end, half.history.last.states[-1], discretisation
        self._setup, self._species = half.setup, np.flatnonzero(present).tolist()
        self.kept = np.repeat(present, self._last[0].size)
        self.scale, self.shift = np.repeat(half.scale, self._last[0].size)[self.kept], 1 / (LONG_STEP * half.end)

    def rate(self, values: Array) -> Array:
        return self._discretisation.rate(self._t, self._state(values)).ravel()[self.kept] / self.scale

    def solver(self, values: Array, discretisation: Discretisation) -> Solver:
        """Solves with shift - J, for the Jacobian J of that discretisation."""
        factors = factorised(self._jacobian(values, discretisation), self.shift)
        return lambda right: -factors.solve(right)

    def growth(self, values: Array, noise: float, cheaper: Discretisation | None) -> float | None:
        """Of a disturbance that grows; 0 if none does beyond the noise, and None if it is not determined."""
        lean = np.tile(self._discretisation.lean().ravel(), len(self._species))
        matrix = similar(self._jacobian(values, self._discretisation), lean)
        if not np.isfinite(matrix.data).all():
            return None
        region = region_of(self._setup, self._discretisation.axes, self._state(values), self._species, self._t)
        simpler = similar(self._jacobian(values, cheaper), lean) if cheaper else None
        found = rightmost(matrix, EIGENVALUES, region, noise, simpler, only_stability=True)
        is_stable = stability(*found, noise)
        return None if is_stable is None else 0.0 if is_stable else float(found.values[0].real)

    def krylov_step(self, values: Array, roughly_solve: Solver) -> Array:
        """Newton's step, with the Jacobian's products taken from differences of the rate."""

        def product(vector: Array) -> Array:
            direction = roughly_solve(vector)
            nudge = NUDGE / (np.abs(direction).max() or 1)
            change = self.rate(values + nudge * direction) - self.rate(values - nudge * direction)
            return self.shift * direction - change / (2 * nudge)

        operator = LinearOperator((len(values),) * 2, product, dtype=float)
        found, _ = gmres(operator, self.rate(values), rtol=KRYLOV_TOLERANCE, restart=KRYLOV_STEPS, maxiter=1)
        return roughly_solve(found)

    def _jacobian(self, values: Array, discretisation: Discretisation) -> sparse.csr_array:
        matrix = discretisation.jacobian(self._t, self._state(values))[self.kept][:, self.kept]
        return similar(matrix, np.log(self.scale))

    def _state(self, values: Array) -> Array:
        state = self._last.copy()
        state.ravel()[self.kept] = values * self.scale
        return state
