"""How smooth one state is on its grid, from its high differences. That needs no second solution, but is only a sign."""

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.planes import Planes
from ecopde_solvers.space.shape import gaps_beside
from ecopde_solvers.space.spatial_error import is_singular, spatial_error_filter

UNRESOLVED = 3e-3  # the roughness of a state that its grid does not hold
ROUGH = 3e-2  # that of a jump, or of a peak between the nodes
JITTER = 1e-5  # of a species' size: smaller ripples may be the steps' doing


def roughness(state: Array, order: int | None, jitter: float = JITTER) -> Array:
    """The truncation error that its differences suggest, against each range across space. Shaped (axes, species).

    Ripples below `jitter` of a species' size do not count, and neither does the edge of a habitat, outside which the
    state must be NaN.
    """
    points, planes = state.shape[1:], Planes(state, state.shape[1:])
    edges: list[Array | None] = [None] * len(points)
    if len(points) == 2 and (outside := np.asarray(np.isnan(state).any(axis=0))).any():
        edges = [gaps_beside(outside, axis) for axis in range(2)]
    errors = np.array(
        [planes.reduce(spatial_error_filter(points, order or 12, *each)).size for each in enumerate(edges)]
    )
    flat = state.reshape(len(state), -1)
    low, high = np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1)
    floor = jitter * np.maximum(high, -low) + 1e-290
    return np.maximum(errors - floor, 0) / (high - low + floor)


def has_jump(state: Array, order: int, level: float) -> bool:
    """Is it rougher than the `level`, at a jump or a kink? Low differences look at the ends, which high ones miss."""
    ranges = np.ptp(state.reshape(len(state), -1), axis=1) + JITTER * np.abs(state).reshape(len(state), -1).max(axis=1)
    for axis in range(1, state.ndim):
        lines = state.swapaxes(axis, -1)
        bends = np.abs(np.diff([lines[..., :10], lines[..., -10:]], min(4, lines.shape[-1] - 1)))
        if (bends.swapaxes(0, 1).reshape(len(state), -1).max(axis=1) > 10 * ROUGH * ranges).any():
            return True
    is_rough = roughness(state, order).max(axis=0) > level
    return bool(is_rough.any()) and is_singular(state[is_rough], order)


def relative_spacings(state: Array) -> Array:
    """By axis, the spacing against the scale on which the state varies; 1 for the worst. NaN is passed over."""
    sizes = np.nanmax(np.abs(state), axis=tuple(range(1, state.ndim)), keepdims=True, initial=1e-300)
    bends = np.array(
        [np.nanmax(np.abs(np.diff(state / sizes, 4, axis)), initial=1e-300) for axis in range(1, state.ndim)]
    )
    return (bends / bends.max()) ** (1 / 4)
