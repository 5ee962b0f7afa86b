"""Array helpers that both filters use."""

import ctypes
import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Integer = int | np.int64  # numba compiles a function again for each plain literal passed to it

CACHE_LINE_BYTES = 64
_LARGE_PAGE_BYTES = 2 << 20
_POOL_BYTES = 16 * _LARGE_PAGE_BYTES  # only the pages that are touched take memory

_pool: ContextVar[list[Array]] = ContextVar("pool")  # what is left of it


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size_bytes, pool = int(np.prod(shape)) * np.dtype(dtype).itemsize, _pool.get(None)
    if pool and size_bytes < len(pool[0]):
        raw, pool[0] = pool[0], pool[0][round_up(size_bytes + 1, CACHE_LINE_BYTES) :]
    else:
        raw = np.zeros(size_bytes + CACHE_LINE_BYTES, np.uint8)
    start = -address(raw) % CACHE_LINE_BYTES
    return raw[start : start + size_bytes].view(dtype).reshape(shape)


@contextmanager
def on_large_pages() -> Iterator[None]:
    """Meanwhile, `aligned_zeros` packs its arrays together, and they are freed together.

    Scratch arrays on thousands of small pages keep the processor looking up addresses.
    """
    memory = mmap.mmap(-1, _POOL_BYTES, mmap.MAP_PRIVATE)
    with suppress(OSError):  # the system may have none
        memory.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(memory, np.uint8)
    token = _pool.set([raw[-address(raw) % _LARGE_PAGE_BYTES :]])
    try:
        yield
    finally:
        _pool.reset(token)


def address(array: Array) -> int:
    """Where an array's first element is in memory."""
    if array.flags.carray and array.size:  # a much quicker way, for a writable, contiguous one
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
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
