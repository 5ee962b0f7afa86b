"""Step 6, write: the block in sigmas, less the interference, and filled where it was cut.

The arithmetic is 16-bit fixed point.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int8, int16, int32, uint8, uint16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, inlined, kernel, routine
from ringrfi.kernels.noise import NoiseTable, noise_bytes, run_starts
from ringrfi.kernels.simd import (
    add_saturating,
    any_lane,
    as_if_zipped,
    convert,
    fence,
    greatest,
    join,
    load,
    maximum,
    minimum,
    multiply_fractions,
    prefetch,
    reinterpret,
    round_down,
    scatter,
    select,
    splat,
    store,
    stream,
    unzip_to_bytes,
    zip_high,
    zip_low,
)
from ringrfi.stripe.robust.notch.fringes import Fringes
from ringrfi.stripe.robust.tiles import (
    MOST_GAIN,
    PAIR_CHANNELS,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    Columns,
    Rows,
    Samples,
)

# Times 256, it is the most that a signed word holds.
_MOST_FIXED_GAIN = 127.0
# Where a count of input is about one of output or more, a channel rounds all its samples alike.
# That would move its level at random from block to block, by more than noise does; so neighbours'
# levels are rounded in turn. And all could miss a subtraction of under half a count; so offsets
# spread over a count keep their sum right.
COARSE_GAIN = 0.9
OFFSETS = ((np.arange(STRIP_CHANNELS) * 13 % 32 - 15.5) / 32).astype(float32)
# Those leave each channel a share of a loud source, which adds up to a line at some DM. So then
# they are turned round at random for each spectrum. Steps of the golden ratio spread most evenly.
_GOLDEN = 40503  # of 2^16
TURNS = (np.arange(STRIP_CHANNELS) * _GOLDEN % 65536).astype(uint16).view(int16)
_STRIP_TURN = STRIP_CHANNELS * _GOLDEN % 65536


class Levels(NamedTuple):
    """Of the output, in counts."""

    channels: int
    mean: float
    sigma: float
    noise_gain: float  # the sigmas that 1 in a noise byte stands for, or 0 to fill with the mean


@kernel
def write_block(
    block: Array,
    flip: int,
    samples: Samples,
    columns: Columns,
    rows: Rows,
    removed: Array,
    fringes: Fringes,
    levels: Levels,
    noise: NoiseTable,
    key: int,
    out: Array,
) -> None:
    (spectra, width), strips = block.shape, len(samples.stale)
    aligned, loud = out.ctypes.data & np.uintp(63) == 0, fringes.counts[0] > 0
    divided, waves = len(removed) > strips, np.empty(len(fringes.waves), int16)
    fixed, scales = np.empty(2 * width, int16), np.empty(strips, float32)
    changes = np.empty(SLAB_SPECTRA * (width if divided else strips), int16)
    amounts = np.empty((1 + fringes.counts[1]) * width * loud, int16)
    words, has_cuts = np.empty(width, uint16), np.empty(strips // 2, np.bool_)
    _find_scales(samples.kept, rows.noise, levels, scales)
    bits = _to_fixed_point(samples.kept, columns, scales, levels.mean, fixed)
    if loud:
        _fringes_to_fixed_point(fringes, columns, scales, bits, amounts)
    zero, mean = splat(0, int8, 64), splat(min(int(levels.mean + 0.5), 255), uint8, 64)
    for t in range(spectra):
        slab, row = t // SLAB_SPECTRA, t % SLAB_SPECTRA
        if row == 0:
            _list_changes(removed, scales, 1 << bits, t, changes)
            _list_cuts(samples.replaced, slab, words, has_cuts)
        value_at, sign_at = run_starts(key, t, noise.places)
        turn = sum(run_starts(fringes.key[0], t, noise.places)) * _GOLDEN
        turns = load(TURNS, 0, 32) + splat(turn, int16, 32)
        for wave in range(fringes.counts[1]):
            waves[wave] = int(fringes.waves[wave, t] * 32767)
        for pair in range(strips // 2):
            channel = pair * PAIR_CHANNELS
            at = t * width + channel
            prefetch(block, at + 2 * width)
            if divided:
                first = row * width + channel
                low, high = as_if_zipped(load(changes, first, 32), load(changes, first + 32, 32))
            else:
                first = np.uintp(2 * pair * SLAB_SPECTRA + row)
                second = first + np.uintp(SLAB_SPECTRA)
                low = high = join(
                    splat(changes[first], int16, 16), splat(changes[second], int16, 16)
                )
            if loud:
                later = turns + splat(_STRIP_TURN, int16, 32)
                low = _add_share(low, turns, amounts, channel)
                high = _add_share(high, later, amounts, channel + 32)
                turns = later + splat(_STRIP_TURN, int16, 32)
                for wave in range(fringes.depths[np.uintp(pair)]):
                    share, own = splat(waves[wave], int16, 32), (wave + 1) * width + channel
                    low = _add_share(low, share, amounts, own)
                    high = _add_share(high, share, amounts, own + 32)
            x = load(block, at, 64) ^ flip
            low = _scaled(zip_low(zero, x), fixed, 2 * channel, low) >> bits
            high = _scaled(zip_high(zero, x), fixed, 2 * channel + 32, high) >> bits
            counts = unzip_to_bytes(low, high)
            if has_cuts[np.uintp(pair)]:
                filled = mean
                if levels.noise_gain:
                    filled = _noise(noise, value_at + channel, sign_at + channel, levels)
                counts = select((load(words, channel, 64) & 1 << row) > 0, filled, counts)
            if aligned:
                stream(out, at, counts, 64)
            else:
                stream(out, at, counts, 16)
    fence()


@inlined
def _scaled(x: Array, fixed: Array, at: int, change: Array) -> Array:
    """32 outputs, from samples that are the high bytes of their words."""
    signal = multiply_fractions(reinterpret(x, int16), load(fixed, at, 32))
    return add_saturating(add_saturating(signal, load(fixed, at + PAIR_CHANNELS, 32)), change)


@inlined
def _list_cuts(replaced: Array, slab: int, words: Array, has_cuts: Array) -> None:
    """A slab's words side by side; and whether each pair of strips has any cut."""
    strips, slabs, _ = replaced.shape
    for strip in range(strips):
        at = (strip * slabs + slab) * STRIP_CHANNELS
        store(words, strip * STRIP_CHANNELS, load(replaced, at, 32))
        prefetch(replaced, at + STRIP_CHANNELS)
    for pair in range(strips // 2):
        has_cuts[pair] = any_lane(load(words, pair * PAIR_CHANNELS, 64) > 0)


@routine
def _find_scales(kept: Array, variances: Array, levels: Levels, scales: Array) -> None:
    """The counts that a sigma is to have in each strip."""
    sigma, count = levels.sigma, 0
    if not levels.noise_gain:  # flat channels have no share in the block's variance
        for channel in range(len(kept)):
            count += kept[channel]
        sigma *= np.sqrt(levels.channels / max(count, 1))
    for strip in range(len(scales)):
        scales[strip] = sigma / np.sqrt(variances[strip])


@allocating
def _to_fixed_point(kept: Array, columns: Columns, scales: Array, mean: float, fixed: Array) -> int:
    """For each pair of strips, its channels' gains and offsets. Returns their fraction bits."""
    largest, bits = splat(1, float32, 32), 0
    flags, ideal, owed = kept.view(int8), np.empty(STRIP_CHANNELS, float32), 0.0
    for strip in range(len(scales)):
        largest = maximum(largest, _gains(columns, scales, strip))
    while greatest(largest) * (2 << bits) <= _MOST_FIXED_GAIN:
        bits += 1
    for strip in range(len(scales)):
        channel, gain = strip * STRIP_CHANNELS, _gains(columns, scales, strip)
        level, offset = load(columns.level, channel, 32), splat(mean + 0.5, float32, 32)
        coarse = (gain > COARSE_GAIN) & (convert(load(flags, channel, 32), float32) > 0)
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
    for at in range(0, len(words), PAIR_CHANNELS):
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
    return convert(convert(round_down(minimum(maximum(values, -32767), 32767)), int32), int16)


@routine
def _list_changes(removed: Array, scales: Array, unit: int, first: int, changes: Array) -> None:
    """What to add to a slab: [strip, row], or where strips are divided, [row, channel]."""
    (subbands, times), width = removed.shape, len(scales) * STRIP_CHANNELS
    size = width // subbands
    for subband in range(subbands):
        channel, at = subband * size, subband * times + first
        prefetch(removed, at + SLAB_SPECTRA)
        counts = load(removed, at, 16) * (scales[np.uintp(channel) >> 5] * float32(unit))
        words = 0 - _as_words(counts + (subband * 159 % 256 + 0.5) / 256)
        if size == STRIP_CHANNELS:
            store(changes, subband * SLAB_SPECTRA, words)
            continue
        for each in range(channel, channel + size):
            scatter(changes, each, width, words)


@routine
def _fringes_to_fixed_point(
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


@inlined
def _add_share(change: Array, share: Array, amounts: Array, at: int) -> Array:
    return add_saturating(change, multiply_fractions(share, load(amounts, at, 32)))


@inlined
def _noise(noise: NoiseTable, value_at: int, sign_at: int, levels: Levels) -> Array:
    low = noise_bytes(noise.values, noise.signs, value_at, sign_at)
    draws = convert(
        join(low, noise_bytes(noise.values, noise.signs, value_at + 32, sign_at + 32)), float32
    )
    counts = (draws + 0.5) * (levels.noise_gain * levels.sigma) + (levels.mean + 0.5)
    return convert(convert(minimum(maximum(counts, 0), 255), int32), uint8)
