"""When a run with `time.stop_early` may stop."""

import numpy as np

from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde.outcome.classification import classify
from ecopde.outcome.confirmation import confirmed
from ecopde.outcome.second_half import SecondHalf
from ecopde_solvers.compiled import slots as at

FIRST_LOOK = 16  # frames; fewer would not fill the blocks of a second half
LOOK_RATIO = 1.25  # from one look to the next, so that a run overshoots by at most that
STRICTNESS = 100  # since a wrong stop hides whatever would have come
FINAL_OUTCOMES = ("uniform-steady", "uniform-cycle", "stationary-pattern", "extinct")  # chaos may still collapse


def looks(frames: int) -> list[int]:
    """The counts of frames at which a run of so many is classified."""
    found: list[int] = []
    while (count := round(FIRST_LOOK * LOOK_RATIO ** len(found))) < frames:
        found.append(count)
    return found


def is_certain(integration: Integration, history: History) -> bool:
    """Two looks in a row must agree, by stricter rules. Forcing could undo anything but the loss of a species."""
    half = SecondHalf(integration, history, STRICTNESS)
    verdict = classify(half)
    outcome = verdict.outcome
    if outcome == "extinct" and np.isfinite(history.record(at.EXTINCT_AT)[-1]).any():
        return True
    earlier = looks(history.count)
    if outcome not in FINAL_OUTCOMES or integration.discretisation.terms.varies_in_time or not earlier:
        return False
    agrees = classify(SecondHalf(integration, history.until(earlier[-1]), STRICTNESS)).outcome == outcome
    return agrees and confirmed(verdict, half).outcome == outcome
