"""Pictures as maps: by their brightness, or by the colours that stand for classes."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ecopde.errors import InputError
from ecopde.files import require_file
from ecopde.inputs.rasters import from_north, require_size
from ecopde_solvers.arrays import Array

SUFFIXES = (".png", ".bmp", ".gif", ".jpg", ".jpeg")
LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue in the brightness (ITU-R BT.601)


def is_colour(key: str) -> bool:
    return re.fullmatch("#[0-9a-fA-F]{6}", key) is not None


def read_picture(path: Path, classes: Collection[str]) -> Array:
    """Shaped (x, y), and NaN where it is transparent.

    It is the brightness, from 0 to 1. With `classes` it is each pixel's colour as a number, if those are colours, and
    otherwise its place in the palette or its level of grey.
    """
    from PIL import Image

    require_file(path)
    if path.suffix.lower() in (".jpg", ".jpeg"):
        raise InputError(f"{path} is a JPEG, which blurs edges and speckles black. Save the original as a PNG.")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=("PNG", "BMP", "GIF")) as image:
            require_size(path, *image.size)
            if image.mode.startswith("I"):  # 16 bits of grey
                levels = np.asarray(image, float)
                levels = np.where(levels == image.info.get("transparency"), np.nan, levels)
                return from_north(levels if classes else levels / 65535)
            *colours, opacity = np.moveaxis(np.asarray(image.convert("RGBA"), float), 2, 0)
            if classes and image.mode in ("P", "1") and not any(map(is_colour, classes)):
                values = np.asarray(image, float)
            else:
                values = from_colours(np.array(colours), classes, path)
    except Image.DecompressionBombError:
        raise InputError(f"{path} is over the limit on the size of a map. Crop it, or scale it down.") from None
    except (OSError, SyntaxError, EOFError):
        raise InputError(f"{path} is not a whole picture. Save it again as a PNG.") from None
    return from_north(np.where(opacity > 0, values, np.nan))


def from_colours(colours: Array, classes: Collection[str], path: Path) -> Array:
    """As `read_picture`, from red, green and blue between 0 and 255 along the first axis."""
    if not classes:
        return np.tensordot(LUMA, colours, 1) / (255 * LUMA.sum())
    if any(map(is_colour, classes)):
        return np.tensordot([1 << 16, 1 << 8, 1], colours, 1)
    if (np.ptp(colours, axis=0) > 0).any():
        raise InputError(f'{path} is in colour. Name its classes by colour, as in classes = {{ "#228b22" = 1 }}.')
    return colours[0]
