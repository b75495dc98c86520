"""How each species is closed at the ends: in the terms of `diffusion_modes`, and for the error estimate."""

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme, is_one_sided
from ecopde.equations.model import BoundaryCondition
from ecopde.equations.numeric import DATA, SWITCHES, evaluate
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.diffusion_modes import End, Ends

MISS = 1e-2  # of a species' greatest size
EMPTY = 0.1  # of the value at an end; high orders undershoot beside it by nearly so much


def ends_of(setup: Setup, scheme: Scheme) -> list[list[Ends]]:
    """By species and axis. It is empty on a line, and if the factors of a Robin condition are not constant."""
    factors = [tree for condition in setup.model.conditions for tree in (condition.a, condition.b)]
    if setup.axes != 2 or any(tree.has("position", "time", *DATA) for tree in factors):
        return []

    def along(species: int, axis: int) -> Ends:
        if setup.model.is_ring(axis):
            return None
        sides = zip(setup.model.boundaries[species][axis], traits(setup.model).reflecting[species][axis])
        low, high = (_end(setup, condition, reflects, scheme.axes[axis].spacing) for condition, reflects in sides)
        return low, high

    return [[along(species, axis) for axis in range(2)] for species in range(len(setup.species))]


def one_sided_ends(setup: Setup) -> Array:
    """1 at those whose error a finer grid would lessen, shaped (species, axes, 2). Not so if a condition jumps."""
    facts, sides = traits(setup.model), np.zeros((len(setup.species), setup.axes, 2))
    for species, axis, side in np.ndindex(sides.shape):
        if facts.moves[species][axis] and not (setup.model.is_ring(axis) or facts.reflecting[species][axis][side]):
            condition = setup.model.boundaries[species][axis][side]
            trees = condition.a, condition.b, condition.c
            sides[species, axis, side] = not any(tree.has(*SWITCHES, *DATA) for tree in trees)
    return sides


def contradictions(setup: Setup, scheme: Scheme, start: Array) -> tuple[Array, Array]:
    """Where the start, continued to an end, misses the value held there; and where that value fills empty habitat.

    Both are true or false, shaped (axes, species).
    """
    misses, fills = np.zeros((2, setup.axes, len(start)), bool)
    for species, axis, side in np.argwhere(one_sided_ends(setup)) if is_one_sided(setup) else ():
        condition = setup.model.boundaries[species][axis][side]
        if condition.kind == "value":
            position = [side * each.length if k == axis else each.nodes for k, each in enumerate(scheme.axes)]
            held = evaluate(condition.c, {"parameter": setup.values, "time": 0.0, "position": position})
            first, second = np.moveaxis(start[species], axis, 0)[[-1, -2] if side else [0, 1]]
            slack = np.abs(second - first) + MISS * np.abs(start[species]).max()
            is_missed = np.abs(1.5 * first - 0.5 * second - held) > slack
            misses[axis, species] |= is_missed.any()
            fills[axis, species] |= (is_missed & (first < EMPTY * held)).any() and not setup.signed[species]
    return misses, fills


def _end(setup: Setup, condition: BoundaryCondition, reflects: bool, spacing: float) -> End:
    if reflects:
        return End(reflects=True)
    if condition.kind == "robin":
        a, b = (float(evaluate(tree, {"parameter": setup.values})) for tree in (condition.a, condition.b))
        return End(a, -b / spacing)
    return {"value": End(a=1.0), "derivative": End(b=1.0), "no-flux": End(shuts_flux=True)}.get(condition.kind, End())
