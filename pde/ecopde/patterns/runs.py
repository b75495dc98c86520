"""Runs in the service of the pattern solvers: to come near a solution, and to store one."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from ecopde.config.ranges import Range
from ecopde.config.resolving import resolve
from ecopde.config.setup import Setup
from ecopde.config.writing import written_out
from ecopde.discretisation.choice import order_for
from ecopde.discretisation.scheme import Scheme, quadrature_weights
from ecopde.equations.syntax import Node
from ecopde.errors import ComputationError, InputError
from ecopde.files import PathLike, require_writable
from ecopde.inputs.profiles import Profile, StartFile
from ecopde.integration.frames import integration_of
from ecopde.ownership import new_file
from ecopde.simulation.run import run_into
from ecopde.storage.writing import FileStore
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis

FRAMES = 32  # in each stage of a run
INSTANT = 1e-9  # of the reactions' time scale: the length of the run that holds a stored state


class Stage(NamedTuple):
    """Part of a run. `states` are its frames after the first, on the grid of the last."""

    end: float
    states: Array
    scheme: Scheme


def stages(setup: Setup, durations: Sequence[float]) -> Iterator[Stage]:
    """One run without noise, in stages of these lengths. It raises ComputationError if it breaks down."""
    end = 0.0
    for duration in durations:
        integration = integration_of(for_a_run(setup, duration, duration / FRAMES))
        batches = list(integration.frames())
        if integration.failure:
            later = f" That time counts from t = {end:g}." if end else ""
            raise ComputationError(f"The run from [initial] broke down. {integration.failure}{later}")
        scheme, end = batches[-1].scheme, end + duration
        yield Stage(end, np.concatenate([batch.on(setup, scheme) for batch in batches])[1:], scheme)
        setup = starting_from(setup, batches[-1].states[-1], scheme)


def starting_from(setup: Setup, state: Array, scheme: Scheme, source: str = "") -> Setup:
    """The same problem with this state for its start. `source` is the file that the start is said to come from."""
    if not scheme.axes:
        starts = (Node("number", value=value) for value in state.tolist())
        return dataclasses.replace(setup, initial=dict(zip(setup.species, starts)))
    weights = np.broadcast_to(quadrature_weights(setup, scheme), state.shape)
    profiles = (Profile(StartFile(source), values, grid=scheme.axes, weights=w) for values, w in zip(state, weights))
    return dataclasses.replace(setup, initial=dict(zip(setup.species, profiles)))


def store(
    setup: Setup,
    values: Sequence[Array],
    axes: Sequence[Axis],
    times: tuple[float, float],
    output: PathLike,
    force: bool,
    tolerance: float = 1.0,
) -> str:
    """Writes a run from this state, so that whatever reads runs can read it. Returns the path.

    `times` are its end and the interval between its frames. A state that does not change needs only `an_instant`.
    """
    path, points = Path(output), [axis.points for axis in axes]
    settings = written_out(setup)
    settings.pop("noise", None)
    if axes:
        settings["domain"].pop("spacing", None)
        settings["domain"]["points"] = points if len(points) == 2 else points[0]
    data = dict(setup.landscape.data)
    for key in [key for key in data if key.startswith("initial.")]:  # its map may also give the shape and the origin
        name = f"{key.removeprefix('initial.')}_start_map"
        settings["parameters"][name], data[f"parameters.{name}"] = msgspec.to_builtins(data[key].source), data.pop(key)
    settings["initial"] = {
        name: {"file": path.name} if axes else float(each) for name, each in zip(setup.species, values)
    }
    settings["solver"] = ({"order": setup.order} if setup.order else {}) | {
        "tolerance": min(setup.tolerance, tolerance)
    }
    # With the quadrature that the run will have, keeping the totals changes no value.
    scheme = Scheme(order_for(dataclasses.replace(setup, method="fd"), tuple(points)) if axes else 2, tuple(axes))
    known = starting_from(setup, np.nan_to_num(values), scheme, path.name).initial
    with new_file(path, force):
        run_into(for_a_run(resolve(settings, setup.name, known, data), *times), FileStore(path))
    return str(path)


def an_instant(pace: float) -> tuple[float, float]:
    """The times of a run that ends at once, for reactions of this rate."""
    return INSTANT / pace, INSTANT / pace


def for_a_run(setup: Setup, end: float, save_every: float) -> Setup:
    """With these times, and with no noise, thresholds or early stop."""
    nothing = np.zeros(len(setup.species))
    return dataclasses.replace(
        setup, end=end, save_every=save_every, noise=nothing, thresholds=nothing, lyapunov=False, stop_early=False
    )


def on_points(setup: Setup, points: tuple[int, ...]) -> Setup:
    """As if the user had given this grid, so that a run keeps it and has no companion."""
    assert setup.config.domain
    domain = msgspec.structs.replace(setup.config.domain, points=list(points))
    return dataclasses.replace(setup, points=points, config=msgspec.structs.replace(setup.config, domain=domain))


def require_output(output: PathLike | None, vary: Mapping[str, Range] | None, force: bool) -> None:
    """Before any work, that `store` will be allowed."""
    if output is not None and vary:
        raise InputError("`output` stores one state, and `vary` gives many. Choose a value with `Problem.replace`.")
    if output is not None:
        require_writable(Path(output), force)
