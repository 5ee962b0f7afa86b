"""Reading a ring. Readers map it read-only, and leave no trace in it."""

import time
from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import NotWrittenError, OverwrittenError, RingNotFoundError, SettingsError
from ringrfi.rings import header
from ringrfi.rings.attached import AttachedRing
from ringrfi.rings.model import BlockInfo, Observation
from ringrfi.rings.native import open_to_read

POLL_S = 0.002


@dataclass(frozen=True, eq=False)
class Span:
    """A checked copy of consecutive samples of one beam."""

    data: Array  # [time, channel]
    lost: Array  # bool [time]: True where noise stands in for lost data
    time_ns: int  # Unix time of the first sample
    observation: Observation


class BlockReader(AttachedRing):
    """Reads any ring that has our header."""

    @property
    def writer_alive(self) -> bool:
        return self._ring.writer_alive

    @property
    def writer_pid(self) -> int:
        return self._ring.words[header.WRITER_PID]

    @property
    def heartbeat_ns(self) -> int:
        """Unix time at which the writer last gave a sign of life."""
        return self._ring.words[header.HEARTBEAT_NS]

    def newest(self) -> BlockInfo | None:
        """The newest block's record, if the ring holds any."""
        return self._ring.newest()

    def held(self) -> list[BlockInfo]:
        """The records of all the blocks that the ring holds, oldest first."""
        committed = self.committed
        numbers = range(max(committed - self.layout.capacity, 0), committed)
        return [info for number in numbers if (info := self._ring.info(number))]

    def wait_for(self, number: int, timeout: float) -> None:
        """Return once the block has been written, or raise NotWrittenError."""
        deadline = time.monotonic() + timeout
        while self.committed <= number:
            if time.monotonic() >= deadline:
                raise NotWrittenError(f"block {number} of {self.name} is not written yet")
            time.sleep(POLL_S)

    def info(self, number: int) -> BlockInfo:
        """A block's record. Raises NotWrittenError or OverwrittenError if it is not held."""
        if number < 0:
            raise SettingsError(f"block numbers start at 0, got {number}")
        self.wait_for(number, 0)
        if info := self._ring.info(number):
            return info
        raise OverwrittenError(f"block {number} of {self.name} is no longer in the ring")

    def view(self, number: int) -> Array:
        """The block where it lies, as [beam, time, channel]. Call `info` again after using it."""
        rows = self.info(number).valid_samples // self.layout.samples_per_row
        return self.layout.block_view(self._ring.data, number)[:, :rows]

    def read_block(self, number: int, timeout: float = 0.0) -> tuple[BlockInfo, Array]:
        """A block's record, and a checked copy of its valid samples."""
        self.wait_for(number, timeout)
        data = self.view(number).copy()
        return self.info(number), data

    def read_span(
        self, beam: int, start: int, count: int, observation: Observation | None = None
    ) -> Span:
        """`count` samples from sample `start` of an observation (by default the newest)."""
        layout, per_row = self.layout, self.layout.samples_per_row
        if not 0 <= beam < layout.beams:
            raise SettingsError(f"{self.name} has beams 0 to {layout.beams - 1}, not {beam}")
        if start < 0 or count < 1 or start % per_row or count % per_row:
            even = ", both even" if per_row > 1 else ""
            raise SettingsError(f"a span needs a start from 0 and a count from 1{even}")
        last = self._last_block_of(observation)
        written = last.index * layout.samples + last.valid_samples
        if start + count > written:
            raise NotWrittenError(
                f"{self.name} has samples up to {written - 1} so far, not {start + count - 1}"
            )
        pieces, lost = [], []
        for index in range(start // layout.samples, (start + count - 1) // layout.samples + 1):
            number = last.number - (last.index - index)
            if number < 0 or self.info(number).observation.id != last.observation.id:
                raise OverwrittenError(f"{self.name} does not hold sample {start}")
            first = max(start - index * layout.samples, 0)
            stop = min(start + count - index * layout.samples, layout.samples)
            pieces.append(self.view(number)[beam, first // per_row : stop // per_row].copy())
            info = self.info(number)
            if info.valid_samples < stop:
                raise NotWrittenError(f"block {number} of {self.name} was cut short")
            lost.append(np.full(stop - first, info.lost))
        seen = last.observation
        return Span(np.concatenate(pieces), np.concatenate(lost), seen.time_ns(start), seen)

    def _last_block_of(self, observation: Observation | None) -> BlockInfo:
        committed = self.committed
        for number in range(committed - 1, max(committed - self.layout.capacity, 0) - 1, -1):
            info = self._ring.info(number)
            if info and (observation is None or info.observation.id == observation.id):
                return info
        current = self.observation
        if observation is None or (current and current.id == observation.id):
            raise NotWrittenError(f"{self.name} has no block of the observation yet")
        raise OverwrittenError(f"{self.name} no longer holds that observation")


class RingReader(BlockReader):
    """Attaches to a ring, waiting up to `timeout` seconds for it to appear."""

    def __init__(self, name: str, timeout: float = 0.0) -> None:
        deadline = time.monotonic() + timeout
        while True:
            try:
                super().__init__(open_to_read(name))
                return
            except RingNotFoundError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(10 * POLL_S)
