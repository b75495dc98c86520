"""A habitat's shape on a grid, and the grid that it needs."""

import functools
from collections.abc import Sequence

import numpy as np

from ecopde.config.habitats import is_inside
from ecopde.config.setup import Setup
from ecopde.discretisation.formulas import OfPosition
from ecopde.equations.model import Model
from ecopde.equations.numeric import DATA, evaluate
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.outline import Outline, outline_of
from ecopde_solvers.space.shape import Shape

MOST_ALL_EXAMINED = 256**2  # cells, on a grid that a map need not fit


def shape_on(setup: Setup, axes: Sequence[Axis], model: Model | None = None) -> Shape | None:
    """None for a whole rectangle. It is for the species of the `model`, which is the problem's own by default."""
    if not setup.model.edges:
        return None
    assert setup.habitat
    # Only the values that the shape uses are passed, so that a sweep over any other finds it in the cache.
    used = {node.value for node in setup.habitat.walk() if node.op == "parameter"}
    values = tuple(value if index in used else 0.0 for index, value in enumerate(setup.values.tolist()))
    return _shape(_outline(setup.habitat, values, tuple(axes)), tuple(axes), traits(model or setup.model).held_at_edge)


def blanked(setup: Setup, axes: Sequence[Axis], states: Array) -> Array:
    """With NaN outside the habitat. States are shaped (..., species, *points)."""
    shape = shape_on(setup, axes)
    return np.where(shape.inside, states, np.nan) if shape else states


@functools.lru_cache(maxsize=4)
def _shape(outline: Outline, axes: tuple[Axis, ...], held: tuple[bool, ...]) -> Shape:
    return Shape(outline, axes, held)


@functools.lru_cache(maxsize=4)
def _outline(habitat: Node, values: tuple[float, ...], axes: tuple[Axis, ...]) -> Outline:
    numbers = np.array(values)
    suspects: Array | bool = axes[0].points * axes[1].points <= MOST_ALL_EXAMINED
    if not habitat.has(*DATA):  # a formula's bounds show where its edge may lie, however fine that is
        formula = OfPosition(lambda position: evaluate(habitat, {"parameter": numbers, "position": position}))
        low, high = formula.within(*(mesh([a.nodes + side * a.spacing / 2 for a in axes]) for side in (-1, 1)))
        suspects = low != high
    outline = outline_of(functools.partial(is_inside, habitat, numbers), axes, suspects)
    if not outline.areas.any():
        size = " x ".join(f"{axis.length:g}" for axis in axes)
        raise InputError(
            f"domain.habitat holds nowhere in the {size} rectangle, whose x and y run from 0; or it is far smaller. "
            "Centre a shape on Lx/2 and Ly/2, and let the rectangle fit round it."
        )
    return outline
