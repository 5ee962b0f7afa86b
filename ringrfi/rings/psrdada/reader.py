"""The daemon as the reader of a PSRDADA ring: its headers, its buffers, and a writer that dies."""

from ringrfi.errors import WrongRingError
from ringrfi.rings.psrdada.end import End
from ringrfi.rings.psrdada.journal import InputSide, Progress, Sighting
from ringrfi.rings.psrdada.library import Block, Connection


class Reader(End):
    _UNLOCK = "unlock_read"

    @property
    def full(self) -> int:
        """Buffers that wait to be taken."""
        return self.data.call("get_nfull_iread", self._slot)

    @property
    def waiting_bytes(self) -> int:
        return self.data.ledger.last_bytes(self.full)

    @property
    def headers(self) -> int:
        return self.header.call("get_nfull_iread", self._header_slot)

    @property
    def ends(self) -> int:
        """Ends of data that are in the ring. One shows here before its buffer does."""
        return self.data.ends_to_come(self._slot)

    @property
    def has_spare_header(self) -> bool:
        """In this order, a writer that moves on meanwhile cannot make one seem spare."""
        headers, attached = self.headers, self.data.writer_pid() is not None
        to_come = self._transfers_to_come
        may_begin = attached and to_come + self.data.call("sod") <= self.ends
        return headers > to_come + may_begin

    @property
    def next_header_is_stale(self) -> bool:
        """Between observations. An attached writer may have sent one for data still to come."""
        headers = self.headers
        if self._side.spare_header:
            return headers > max(self._transfers_to_come, 1)
        return headers > self.ends + 1

    @property
    def cut_short(self) -> bool:
        """Whether the observation that is next, or under way, lost its writer."""
        last = self._side.last_of_writer
        return last is not None and last.transfer == self._side.finished

    def awaited_writer(self, deed: str) -> str:
        if (pid := self.data.writer_pid()) is None:
            return f"a writer to attach to {self.name}"
        return f"the writer of {self.name} (pid {pid}) to {deed}"

    def take_header(self) -> bytes:
        """Its bytes, which are none if it only marks an end. Call it within `changing`."""
        # Headers are taken in turn, whatever starts their writers marked: from upstream 1.0.0,
        # each start overwrites the last, and the ninth waits until one is acknowledged.
        header, slot = self.header, self._header_slot
        number = header.ledger.reader_buffer[slot] = header.ledger.next_buffer(slot)
        header.set_reading(slot, True)
        position, offset, size = header.next_read()
        raw = header.buffer(position)[offset : offset + size].tobytes()
        header.call("mark_cleared")
        header.ledger.reader_buffer[slot] = number + 1
        header.set_reading(slot, not header.call("eod"))
        header.acknowledge_starts(slot)
        return b"" if raw.startswith(b"\0") else raw.rstrip(b"\0")

    def skip_empty_transfer(self) -> bool:
        """Upstream leaves one, with no header, when a writer locks the ring and writes nothing."""
        empty = self.data.ledger.next_transfer_is_empty(self._slot)
        if not empty or self._transfers_to_come <= self.headers:
            return False
        with self._journal.changing(self._side):
            self.data.next_read()
            return self._clear()

    def take(self) -> None:
        """Hold the next buffer, unless what is left may be a dead writer's successor's."""
        side = self._side
        last = side.last_of_writer if self.cut_short else None
        if self.full:
            with self._journal.changing(side):
                held = self.data.next_read()
                side.count = self.data.call("get_read_count")
                if last is None or side.count < last.written:
                    side.held = held
                    return
        self._fail(f"the writer of {self.name} left in mid-observation, with no end of data")

    def release(self, progress: Progress) -> None:
        """Give the held buffer back."""
        side = self._side
        assert side.held
        with self._journal.changing(side):
            progress.taken_bytes, progress.cut.used = progress.taken_bytes + side.held[2], 0
            progress.ended = self._clear()

    def _clear(self) -> bool:
        """True if that buffer was its transfer's last."""
        side = self._side
        self.data.call("mark_cleared")
        side.held, side.count = None, self.data.call("get_read_count")
        if ended := bool(self.data.call("eod")):
            self.data.set_reading(self._slot, False)
            side.finished += 1
        return ended

    @property
    def _side(self) -> InputSide:
        return self._record.input

    @property
    def _transfers_to_come(self) -> int:
        """Those that a writer has begun, and that have not been reached."""
        return self.data.starts_to_come(self._slot)

    @property
    def _within_transfer(self) -> bool:
        """In this order, a writer that moves on meanwhile cannot make it seem so."""
        begun = max(self.ends, self.data.ledger.has_open_start)
        return begun > self._transfers_to_come or self.data.ledger.has_cleared_some(self._slot)

    def _fail(self, why: str) -> None:
        self._side.fault, self._side.held = why, None
        self._abandon("")

    def _abandon(self, why: str) -> None:
        """End the observation with what has been taken of it."""
        if (progress := self._record.progress) and not progress.ended:
            progress.ended, progress.cut.before_at = True, None
            self._news.notes += filter(None, [why])

    def _lock(self, ring: Connection) -> None:
        pids = [ring.header.reader_pid(slot) for slot in ring.header.slots]
        if None not in pids or not _free_slots(ring.data):
            raise WrongRingError(
                f"{self.name} already has all its readers (pid "
                f"{', '.join(str(pid) for pid in pids if pid is not None)}); "
                "stop one, or make the ring for one more with dada_db -r"
            )
        self._header_slot, self._slot = map(_lock_slot, (ring.header, ring.data))

    def _check_place(self) -> None:
        side, progress = self._side, self._record.progress
        count = self.data.call("get_read_count")
        ours = progress is not None and not progress.ended
        begun = ours and progress is not None and bool(side.held or progress.taken_bytes)
        reading = self._within_transfer or (side.held is not None and count == side.count)
        self.data.set_reading(self._slot, reading)
        if side.fault:
            return
        if side.changing:
            self._fail(f"the last daemon was killed just as it moved on in {self.name}")
        elif reading and not (begun and count == side.count):
            self._fail(f"another reader left {self.name} in mid-observation, and took its header")
        elif count != side.count or begun != reading:
            self._abandon(f"another reader took the rest of the observation from {self.name}")
            self._record.input = InputSide(count=count)

    def _watch_peers(self) -> None:
        """A writer that dies leaves its transfer open, and its successor's data run on from it."""
        side, data = self._side, self.data
        if self.full and not data.call("sod") and not self._transfers_to_come:
            self._fail(f"{self.name} has data with no start, as after a writer that was killed")
            return
        pid, written = data.writer_pid(), data.call("get_write_count")
        begun = self._transfers_to_come + data.call("sod")
        ends = self.ends
        if side.last_of_writer or pid != data.writer_pid() or ends != self.ends:
            return
        now, before = Sighting(pid, side.finished + ends, written), side.writer
        if begun <= ends:
            side.writer = None
        elif pid is None:
            side.last_of_writer = now
        elif before and before.transfer == now.transfer and before.pid != pid:
            side.last_of_writer = before
        else:
            side.writer = now

    def _forget_ring(self) -> None:
        side, progress = self._side, self._record.progress
        if progress and not progress.ended and not side.fault:
            self._abandon(
                f"{self.name} was destroyed in mid-observation; whatever it still held is lost"
            )
            if self._ring:
                unread = self.data.call("get_write_count") - side.count - bool(side.held)
                self._news.lost_blocks += max(unread, 0)
        self._record.input = InputSide()


def _free_slots(block: Block) -> set[int]:
    return {slot for slot in block.slots if block.reader_pid(slot) is None}


def _lock_slot(block: Block) -> int:
    """Which of the readers' places the library gives, which it does not tell."""
    while True:
        free = _free_slots(block)
        block.call("lock_read")
        if len(taken := free - _free_slots(block)) == 1:
            return taken.pop()
        block.call("unlock_read")
