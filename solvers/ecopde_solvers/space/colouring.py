"""Groups of nodes so far apart that no stencil sees two of them. A Jacobian is found a group at a time."""

from typing import NamedTuple

import numpy as np

from ecopde_solvers.arrays import Array


class Colouring(NamedTuple):
    """Along one axis."""

    colours: Array  # (points,): each node's group
    causes: Array  # (groups, points): the node of that group within reach of this one, or -1

    @property
    def groups(self) -> int:
        return len(self.causes)


def colouring(points: int, reach: int, ring: bool) -> Colouring:
    """Cuts the axis into runs of at least 2*reach + 1 nodes, and numbers the nodes within each."""
    nodes, runs = np.arange(points), max(1, points // (2 * reach + 1))
    # Only on a ring must the last run be a whole one.
    run_starts = np.arange(runs) * points // runs if ring else nodes[:: 2 * reach + 1]
    colours = nodes - run_starts[np.searchsorted(run_starts, nodes, "right") - 1]
    causes = np.full((colours.max() + 1, points), -1)
    for shift in range(-reach, reach + 1):
        affected = (nodes + shift) % points if ring else nodes + shift
        inside = (affected >= 0) & (affected < points)
        causes[colours[inside], affected[inside]] = nodes[inside]
    return Colouring(colours, causes)
