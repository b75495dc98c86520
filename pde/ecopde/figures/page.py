"""One self-contained page of a run or a sweep, with sliders for the time and the run."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import file_html
from bokeh.layouts import column, row
from bokeh.resources import INLINE

from ecopde.errors import InputError
from ecopde.figures.display import MOST_DOTS, Display, columns_of, frame_of, numbers_of, overview_of, text
from ecopde.figures.runs import require_frames, title_of
from ecopde.figures.sweeps import varied_names
from ecopde.figures.view import View
from ecopde.storage.reading import open_result
from ecopde.storage.result import Result
from ecopde.studies.design import label
from ecopde.studies.summary import Sweep

MOST_RUNS, MOST_FRAMES, FEWEST_FRAMES = 40, 500, 12
MOST_VALUES, MOST_FIELD_PIXELS = 2_000_000, 200  # in all the frames, which keeps a page small enough to send

# What `Display.show_run` and `Display.show_frame` do on a server. No text of the user's is part of it.
UPDATE = """
const run = runs[run_slider.value], frames = run.frames.data
if (cb_obj === run_slider) {
    series.data = run.series.data
    path.data = run.path.data
    fields.forEach((field) => field.y_range.follow_interval = run.window)
    pictures.forEach((picture, k) => {
        picture.data = run.pictures[k].data
        scales[k].setv({low: run.scales[k][0], high: run.scales[k][1]})
    })
    summary.text = run.summary
    caption.text = run.caption
    const now = cursors[0].location, gaps = Array.from(frames.t, (t) => Math.abs(t - now))
    time_slider.setv({end: frames.t.length - 1, value: gaps.indexOf(Math.min(...gaps))})
}
const frame = Math.min(time_slider.value, frames.t.length - 1), dots = {}
scales.forEach((_, k) => {
    const values = frames["value" + k][frame], stride = Math.ceil(values.length / most_dots)
    if (is_rectangle) pictures[k].data = {...pictures[k].data, image: [values]}
    dots["value" + k] = Array.from(values).filter((_, i) => i % stride == 0)
})
profile.data = {x: run.x.length ? run.x : dots.value0, ...dots}
cursors.forEach((cursor) => cursor.location = frames.t[frame])
numbers.text = frames.numbers[frame]
"""


def stored_runs(report: Result | Sweep) -> list[tuple[str, Result | Path]]:
    """With their captions, in the order of a slider, along which the length changes fastest. No file is opened."""
    if isinstance(report, Result):
        return [("", report)]
    names = varied_names(report)
    runs = sorted(report.runs, key=lambda run: [run.values.get("seed", 0), *(run.values[n] for n in names[::-1])])
    found = [(label(run.values).replace("=", " = ").replace(",", ", "), Path(run.file)) for run in runs if run.file]
    if not (kept := [(caption, path) for caption, path in found if path.is_file()]):
        raise InputError("This sweep kept no frames to show. Run it into a folder, without `summaries_only=True`.")
    return list(kept)


def opened(run: Result | Path) -> Result:
    result = run if isinstance(run, Result) else open_result(run)
    require_frames(result)
    return result


def slider(name: str, count: int, value: int) -> models.Slider:
    """Over so many places. What it points at is shown beside it, as text."""
    options = {"title": name, "show_value": False, "sizing_mode": "stretch_width", "name": name, "css_classes": [name]}
    return models.Slider(start=0, end=max(count - 1, 1), step=1, value=value, visible=count > 1, **options)


def page_of(report: Result | Sweep, view: View) -> str:
    everything, runs = stored_runs(report), []
    for index in np.unique(np.linspace(0, len(everything) - 1, min(len(everything), MOST_RUNS)).round().astype(int)):
        try:
            runs.append((everything[index][0], opened(everything[index][1])))
        except InputError:  # the page stands without a run that failed at once
            if not runs and index == len(everything) - 1:
                raise
    first = runs[0][1]
    display, caption, stored = Display(first, view), text(runs[0][0]), [_stored(*run, view, len(runs)) for run in runs]
    display.show_run(overview_of(first, view))
    display.show_frame(first, first.frames - 1)
    count = len(stored[0]["frames"].data["t"])
    run_slider, time_slider = slider("run", len(runs), 0), slider("time", count, count - 1)
    shared = ("series", "path", "fields", "pictures", "scales", "summary", "profile", "cursors", "numbers")
    names = {"runs": stored, "caption": caption, "run_slider": run_slider, "time_slider": time_slider}
    names |= {name: getattr(display, name) for name in shared}
    update = models.CustomJS(args=names | {"is_rectangle": display.axes == 2, "most_dots": MOST_DOTS}, code=UPDATE)
    for each in (run_slider, time_slider):
        each.js_on_change("value", update)
    title = report.title if isinstance(report, Sweep) else title_of(first)
    sliders = row(run_slider, time_slider, sizing_mode="stretch_width")
    parts = text(title, **{"font-size": "20px"}), sliders, caption, display.summary, display.layout
    return file_html(column(*parts, sizing_mode="stretch_width", max_width=1200), INLINE, title or "ecopde")


def _stored(caption: str, result: Result, view: View, runs: int) -> dict[str, Any]:
    overview, size = overview_of(result, view), sum(each.size for each in frame_of(result, view, 0, MOST_FIELD_PIXELS))
    affordable = min(max(MOST_VALUES // (runs * size), FEWEST_FRAMES), MOST_FRAMES)
    frames = [*range(0, result.frames - 1, math.ceil(result.frames / affordable)), result.frames - 1]
    states = zip(*(frame_of(result, view, frame, MOST_FIELD_PIXELS) for frame in frames))
    columns = {"t": result.t[frames], "numbers": [numbers_of(result, view, frame) for frame in frames]}
    for picture in overview.pictures:  # a sweep's many pictures share the page
        image = picture["image"][0]
        picture["image"] = [image[:: math.ceil(runs * len(overview.pictures) * image.size / MOST_VALUES)]]
    return {
        "caption": caption,
        "summary": overview.summary,
        "scales": overview.scales,
        "x": result._axes[0].nodes[columns_of(result)] if len(result._axes) == 1 else [],
        "series": models.ColumnDataSource(overview.series),
        "path": models.ColumnDataSource(overview.path),
        "window": overview.window,
        "pictures": list(map(models.ColumnDataSource, overview.pictures)),
        "frames": models.ColumnDataSource(columns | {f"value{k}": list(each) for k, each in enumerate(states)}),
    }
