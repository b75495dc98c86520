"""What an animation shows, on axes that never move: one run beside its phase plane, or a sweep's runs side by side."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from ecopde.figures import panels
from ecopde.figures.runs import WIDE, heading
from ecopde.figures.style import GREY, canvas, colour, literal
from ecopde.figures.view import View, floored, typical_range, value_range
from ecopde.storage.result import READ_DOUBLES, Result
from ecopde_solvers.arrays import Array

DOTS = 3000
PAGE = 11.0  # inches


class Scene:
    """`show(t)` updates the moving `artists`; all else in `figure` stays as it is. `times` are those with a frame."""

    def __init__(self, times: Array, view: View, size: tuple[float, float], title: str) -> None:
        self.times, self._view, self.figure = times, view, canvas(*(view.size or size), title)
        self.artists: list[Artist] = []
        self._updates: list[Callable[[float], object]] = []
        self._batch = functools.lru_cache(maxsize=32)(self._read_batch)

    def show(self, t: float) -> list[Artist]:
        for update in self._updates:
            update(t)
        return self.artists

    def _moving(self, artist: Artist, update: Callable[[float], object]) -> None:
        self.artists.append(artist)
        self._updates.append(update)

    def _state(self, result: Result, index: int, t: float) -> Array:
        """Of the last frame up to this time. Frames are read some at a time, since opening the file is slow."""
        together = max(1, READ_DOUBLES // 32 // math.prod(axis.points for axis in result._axes))
        batch, within = divmod(int(np.searchsorted(result.t, t * (1 + 1e-12), "right")) - 1, together)
        return self._batch(result, index, batch * together, together)[within]

    @staticmethod
    def _read_batch(result: Result, index: int, first: int, count: int) -> Array:
        return result.read(result.species[index], slice(first, first + count))

    def _scale(self, results: Sequence[Result], indices: Sequence[int]) -> Normalize:
        ranges = [(value_range if self._view.log else typical_range)(each, i) for each in results for i in indices]
        return self._view.scale(min(low for low, _ in ranges), max(high for _, high in ranges))

    def _set_limits(self, axes: Axes, letter: str, scale: Normalize) -> None:
        axes.set(
            **{f"{letter}scale": "log" if self._view.log else "linear", f"{letter}lim": scale.inverse([-0.04, 1.04])}
        )

    def _clock(self, axes: Axes) -> None:
        clock = axes.set_title(f"t = {self.times[-1]:g}", loc="left")
        digits = max(0, 1 - math.floor(math.log10(self.times[1]))) if (self.times % 1).any() else 0
        self._moving(clock, lambda t: clock.set_text(f"t = {t:.{digits}f}"))

    def _field(self, axes: Axes, result: Result, index: int, scale: Normalize) -> AxesImage:
        image = panels.field(axes, result, index, 0, self._view, scale)
        image.set_interpolation_stage("data")
        self._moving(
            image, lambda t: image.set_data(floored(panels.even_field(result, self._state(result, index, t)), scale))
        )
        self.artists += axes.collections  # an outline must be drawn over it again
        return image

    def _curves(self, axes: Axes, result: Result, indices: Sequence[int], scale: Normalize) -> None:
        for index in indices:
            (line,) = axes.plot(
                result._axes[0].nodes, self._state(result, index, 0), color=colour(index), label=result.species[index]
            )
            self._moving(line, lambda t, line=line, i=index: line.set_ydata(self._state(result, i, t)))  # type: ignore[misc]
        axes.set(xlabel="x", ylabel="density", xlim=(0, result._axes[0].length))
        self._set_limits(axes, "y", scale)


class RunScene(Scene):
    def __init__(self, result: Result, view: View) -> None:
        self._result, indices = result, view.indices(result)
        is_rectangle, has_plane = len(result._axes) == 2, len(indices) > 1
        shape = panels.elongation(result) if is_rectangle else 1.0
        names = [f"field {index}" for index in indices] if is_rectangle else ["curves"]
        mosaic, ratios, height = [names], [0.4 + 0.8 * shape if is_rectangle else 2.2] * len(names), 3.4
        if shape > WIDE:  # long fields are stacked
            mosaic, ratios = [[name] for name in names], [2.3]
            height = max(len(names) * (5.3 / shape + 0.55) + 0.4, 2.4)
        if has_plane:
            mosaic, ratios = [[*row, "plane"] for row in mosaic], [*ratios, 1.0]
        super().__init__(result.t, view, (round(max(2.9 * sum(ratios), 5), 1), round(height, 1)), heading(result))
        by_name = self.figure.subplot_mosaic(mosaic, width_ratios=ratios)  # type: ignore[arg-type]
        first = by_name[names[0]]
        for name, index in zip(names, indices if is_rectangle else ()):
            image = self._field(by_name[name], result, index, self._scale([result], [index]))
            panels.colour_bar(image, [by_name[name]], result.species[index], value_range(result, index))
        if len(result._axes) == 1:
            self._curves(first, result, indices, self._scale([result], indices))
        elif not result._axes:
            panels.series(first, result, indices, view)
            cursor = first.axvline(0, color="black", linewidth=0.8)
            self._moving(cursor, lambda t: cursor.set_xdata([t, t]))
        panels.legend(first)
        if has_plane:
            self._phase_plane(by_name["plane"], indices[:2])
        self._clock(first)

    def _phase_plane(self, axes: Axes, indices: Sequence[int]) -> None:
        result = self._result
        means = result.diagnostics["mean"][:, indices].T
        for letter, index in zip("xy", indices):
            axes.set(**{f"{letter}label": result.species[index]})
            whole = self._view.scale(*value_range(result, index))
            self._set_limits(axes, letter, self._scale([result], [index]) if result._axes else whole)
        if result._axes:
            stride = max(1, math.prod(axis.points for axis in result._axes) // DOTS)
            style = {"linewidth": 0.7} if len(result._axes) == 1 else {"linestyle": "", "marker": ",", "alpha": 0.8}
            (cloud,) = axes.plot([], [], color=colour(2), label="each place", **style)
            self._moving(
                cloud, lambda t: cloud.set_data(*(self._state(result, i, t).ravel()[::stride] for i in indices))
            )
        else:
            axes.plot(*result.series["mean"][:, indices].T, color=GREY, linewidth=0.6)
        (dot,) = axes.plot([], [], "o", color="black", markersize=5, label="mean" if result._axes else "now")
        self._moving(dot, lambda t: dot.set_data(*means[:, [np.searchsorted(result.t, t)]]))
        panels.legend(axes)


class SweepScene(Scene):
    """`runs` have their labels. They share one clock and one scale, and a run that ends early keeps its last frame."""

    def __init__(self, runs: Sequence[tuple[str, Result]], view: View, title: str) -> None:
        results = [result for _, result in runs]
        is_rectangle = len(results[0]._axes) == 2
        indices = view.indices(results[0], 1) if is_rectangle else view.indices(results[0])
        rows, width = len(indices) if is_rectangle else 1, min(PAGE / len(runs), 3.2)
        height = (width - 0.4) / panels.elongation(results[0]) + 0.9 if is_rectangle else 2.6
        longest = max(results, key=lambda result: (result.t[-1], result.frames))
        super().__init__(longest.t, view, (round(width * len(runs) + 0.8, 1), round(rows * height + 0.6, 1)), title)
        grid = self.figure.subplots(rows, len(runs), squeeze=False, sharey=not is_rectangle)
        for row, index in zip(grid, indices):
            scale = self._scale(results, [index] if is_rectangle else indices)
            for axes, (label, result) in zip(row, runs):
                if is_rectangle:
                    image = self._field(axes, result, index, scale)
                else:
                    self._curves(axes, result, indices, scale)
                axes.set(ylabel=axes.get_ylabel() if axes is row[0] else "", xlabel=f"x\n{literal(label)}")
            if is_rectangle:
                lows, highs = zip(*(value_range(result, index) for result in results))
                panels.colour_bar(image, list(row), results[0].species[index], (min(lows), max(highs)))
        panels.legend(grid[0, -1])
        self._clock(grid[0, 0])
