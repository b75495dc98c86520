"""What a parameter, a habitat or a start takes from a file: a map, a picture, an array, a transect or a series."""

import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from ecopde.errors import InputError
from ecopde.inputs import pictures, rasters
from ecopde.inputs.layout import INPUTS
from ecopde.inputs.profiles import RESULT_SUFFIXES, read_npy
from ecopde.inputs.rasters import Placement
from ecopde.inputs.result_files import Damaged, numbers, opened
from ecopde.inputs.tables import gridded, read_table
from ecopde_solvers.arrays import Array

if TYPE_CHECKING:
    import h5py

GEOTIFF_SUFFIXES = (".tif", ".tiff", ".geotiff", ".gtiff")
KINDS = ("map", "picture", "array", "table")


class DataFile(msgspec.Struct, frozen=True, omit_defaults=True):
    """An entry of [parameters], or a habitat, that names a file."""

    file: str
    column: str | None = None
    classes: dict[str, float] = {}
    stretch: bool = False


@dataclass(frozen=True, eq=False)
class DataSet:
    """The values as they were read, before any classes are applied. They are NaN where there are none.

    Attributes
    ----------
    kind
        A "map" has a `placement`, and a "table" has `positions` by letter: t, x, y, or both x and y. A "picture" and
        an "array" are spread evenly over the domain.
    """

    source: DataFile
    kind: str
    values: Array = field(repr=False)
    positions: dict[str, Array] = field(default_factory=dict, repr=False)
    placement: Placement | None = None

    @property
    def letters(self) -> str:
        """What it varies with."""
        return "".join(self.positions) or "xy"[: self.values.ndim]

    @property
    def is_raster(self) -> bool:
        """Is it one whose cells without data lie outside the habitat?"""
        return self.kind in ("map", "picture")

    @property
    def is_stretched(self) -> bool:
        return self.kind in ("picture", "array") or self.source.stretch

    @property
    def checksum(self) -> int:
        return zlib.crc32(b"".join(np.asarray(part).tobytes() for part in self.stored().values()))

    def stored(self) -> dict[str, Array | str]:
        """All that a result must keep of it, for the run to be repeated without the file."""
        parts: dict[str, Array | str] = {"kind": self.kind, "values": self.values, **self.positions}
        if self.placement:
            corner, cell, crs = self.placement
            parts |= {"corner": np.array(corner), "cell": np.array(cell), "crs": crs}
        return parts


def holds_a_map(source: DataFile) -> bool:
    """Is it a map or a picture, or one that a result has kept?"""
    path = Path(source.file)
    if path.suffix.lower() not in RESULT_SUFFIXES:
        return path.suffix.lower() in (*GEOTIFF_SUFFIXES, *pictures.SUFFIXES) or rasters.is_esri_grid(path)
    if not (source.column or "").startswith(f"{INPUTS}/"):
        return False
    with opened(path) as file:
        return f"{source.column}/kind" in file


def read_dataset(source: DataFile, name: str, axes: int) -> DataSet:
    """`name` is the column to look for. A table without positions is a matrix if the domain has two `axes`."""
    path = Path(source.file)
    if path.suffix.lower() in RESULT_SUFFIXES:
        with opened(path) as file:
            data = _from_result(source, file)
    elif path.suffix.lower() == ".npy":
        data = DataSet(source, "array", read_npy(path))
    elif path.suffix.lower() in pictures.SUFFIXES:
        data = DataSet(source, "picture", pictures.read_picture(path, source.classes))
    elif path.suffix.lower() in GEOTIFF_SUFFIXES:
        data = _from_raster(source, rasters.read_geotiff(path, source.column))
    elif rasters.is_esri_grid(path):
        data = _from_raster(source, rasters.read_esri_grid(path))
    else:
        data = _from_table(source, name, axes)
    if data.values.ndim not in (1, 2) or min(data.values.shape) < 2 or np.isinf(data.values).any():
        raise InputError(f"{path} must hold finite numbers along one or two axes, at least two along each.")
    if np.isnan(data.values).all():
        raise InputError(f"{path} holds no data in any cell. Check its no-data value, or its transparency.")
    return data


def _from_raster(source: DataFile, raster: rasters.Raster) -> DataSet:
    bands, path = raster.bands, Path(source.file)
    values = bands[0] if len(bands) == 1 else pictures.from_colours(bands, source.classes, path)
    return DataSet(source, "map" if raster.placement else "picture", values, placement=raster.placement)


def _from_table(source: DataFile, name: str, axes: int) -> DataSet:
    path, column = Path(source.file), source.column or name
    table = read_table(path, ["t", "time", "x", "y", column])
    folded = ["t" if title.casefold() == "time" else title.casefold() for title in table.header]
    letters = [letter for letter in "txy" if letter in folded and table.header[folded.index(letter)] != column]
    if not letters and axes == 2 and column not in table.header:
        return DataSet(source, "array", np.transpose([table.column(index) for index in range(table.width)]))
    if not letters or ("t" in letters and len(letters) > 1):
        found = f"It has {', '.join(table.header)}" if table.header else "It has no header"
        raise InputError(f"{path} needs a column t, or x, or both x and y, beside {column}. {found}.")
    others = [title for title, letter in zip(table.header, folded) if letter not in letters]
    values = table.column(table.index_of(column, others, may_guess=not source.column))
    positions, values = gridded(table, [folded.index(letter) for letter in letters], values)
    return DataSet(source, "table", values, dict(zip(letters, positions)))


def _from_result(source: DataFile, file: "h5py.File") -> DataSet:
    """`DataSet.stored` lists the parts."""
    group = source.column or ""
    if not group.startswith(f"{INPUTS}/") or f"{group}/kind" not in file:
        raise InputError(
            f'{source.file} is a result. Name the data that it keeps, as in column = "{INPUTS}/K"; '
            "or save one of its frames with numpy.save."
        )
    kind, values = file[group]["kind"].asstr()[()], numbers(file, f"{group}/values")[...]
    letters = [letter for letter in "txy" if letter in file[group]]
    if kind not in KINDS or len(letters) != (values.ndim if kind == "table" else 0):
        raise Damaged(group)
    positions = {x: numbers(file, f"{group}/{x}", (count,))[...] for x, count in zip(letters, values.shape)}
    if kind != "map":
        return DataSet(source, kind, values, positions)
    corner, cell = (tuple(numbers(file, f"{group}/{part}", (2,))[...].tolist()) for part in ("corner", "cell"))
    return DataSet(source, kind, values, placement=Placement(corner, cell, file[group]["crs"].asstr()[()]))
