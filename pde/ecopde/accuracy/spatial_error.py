"""Signs that a grid or a method did not resolve a run, which need no second solution."""

import math

import numpy as np

from ecopde.discretisation import features, resolution
from ecopde.discretisation.layers import JUMP, thin_layer
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.smoothness import ROUGH, UNRESOLVED
from ecopde.discretisation.terms import Terms
from ecopde.inputs.layout import SPATIAL_ERROR
from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde.report import shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

# Relative to a species' greatest density:
MATERIAL_UNDERSHOOT = 1e-6
NEAR_ROUND_OFF = 1e-10
TANGLED = 0.1  # the share of the cut cells that may hold detail which the grid lacks, as at corners that touch
SMOOTHING_TIMES = 10  # in units of spacing^2/D, after which diffusion has smoothed a rough start
BOUNDARY_LAYER = 0.05  # the share of the length within which an absorbing end may hold a density near zero


def relative_errors(integration: Integration, history: History) -> Array:
    """The spatial error estimate against each species' size, shaped (frames, species).

    It is 0 at the start, and for the time that a rough start takes to be smoothed.
    """
    setup, smoothed_at = integration.setup, 0.0
    if setup.has_random_start or _start_errors(history).max() > ROUGH:
        diffusivity = integration.plan.diffusivity
        spacing = max(axis.spacing for axis in history.scheme.axes)
        smoothed_at = min(SMOOTHING_TIMES * spacing**2 / diffusivity, setup.end or 0) if diffusivity else 0.0
    sizes = np.where(setup.signed, history.record(at.PEAK), history.record(at.HIGHEST))
    errors = np.fmax(history[SPATIAL_ERROR] / np.maximum(sizes, 1e-280), 0)
    return np.where(history.times[:, None] > 0.999 * smoothed_at, errors, 0)


def grid_warnings(integration: Integration, history: History, errors: Array, is_measured: bool) -> list[str]:
    """`errors` are the whole run's `relative_errors`. If its error `is_measured`, only what that cannot see is told."""
    found = [_missed_feature(integration, history) or _tangled(history), _round_off(integration, history, errors)]
    if is_measured and integration.plan.least_points and not integration.failure:
        found.append(_too_large(integration, history))
    if not is_measured:
        found.insert(0, _unresolved(integration, history, errors))
    if not (is_measured or integration.plan.least_points):
        found += [_rough_start(integration, history), _undershoot(integration, history)]
    return [warning for warning in found if warning]


def _start_errors(history: History) -> Array:
    return history[SPATIAL_ERROR][0] / np.maximum(np.maximum(history["maximum"][0], -history["minimum"][0]), 1e-280)


def _finer_grid(scheme: Scheme) -> str:
    points = [2 * count for count in scheme.points]
    return f"points = {points[0] if len(points) == 1 else points}"


def _unresolved(integration: Integration, history: History, errors: Array) -> str | None:
    if errors.max() <= max(UNRESOLVED, 10 * integration.tolerance):
        return None
    frame, species = np.unravel_index(errors.argmax(), errors.shape)
    return (
        f"The grid does not resolve {integration.setup.species[species]}: the estimated error is {errors.max():.1g} "
        f"of its size at t = {history.times[frame]:g}, and a pattern may be false. "
        f"Try {_finer_grid(history.scheme)}, or `check=True`."
    )


def _missed_feature(integration: Integration, history: History) -> str | None:
    """Fixed coefficients are averaged over each cell, so only the habitat's outline and moving ones can be missed."""
    setup, axes = integration.setup, history.scheme.axes
    kinds = {
        "The habitat has a hole, corridor or fence": features.narrowest_in_habitat(setup),
        "A coefficient that varies in time has a narrow peak or patch": features.narrowest_moving(setup),
    }
    for subject, found in kinds.items():
        missed = {letter: each for letter, each, axis in zip("xy", found, axes) if each.width < 1.5 * axis.spacing}
        if missed:
            width = min(each.width for each in missed.values())
            points = [max(math.ceil(3 * axis.length / each.width), axis.points) for each, axis in zip(found, axes)]
            return (
                f"{subject} about {width:.1g} wide, near {shown({x: each.place for x, each in missed.items()}, 4)}. "
                "The grid does not resolve it, so the result may be wrong beyond any estimate. "
                f"Widen it, or try points = {points[0] if len(points) == 1 else points}."
            )
    return None


def _too_large(integration: Integration, history: History) -> str | None:
    """The run and its companion may both be too coarse for what grows at the start, or for a layer at the end."""
    setup, first, last = integration.setup, integration.plan.scheme, history.last
    remedy = "so the result may be wrong beyond any estimate. Make the domain smaller."
    if math.prod(first.points) > resolution.MOST_POINTS / 2:
        wanted = resolution.points_for_growth(setup, first, 0.0, integration.start)
        if (wanted > 2 * np.array(first.points)).any():
            return f"Growth shapes the solution on {wanted.prod():.1g} points. No grid holds so many, {remedy}"
    if last.scheme == integration.scheme and not setup.noise.any():
        layer = thin_layer(setup, integration.discretisation, last.times[0], last.states[0])
        if layer.height > JUMP:
            return f"At the end {layer.description}. The grid does not hold it, {remedy}"
    return None


def _tangled(history: History) -> str | None:
    if not history.terms.habitat or history.terms.habitat.outline.tangled <= TANGLED:
        return None
    return (
        "The grid does not resolve the habitat: many cells hold an islet, a neck or a strait narrower than they are, "
        f"so parts may be joined or cut off that should not be. Try {_finer_grid(history.scheme)}."
    )


def _rough_start(integration: Integration, history: History) -> str | None:
    """Averaging a start over cells keeps its total and its centre, but widens it as spacing^2/(12 D) of time would."""
    first, errors = integration.plan.scheme, _start_errors(history)
    is_rough = errors.max() > ROUGH or integration.plan.has_jump
    if integration.setup.has_random_start or not is_rough or history.count < 2:
        return None
    terms = Terms(integration.setup, first.axes)
    diffusivity = terms.least_diffusivity(integration.start)
    wavenumber = terms.growing_wavenumber(0.0, integration.start)
    pace = max(wavenumber**2, 1 / (2 * diffusivity * history.times[1] or 1e-300))
    if (error := pace * max(axis.spacing for axis in first.axes) ** 2 / 12) <= UNRESOLVED:
        return None
    return (
        f"The grid does not resolve the start of {integration.setup.species[errors.argmax()]}, which has a jump or a "
        f"narrow peak. Its total and its centre are right, but early frames and fronts may be off by "
        f"{min(error, 1):.1g} of their size. Smooth it, or try {_finer_grid(first)}."
    )


def _undershoot(integration: Integration, history: History) -> str | None:
    depths = history.record(at.UNDERSHOOT)[-1]
    if depths.max() <= MATERIAL_UNDERSHOOT:
        return None
    name = integration.setup.species[depths.argmax()]
    remedy = f'if its transport or boundary can make it negative, add signed = ["{name}"]'
    if history.last.scheme.order != 2:
        remedy = f"finite differences of order = 2 do not undershoot; {remedy}"
    return (
        f"{name} undershot zero by up to {depths.max():.1g} of its peak, and was raised to zero at its neighbours' "
        f"expense. Try {_finer_grid(history.scheme)}; {remedy}."
    )


def _round_off(integration: Integration, history: History, errors: Array) -> str | None:
    if history.scheme.order:
        return None
    model, shares = integration.setup.model, history.record(at.LEAST_SHARE)[-1].copy()
    for index in range(len(shares)):
        if integration.setup.geometry.dirichlet_ends(index):
            shares[index] = _least_inner_share(integration, history, index)
    at_risk = ~np.array(model.signed) & (shares < np.maximum(NEAR_ROUND_OFF, 10 * errors.max(axis=0)))
    if not at_risk.any():
        return None
    return (
        f"In places {' and '.join(np.array(model.species)[at_risk])} fell to the level of round-off, which the "
        'spectral method spreads everywhere and growth can amplify into a false population. Use method = "fd".'
    )


def _least_inner_share(integration: Integration, history: History, species: int) -> float:
    """At an absorbing end zero is the right value, so the start is read away from it and the rest at the probe."""
    inner = [np.abs(axis.nodes / axis.length - 0.5) < 0.5 - BOUNDARY_LAYER for axis in history.scheme.axes]
    lows = history.record(at.PROBE_LOW)[:, species].copy()
    lows[0] = integration.start_on(history.scheme)[species][np.ix_(*inner)].min()
    lows[-1] = min(lows[-1], history.last_state[species][np.ix_(*inner)].min())
    highs = history["maximum"][:, species]
    return float((lows[highs > 0] / highs[highs > 0]).min(initial=1))
