"""Does a steady state in space lie near the end of a run, and is it stable? By Newton's method on the run's grid."""

import math
from collections.abc import Callable

import numpy as np

from ecopde.discretisation.building import discretise
from ecopde.discretisation.scheme import Scheme
from ecopde.outcome.second_half import SecondHalf
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation

Solver = Callable[[Array], Array]
NEWTON_STEPS = 6
SLOW_GROWTH = 0.1  # over the whole run. A pattern can slide along a ring, and the grid gives that a slight rate.
LONG_STEP = 10  # times the run: an implicit step so long is Newton's, but leaves such neutral directions alone
WIDEST_CUT = 900  # unknowns that part a grid in two. Factorising takes their cube, which is then about a second.
MOST_UNKNOWNS = 150_000  # on a rectangle, for which the eigenvalues take some seconds
MOST_WITH_KERNELS = 2000  # unknowns, since every node may meet every other
KRYLOV_STEPS, KRYLOV_TOLERANCE, NUDGE = 60, 1e-2, 1e-5


def examined(half: SecondHalf, present: Array, near: float) -> tuple[float, float | None] | None:
    """How far Newton's method moves the last state, against each species' size; and the growth rate of a disturbance.

    Only the `present` species move. The rate is 0 if the state is stable, or further off than `near`. A Jacobian too
    large to factorise gives no rate, and the steps then come from GMRES, preconditioned by differences of order 2.
    If that is too large too, the result is None.
    """
    from ecopde_solvers.dynamics.spectra import slow_eigenvalues

    scheme, last = half.history.last.scheme, half.history.last.states[-1]
    simpler = scheme if _can_factorise(half, scheme) else scheme.with_order(2)
    if simpler != scheme and not (_can_factorise(half, simpler) and all(a.kind != "chebyshev" for a in scheme.axes)):
        return None
    if not present.any():
        return 0.0, 0.0
    discretisation = discretise(half.setup, scheme, None if scheme.order else half.integration.start_on(scheme))
    system = _System(half, discretisation, present)
    last = discretisation.habitat.extended(last) if discretisation.habitat else last
    values = first = last.ravel()[system.kept] / system.scale
    try:
        solve = system.factorised(values, discretisation if simpler == scheme else discretise(half.setup, simpler))
        for count in range(NEWTON_STEPS):
            if simpler == scheme and count:
                solve = system.factorised(values, discretisation)
            step = solve(system.rate(values)) if simpler == scheme else system.krylov_step(values, solve)
            values = values + step
            distance = float(np.abs(values - first).max())
            if not distance <= near or np.abs(step).max() < 1e-3 * near:
                break
    except RuntimeError:  # the rates have no derivative here, so nothing can be said against the verdict
        return 0.0, 0.0
    if not distance <= near:
        return distance, 0.0
    if simpler != scheme:
        return distance, None
    growth = slow_eigenvalues(solve, len(values), system.shift).real.max(initial=0)
    return distance, growth if growth * half.end > SLOW_GROWTH else 0.0


def _can_factorise(half: SecondHalf, scheme: Scheme) -> bool:
    species = len(half.setup.species)
    if half.setup.model.averages:
        return species * math.prod(scheme.points) <= MOST_WITH_KERNELS
    if not scheme.order:  # every node meets every other
        return species * math.prod(scheme.points) <= WIDEST_CUT
    if len(scheme.axes) < 2:
        return True
    reach = scheme.order - 1 if half.history.terms.traits.carries else scheme.order // 2
    cuts = [other.points * (2 if axis.kind == "ring" else 1) for axis, other in zip(scheme.axes, scheme.axes[::-1])]
    return species * reach * min(cuts) <= WIDEST_CUT and species * math.prod(scheme.points) <= MOST_UNKNOWNS


class _System:
    """The equations of the present species, whose values are flattened and divided by their sizes."""

    def __init__(self, half: SecondHalf, discretisation: Discretisation, present: Array) -> None:
        self._t, self._last, self._discretisation = half.end, half.history.last.states[-1], discretisation
        self.kept = np.repeat(present, self._last[0].size)
        self.scale, self.shift = np.repeat(half.scale, self._last[0].size)[self.kept], 1 / (LONG_STEP * half.end)

    def rate(self, values: Array) -> Array:
        return self._discretisation.rate(self._t, self._state(values)).ravel()[self.kept] / self.scale

    def factorised(self, values: Array, discretisation: Discretisation) -> Solver:
        """Solves with shift - J, for the Jacobian J of that discretisation."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        matrix = discretisation.jacobian(self._t, self._state(values))[self.kept][:, self.kept]
        matrix = sparse.diags_array(1 / self.scale) @ matrix @ sparse.diags_array(self.scale)
        return splu((self.shift * sparse.eye_array(len(values)) - matrix).tocsc(), "MMD_AT_PLUS_A", 0.1).solve

    def krylov_step(self, values: Array, roughly_solve: Solver) -> Array:
        """Newton's step, with the Jacobian's products taken from differences of the rate."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def product(vector: Array) -> Array:
            direction = roughly_solve(vector)
            nudge = NUDGE / (np.abs(direction).max() or 1)
            change = self.rate(values + nudge * direction) - self.rate(values - nudge * direction)
            return self.shift * direction - change / (2 * nudge)

        operator = LinearOperator((len(values),) * 2, product, dtype=float)
        found, _ = gmres(operator, self.rate(values), rtol=KRYLOV_TOLERANCE, restart=KRYLOV_STEPS, maxiter=1)
        return roughly_solve(found)

    def _state(self, values: Array) -> Array:
        state = self._last.copy()
        state.ravel()[self.kept] = values * self.scale
        return state
