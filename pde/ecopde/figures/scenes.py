"""What an animation shows: the profiles or fields beside the phase plane, on axes that never move."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ecopde.figures.runs import MOST_SPECIES, even_field, field, heading, value_range
from ecopde.figures.style import GREY, canvas, colour
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array

DOTS = 3000


class Scene:
    """`show(frame, states)` updates the moving `artists`; all else in `figure` stays as it is."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self.species = result.species[:MOST_SPECIES]
        self.artists: list[Artist] = []
        self._updates: list[Callable[[int, list[Array]], object]] = []
        fields = len(self.species) if len(result._axes) == 2 else 0
        has_plane = len(self.species) > 1
        widths = [1.2] * fields if fields else [2.2]
        if has_plane:
            widths.append(1.0)
        self.figure = canvas(round(max(2.9 * sum(widths), 5), 1), 3.4, heading(result))
        panels = self.figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
        for index in range(fields):
            self._field(panels[index], index)
        if not fields:
            self._curves(panels[0])
        if has_plane:
            self._phase_plane(panels[-1])
        clock = panels[0].set_title(f"t = {result.t[-1]:g}", loc="left")
        digits = max(0, 1 - math.floor(math.log10(result.t[1]))) if (result.t % 1).any() else 0
        self._moving(clock, lambda frame, _: clock.set_text(f"t = {result.t[frame]:.{digits}f}"))

    def show(self, frame: int, states: list[Array]) -> list[Artist]:
        for update in self._updates:
            update(frame, states)
        return self.artists

    def _moving(self, artist: Artist, update: Callable[[int, list[Array]], object]) -> None:
        self.artists.append(artist)
        self._updates.append(update)

    def _limits(self, *indices: int) -> tuple[float, float]:
        ranges = [value_range(self._result, index) for index in indices]
        low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
        return low - 0.04 * (high - low), high + 0.04 * (high - low)

    def _field(self, axes: Axes, index: int) -> None:
        image = field(axes, self._result, index, 0)
        image.set_interpolation_stage("data")
        axes.set(xlabel="x", ylabel="y")
        self.figure.colorbar(image, ax=axes, label=self.species[index], shrink=0.85)
        self._moving(image, lambda _, states: image.set_data(even_field(self._result, states[index])))

    def _curves(self, axes: Axes) -> None:
        result = self._result
        for index, name in enumerate(self.species):
            if result.x is None:
                axes.plot(result.t, result[name], color=colour(index), label=name)
            else:
                (line,) = axes.plot(result.x, result.read(name, 0), color=colour(index), label=name)
                self._moving(line, lambda _, states, line=line, i=index: line.set_ydata(states[i]))  # type: ignore[misc]
        if result.x is None:
            cursor = axes.axvline(0, color="black", linewidth=0.8)
            self._moving(cursor, lambda frame, _: cursor.set_xdata([result.t[frame]] * 2))
        span = (0, result._axes[0].length if result._axes else result.t[-1])
        axes.set(
            xlabel="x" if result._axes else "t",
            ylabel="density",
            xlim=span,
            ylim=self._limits(*range(len(self.species))),
        )
        axes.legend(ncols=MOST_SPECIES, loc="lower right", bbox_to_anchor=(1, 0.98))

    def _phase_plane(self, axes: Axes) -> None:
        result = self._result
        means = result.diagnostics["mean"][:, :2].T
        axes.set(xlabel=self.species[0], ylabel=self.species[1], xlim=self._limits(0), ylim=self._limits(1))
        if result._axes:
            stride = max(1, math.prod(axis.points for axis in result._axes) // DOTS)
            style = {"linewidth": 0.7} if len(result._axes) == 1 else {"linestyle": "", "marker": ",", "alpha": 0.8}
            (cloud,) = axes.plot([], [], color=colour(2), label="each place", **style)
            self._moving(cloud, lambda _, states: cloud.set_data(*(np.ravel(s)[::stride] for s in states[:2])))
        else:
            axes.plot(*means, color=GREY, linewidth=0.6)
        (dot,) = axes.plot([], [], "o", color="black", markersize=5, label="mean" if result._axes else "now")
        self._moving(dot, lambda frame, _: dot.set_data(*means[:, [frame]]))
        axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98))
