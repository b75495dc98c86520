"""How each species' diffusion is closed at the sides of a rectangle, in the terms of `diffusion_modes`."""

from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme
from ecopde.equations.model import BoundaryCondition
from ecopde.equations.numeric import DATA, evaluate
from ecopde.generation.cached import traits
from ecopde_solvers.space.diffusion_modes import End, Ends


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


def _end(setup: Setup, condition: BoundaryCondition, reflects: bool, spacing: float) -> End:
    if reflects:
        return End(reflects=True)
    if condition.kind == "robin":
        a, b = (float(evaluate(tree, {"parameter": setup.values})) for tree in (condition.a, condition.b))
        return End(a, -b / spacing)
    return {"value": End(a=1.0), "derivative": End(b=1.0), "no-flux": End(shuts_flux=True)}.get(condition.kind, End())
