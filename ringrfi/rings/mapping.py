"""How a worker process reaches the data of a ring that its coordinator has open."""

import mmap
import os
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ringrfi.arrays import Array
from ringrfi.rings.model import RingLayout


class RingAddress(Protocol):
    """A small, picklable value that is equal only for the same ring."""

    @property
    def layout(self) -> RingLayout: ...

    def map(self) -> Array:
        """The ring's data as flat bytes, for `RingLayout.block_view`."""


@dataclass(frozen=True)
class NativeAddress:
    layout: RingLayout
    ring_id: int
    offset_bytes: int
    writable: bool
    # By descriptor, not by name: the name may already belong to a newer ring.
    pid: int
    descriptor: int

    def map(self) -> Array:
        flags = os.O_RDWR if self.writable else os.O_RDONLY
        descriptor = os.open(f"/proc/{self.pid}/fd/{self.descriptor}", flags)
        try:
            access = mmap.ACCESS_WRITE if self.writable else mmap.ACCESS_READ
            memory = mmap.mmap(descriptor, 0, access=access)
        finally:
            os.close(descriptor)
        return np.frombuffer(memory, np.uint8, self.layout.data_bytes, self.offset_bytes)
