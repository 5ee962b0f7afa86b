"""The counts that all programs on a PSRDADA block share. The library has no calls for most."""

import ctypes
from ctypes import c_int, c_uint, c_uint8, c_uint64

# From ipcbuf.h.
TRANSFERS = 8  # IPCBUF_XFERS
_READERS = 8


class Ledger(ctypes.Structure):
    """ipcsync_t. Buffers and transfers are numbered from the ring's making."""

    _fields_ = (
        ("semaphore_keys", c_int * (1 + _READERS)),
        ("buffers", c_uint64),
        ("buffer_bytes", c_uint64),
        ("opened_buffers", c_uint64),
        ("filled_buffers", c_uint64),
        ("writer_state", c_int),
        ("writer_transfer", c_uint64),
        ("reader_buffer", c_uint64 * _READERS),
        ("reader_state", c_int * _READERS),
        ("reader_transfer", c_uint64 * _READERS),
        ("readers", c_uint),
        ("start_buffer", c_uint64 * TRANSFERS),
        ("start_byte", c_uint64 * TRANSFERS),
        ("may_end", c_uint8 * TRANSFERS),
        ("end_buffer", c_uint64 * TRANSFERS),
        ("end_byte", c_uint64 * TRANSFERS),
    )

    @property
    def has_open_start(self) -> bool:
        """Whether a writer has marked a start of data, and not yet its end."""
        if not (transfer := self.writer_transfer):
            return bool(self.start_buffer[0] or not self.may_end[0])
        return bool(self.start_buffer[transfer % TRANSFERS] >= self._buffers_before(transfer))

    @property
    def has_open_transfer(self) -> bool:
        unended = self.filled_buffers > self._buffers_before(self.writer_transfer)
        return bool(unended or self.has_open_start)

    def has_cleared_some(self, slot: int) -> bool:
        """Of the transfer that this reader is to finish next."""
        return bool(self.reader_buffer[slot] > self._buffers_before(self.reader_transfer[slot]))

    def next_buffer(self, slot: int) -> int:
        """Before version 1.1.0, a reader's count stays on the buffer that ended a transfer."""
        number = self.reader_buffer[slot]
        return int(number + (number + 1 == self._buffers_before(self.reader_transfer[slot])))

    def next_transfer_is_empty(self, slot: int) -> bool:
        transfer = self.reader_transfer[slot]
        at = transfer % TRANSFERS
        one_buffer = (
            transfer < self.writer_transfer and self.start_buffer[at] == self.end_buffer[at]
        )
        return bool(one_buffer and not self.end_byte[at])

    def last_bytes(self, count: int) -> int:
        """The data in the last so many buffers, of which those that end a transfer are short."""
        filled, transfers = self.filled_buffers, self.writer_transfer
        ended = (each % TRANSFERS for each in range(max(transfers - TRANSFERS, 0), transfers))
        sizes = [
            self.end_byte[at] for at in ended if filled - count <= self.end_buffer[at] < filled
        ]
        return int(sum(sizes) + (count - len(sizes)) * self.buffer_bytes)

    def _buffers_before(self, transfer: int) -> int:
        return int(self.end_buffer[(transfer - 1) % TRANSFERS] + 1) if transfer else 0
