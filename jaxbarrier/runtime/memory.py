"""NumPy arrays that XLA can use in place."""

import math

import numpy as np

_ALIGNMENT = 64  # bytes; XLA copies a buffer that starts anywhere else


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """An uninitialised float64 array."""
    size = math.prod(shape)
    memory = np.empty(size + _ALIGNMENT // 8)
    start = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[start : start + size].reshape(shape)
