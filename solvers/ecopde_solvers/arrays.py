"""The array type used throughout, and aligned storage for compiled code."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Doubles in a SIMD vector and in a cache line: one AVX-512 register, or two of AVX2 that hide each other's latency
VECTOR_SIZE = 8


def address(array: Array) -> int:
    """Of a writable, contiguous array; any other is refused. Several times quicker than `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + VECTOR_SIZE)
    skip = -(address(raw) // raw.itemsize) % VECTOR_SIZE
    return raw[skip : skip + size]
