"""What the user asks of a figure: its kind, species, times, colours and size."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LogNorm, Normalize

from ecopde.config.schema import keyword
from ecopde.equations.syntax import plain
from ecopde.errors import InputError, suggestion
from ecopde.figures.style import MAPS
from ecopde.storage.result import Result
from ecopde_solvers.arrays import Array

KINDS = ("overview", "profile", "space-time", "snapshots", "series", "phase")
INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}
SMALLEST, LARGEST = 1, 50  # inches
MOST_SPECIES, MOST_TIMES = 4, 24  # that get a panel by default; and that may be asked for
EARLY = 0.1  # of a run: its start may be unlike all that follows
TYPICAL = 1.25  # times the later range, within which the start is shown whole
FLAT = 1e-3  # of its size: a later range below this has nothing to show
DECADES = 12  # of a logarithmic scale, at most


@dataclass(frozen=True)
class View:
    """Make one with `view_of`. What is empty or None is left to the figure."""

    kind: str = "overview"
    species: tuple[str, ...] = ()
    times: tuple[float, ...] = ()
    cmap: Colormap | None = None
    log: bool = False
    size: tuple[float, float] | None = None

    def indices(self, result: Result, most: int = MOST_SPECIES) -> list[int]:
        """Of the species to show."""
        for name in self.species:
            if name not in result.species:
                raise InputError(f"`species`: there is no '{name}'. {suggestion(name, result.species)}")
        found = [result.species.index(name) for name in self.species or result.species[:most]]
        for index in found if self.log else ():
            if result.diagnostics["minimum"][:, index].min() < 0:
                raise InputError(
                    f"`log=True`: {result.species[index]} is negative in places. Leave it out of `species`."
                )
        return found

    def frames(self, result: Result, count: int) -> list[int]:
        """The nearest to each time; or so many, evenly spaced and ending with the last. The start is seldom typical."""
        if not self.times:
            return sorted({math.ceil(k * (result.frames - 1) / count) for k in range(1, count + 1)})
        self._require_within(result)
        return list(dict.fromkeys(int(np.abs(result.t - t).argmin()) for t in self.times))

    def span(self, result: Result) -> tuple[float, float]:
        """For a figure along time: from the first of the times to the last, or from the only one onward."""
        self._require_within(result)
        first, last = min(self.times, default=0.0), max(self.times) if len(self.times) > 1 else float(result.t[-1])
        if first >= last:
            raise InputError(
                f"`times`: for this kind, give the first and the last to show, such as 0,{result.t[-1]:g}."
            )
        return first, last

    def colours(self, index: int) -> Colormap:
        return self.cmap or matplotlib.colormaps[MAPS[index % len(MAPS)]]

    def scale(self, low: float, high: float) -> Normalize:
        """Of colours or of an axis, over this range."""
        if self.log:
            high = high if high > 0 else 1.0
            return LogNorm(min(max(low, high * 10.0**-DECADES), high / 2), high, clip=True)
        return Normalize(low, high) if high - low > 1e-12 * abs(high) + 1e-250 else Normalize(low - 0.5, high + 0.5)

    def _require_within(self, result: Result) -> None:
        for t in self.times:
            if not 0 <= t <= result.t[-1] * (1 + 1e-9):
                raise InputError(f"`times`: {t:g} is outside the run, which goes from 0 to {result.t[-1]:g}.")


def view_of(
    kind: str | None = None,
    species: str | Sequence[str] | None = None,
    times: str | float | Sequence[float] | None = None,
    cmap: str | Colormap | None = None,
    log: bool = False,
    size: str | Sequence[float] | None = None,
) -> View:
    """Lists may be text with commas, as on the command line."""
    names = species.split(",") if isinstance(species, str) else species or ()
    if isinstance(cmap, str):
        if cmap not in matplotlib.colormaps:
            raise InputError(f"`cmap`: matplotlib has no '{cmap}'. {suggestion(cmap, matplotlib.colormaps)}")
        cmap = matplotlib.colormaps[cmap]
    chosen = tuple(dict.fromkeys(plain(str(name)) for name in names))
    return View(keyword(kind or "overview", KINDS, "`kind`"), chosen, _times(times), cmap, log, _inches(size))


def value_range(result: Result, index: int, frames: Sequence[int] | slice = slice(None)) -> tuple[float, float]:
    return tuple(float(pick(result.diagnostics[name][frames, index])) for name, pick in _EXTREMES)  # type: ignore[return-value]


def typical_range(result: Result, index: int, frames: Sequence[int] | None = None) -> tuple[float, float]:
    """Over these frames or all, without the early ones if they would squeeze the rest into a few colours."""
    frames = range(result.frames) if frames is None else frames
    later = [k for k in frames if result.t[k] >= EARLY * result.t[-1]] or list(frames)
    (low, high), whole = value_range(result, index, later), value_range(result, index, list(frames))
    is_telling = high - low > FLAT * max(high, -low) and max(high, -low) > 1e-6 * max(whole[1], -whole[0])
    return (low, high) if is_telling and whole[1] - whole[0] > TYPICAL * (high - low) else whole


def floored(values: Array, scale: Normalize) -> Array:
    """On a logarithmic scale, zero gets the lowest colour. A blank would mean no habitat."""
    return np.maximum(values, scale.vmin or 0) if isinstance(scale, LogNorm) else values


_EXTREMES = (("minimum", np.min), ("maximum", np.max))


def _times(times: str | float | Sequence[float] | None) -> tuple[float, ...]:
    try:
        entries = plain(times).split(",") if isinstance(times, str) else np.ravel([] if times is None else times)
        found = tuple(map(float, entries))
    except ValueError:
        raise InputError(f"`times`: '{times}' is not a list of numbers. Write it as in 0,150,300.") from None
    if len(found) > MOST_TIMES:
        raise InputError(f"`times`: give at most {MOST_TIMES}. For more, use `animate`.")
    return found


def _inches(size: str | Sequence[float] | None) -> tuple[float, float] | None:
    if size is None:
        return None
    text = plain(size if isinstance(size, str) else "x".join(map(str, np.ravel(size)))).lower()
    found = re.fullmatch(r"(\d*\.?\d+) ?(in|cm|mm)? ?[x*] ?(\d*\.?\d+) ?(in|cm|mm)?", text)
    if found:
        width, height = (float(found[k]) * INCHES[found[k + 1] or found[4] or found[2] or "in"] for k in (1, 3))
        if min(width, height) >= SMALLEST and max(width, height) <= LARGEST:
            return width, height
    raise InputError(
        f"`size`: give the width and the height, as in 8x5 or 18x9cm, from {SMALLEST} to {LARGEST} inches."
    )
