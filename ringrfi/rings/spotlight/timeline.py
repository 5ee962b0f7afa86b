"""Places TELRing's blocks in time.

The ring names no observation. One is a run of time stamps that advance in whole blocks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ringrfi.rings.model import BlockInfo
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES
from ringrfi.rings.spotlight.tel import SLOTS, Stamped

ON_TIME_BLOCKS = 0.01
_DRIFT_BLOCKS = 0.5


def block_ns(sample_time: float) -> float:
    return BLOCK_SAMPLES * sample_time * 1e9


def blocks_after(earlier: BlockInfo, time_ns: int, tolerance_blocks: float) -> int | None:
    """How many whole blocks after another a time lies. None: it lies between two."""
    blocks = (time_ns - earlier.time_ns) / block_ns(earlier.observation.sample_time)
    return round(blocks) if abs(blocks - round(blocks)) <= tolerance_blocks else None


def place(anchor: BlockInfo, block: Stamped) -> BlockInfo | None:
    """A block's index and true time, given an earlier one of its run. None: time has jumped."""
    length_ns, steps = block_ns(anchor.observation.sample_time), block.number - anchor.number
    late = (block.time_ns - anchor.time_ns) / length_ns - steps
    next_late = (block.next_ns - anchor.time_ns) / length_ns - steps - 1
    placed = replace(anchor, number=block.number, index=anchor.index + steps, time_ns=block.time_ns)
    if abs(late) <= ON_TIME_BLOCKS:
        return placed
    if abs(next_late) <= ON_TIME_BLOCKS:  # a lone bad stamp
        return replace(placed, time_ns=anchor.time_ns + round(steps * length_ns))
    if max(abs(late), abs(next_late)) < _DRIFT_BLOCKS:
        return placed
    here, following = (
        blocks_after(anchor, time_ns, ON_TIME_BLOCKS) for time_ns in (block.time_ns, block.next_ns)
    )
    if here and following and steps < here < following:  # the writer left some out
        return replace(placed, index=anchor.index + here)
    return None


def first_trusted(
    held: Sequence[Stamped], sample_time: float, *, since_jump: bool
) -> Stamped | None:
    """The oldest block whose stamp the next one bears out; or the oldest since time last jumped."""
    length_ns = block_ns(sample_time)
    # Stamps that all jitter are better than none.
    for tolerance in (ON_TIME_BLOCKS, _DRIFT_BLOCKS)[: 1 + (len(held) > 3)]:
        trusted = [
            each for each in held if abs((each.next_ns - each.time_ns) / length_ns - 1) < tolerance
        ]
        for each in trusted:
            apart = (trusted[-1].time_ns - each.time_ns) / length_ns
            if not since_jump or abs(apart - (trusted[-1].number - each.number)) < tolerance:
                return each
    return None


def missed_across_runs(
    last: BlockInfo, first: Stamped, leftover_times_ns: Sequence[int], unwatched_ns: int
) -> tuple[int, bool]:
    """How many blocks were released between one run's `last` and a later run's `first`, and
    whether that is only an upper bound.

    The old run's count has gone, but its last stamps stay until the new run overwrites them.
    """
    ahead = [
        blocks_after(last, each, ON_TIME_BLOCKS) if each else None for each in leftover_times_ns
    ]
    furthest = max((each for each in ahead if each is not None), default=None)
    known = first.number + max((furthest or 0) - 1, 0)  # a run's last block is never released
    length_ns = block_ns(last.observation.sample_time)
    end_seen = furthest is not None and furthest != ahead[-1]
    if end_seen or not unwatched_ns:
        return known, False
    most = math.ceil(unwatched_ns / length_ns) + SLOTS
    if first.time_ns > last.time_ns:
        most = min(most, math.ceil((first.time_ns - last.time_ns) / length_ns) - 1)
    return max(known, most), most > known
