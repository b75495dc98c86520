"""What is measured on each frame as a run goes."""

import numpy as np

from ecopde.simulation.simulation import Simulation
from ecopde.storage.layout import MEASURES
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, mesh
from ecopde_solvers.space.resolution import resample, roughness, spectral_tail
from ecopde_solvers.stepping.integrator import records

FLAT = 1e-12  # relative spread below which a frame has no wavelength


class History:
    """`history[name]` is a measure and `history.record(slot)` a record of the integrator, shaped (frames, species)."""

    def __init__(self, simulation: Simulation) -> None:
        self._scheme, self.count = simulation.scheme, 0
        self._times = simulation.schedule.times
        self.weights = simulation.integrator.system.workspace.weights
        self.measures = np.empty((len(self._times), len(MEASURES), len(simulation.start)))
        self.controls = np.empty((len(self._times), simulation.integrator.control.size))
        self._kinks = [simulation.transport.kinks(axis) for axis in range(len(self._scheme.axes))]
        self.last_state = simulation.start

    @property
    def times(self) -> Array:
        return self._times[: self.count]

    def __getitem__(self, name: str) -> Array:
        return self.measures[: self.count, MEASURES.index(name)]

    def record(self, slot: int) -> Array:
        return records(self.controls)[: self.count, :, slot]

    def add(self, states: Array, controls: Array) -> None:
        rows = slice(self.count, self.count + len(states))
        with np.errstate(all="ignore"):  # a run that is blowing up may overflow here
            found = self._measure(states)
        for index, name in enumerate(MEASURES):
            self.measures[rows, index] = found[name]
        self.controls[rows], self.count, self.last_state = controls, rows.stop, states[-1]

    def _measure(self, states: Array) -> dict[str, Array | float]:
        flat, axes = _flat(states), self._scheme.axes
        weights = self.weights.reshape(len(self.weights), -1) / flat.shape[2]
        low, high, mean = flat.min(axis=2), flat.max(axis=2), _dot(flat, weights)
        centred = flat - mean[..., None]
        change = np.diff(flat, axis=0, prepend=self.last_state.reshape(1, *flat.shape[1:]))
        found = {
            "mean": mean,
            "minimum": low,
            "maximum": high,
            "spread": high - low,
            "deviation": np.sqrt(_dot(centred * weights, centred)),
            "change": np.abs(change, out=change).max(axis=2),
        }
        if not axes:
            return found | {"gradient": 0.0, "wavelength": np.nan, "roughness": 0.0}
        squares, rough = np.zeros(mean.shape), np.zeros(mean.shape)
        for index, axis in enumerate(axes, 2):
            steps = np.diff(states, axis=index)
            steps /= np.sqrt(np.diff(axis.nodes)).reshape(-1, *(1,) * (states.ndim - index - 1))
            squares += _dot(_flat(steps), _flat(steps)) * axis.points / flat.shape[2] / axis.length
            if order := self._scheme.order:
                lines = roughness(states, order, index - states.ndim, self._kinks[index - 2])
            else:
                lines = spectral_tail(states, axis.kind, index)
            rough = np.maximum(rough, _flat(lines).max(axis=2))
        wavelength = np.stack(
            [_wavelength(centred[:, i].reshape(-1, *states.shape[2:]), axes) for i in range(len(weights))], 1
        )
        wavelength[high - low <= FLAT * np.abs(high)] = np.nan
        return found | {"gradient": np.sqrt(squares), "wavelength": wavelength, "roughness": rough}


def _flat(states: Array) -> Array:
    return states.reshape(*states.shape[:2], -1)


def _dot(a: Array, b: Array) -> Array:
    """Not by BLAS, whose threads would go on spinning on the cores that the next step needs."""
    return np.einsum("...i,...i", a, b)


def _wavelength(frames: Array, axes: tuple[Axis, ...]) -> Array:
    """Of the strongest mode. Between walls the modes are cosines, so that half waves count."""
    rings, frequencies = [index for index, axis in enumerate(axes, 1) if axis.kind == "ring"], []
    for index, axis in enumerate(axes, 1):
        n = axis.points
        if axis.kind == "ring":
            frequencies.append((np.fft.rfftfreq if index == rings[-1] else np.fft.fftfreq)(n, axis.spacing))
            continue
        if axis.kind == "chebyshev":
            frames = resample(frames, axis, Axis(axis.length, n, "cells").nodes, index, count=2)
        shifted = np.fft.rfft(frames.swapaxes(index, -1), 2 * n)[..., :n] * np.exp(-0.5j * np.pi / n * np.arange(n))
        frames = shifted.real.swapaxes(index, -1)
        frequencies.append(np.arange(n) / (2 * axis.length))
    amplitudes = np.abs(np.fft.rfftn(frames, axes=rings) if rings else frames).reshape(len(frames), -1)
    return 1 / np.sqrt(np.ravel(sum(line**2 for line in mesh(frequencies)))[1 + amplitudes[:, 1:].argmax(axis=1)])
