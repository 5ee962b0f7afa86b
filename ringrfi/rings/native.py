"""A native ring: one POSIX shared-memory object, header first."""

import mmap
import os
import struct
from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import header, segment
from ringrfi.rings.header import MappedRing
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import RingLayout


@dataclass(frozen=True)
class NativeAddress(RingAddress):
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


class NativeRing(MappedRing):
    """It owns the descriptor only once built."""

    def __init__(self, name: str, descriptor: int, *, writable: bool) -> None:
        layout, _ = header.read_fixed(name, os.pread(descriptor, header.FIXED_BYTES, 0))
        self._descriptor, self._writable = descriptor, writable
        self._size_bytes = size = header.size_bytes(layout)
        if (actual := os.fstat(descriptor).st_size) != size:
            raise header.damaged(
                name, f"it has the wrong size: {actual:,} bytes in place of {size:,}"
            )
        memory = mmap.mmap(
            descriptor, size, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
        )
        start = header.data_offset(layout)
        super().__init__(
            name, memoryview(memory)[:start], np.frombuffer(memory, np.uint8, offset=start)
        )

    @property
    def removed(self) -> bool:
        return segment.is_removed(self._descriptor)

    @property
    def writer_alive(self) -> bool:
        return self._writable or segment.is_locked(self._descriptor)

    def address(self) -> NativeAddress:
        offset_bytes = header.data_offset(self.layout)
        return NativeAddress(
            self.layout, self.ring_id, offset_bytes, self._writable, os.getpid(), self._descriptor
        )

    def remove(self) -> None:
        if not self.removed:
            segment.remove(self.name)

    def close(self) -> None:
        segment.unlock(self._descriptor)
        os.close(self._descriptor)

    def check(self) -> None:
        if os.fstat(self._descriptor).st_size < self._size_bytes:
            raise header.damaged(self.name, "it has been cut short")
        super().check()


def open_to_read(name: str) -> NativeRing:
    descriptor = segment.open_segment(name)
    try:
        ring = NativeRing(name, descriptor, writable=False)
        ring.newest()
    except BaseException:
        os.close(descriptor)
        raise
    return ring


def open_to_write(
    name: str, layout: RingLayout, mode: int, owner_group: str | None
) -> tuple[NativeRing, bool]:
    """Become a ring's one writer. Returns the ring, and whether it had to be created."""
    descriptor = segment.open_or_create(name, mode)
    created = False
    try:
        if not segment.try_lock(descriptor):
            pid = int.from_bytes(os.pread(descriptor, 8, 8 * header.WRITER_PID), "little")
            raise RingError(f"ring {name} already has a writer" + f" (pid {pid})" * (pid > 0))
        try:
            ring = NativeRing(name, descriptor, writable=True)
        except RingNotFoundError:  # new, or left half made by a writer that died
            created = True
            segment.set_access(descriptor, mode, owner_group)
            os.ftruncate(descriptor, 0)
            segment.reserve(name, descriptor, header.size_bytes(layout), header.new_header(layout))
            os.pwrite(descriptor, struct.pack("<Q", 1), 8 * header.READY)
            ring = NativeRing(name, descriptor, writable=True)
        if ring.layout != layout:
            raise RingError(
                f"ring {name} exists with {ring.layout.differences(layout)}; "
                f"if nothing needs it, run: ringrfi ring remove {name}"
            )
        ring.newest()
        segment.set_access(descriptor, mode, owner_group)
    except BaseException:
        if created:
            segment.remove(name)
        segment.unlock(descriptor)
        os.close(descriptor)
        raise
    return ring, created
