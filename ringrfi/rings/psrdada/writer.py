"""The daemon as the writer of a PSRDADA ring: room in it, and readers that die."""

from ringrfi.errors import RingError, WrongRingError
from ringrfi.rings.psrdada.end import End, WaitingError
from ringrfi.rings.psrdada.journal import OutputSide, Sighting
from ringrfi.rings.psrdada.library import Block, Connection


class Writer(End):
    """A buffer is written once every reader has cleared it, and is opened only to be marked full.

    The library cannot hand a dead writer's open buffer to its successor, so none is left open.
    """

    _UNLOCK = "unlock_write"

    @property
    def position(self) -> int:
        """Of the buffer that is next."""
        return self._side.count % len(self.buffers)

    def need_room(self, *, for_header: bool = False, for_end: bool = False) -> None:
        """Raises WaitingError unless the next buffer is free, and whatever else is asked for."""
        for slot in self.data.slots:
            free = _is_cleared(self.data, slot)
            if for_header:
                free = free and _is_cleared(self.header, slot)
            if for_end:
                free = free and self.data.call("get_eodack_iread", slot) > 0
            if not free:
                self._wait_for(slot, "the ring is full")
            if for_header and not self._has_last_header(slot):
                self._wait_for(slot, "the last observation is still to be begun")

    def begin(self, raw_header: bytes | None, buffer_spectra: int) -> None:
        """Send a header, which is None if it is too long. Raises WaitingError if it cannot go.

        All headers go in one transfer, whose start is moved to each in turn. A reader that stays
        attached cannot read past that transfer's end, and with upstream one that attaches anew
        goes back to its start. Only this suits both.
        """
        side, header = self._side, self.header
        if not raw_header:
            raise WaitingError(
                f"the header does not fit in the {header.buffer_bytes:,} bytes that {self.name} "
                "has for it; make that ring again, with a larger dada_db -a"
            )
        self.need_room(for_header=True)
        with self._journal.changing(side):
            for slot in self.data.slots:
                header.acknowledge_starts(slot)
                if not self.data.ends_to_come(slot):
                    # With upstream, a killed reader's successor will not look for the start.
                    self.data.acknowledge_starts(slot)
                    self.data.ledger.reader_buffer[slot] = side.count
            position = header.addresses.index(header.call("get_next_write"))
            header.buffer(position).data[:] = raw_header
            header.call("mark_filled", header.buffer_bytes)
            header.set_writing(False)
            self.data.call("enable_sod", side.count, 0)
            side.begun, side.buffer_spectra = True, buffer_spectra

    def send(self, size_bytes: int) -> None:
        """A buffer that is short, or empty, ends the observation. Call it within `changing`."""
        side, data = self._side, self.data
        if not size_bytes:
            data.call("enable_eod")  # as ipcio_close does; the library opens this buffer itself
        elif data.call("get_next_write") != data.addresses[self.position]:
            side.fault = f"an earlier writer left a buffer of {self.name} open"
            raise RingError(f"{side.fault}. {self.remake()}")
        data.call("mark_filled", size_bytes)
        side.count, side.unread = side.count + 1, side.unread + (size_bytes > 0)
        side.begun = size_bytes == data.buffer_bytes
        data.set_writing(side.begun)

    @property
    def _side(self) -> OutputSide:
        return self._record.output

    def _wait_for(self, slot: int, why: str) -> None:
        whom = f"a reader to attach to {self.name}"
        if (pid := self.data.reader_pid(slot)) is not None:
            whom = f"the reader of {self.name} (pid {pid})"
        raise WaitingError(f"waiting for {whom}: {why}", usual=True)

    def _has_last_header(self, slot: int) -> bool:
        """A reader takes a header before its data, so one that has begun those has copied it."""
        begun = self.data.starts_to_come(slot) <= 0 or not self.data.ends_to_come(slot)
        return begun and not self.header.call("get_nfull_iread", slot)

    def _lock(self, ring: Connection) -> None:
        for block in (ring.header, ring.data):
            if (pid := block.writer_pid()) is not None:
                raise WrongRingError(f"{self.name} already has a writer (pid {pid}); stop it")
        for block in (ring.header, ring.data):
            block.call("lock_write")

    def _check_place(self) -> None:
        side = self._side
        writing, count = self.data.ledger.has_open_transfer, self.data.call("get_write_count")
        self.data.set_writing(writing)
        self.header.set_writing(False)
        if side.changing:
            side.fault = f"the last daemon was killed just as it moved on in {self.name}"
        elif writing != side.begun or (writing and count != side.count):
            side.fault = side.fault or f"another writer was on {self.name} in mid-observation"
        side.count = count

    def _watch_peers(self) -> None:
        """A reader takes a header once. Its successor would read these data under the next."""
        side, data, unread = self._side, self.data, 0
        for slot in data.slots:
            pid = data.reader_pid(slot)
            # In this order, a reader that moves on meanwhile can only seem to owe less.
            headers = sum(self.header.call("get_nfull_iread", each) for each in data.slots)
            unfinished = data.ends_to_come(slot) + side.begun
            if unfinished:
                unread = max(unread, side.count - data.call("get_read_count_iread", slot))
            if pid != data.reader_pid(slot):
                continue
            now = Sighting(pid, self.header.call("get_write_count") - unfinished)
            before = side.readers.get(slot)
            if unfinished <= headers:
                side.readers.pop(slot, None)
            elif pid is None or (before and before.transfer == now.transfer and before.pid != pid):
                side.fault = (
                    f"a reader left {self.name} in mid-observation, and a new one would take "
                    "its data for the next observation's"
                )
            else:
                side.readers[slot] = now
        side.unread = unread

    def _forget_ring(self) -> None:
        side, progress = self._side, self._record.progress
        filled = progress.deal.filled if progress else 0
        if progress:
            progress.deal.move_on()
        if side.buffer_spectra:
            spectra = side.unread * side.buffer_spectra + filled
            block_samples = (progress and progress.block_samples) or side.buffer_spectra
            blocks, what = -(-spectra // block_samples), f"{spectra:,} spectra"
        else:
            blocks = side.unread + (filled > 0)
            what = f"{blocks:,} unfiltered buffers"
        if blocks:
            self._news.notes.append(f"up to {what} were lost with {self.name}")
            self._news.lost_blocks += blocks
        self._news.output_restarted |= side.begun or blocks > 0
        self._record.output = OutputSide()


def _is_cleared(block: Block, slot: int) -> bool:
    """Whether a reader has finished with what the next buffer held a lap ago."""
    a_lap_ago = block.call("get_write_count") - len(block.addresses)
    return block.call("get_read_count_iread", slot) > a_lap_ago or bool(
        block.call("get_nclear_iread", slot)
    )
