"""SPOTLIGHT's TELRing: which blocks it holds, and their time stamps, under its writer's rules."""

import math
from typing import NamedTuple

from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings.header import fence
from ringrfi.rings.model import RingLayout, SampleType
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES, BeamHeader
from ringrfi.rings.spotlight.sysv import Segment

SLOTS = 8  # a ninth is the writer's staging area
DATA_OFFSET = 4096
UNINITIALISED, MARKED, GOOD_DATA, TIME_ERROR = 0x1, 0x2, 0x4, 0x4000

ACQUISITION_FLAG, WRITER_ADDRESS, RECORD_INDEX = 0, 16, 1856
# Offsets in a slot's record.
FLAG, SEQUENCE, BEGIN, GPS_TIME, NANOSECONDS = 0, 4, 8, 40, 56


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


class Stamped(NamedTuple):
    """A block's time stamp, and the next block's, which tells a bad stamp from a jump in time."""

    number: int
    time_ns: int
    next_ns: int


class TelRing:
    def __init__(self, key: int) -> None:
        self.segment = Segment(key, "TELRing")
        self.name = self.segment.name
        if len(self.segment.data) < DATA_OFFSET:
            raise RingNotFoundError(f"{self.name} to be larger than its own header")

    @property
    def run_id(self) -> int:
        """Changes when the writer starts again: it stores where it has the segment mapped."""
        return int(self.segment.get("Q", WRITER_ADDRESS) ^ self.segment.identifier << 32)

    @property
    def released(self) -> int:
        """One more than the newest block that may be read."""
        return 1 + max(self._released(slot) for slot in range(SLOTS))

    def written(self, released: int) -> int:
        """Only a run's first block is released before the next is written."""
        return released + (released > 1 or (released == 1 and self._has_second_block()))

    def check_set_up(self) -> None:
        if self.segment.get("I", ACQUISITION_FLAG) & UNINITIALISED:
            raise RingNotFoundError(f"the writer of {self.name} to set it up")

    def check_fits(self, layout: RingLayout) -> None:
        slot_bytes = layout.data_bytes // SLOTS
        begins = [self.segment.get("I", record_offset(slot) + BEGIN) for slot in range(SLOTS)]
        fits = begins == [(DATA_OFFSET + slot * slot_bytes) % 2**32 for slot in range(SLOTS)]
        if not fits or len(self.segment.data) < DATA_OFFSET + layout.data_bytes:
            raise RingNotFoundError(
                f"{self.name} to match the header's {layout.beams} beams of "
                f"{layout.channels} channels"
            )

    def stamped(self, number: int) -> Stamped | None:
        """None unless the block is whole and good at this instant, and the next is written."""
        slot = number % SLOTS
        fence()
        if self._released(slot) != number or not (number or self._has_second_block()):
            return None
        found = Stamped(number, self._time_ns(slot), self._time_ns(slot + 1))
        good = self.segment.get("I", record_offset(slot) + FLAG) & GOOD_DATA
        return found if good and self._released(slot) == number else None

    def leftover_times_ns(self) -> list[int]:
        """The stamps that an earlier run left in the slots still to be used, staging slot last."""
        return [self._time_ns(slot) for slot in range(self.written(self.released), SLOTS + 1)]

    def _has_second_block(self) -> bool:
        return bool(self.segment.get("i", RECORD_INDEX) > 1 or self._released(1) > 0)

    def _released(self, slot: int) -> int:
        """The number of the block that may be read in a slot, or -1."""
        ring, record = self.segment, record_offset(slot)
        if not ring.get("I", record + BEGIN):  # a new segment is all zeros, and so not yet Marked
            return -1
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

    def _time_ns(self, slot: int) -> int:
        """0 for a stamp that is no time at all."""
        ring, record = self.segment, record_offset(slot)
        seconds, microseconds = (ring.get("q", record + GPS_TIME + at) for at in (0, 8))
        nanoseconds = ring.get("d", record + NANOSECONDS)
        if 0 <= seconds < 2**33 and abs(microseconds) < 2**32 and math.fabs(nanoseconds) < 2**32:
            return int(seconds * 10**9 + microseconds * 1000 + round(nanoseconds))
        return 0
