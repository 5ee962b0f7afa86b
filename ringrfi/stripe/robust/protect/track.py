"""A track: where a dispersed pulse would lie in a block. Times and widths are in samples."""

from typing import NamedTuple

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine

# Well above that of any burst yet found.
MOST_DM = 5000.0
# A lead is a track to try, as a row of floats: a Track's fields, and then these.
SOURCE, PRIORITY, UPWARD, LEAD_FIELDS = 5, 6, 7, 8
SUBBANDS, CHANNELS, WHOLE_BAND = range(3)  # what it was seen in


class Track(NamedTuple):
    time: float  # of its peak at the top of the band. Sample i lasts from i to i + 1
    dm: float
    width: float
    first: int  # the channels that it lights
    stop: int


@inlined
def arrival(track: Track, delays: Array, channel: int) -> float:
    """`delays` are each channel's at a DM of 1."""
    return track.time + track.dm * delays[min(max(channel, 0), len(delays) - 1)]


@inlined
def sweep(track: Track, delays: Array, first: int, stop: int) -> float:
    """How long it takes to cross some channels."""
    return abs(arrival(track, delays, stop - 1) - arrival(track, delays, first))


@routine
def in_block(track: Track, delays: Array, times: int, first: int, stop: int) -> tuple[int, int]:
    """Those of some channels in which it arrives during the block, or within a width of that."""
    early = _channel_at(track, delays, -track.width)
    late = _channel_at(track, delays, times + track.width)
    return max(first, min(early, late)), min(stop, max(early, late))


@routine
def _channel_at(track: Track, delays: Array, time: float) -> int:
    low, high, falls = 0, len(delays), delays[-1] > delays[0]
    while low < high:
        middle = (low + high) // 2
        if (arrival(track, delays, middle) < time) == falls:
            low = middle + 1
        else:
            high = middle
    return low


@routine
def add_lead(
    leads: Array, count: int, track: Track, source: int, priority: float, upward: float
) -> int:
    """Returns how many there now are. The last place of a full list goes to the better lead."""
    if count == len(leads):
        count -= 1
        if leads[count, PRIORITY] > priority:
            return count + 1
    put_track(leads, count, track)
    leads[count, SOURCE], leads[count, PRIORITY] = source, priority
    leads[count, UPWARD] = upward
    return count + 1


@inlined
def put_track(rows: Array, k: int, track: Track) -> None:
    rows[k, 0], rows[k, 1], rows[k, 2] = track.time, track.dm, track.width
    rows[k, 3], rows[k, 4] = track.first, track.stop


@inlined
def track_in(rows: Array, k: int) -> Track:
    return Track(rows[k, 0], rows[k, 1], rows[k, 2], int(rows[k, 3]), int(rows[k, 4]))
