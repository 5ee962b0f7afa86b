"""Cuts buffers of any length into the filter's blocks, and deals blocks into other buffers.

A block that lies within one buffer is used where it is. Only the others are copied, through spare
blocks. Every copy can be done again, so the counts here are all that a restart needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ringrfi.rings.mapping import Mapper
from ringrfi.rings.psrdada.places import Place


@dataclass
class Cut:
    index: int = 0  # of the block that is next
    used: int = 0  # spectra of the input buffer
    gathered: int = 0  # spectra of the next block that are in its spare
    before_at: int | None = None  # where the block before starts, if it is in the input buffer
    before_spare: bool = False  # the block before is in the other spare


class Cutter:
    def __init__(self, cut: Cut, spares: Sequence[Place], mapped: Mapper) -> None:
        self._cut, self._spares, self._mapped = cut, spares, mapped
        self._length = spares[0].shape[1]

    def whole_block(self, buffer: Place | None) -> Place | None:
        """The next block, if all of it is at hand."""
        cut = self._cut
        if cut.gathered == self._length:
            return self._spare(cut.index)
        if buffer and not cut.gathered and buffer.shape[1] - cut.used >= self._length:
            return buffer.span(cut.used, self._length)
        return None

    def last_block(self) -> tuple[Place, Place | None] | None:
        """What is left at the end, and the block before it, from which it borrows statistics."""
        cut = self._cut
        before = self._spare(cut.index - 1) if cut.before_spare else None
        return (self._spare(cut.index).span(0, cut.gathered), before) if cut.gathered else None

    def gather(self, buffer: Place) -> bool:
        """Copy what the buffer has of the next block. False if it has no more."""
        cut = self._cut
        count = min(buffer.shape[1] - cut.used, self._length - cut.gathered)
        if count:
            spare = self._spare(cut.index).span(cut.gathered, count)
            _copy(buffer.span(cut.used, count), spare, self._mapped)
            cut.used, cut.gathered = cut.used + count, cut.gathered + count
        return count > 0

    def leave(self, buffer: Place, *, may_end: bool) -> None:
        """Finish with a buffer. Unless `may_end`, a full one is known to follow."""
        cut = self._cut
        if may_end and cut.before_at is not None:
            before = buffer.span(cut.before_at, self._length)
            _copy(before, self._spare(cut.index - 1), self._mapped)
            cut.before_spare = True
        cut.used, cut.before_at = 0, None

    def done(self) -> None:
        """The next block has been filtered."""
        cut = self._cut
        cut.before_spare = cut.gathered > 0
        cut.before_at = None if cut.gathered else cut.used
        cut.used += 0 if cut.gathered else self._length
        cut.index, cut.gathered = cut.index + 1, 0

    def _spare(self, index: int) -> Place:
        return self._spares[index % 2]


@dataclass
class Deal:
    sent: int = 0  # spectra of the observation before the output buffer
    filled: int = 0  # spectra in the output buffer
    spare_start: int = 0  # from here to `spare_stop`, the spare is still to be dealt
    spare_stop: int = 0

    def move_on(self) -> None:
        """The output buffer has gone."""
        self.sent, self.filled = self.sent + self.filled, 0


class Dealer:
    def __init__(self, deal: Deal, spare: Place, mapped: Mapper) -> None:
        self._deal, self._spare, self._mapped = deal, spare, mapped

    def place(self, buffer: Place, count: int) -> Place:
        """Where to write a block of so many spectra."""
        if self._fits(buffer, count):
            return buffer.span(self._deal.filled, count)
        return self._spare.span(0, count)

    def written(self, buffer: Place, count: int) -> None:
        deal = self._deal
        if self._fits(buffer, count):
            deal.filled += count
        else:
            deal.spare_start, deal.spare_stop = 0, count

    def scatter(self, buffer: Place) -> bool:
        """Copy what the buffer has room for. False if there was nothing to copy."""
        deal = self._deal
        count = min(deal.spare_stop - deal.spare_start, buffer.shape[1] - deal.filled)
        if count:
            spare = self._spare.span(deal.spare_start, count)
            _copy(spare, buffer.span(deal.filled, count), self._mapped)
            deal.spare_start, deal.filled = deal.spare_start + count, deal.filled + count
        return count > 0

    def close_up(self, buffer: Place) -> None:
        """Move the beams of a short last buffer together. This alone cannot be done twice."""
        whole, count = buffer.view(self._mapped), self._deal.filled
        rows = whole.reshape(-1, whole.shape[2])
        for beam in range(1, len(whole)):
            rows[beam * count : (beam + 1) * count] = whole[beam, :count]

    def _fits(self, buffer: Place, count: int) -> bool:
        return self._deal.filled + count <= buffer.shape[1]


def _copy(source: Place, target: Place, mapped: Mapper) -> None:
    target.view(mapped)[:] = source.view(mapped)
