"""A checkpoint between windows, as a row of numbers for a result file."""

import dataclasses
import math

import numpy as np

from ecopde.discretisation.scheme import LEAST_POINTS, Scheme
from ecopde.integration.refinement import Control
from ecopde.integration.solver import Snapshot, scheme_at
from ecopde.integration.windows import Checkpoint
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

NUMBERS = len(dataclasses.fields(Control)) + 2  # its scheme takes three: the order, and the points along two axes


def room_for(state_size: int, step_state_size: int) -> int:
    """The length of a row, if neither solution has a finer grid than that of this state."""
    return NUMBERS + 2 * (step_state_size + state_size)


def packed(checkpoint: Checkpoint) -> Array:
    """The control's numbers, and then the step-size state and the state of each solution."""
    main, companion, control = checkpoint
    assert main
    scheme, *numbers = (getattr(control, field.name) for field in dataclasses.fields(Control))
    parts = [np.array([scheme.order or 0, *(*scheme.points, 0, 0)[:2], *numbers])]
    for each in (main, companion or main):
        parts += [each.step_state, each.state.ravel()]
    return np.concatenate(parts)


def unpacked(row: Array, usual: Scheme, species: int, t: float) -> Checkpoint | None:
    """None unless the row holds a sound checkpoint at this time, for schemes like the `usual` one."""
    (order, *points), numbers, rest = np.split(row, [3, NUMBERS])
    if not _is_possible(usual, order, points) or not numbers[0] > 0 or np.isnan(numbers).any():
        return None
    snapshots = []
    for _ in range(2):
        step_state, rest = np.split(rest, [at.HEADER_SIZE + species * at.RECORD_SIZE])
        if not (len(rest) and _is_possible(usual, step_state[at.ORDER], step_state[at.POINTS_X :])):
            return None
        scheme = scheme_at(usual, step_state)
        state, rest = np.split(rest, [species * math.prod(scheme.points)])
        if step_state[at.TIME] != t or len(state) < species * math.prod(scheme.points) or not np.isfinite(state).all():
            return None
        snapshots.append(Snapshot(state.reshape(species, *scheme.points), step_state, scheme))
    following = usual.with_points(map(int, points)).with_order(int(order) or None)
    return Checkpoint(snapshots[0], snapshots[1], Control(following, *numbers.tolist()))


def _is_possible(usual: Scheme, order: float, points: Array | list[float]) -> bool:
    counts = np.array(points[: len(usual.axes)])
    return order in (usual.order or 0, 2) and bool(((min(LEAST_POINTS.values()) <= counts) & (counts < 1e8)).all())
