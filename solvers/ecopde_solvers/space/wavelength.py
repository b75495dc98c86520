"""Wavelengths of frames. Between ends the modes are cosines, so that half waves count."""

import functools
import math

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.transfer import resample

FAINT = 1e-3  # of the range: a smaller ripple is no wave
SHOULDER = 0.2  # of the waves' own height: a smaller bump on one is no crest
FUNDAMENTAL = 0.3  # of the highest peak of a spectrum: a peak this high at a longer wave is what it is a harmonic of


def crest_distances(values: Array, axis: Axis) -> Array:
    """Between neighbouring crests of one profile. A front or a slope has no crest, however high it is."""
    nodes, spread = axis.nodes, np.ptp(values)
    if spread <= 1e-9 * np.abs(values).max():
        return np.empty(0)
    if axis.kind == "ring":  # from the lowest point once round
        order = values.argmin() + np.arange(len(values) + 1)
        values, nodes = values[order % len(values)], order * axis.spacing
    turns = _turning_points(values, np.arange(len(values)), FAINT * spread)
    # A front and a pulse make three large swings at most, so the fourth belongs to the waves.
    swings = np.sort(np.abs(np.diff(values[turns])))[::-1]
    turns = _turning_points(values, turns, SHOULDER * swings[min(3, len(swings) - 1)])
    crests = turns[1:-1][values[turns[1:-1]] > values[turns[:-2]]]
    rise, fall = values[crests] - values[crests - 1], values[crests] - values[crests + 1]
    places = np.interp(crests + (rise - fall) / (2 * (rise + fall) + 1e-300), np.arange(len(nodes)), nodes)
    return np.diff(np.append(places, places[:1] + axis.length) if axis.kind == "ring" else places)


def _turning_points(values: Array, candidates: Array, least_swing: float) -> Array:
    """The first and last candidates, and the crests and troughs between them that differ by `least_swing`."""
    slopes = np.sign(np.diff(values[candidates]))
    extremes = candidates[1:-1][slopes[1:] != slopes[:-1]].tolist()
    turns, direction = [int(candidates[0])], 0.0
    for node in (*extremes, int(candidates[-1])):
        change = values[node] - values[turns[-1]]
        if change * direction > 0:
            turns[-1] = node
        elif abs(change) >= least_swing:
            turns.append(node)
            direction = math.copysign(1, change)
    return np.array(turns if len(turns) > 1 else [turns[0], candidates[-1]])


def ring_wavelength(frame: Array, axes: tuple[Axis, ...]) -> float:
    """On a rectangle: that of the ring of wavenumbers which holds most of the squared gradient.

    A front spreads its gradient over all wavenumbers, so waves that are much lower stand out above it.
    """
    amplitudes, lines = _amplitudes(frame[None], axes)
    frequencies = np.hypot(lines[0][:, None], lines[1]).ravel()
    power = (amplitudes[0] * frequencies) ** 2
    rings = np.rint(frequencies * max(axis.length for axis in axes)).astype(int)
    totals = np.convolve(np.bincount(rings, power), [0.5, 1, 0.5], "same")
    is_peak = (totals >= np.roll(totals, 1)) & (totals >= np.roll(totals, -1)) & (totals >= FUNDAMENTAL * totals.max())
    longest = next((ring for ring in np.flatnonzero(is_peak) if ring >= 3), totals.argmax())
    near = np.abs(rings - longest) <= max(1, 0.15 * longest)
    return float(power[near].sum() / (power[near] @ frequencies[near]))


def strongest_wavelength(frames: Array, axes: tuple[Axis, ...]) -> Array:
    """That of each frame's strongest mode. `frames` is shaped (count, *points)."""
    amplitudes, frequencies = _amplitudes(frames, axes)
    amplitudes[:, 0] = -1  # the mean
    strongest = np.unravel_index(amplitudes.argmax(axis=1), [len(line) for line in frequencies])
    return 1 / np.sqrt(sum(line[index] ** 2 for line, index in zip(frequencies, strongest)))


def _amplitudes(frames: Array, axes: tuple[Axis, ...]) -> tuple[Array, list[Array]]:
    """Shaped (count, modes), and the frequency of the modes along each axis."""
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
    return amplitudes, frequencies


@functools.lru_cache(maxsize=16)
def _cosine_transform(count: int) -> tuple[Array, Array, Array]:
    """Makhoul's (1980), by one real FFT, since importing SciPy's would take longer than most runs.

    Reordered and turned so, mode k's real part is cosine k, and its imaginary part is cosine count - k, negated.
    """
    places, modes = np.arange(count), np.arange(count // 2 + 1)
    half_waves = np.column_stack([modes, count - modes]).ravel()
    return np.append(places[::2], places[1::2][::-1]), np.exp(-0.5j * np.pi / count * modes), half_waves
