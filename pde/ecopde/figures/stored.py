"""Figures and animations of results that are already computed."""

import math
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ecopde.errors import InputError
from ecopde.figures import video
from ecopde.figures.runs import require_frames, run_figure
from ecopde.figures.style import drawn, styled
from ecopde.figures.sweeps import sweep_figure
from ecopde.files import PathLike, replacing, require_writable
from ecopde.report import Report
from ecopde.storage.reading import open_result
from ecopde.storage.result import Result
from ecopde.studies.folder import SUMMARY_H5
from ecopde.studies.summary import Sweep, read_summary

MOST_PICTURES = 600


def open_stored(source: Report | PathLike) -> Report:
    if isinstance(source, Report):
        return source
    path = Path(source, SUMMARY_H5) if os.path.isdir(source) else Path(source)
    return read_summary(path) if path.name == SUMMARY_H5 else open_result(path)


def plot(source: Report | PathLike, output: PathLike | None = None, *, force: bool = False) -> Figure:
    """Draw a result.

    Parameters
    ----------
    source
        Any result, the path of a run's file, or a sweep's folder.
    output
        A file to save the figure to as well, such as "figure.png" or "figure.pdf".
    force
        Overwrite what is already there.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
    >>> ecopde.plot(ecopde.run(decay), "decay.png").axes[0].get_xlabel()
    't'
    """
    report = open_stored(source)
    return drawn(lambda: _figure_of(report), output, force)


def _figure_of(report: Report) -> Figure:
    if isinstance(report, Result):
        return run_figure(report)
    if isinstance(report, Sweep):
        return sweep_figure(report)
    from ecopde.figures.answers import FIGURES  # the analyses are slow to import

    return FIGURES[type(report)](report)


def animate(
    source: Result | PathLike,
    output: PathLike,
    *,
    start: float | None = None,
    stop: float | None = None,
    fps: float = 25,
    force: bool = False,
) -> Path:
    """Write an animation of a run. Of over 600 frames, an even selection is shown.

    Parameters
    ----------
    source
        A `Result`, or the path of a run's file.
    output
        The .gif to write; or the .mp4, which needs ffmpeg.
    start, stop
        The first and the last time to show.
    fps
        Pictures a second, from 1 to 50.
    force
        Overwrite what is already there.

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
    result, path = source if isinstance(source, Result) else open_result(source), Path(output)
    require_frames(result)
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"{path}: an animation's name ends in .gif or .mp4.")
    if not 1 <= fps <= 50:
        raise InputError("`fps` must be from 1 to 50.")
    require_writable(path, force)
    ffmpeg = video.find_ffmpeg() if path.suffix.lower() == ".mp4" else None
    inside = np.flatnonzero((result.t >= (start or 0)) & (result.t <= (math.inf if stop is None else stop)))
    if len(inside) < 2:
        raise InputError(f"`start` and `stop` leave fewer than two frames. The run goes from 0 to {result.t[-1]:g}.")
    frames = range(inside[0], inside[-1] + 1, math.ceil(len(inside) / MOST_PICTURES))
    with styled(), replacing(path) as temporary:
        camera = video.Camera(result)
        if ffmpeg:
            video.write_mp4(ffmpeg, camera.pictures(frames), camera.size, temporary, fps)
        else:
            video.write_gif(camera, frames, temporary, fps)
    return path
