"""The wavelength of a frame's strongest mode. Between boundaries the modes are cosines, so that half waves count."""

import functools

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.transfer import resample


def strongest_wavelength(frames: Array, axes: tuple[Axis, ...]) -> Array:
    """`frames` is shaped (count, *points)."""
    rings, frequencies = [index for index, axis in enumerate(axes, 1) if axis.kind == "ring"], []
    for index, axis in enumerate(axes, 1):
        if axis.kind == "ring":
            count, modes = axis.points, np.arange(axis.points // 2 + 1 if index == rings[-1] else axis.points)
            frequencies.append(np.minimum(modes, count - modes) / axis.length)
            continue
        if axis.kind == "chebyshev":
            frames = resample(frames, axis, Axis(axis.length, axis.points, "cells").nodes, index, count=2)
        order, turns, half_waves = _cosine_transform(axis.points)
        frames = np.fft.rfft(frames.swapaxes(index, -1).take(order, axis=-1))
        frames *= turns
        frames = frames.view(float).swapaxes(index, -1)
        frequencies.append(half_waves / (2 * axis.length))
    amplitudes = np.abs(np.fft.rfftn(frames, axes=rings) if rings else frames, order="C").reshape(len(frames), -1)
    amplitudes[:, 0] = -1  # the mean
    strongest = np.unravel_index(amplitudes.argmax(axis=1), [len(line) for line in frequencies])
    return 1 / np.sqrt(sum(line[index] ** 2 for line, index in zip(frequencies, strongest)))


@functools.lru_cache(maxsize=16)
def _cosine_transform(count: int) -> tuple[Array, Array, Array]:
    """Makhoul's (1980), by one real FFT, since importing SciPy's would take longer than most runs.

    Reordered and turned so, mode k's real part is cosine k, and its imaginary part is cosine count - k, negated.
    """
    places, modes = np.arange(count), np.arange(count // 2 + 1)
    half_waves = np.column_stack([modes, count - modes]).ravel()
    return np.append(places[::2], places[1::2][::-1]), np.exp(-0.5j * np.pi / count * modes), half_waves
