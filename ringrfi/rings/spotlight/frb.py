"""SPOTLIGHT's FRBRing.

Its own 352 bytes cannot say which blocks were lost, or how full a slot is. So a native header
follows the data, where SPOTLIGHT's readers never look, for restarts and for `ringrfi dump`.
"""

import contextlib
import socket
import time
from typing import cast

import numpy as np

from ringrfi.arrays import round_up
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import header
from ringrfi.rings.header import MappedRing
from ringrfi.rings.model import BlockInfo, Observation, RingLayout
from ringrfi.rings.reader import BlockReader
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES, BeamHeader
from ringrfi.rings.spotlight.sysv import Segment, SysvAddress, open_sized
from ringrfi.rings.writer import Publisher

_SLOTS, _GROUP = 12, 32
_DATA_OFFSET = 352
_ACTIVE, _EMPTY, _PC_TIME, _TIMESTAMPS, _NANOSECONDS = 0, 8, 16, 40, 232
_FLAG, _FINISHED_SLOTS, _FILLING_SLOT, _BEAM_BYTES = 328, 332, 336, 340
_TRAILER_BYTES = header.data_offset(RingLayout(beams=1, samples=1, blocks=_SLOTS, group=_GROUP))
_HEARTBEAT_GOES_STALE_NS = 5 * 10**9


class _FrbRing(MappedRing):
    def __init__(self, memory: Segment) -> None:
        self.segment = memory
        trailer = memory.data[-_TRAILER_BYTES:]
        if len(trailer) < _TRAILER_BYTES or not trailer.tobytes().startswith(header.MAGIC):
            raise RingError(
                f"{memory.name} was made by another program; if that has stopped, "
                "run: ringrfi ring remove --force -c CONFIG"
            )
        super().__init__(memory.name, trailer.data, memory.data)
        if len(memory.data) != _size_bytes(self.layout):
            raise header.damaged(memory.name, "it has the wrong size")
        self.data = memory.data[_DATA_OFFSET : _DATA_OFFSET + self.layout.data_bytes]

    @property
    def removed(self) -> bool:
        return self.segment.removed

    @property
    def writer_alive(self) -> bool:
        return time.time_ns() - self.words[header.HEARTBEAT_NS] < _HEARTBEAT_GOES_STALE_NS

    def address(self) -> SysvAddress:
        return SysvAddress(
            self.layout, self.segment.identifier, _DATA_OFFSET, self.segment.writable
        )

    def remove(self) -> None:
        self.segment.remove()

    def close(self) -> None:
        """The segment is detached when the last reference to it goes."""


def open_frb_reader(key: int) -> BlockReader:
    return BlockReader(_FrbRing(Segment(key, "FRBRing")))


def last_published(key: int) -> BlockInfo | None:
    try:
        return open_frb_reader(key).newest()
    except RingNotFoundError:
        return None


def lock_writer(key: int, what: str) -> socket.socket:
    """A segment has no lock, but a socket's name is freed when its holder dies."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(f"\0ringrfi-writer-{key}")
    except OSError:
        lock.close()
        raise RingError(f"{what} (key {key}) already has a writer") from None
    return lock


class FrbWriter(Publisher):
    """Carries on in the segment if it has this geometry, and otherwise makes a new one."""

    def __init__(self, key: int, beams: BeamHeader, mode: int, owner_group: str | None) -> None:
        layout = RingLayout(
            beams=beams.beams,
            samples=BLOCK_SAMPLES,
            channels=beams.axes.channels,
            blocks=_SLOTS,
            group=_GROUP,
        )
        self._lock = lock_writer(key, "FRBRing")
        self._access = (mode, owner_group)
        self._catching_up = False
        ring = None
        with contextlib.suppress(RingNotFoundError):
            ring = _FrbRing(Segment(key, "FRBRing", writable=True))
        created = ring is None or ring.layout != layout
        if ring is None or created:
            if ring:
                ring.remove()
            del ring  # so that its memory counts as free
            ring = _create(key, layout, self._access)
        super().__init__(ring, created)

    @property
    def _segment(self) -> Segment:
        return cast(_FrbRing, self._ring).segment

    def serve(self, observation: Observation, raw_header: bytes, header_copy_key: int) -> None:
        """Carry on with an observation, or start the ring afresh for a new one.

        SPOTLIGHT's readers count time from the ring's first block, so two cannot share it.
        """
        copy = open_sized(header_copy_key, "the header copy", len(raw_header), self._access)
        copy.data[:] = np.frombuffer(raw_header, np.uint8)
        memory, layout = self._segment, self.layout
        if self.last is None or self.last.observation.id != observation.id:
            memory.put("I", _ACTIVE, 0)
            self._ring.words[header.COMMITTED] = 0
            for number in range(layout.capacity):
                self.withdraw(number)
            self.last = None
            memory.data[:_DATA_OFFSET] = 0
            memory.put("I", _EMPTY, 1)
            memory.put("II", _BEAM_BYTES, _GROUP * layout.samples * layout.channels, layout.beams)
            self._stamp_slot(0, observation.start_ns)
        header.fence()
        memory.put("I", _ACTIVE, 1)

    def publish(self, info: BlockInfo) -> None:
        # After a gap longer than the ring, old data lie in it until the noise has gone right round.
        jumped = info.number != self.committed
        self._catching_up = jumped or (self._catching_up and info.lost)
        block_ns = info.observation.time_ns(BLOCK_SAMPLES) - info.observation.start_ns
        slots, part = divmod(info.number, _GROUP)
        if part == 0 or jumped:
            self._stamp_slot(slots, info.time_ns - part * block_ns)
        super().publish(info)
        self._segment.put("I", _FLAG, 1)
        finished = self.committed // _GROUP
        if not self._catching_up and finished != self._segment.get("I", _FINISHED_SLOTS):
            if part == _GROUP - 1:
                self._stamp_slot(finished, info.time_ns + block_ns)
            header.fence()
            self._segment.put("I", _FILLING_SLOT, finished % _SLOTS)
            self._segment.put("I", _FINISHED_SLOTS, finished)
            self._segment.put("I", _EMPTY, 0)

    def close(self) -> None:
        self._lock.close()
        super().close()

    def _stamp_slot(self, count: int, time_ns: int) -> None:
        put_time(
            self._segment,
            _TIMESTAMPS + 16 * (count % _SLOTS),
            _NANOSECONDS + 8 * (count % _SLOTS),
            time_ns,
        )
        midnight_s = local_midnight_s(time_ns)
        since_s = (time_ns - midnight_s * 10**9) / 1e9
        self._segment.put("ddd", _PC_TIME, since_s, midnight_s, since_s)


def put_time(memory: Segment, timeval_offset: int, nanoseconds_offset: int, time_ns: int) -> None:
    """SPOTLIGHT keeps a time as seconds and microseconds, with the nanoseconds apart."""
    microseconds, nanoseconds = divmod(time_ns, 1000)
    memory.put("qq", timeval_offset, *divmod(microseconds, 10**6))
    memory.put("d", nanoseconds_offset, nanoseconds)


def local_midnight_s(time_ns: int) -> int:
    return int(time.mktime((*time.localtime(time_ns // 10**9)[:3], 0, 0, 0, 0, 0, -1)))


def _size_bytes(layout: RingLayout) -> int:
    return round_up(_DATA_OFFSET + layout.data_bytes, 4096) + _TRAILER_BYTES


def _create(key: int, layout: RingLayout, access: tuple[int, str | None]) -> _FrbRing:
    memory = Segment(key, "FRBRing", writable=True, create_bytes=_size_bytes(layout), access=access)
    start = len(memory.data) - _TRAILER_BYTES
    memory.put(f"{header.FIXED_BYTES}s", start, header.new_header(layout))
    memory.put("Q", start + 8 * header.READY, 1)
    return _FrbRing(memory)
