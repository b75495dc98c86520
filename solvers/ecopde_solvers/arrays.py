"""The array type used throughout, and aligned storage for compiled code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LINE = 8  # doubles in a cache line, and in a vector


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + LINE)
    skip = -(raw.ctypes.data // raw.itemsize) % LINE
    return raw[skip : skip + size]
