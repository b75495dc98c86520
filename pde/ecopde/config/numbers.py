"""The settings that are numbers. Each may be written as an expression in the parameters and in L."""

import math
from collections.abc import Sequence

import numpy as np

from ecopde.config.schema import Number
from ecopde.config.setup import Quantity
from ecopde.equations.numeric import evaluate
from ecopde.equations.scope import FromFile, Scope
from ecopde.errors import InputError, suggestion
from ecopde_solvers.arrays import Array


class Numbers:
    """Evaluates and checks settings. A `key` names the setting in messages.

    `values` are the parameters that are numbers, followed by Lx and Ly, which are 1 where there is no such axis.
    The places of parameters from files are left for their handles.
    """

    def __init__(self, scope: Scope, lengths: Number | list[Number] | None) -> None:
        self._scope = scope
        given = (scope.parameters[name] for name in scope.numbers)
        self.values = np.array(
            [*(math.nan if isinstance(each, FromFile) else each for each in given), math.nan, math.nan]
        )
        self.lengths = () if lengths is None else self.per_axis(lengths, "domain.L")
        self.values[-2:] = (*self.lengths, 1.0, 1.0)[:2]

    def quantity(self, value: Number, key: str) -> Quantity:
        tree = self._scope.tree(value, key)
        result = float(evaluate(tree, {"parameter": self.values}))
        if not math.isfinite(result):
            raise InputError(f"{key} is not finite. Check its expression and the parameters in it.")
        return Quantity(tree, result)

    def positive(self, value: Number, key: str) -> float:
        return require_positive(self.quantity(value, key).value, key)

    def optional(self, value: Number | None, key: str) -> float | None:
        return None if value is None else self.positive(value, key)

    def per_axis(self, value: Number | list[Number], key: str) -> tuple[float, ...]:
        entries = value if isinstance(value, list) else [value] * self._scope.axes
        if len(entries) != self._scope.axes:
            raise InputError(f"{key}: give one number, or one for each length in domain.L.")
        return tuple(self.positive(entry, key) for entry in entries)

    def per_species(self, value: Number | dict[str, Number], key: str, frozen: Sequence[str]) -> Array:
        """0 for a species that a table leaves out."""
        species = self._scope.species
        table = value if isinstance(value, dict) else dict.fromkeys(species, value)
        for name in table.keys() - {*species, *frozen}:
            raise InputError(f"{key}: '{name}' is not a species. {suggestion(name, species)}")
        numbers = np.array([self.quantity(table[name], key).value if table.get(name) else 0.0 for name in species])
        if (numbers < 0).any():
            raise InputError(f"{key} is negative. Give 0 or more.")
        return numbers


def require_positive(value: float, key: str) -> float:
    if not 1e-100 < value < 1e100:
        raise InputError(f"{key} is {value:g}. Give a positive number{' of ordinary size' if value > 0 else ''}.")
    return value
