"""One run at a glance: its fields, its time series and its phase portrait."""

import math
import tomllib
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage

from ecopde.errors import InputError
from ecopde.figures.style import GREY, MAPS, ORANGE, canvas, colour
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array

MOST_PIXELS = 1500
MOST_SPECIES = 4  # that get a panel of their own
SNAPSHOTS = 4
READ_DOUBLES = 1 << 22


def run_figure(result: Result) -> Figure:
    require_frames(result)
    shown = result.species[:MOST_SPECIES]
    shape = np.clip(result._axes[-1].length / result._axes[0].length, 0.25, 1) if result._axes else 1
    heights = {0: [3.2], 1: [3.2, 2.6], 2: [(0.35 + 1.8 * shape) * len(shown), 2.6]}[len(result._axes)]
    figure = canvas(10, sum(heights) + 0.3, heading(result))
    *above, below = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    if len(result._axes) == 1:
        for index, axes in enumerate(above[0].subplots(1, len(shown), sharey=True, squeeze=False)[0]):
            image = space_time(axes, result, index)
            axes.set(xlabel="x", ylabel="" if index else "t")
            above[0].colorbar(image, ax=axes, label=shown[index])
    elif result._axes:
        _snapshots(above[0], result)
    if len(result.species) == 1:
        _series(below.subplots(), result)
    else:
        left, right = below.subplots(1, 2, width_ratios=(2.2, 1))
        _series(left, result)
        _portrait(right, result)
    return figure


def require_frames(result: Result) -> None:
    if result.frames < 2:
        raise InputError(
            f"{result.file or 'The run'} is unfinished ({result.status}), with too few frames to draw. "
            "Run it again with `resume=True`."
        )


def heading(result: Result) -> str:
    try:
        title = str(tomllib.loads(result.config).get("title", ""))
    except tomllib.TOMLDecodeError:
        title = ""
    size = "L = " + " x ".join(f"{axis.length:g}" for axis in result._axes) if result._axes else ""
    state = (
        result._outcome_in_words if result.status in ("complete", "stopped-early") else f"unfinished ({result.status})"
    )
    return "; ".join(part for part in (title[:70], size, state) if part not in ("", "undecided"))


def value_range(result: Result, index: int) -> tuple[float, float]:
    low, high = (
        float(result.diagnostics["minimum"][:, index].min()),
        float(result.diagnostics["maximum"][:, index].max()),
    )
    return (low, high) if high - low > 1e-12 * abs(high) + 1e-250 else (low - 0.5, high + 0.5)


def edges(centres: Array, low: float, high: float) -> Array:
    return np.r_[low, (centres[1:] + centres[:-1]) / 2, high]


def thinned(result: Result, species: str, stride: int, within: tuple[int | slice, ...], first: int = 0) -> Array:
    """Every so many frames, cut down by `within` a batch at a time, so that a large file never fills memory."""
    batch = stride * max(1, READ_DOUBLES // math.prod(axis.points for axis in result._axes))
    starts = range(first, result.frames, batch)
    return np.concatenate([result.read(species, slice(k, k + batch, stride))[:, *within].copy() for k in starts])


def space_time(
    axes: Axes, result: Result, index: int, limits: tuple[float, float] | None = None, first: int = 0
) -> ScalarMappable:
    (axis,) = result._axes
    stride, columns = (
        math.ceil((result.frames - first) / MOST_PIXELS),
        slice(None, None, math.ceil(axis.points / MOST_PIXELS)),
    )
    values, t = thinned(result, result.species[index], stride, (columns,), first), result.t[first::stride]
    low, high = limits or value_range(result, index)
    x_edges, t_edges = edges(axis.nodes[columns], 0, axis.length), edges(t, t[0], t[-1])
    if axis.kind == "chebyshev" or np.ptp(np.diff(t)) > 0.01 * t[-1]:
        return axes.pcolormesh(x_edges, t_edges, values, cmap=MAPS[index], vmin=low, vmax=high, rasterized=True)
    extent = (0, axis.length, t[0], t[-1])  # an image is averaged down to its pixels, where a mesh would alias
    return axes.imshow(values, MAPS[index], vmin=low, vmax=high, origin="lower", aspect="auto", extent=extent)


def field(axes: Axes, result: Result, index: int, frame: int, limits: tuple[float, float] | None = None) -> AxesImage:
    x, y = result._axes
    low, high = limits or value_range(result, index)
    values = even_field(result, result.read(result.species[index], frame))
    aspect: Literal["equal", "auto"] = "equal" if 0.25 <= x.length / y.length <= 4 else "auto"
    return axes.imshow(
        values, MAPS[index], vmin=low, vmax=high, origin="lower", aspect=aspect, extent=(0, x.length, 0, y.length)
    )


def even_field(result: Result, values: Array) -> Array:
    """A frame as an image: y down the rows, on evenly spaced pixels."""
    for index, axis in enumerate(result._axes):
        if axis.kind == "chebyshev":
            pixels = np.linspace(0, axis.length, 3 * axis.points)
            values = values.take(np.searchsorted((axis.nodes[1:] + axis.nodes[:-1]) / 2, pixels), index)
    return values.T


def _snapshots(panel: SubFigure, result: Result) -> None:
    frames = np.unique(np.linspace(0, result.frames - 1, SNAPSHOTS).round().astype(int))
    grid = panel.subplots(min(len(result.species), MOST_SPECIES), len(frames), sharex=True, sharey=True, squeeze=False)
    for index, row in enumerate(grid):
        for axes, frame in zip(row, frames):
            image = field(axes, result, index, int(frame))
            axes.set(title="" if index else f"t = {result.t[frame]:g}", xlabel="x", ylabel="y")
            axes.label_outer()
        panel.colorbar(image, ax=row, label=result.species[index], shrink=0.9)


def _series(axes: Axes, result: Result) -> None:
    for index, name in enumerate(result.species):
        mean, low, high = (result.diagnostics[key][:, index] for key in ("mean", "minimum", "maximum"))
        axes.plot(result.t, mean, color=colour(index), label=name, linewidth=1)
        if result._axes:
            axes.fill_between(result.t, low, high, color=colour(index), alpha=0.15, linewidth=0)
    axes.set(xlabel="t", ylabel="spatial mean and range" if result._axes else "density", xlim=result.t[[0, -1]])
    axes.legend(ncols=8, loc="lower right", bbox_to_anchor=(1, 0.98))


def _portrait(axes: Axes, result: Result) -> None:
    names, node = result.species[:2], tuple(axis.points // 3 for axis in result._axes)
    where = ", ".join(f"{letter} = {axis.nodes[i]:.3g}" for letter, axis, i in zip("xy", result._axes, node))
    path = [thinned(result, name, 1, node) for name in names]
    if not result._axes:
        axes.plot(*path, color=colour(0), linewidth=0.9)
        axes.plot(path[0][0], path[1][0], "o", color="black", markerfacecolor="white", label="start")
        axes.plot(path[0][-1], path[1][-1], "o", color="black", label="end")
    else:
        # Frames too far apart to follow the motion are drawn as dots, since chords would mislead.
        follows = np.abs(np.diff(path[0])).mean() < 0.06 * np.ptp(path[0])
        axes.plot(*path, "-" if follows else ".", color=GREY, linewidth=0.6, markersize=2, label=where)
        last = [
            result.read(name, -1).ravel()[:: max(1, math.prod(a.points for a in result._axes) // 5000)]
            for name in names
        ]
        axes.plot(*last, ".", color=ORANGE, markersize=2, label="last frame")
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98), markerscale=1 + 2 * bool(result._axes))
