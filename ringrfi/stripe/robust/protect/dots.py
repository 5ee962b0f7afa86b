"""Leads from dots: a steep, thin track is one bright column in each channel, and no slant.

Coherent dedispersion makes such tracks. They are too sparse to show in a sum of channels.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import any_lane, count_lanes, lane_bits, load, select, splat
from ringrfi.stripe.robust.limits import COLUMN_FALSE_ALARM, chi_squared
from ringrfi.stripe.robust.protect.track import CHANNELS, Track, add_lead
from ringrfi.stripe.robust.protect.view import (
    View,
)
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS

_LOUD = chi_squared(SLAB_SPECTRA, COLUMN_FALSE_ALARM)
_MOST_IN_TILE = 18  # a track that lights more of a tile's columns is flat enough for a slant
# Noise lights one column in 10,000, so it puts 5 on one line within 24 channels in no block.
_NEXT_CHANNELS, _LINE_CHANNELS, _LEAST_DOTS = 4, 24, 5
# Room, and a bound on the time.
_MOST_DOTS = 4096
_NO_SAMPLE = -1000 << 32
_DOT_SUPPORT = 3.0  # as a slant's is counted
_LEAST_CALM = 0.25  # a strip that is busier is full of loud columns, and shows no line


@kernel
def find_dots(view: View, least_dm: float, variance: Array, leads: Array, count: int) -> int:
    """Add a lead for each run of dots that follows the law. Returns how many leads there are."""
    strips, slabs, _ = view.mean.shape
    dots, found = np.empty((_MOST_DOTS, 2), np.int64), 0
    # Only wide channels can put dots that fill a column too far apart for a slant.
    wide_dots = len(view.live) > strips
    loud, places = np.zeros(slabs + 1, np.int64), np.empty(slabs + 1, np.int64)
    for strip in range(strips):
        first = strip * STRIP_CHANNELS
        if not wide_dots and view.calm[len(view.calm) // 2, strip] < _LEAST_CALM:
            continue
        level, gain = load(view.level, first, 32), load(view.gain, first, 32)
        times, gain = splat(0, float32, 32), gain * gain
        for slab in range(slabs):
            at = first * slabs + slab * STRIP_CHANNELS
            power = load(variance, at, 32) * (SLAB_SPECTRA - 1)
            if wide_dots:
                mean = load(view.mean, at, 32) - level
                power += mean * mean * SLAB_SPECTRA
            over, loud[slab] = power * gain > float32(_LOUD), 0
            if any_lane(over):
                times = select(over, times + 1, times)
                loud[slab] = lane_bits(over) if count_lanes(over) <= _MOST_IN_TILE else 0
        # A track crosses a channel once, and a pulsar's tracks not many times.
        rare = lane_bits((times > 0) & (times < 3.5 + slabs / 32))
        seen = listed = 0
        for slab in range(slabs if rare else 0):
            seen, places[listed] = seen | loud[slab] & rare, slab
            listed += loud[slab] & rare != 0
        for column in range(
            min(STRIP_CHANNELS, len(view.delays) - first) if _has_three(seen) else 0
        ):
            if seen >> column & 1 and view.kept[first + column]:
                found = _list_dots(view, first + column, loud, places[:listed], dots, found)
    return _list_lines(view.delays, least_dm, dots[:found], leads, count)


@inlined
def _has_three(bits: int) -> bool:
    bits &= bits - 1
    return bits & (bits - 1) != 0


@routine
def _list_dots(view: View, channel: int, loud: Array, slabs: Array, dots: Array, found: int) -> int:
    """The channel and time of the brightest sample in each run of a channel's loud columns."""
    bit, best = 1 << channel % STRIP_CHANNELS, _NO_SAMPLE
    for slab in slabs:
        if not loud[slab] & bit or found == len(dots):
            continue
        for t in range(slab * SLAB_SPECTRA, min((slab + 1) * SLAB_SPECTRA, len(view.block))):
            value = view.block[np.uintp(t), np.uintp(channel)] ^ view.flip
            best = max(best, (value << 32) - t)  # with no branch, the loads overlap
        dots[found, 0], dots[found, 1] = channel, -best & 0xFFFFFFFF
        if not loud[slab + 1] & bit:
            found, best = found + 1, _NO_SAMPLE
    return found


@routine
def _list_lines(delays: Array, least_dm: float, dots: Array, leads: Array, count: int) -> int:
    """Each dot and one in the next few channels make a line, on which more must lie."""
    trials = 0
    for one in range(len(dots)):
        channel, time = dots[one, 0], dots[one, 1]
        for other in range(one + 1, min(one + 32, len(dots))):
            if dots[other, 0] > channel + _NEXT_CHANNELS or trials > 8 * _MOST_DOTS:
                break
            apart = delays[dots[other, 0]] - delays[channel]
            lag = (dots[other, 1] - time) * np.sign(apart)
            if lag < max(dots[other, 0] - channel, least_dm * abs(apart) / 2, 1):
                continue
            dm, last, on_line = lag / abs(apart), other, 2
            for third in range(other + 1, min(other + 128, len(dots))):
                if dots[third, 0] > channel + _LINE_CHANNELS:
                    break
                trials += 1
                step = dm * (delays[dots[third, 0]] - delays[dots[last, 0]])
                if step and abs(dots[third, 1] - dots[last, 1] - step) < 2 + abs(step) / 8:
                    last, on_line = third, on_line + 1
                    dm = (dots[last, 1] - time) / (delays[dots[last, 0]] - delays[channel])
            if (
                on_line >= _LEAST_DOTS
                and dm * abs(delays[dots[last, 0]] - delays[channel]) > on_line
            ):
                width = 3 + dm * abs(delays[channel + 1] - delays[channel]) / 64
                track = Track(
                    time + 0.5 - dm * delays[channel], dm, width, channel, dots[last, 0] + 1
                )
                count = add_lead(leads, count, track, CHANNELS, _DOT_SUPPORT * on_line, 0.0)
                break
    return count
