"""The array type used throughout, and aligned storage for compiled code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LANES = 8  # doubles in a vector: one AVX-512 register, and one cache line


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + LANES)
    skip = -(raw.ctypes.data // raw.itemsize) % LANES
    return raw[skip : skip + size]
