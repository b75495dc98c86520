"""The ends of a grid: how diffusion is closed there, and which of them count in a frame's roughness."""

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme
from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.numeric import DATA, SWITCHES, evaluate
from ecopde.equations.syntax import ZERO
from ecopde.generation.cached import traits
from ecopde_solvers.space.diffusion_modes import End, Ends
from ecopde_solvers.space.end_errors import WatchedEnds


def ends_of(setup: Setup, scheme: Scheme) -> list[list[Ends]]:
    """By species and axis, for `diffusion_modes`. It is empty on a line, and if a Robin condition's factors vary."""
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


def watched_ends(setup: Setup, since: float) -> WatchedEnds:
    """The one-sided ends whose error a finer grid would lessen: none whose condition jumps, or that noise upsets."""
    facts, sides = traits(setup.model), np.zeros((len(setup.species), setup.axes, 2))
    speeds = facts.pure_drift(None, setup.values)
    for species, axis, side in np.ndindex(sides.shape):
        end = setup.model.boundaries[species][axis][side]
        is_held = facts.moves[species][axis] and (1 if side else -1) * speeds[axis, species] >= 0
        is_one_sided = not (setup.model.is_ring(axis) or facts.reflecting[species][axis][side])
        is_jolted = setup.noise[species] and end.is_dirichlet and end.c != ZERO
        jumps = is_jolted or any(tree.has(*SWITCHES, *DATA) for tree in end.numbers)
        sides[species, axis, side] = is_held and is_one_sided and not jumps
    return WatchedEnds(sides, since, any(end.c != ZERO for end in setup.model.conditions))


def _end(setup: Setup, condition: BoundaryCondition, reflects: bool, spacing: float) -> End:
    if reflects:
        return End(reflects=True)
    if condition.is_robin:
        a, b = (float(evaluate(tree, {"parameter": setup.values})) for tree in (condition.a, condition.b))
        return End(a, -b / spacing)
    return End(float(condition.is_dirichlet), float(condition.is_neumann), shuts_flux=condition.is_no_flux)
