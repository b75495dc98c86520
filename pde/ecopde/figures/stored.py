"""Figures and animations of results that are already computed."""

import math
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ecopde.errors import InputError
from ecopde.figures import video
from ecopde.figures.runs import require_frames
from ecopde.figures.style import styled
from ecopde.files import PathLike, replacing, require_writable
from ecopde.report import Report
from ecopde.storage.reading import open_result
from ecopde.storage.result import Result
from ecopde.studies.folder import SUMMARY_H5
from ecopde.studies.summary import read_summary

MOST_PICTURES = 600


def open_stored(source: Report | PathLike) -> Report:
    if isinstance(source, Report):
        return source
    path = Path(source, SUMMARY_H5) if os.path.isdir(source) else Path(source)
    return read_summary(path) if path.name == SUMMARY_H5 else open_result(path)


def plot(source: Report | PathLike, output: PathLike | None = None, *, force: bool = False) -> Figure:
    """The figure of a result, a run's file or a sweep's folder, also saved if `output` is given."""
    return open_stored(source).plot(output, force=force)


def animate(
    source: Result | PathLike,
    output: PathLike,
    *,
    start: float | None = None,
    stop: float | None = None,
    fps: float = 25,
    force: bool = False,
) -> Path:
    """Write a .gif or .mp4 of a run, from time `start` to `stop`. Of over 600 frames, an even selection is shown."""
    result, path = source if isinstance(source, Result) else open_result(source), Path(output)
    require_frames(result)
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"{path}: an animation's name ends in .gif or .mp4.")
    if not 1 <= fps <= 50:
        raise InputError("--fps must be from 1 to 50.")
    require_writable(path, force)
    ffmpeg = video.find_ffmpeg() if path.suffix.lower() == ".mp4" else None
    inside = np.flatnonzero((result.t >= (start or 0)) & (result.t <= (math.inf if stop is None else stop)))
    if len(inside) < 2:
        raise InputError(f"--start and --stop leave fewer than two frames. The run goes from 0 to {result.t[-1]:g}.")
    frames = range(inside[0], inside[-1] + 1, math.ceil(len(inside) / MOST_PICTURES))
    with styled(), replacing(path) as temporary:
        camera = video.Camera(result)
        if ffmpeg:
            video.write_mp4(ffmpeg, camera.pictures(frames), camera.size, temporary, fps)
        else:
            video.write_gif(camera, frames, temporary, fps)
    return path
