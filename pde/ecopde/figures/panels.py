"""The single panels of a run's figures. Each draws into the axes that it is given."""

import math
from collections.abc import Sequence
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from ecopde.figures.style import GREY, ORANGE, colour
from ecopde.figures.view import DECADES, View, floored, typical_range, value_range
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array

MOST_PIXELS, MOST_DOTS = 1500, 5000
MOST_ELONGATED = 8  # a longer rectangle is not drawn to scale
DASHES = ("-", "--", ":", "-.")


def edges(centres: Array, low: float, high: float) -> Array:
    return np.r_[low, (centres[1:] + centres[:-1]) / 2, high]


def transect(result: Result) -> tuple[tuple[int, ...], str]:
    """On a rectangle, the row along x that stands for a line, and words for it. It is the habitat's longest."""
    if result.y is None:
        return (), ""
    lengths, middle = np.isfinite(result.read(result.species[0], 0)).sum(axis=0), len(result.y) // 2
    rows = np.flatnonzero(lengths == lengths.max())
    row = int(rows[np.abs(rows - middle).argmin()])
    return (row,), f", at y = {result.y[row]:.3g}"


def frames_within(result: Result, first: float, last: float) -> range:
    """With the one before and the one after, unless the ends are frames themselves."""
    start, stop = np.searchsorted(result.t, first, "right") - 1, np.searchsorted(result.t, last) + 1
    return range(result.frames)[max(int(start), 0) : int(stop)]


def space_time(axes: Axes, result: Result, index: int, view: View, scale: Normalize | None = None) -> ScalarMappable:
    axis, span, (row, where) = result._axes[0], view.span(result), transect(result)
    frames = frames_within(result, *span)
    scale = scale or view.scale(*(value_range if view.log else typical_range)(result, index, frames))
    frames, columns = (
        frames[:: math.ceil(len(frames) / MOST_PIXELS)],
        slice(None, None, math.ceil(axis.points / MOST_PIXELS)),
    )
    values = result._thinned(result.species[index], (columns, *row), slice(frames.start, frames.stop, frames.step))
    t, values = result.t[frames], floored(values, scale)
    if axis.kind == "chebyshev" or np.ptp(np.diff(t)) > 0.01 * np.ptp(t):
        borders = edges(axis.nodes[columns], 0, axis.length), edges(t, t[0], t[-1])
        image: ScalarMappable = axes.pcolormesh(*borders, values, cmap=view.colours(index), norm=scale, rasterized=True)
    else:  # an image is averaged down to its pixels, where a mesh would alias
        extent = (0, axis.length, t[0] - (t[1] - t[0]) / 2, t[-1] + (t[1] - t[0]) / 2)
        image = axes.imshow(values, view.colours(index), scale, origin="lower", aspect="auto", extent=extent)
    axes.set(xlabel=f"x{where}", ylabel="t", ylim=span)
    return image


def field(axes: Axes, result: Result, index: int, frame: int, view: View, scale: Normalize) -> AxesImage:
    x, y = result._axes
    values = even_field(result, result.read(result.species[index], frame))
    aspect: Literal["equal", "auto"] = "equal" if elongation(result) == x.length / y.length else "auto"
    extent = (0, x.length, 0, y.length)
    image = axes.imshow(
        floored(values, scale), view.colours(index), scale, origin="lower", aspect=aspect, extent=extent
    )
    outline(axes, [x.nodes, y.nodes], values.T)
    axes.set(xlabel="x", ylabel="y", xlim=extent[:2], ylim=extent[2:])
    return image


def elongation(result: Result) -> float:
    """The width over the height at which a rectangle is drawn."""
    return min(max(result._axes[0].length / result._axes[1].length, 2 / MOST_ELONGATED), MOST_ELONGATED)


def outline(axes: Axes, nodes: Sequence[Array], values: Array) -> None:
    """Of a shaped habitat, outside which the values are NaN."""
    if np.isnan(values).any():
        axes.contour(*nodes, np.isfinite(values).T, [0.5], colors="black", linewidths=0.7, zorder=3)


def even_field(result: Result, values: Array) -> Array:
    """A frame as an image: y down the rows, on evenly spaced pixels."""
    for index, axis in enumerate(result._axes):
        if axis.kind == "chebyshev":
            pixels = np.linspace(0, axis.length, 3 * axis.points)
            values = values.take(np.searchsorted((axis.nodes[1:] + axis.nodes[:-1]) / 2, pixels), index)
    return values.T


def colour_bar(
    image: ScalarMappable, beside: Sequence[Axes], label: str, shown: tuple[float, float], **place: str
) -> None:
    """It ends in an arrow where the values `shown` go beyond its scale."""
    low, high = image.get_clim()
    below, above = bool(shown[0] < low), bool(shown[1] > high)
    extend = (("neither", "max"), ("min", "both"))[below][above]
    bar = beside[0].figure.colorbar(image, ax=beside, extend=extend, aspect=25, pad=0.02, **place)  # type: ignore[arg-type]
    name_bar(bar, label)


def name_bar(bar: Colorbar, label: str) -> None:
    """A single letter on its side would read as another."""
    if len(label) > 2:
        bar.set_label(label)
    else:
        bar.set_label(label, rotation=0, va="center", labelpad=8)


def profiles(axes: Axes, result: Result, indices: Sequence[int], frames: Sequence[int], view: View) -> None:
    """One species is coloured by time. Several are coloured by species, and dashed by time."""
    row, where = transect(result)
    shades = (view.cmap or matplotlib.colormaps["viridis"])(np.linspace(0.85, 0, len(frames)))
    for index in indices:
        name = result.species[index]
        for number, frame in enumerate(frames):
            style = {"color": colour(index), "linestyle": DASHES[number % len(DASHES)]}
            words = [name] if len(indices) > 1 else []
            if len(frames) > 1:
                style = style if words else {"color": shades[number]}
                words.append(f"t = {result.t[frame]:g}")
            values = result.read(name, frame).T[row]
            axes.plot(result._axes[0].nodes, values, label=", ".join(words))[0].set(**style)
    axes.set(xlabel=f"x{where}", ylabel=_quantity(result, indices), xlim=(0, result._axes[0].length))
    if len(frames) == 1:
        axes.set_title(f"t = {result.t[frames[0]]:g}")
    _scale_axis(axes, "y", view)


def series(axes: Axes, result: Result, indices: Sequence[int], view: View) -> None:
    span, (t, rows) = view.span(result), _within(result, view)
    for index in indices:
        mean, low, high = (result.series[key][rows, index] for key in ("mean", "minimum", "maximum"))
        axes.plot(t, mean, color=colour(index), label=result.species[index], linewidth=1)
        if result._axes:
            axes.fill_between(t, low, high, color=colour(index), alpha=0.15, linewidth=0, rasterized=len(t) > MOST_DOTS)
    axes.set(xlabel="t", ylabel="spatial mean and range" if result._axes else _quantity(result, indices), xlim=span)
    _scale_axis(axes, "y", view)


def portrait(axes: Axes, result: Result, indices: Sequence[int], view: View) -> None:
    """The path of the first two species at one place; and in space, every place in the last frame."""
    names, (_, rows) = [result.species[index] for index in indices[:2]], _within(result, view)
    path = result.series["probe"][rows][:, indices[:2]].T
    # Samples too far apart to follow the motion are drawn as dots, since chords would mislead.
    style = "-" if np.abs(np.diff(path[0])).mean() <= 0.15 * np.ptp(path[0]) else "."
    if result._axes:
        axes.plot(*path, style, color=GREY, linewidth=0.6, markersize=2, label="one place")
        frame = frames_within(result, *view.span(result))[-1]
        last = [result.read(name, frame).ravel() for name in names]
        dots = [values[:: max(1, len(values) // MOST_DOTS)] for values in last]
        axes.plot(*dots, ".", color=ORANGE, markersize=2, label=f"all, at t = {result.t[frame]:g}")
    else:
        axes.plot(*path, style, color=colour(0), linewidth=0.9, markersize=2)
        axes.plot(*path[:, 0], "o", color="black", markerfacecolor="white", label="start")
        axes.plot(*path[:, -1], "o", color="black", label="end")
    axes.set(xlabel=names[0], ylabel=names[1])
    for letter in "xy":
        _scale_axis(axes, letter, view)


def legend(axes: Axes) -> None:
    """Above the panel if it is short, and otherwise beside it, so that it hides no data."""
    labels = axes.get_legend_handles_labels()[1]
    if len(labels) > 3 or (labels and axes.get_title()):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.5, ncols=math.ceil(len(labels) / 12))
    elif labels:
        axes.legend(
            ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=1.2, columnspacing=1
        )


def _within(result: Result, view: View) -> tuple[Array, Array]:
    (first, last), t = view.span(result), result.series["t"]
    before, after = int(np.searchsorted(t, first, "right")) - 1, int(np.searchsorted(t, last))
    rows = np.arange(max(before, 0), min(after + 1, len(t)))
    return t[rows], rows


def _quantity(result: Result, indices: Sequence[int]) -> str:
    return result.species[indices[0]] if len(indices) == 1 else "density"


def _scale_axis(axes: Axes, letter: str, view: View) -> None:
    if view.log:
        axes.set(**{f"{letter}scale": "log"})
        low, high = getattr(axes.dataLim, f"minpos{letter}"), getattr(axes.dataLim, f"{letter}max")
        if 0 < low < high * 10.0**-DECADES:
            axes.set(**{f"{letter}lim": (high * 10.0**-DECADES, 2 * high)})
