"""Decides what goes out next, so that no block is repeated and time never shifts."""

from dataclasses import dataclass, replace

from ringrfi.daemon.loop.ends import Source
from ringrfi.errors import OverwrittenError
from ringrfi.rings.model import BlockInfo


@dataclass(frozen=True)
class Clean:
    """Filter this input block."""

    block: BlockInfo


@dataclass(frozen=True)
class Fill:
    """Publish noise for a lost block. `skipped` earlier ones would not fit in the output ring."""

    block: BlockInfo
    skipped: int


@dataclass(frozen=True)
class Pass:
    """Move past input blocks that have no place in the output."""

    cursor: int
    lost: int
    why: str


def next_step(
    source: Source, cursor: int, last: BlockInfo | None, output_capacity: int, *, margin: int = 0
) -> Clean | Fill | Pass | None:
    """The next thing to do, given the last block published. None: wait for the source.

    `margin` gives up that many of the oldest blocks, for a daemon too slow to finish them.
    """
    found = _oldest_held(source, cursor, margin)
    if found is None:
        return None
    samples = source.layout.samples
    missing = found.number - cursor

    def fill(like: BlockInfo, first_index: int, count: int) -> Fill:
        skipped = max(0, count - output_capacity)
        index = first_index + skipped
        time_ns = like.observation.time_ns(index * samples)
        # A recreated ring can have a gap in time with no gap in its numbers.
        number = min(cursor + skipped, found.number - 1)
        block = replace(like, number=number, index=index, time_ns=time_ns, valid_samples=samples)
        return Fill(replace(block, lost=True), skipped)

    if last and last.observation.id == found.observation.id:
        gap = found.index - last.index - 1
        if gap < 0:
            return Pass(found.number + 1, 0, "the source repeated blocks that have gone out")
        return fill(found, last.index + 1, gap) if gap else Clean(found)
    if (earlier := missing - found.index) > 0:
        if last and last.source_ring_id == source.ring_id and last.valid_samples == samples:
            return fill(last, last.index + 1, earlier)
        return Pass(cursor + earlier, earlier, "an observation was overwritten before it was seen")
    return fill(found, found.index - missing, missing) if missing else Clean(found)


def _oldest_held(source: Source, cursor: int, margin: int) -> BlockInfo | None:
    committed = source.committed
    if committed == cursor:
        return None
    source.newest()  # refuses a count that has been damaged
    for number in range(max(cursor, committed - source.layout.capacity + margin), committed):
        try:
            return source.info(number)
        except OverwrittenError:
            continue
    return None
