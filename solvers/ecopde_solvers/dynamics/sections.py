"""Returns of a sampled path to a Poincare section."""

import numpy as np

from ecopde_solvers.arrays import Array


def returns(path: Array, species: int) -> tuple[Array, Array]:
    """Where a species rises through the middle of its range, and the row before each such place.

    The rows of `path`, and of the first result, are a time followed by a point.
    """
    values = path[:, 1 + species]
    above = values - (values.min() + values.max()) / 2
    steps = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
    shares = above[steps] / (above[steps] - above[steps + 1])
    return path[steps] + shares[:, None] * (path[steps + 1] - path[steps]), steps
