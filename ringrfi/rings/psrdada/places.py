"""Where a block lies: in one of a ring's buffers, or in the daemon's own memory."""

import mmap
import os
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import RingNotFoundError
from ringrfi.rings.mapping import Mapper, Memory
from ringrfi.rings.model import RingLayout
from ringrfi.rings.psrdada.library import Connection


class _Buffers(list[Array]):
    """A list that can be watched for its end."""


@dataclass(frozen=True)
class RingMemory:
    library: str | None
    key: int
    identifier: int

    def map_buffers(self) -> Sequence[Array]:
        ring = Connection(self.library, self.key)
        buffers = _Buffers(map(ring.data.buffer, range(len(ring.data.addresses))))
        weakref.finalize(buffers, ring.close).atexit = False
        if ring.data.identifier != self.identifier:
            raise RingNotFoundError(f"{ring.name} was destroyed")
        return buffers


@dataclass(frozen=True)
class FileMemory:
    """By its holder's descriptor, so that it does not matter if the name is deleted."""

    pid: int
    descriptor: int
    size_bytes: int

    def map_buffers(self) -> Sequence[Array]:
        descriptor = os.open(f"/proc/{self.pid}/fd/{self.descriptor}", os.O_RDWR)
        try:
            return [np.frombuffer(mmap.mmap(descriptor, self.size_bytes), np.uint8)]
        finally:
            os.close(descriptor)


@dataclass(frozen=True)
class Place:
    """Spectra from `start` to `stop` of an array of [beam, time, channel]."""

    memory: Memory
    buffer: int
    offset_bytes: int
    shape: tuple[int, int, int]
    dtype: str
    start: int = 0
    stop: int | None = None

    def span(self, start: int, count: int) -> "Place":
        return replace(self, start=start, stop=start + count)

    def view(self, mapped: Mapper) -> Array:
        raw = mapped(self.memory)[self.buffer]
        whole: Array = np.ndarray(self.shape, self.dtype, raw, self.offset_bytes)
        return whole[:, self.start : self.stop]


@dataclass(frozen=True)
class Places:
    """The blocks of one job, by number."""

    layout: RingLayout
    places: Mapping[int, Place]

    def block(self, number: int, mapped: Mapper) -> Array:
        return self.places[number].view(mapped)
