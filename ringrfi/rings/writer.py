"""Writing a ring. A writer never waits: it overwrites the oldest block."""

import os
import time

from ringrfi.base.arrays import Array
from ringrfi.errors import RingError, SettingsError
from ringrfi.rings import header, segment
from ringrfi.rings.attached import AttachedRing
from ringrfi.rings.header import MappedRing
from ringrfi.rings.model import BlockInfo, Observation, RingLayout
from ringrfi.rings.native import open_to_write


class Publisher(AttachedRing):
    """The one writer of a ring, for a caller that numbers and describes its own blocks."""

    def __init__(self, ring: MappedRing, created: bool) -> None:
        super().__init__(ring)
        self.created = created
        self.last = ring.newest()
        ring.words[header.WRITER_PID] = os.getpid()
        self.beat()

    def beat(self) -> None:
        """Give a sign of life. Committing a block does so too."""
        self._ring.check()
        self._ring.words[header.HEARTBEAT_NS] = time.time_ns()

    def withdraw(self, number: int) -> None:
        """Take back the block whose place `number` will have, before any of it is overwritten."""
        ring = self._ring
        ring.check()
        ring.words[ring.stamp_word(number)] = 0
        header.fence()

    def publish(self, info: BlockInfo) -> None:
        """Make a written block readable."""
        ring = self._ring
        if self.last is None or self.last.observation != info.observation:
            ring.put_observation(info.observation)
        ring.put_record(info)
        header.fence()
        ring.words[ring.stamp_word(info.number)] = info.number + 1
        header.fence()
        ring.words[header.COMMITTED] = info.number + 1
        self.last = info
        self.beat()

    def remove(self) -> None:
        """Remove the ring. Readers that have it open can finish with it."""
        if self._mapped:
            self._mapped.remove()


class RingWriter(Publisher):
    """Creates a ring, or carries on in one with the same layout, as its only writer."""

    def __init__(
        self,
        name: str,
        layout: RingLayout,
        *,
        mode: int = segment.DEFAULT_MODE,
        owner_group: str | None = None,
    ) -> None:
        super().__init__(*open_to_write(name, layout, mode, owner_group))
        self._current: Observation | None = None
        self._claimed: int | None = None
        self._next_index = self._skipped = 0

    def begin(self, observation: Observation) -> None:
        """Start an observation. Given the ring's current one, carry on where that stopped."""
        last = self.last
        resumed = last is not None and last.observation.id == observation.id
        if last and resumed and last.valid_samples < self.layout.samples:
            raise RingError("a short block has ended this observation; begin a new one")
        self._next_index = last.index + 1 if last and resumed else 0
        self._current, self._skipped, self._claimed = observation, 0, None
        self._ring.put_observation(observation)

    def skip(self, blocks: int) -> None:
        """Say that blocks never arrived, so that those after them keep their time."""
        if blocks < 0:
            raise SettingsError(f"cannot skip {blocks} blocks")
        self._skipped += blocks
        self._claimed = None

    def claim(self) -> Array:
        """The next block's place in the ring, as [beam, time, channel]. Fill it, then commit."""
        if self._current is None:
            raise RingError("call begin(observation) first; a short block ends an observation")
        self._claimed = self.committed + self._skipped
        self.withdraw(self._claimed)
        return self.layout.block_view(self._ring.data, self._claimed)

    def commit(self, valid_samples: int | None = None, *, lost: bool = False) -> BlockInfo:
        """Publish the claimed block. A short one ends the observation."""
        if self._claimed is None or self._current is None:
            raise RingError("call claim() before commit()")
        full = self.layout.samples
        valid = full if valid_samples is None else valid_samples
        if not 0 < valid <= full or valid % self.layout.samples_per_row:
            raise SettingsError(f"a block of {self.name} cannot have {valid} valid samples")
        index = self._next_index + self._skipped
        info = BlockInfo(
            number=self._claimed,
            index=index,
            observation=self._current,
            time_ns=self._current.time_ns(index * full),
            valid_samples=valid,
            lost=lost,
        )
        self.publish(info)
        self._next_index, self._skipped, self._claimed = index + 1, 0, None
        if valid < full:
            self._current = None
        return info

    def write(self, data: Array) -> BlockInfo:
        """Claim, copy and commit one block of [beam, time, channel]."""
        beams, rows, channels = self.layout.block_shape
        fits = data.ndim == 3 and data.shape[::2] == (beams, channels) and 0 < data.shape[1] <= rows
        if not fits or data.dtype != self.layout.dtype:
            raise SettingsError(
                f"a block of {self.name} is {self.layout.dtype} of shape {self.layout.block_shape}"
                f", got {data.dtype} of shape {data.shape}"
            )
        self.claim()[:, : data.shape[1]] = data
        return self.commit(data.shape[1] * self.layout.samples_per_row)
