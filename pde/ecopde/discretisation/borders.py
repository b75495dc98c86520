"""The fixed borders at which a solution keeps a kink or a jump: of patches, of the habitat, and in some starts."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.features import Formula, formula_of
from ecopde.equations.numeric import SWITCHES, evaluate
from ecopde.equations.syntax import Node
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array


@dataclass(frozen=True)
class Borders:
    """Calling it with positions gives their labels, as `space.pieces` takes them."""

    conditions: tuple[Formula, ...]
    habitat: Formula | None

    def __call__(self, position: Sequence[Array]) -> Array:
        def value(formula: Formula) -> Array:
            return np.nan_to_num(evaluate(formula.tree, {"parameter": dict(formula.values), "position": position}))

        labels = np.ones(np.broadcast_shapes(*map(np.shape, position)))
        for number, condition in enumerate(self.conditions):  # with irrational weights, no two pieces add up alike
            labels += value(condition) * math.exp(1 / (2 + number))
        return labels * (value(self.habitat) > 0) if self.habitat else labels


@functools.lru_cache(maxsize=4)
def borders_of(setup: Setup) -> Borders | None:
    """None if the solution can be smooth throughout a whole line or rectangle."""
    conditions = [node for rate in setup.model.rates for node in _fixed_conditions(rate)] + lasting_jumps(setup)
    habitat = formula_of(setup, setup.habitat) if setup.habitat and setup.model.edges else None
    if not (setup.axes and (conditions or habitat)):
        return None
    return Borders(tuple(formula_of(setup, node) for node in dict.fromkeys(conditions)), habitat)


def sessile_starts(setup: Setup) -> list[Node]:
    """The formulas for the species that neither diffuse nor drift. Nothing smooths those."""
    starts = zip(map(setup.initial.get, setup.species), traits(setup.model).moves)
    return [start for start, moves in starts if isinstance(start, Node) and not any(moves)]


def lasting_jumps(setup: Setup) -> list[Node]:
    """The conditions at which such a start jumps."""
    return [node for start in sessile_starts(setup) for node in _fixed_conditions(start)]


def _fixed_conditions(tree: Node) -> list[Node]:
    nodes = tree.walk() if tree.has("position") else []
    conditions = [node for node in nodes if node.op in (*SWITCHES, "classed") and node.has("position")]
    return [node for node in conditions if not node.has("time", "species", "derivative", "random", "star")]
