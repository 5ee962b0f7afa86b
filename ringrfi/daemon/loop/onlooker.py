"""A daemon's input ring, of either kind, as a program beside the daemon reads it."""

import contextlib
import functools

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.config.schema import Permissions, StripeSection
from ringrfi.daemon.loop.link import link_for
from ringrfi.errors import OverwrittenError, RingNotFoundError
from ringrfi.rings.model import BlockInfo, Observation
from ringrfi.rings.reader import Span


class Onlooker:
    def __init__(self, section: StripeSection, purpose: str) -> None:
        link = link_for(section, Permissions())
        if (source := link.open_source()) is None:
            raise RingNotFoundError(
                f"there is nothing to {purpose} yet: waiting for {link.awaited}"
            )
        self.name, self.layout, self._source = section.input_ring.name, source.layout, source
        self._mapped = functools.cache(lambda memory: memory.map_buffers())

    def held(self) -> list[BlockInfo]:
        committed, found = self._source.committed, []
        for number in range(max(committed - self.layout.capacity, 0), committed):
            with contextlib.suppress(OverwrittenError):
                found.append(self._source.info(number))
        return found

    def copy(self, block: BlockInfo, beam: int) -> Array:
        """Raises OverwrittenError if the writer got there first."""
        spectra = self._source.address().block(block.number, self._mapped)[beam].copy()
        return spectra[: self._source.info(block.number).valid_samples]

    def read_span(self, beam: int, start: int, count: int, observation: Observation) -> Span:
        held = {info.index: info for info in self.held() if info.observation.id == observation.id}
        first, skipped = divmod(start, self.layout.samples)
        pieces, lost = [], []
        for index in range(first, (start + count - 1) // self.layout.samples + 1):
            if index not in held:
                raise OverwrittenError(f"{self.name} does not hold block {index} any more")
            pieces.append(self.copy(held[index], beam))
            lost.append(np.full(len(pieces[-1]), held[index].lost))
        data, flags = (np.concatenate(each)[skipped : skipped + count] for each in (pieces, lost))
        return Span(data, flags, observation.time_ns(start), observation)

    def close(self) -> None:
        self._source.close()
