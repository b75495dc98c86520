"""Follow one integration to its end, measuring and storing its frames."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tomli_w

from ecopde.config.setup import Setup
from ecopde.config.writing import written_out
from ecopde.discretisation.choice import given_points
from ecopde.discretisation.habitat import blanked
from ecopde.discretisation.moving import moved, sampled
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.start import with_means
from ecopde.inputs.layout import MEASURES, input_name
from ecopde.integration.comparing import spatial_means
from ecopde.integration.frames import Integration
from ecopde.integration.history import History
from ecopde.integration.solver import Frames, scheme_at
from ecopde.integration.windows import Checkpoint
from ecopde.outcome import stopping
from ecopde.simulation import checkpoints
from ecopde.storage.writing import Header, Store
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

COPIED_DOUBLES = 1 << 18  # at a time
KEPT_DOUBLES = 1 << 24  # of early frames as they were computed; more are computed again when they are needed
WORTH_RESUMING = 0.5  # seconds. A run that has taken less keeps no series between frames yet, and would begin again.
EARLY = 0.1  # of the run: the most that is left to a rough start, whose fine grids do not set the stored one


def stored_settings(setup: Setup) -> dict[str, Any]:
    """The config that a result holds, from which the run can be repeated. What was left to us stays so."""
    settings = written_out(setup)
    if setup.has_given_grid:
        points = given_points(setup)
        settings["domain"].pop("spacing", None)
        settings["domain"]["points"] = list(points) if setup.axes == 2 else points[0]
    return settings


def batches(first: int, end: int, state_size: int) -> Iterator[slice]:
    """Of the frames from `first` to `end`, so that each fits in little memory."""
    together = max(1, COPIED_DOUBLES // state_size)
    return (slice(begin, min(begin + together, end)) for begin in range(first, end, together))


class Recording:
    """Making one opens the store, on the grid of `stored` or else on the plan's. It must be closed."""

    def __init__(self, integration: Integration, store: Store, stored: Scheme | None = None) -> None:
        self.integration, self.store, self.history = integration, store, History(integration)
        self.stopped_early = self._is_published = False
        self.config = functools.partial(_config_text, integration.setup)  # a run in memory seldom needs it
        self._looks = stopping.looks(len(integration.schedule.times)) if integration.setup.stop_early else []
        self._early_until = min(EARLY * integration.schedule.times[-1], integration.plan.settled_at)
        self._early: list[Frames] | None = None if stored else []
        self._kept_checkpoint: Checkpoint | None = None
        self._kept_samples = 0, 0  # the thinnings so far, and the rows that the store has
        self._samples_due = 0.0 if stored else time.monotonic() + WORTH_RESUMING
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
        """Early frames may be on a finer grid than the stored one, which then takes their values at its nodes."""
        if frames.times[0] < self._early_until and self._early is not None:
            is_small = sum(each.states.size for each in (*self._early, frames)) <= KEPT_DOUBLES
            self._early = [*self._early, frames] if is_small else None
        if frames.times[-1] >= max(self._early_until, 1e-300):
            self._hold(frames.scheme)
        self.copy(frames, self._placed(frames))

    def copy(self, frames: Frames, states: Array, measures: Array | None = None) -> None:
        """Adds frames whose `states` on the stored grid are known."""
        history, first = self.history, self.history.count
        history.add(frames, states, measures)
        self._write(slice(first, history.count), states)

    def follow(self, on_progress: Callable[[float], None]) -> None:
        """Goes on to the end, or until the outcome is certain. A resumed run may compute some frames again."""
        history = self.history

        def on_steps(t: float) -> None:
            self._keep_checkpoint()
            on_progress(t)

        for frames in self.integration.frames(on_steps):
            if known := int(np.searchsorted(frames.times, history.times[-1], "right")) if history.count else 0:
                history.last, frames = frames.part(slice(known - 1, known)), frames.part(slice(known, None))
            cuts = [look - history.count for look in self._looks if 0 < look - history.count < len(frames.states)]
            for rows in map(slice, [0, *cuts], [*cuts, None]) if len(frames.states) else ():
                self.add(frames.part(rows))
                self.stopped_early = history.count in self._looks and stopping.is_certain(self.integration, history)
                if self.stopped_early:
                    break
            if self.stopped_early:
                break
        if history.count > 1:
            self._hold(history.last.scheme)
        self._keep_checkpoint()

    def _keep_checkpoint(self) -> None:
        """The integration's latest, if it is new and fits. Without one, resuming begins at the start."""
        checkpoint = self.integration.checkpoint
        if self.store.path and checkpoint and checkpoint.main and checkpoint is not self._kept_checkpoint:
            self._kept_checkpoint, numbers = checkpoint, checkpoints.packed(checkpoint)
            if len(numbers) <= self._checkpoint_size:
                self.store.keep_checkpoint(int(np.searchsorted(self.history.times, checkpoint.main.time)), numbers)

    @property
    def _checkpoint_size(self) -> int:
        sizes = self.history.last_state.size, self.history.step_states.shape[1]
        return checkpoints.room_for(*sizes) if self.integration.plan.has_windows else 0

    def _placed(self, frames: Frames) -> Array:
        """On the stored grid."""
        setup, grid = self.integration.setup, self.history.scheme.with_order(frames.scheme.order)
        if frames.scheme == grid:
            return frames.states
        is_finer = any(map(int.__gt__, frames.scheme.points, grid.points))
        states = sampled(setup, frames.states, frames.scheme, grid) if is_finer else frames.on(setup, grid)
        if frames.times[0] == 0:  # the start has a formula for every grid
            means = spatial_means(setup, frames.states[:1], frames.scheme)[0]
            states[0] = with_means(setup, grid, self.integration.start_on(grid), means)
        for species, (level, _) in self.integration.ceilings.items():  # interpolation may overshoot
            states[:, species] = np.minimum(states[:, species], level)
        return states

    def _write(self, rows: slice, states: Array) -> None:
        history = self.history
        states = blanked(self.integration.setup, history.scheme.axes, states) if self.store.keeps_frames else states
        if self.store.path and time.monotonic() >= self._samples_due:
            self._keep_samples()
        self.store.write(rows.start, states, history.measures[rows], history.step_states[rows])

    def _keep_samples(self) -> None:
        series, (thinnings, count) = self.integration.series, self._kept_samples
        first = count if thinnings == series.thinnings else 0
        rows = series.rows(first)
        self.store.keep_samples(rows, first)
        self._kept_samples = series.thinnings, first + len(rows)

    def _open(self, store: Store) -> None:
        integration, history = self.integration, self.history
        self._kept_samples = 0, 0
        files, geometry = integration.setup.from_files, integration.setup.geometry
        header = Header(
            species=integration.setup.species,
            times=integration.schedule.times,
            axes=history.scheme.axes,
            config=self.config,
            weights=history.weights(history.scheme.order),
            step_state_size=history.step_states.shape[1],
            checkpoint_size=self._checkpoint_size,
            inputs={f"{input_name(key)}/{name}": part for key in files for name, part in files[key].stored().items()},
            origin=geometry.origin,
            crs=geometry.crs,
        )
        try:
            store.open(header)
        except BaseException:
            store.close()
            raise

    def _hold(self, scheme: Scheme) -> None:
        """Stored frames have one grid, so they are moved if this one is finer. A file is replaced in one step."""
        history, old_store, old = self.history, self.store, self.history.scheme
        if not any(map(int.__gt__, scheme.points, old.points)):
            return
        finer = old.with_points(map(max, scheme.points, old.points))
        history.use_grid(finer, self._moved(history.last_state[None], old, finer, history.count - 1)[0])
        history.profiles = {k: self._moved(state[None], old, finer, k)[0] for k, state in history.profiles.items()}
        self.store, read, self._kept_checkpoint = old_store.another(), old_store.reader(), None
        try:
            self._open(self.store)
            first = self._store_early_frames(old)
            for rows in batches(first, history.count if old_store.keeps_frames else 0, history.last_state.size):
                states = np.stack([read(name, rows) for name in self.integration.setup.species], axis=1)
                states = self._moved(np.nan_to_num(states), old, finer, rows.start)
                _remeasure(history.measures[rows], blanked(self.integration.setup, finer.axes, states))
                self._write(rows, states)
            self._keep_checkpoint()
        finally:
            old_store.close()
        if self._is_published:
            self.store.publish()

    def _moved(self, states: Array, old: Scheme, new: Scheme, first: int) -> Array:
        """Stored frames from number `first` on, each with the quadrature of the order that computed it."""
        setup, history = self.integration.setup, self.history
        rows = history.step_states[first:][: len(states)] if history.count else np.zeros((1, at.HEADER_SIZE))
        orders = np.array([scheme_at(old, row).order or 0 for row in rows])
        result = np.empty((*states.shape[:2], *new.points))
        for order in np.unique(orders).tolist():
            chosen = orders == order
            result[chosen] = moved(setup, states[chosen], old.with_order(order or None), new.with_order(order or None))
        if first == 0 and history.count:
            grid = new.with_order(int(orders[0]) or None)
            result[0] = with_means(setup, grid, self.integration.start_on(grid), history["mean"][0])
        return result

    def _store_early_frames(self, old: Scheme) -> int:
        """Stores anew those up to the last that the `old` grid was too coarse to hold. Returns their number."""
        history, integration = self.history, self.integration
        points = history.step_states[1 : history.count, at.POINTS_X :][:, : len(old.axes)]
        count = int(np.max(np.flatnonzero((points > old.points).any(axis=1)) + 2, initial=0))
        if not count:
            return 0
        computed = self._early or Integration(integration.setup, integration.plan, integration.start).frames()
        first, before = 0, None
        for frames in computed:
            states = self._placed(frames.part(slice(count - first)))
            rows, before = slice(first, first + len(states)), states[0] if before is None else before
            history.measure_again(rows, states, frames.scheme.order, before)
            self._write(rows, states)
            if rows.stop == history.count:
                history.last_state = states[-1]
            if rows.stop == count:
                break
            first, before = rows.stop, states[-1]
        return count


def _remeasure(measures: Array, states: Array) -> None:
    """Extremes belong to the nodes. The other series are the same on any grid that resolves the frame."""
    flat = states.reshape(*states.shape[:2], -1)
    low, high = np.nanmin(flat, axis=2), np.nanmax(flat, axis=2)
    for name, values in {"minimum": low, "maximum": high, "spread": high - low}.items():
        measures[:, MEASURES.index(name)] = values


def _config_text(setup: Setup) -> str:
    return tomli_w.dumps(stored_settings(setup))
