"""Step 6, write: each channel's gain and offset, in 16-bit fixed point."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int16, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, inlined, routine
from ringrfi.kernels.simd import (
    any_lane,
    as_if_zipped,
    convert,
    greatest,
    load,
    maximum,
    minimum,
    round_down,
    select,
    splat,
    store,
)
from ringrfi.stripe.robust.notch.fringes import Fringes
from ringrfi.stripe.robust.tiles import MOST_GAIN, PAIR_CHANNELS, STRIP_CHANNELS, Columns

# Times 256, it is the most that a signed word holds.
_MOST_FIXED_GAIN = 127.0
# Where a count of input is about one of output or more, a channel rounds all its samples alike.
# That would move its level at random from block to block, by more than noise does; so neighbours'
# levels are rounded in turn. And all could miss a subtraction of under half a count; so offsets
# spread over a count keep their sum right.
COARSE_GAIN = 0.9
OFFSETS = ((np.arange(STRIP_CHANNELS) * 13 % 32 - 15.5) / 32).astype(float32)


class Levels(NamedTuple):
    """Of the output, in counts."""

    channels: int
    mean: float
    sigma: float
    noise_gain: float  # the sigmas that 1 in a noise byte stands for, or 0 to fill with the mean


@routine
def find_scales(kept: Array, variances: Array, levels: Levels, scales: Array) -> None:
    """The counts that a sigma is to have in each strip."""
    sigma, count = levels.sigma, 0
    if not levels.noise_gain:  # flat channels have no share in the block's variance
        for channel in range(len(kept)):
            count += kept[channel]
        sigma *= np.sqrt(levels.channels / max(count, 1))
    for strip in range(len(scales)):
        scales[strip] = sigma / np.sqrt(variances[strip])


@allocating
def to_fixed_point(kept: Array, columns: Columns, scales: Array, mean: float, fixed: Array) -> int:
    """For each pair of strips, its channels' gains and offsets. Returns their fraction bits."""
    largest, bits = splat(1, float32, 32), 0
    ideal, owed = np.empty(STRIP_CHANNELS, float32), 0.0
    for strip in range(len(scales)):
        largest = maximum(largest, _gains(columns, scales, strip))
    while greatest(largest) * (2 << bits) <= _MOST_FIXED_GAIN:
        bits += 1
    for strip in range(len(scales)):
        channel, gain = strip * STRIP_CHANNELS, _gains(columns, scales, strip)
        level, offset = load(columns.level, channel, 32), splat(mean + 0.5, float32, 32)
        coarse = (gain > COARSE_GAIN) & (convert(load(kept, channel, 32), float32) > 0)
        gain = round_down(gain * (128 << bits) + 0.5)
        if any_lane(coarse):
            above = (round_down(level + 0.5) - level) * gain * (1 / (128 << bits))
            store(ideal, 0, select(coarse, above + mean, 0))
            owed = _round_in_turn(ideal, owed)
            offset = select(coarse, load(ideal, 0, 32) - above + load(OFFSETS, 0, 32) + 0.5, offset)
        offset = offset * (1 << bits) - gain * level * (1 / 128)
        at = channel + strip // 2 * PAIR_CHANNELS
        store(fixed, at, _as_words(gain))
        store(fixed, at + PAIR_CHANNELS, _as_words(offset))
    _zip_pairs(fixed)
    return bits


@routine
def _zip_pairs(words: Array) -> None:
    for at in range(0, words.size, PAIR_CHANNELS):
        low, high = as_if_zipped(load(words, at, 32), load(words, at + 32, 32))
        store(words, at, low)
        store(words, at + 32, high)


@inlined
def _round_in_turn(values: Array, owed: float) -> float:
    """Each takes up what the last was short of. Returns what is still owed."""
    summed, before = owed, 0.0
    for k in range(len(values)):
        summed += values[k]
        values[k], before = np.rint(summed) - before, np.rint(summed)
    return summed - before


@inlined
def _gains(columns: Columns, scales: Array, strip: int) -> Array:
    gain = minimum(load(columns.gain, strip * STRIP_CHANNELS, 32), MOST_GAIN) * scales[strip]
    return minimum(gain, _MOST_FIXED_GAIN)


@inlined
def _as_words(values: Array) -> Array:
    return convert(whole_words(values), int16)


@inlined
def whole_words(values: Array) -> Array:
    """Rounded down to what a word can hold, as int32."""
    return convert(round_down(minimum(maximum(values, -32767), 32767)), int32)


@routine
def fringes_to_fixed_point(
    fringes: Fringes, columns: Columns, scales: Array, bits: int, amounts: Array
) -> None:
    """Half a count for each channel that needs turning, and then minus each wave's amounts."""
    width = len(columns.gain)
    for strip in range(len(scales)):
        channel, half = strip * STRIP_CHANNELS, splat((1 << bits) / 2, float32, 32)
        coarse = _gains(columns, scales, strip) > COARSE_GAIN
        store(amounts, channel, _as_words(select(coarse, half, 0)))
        for source in range(fringes.depths[strip >> 1]):
            own = load(fringes.amounts, source * width + channel, 32) * scales[strip] * (1 << bits)
            store(amounts, (source + 1) * width + channel, _as_words(0.5 - own))
    _zip_pairs(amounts)
