"""The figures of one run: each kind laid out to suit its shape, or drawn into the caller's axes."""

import dataclasses
import math
import tomllib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ecopde.errors import InputError
from ecopde.figures import panels
from ecopde.figures.style import canvas, letter
from ecopde.figures.view import View, typical_range, value_range
from ecopde.storage.result import Result

SNAPSHOTS = 4
WIDE = 1.6  # a rectangle so much wider than high has its times stacked, since a row of them would be tiny
# In inches:
PAGE, TALLEST = 10.0, 13.0
BESIDE_FIELDS, AROUND_A_FIELD = 1.4, 0.4  # for the axis and the colour bar; and for each panel's title


class Layout(NamedTuple):
    """`draw` takes the panels row by row. `size` is in inches, with room for their labels."""

    rows: int
    columns: int
    size: tuple[float, float]
    draw: Callable[[Sequence[Axes]], None]


def run_figure(result: Result, view: View) -> Figure:
    require_frames(result)
    layouts = _overview(result, view) if view.kind == "overview" else [_KINDS[view.kind](result, view, None)]
    heights = [layout.size[1] for layout in layouts]
    size = view.size or (max(layout.size[0] for layout in layouts), sum(heights) + 0.3 * (view.kind == "overview"))
    figure = canvas(*size, heading(result) if view.kind == "overview" else "")
    if view.kind == "snapshots":  # so that a colour bar is no taller than its fields
        figure.set_layout_engine("compressed")
    parts: Sequence[Figure | SubFigure] = [figure]
    if len(layouts) > 1:
        parts = list(figure.subfigures(len(layouts), 1, height_ratios=heights, squeeze=False).flat)
    drawn: list[Axes] = []
    for part, layout in zip(parts, layouts):
        ratios = (2.2, 1) if layout is layouts[-1] and view.kind == "overview" and layout.columns == 2 else None
        own = list(part.subplots(layout.rows, layout.columns, squeeze=False, width_ratios=ratios).flat)
        layout.draw(own)
        drawn += [axes for axes in own if axes.axison]
    letter(drawn)
    return figure


def draw_into(given: Sequence[Axes], result: Result, view: View) -> None:
    require_frames(result)
    if view.kind == "overview":
        raise InputError(
            'An overview is a whole figure. To draw into your own axes, choose one `kind`, such as "series".'
        )
    layout = _KINDS[view.kind](result, view, len(given))
    if layout.rows * layout.columns != len(given):
        raise InputError(
            f"`ax`: this figure has {layout.rows * layout.columns} panels, and {len(given)} were given. "
            "Give as many axes, or choose fewer `species` or `times`."
        )
    layout.draw(given)


def require_frames(result: Result) -> None:
    if result.frames < 2:
        raise InputError(
            f"{result.file or 'The run'} is unfinished ({result.status}), with too few frames to draw. "
            "Run it again with `resume=True`."
        )


def title_of(result: Result) -> str:
    try:
        return str(tomllib.loads(result.config).get("title", ""))
    except tomllib.TOMLDecodeError:
        return ""


def heading(result: Result) -> str:
    size = "L = " + " x ".join(f"{axis.length:g}" for axis in result._axes) if result._axes else ""
    is_finished = result.status in ("complete", "stopped-early")
    state = result._outcome_in_words if is_finished else f"unfinished ({result.status})"
    return "; ".join(part for part in (title_of(result)[:70], size, state) if part not in ("", "undecided"))


def _overview(result: Result, view: View) -> list[Layout]:
    """The times choose a rectangle's snapshots, and otherwise the stretch of time that is shown."""
    indices = view.indices(result, len(result.species))
    along_time = dataclasses.replace(view, times=()) if len(result._axes) == 2 else view

    def draw(axes: Sequence[Axes]) -> None:
        panels.series(axes[0], result, indices, along_time)
        if len(axes) > 1:
            panels.portrait(axes[1], result, indices, along_time)
        for each in axes:
            panels.legend(each)

    above = [(_space_time if len(result._axes) == 1 else _snapshots)(result, view, None)] if result._axes else []
    return [*above, Layout(1, min(len(indices), 2), (PAGE, 2.6 if above else 3.2), draw)]


def _space_time(result: Result, view: View, count: int | None) -> Layout:
    _require_space(result, view)
    indices = view.indices(result, count) if count else view.indices(result)

    def draw(given: Sequence[Axes]) -> None:
        frames = panels.frames_within(result, *view.span(result))
        for axes, index in zip(given, indices):
            image = panels.space_time(axes, result, index, view)
            panels.colour_bar(image, [axes], result.species[index], value_range(result, index, frames))

    return Layout(1, len(indices), (min(5 * len(indices), PAGE), 3.4), draw)


def _snapshots(result: Result, view: View, count: int | None) -> Layout:
    _require_space(result, view)
    if len(result._axes) == 1:
        return _profiles_by_time(result, view, count)
    indices = view.indices(result, max(count // (len(view.times) or count), 1)) if count else view.indices(result)
    frames = view.frames(result, max(count // len(indices), 1) if count else SNAPSHOTS)
    shape = panels.elongation(result)
    is_stacked = shape > WIDE and len(indices) > 1 and not count
    rows, columns = (len(frames), len(indices)) if is_stacked else (len(indices), len(frames))
    if len(indices) == 1 and not count:  # then the times may wrap
        columns = min(len(frames), (1 if shape > 2 * WIDE else 2) if shape > WIDE else SNAPSHOTS)
        rows = math.ceil(len(frames) / columns)
    beside, below = (0.7, 1.0) if is_stacked else (BESIDE_FIELDS, 0.4)
    width = min((PAGE - beside) / columns, ((TALLEST - below) / rows - AROUND_A_FIELD) * shape, 4.5 * math.sqrt(shape))

    def draw(given: Sequence[Axes]) -> None:
        used = np.array(given[: len(indices) * len(frames)])
        by_species = used.reshape(len(frames), -1).T if is_stacked else used.reshape(len(indices), -1)
        for index, own in zip(indices, by_species):
            scale = view.scale(*(value_range if view.log else typical_range)(result, index, frames))
            for axes, frame in zip(own, frames):
                image = panels.field(axes, result, index, frame, view, scale)
                axes.set_title(f"t = {result.t[frame]:g}")
                if not count:
                    axes.label_outer()
            place = {"location": "bottom"} if is_stacked else {}
            panels.colour_bar(image, list(own), result.species[index], value_range(result, index, frames), **place)
        for axes in given[len(used) :]:
            axes.set_axis_off()

    return Layout(rows, columns, (columns * width + beside, rows * (width / shape + AROUND_A_FIELD) + below), draw)


def _profiles_by_time(result: Result, view: View, count: int | None) -> Layout:
    indices, frames = view.indices(result), view.frames(result, count or SNAPSHOTS)

    def draw(given: Sequence[Axes]) -> None:
        for axes, frame in zip(given, frames):
            panels.profiles(axes, result, indices, [frame], view)
        lows, highs = zip(*(axes.get_ylim() for axes in given))
        for axes in given:
            axes.set_ylim(min(lows), max(highs))
            if not count:
                axes.label_outer()
        panels.legend(given[0])

    return Layout(len(frames), 1, (7, min(0.5 + 1.5 * len(frames), 2 * TALLEST)), draw)


def _profile(result: Result, view: View, count: int | None) -> Layout:
    """All species share a panel at one time, or in the caller's one panel."""
    _require_space(result, view)
    indices, frames = view.indices(result), view.frames(result, 1)
    groups = [indices] if count == 1 or (len(frames) == 1 and not count) else [[index] for index in indices]

    def draw(given: Sequence[Axes]) -> None:
        for axes, group in zip(given, groups):
            panels.profiles(axes, result, group, frames, view)
            if not count:
                axes.label_outer()
        panels.legend(given[0])

    return Layout(len(groups), 1, (7, 1 + 2.2 * len(groups)), draw)


def _series(result: Result, view: View, count: int | None) -> Layout:
    def draw(given: Sequence[Axes]) -> None:
        panels.series(given[0], result, view.indices(result, len(result.species)), view)
        panels.legend(given[0])

    return Layout(1, 1, (7, 3), draw)


def _phase(result: Result, view: View, count: int | None) -> Layout:
    indices = view.indices(result, 2)
    if len(indices) != 2:
        raise InputError("A phase plane needs two `species`. For one, choose the `kind` series.")

    def draw(given: Sequence[Axes]) -> None:
        panels.portrait(given[0], result, indices, view)
        panels.legend(given[0])

    return Layout(1, 1, (4.2, 4), draw)


def _require_space(result: Result, view: View) -> None:
    if not result._axes:
        raise InputError(f"The `kind` {view.kind} needs space, and this run has no [domain]. Choose series or phase.")


_KINDS = {"profile": _profile, "space-time": _space_time, "snapshots": _snapshots, "series": _series, "phase": _phase}
