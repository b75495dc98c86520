"""Grids on a line whose faces lie on the borders of patches.

A species that does not diffuse jumps at a border. A cell that the border cuts holds only its mean, which is an error of
first order; and as a border moves through the cells, a branch becomes a staircase.
"""

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.borders import borders_of
from ecopde.discretisation.features import jumps_along
from ecopde.discretisation.resolution import ALIGNMENT_SLACK
from ecopde.generation.cached import traits
from ecopde.patterns.varied import Varied
from ecopde_solvers.arrays import Array

NUDGE = 1e-4  # of the range, to see how fast the borders move


def needs_alignment(setup: Setup) -> bool:
    facts = traits(setup.model)
    return setup.axes == 1 and facts.has_jumps and not np.all(facts.moves)


def aligned_points(setup: Setup, count: int) -> int:
    """So many or somewhat more, with the faces nearest to the borders."""
    counts = np.arange(count, int(ALIGNMENT_SLACK * count) + 1)
    return int(counts[np.abs(_offsets(setup, counts)).max(axis=1, initial=0).round(6).argmin()])


def aligned_share(varied: Varied, share: float, count: int) -> float:
    """The nearest share of the range at which the fastest border lies on a face; the same if none moves."""
    nudge = NUDGE if share < 0.5 else -NUDGE
    here, beside = (_offsets(varied.at(each), np.array([count]))[0] for each in (share, share + nudge))
    if len(here) != len(beside) or np.allclose(here, beside, rtol=0, atol=1e-9):
        return share
    speeds = ((beside - here + 0.5) % 1 - 0.5) / nudge
    fastest = np.abs(speeds).argmax()
    return float(np.clip(share - here[fastest] / speeds[fastest], 0, 1))


def _offsets(setup: Setup, counts: Array) -> Array:
    """From each border to the nearest face, in cells, shaped (counts, borders). A ring has a node at 0, not a face."""
    borders = borders_of(setup)
    places = jumps_along(borders.conditions if borders else (), 0)[:64] / setup.lengths[0]
    places = places[(places > 1e-9) & (places < 1 - 1e-9)]
    return (np.outer(counts, places) + (0 if setup.model.is_ring(0) else 0.5)) % 1 - 0.5
