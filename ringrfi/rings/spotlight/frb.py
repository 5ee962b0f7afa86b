"""SPOTLIGHT's FRBRing.

Its own 352 bytes cannot say which blocks were lost, or how full a slot is. So a native header
follows the data, where SPOTLIGHT's readers never look, for restarts and for `ringrfi dump`.
"""

import contextlib
import socket
import time
from typing import cast

from ringrfi.base.arrays import round_up
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings import header
from ringrfi.rings.header import MappedRing
from ringrfi.rings.model import BlockInfo, Observation, RingLayout
from ringrfi.rings.reader import BlockReader
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES, Setup
from ringrfi.rings.spotlight.sysv import Segment, SysvAddress, segment_name
from ringrfi.rings.writer import Publisher

_SLOTS, _GROUP = 12, 32
_DATA_OFFSET = 352
_ACTIVE, _EMPTY, _PC_TIME, _TIMESTAMPS, _NANOSECONDS = 0, 8, 16, 40, 232
_FLAG, _FINISHED_SLOTS, _FILLING_SLOT, _BEAM_BYTES = 328, 332, 336, 340
_TRAILER_BYTES = header.data_offset(RingLayout(beams=1, samples=1, blocks=_SLOTS, group=_GROUP))
# A spare word of the native header: the number of the block from which SPOTLIGHT's readers count.
_FIRST_NUMBER = 13
_HEARTBEAT_GOES_STALE_NS = 5 * 10**9


def is_ours(memory: Segment) -> bool:
    trailer = memory.data[-_TRAILER_BYTES:]
    return len(trailer) == _TRAILER_BYTES and trailer.tobytes().startswith(header.MAGIC)


class _FrbRing(MappedRing):
    def __init__(self, memory: Segment) -> None:
        self.segment = memory
        name = segment_name(memory.key)
        if not is_ours(memory):
            raise RingError(
                f"{memory.name} was made by another program; stop that and its readers, "
                f"then run: ringrfi ring remove --force {name}"
            )
        super().__init__(name, memory.data[-_TRAILER_BYTES:].data, memory.data)
        if len(memory.data) != _size_bytes(self.layout):
            raise header.damaged(name, "it has the wrong size")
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


def lock_writer(key: int, what: str) -> socket.socket:
    """A segment has no lock, but a socket's name is freed when its holder dies."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(f"\0ringrfi-writer-{key}")
    except OSError:
        lock.close()
        raise RingError(f"{what} (key {key}) already has a writer") from None
    return lock


def frb_layout(setup: Setup) -> RingLayout:
    return RingLayout(
        beams=setup.beams,
        samples=BLOCK_SAMPLES,
        channels=setup.axes.channels,
        blocks=_SLOTS,
        group=_GROUP,
    )


class FrbWriter(Publisher):
    """Carries on in the segment if it has the layout, and otherwise makes a new one.

    With no layout, any will do, and the segment must exist.
    """

    def __init__(self, key: int, layout: RingLayout | None, access: tuple[int, str | None]) -> None:
        self._catching_up = False
        self.unwatched_ns = 0  # for how long no daemon was at work, since the last good block
        with contextlib.ExitStack() as on_failure:
            self._lock = on_failure.enter_context(lock_writer(key, "FRBRing"))
            super().__init__(*_open_or_create(key, layout, access))
            on_failure.pop_all()
        if self.last and self.last.number < self._first_number:
            self.last = None

    @property
    def committed(self) -> int:
        return max(super().committed, self._first_number)

    @property
    def _segment(self) -> Segment:
        return cast(_FrbRing, self._ring).segment

    @property
    def _first_number(self) -> int:
        return self._ring.words[_FIRST_NUMBER]

    @property
    def has_data(self) -> bool:
        """Whether SPOTLIGHT's readers have anything to lose when the ring starts afresh."""
        return self.committed > self._first_number

    def start_afresh(self, before: BlockInfo) -> None:
        """Have SPOTLIGHT's readers count from 0 again, from the block that follows `before`.

        The native numbers run on to the next lap, so the old blocks can still be dumped.
        """
        memory, layout = self._segment, self.layout
        memory.put("I", _ACTIVE, 0)
        self._ring.words[_FIRST_NUMBER] = round_up(self.committed, layout.capacity)
        self._ring.put_observation(before.observation)
        self.last, self.unwatched_ns = before, 0
        memory.data[:_DATA_OFFSET] = 0
        memory.put("I", _EMPTY, 1)
        memory.put("II", _BEAM_BYTES, _GROUP * layout.samples * layout.channels, layout.beams)
        self._stamp_slot(0, before.observation.start_ns)
        header.fence()
        memory.put("I", _ACTIVE, 1)

    def beat(self) -> None:
        previous_ns = self._ring.words[header.HEARTBEAT_NS]
        super().beat()
        away_ns = self._ring.words[header.HEARTBEAT_NS] - previous_ns
        if self.last and away_ns > _block_ns(self.last.observation):
            self.unwatched_ns += away_ns

    def publish(self, info: BlockInfo) -> None:
        # After a gap longer than the ring, old data lie in it until the noise has gone right round.
        jumped = info.number != self.committed
        self._catching_up = jumped or (self._catching_up and info.lost)
        block_ns = _block_ns(info.observation)
        slots, part = divmod(info.number - self._first_number, _GROUP)
        if part == 0 or jumped:
            self._stamp_slot(slots, info.time_ns - part * block_ns)
        if not info.lost:
            self.unwatched_ns = 0
        super().publish(info)
        self._segment.put("I", _FLAG, 1)
        finished = slots + (part == _GROUP - 1)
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


def _block_ns(observation: Observation) -> int:
    return observation.time_ns(BLOCK_SAMPLES) - observation.start_ns


def _open_or_create(
    key: int, layout: RingLayout | None, access: tuple[int, str | None]
) -> tuple[_FrbRing, bool]:
    try:
        _FrbRing(Segment(key, "FRBRing"))  # another program's is named as such, whatever its mode
        ring = _FrbRing(Segment(key, "FRBRing", writable=True))
    except RingNotFoundError:
        if layout is None:
            raise
    else:
        if layout is None or layout == ring.layout:
            return ring, False
        ring.segment.put("I", _ACTIVE, 0)
        ring.remove()
        del ring  # so that its memory counts as free
    memory = Segment(key, "FRBRing", writable=True, create_bytes=_size_bytes(layout), access=access)
    start = len(memory.data) - _TRAILER_BYTES
    memory.put(f"{header.FIXED_BYTES}s", start, header.new_header(layout))
    memory.put("Q", start + 8 * header.READY, 1)
    return _FrbRing(memory), True
