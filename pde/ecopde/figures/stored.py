"""Figures, pages and animations of results that are already computed."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from ecopde.errors import InputError
from ecopde.figures import video
from ecopde.figures.runs import draw_into, require_frames, run_figure
from ecopde.figures.scenes import RunScene, Scene, SweepScene
from ecopde.figures.style import drawn, styled
from ecopde.figures.sweeps import pictured_runs, sweep_figure, varied_names
from ecopde.figures.view import View, view_of
from ecopde.files import PathLike, replacing, require_writable
from ecopde.report import Report
from ecopde.storage.reading import open_result
from ecopde.storage.result import Result
from ecopde.studies.design import label
from ecopde.studies.folder import SUMMARY_H5
from ecopde.studies.summary import Sweep, read_summary

MOST_PICTURES = 600
SIDE_BY_SIDE = 5  # runs of a sweep


def open_stored(source: Report | PathLike) -> Report:
    if isinstance(source, Report):
        return source
    path = Path(source, SUMMARY_H5) if os.path.isdir(source) else Path(source)
    return read_summary(path) if path.name == SUMMARY_H5 else open_result(path)


def plot(
    source: Report | PathLike,
    output: PathLike | None = None,
    *,
    force: bool = False,
    kind: str | None = None,
    species: str | Sequence[str] | None = None,
    times: str | float | Sequence[float] | None = None,
    cmap: str | Colormap | None = None,
    log: bool = False,
    size: str | Sequence[float] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw a result.

    Parameters
    ----------
    source
        Any result, the path of a run's file, or a sweep's folder.
    output
        A file to save the figure to as well, such as "figure.png" or "figure.pdf". For a run or a sweep, "page.html"
        writes a page with sliders that needs nothing else.
    force
        Overwrite what is already there.
    kind
        For a run: "overview", "profile", "space-time", "snapshots", "series" or "phase".
    species
        The names to show, as a list or as "u,v".
    times
        Those of the profiles or snapshots, each taken at its nearest frame. For other kinds, the first and the last.
    cmap
        A colour map of matplotlib, or its name.
    log
        Show densities on a logarithmic scale.
    size
        Width and height in inches, as a pair or as "8x5"; or as "18x9cm".
    ax
        Your own axes to draw a `kind` into, or a list with one for each panel. Their style is left as it is.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
    >>> ecopde.plot(ecopde.run(decay), "decay.pdf", kind="series", log=True, size="9x6cm").axes[0].get_yscale()
    'log'
    """
    report, view = open_stored(source), view_of(kind, species, times, cmap, log, size)
    _require_suitable(report, view, ax is not None)
    if output is not None and Path(output).suffix.lower() == ".html":
        _write_page(report, view, Path(output), force)
        output = None
    if ax is None:
        return drawn(lambda: _figure_of(report, view), output, force)
    assert isinstance(report, Result)
    given = list(np.ravel(np.array(ax, object)))
    draw_into(given, report, view)
    return drawn(lambda: given[0].figure.figure, output, force)


def _require_suitable(report: Report, view: View, has_axes: bool) -> None:
    if has_axes and view.size:
        raise InputError("`size` is for a new figure. With `ax`, set the size of your own.")
    if not isinstance(report, Result) and (has_axes or view.kind != "overview" or view.times):
        raise InputError(
            "`kind`, `times` and `ax` are for one run. Give a run's file, such as one in a sweep's folder."
        )
    if not isinstance(report, Result | Sweep) and (view.species or view.cmap or view.log):
        raise InputError("Of these options, the figure of an analysis takes only `size`.")


def _write_page(report: Report, view: View, path: Path, force: bool) -> None:
    if not isinstance(report, Result | Sweep):
        raise InputError(f"{path}: only a run or a sweep makes a page. Save this figure as .png, .pdf or .svg.")
    if view.kind != "overview" or view.times or view.size:
        raise InputError("A page has its own layout and a slider for time. Leave out `kind`, `times` and `size`.")
    require_writable(path, force)
    require_bokeh()
    from ecopde.figures.page import page_of

    text = page_of(report, view)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def require_bokeh() -> None:
    try:
        import bokeh  # noqa: F401
    except ImportError:
        raise InputError('Pages need Bokeh. Install it with: pip install "ecopde[explore]"') from None


def _figure_of(report: Report, view: View) -> Figure:
    if isinstance(report, Result):
        return run_figure(report, view)
    if isinstance(report, Sweep):
        figure = sweep_figure(report, view)
    else:
        from ecopde.figures.answers import FIGURES  # the analyses are slow to import

        figure = FIGURES[type(report)](report)
    if view.size:
        figure.set_size_inches(view.size)
    return figure


def animate(
    source: Result | Sweep | PathLike,
    output: PathLike,
    *,
    start: float | None = None,
    stop: float | None = None,
    fps: float = 25,
    force: bool = False,
    species: str | Sequence[str] | None = None,
    cmap: str | Colormap | None = None,
    log: bool = False,
    size: str | Sequence[float] | None = None,
) -> Path:
    """Write an animation of a run, or of five runs of a sweep side by side. Of over 600 frames, a selection is shown.

    Parameters
    ----------
    source
        A `Result` or a stored sweep, the path of a run's file, or a sweep's folder.
    output
        The .gif to write; or the .mp4, which needs ffmpeg.
    start, stop
        The first and the last time to show.
    fps
        Pictures a second, from 1 to 50.
    force
        Overwrite what is already there.
    species, cmap, log, size
        As for `plot`.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
    >>> ecopde.animate(ecopde.run(decay), "decay.gif", start=1).name
    'decay.gif'
    """
    report, path, view = open_stored(source), Path(output), view_of(None, species, None, cmap, log, size)
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"{path}: an animation's name ends in .gif or .mp4.")
    if not 1 <= fps <= 50:
        raise InputError("`fps` must be from 1 to 50.")
    require_writable(path, force)
    ffmpeg = video.find_ffmpeg() if path.suffix.lower() == ".mp4" else None
    with styled():
        scene = _scene_of(report, view)
        times = scene.times[(scene.times >= (start or 0)) & (scene.times <= (math.inf if stop is None else stop))]
        if len(times) < 2:
            raise InputError(
                f"`start` and `stop` leave fewer than two frames. The run goes from 0 to {scene.times[-1]:g}."
            )
        camera, times = video.Camera(scene), times[:: math.ceil(len(times) / MOST_PICTURES)]
        with replacing(path) as temporary:
            if ffmpeg:
                video.write_mp4(ffmpeg, camera.pictures(times), camera.size, temporary, fps)
            else:
                video.write_gif(camera, times, temporary, fps)
    return path


def _scene_of(report: Report, view: View) -> Scene:
    if isinstance(report, Result):
        require_frames(report)
        return RunScene(report, view)
    runs = pictured_runs(report, varied_names(report)[0], SIDE_BY_SIDE) if isinstance(report, Sweep) else []
    if not runs:
        raise InputError("There are no frames in space to animate. Give a run, or a sweep's folder that has kept them.")
    assert isinstance(report, Sweep)
    return SweepScene([(label(run.values).replace("=", " = "), result) for run, result in runs], view, report.title)
