"""Sum a finished recording up as a `Result`."""

import dataclasses
from typing import Any

import numpy as np

from ecopde.accuracy.convergence import Comparison, compare_with_finer
from ecopde.accuracy.estimate import estimate_of
from ecopde.accuracy.spatial_error import grid_warnings, relative_errors
from ecopde.config.setup import Setup
from ecopde.discretisation.posedness import transport_warnings
from ecopde.equations.syntax import Node
from ecopde.errors import ComputationError
from ecopde.inputs.layout import MEASURES, SERIES
from ecopde.outcome.classification import Verdict, classify, survivors
from ecopde.outcome.confirmation import confirmed
from ecopde.outcome.lyapunov import largest_exponent
from ecopde.outcome.repeating import repeats_after
from ecopde.outcome.second_half import SecondHalf
from ecopde.progress import progress_bar
from ecopde.report import named
from ecopde.simulation.recording import Recording
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

WORTH_KEEPING = 1.2  # steps to a frame
LAST_PART = 10  # `spread` is taken over the last of so many parts of the run


def result_of(recording: Recording, check: bool, progress: bool) -> Result:
    """With `check`, and for a Lyapunov exponent, this integrates again."""
    integration, history, store = recording.integration, recording.history, recording.store
    setup, scheme, failure = integration.setup, history.scheme, integration.failure
    errors = relative_errors(integration, history) if scheme.axes else None
    estimate = estimate_of(integration, history)
    warnings = (
        [] if errors is None else grid_warnings(integration, history, errors, estimate.error_estimate is not None)
    )
    warnings += [estimate.warning] if estimate.warning else []
    warnings += transport_warnings(setup) + _empty_starts(recording)
    warnings += [each.warning for each in history.shortfalls if each.warning]
    half = None if failure else SecondHalf(integration, history)
    verdict = confirmed(classify(half), half) if half else Verdict("undecided", "the run failed")

    comparison = Comparison()
    if check and not failure:
        with progress_bar(progress, setup.end or 0, "checking") as on_progress:
            comparison = compare_with_finer(integration, history, store.reader(), verdict.outcome, on_progress)
        if comparison.warning:
            warnings.append(comparison.warning)

    exponent = uncertainty = None
    if setup.lyapunov and not failure:
        with progress_bar(progress, setup.end or 0, "Lyapunov exponent") as on_progress:
            try:
                exponent, uncertainty = largest_exponent(
                    integration, history, verdict.outcome == "extinct", on_progress
                )
            except ComputationError as error:
                warnings.append(str(error))

    step_state = history.step_states[history.count - 1]
    return Result(
        file=str(store.path) if store.path else None,
        status=_status(recording),
        species=setup.species,
        frames=history.count,
        minimum=named(setup.species, history.record(at.LOWEST).min(axis=0)),
        maximum=named(setup.species, history.record(at.HIGHEST).max(axis=0)),
        **dataclasses.asdict(verdict) | (_statistics(half, verdict) if half else {}),
        lyapunov=exponent,
        lyapunov_error=uncertainty,
        method=scheme.method,
        order=history.last.scheme.order if scheme.axes else None,
        stepper=integration.integrator.steppers.methods[int(step_state[at.STEPPER])].name,
        points=list(scheme.points),
        steps=int(step_state[at.STEPS_TRIED] - step_state[at.REJECTED]),
        origin=list(setup.geometry.origin or ()) or None,
        crs=setup.geometry.crs,
        roughness=None if errors is None else float(errors.max()),
        error_estimate=comparison.error_estimate if comparison.check else estimate.error_estimate,
        agrees_until=comparison.check.agrees_until if comparison.check else estimate.agrees_until,
        check=comparison.check,
        warnings=warnings,
        error=failure,
        **_contents(recording, published=True),
    )


def so_far(recording: Recording) -> Result:
    """The run as it stands, with its frames and diagnostics but no verdict."""
    species, frames = recording.integration.setup.species, recording.history.count
    return Result(status="incomplete", species=species, frames=frames, **_contents(recording, published=False))


def _contents(recording: Recording, published: bool) -> dict[str, Any]:
    history = recording.history
    return {
        "_times": history.times,
        "_axes": history.scheme.axes,
        "_config": recording.config,
        "_diagnostics": {name: history[name] for name in MEASURES},
        "_read": recording.store.reader(published=published),
        "_steps": _steps(recording),
    }


def _steps(recording: Recording) -> dict[str, Array] | None:
    """From the start on; None if the steps add little to the frames."""
    history, series = recording.history, recording.integration.series.until(recording.history.times[-1])
    if len(series["t"]) < WORTH_KEEPING * history.count:
        return None
    first = {name: history[name][:1] for name in SERIES if name != "probe"}
    first |= {"t": np.zeros(1), "probe": recording.first_at_probe[None]}
    return {name: np.concatenate([first[name], values]) for name, values in series.items()}


def _empty_starts(recording: Recording) -> list[str]:
    """A release that lies outside the domain must not pass for an extinction. One species may be left out by a 0."""
    setup, is_empty = recording.integration.setup, recording.history.record(at.PEAK)[-1] == 0
    names = [name for name, empty in zip(setup.species, is_empty) if empty and (is_empty.all() or _varies(setup, name))]
    if not names:
        return []
    where = (
        " Is its place within the domain, whose coordinates run from 0?"
        if any(_varies(setup, name) for name in names)
        else ""
    )
    return [f"The start of {' and '.join(names)} is zero everywhere, so it was never present. Check [initial].{where}"]


def _varies(setup: Setup, species: str) -> bool:
    start = setup.initial.get(species)
    return not isinstance(start, Node) or start.has("position")


def _status(recording: Recording) -> str:
    if recording.integration.failure:
        return "failed"
    return "stopped-early" if recording.stopped_early else "complete"


def _statistics(half: SecondHalf, verdict: Verdict) -> dict[str, Any]:
    """The fields of a `Result` that only a run without a breakdown has."""
    history, species = half.history, half.setup.species
    deaths = history.record(at.EXTINCT_AT)[-1]
    least = np.minimum(
        history["mean"][history.count // 2], history["least_mean"][history.count // 2 + 1 :].min(axis=0, initial=np.inf)
    )
    left = survivors(half)
    periods = repeats_after(half, left)
    is_cycle = periods and half.period  # a state that the seasons leave alone has no period
    return {
        "survivors": left,
        "repeats_after": periods,
        "mean": named(species, half.average(history["average_mean"]) if history.count > 2 else history["mean"][-1]),
        "least_mean": named(species, least),
        "spread": named(species, history.record(at.WIDEST)[-max(1, history.count // LAST_PART) :].max(axis=0)),
        "period": (periods or 0) * (half.setup.period or 0) if is_cycle else verdict.period or half.period,
        "wavelength": None if verdict.outcome.startswith(("uniform", "extinct")) else half.wavelength(),
        "synchrony": half.synchrony(),
        "lifetime": half.lifetime() if half.setup.axes else None,
        "extinction_time": float(np.nanmin(deaths)) if np.isfinite(deaths).any() else None,
    }
