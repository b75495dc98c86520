"""Maps with coordinates: GeoTIFF and ESRI ASCII grids."""

import math
import re
import warnings
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecopde import limits
from ecopde.errors import InputError
from ecopde.files import read_bytes, require_file
from ecopde.inputs.text import decoded
from ecopde_solvers.arrays import Array

if TYPE_CHECKING:
    import rasterio

HEADER_BYTES = 4096
ESRI_KEYS = ("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy")
ESRI_NO_DATA = -9999.0  # unless the header names another
USUAL_NO_DATA = (-9999.0, -32768.0, float(np.finfo(np.float32).min))
FINEST_PLAIN_CELL = 0.1  # a finer cell, at a corner that could be a longitude and a latitude, is taken for degrees
_ESRI_LINE = re.compile(rf"\s*({'|'.join(ESRI_KEYS)}|nodata_value)[\s=:;]+([^\s;]+)[\s;]*", re.IGNORECASE)


class Placement(NamedTuple):
    """The south-west corner of a map, the size of its cells, and its coordinate system if it names one."""

    corner: tuple[float, float]
    cell: tuple[float, float]
    crs: str = ""


class Raster(NamedTuple):
    """`bands` is shaped (bands, x, y), with y running north and NaN for no data."""

    bands: Array
    placement: Placement | None


def from_north(rows: Array) -> Array:
    """From (..., rows, columns) with the first row in the north, to (..., x, y)."""
    return np.ascontiguousarray(rows[..., ::-1, :].swapaxes(-1, -2), float)


def require_size(path: Path, columns: int, rows: int) -> None:
    if columns * rows > limits.MAP_CELLS:
        raise InputError(
            f"{path} has {columns} x {rows} cells, over the limit of {limits.MAP_CELLS:,}. "
            "Crop it, or make its cells larger, as with gdalwarp -te or -tr."
        )
    limits.require_memory(64 * columns * rows, f"Reading {path}", "Crop it, or make its cells larger.")


def read_geotiff(path: Path, band: str | None) -> Raster:
    """One band, by its number or its name; or all three of a colour image."""
    rasterio = _rasterio(path)
    require_file(path)
    try:
        # Only this driver, since a virtual raster could name other files or addresses.
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.absolute(), driver="GTiff") as file:
            require_size(path, file.width, file.height)
            placement, numbers = _placement(file, path), _bands(file, path, band)
            rows = np.ma.filled(file.read(numbers, masked=True).astype(float), np.nan)
            is_south_up = placement and file.transform.e > 0
            if file.nodata is None and (hidden := [value for value in USUAL_NO_DATA if (rows == value).any()]):
                raise InputError(
                    f"{path} holds {hidden[0]:g}, which usually means no data, but does not say so. "
                    f"Declare it, as with gdal_translate -a_nodata {hidden[0]:.9g}."
                )
            for values, number in zip(rows, numbers):
                values[...] = values * file.scales[number - 1] + file.offsets[number - 1]
    except rasterio.errors.RasterioError:
        raise InputError(f"{path} is not a whole GeoTIFF. Copy it again, or export it again from your GIS.") from None
    return Raster(from_north(rows[:, ::-1] if is_south_up else rows), placement)


def is_esri_grid(path: Path) -> bool:
    if path.suffix.lower() == ".asc":
        return True
    return path.is_file() and bool(re.search(r"(?im)^\s*ncols[\s=:;]+\d", _beginning(path)))


def read_esri_grid(path: Path) -> Raster:
    """GDAL would read a mistyped or missing value as 0, so the text is checked here."""
    require_file(path, limits.PROFILE_BYTES)
    header, first_line = _esri_header(_beginning(path).split("\n"), path)
    columns, rows = int(header["ncols"]), int(header["nrows"])
    require_size(path, columns, rows)
    lines = decoded(read_bytes(path, limits.PROFILE_BYTES)).rstrip("\x1a").split("\n")
    numbered = list(enumerate(lines, 1))[first_line:]
    found = {number: _esri_values(line, number, path) for number, line in numbered if line.strip()}
    odd = next((number for number, values in found.items() if len(values) != columns), None)
    count = sum(map(len, found.values()))
    if count != columns * rows or (odd and len(found) == rows):
        place = f", line {odd}" if odd and len(found) == rows else ""
        raise InputError(
            f"{path}{place}: it has {count} values in {len(found)} lines, where the header promises {rows} rows of "
            f"{columns}. Give every cell a value, and mark gaps with the NODATA_value."
        )
    values = np.concatenate(list(found.values())).reshape(rows, columns)
    values[np.isclose(values, header.get("nodata_value", ESRI_NO_DATA), rtol=1e-7, atol=0)] = np.nan
    cell = header["dx"], header["dy"]
    x, y = (
        header[f"{letter}llcorner"] if f"{letter}llcorner" in header else header[f"{letter}llcenter"] - size / 2
        for letter, size in zip("xy", cell)
    )
    return Raster(from_north(values)[None], _checked(Placement((x, y), cell), _projection_beside(path), path))


def _beginning(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decoded(file.read(HEADER_BYTES))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _esri_header(lines: list[str], path: Path) -> tuple[dict[str, float], int]:
    """Its numbers by key, and how many lines it takes with any title."""
    header, length = {}, 0
    for number, line in enumerate(lines, 1):
        if found := _ESRI_LINE.fullmatch(line):
            values, length = _esri_values(found[2], number, path), number
            header[found[1].lower()] = float(values[0]) if len(values) == 1 else math.nan
    if "cellsize" in header:
        header |= dict.fromkeys(("dx", "dy"), header["cellsize"])
    has_corner = all(math.isfinite(header.get(f"{x}llcorner", header.get(f"{x}llcenter", math.nan))) for x in "xy")
    has_sizes = all(0 < header.get(key, 0) < math.inf for key in ("ncols", "nrows", "dx", "dy"))
    if not (has_corner and has_sizes) or header["ncols"] % 1 or header["nrows"] % 1:
        raise InputError(
            f"{path} is not an ESRI ASCII grid. That begins with a line for each of ncols, nrows, xllcorner, "
            "yllcorner and cellsize."
        )
    return header, length


def _esri_values(line: str, number: int, path: Path) -> Array:
    """ArcGIS writes decimal commas where the computer's language has them."""
    words = line.replace("−", "-").replace(";", " ").split()
    if "." in line or (len(words) == 1 and line.count(",") > 1) or ", " in line:
        words = " ".join(words).replace(",", " ").split()
    try:
        return np.array([word.replace(",", ".") for word in words] if "," in line else words, float)
    except ValueError:
        word = next((word for word in words if not re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", word)), line)
        raise InputError(
            f"{path}, line {number}: '{word[:30]}' is not a number. Correct it, or write the NODATA_value there."
        ) from None


def _projection_beside(path: Path) -> "rasterio.crs.CRS | None":
    projection = path.with_suffix(".prj")
    if not projection.is_file():
        return None
    rasterio, text = _rasterio(projection), decoded(read_bytes(projection, limits.CONFIG_BYTES)).strip()
    if re.match(r"(?i)projection\s", text):  # the older form, which names no standard system
        return rasterio.crs.CRS.from_epsg(4326) if re.match(r"(?i)projection\s+geographic", text) else None
    try:
        with rasterio.Env():
            return rasterio.crs.CRS.from_wkt(text)
    except rasterio.errors.CRSError:
        raise InputError(f"{projection} names no coordinate system. Export it again, or remove it.") from None


def _placement(file: "rasterio.DatasetReader", path: Path) -> Placement | None:
    """None for a plain TIFF, which is a picture."""
    shift = file.transform
    if shift.is_identity and not file.crs:
        return None
    if shift.b or shift.d or shift.a <= 0:
        raise InputError(f"{path} is rotated or mirrored. Turn it north up, as gdalwarp does by default.")
    corner = shift.c, min(shift.f, shift.f + shift.e * file.height)
    return _checked(Placement(corner, (shift.a, abs(shift.e))), file.crs, path)


def _checked(placement: Placement, crs: "rasterio.crs.CRS | None", path: Path) -> Placement:
    (x, y), fix = placement.corner, "Project it, as with gdalwarp -t_srs and the EPSG code of its UTM zone."
    if crs and crs.is_geographic:
        raise InputError(f"{path} is in degrees, whose length differs between north and east. {fix}")
    if crs:
        code = crs.to_epsg()
        return placement._replace(crs=f"EPSG:{code}" if code else crs.to_wkt())
    if (x or y) and abs(x) <= 360 and abs(y) <= 90 and placement.cell[0] < FINEST_PLAIN_CELL:
        raise InputError(
            f"{path} seems to be in degrees: its corner is at {x:g}, {y:g} and its cells are {placement.cell[0]:g} "
            f"wide. {fix} If those are lengths, put the corner at 0, 0."
        )
    return placement


def _bands(file: "rasterio.DatasetReader", path: Path, band: str | None) -> list[int]:
    kinds = [kind.name for kind in file.colorinterp]
    if not band and kinds[:3] == ["red", "green", "blue"]:
        return [1, 2, 3]
    if not band and file.count - kinds.count("alpha") == 1:
        return [1]
    for number, name in enumerate(file.descriptions, 1):
        if band and band in (str(number), name):
            return [number]
    raise InputError(f'{path} has {file.count} bands. Choose one by its number or its name, as in column = "1".')


def _rasterio(path: Path) -> ModuleType:
    try:
        import rasterio
    except ImportError:
        raise InputError(f'Reading {path} needs rasterio. Install it with: pip install "ecopde[maps]"') from None
    return rasterio
