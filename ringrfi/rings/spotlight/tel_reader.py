"""Reads one unbroken observation from SPOTLIGHT's TELRing."""

import time
from collections import deque
from dataclasses import dataclass, replace

from ringrfi.errors import OverwrittenError, RingNotFoundError
from ringrfi.rings.model import BlockInfo, SampleType
from ringrfi.rings.spotlight import timeline
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES, BeamHeader, HeaderWatch
from ringrfi.rings.spotlight.sysv import SysvAddress
from ringrfi.rings.spotlight.tel import DATA_OFFSET, SLOTS, Stamped, TelRing, tel_layout

_HEADER_EVERY_S = 0.02


@dataclass(frozen=True)
class Look:
    """The ring and the header at one moment."""

    ring: TelRing
    watch: HeaderWatch
    run_id: int
    released: int
    written: int
    header: BeamHeader

    @classmethod
    def take(cls, ring: TelRing, watch: HeaderWatch) -> "Look":
        run_id = ring.run_id
        ring.check_set_up()
        released = ring.released
        # The header comes last, so that no block counted here is newer than it.
        return cls(ring, watch, run_id, released, ring.written(released), watch.read())

    def held(self, first_number: int) -> list[Stamped]:
        numbers = range(max(first_number, self.released - SLOTS), self.released)
        found = list(filter(None, map(self.ring.stamped, numbers)))
        return found if self.ring.run_id == self.run_id else []


class TelReader:
    """Gives the blocks after `before`. `removed` turns true when time, band or writer changes.

    The header of the look applies from block `header_from`; earlier ones keep `before`'s source.
    """

    def __init__(
        self, look: Look, sample_type: SampleType, before: BlockInfo, header_from: int = 0
    ) -> None:
        self.header = self._newest_header = look.header
        self.layout = tel_layout(look.header, sample_type)
        self.ring_id = look.run_id
        self.before = replace(
            before, lost=False, source_ring_id=look.run_id, source_next=before.number + 1
        )
        self.first_number = before.number + 1
        self.notes: list[str] = []  # for the daemon to take, and tell its operator
        self._ring, self._watch = look.ring, look.watch
        self._released = look.released
        self._vouched_for = look.written  # blocks known to be of this geometry and band
        self._looked_at = time.monotonic()
        self._ended = self._other_setup = False
        self._coming = deque([(header_from, look.header)])  # each with its first block
        self._applying: BeamHeader | None = None
        self._anchor = self.before
        self._placed: dict[int, tuple[Stamped, BlockInfo, BeamHeader | None]] = {}
        self._noted_drift_s = 0.0

    @property
    def committed(self) -> int:
        released = self._ring.released
        self._ended |= released < self._released or self._ring.run_id != self.ring_id
        if not self._ended and (
            released > self._released or time.monotonic() - self._looked_at > _HEADER_EVERY_S
        ):
            self._released = released
            self._watch_header()
        return max(min(self._released, self._vouched_for), self.first_number)

    @property
    def removed(self) -> bool:
        outrun = self._other_setup and self._released >= self._vouched_for
        return self._ended or outrun or self._ring.segment.removed

    @property
    def writer_alive(self) -> bool:
        return self._ring.segment.may_have_writer

    def newest(self) -> None:
        """The ring has no count of its own to check."""

    def info(self, number: int) -> BlockInfo:
        found = None if self._ended else self._ring.stamped(number)
        if found and self._ring.run_id == self.ring_id:
            if number > self._anchor.number:
                self._place(found)
            if (known := self._placed.get(number)) and known[0] == found:
                return known[1]
        raise OverwrittenError(f"{self._ring.name} does not hold block {number}")

    def header_of(self, number: int) -> BeamHeader | None:
        """The header under which a block just read was written, if that is known."""
        return self._placed[number][2]

    def address(self) -> SysvAddress:
        return SysvAddress(self.layout, self._ring.segment.identifier, DATA_OFFSET, writable=False)

    def close(self) -> None:
        """The segment is detached when the last reference to it goes."""
        self._ended = True

    def _watch_header(self) -> None:
        """A block written before a change was seen may be older, so never takes the new header."""
        self._looked_at = time.monotonic()
        written = self._ring.written(self._released)
        try:
            header = self._watch.read()
        except RingNotFoundError:
            self._other_setup = True
            return
        self._other_setup = header.setup != self.header.setup
        if not self._other_setup:
            self._vouched_for = written
        if not self._other_setup and header is not self._newest_header:
            written = self._ring.written(self._ring.released)
            if self._coming and self._coming[-1][0] >= written:
                self._coming.pop()
            self._coming.append((written, header))
            self._newest_header = header

    def _place(self, found: Stamped) -> None:
        info = timeline.place(self._anchor, found)
        if info is None:
            self._ended = True
            return
        while self._coming and self._coming[0][0] <= found.number:
            self._applying = self._coming.popleft()[1]
            info = replace(
                info, observation=replace(info.observation, source=self._applying.source)
            )
        self._anchor = info
        self._placed = {n: each for n, each in self._placed.items() if n > found.number - SLOTS}
        self._placed[found.number] = found, info, self._applying
        if error_s := (found.time_ns - info.time_ns) / 1e9:
            self.notes.append(
                f"block {info.index} had a bad time stamp, {abs(error_s):.4g} s "
                f"{'late' if error_s > 0 else 'early'}; its neighbours' time was used"
            )
        drift_s = (info.time_ns - info.observation.time_ns(info.index * BLOCK_SAMPLES)) / 1e9
        if abs(drift_s) > info.observation.sample_time:
            if abs(drift_s) > 2 * abs(self._noted_drift_s):  # a steady text is logged only once
                self._noted_drift_s = drift_s
            self.notes.append(
                f"TELRing's time stamps have drifted {self._noted_drift_s:+.2g} s "
                "from the count of samples"
            )
