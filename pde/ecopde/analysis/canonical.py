"""The canonical system of a config's [control] table, as a vector field."""

import numpy as np

from ecopde.analysis.limit import ode_limit
from ecopde.config.schema import Bounds
from ecopde.config.setup import Setup
from ecopde.equations.derived import Canonical, derive
from ecopde.equations.model import Objective
from ecopde.errors import InputError, suggestion
from ecopde_solvers.arrays import Array


class CanonicalSystem:
    """Its variables are the states and then their current-value costates, the shadow prices."""

    def __init__(self, setup: Setup) -> None:
        table, scope = setup.config.control, setup.scope
        if table is None or not table.controls:
            raise InputError(
                'There is no control. Add [control] with controls = ["h"], payoff = "log(h)" and discount = 0.1.'
            )
        bounds = table.controls if isinstance(table.controls, dict) else dict.fromkeys(table.controls, Bounds())
        for name in bounds.keys() - set(scope.numbers):
            raise InputError(
                f"control.controls: '{name}' must be a number under [parameters]. {suggestion(name, scope.numbers)}"
            )
        self.species, self.names, self._values = setup.species, list(bounds), setup.values
        self.discount = setup.positive(table.discount, "control.discount")
        self.signed = np.array([*setup.signed, *[True] * len(setup.species)])
        limits = [
            [None if end is None else scope.tree(end, "control.controls") for end in (b.min, b.max)]
            for b in bounds.values()
        ]
        self._bounds = [
            [-np.inf if b.min is None else setup.number(b.min, "control.controls") for b in bounds.values()],
            [np.inf if b.max is None else setup.number(b.max, "control.controls") for b in bounds.values()],
        ]
        objective = Objective(
            scope.tree(table.payoff, "control.payoff", ("species",)),
            scope.tree(table.discount, "control.discount"),
            tuple((scope.numbers.index(name), low, high) for name, (low, high) in zip(bounds, limits)),
            (*scope.numbers, "Lx", "Ly"),
        )
        self._formulas = derive(Canonical, "canonical", ode_limit(setup, self.names).model, objective)
        self.text = dict(self._formulas.text)

    def rates(self, point: Array) -> Array:
        return self._formulas.rates.everywhere(point, self._values)

    def jacobian(self, point: Array) -> Array:
        return self._formulas.jacobian.everywhere(point, self._values)

    def controls(self, point: Array) -> Array:
        return self._formulas.controls.everywhere(point, self._values)

    def value(self, point: Array) -> float:
        """Of the path that starts here and ends at a steady state."""
        return float(self._formulas.hamiltonian(point, self._values)) / self.discount

    def is_admissible(self, points: Array) -> bool:
        """Does each control maximise the Hamiltonian? A root with negative harvest under log(h) does not."""
        slope, bend = self._formulas.slopes.everywhere(points, self._values)
        if not (
            np.isfinite(self._formulas.hamiltonian(points, self._values) + slope + bend).all() and (bend < 0).all()
        ):
            return False
        controls = self.controls(points).T
        best = (controls - (slope / bend).T).clip(*self._bounds)  # a step of Newton's method must go nowhere
        return bool(np.allclose(best, controls, rtol=1e-6, atol=1e-12))
