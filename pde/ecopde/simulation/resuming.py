"""Take up a stored run where it stopped."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ecopde.config.numbers import require_positive
from ecopde.config.setup import Setup
from ecopde.discretisation.choice import REFINEMENTS, choose_scheme
from ecopde.discretisation.scheme import Scheme
from ecopde.errors import InputError
from ecopde.inputs.text import parse_toml
from ecopde.integration.frames import Integration, with_time_steps
from ecopde.simulation.recording import Recording, stored_settings
from ecopde.storage.reading import open_result, read_checkpoint
from ecopde.storage.result import Result
from ecopde.storage.writing import Store
from ecopde_solvers.compiled import slots as at

COPIED_DOUBLES = 1 << 20
MAY_CHANGE = ("time.end", "time.stop_early", "title", "diagnostics.lyapunov", "control")


class Resumption:
    """What the user left to us (grid, order, frame interval) is taken from the file. All else must match it."""

    def __init__(self, setup: Setup, path: Path) -> None:
        self.stored: Result = open_result(path)
        settings = parse_toml(self.stored.config, f"The config in {path}")
        flags, self._step_states = read_checkpoint(path, self.stored.frames)
        before = _flat(settings)
        scheme = choose_scheme(setup)
        if len(scheme.axes) == len(self.stored._axes) > 0:
            scheme = self._stored_scheme(scheme, before.get("solver.order"), flags)
        setup = dataclasses.replace(
            with_time_steps(setup, scheme),
            save_every=setup.save_every or _stored_number(before, "time.save_every", 0.0),
            noise_step=setup.noise_step or _stored_number(before, "noise.step", 1.0),
        )
        now = _flat(stored_settings(setup, scheme))
        files = tuple(
            key.removesuffix("file") for key in (*now, *before) if key.startswith("initial.") and key.endswith(".file")
        )
        for key in sorted(now.keys() | before.keys()):
            if now.get(key) != before.get(key) and not key.startswith(MAY_CHANGE + files):
                raise InputError(
                    f"{path} holds a different run: {key} is {before.get(key)!r} there and {now.get(key)!r} here. "
                    "Only time.end may change on resuming; choose another file with `output`."
                )
        self.integration = Integration(setup, scheme)
        self._require_same_start(path)
        times, end = self.integration.schedule.times, setup.end or 0
        if self.stored.frames and end < self.stored.t[-1]:
            raise InputError(f"{path} already reaches t = {self.stored.t[-1]:g}. Give a later time.end to extend it.")
        shared = min(len(times), self.stored.frames)
        self._frames = int((times[:shared] == self.stored.t[:shared]).cumprod().sum())
        unchanged = all(
            now.get(key) == before.get(key) for key in ("time.end", "time.stop_early", "diagnostics.lyapunov")
        )
        self.was_finished = self.stored.status in ("complete", "stopped-early")
        self.nothing_to_do = self.was_finished and unchanged

    def recording(self, store: Store) -> Recording:
        """With the stored frames copied into a fresh file, so that the original is never written to."""
        recording = Recording(self.integration, store)
        together = max(1, COPIED_DOUBLES // self.integration.start.size)
        for first in range(0, self._frames, together):
            rows = slice(first, min(first + together, self._frames))
            recording.add(
                np.stack([self.stored.read(name, rows) for name in self.stored.species], 1), self._step_states[rows]
            )
        return recording

    def _stored_scheme(self, scheme: Scheme, order: object, flags: dict[str, int]) -> Scheme:
        if scheme.refinements:
            axes = tuple(
                dataclasses.replace(new, points=old.points) for new, old in zip(scheme.axes, self.stored._axes)
            )
            left = min(max(flags.get("refinements", 0), 0), REFINEMENTS[len(axes)])
            scheme = dataclasses.replace(scheme, axes=axes, refinements=left)
        return scheme.monotone() if scheme.may_lower_order and order == 2 else scheme

    def _require_same_start(self, path: Path) -> None:
        if not self.stored.frames:
            return
        for name, values in zip(self.stored.species, self.integration.start):
            if not np.allclose(self.stored.read(name, 0), values, rtol=1e-9, atol=1e-12 * np.abs(values).max()):
                raise InputError(f"{path} holds a different run: it started from another initial.{name}.")
        step_states, steppers = self._step_states, self.integration.integrator.steppers
        sound = (
            step_states.shape[1:] == self.integration.integrator.step_state.shape
            and (step_states[:, at.TIME] == self.stored.t).all()
        )
        if not (sound and np.isin(step_states[:, [at.STEPPER, at.INCUMBENT]], range(len(steppers.methods))).all()):
            raise InputError(
                f"{path} is damaged: its checkpoints do not fit its frames. Repeat the run with `force=True`."
            )


def _stored_number(settings: dict[str, Any], key: str, default: float) -> float:
    value = settings.get(key, default)
    return require_positive(value if isinstance(value, int | float) else 0.0, key)


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
