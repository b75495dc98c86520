"""Wavelengths of frames. Between ends the modes are cosines, so that half waves count."""

import functools
import itertools
import math

import numpy as np

from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.transfer import resample

FAINT = 1e-3  # of the range: a smaller ripple is no wave
RIPPLE = 1e-5  # of the range: flat stretches have hundreds of such turns, which are dropped at once
SHOULDER = 0.2  # of the waves' own height: a smaller bump on one is no crest
FUNDAMENTAL = 0.3  # of the highest peak of a spectrum: a peak this high at a longer wave is what it is a harmonic of


def crest_distances(values: Array, axis: Axis) -> list[float]:
    """Between neighbouring crests of one profile. A front or a slope has no crest, however high it is."""
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * max(high, -low):
        return []
    if axis.kind == "ring":  # from the lowest point once round
        lowest = values.argmin()
        values = np.concatenate([values[lowest:], values[: lowest + 1]])
    slopes = np.sign(values[1:] - values[:-1])
    extremes = np.concatenate([[0], np.flatnonzero(slopes[1:] != slopes[:-1]) + 1, [len(values) - 1]])
    is_swing = np.abs(values[extremes[1:]] - values[extremes[:-1]]) > RIPPLE * (high - low)
    heights, extremes = values.tolist(), extremes[1:-1][is_swing[1:] | is_swing[:-1]]
    turns = _turning_points(heights, [0, *extremes.tolist(), len(heights) - 1], FAINT * (high - low))
    # A front and a pulse make three large swings at most, so the fourth belongs to the waves.
    swings = sorted((abs(heights[a] - heights[b]) for a, b in itertools.pairwise(turns)), reverse=True)
    turns = _turning_points(heights, turns, SHOULDER * swings[min(3, len(swings) - 1)])
    crests = []  # in nodes, at the top of the parabola through three of them
    for before, node in itertools.pairwise(turns[:-1]):
        if heights[node] > heights[before]:
            rise, fall = heights[node] - heights[node - 1], heights[node] - heights[node + 1]
            crests.append(node + (rise - fall) / (2 * (rise + fall) + 1e-300))
    if axis.kind == "chebyshev":
        return np.diff(np.interp(crests, np.arange(axis.points), axis.nodes)).tolist()
    if axis.kind == "ring" and crests:
        crests.append(crests[0] + axis.points)
    return [(b - a) * axis.spacing for a, b in itertools.pairwise(crests)]


def _turning_points(heights: list[float], candidates: list[int], least_swing: float) -> list[int]:
    """The first and last candidates, and the crests and troughs between them that differ by `least_swing`."""
    turns, direction = candidates[:1], 0.0
    for node in candidates[1:]:
        change = heights[node] - heights[turns[-1]]
        if change * direction > 0:
            turns[-1] = node
        elif abs(change) >= least_swing:
            turns.append(node)
            direction = math.copysign(1, change)
    return turns if len(turns) > 1 else [turns[0], candidates[-1]]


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
