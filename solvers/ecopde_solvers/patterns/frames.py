"""A moving frame. At the speed c it adds c du/dx to the rate."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse

from ecopde_solvers.space import stencils
from ecopde_solvers.space.grid import Axis


def slope_matrix(axes: Sequence[Axis], index: int, order: int, species: int, speed: float) -> sparse.csr_array:
    """d/dx along one axis, for a flattened state. Ends reflect.

    The stencil has one more node upwind. A centred one would carry the finest ripples backward, with false growth.
    """
    shape = (species, *(axis.points for axis in axes))
    upwind = int(np.sign(speed))
    return _unit_slopes(shape, index + 1, order, upwind, axes[index].kind == "ring") / axes[index].spacing


@functools.lru_cache(maxsize=16)
def _unit_slopes(shape: tuple[int, ...], index: int, order: int, upwind: int, is_ring: bool) -> sparse.csr_array:
    offsets = range(-order // 2 + min(upwind, 0), order // 2 + max(upwind, 0) + 1)
    weights = np.array(stencils.weights(list(map(Fraction, offsets)), Fraction(0), 1), float)
    count = shape[index]
    nodes = np.pad(np.arange(count), order + 1, "wrap" if is_ring else "symmetric")
    columns = nodes[np.arange(count)[:, None] + order + 1 + np.array(offsets)]
    rows = np.repeat(np.arange(count), len(weights))
    line = sparse.csr_array((np.tile(weights, count), (rows, columns.ravel())), shape=(count, count))
    before, after = (sparse.eye_array(math.prod(part)) for part in (shape[:index], shape[index + 1 :]))
    return sparse.csr_array(sparse.kron(before, sparse.kron(line, after, "csr"), "csr"))
