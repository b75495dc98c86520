"""The canonical system of a config's [control] table, as a vector field."""

import numpy as np

from ecopde.analysis.limit import ode_limit
from ecopde.config.numbers import require_positive
from ecopde.config.setup import ControlProblem, Setup
from ecopde.equations.model import Model, Objective
from ecopde.errors import InputError, suggestion
from ecopde.generation.cached import canonical
from ecopde_solvers.arrays import Array


def control_problem(setup: Setup) -> tuple[ControlProblem, Model, Objective]:
    """The [control] table, checked; and what formulas are derived from."""
    table = setup.control
    if table is None or not table.bounds:
        raise InputError(
            'There is no control. Add [control] with controls = ["h"], payoff = "log(h)" and discount = 0.1.'
        )
    names = [name for name, _, _ in table.bounds]
    for name in set(names) - set(setup.value_names):
        hint = suggestion(name, setup.value_names)
        raise InputError(f"control.controls: '{name}' must be a number under [parameters]. {hint}")
    require_positive(table.discount.value, "control.discount")
    controls = tuple(
        (setup.value_names.index(name), low.tree if low else None, high.tree if high else None)
        for name, low, high in table.bounds
    )
    objective = Objective(table.payoff, table.discount.tree, controls, (*setup.value_names, "Lx", "Ly"))
    return table, ode_limit(setup, names).model, objective


class CanonicalSystem:
    """Its variables are the states and then their current-value costates, the shadow prices."""

    def __init__(self, setup: Setup) -> None:
        table, model, objective = control_problem(setup)
        self.species, self.names, self._values = setup.species, [name for name, _, _ in table.bounds], setup.values
        self.discount = table.discount.value
        self.signed = np.array([*setup.signed, *(True for _ in setup.species)])
        self._bounds = [
            [low.value if low else -np.inf for _, low, _ in table.bounds],
            [high.value if high else np.inf for _, _, high in table.bounds],
        ]
        self._formulas = canonical(model, objective)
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
