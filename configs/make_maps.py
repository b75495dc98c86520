"""Makes the maps that archipelago.toml and reserves.toml read. Both landscapes are made up."""

from pathlib import Path

import numpy as np
from PIL import Image

HERE = Path(__file__).parent


def archipelago():
    """Land cover on cells of 1 km: 1 is grassland and 2 is forest, which covers the heights. The sea has no data."""
    y, x = np.mgrid[80:0:-1, :160] + np.array([-0.5, 0.5])[:, None, None]  # the first row is the north
    summits = [(24, 40, 21), (60, 58, 14), (64, 22, 13), (95, 42, 15), (130, 26, 20), (148, 58, 7)]  # x, y, radius
    height = np.max([1 - np.hypot(x - east, y - north) / radius for east, north, radius in summits], axis=0)
    height += 0.09 * np.sin(x / 3.1 + 2 * np.sin(y / 5)) + 0.07 * np.cos(y / 2.7 + x / 6)
    header = "ncols 160\nnrows 80\nxllcorner 400\nyllcorner 5200\ncellsize 1\nNODATA_value 0"
    np.savetxt(HERE / "archipelago.asc", (height > 0) * 1 + (height > 0.55), "%d", header=header, comments="")


def reserves():
    """In white: one round reserve, and four that have the same area together."""
    y, x = np.mgrid[:96, :192] + 0.5
    discs = [(48, 48, 40), *((east, north, 20) for east in (120, 168) for north in (24, 72))]
    is_reserve = np.any([np.hypot(x - east, y - north) < radius for east, north, radius in discs], axis=0)
    Image.fromarray(is_reserve).save(HERE / "reserves.png")


if __name__ == "__main__":
    archipelago()
    reserves()
