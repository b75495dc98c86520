"""A layer thinner than a cell. The nodes may all look smooth, and every grid agree with every other."""

from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.start import place
from ecopde.discretisation.terms import Terms
from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.base import Discretisation

JUMP = 1.0  # a `height` that no solution has which its grid resolves


class Layer(NamedTuple):
    """Where transport acts most as it would across a jump.

    Attributes
    ----------
    height
        The transport there, against what a jump by the species' whole size would cause across one cell. If the grid
        resolves the solution, it falls with the square of the spacing.
    width
        The distance that the species diffuses in the reactions' time.
    description
        The species, the width and the place, in words.
    """

    height: float = 0.0
    width: float = np.inf
    description: str = ""


def thin_layer(setup: Setup, discretisation: Discretisation, t: float, state: Array) -> Layer:
    """Among the species whose `width` is less than a cell."""
    terms, count = Terms(setup, discretisation.axes), len(state)
    spacings = np.array([axis.spacing for axis in discretisation.axes])
    widths = np.sqrt(
        terms.diffusivities(state, t).max(axis=(0, 2)).clip(0) / (terms.reaction_radius(t, state) or 1e-300)
    )
    is_thin = (widths > 0) & (widths < spacings.max())
    if setup.model.averages or not is_thin.any():
        return Layer()
    sizes = np.abs(state).reshape(count, -1).max(axis=1)
    diffusion = np.abs(terms.diffusion_matrices(t, state)[: len(spacings)]).max(axis=1) @ sizes
    across_a_jump = spacings**-2.0 @ diffusion + (np.abs(terms.drifts(state, t)).max(axis=2).T @ (1 / spacings)) * sizes
    transport = np.abs(discretisation.rate(t, state) - terms.reaction(t, state)) * (discretisation.weights != 0)
    heights = (
        np.nan_to_num(transport).reshape(count, -1) / np.where(is_thin & (sizes > 0), across_a_jump, np.inf)[:, None]
    )
    species, node = np.unravel_index(heights.argmax(), heights.shape)
    where = place(discretisation.axes, tuple(map(int, np.unravel_index(node, state.shape[1:])))).replace(" at", " near")
    words = f"{setup.species[species]} has a layer about {widths[species]:.1g} wide{where}"
    return Layer(float(heights.max()), float(widths[species]), words)
