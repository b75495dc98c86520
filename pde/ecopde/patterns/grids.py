"""The first grid of a steady state, a wave or a front. Each is then checked on finer grids."""

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation import resolution
from ecopde.discretisation.habitat import shape_on
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde.generation.cached import traits

# By order: spacing times the greatest wavenumber that grows, at which a front's speed is right to about 1e-6
SPACING_PER_WAVENUMBER = {12: 0.8, 8: 0.6, 6: 0.45, 4: 0.3, 2: 0.15}
# By the number of axes:
CELLS_PER_KERNEL = {1: 3, 2: 2}  # in its scale
WITH_JUMPS = {1: 256, 2: 64}  # points along an axis, since high differences say nothing where coefficients jump
ACROSS_A_SHAPE = (40, 80, 160)  # points along the longer side: the first that shows the habitat's detail
TANGLED, LEAST_FILL = 0.05, 0.15  # the shares of the cut cells that may lack detail, and of 40^2 cells in the habitat


def fewest_points(setup: Setup, scheme: Scheme) -> tuple[int, ...]:
    """Along each axis, what the coefficients and the habitat's shape need."""
    facts, counts = traits(setup.model), resolution.least_points(setup, scheme, is_compared=False)
    if facts.has_jumps or facts.has_singular_end:
        counts = np.maximum(counts, WITH_JUMPS[setup.axes])
    for across in ACROSS_A_SHAPE if setup.model.edges else ():
        points = [max(round(across * length / max(setup.lengths)), 16) for length in setup.lengths]
        shape = shape_on(setup, even_axes(setup, points))
        assert shape
        counts = np.maximum(counts, points)
        if (
            shape.outline.tangled <= TANGLED
            and shape.outline.areas.mean() * (across / ACROSS_A_SHAPE[0]) ** 2 > LEAST_FILL
        ):
            break
    return tuple(8 * int(np.ceil(count / 8)) for count in counts)
