"""A run in the browser: its fields, its means and its phase plane. The explorer and the stand-alone page share this."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row
from bokeh.plotting import figure
from matplotlib.colors import to_hex

from ecopde.figures.panels import elongation, even_field
from ecopde.figures.style import GREY, colour
from ecopde.figures.view import View, floored, typical_range, value_range
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array

MOST_PIXELS, MOST_FIELD_PIXELS, MOST_SAMPLES, MOST_DOTS = 1000, 400, 3000, 2500
SHOWN_CYCLES = 15
HEIGHT = 250  # of a panel, in pixels


@dataclass(frozen=True)
class Overview:
    """What stays the same through a run, ready for the page. Lists are by species.

    Attributes
    ----------
    pictures
        On a line, the space-time images; on a rectangle, empty ones of the right size.
    scales
        The least and the greatest value of each colour scale.
    series, path
        The columns t, mean0, mean1, and so on; and the latest part of one place's path, as probe0, probe1...
    window
        The time that a space-time picture shows at first, if its cycles would otherwise blur into stripes.
    """

    pictures: list[dict[str, list[Any]]]
    scales: list[tuple[float, float]]
    series: dict[str, Array]
    path: dict[str, Array]
    window: float | None
    summary: str


def text(content: str = "", **styles: str) -> models.Div:
    """It stays text, whatever it holds."""
    return models.Div(text=content, render_as_text=True, disable_math=True, styles={"white-space": "pre-wrap"} | styles)


def apart(part: models.LayoutDOM) -> models.Pane:
    """A change inside it does not make the browser lay out every other panel again."""
    return models.Pane(elements=[part], styles={"width": "100%"})


def overview_of(result: Result, view: View) -> Overview:
    indices = view.indices(result)
    scales = [view.scale(*(value_range if view.log else typical_range)(result, index)) for index in indices]
    pictures: list[dict[str, list[Any]]] = []
    for index, scale in zip(indices, scales if result._axes else ()):
        height, image = result._axes[-1].length, np.full((1, 1), np.nan)
        if len(result._axes) == 1:
            frames = slice(None, None, math.ceil(result.frames / MOST_PIXELS))
            image, height = result._thinned(result.species[index], (columns_of(result),), frames), result.t[frames][-1]
        place: dict[str, list[Any]] = {"x": [0], "y": [0], "dw": [result._axes[0].length], "dh": [float(height)]}
        pictures.append({"image": [floored(image, scale).astype("f4")], **place})
    rows = _followed(result.series["mean"][:, indices[0]])
    series = {f"mean{k}": result.series["mean"][rows, index] for k, index in enumerate(indices)}
    path = {f"probe{k}": result.series["probe"][-MOST_SAMPLES:, index] for k, index in enumerate(indices)}
    is_crowded = len(result._axes) == 1 and result.period and result.t[-1] > 2 * SHOWN_CYCLES * result.period
    window = max(SHOWN_CYCLES * result.period, 50 * result.t[1]) if is_crowded and result.period else None
    summary = "\n".join([*str(result).splitlines()[1:3], *(f"Warning: {warning}" for warning in result.warnings)])
    limits = [_rounded(float(scale.vmin or 0), float(scale.vmax or 0), view.log) for scale in scales]
    return Overview(pictures, limits, {"t": result.series["t"][rows], **series}, path, window, summary)


def columns_of(result: Result) -> Any:
    """On a line, the nodes that make even pixels."""
    axis = result._axes[0]
    if axis.kind != "chebyshev":
        return slice(None, None, math.ceil(axis.points / MOST_PIXELS))
    return np.searchsorted((axis.nodes[1:] + axis.nodes[:-1]) / 2, np.linspace(0, axis.length, MOST_PIXELS))


def frame_of(result: Result, view: View, frame: int, most_pixels: int = MOST_FIELD_PIXELS) -> list[Array]:
    """By species: a profile, an image, or for the ODE limit one number."""
    found = []
    for index in view.indices(result):
        values = np.atleast_1d(result.read(result.species[index], frame))
        if len(result._axes) == 2:
            values = even_field(result, values)
            stride = math.ceil(max(values.shape) / most_pixels)
            values = values[::stride, ::stride]
        elif result._axes:
            values = values[columns_of(result)]
        found.append(np.array(np.maximum(values, 1e-37) if view.log else values, "f4"))
    return found


def numbers_of(result: Result, view: View, frame: int) -> str:
    """From the diagnostics, so they are those of the whole grid and not of the pixels."""
    parts = [f"t = {result.t[frame]:g}"]
    for index in view.indices(result):
        mean, low, high = (result.diagnostics[key][frame, index] for key in ("mean", "minimum", "maximum"))
        name = result.species[index]
        parts.append(
            f"{name}: mean {mean:.6g}, from {low:.6g} to {high:.6g}" if result._axes else f"{name} = {mean:.6g}"
        )
    return ";   ".join(parts)


def _rounded(low: float, high: float, is_log: bool) -> tuple[float, float]:
    """Outward, so that a colour bar holds still while a slider moves a little."""
    if is_log or high <= low:
        return low, high
    step = 10.0 ** math.floor(math.log10((high - low) / 5))
    return step * math.floor(low / step), step * math.ceil(high / step)


def _followed(values: Array) -> Array:
    """Few enough rows to send. Each stretch keeps its crest and its trough, so that no false period shows."""
    length = math.ceil(2 * len(values) / MOST_SAMPLES)
    if length <= 2:
        return np.arange(len(values))
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    return np.union1d(
        *(length * np.arange(len(stretches)) + pick(stretches, axis=1) for pick in (np.argmin, np.argmax))
    )


class Display:
    """The panels for runs with the species and the number of axes of this one.

    Attributes
    ----------
    pictures, scales, fields
        By species, the data of its image, its colour scale, and the panel that shows them.
    profile
        The present frame: `x`, and the columns value0, value1, and so on.
    """

    def __init__(self, example: Result, view: View) -> None:
        self._view, indices = view, view.indices(example)
        names, self.axes = [example.species[index] for index in indices], len(example._axes)
        self.summary, self.numbers = text(**{"min-height": "3em"}), text(**{"font-variant-numeric": "tabular-nums"})
        self.summary.css_classes, self.numbers.css_classes = ["summary"], ["numbers"]
        self.series = _source("t", *(f"mean{k}" for k in range(len(names))))
        self.path = _source(*(f"probe{k}" for k in range(len(names))))
        self.profile = _source("x", *(f"value{k}" for k in range(len(names))))
        self.pictures = [_source("image", "x", "y", "dw", "dh") for _ in (names if self.axes else ())]
        mapper = models.LogColorMapper if view.log else models.LinearColorMapper
        palettes = ([to_hex(shade) for shade in view.colours(index)(np.linspace(0, 1, 256))] for index in indices)
        self.scales = [mapper(palette=palette, low=1, high=2, nan_color="#00000000") for palette in palettes]
        self.cursors = [
            models.Span(location=0, dimension=way, line_color=GREY, line_width=2) for way in ("height", "width")
        ]
        shape = elongation(example) if self.axes == 2 else None
        self.fields = [self._field(*each, shape) for each in zip(names, self.pictures, self.scales)]
        means = self._lines(self.series, "t", "mean", names, indices, "spatial mean" if self.axes else "density")
        means.add_layout(self.cursors[0])
        profiles = [self._lines(self.profile, "x", "value", names, indices, "density")] if self.axes == 1 else []
        self.below = row(*profiles, means, sizing_mode="stretch_width")
        self.last_row = row(*([self._phase_plane(names)] if len(names) > 1 else []), sizing_mode="stretch_width")
        lines = [row(*self.fields[k : k + 2], sizing_mode="stretch_width") for k in range(0, len(self.fields), 2)]
        self.layout = column(apart(self.numbers), *lines, self.below, self.last_row, sizing_mode="stretch_width")

    def show_run(self, overview: Overview) -> None:
        self.series.data, self.summary.text = dict(overview.series), overview.summary
        self.path.data = dict(overview.path)
        for field in self.fields:
            field.y_range.update(follow="end", follow_interval=overview.window)
        for source, picture, scale, (low, high) in zip(self.pictures, overview.pictures, self.scales, overview.scales):
            source.data = picture | ({"image": source.data["image"] or picture["image"]} if self.axes == 2 else {})
            scale.update(low=low, high=high)

    def show_frame(self, result: Result, frame: int) -> None:
        states = frame_of(result, self._view, frame)
        for source, image in zip(self.pictures, states if self.axes == 2 else ()):
            source.data = dict(source.data) | {"image": [image]}
        dots = {f"value{k}": values.ravel()[:: math.ceil(values.size / MOST_DOTS)] for k, values in enumerate(states)}
        x = result._axes[0].nodes[columns_of(result)] if self.axes == 1 else np.zeros(len(dots["value0"]))
        self.profile.data = {"x": x, **dots}
        for cursor in self.cursors:
            cursor.location = float(result.t[frame])
        self.numbers.text = numbers_of(result, self._view, frame)

    def _field(
        self, name: str, source: models.ColumnDataSource, scale: models.ColorMapper, shape: float | None
    ) -> figure:
        plot = panel("x", "y" if shape else "t", f"density of {name}")
        plot.x_range.range_padding = plot.y_range.range_padding = 0
        plot.grid.visible = False
        if shape:
            height = min(340, round(400 / shape))
            plot.update(sizing_mode="fixed", frame_height=height, frame_width=round(height * shape), height=height + 90)
            plot.width = plot.frame_width + 140
        else:
            plot.add_layout(self.cursors[1])
        plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=scale)
        plot.add_layout(models.ColorBar(color_mapper=scale, width=10), "right")
        return plot

    def _lines(
        self, source: models.ColumnDataSource, x: str, key: str, names: list[str], indices: list[int], y: str
    ) -> figure:
        plot = panel(x, y, y_axis_type="log" if self._view.log else "linear")
        plot.x_range.range_padding = 0
        for k, (name, index) in enumerate(zip(names, indices)):
            plot.line(x, f"{key}{k}", source=source, color=colour(index), line_width=1.5, legend_label=name)
        plot.legend.update(orientation="horizontal", padding=2, margin=2, background_fill_alpha=0.7)
        return plot

    def _phase_plane(self, names: list[str]) -> figure:
        kind = "log" if self._view.log else "linear"
        title = "one place through time (grey), and every place now" if self.axes else "phase plane"
        plot = panel(names[0], names[1], title, x_axis_type=kind, y_axis_type=kind)
        plot.line("probe0", "probe1", source=self.path, color=GREY)
        plot.scatter("value0", "value1", source=self.profile, color=colour(1), size=3 if self.axes else 9)
        return plot


def panel(x: str, y: str, title: str = "", **options: Any) -> figure:
    plot = figure(
        height=HEIGHT, sizing_mode="stretch_width", title=title, tools="box_zoom,pan,zoom_out,reset,save", **options
    )
    plot.toolbar.update(logo=None, autohide=True)
    plot.xaxis.axis_label, plot.yaxis.axis_label = x, y
    plot.title.update(text_font_style="normal", text_font_size="12px")
    return plot


def _source(*names: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({name: [] for name in names})
