"""Lay maps, transects and series over the domain, so that they fit it and one another."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecopde.config.schema import Config
from ecopde.equations.measured import Interpolant, interpolant
from ecopde.errors import InputError
from ecopde.inputs.datasets import DataFile, DataSet, holds_a_map, read_dataset
from ecopde.inputs.pictures import is_colour
from ecopde.inputs.profiles import StartFile
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import mesh
from ecopde_solvers.space.shape import nearest_inside

HABITAT = "domain.habitat"
SLACK = 1e-3  # of a cell, by which a map may fall short: coordinates in a header are rounded


@dataclass(frozen=True, eq=False)
class Landscape:
    """All that a problem takes from maps and records.

    Attributes
    ----------
    data
        By the key that names its file, such as "parameters.K".
    interpolants
        Those whose handles are in use. They last only while something holds them.
    origin, crs
        Where x = y = 0 lies on the maps, and in which coordinate system; None without one.
    """

    data: Mapping[str, DataSet] = field(default_factory=dict)
    interpolants: tuple[Interpolant, ...] = ()
    origin: tuple[float, float] | None = None
    crs: str | None = None

    def series(self) -> Iterator[tuple[str, DataSet]]:
        return ((key, data) for key, data in self.data.items() if data.letters == "t")


def read_data(config: Config, known: Mapping[str, DataSet]) -> dict[str, DataSet]:
    """By key. Files that are `known` already are not read again."""
    sources = {f"parameters.{name}": each for name, each in config.parameters.items() if isinstance(each, DataFile)}
    if config.domain and isinstance(config.domain.habitat, DataFile):
        sources[HABITAT] = config.domain.habitat
    for name, start in config.initial.items():
        if isinstance(start, StartFile):
            sources[f"initial.{name}"] = DataFile(start.file, start.column, stretch=start.stretch)
    is_line = bool(config.domain and config.domain.L is not None and np.size(config.domain.L) == 1)
    axes, found = 1 if is_line else 2 * bool(config.domain), {}
    for key, source in sources.items():
        try:
            if key in known and known[key].source == source:
                found[key] = known[key]
            elif not key.startswith("initial.") or holds_a_map(source):
                found[key] = read_dataset(source, key.partition(".")[2], axes)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return found


def reference_map(data: Mapping[str, DataSet]) -> DataSet | None:
    """The map whose south-west corner is x = y = 0: the habitat's, or else the smallest."""
    maps = {key: each for key, each in data.items() if each.placement and not each.is_stretched}
    systems = {each.placement.crs: key for key, each in maps.items() if each.placement}
    if len(named := [(crs, key) for crs, key in systems.items() if crs.startswith("EPSG:")]) > 1:
        (first, first_key), (second, second_key) = named[:2]
        raise InputError(
            f"{first_key} is in {first}, but {second_key} in {second}. "
            f"Project one onto the other, as with gdalwarp -t_srs {first}."
        )
    return maps.get(HABITAT) or min(maps.values(), key=lambda each: math.prod(extent(each)), default=None)


def extent(data: DataSet) -> list[float]:
    """Of a map, along x and y."""
    assert data.placement
    return [count * size for count, size in zip(data.values.shape, data.placement.cell)]


def cells_of_maps(data: Mapping[str, DataSet], lengths: Sequence[float]) -> tuple[int, ...]:
    """The grid of the finest map or picture; empty if there is none."""
    grids = [
        each.values.shape
        if each.is_stretched
        else tuple(
            round(count * length / side) for count, length, side in zip(each.values.shape, lengths, extent(each))
        )
        for each in data.values()
        if each.letters == "xy" and each.kind != "table"
    ]
    return tuple(map(max, zip(*grids)))


@dataclass(frozen=True)
class Overlay:
    """The domain as it lies on the maps. Its methods take data with the key that names it, for messages."""

    origin: tuple[float, ...]
    lengths: tuple[float, ...]
    rings: tuple[bool, ...] = (False, False)

    def places(self, data: DataSet) -> list[Array]:
        """Where each value lies, along each of the data's axes."""
        found = []
        for letter, count in zip(data.letters, data.values.shape):
            axis, given = "xy".find(letter), data.positions.get(letter)
            if given is not None:
                found.append((given - given[0]) / np.ptp(given) * self.lengths[axis] if data.is_stretched else given)
            elif data.is_stretched:  # on a ring, the nodes begin at 0
                found.append((np.arange(count) + (0 if self.rings[axis] else 0.5)) * self.lengths[axis] / count)
            else:
                assert data.placement
                corner, cell = data.placement.corner[axis], data.placement.cell[axis]
                found.append(corner - self.origin[axis] + (np.arange(count) + 0.5) * cell)
        return found

    def require_cover(self, key: str, data: DataSet) -> None:
        """A transect may stop short of an end by the gap between its last two values."""
        file = data.source.file
        if data.letters == "t":
            if data.source.classes or data.source.stretch:
                raise InputError(f"{key}: {file} is a time series, which takes neither classes nor stretch.")
            return
        if "xy".index(data.letters[-1]) >= len(self.lengths):
            fix = "Give L = [Lx, Ly], or leave L out to take a map's size" if self.lengths else "Add a [domain]"
            raise InputError(f"{key}: {file} varies with {' and '.join(data.letters)}, but the domain does not. {fix}.")
        for letter, places in zip(data.letters, self.places(data)):
            axis, (first, last) = "xy".index(letter), np.diff(places)[[0, -1]] * (0.5 if data.placement else 1)
            low, high, length = places[0] - first, places[-1] + last, self.lengths[axis]
            if data.is_stretched or (low <= SLACK * first and high >= length - SLACK * last):
                continue
            if not data.placement:
                raise InputError(
                    f"{key}: {file} runs from {letter} = {places[0]:g} to {places[-1]:g}, but the domain from 0 to "
                    f"{length:g}. Change L, or add stretch = true beside the file's name."
                )
            zero = self.origin[axis]
            raise InputError(
                f"{key}: {file} does not cover the domain. It runs from {letter} = {zero + low:.10g} to "
                f"{zero + high:.10g}, and the domain from {zero:.10g} to {zero + length:.10g}. Shorten L, or cut all "
                "maps to one extent, as with gdalwarp -te."
            )

    def laid(self, data: DataSet, values: Array) -> Interpolant:
        """Values at the data's places, with gaps filled from the nearest value, and joined round any ring."""
        if np.isnan(values).any():
            values = values.ravel()[nearest_inside(~np.isnan(values))]
        knots = self.places(data)
        for index, letter in enumerate(data.letters.replace("t", "")):
            line, length = knots[index], self.lengths["xy".index(letter)]
            if self.rings["xy".index(letter)] and np.ptp(line) < length * (1 - 1e-9):
                knots[index] = np.r_[line[-1] - length, line, line[0] + length]
                values = values.take(np.arange(-1, len(line) + 1), index, mode="wrap")
            if data.is_stretched:
                knots[index] = knots[index] / length
        return interpolant(tuple(knots), values)

    def require_no_gaps(self, key: str, data: DataSet, is_habitat: Callable[[list[Array]], Array] | None) -> None:
        """Every cell whose centre is in the habitat must have a value."""
        missing, places = np.isnan(classified(key, data)), self.places(data)
        if not missing.any():
            return
        for letter, line in zip(data.letters, mesh(places)):
            missing &= (line >= 0) & (line <= self.lengths["xy".index(letter)])
        if is_habitat and data.letters == "xy":
            missing &= is_habitat(mesh(places))
        if not missing.any():
            return
        cell = np.unravel_index(missing.argmax(), missing.shape)
        place = ", ".join(f"{letter} = {line[index]:g}" for letter, line, index in zip(data.letters, places, cell))
        if data.is_raster:
            place += f" (row {missing.shape[1] - cell[1]}, column {cell[0] + 1})"
        if np.isnan(code := data.values[cell]):
            raise InputError(
                f"{key}: {data.source.file} has a gap at {place}, within the habitat; {missing.sum()} cells lack a "
                "value in all. Fill them, or leave them out of domain.habitat."
            )
        name = f"#{int(code):06x}" if any(map(is_colour, data.source.classes)) else f"{code:g}"
        raise InputError(f"{key}: {data.source.file} has the class {name} at {place}. Give it a value under classes.")


def classified(key: str, data: DataSet) -> Array:
    """Its values, through its table of classes if it has one. NaN where it has no data, or the table no entry."""
    if not data.source.classes:
        return data.values
    values = np.full(data.values.shape, np.nan)
    for name, value in data.source.classes.items():
        try:
            code = int(name[1:], 16) if is_colour(name) else float(name)
        except ValueError:
            code = math.nan
        if not math.isfinite(code + value):
            raise InputError(
                f"{key}.classes: '{name}' needs to be a number or a colour, with a finite value, "
                'as in { 1 = 0.5 } or { "#228b22" = 0.5 }.'
            )
        values[data.values == code] = value
    return values


@functools.lru_cache(maxsize=8)  # a sweep lays the same maps out for every run
def mask_of(data: DataSet, overlay: Overlay, is_habitat_map: bool) -> Interpolant:
    """1 where a map has data and 0 elsewhere. In the habitat's own map, zero is outside too."""
    inside = ~np.isnan(data.values)
    if is_habitat_map:
        inside &= classified(HABITAT, data) != 0
    return overlay.laid(data, 1.0 * inside)


@functools.lru_cache(maxsize=8)
def values_of(key: str, data: DataSet, overlay: Overlay, habitat_map: DataSet | None) -> Interpolant:
    """What a map says beyond the shore, such as a diffusivity of 0 at sea, must not reach the cells beside it."""
    values = classified(key, data)
    if habitat_map and data.letters == "xy" == habitat_map.letters:
        places, habitat_places = overlay.places(data), overlay.places(habitat_map)
        if all(np.diff(mine).max() < 1.001 * np.diff(its).min() for mine, its in zip(places, habitat_places)):
            scales = overlay.lengths if habitat_map.is_stretched else (1.0, 1.0)
            position = tuple(mesh([line / scale for line, scale in zip(places, scales)]))
            values = np.where(mask_of(habitat_map, overlay, True).nearest(position), values, np.nan)
    if np.isnan(values).all():
        raise InputError(f"{key}: {data.source.file} has no value anywhere in the habitat. Check the map and classes.")
    return overlay.laid(data, values)
