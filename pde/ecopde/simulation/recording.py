"""Follow one integration to its end, measuring and storing its frames."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tomli_w

from ecopde.config.setup import Setup
from ecopde.config.writing import written_out
from ecopde.discretisation.choice import given_points
from ecopde.discretisation.habitat import blanked
from ecopde.discretisation.scheme import Scheme
from ecopde.inputs.layout import MEASURES, input_name
from ecopde.integration import adapting
from ecopde.integration.frames import Frames, Integration
from ecopde.integration.history import History
from ecopde.outcome import stopping
from ecopde.storage.writing import Header, Store
from ecopde_solvers.arrays import Array

COPIED_DOUBLES = 1 << 18  # at a time


def stored_settings(setup: Setup) -> dict[str, Any]:
    """The config that a result holds, from which the run can be repeated. What was left to us stays so."""
    settings = written_out(setup)
    if points := given_points(setup):
        settings["domain"].pop("spacing", None)
        settings["domain"]["points"] = list(points) if setup.axes == 2 else points[0]
    return settings


def batches(frames: int, state_size: int) -> Iterator[slice]:
    """Of frames that fit in little memory."""
    together = max(1, COPIED_DOUBLES // state_size)
    return (slice(first, min(first + together, frames)) for first in range(0, frames, together))


class Recording:
    """Making one opens the store, on the grid of `stored` or else on the plan's. It must be closed."""

    def __init__(self, integration: Integration, store: Store, stored: Scheme | None = None) -> None:
        self.integration, self.store, self.history = integration, store, History(integration)
        self.stopped_early = self._is_published = False
        self.config = functools.partial(_config_text, integration.setup)  # a run in memory seldom needs it
        self._looks = stopping.looks(len(integration.schedule.times)) if integration.setup.stop_early else []
        self.working: dict[int, Array] = {}  # the last two frames as computed, if on another grid than the stored one
        if stored and stored != self.history.scheme:
            self.history.use_grid(stored, integration.start_on(stored))
        self.first_at_probe = integration.integrator.steppers.workspace.at_probe().copy()
        self._open(store)

    def publish(self) -> None:
        """From now on a file stands under its own name."""
        self._is_published = True
        self.store.publish()

    def close(self) -> None:
        self.store.close()

    def add(self, frames: Frames) -> None:
        history = self.history
        if history.count == 0:  # the start has a formula for every grid, so its own fineness need not be stored
            self.copy(frames.part(slice(1)), history.last_state[None])
            frames = frames.part(slice(1, None))
        if len(frames.states):
            if any(map(int.__gt__, frames.scheme.points, history.scheme.points)):
                self._enlarge(history.scheme.with_points(map(max, frames.scheme.points, history.scheme.points)))
            states = frames.on(self.integration.setup, history.scheme)
            for species, (level, _) in self.integration.ceilings.items():  # interpolation may overshoot
                states[:, species] = np.minimum(states[:, species], level)
            self.copy(frames, states)

    def copy(self, frames: Frames, states: Array, measures: Array | None = None) -> None:
        """Adds frames whose `states` on the stored grid are known. Of `frames.states` only the last two are read."""
        history, first = self.history, self.history.count
        history.add(frames, states, measures)
        self.working = {k: state for k, state in self.working.items() if k == history.count - 2}
        if frames.scheme.points != history.scheme.points:
            self.working |= {
                k: state for k, state in zip((history.count - 1, history.count - 2), frames.states[::-1]) if k
            }
        if self.working:
            self.store.keep_working(self.working)
        states = blanked(self.integration.setup, history.scheme.axes, states) if self.store.keeps_frames else states
        self.store.write(first, states, history.measures[first : history.count], frames.step_states)

    def follow(self, on_progress: Callable[[float], None]) -> None:
        """Goes on from the last frame added, to the end or until the outcome is certain."""
        history = self.history
        repeated = min(history.count, 1)  # a resumed run visits its last frame again
        if repeated:
            self.integration.restore(history.last)
        for frames in self.integration.frames(history.count - repeated, on_progress):
            frames, repeated = frames.part(slice(repeated, None)), 0
            cuts = [look - history.count for look in self._looks if 0 < look - history.count < len(frames.states)]
            for rows in map(slice, [0, *cuts], [*cuts, None]) if len(frames.states) else ():
                self.add(frames.part(rows))
                if history.count in self._looks and stopping.is_certain(self.integration, history):
                    self.stopped_early = True
                    return

    def _open(self, store: Store) -> None:
        integration, history = self.integration, self.history
        files, landscape = integration.setup.from_files, integration.setup.landscape
        header = Header(
            species=integration.setup.species,
            times=integration.schedule.times,
            axes=history.scheme.axes,
            config=self.config,
            weights=history.weights(history.scheme.order),
            step_state_size=history.step_states.shape[1],
            has_working_grid=bool(integration.plan.least_points),
            inputs={f"{input_name(key)}/{name}": part for key in files for name, part in files[key].stored().items()},
            origin=landscape.origin,
            crs=landscape.crs,
        )
        try:
            store.open(header)
        except BaseException:
            store.close()
            raise

    def _enlarge(self, scheme: Scheme) -> None:
        """Stored frames have one grid, so those so far are moved to the finer one. A file is replaced in one step."""
        integration, history, old_store, old = self.integration, self.history, self.store, self.history.scheme
        setup, start = integration.setup, integration.start_on(scheme)

        def moved(states: Array, rows: slice) -> Array:
            orders = [adapting.scheme_at(integration.plan, row).order for row in history.step_states[rows]]
            result = np.empty((len(states), *start.shape))
            for order in set(orders):
                chosen = np.array([each == order for each in orders])
                result[chosen] = Frames(states[chosen], np.empty(0), old.with_order(order)).on(setup, scheme)
            if rows.start == 0:
                result[0] = start
            return result

        if history.last.scheme.points == old.points and history.count > 1:
            self.working[history.count - 1] = history.last.states[-1]
        history.use_grid(scheme, moved(history.last_state[None], slice(history.count - 1, history.count))[0])
        history.profiles = {k: moved(state[None], slice(k, k + 1))[0] for k, state in history.profiles.items()}
        self.store, read = old_store.another(), old_store.reader()
        try:
            self._open(self.store)
            if self.working:
                self.store.keep_working(self.working)
            for rows in batches(history.count if old_store.keeps_frames else 0, start.size):
                states = moved(np.nan_to_num(np.stack([read(name, rows) for name in setup.species], axis=1)), rows)
                states = blanked(setup, scheme.axes, states)
                _remeasure(history.measures[rows], states)
                self.store.write(rows.start, states, history.measures[rows], history.step_states[rows])
        finally:
            old_store.close()
        if self._is_published:
            self.store.publish()


def _remeasure(measures: Array, states: Array) -> None:
    """Extremes belong to the nodes. The other series are the same on any grid that resolves the frame."""
    flat = states.reshape(*states.shape[:2], -1)
    low, high = np.nanmin(flat, axis=2), np.nanmax(flat, axis=2)
    for name, values in {"minimum": low, "maximum": high, "spread": high - low}.items():
        measures[:, MEASURES.index(name)] = values


def _config_text(setup: Setup) -> str:
    return tomli_w.dumps(stored_settings(setup))
