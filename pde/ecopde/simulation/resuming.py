"""Take up a stored run where it stopped."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ecopde import limits
from ecopde.config.numbers import require_positive
from ecopde.config.resolving import ORDERS, with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import LEAST_POINTS
from ecopde.discretisation.start import start_state, with_means
from ecopde.errors import InputError
from ecopde.inputs.datasets import DataFile, holds_a_map, read_dataset
from ecopde.inputs.layout import INPUTS, MEASURES, OF_FRAMES, WINDOWS, WORKING_STATES, input_name
from ecopde.inputs.profiles import Profile
from ecopde.inputs.text import parse_toml
from ecopde.integration.comparing import spatial_means
from ecopde.integration.frames import integration_of
from ecopde.integration.series import as_samples
from ecopde.integration.solver import Frames, scheme_at
from ecopde.simulation import checkpoints
from ecopde.simulation.recording import Recording, batches, stored_settings
from ecopde.storage.reading import open_result, read_by_frame, read_samples, read_step_states
from ecopde.storage.result import Result
from ecopde.storage.writing import Store
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

MAY_CHANGE = ("time.end", "time.stop_early", "title", "diagnostics.lyapunov", "control")


class Resumption:
    """What the user left to us (grid, order, frame interval) is taken from the file. All else must match it."""

    def __init__(self, setup: Setup, path: Path) -> None:
        self.stored: Result = open_result(path)
        before = _flat(parse_toml(self.stored.config, f"The config in {path}"))
        self._path, self._step_states = path, read_step_states(path, self.stored.frames)
        setup = _with_stored_choices(setup, before)
        now = _flat(stored_settings(setup))
        _require_same_settings(path, now, before)
        _require_same_data(path, setup)
        self.integration = integration_of(setup)
        self._scheme = self.integration.plan.scheme.with_points(axis.points for axis in self.stored._axes)
        if self.stored.frames:
            self._require_sound_checkpoints(path)
            self._require_same_start(path)
            if (setup.end or 0) < self.stored.t[-1]:
                raise InputError(
                    f"{path} already reaches t = {self.stored.t[-1]:g}. Give a later time.end to extend it."
                )
        times = self.integration.schedule.times
        shared = min(len(times), self.stored.frames)
        self._frames = int((times[:shared] == self.stored.t[:shared]).cumprod().sum())
        unchanged = all(
            now.get(key) == before.get(key) for key in ("time.end", "time.stop_early", "diagnostics.lyapunov")
        )
        self.was_finished = self.stored.status in ("complete", "stopped-early")
        self.nothing_to_do = self.was_finished and unchanged

    def recording(self, store: Store) -> Recording:
        """With the stored frames copied into a fresh file, so that the original is never written to."""
        stored = self.stored
        samples = (
            read_samples(self._path, self.integration.series.rows().shape[1]) if stored.status == "incomplete" else None
        )
        if self._frames <= 1 or (samples is not None and not len(samples)):
            return Recording(self.integration, store)
        recording = Recording(self.integration, store, self._scheme)
        measures = np.stack([stored.diagnostics[name] for name in MEASURES], axis=1)
        is_measured = not np.isnan(
            np.delete(measures[:1, : len(OF_FRAMES)], OF_FRAMES.index("wavelength"), axis=1)
        ).any()
        earlier = as_samples(stored.series)[1:] if samples is None else samples
        self.integration.series.keep(earlier[earlier[:, 0] <= stored.t[self._frames - 1]])
        orders = [scheme_at(self._scheme, row).order for row in self._step_states[: self._frames]]
        try:
            for batch in batches(0, self._frames, recording.history.last_state.size):
                for order, group in itertools.groupby(range(batch.start, batch.stop), orders.__getitem__):
                    rows = slice((numbers := list(group))[0], numbers[-1] + 1)
                    states = np.nan_to_num(np.stack([stored.read(name, rows) for name in stored.species], axis=1))
                    frames = Frames(states, self._step_states[rows], self._scheme.with_order(order))
                    recording.copy(frames, states, measures[rows] if is_measured else None)
            self._go_back(recording.history.last)
        except BaseException:
            recording.close()
            raise
        return recording

    def _go_back(self, last: Frames) -> None:
        """To the `last` frame; or for a run in windows, to its last checkpoint, and without one to its start."""
        integration, species = self.integration, len(self.stored.species)
        integration.series.go_on_from(last.times[0])
        rows = read_by_frame(self._path, WINDOWS, self._frames) if integration.plan.has_windows else None
        if rows is None:
            integration.go_on_from(self._as_computed(last))
        for number in sorted(rows or (), reverse=True):
            checkpoint = checkpoints.unpacked((rows or {})[number], self._scheme, species, self.stored.t[number])
            if checkpoint and (main := checkpoint.main):
                integration.go_on_from(Frames(main.state[None], main.step_state[None], main.scheme), checkpoint)
                return

    def _as_computed(self, last: Frames) -> Frames:
        """On its working grid: exactly if an older file kept it so, and otherwise by a transfer."""
        scheme = scheme_at(self._scheme, last.step_states[0])
        states = last.on(self.integration.setup, scheme).copy()
        kept = (read_by_frame(self._path, WORKING_STATES, self._frames) or {}).get(self._frames - 1, ())
        if scheme.points != last.scheme.points and len(kept) >= states.size:
            states = np.reshape(kept[: states.size], states.shape)
        return Frames(states, last.step_states, scheme)

    def _require_same_start(self, path: Path) -> None:
        """Of those from files; formulas were compared as text. The oldest results hold their values at the nodes."""
        setup, grid = (
            self.integration.setup,
            scheme_at(self._scheme, self._step_states[0]).with_points(self._scheme.points),
        )
        if not any(isinstance(start, Profile) for start in setup.initial.values()):
            return
        first = np.nan_to_num([self.stored.read(name, 0) for name in setup.species])
        start, at_nodes = self.integration.start_on(grid), start_state(setup, grid, sampled=True)
        matched = with_means(setup, grid, start, spatial_means(setup, first[None], grid)[0])
        for index, name in enumerate(setup.species):
            values, size = first[index], np.abs(start[index]).max()
            is_matched = np.allclose(matched[index], start[index], rtol=1e-3, atol=0) and not setup.has_given_grid
            candidates = start[index], at_nodes[index], *[matched[index]] * is_matched
            is_same = any(np.allclose(values, each, rtol=1e-9, atol=1e-12 * size) for each in candidates)
            if isinstance(setup.initial[name], Profile) and not is_same:
                raise InputError(f"{path} holds a different run: it started from another initial.{name}.")

    def _require_sound_checkpoints(self, path: Path) -> None:
        step_states, integrator, plan = self._step_states, self.integration.integrator, self.integration.plan
        is_sound = (
            step_states.shape == (self.stored.frames, *integrator.step_state.shape)
            and len(self.stored._axes) == len(plan.scheme.axes)
            and (not self.integration.setup.has_given_grid or self._scheme == plan.scheme)
            and (step_states[:, at.TIME] == self.stored.t).all()
            and np.isin(step_states[:, [at.STEPPER, at.INCUMBENT]], range(len(integrator.steppers.methods))).all()
            and np.isin(step_states[:, at.ORDER], (0, *ORDERS)).all()
            and self._has_possible_grids(step_states[1:, at.POINTS_X : at.POINTS_X + len(plan.scheme.axes)])
        )
        if not is_sound:
            raise InputError(
                f"{path} is damaged: its checkpoints do not fit its frames. Repeat the run with `force=True`."
            )

    def _has_possible_grids(self, points: Array) -> bool:
        fits = (points >= LEAST_POINTS[2]) & (points <= limits.GRID_POINTS)
        return bool((fits | (points == 0)).all())


def _with_stored_choices(setup: Setup, before: dict[str, Any]) -> Setup:
    left_to_us = {
        "domain.points": setup.axes and not setup.has_given_grid,
        "solver.order": setup.axes and not setup.order,
        "solver.method": setup.axes and setup.method == "auto",
    }
    if taken := {key: before[key] for key, is_free in left_to_us.items() if is_free and key in before}:
        setup = with_changes(setup, taken)
    return dataclasses.replace(
        setup,
        save_every=setup.save_every or _stored_number(before, "time.save_every", 0.0),
        noise_step=setup.noise_step or _stored_number(before, "noise.step", 1.0),
    )


def _require_same_settings(path: Path, now: dict[str, Any], before: dict[str, Any]) -> None:
    """What came from a file is compared by its values, elsewhere."""
    entries = [key.removesuffix("file") for key in (*now, *before) if key.endswith(".file") and key.count(".") == 2]
    may_change = MAY_CHANGE + tuple(entry for entry in entries if entry.startswith("initial."))
    may_change += tuple(entry + key for entry in entries if entries.count(entry) == 2 for key in ("file", "column"))
    for key in sorted(now.keys() | before.keys()):
        if now.get(key) != before.get(key) and not key.startswith(may_change):
            raise InputError(
                f"{path} holds a different run: {key} is {before.get(key)!r} there and {now.get(key)!r} here. "
                "Only time.end may change on resuming; choose another file with `output`."
            )


def _require_same_data(path: Path, setup: Setup) -> None:
    for key, data in setup.landscape.data.items():
        kept = DataFile(str(path), f"{INPUTS}/{input_name(key)}")
        if key in setup.from_files and not (holds_a_map(kept) and read_dataset(kept, "", 2).checksum == data.checksum):
            raise InputError(
                f"{path} holds a different run: the data of {key} is not that in {data.source.file}. "
                "Resume from the result alone, which has kept it; or choose another file with `output`."
            )


def _stored_number(settings: dict[str, Any], key: str, default: float) -> float:
    value = settings.get(key, default)
    return require_positive(value if isinstance(value, int | float) else math.nan, key)


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
