"""Follow one integration to its end, measuring and storing its frames."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import tomli_w

from ecopde.accuracy.spatial_error import better_scheme
from ecopde.config.setup import Setup
from ecopde.config.writing import written_out
from ecopde.discretisation.scheme import Scheme
from ecopde.inputs.profiles import Profile
from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde.outcome import stopping
from ecopde.storage.writing import Header, Store
from ecopde_solvers.arrays import Array


def stored_settings(setup: Setup, scheme: Scheme) -> dict[str, Any]:
    """The config that a result holds, from which the run can be repeated."""
    settings = written_out(setup)
    if scheme.axes:
        settings["domain"].pop("spacing", None)
        settings["domain"]["points"] = list(scheme.points) if len(scheme.axes) == 2 else scheme.points[0]
        settings["solver"]["method"] = scheme.method
        if scheme.order:
            settings["solver"]["order"] = scheme.order
    return settings


class Recording:
    """Making one opens the store."""

    def __init__(self, integration: Integration, store: Store) -> None:
        self.integration, self.store, self.history = integration, store, History(integration)
        setup, scheme, times = integration.setup, integration.scheme, integration.schedule.times
        self.stopped_early = False
        self.config = functools.partial(_config_text, setup, scheme)  # a run in memory seldom needs it
        self._looks = stopping.looks(len(times)) if setup.stop_early else []
        header = Header(
            species=setup.species,
            times=times,
            axes=scheme.axes,
            config=self.config,
            weights=integration.discretisation.weights,
            step_state_size=integration.integrator.step_state.size,
            checkpoint={"refinements": scheme.refinements, "may_lower_order": int(scheme.may_lower_order)},
            inputs=_inputs(setup),
        )
        store.open(header)

    def add(self, states: Array, step_states: Array) -> None:
        """The next frames, shaped (frames, species, *points)."""
        first = self.history.count
        self.history.add(states, step_states)
        self.store.write(first, states, self.history.measures[first : self.history.count], step_states)

    def follow(self, on_progress: Callable[[float], None]) -> Scheme | None:
        """Goes on from the last frame added. Returns a better scheme as soon as one is seen to be needed."""
        integration, history = self.integration, self.history
        if history.count and (better := better_scheme(integration, history, 0)):
            return better
        for states, step_states in self._new_frames(on_progress):
            cuts = [look - history.count for look in self._looks if 0 < look - history.count < len(states)]
            for part in map(slice, [0, *cuts], [*cuts, None]):
                first = history.count
                self.add(states[part], step_states[part])
                if better := better_scheme(integration, history, first):
                    return better
                if history.count in self._looks and stopping.is_certain(integration, history):
                    self.stopped_early = True
                    return None
        return None

    def _new_frames(self, on_progress: Callable[[float], None]) -> Iterator[tuple[Array, Array]]:
        history = self.history
        repeated = min(history.count, 1)  # a resumed run visits its last frame again
        if repeated:
            self.integration.integrator.restore(history.last_state, history.step_states[history.count - 1])
        for states, step_states in self.integration.frames(history.count - repeated, on_progress):
            if len(states) > repeated:
                yield states[repeated:], step_states[repeated:]
            repeated = 0


def _config_text(setup: Setup, scheme: Scheme) -> str:
    return tomli_w.dumps(stored_settings(setup, scheme))


def _inputs(setup: Setup) -> dict[str, Array]:
    """The starts that came from files, by their path in the result."""
    arrays = {}
    for name, start in setup.initial.items():
        if isinstance(start, Profile):
            positions = start.positions or [axis.nodes for axis in start.grid]
            for key, array in zip(("values", "x", "y"), (start.values, *positions)):
                arrays[f"{name}/{key}"] = array
    return arrays
