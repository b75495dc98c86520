"""Which ceilings a run must keep to. One that repels would amplify the least overshoot into a false blow-up."""

import math

import numpy as np

from ecopde.config.setup import Setup
from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.formulas import Ceiling
from ecopde.equations.numeric import evaluate
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array

ROUND_OFF = 1e-12  # of the level, by which a start or an end may exceed it


def repelling_ceilings(setup: Setup, start: Array) -> dict[int, tuple[float, Ceiling]]:
    """By species, the lowest ceiling above its start and its ends, with its level, unless that always attracts."""
    found = {}
    for species, ceilings in enumerate(traits(setup.model).ceilings):
        if not ceilings or setup.noise[species]:
            continue
        top = max([start[species].max(), *(_held_at(setup, end) for end in setup.model.conditions_on(species))])
        levels = [(float(each.level(None, setup.values)), each) for each in ceilings]
        above = [(level, each) for level, each in levels if 0 < level < math.inf and top <= level * (1 + ROUND_OFF)]
        if above:
            level, ceiling = min(above, key=lambda pair: pair[0])
            if not ceiling.has_fixed_growth or ceiling.growth(None, setup.values) > 0:
                found[species] = level, ceiling
    return found


def _held_at(setup: Setup, end: BoundaryCondition) -> float:
    """The greatest value to which an end can lift a species; infinity if that is not plain."""
    if end.is_closed or end.is_periodic or end.is_open:
        return -math.inf
    if end.is_neumann or any(tree.has("position", "time") for tree in end.numbers):
        return math.inf
    a, b, c = (float(np.max(evaluate(tree, {"parameter": setup.values}))) for tree in end.numbers)
    if end.is_dirichlet:
        return c
    return c / a if a * b >= 0 and a != 0 else math.inf
