"""Array helpers that both filters use."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Integer = int | np.int64  # numba compiles a function again for each plain literal passed to it

CACHE_LINE_BYTES = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size_bytes + CACHE_LINE_BYTES, np.uint8)
    start = -address(raw) % CACHE_LINE_BYTES
    return raw[start : start + size_bytes].view(dtype).reshape(shape)


def address(array: Array) -> int:
    """Where an array's first element is in memory."""
    return array.ctypes.data


def read_only(array: Array) -> Array:
    """A read-only view. numba would compile a kernel twice if given both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


def runs_of(mask: Array) -> Array:
    """[run, 2]: each run of True, as its first place and one past its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def round_up(value: int, multiple: int) -> int:
    """The least multiple that is no less than the value."""
    return -(-value // multiple) * multiple
