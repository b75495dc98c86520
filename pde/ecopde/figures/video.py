"""Render a scene frame by frame and encode it. The axes are drawn once; only what moves is drawn again."""

import shutil
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ecopde.errors import ComputationError, InputError
from ecopde.figures.scenes import Scene
from ecopde_solvers.arrays import Array

DPI = 100
PALETTE_SAMPLES = 3


class Camera:
    def __init__(self, scene: Scene) -> None:
        self._scene, figure = scene, scene.figure
        figure.set_dpi(DPI)
        self._canvas = FigureCanvasAgg(figure)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        for artist in scene.artists:
            artist.set_animated(True)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)
        self.size: tuple[int, int] = self._canvas.get_width_height()

    def pictures(self, times: Array) -> Iterator[Image.Image]:
        """Each shares its memory with the next, so use it before asking for another."""
        for t in times:
            self._canvas.restore_region(self._background)
            for artist in self._scene.show(t):
                self._scene.figure.draw_artist(artist)
            yield Image.frombuffer("RGBA", self.size, self._canvas.buffer_rgba(), "raw", "RGBA", 0, 1)


def write_gif(camera: Camera, times: Array, path: Path, fps: float) -> None:
    """One palette for all frames: it is far quicker than one each, and nothing flickers."""
    samples = [np.array(each.convert("RGB")) for each in camera.pictures(times[:: len(times) // PALETTE_SAMPLES + 1])]
    palette = Image.fromarray(np.vstack(samples)).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.sum(axis=1).argmax()] = 255  # the background would come out as the mean of all pale colours
    palette.putpalette(colours.ravel().tolist())
    pictures = (
        each.convert("RGB").quantize(palette=palette, dither=Image.Dither.NONE) for each in camera.pictures(times)
    )
    # A GIF counts in hundredths of a second, so each picture appears at the nearest to its true time.
    delays = (10 * np.diff(np.rint(100 * np.arange(len(times) + 1) / fps))).tolist()
    next(pictures).save(path, "GIF", save_all=True, append_images=pictures, duration=delays, loop=0, optimize=False)


def find_ffmpeg() -> str:
    if found := shutil.which("ffmpeg"):
        return found
    try:
        import imageio_ffmpeg

        return imageio_ffmpeg.get_ffmpeg_exe()
    except (ImportError, RuntimeError):
        raise InputError('MP4 needs ffmpeg. Install it with: pip install "ecopde[mp4]", or write a .gif.') from None


def write_mp4(ffmpeg: str, pictures: Iterable[Image.Image], size: tuple[int, int], path: Path, fps: float) -> None:
    source = ["-f", "rawvideo", "-pix_fmt", "rgba", "-s", f"{size[0]}x{size[1]}", "-r", str(fps), "-i", "-"]
    target = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p", f"file:{path.absolute()}"]
    command = [ffmpeg, "-loglevel", "error", "-y", *source, *target]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
        assert encoder.stdin
        try:
            for picture in pictures:
                encoder.stdin.write(picture.tobytes())
        except BrokenPipeError:
            pass  # its own message says why
        _, complaint = encoder.communicate()
    if encoder.returncode:
        raise ComputationError(f"ffmpeg failed: {complaint.decode(errors='replace').strip()[-300:]}")
