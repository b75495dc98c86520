"""Where in the complex plane the eigenvalues that decide a state's stability can lie."""

import math
from collections.abc import Sequence

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.kernels import Linearised
from ecopde.discretisation.terms import Terms
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.eigenvalues import Region
from ecopde_solvers.space.grid import Axis

RIPPLES = (0, 1, 10)  # squared wavenumbers at which cross-diffusion is looked at, in units of rate/D
SAMPLES = 4096  # nodes


def region_of(setup: Setup, axes: Sequence[Axis], state: Array, species: Sequence[int], t: float = 0.0) -> Region:
    """For disturbances in these species.

    Diffusion only damps, so Bendixson's theorem bounds the real parts by the symmetric part of the reactions'
    Jacobian, and the imaginary parts by the rest. Drift, cross-diffusion and kernels add what they would on a ripple.
    """
    terms, chosen = Terms(setup, axes), list(species)
    jacobians, diffusion = (
        each[:, chosen][:, :, chosen] for each in (terms.jacobians(t, state), terms.diffusion_matrices(t, state)[0])
    )
    own = diffusion.diagonal(axis1=1, axis2=2).mean(axis=0)
    diffusivity = own[own > 0].min(initial=math.inf)
    slowest = (math.pi / max(axis.length for axis in axes)) ** 2 * (diffusivity if own.any() else 0)
    growth, frequency = _bounds(jacobians)
    pace = max(abs(growth), frequency, slowest) or float(np.abs(jacobians).max()) or 1.0
    if np.count_nonzero(diffusion) > np.count_nonzero(diffusion.diagonal(axis1=1, axis2=2)):
        nodes = np.arange(0, state[0].size, state[0].size // SAMPLES + 1)
        local, spread = jacobians[nodes % len(jacobians)], diffusion[nodes % len(diffusion)]
        bounds = [_bounds(local - square * pace / diffusivity * spread) for square in RIPPLES]
        growth, frequency = np.max([(growth, frequency), *(each for each in bounds if each[0] > -pace)], axis=0)
    if setup.model.averages:
        flat = state.reshape(len(state), -1)
        strengths = Linearised(setup, setup.model, flat[:, :: flat.shape[1] // 64 + 1], t).strengths().sum(axis=0)
        strength = np.abs(np.linalg.eigvals(strengths[np.ix_(chosen, chosen)])).max()
        growth, frequency, pace = growth + 2 * strength, frequency + strength, max(pace, strength)
    for axis, speed in zip(axes, np.abs(terms.drifts(state, t)[:, species]).max(axis=(1, 2))):
        if axis.kind == "ring" or len(species) > 1:  # between ends, the modes of one species only lean
            frequency += speed * max(math.sqrt(pace / diffusivity), 2 * math.pi / axis.length)
    return Region(float(growth), float(frequency), float(pace))


def _bounds(matrices: Array) -> tuple[float, float]:
    """On the real and the imaginary parts, from matrices by node. They hold in any units, so the best are chosen."""
    links = np.abs(matrices).max(axis=0) * (1 - np.eye(matrices.shape[1]))
    links, units = links + 1e-12 * links.max() + 1e-300, np.ones(len(links))
    for _ in range(10):  # Osborne's balancing: each species acts on the others as strongly as they act on it
        for index in range(len(units)):
            others = np.arange(len(units)) != index
            if others.any():
                units[index] = math.sqrt((links[index] * units)[others].sum() / (links[:, index] / units)[others].sum())
    balanced = matrices * units / units[:, None]
    symmetric, skew = (balanced + balanced.swapaxes(1, 2)) / 2, np.abs(balanced - balanced.swapaxes(1, 2)) / 2
    return float(np.linalg.eigvalsh(symmetric).max()), float(np.linalg.eigvalsh(skew.max(axis=0)).max())
