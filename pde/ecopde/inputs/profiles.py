"""Starting profiles from CSV, .npy or an earlier result, and their values on another grid."""

import dataclasses
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import msgspec
import numpy as np

from ecopde import limits
from ecopde.errors import InputError, suggestion
from ecopde.files import require_file
from ecopde.inputs.layout import INPUTS
from ecopde.inputs.rasters import require_size
from ecopde.inputs.result_files import numbers, opened, read_weights, stored_run
from ecopde.inputs.tables import gridded, read_table
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, NodeKind
from ecopde_solvers.space.projection import cells_of, projected_curve
from ecopde_solvers.space.transfer import transferred

if TYPE_CHECKING:
    import h5py

KINDS = get_args(NodeKind)
RESULT_SUFFIXES = (".h5", ".hdf5")


class StartFile(msgspec.Struct, frozen=True):
    """An entry of [initial] that names a file."""

    file: str
    column: str | None = None
    frame: int = -1
    stretch: bool = False


@dataclass(frozen=True, eq=False)
class Profile:
    """Values at `positions`, or on a `grid` of an earlier run; with neither, at evenly spaced nodes."""

    source: StartFile
    values: Array = field(repr=False)
    positions: tuple[Array, ...] = field(default=(), repr=False)
    grid: tuple[Axis, ...] = ()
    weights: Array | float = field(default=1.0, repr=False)  # the quadrature of that grid

    @property
    def checksum(self) -> int:
        return zlib.crc32(b"".join(array.tobytes() for array in (self.values, *self.positions)))

    def stored(self) -> dict[str, Array]:
        """All that a result must keep of it, for the run to be repeated without the file."""
        positions = self.positions or [axis.nodes for axis in self.grid]
        arrays = dict(zip(("values", "x", "y"), (self.values, *positions)))
        if self.grid:
            arrays["weights"] = np.broadcast_to(self.weights, self.values.shape)
            arrays["lengths"] = np.array([axis.length for axis in self.grid])
            arrays["kinds"] = np.array([float(KINDS.index(axis.kind)) for axis in self.grid])
        return arrays

    def on(self, axes: Sequence[Axis], weights: Array | float, sampled: bool = False) -> Array:
        """On a grid with these quadrature weights, shaped (*points). Unless `sampled`, its total is kept."""
        if self.values.ndim != len(axes):
            raise InputError(
                f"{self.source.file} holds a {self.values.ndim}-D profile, but the domain is {len(axes)}-D."
            )
        if self.grid:
            for old, new in zip(self.grid, axes):
                self._require_length(np.repeat([0.0, old.length], 2), new)
            return transferred(self.values, self.grid, axes, self.weights, weights)
        values = self.values
        for index, axis in enumerate(axes):
            values = self._interpolated(values, axis, index, sampled)
        return values

    def _interpolated(self, values: Array, axis: Axis, index: int, sampled: bool) -> Array:
        """Monotone cubics, since measured data may be rough and must not overshoot."""
        even = Axis(axis.length, values.shape[index], "ring" if axis.kind == "ring" else "cells")
        given = self.positions[index] if self.positions else even.nodes
        if self.positions and self.source.stretch:
            given = (given - given[0]) * axis.length / (given[-1] - given[0])
        self._require_length(given, axis)
        if len(given) == axis.points and np.allclose(given, axis.nodes, rtol=0, atol=1e-9 * axis.length):
            return values
        from scipy.interpolate import PchipInterpolator

        if axis.kind == "ring" and given[-1] - given[0] < axis.length * (1 - 1e-9):
            given = np.r_[given[-1] - axis.length, given, given[0] + axis.length]
            values = np.take(values, np.arange(-1, len(given) - 1), axis=index, mode="wrap")
        with np.errstate(over="ignore"):  # a slope too small to invert rightly gives a flat tangent
            curve, limits = PchipInterpolator(given, values, axis=index), (values.min(), values.max())
        return curve(axis.nodes).clip(*limits) if sampled else projected_curve(curve, cells_of(axis), limits)

    def _require_length(self, positions: Array, axis: Axis) -> None:
        """Each end may be off by the gap beside it."""
        low, high = positions[[0, -1]]
        slack = np.diff(positions)[[0, -1]] + 1e-6 * axis.length
        if not self.source.stretch and (np.abs([low, high - axis.length]) > slack).any():
            raise InputError(
                f"{self.source.file} runs from {low:g} to {high:g}, but the domain from 0 to {axis.length:g}. "
                "Change L, or add stretch = true beside the file's name."
            )


def read_profile(source: StartFile, species: str, all_species: Sequence[str], axes: int) -> Profile:
    """The start of one species from a file, for a domain with so many axes."""
    path, column = Path(source.file), source.column or species
    if path.suffix.lower() in RESULT_SUFFIXES:
        profile = _from_result(source, path, column)
    elif path.suffix.lower() == ".npy":
        profile = Profile(source, read_npy(path))
    else:
        profile = _from_table(source, path, column, all_species, axes)
    if not np.isfinite(profile.values).all() or min(profile.values.shape, default=2) < 2:
        raise InputError(f"{path} must hold finite numbers, at least two along each axis.")
    return profile


def _from_result(source: StartFile, path: Path, column: str) -> Profile:
    with opened(path) as file:
        run = stored_run(file, path)
        if column.startswith(f"{INPUTS}/"):
            return _from_inputs(source, file, column)
        if column not in run.species:
            raise InputError(
                f"{path} has no species '{column}'. {suggestion(column, run.species)} Name it with column."
            )
        if not -run.frames <= source.frame < run.frames:
            raise InputError(f"{path} has {run.frames} frames, so there is no frame {source.frame}.")
        weights = read_weights(file, run)[run.species.index(column)]
        values = np.where(weights == 0, 0.0, file[column][source.frame % run.frames])  # it is NaN outside a habitat
        return Profile(source, values, grid=run.axes, weights=weights)


def _from_inputs(source: StartFile, file: "h5py.File", group: str) -> Profile:
    """A start that a result kept just as it was read. `Profile.stored` lists its parts."""
    values = numbers(file, f"{group}/values")[...]
    letters = "xy"[: values.ndim]
    if "weights" in file[group]:
        lengths, kinds = (numbers(file, f"{group}/{name}", (values.ndim,))[...] for name in ("lengths", "kinds"))
        grid = tuple(map(Axis, lengths.tolist(), values.shape, (KINDS[int(kind) % len(KINDS)] for kind in kinds)))
        return Profile(source, values, grid=grid, weights=numbers(file, f"{group}/weights", values.shape)[...])
    counts = zip(letters, values.shape) if "x" in file[group] else ()
    return Profile(source, values, tuple(numbers(file, f"{group}/{letter}", (count,))[...] for letter, count in counts))


def read_npy(path: Path) -> Array:
    require_file(path, limits.PROFILE_BYTES)
    try:
        values = np.lib.format.open_memmap(path, mode="r")  # never unpickles, and checks the size it claims
    except (ValueError, OSError, EOFError):
        values = None
    if values is None or values.dtype.kind not in "biuf":
        raise InputError(f"{path} is not a whole .npy array of real numbers. Save one with numpy.save.")
    if values.ndim == 2:
        require_size(path, *values.shape)
    return np.array(values, dtype=float)


def _from_table(source: StartFile, path: Path, column: str, all_species: Sequence[str], axes: int) -> Profile:
    letters = list("xy"[:axes])
    table = read_table(path, [*letters, column, *all_species])
    header, folded = table.header, [name.casefold() for name in table.header]
    if axes == 2 and not set(letters) <= set(folded):
        return Profile(source, np.transpose([table.column(index) for index in range(table.width)]))
    if not header:
        if table.width > 2:
            raise InputError(f"{path} has {table.width} columns and no header. Add a first line such as x,u,v.")
        table = dataclasses.replace(table, header=[*letters, column][-table.width :])
        header = folded = table.header
    others = [name for name in header if name.casefold() not in letters]
    chosen = table.index_of(column, others, may_guess=not source.column, taken=all_species)
    values = table.column(chosen)
    if not letters or "x" not in folded:
        if len(header) > 1 and not set(header) <= {*all_species, header[chosen]}:
            raise InputError(
                f"{path}: no column is called x. Give that name to the positions, among {', '.join(header)}."
            )
        return Profile(source, values)
    positions, values = gridded(table, [folded.index(letter) for letter in letters], values)
    return Profile(source, values, positions)
