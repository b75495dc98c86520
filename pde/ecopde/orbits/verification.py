"""Measure one Floquet multiplier in the full solver, which shares no stepping code with the prediction."""

import math
from dataclasses import dataclass

import numpy as np

from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.choice import Plan
from ecopde.discretisation.scheme import Scheme, even_axes
from ecopde.errors import ComputationError
from ecopde.integration.frames import Integration
from ecopde_solvers.dynamics.floquet import ModeProblem

SIZE, TOLERANCE = 1e-6, 1e-11
POINTS = (32, 12)
AGREEMENT = 1e-3


@dataclass(frozen=True)
class Verification:
    q: float
    predicted: complex
    measured: complex
    agrees: bool


def verified(setup: Setup, problem: ModeProblem, q: float) -> Verification:
    """The mode is put on the cycle on a ring one wavelength long, and read off again a period later."""
    orbit, axes = problem.orbit, max(setup.axes, 1)
    ring = with_changes(
        setup,
        {"domain": None, "noise": None, "diagnostics": None, "solver": None}
        | {"domain.L": [2 * math.pi / q] * axes, "domain.boundary": "periodic", "domain.points": list(POINTS[:axes])}
        | {"solver.order": 8, "time.end": orbit.period, "time.save_every": orbit.period},
    )
    values, vectors = np.linalg.eig(problem.matrix(q)[0])
    predicted = complex(problem.multipliers(q)[0])
    leading = np.lexsort((-values.imag, -np.abs(values)))[0]
    right, left = vectors[:, leading], np.linalg.pinv(vectors)[leading]

    scheme, (state, units, _) = Scheme(8, even_axes(ring, ring.points)), (each[0] for each in orbit.along(np.zeros(2)))
    wave = np.cos(q * scheme.axes[0].nodes)
    push = SIZE / max(1, abs(predicted)) * right.real / np.abs(right.real).max()
    profile = state[:, None] + (units * push)[:, None] * wave
    if (profile[~np.array(setup.signed)] < 0).any():
        raise ComputationError("The mode cannot be verified: it would make an absent species negative.")
    start = np.broadcast_to(profile.reshape(*profile.shape, *(1,) * (axes - 1)), (len(state), *scheme.points))
    integration = Integration(ring, Plan(scheme), start.copy(), TOLERANCE)
    last = [frames.states[-1] for frames in integration.frames()][-1].reshape(*profile.shape, -1)[..., 0]
    if integration.failure:
        raise ComputationError(f"The run that should verify the multiplier failed. {integration.failure}")
    measured = complex(left @ (last @ wave / (wave @ wave) / units) / (left @ push))
    return Verification(q, predicted, measured, abs(measured - predicted) <= AGREEMENT * max(1, abs(predicted)))
