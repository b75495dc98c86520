"""When frames are saved, and the stops between them at which noise acts, or a coefficient switches or turns."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecopde import limits
from ecopde.config.setup import Setup
from ecopde.discretisation.features import times_to_stop
from ecopde.discretisation.start import BRIDGE_STREAM, NOISE_STREAM
from ecopde.errors import InputError
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.noise import RandomFields, mode_count

USUAL_FRAMES = (2000, 500, 50)  # by the number of axes
STOPS_AT_ONCE = 4096


class Stops(NamedTuple):
    times: Array
    is_frame: Array
    kick_numbers: Array
    kick_lengths: Array  # the time for which each kick stands; 0 at any other stop


def usual_interval(setup: Setup, end: float) -> float:
    """A round number."""
    rough = end / USUAL_FRAMES[setup.axes]
    exponent = math.floor(math.log10(rough))
    return max(value for digit in (1, 2, 5) if (value := float(f"{digit}e{exponent}")) <= rough * (1 + 1e-9))


def frame_times(end: float, interval: float) -> Array:
    count = math.ceil(end / interval * (1 - 1e-12))
    if count > limits.FRAMES:
        raise InputError(f"time.save_every gives {count:.3g} frames, over the limit of {limits.FRAMES}. Raise it.")
    return np.append(np.arange(count) * interval, end)


def require_long_series(setup: Setup, end: float) -> None:
    for key, data in setup.landscape.series():
        first, last = data.positions["t"][[0, -1]]
        if first > 0 or last < end * (1 - 1e-12):
            fix = "Let its first time be 0 or less" if first > 0 else f"Extend it, or set time.end = {last:g}"
            raise InputError(
                f"{key}: {data.source.file} runs from t = {first:g} to {last:g}, but the run from 0 to {end:g}. {fix}."
            )


class Schedule:
    """Noise is split from the rest (Strang): halfway through each of its steps, densities are multiplied at once.

    `times` take the place of the problem's own frames. With `halved`, the same noise comes in steps half as long.
    """

    def __init__(self, setup: Setup, times: Array | None = None, halved: bool = False) -> None:
        assert setup.end and setup.save_every
        self._setup, self._halved = setup, halved
        self.times = frame_times(setup.end, setup.save_every) if times is None else times
        self.random_fields = functools.lru_cache(maxsize=2)(self._random_fields)  # of a run and of its companion
        self._kicks = 0
        if setup.noise.any():
            assert setup.noise_step
            self._kicks = math.ceil(min(setup.save_every, 1e300) / setup.noise_step * (1 - 1e-12))
            if self._kicks > limits.KICKS_PER_FRAME:
                raise InputError(f"noise.step gives over {limits.KICKS_PER_FRAME} steps between frames. Raise it.")
            self._kicks *= 2 if halved else 1
        self._input_stops = times_to_stop(setup)

    def stops_between(self, start: float, end: float, frames: Array | None = None) -> Iterator[Stops]:
        """Those after `start`, in groups. The last is at `end`. `frames` take the place of the saved times."""
        frames = self.times if frames is None else frames
        while start < end:
            first = int(np.searchsorted(self.times, start, "right")) - 1
            last = min(first + max(1, STOPS_AT_ONCE // (1 + self._kicks)), len(self.times) - 1)
            until = min(end, self.times[last])
            parts = [_plain(_within(frames, start, until), is_frame=True)]
            if len(others := _within(self._input_stops, start, until)):
                parts.insert(0, _plain(others, is_frame=False))
            if self._kicks:
                kicks = self._kicks_after(np.arange(first, min(last, np.searchsorted(self.times, until))))
                parts.insert(0, Stops(*(column[(start < kicks.times) & (kicks.times <= until)] for column in kicks)))
            if until not in parts[-1].times[-1:]:
                parts.append(_plain(np.array([until]), is_frame=False))
            joined = list(map(np.concatenate, zip(*parts)))
            order = np.argsort(joined[0], kind="stable")
            yield Stops(*(column[order] for column in joined))
            start = until

    def factors(self, numbers: Array, lengths: Array, axes: tuple[Axis, ...]) -> Array:
        """The exact Ito solution of du = strength*u*dW over each length of time, shaped (kicks, species, *points)."""
        whole, *bridge = self.random_fields(axes)
        if self._halved:  # the two halves add up to the whole step's increment, as in a Brownian bridge
            signs = np.where(numbers % 2, -1, 1).reshape(-1, *(1,) * (1 + len(axes)))
            fields = (whole.draw(numbers // 2) + signs * bridge[0].draw(numbers // 2)) / math.sqrt(2)
        else:
            fields = whole.draw(numbers)
        spread = np.outer(np.sqrt(lengths), self._setup.noise).reshape(*fields.shape[:2], *(1,) * self._setup.axes)
        return np.exp(spread * fields - spread**2 / 2)

    def _random_fields(self, axes: tuple[Axis, ...]) -> list[RandomFields]:
        setup, length = self._setup, self._setup.noise_length or 1.0
        table = 16 * sum(mode_count(axis, length) * axis.points for axis in axes)
        limits.require_memory(3 * table, "The noise", "Raise noise.correlation_length.")
        streams = (NOISE_STREAM, BRIDGE_STREAM) if self._halved else (NOISE_STREAM,)
        return [RandomFields(axes, length, len(setup.species), (setup.seed, each)) for each in streams]

    def _kicks_after(self, frames: Array) -> Stops:
        within, start = np.arange(self._kicks), self.times[frames, None]
        length = (self.times[frames + 1, None] - start) / max(self._kicks, 1)
        times = (start + (within + 0.5) * length).ravel()
        numbers = (frames[:, None] * self._kicks + within).ravel()
        return Stops(times, np.zeros(len(times), bool), numbers, np.repeat(length, self._kicks))


def _within(times: Array, start: float, end: float) -> Array:
    return times[np.searchsorted(times, start, "right") : np.searchsorted(times, end, "right")]


def _plain(times: Array, is_frame: bool) -> Stops:
    return Stops(times, np.full(len(times), is_frame), np.zeros(len(times), int), np.zeros(len(times)))
