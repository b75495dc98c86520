"""A problem's states on another grid."""

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.borders import borders_of
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.scheme import Scheme, is_one_sided, quadrature_weights
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.transfer import at_nodes, transferred


def moved(setup: Setup, states: Array, old: Scheme, new: Scheme, is_start: bool = False) -> Array:
    """States shaped (frames, species, *points), with their totals kept. A start need not meet the ends' conditions."""
    weights = [np.broadcast_to(quadrature_weights(setup, each), (states.shape[1], *each.points)) for each in (old, new)]
    reflects, borders = not (is_start or is_one_sided(setup)), borders_of(setup)
    found = np.empty((*states.shape[:2], *new.points))
    for index, values in enumerate(_continued(setup, states, old).swapaxes(0, 1)):
        is_held = not is_start and bool(setup.geometry.dirichlet_ends(index))
        found[:, index] = transferred(
            values, old.axes, new.axes, weights[0][index], weights[1][index], reflects, borders, is_held
        )
    return found


def sampled(setup: Setup, states: Array, old: Scheme, new: Scheme) -> Array:
    """Their values at the new nodes. Those are right even on a grid too coarse for the totals to be."""
    if old.points == new.points:
        return states
    reflects, borders = not is_one_sided(setup), borders_of(setup)
    by_species = _continued(setup, states, old).swapaxes(0, 1)
    found = np.stack([at_nodes(values, old.axes, new.axes, reflects, borders) for values in by_species], 1)
    shape = shape_on(setup, new.axes)
    return found * shape.inside if shape else found


def _continued(setup: Setup, states: Array, scheme: Scheme) -> Array:
    shape = shape_on(setup, scheme.axes)
    return np.array(list(map(shape.extended, states))) if shape else states
