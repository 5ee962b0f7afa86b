"""Reads SPOTLIGHT's TELRing, under its writer's rules."""

import math
import os
from dataclasses import replace

from ringrfi.errors import OverwrittenError, RingError, RingNotFoundError
from ringrfi.logs import get_logger
from ringrfi.rings.header import fence
from ringrfi.rings.model import BlockInfo, Observation, RingLayout, SampleType
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES, BeamHeader, HeaderWatch
from ringrfi.rings.spotlight.sysv import Segment, SysvAddress

SLOTS = 8  # a ninth is the writer's staging area
DATA_OFFSET = 4096
UNINITIALISED, MARKED, GOOD_DATA, TIME_ERROR = 0x1, 0x2, 0x4, 0x4000

# Offsets in a slot's record.
FLAG, SEQUENCE, BEGIN, GPS_TIME, NANOSECONDS = 0, 4, 8, 40, 56

_ON_TIME_BLOCKS = 0.01


def record_offset(slot: int) -> int:
    return 1064 + 88 * slot


def tel_layout(header: BeamHeader, sample_type: SampleType) -> RingLayout:
    return RingLayout(
        beams=header.beams,
        samples=BLOCK_SAMPLES,
        channels=header.axes.channels,
        sample_type=sample_type,
        blocks=SLOTS,
    )


class TelReader:
    """One unbroken observation in TELRing. `removed` turns true when another begins.

    The ring names no observation, so one is recognised by its header and by time stamps that
    advance in whole blocks. `last` is the block that a daemon published most recently.
    """

    def __init__(
        self, key: int, watch: HeaderWatch, sample_type: SampleType, last: BlockInfo | None
    ) -> None:
        self.watch = watch
        self.layout = tel_layout(watch.header, sample_type)
        self._segment = ring = Segment(key, "TELRing")
        self._block_ns = BLOCK_SAMPLES * watch.header.axes.sample_time * 1e9
        self._seen = 0
        self._ended = self._warned = False
        slot_bytes = self.layout.data_bytes // SLOTS
        fits = len(ring.data) >= DATA_OFFSET + self.layout.data_bytes and all(
            ring.get("I", record_offset(slot) + BEGIN) == (DATA_OFFSET + slot * slot_bytes) % 2**32
            for slot in range(SLOTS)
        )
        if not fits:
            raise RingNotFoundError(
                f"{ring.name} to match the header's {self.layout.beams} beams of "
                f"{self.layout.channels} channels"
            )
        newest = self.committed - 1
        newest_ns = self._time_ns(newest)
        if newest_ns is None:
            raise RingNotFoundError(f"a good block in {ring.name}")
        self._anchor = self._first_anchor(newest, newest_ns, last)
        self.observation = self._anchor.observation
        self.ring_id = self.observation.id

    @property
    def committed(self) -> int:
        """One more than the newest block that the writer has released."""
        count = 1 + max(self._released(slot) for slot in range(SLOTS))
        self._ended |= count < self._seen  # the writer has started again
        self._seen = self._seen if self._ended else count
        return self._seen

    @property
    def removed(self) -> bool:
        return self._ended or self._segment.removed or self.watch.changed

    @property
    def writer_alive(self) -> bool:
        return os.path.exists(f"/proc/{self._segment.creator_pid}")

    def newest(self) -> None:
        """The ring has no count of its own to check."""

    def info(self, number: int) -> BlockInfo:
        time_ns = None if self._ended else self._time_ns(number)
        skipped = None if time_ns is None else self._skipped(self._anchor, number, time_ns)
        if time_ns is None or skipped is None or (skipped and number <= self._anchor.number):
            self._ended |= time_ns is not None
            raise OverwrittenError(f"{self._segment.name} does not hold block {number}")
        index = self._anchor.index + number - self._anchor.number + skipped
        info = replace(self._anchor, number=number, index=index, time_ns=time_ns)
        if number > self._anchor.number:
            self._anchor = info
            late_ns = time_ns - self.observation.time_ns(index * BLOCK_SAMPLES)
            if abs(late_ns) > self._block_ns / BLOCK_SAMPLES and not self._warned:
                get_logger().warning("TELRing's time stamps have drifted", late_s=late_ns / 1e9)
                self._warned = True
        return info

    def address(self) -> SysvAddress:
        return SysvAddress(self.layout, self._segment.identifier, DATA_OFFSET, writable=False)

    def close(self) -> None:
        """The segment is detached when the last reference to it goes."""

    def _first_anchor(self, newest: int, newest_ns: int, last: BlockInfo | None) -> BlockInfo:
        """The block from which indices are counted: the last one published, if it can be."""
        header = self.watch.header
        seen = Observation(
            start_ns=newest_ns,
            sample_time=header.axes.sample_time,
            first_mhz=header.axes.first_mhz,
            channel_mhz=header.axes.channel_mhz,
            source=header.source,
            first_beam=header.first_beam,
        )
        anchor = BlockInfo(
            number=newest, index=0, observation=seen, time_ns=newest_ns, valid_samples=BLOCK_SAMPLES
        )
        self.first_number = 0
        if last and last.source_next <= newest + 1:
            before = replace(last, number=last.source_next - 1, lost=False)
            if self._skipped(before, newest, newest_ns) is not None:
                self.first_number = last.source_next
                if replace(last.observation, start_ns=newest_ns, id=seen.id) == seen:
                    return before
        if self.first_number > newest:
            raise RingNotFoundError(f"a new block in {self._segment.name}")
        while anchor.number > self.first_number:
            time_ns = self._time_ns(anchor.number - 1)
            if time_ns is None or self._skipped(anchor, anchor.number - 1, time_ns) != 0:
                break
            anchor = replace(anchor, number=anchor.number - 1, time_ns=time_ns)
        self.first_number = anchor.number
        return replace(anchor, observation=replace(seen, start_ns=anchor.time_ns))

    def _skipped(self, anchor: BlockInfo, number: int, time_ns: int) -> int | None:
        """How many blocks the writer left out since the anchor. None: the time makes no sense."""
        late = (time_ns - anchor.time_ns) / self._block_ns - (number - anchor.number)
        whole = round(late)
        return whole if whole == 0 or (whole > 0 and abs(late - whole) < _ON_TIME_BLOCKS) else None

    def _released(self, slot: int) -> int:
        """The number of the block that may be read in a slot, or -1."""
        ring, record = self._segment, record_offset(slot)
        sequence = ring.get("I", record + SEQUENCE)
        fence()
        marked = ring.get("I", record + FLAG) & MARKED
        fence()
        if marked or ring.get("I", record + SEQUENCE) != sequence:
            return -1
        # The writer numbers its first two blocks both 0, so later ones are one ahead of theirs.
        ahead = (slot - sequence) % SLOTS
        if ahead > 1:
            raise RingError(f"{ring.name} is damaged: slot {slot} has sequence number {sequence}")
        return int(sequence + ahead)

    def _time_ns(self, number: int) -> int | None:
        """A block's time stamp, if it is whole and good at this instant."""
        ring, record = self._segment, record_offset(number % SLOTS)
        fence()
        if number < 0 or self._released(number % SLOTS) != number:
            return None
        seconds, microseconds = (
            ring.get("q", record + GPS_TIME),
            ring.get("q", record + GPS_TIME + 8),
        )
        nanoseconds, flag = ring.get("d", record + NANOSECONDS), ring.get("I", record + FLAG)
        if self._released(number % SLOTS) != number or not flag & GOOD_DATA:
            return None
        if not (
            0 <= seconds < 2**33 and abs(microseconds) < 2**32 and math.fabs(nanoseconds) < 2**32
        ):
            raise RingError(f"{ring.name} is damaged: block {number} has no sensible time")
        return int(seconds * 10**9 + microseconds * 1000 + round(nanoseconds))
