"""Step 6, write: the block in sigmas, less the interference, and filled where it was cut.

The arithmetic is 16-bit fixed point. `zip_low` and `zip_high` widen a strip's bytes in an order of
their own, which the terms for its channels follow.
"""

import numpy as np
from numpy import float32, int8, int16, int32, uint8

from ringrfi.arrays import Array
from ringrfi.jit import inlined, kernel, routine
from ringrfi.noise import NoiseTable, noise_bytes, run_starts
from ringrfi.simd import (
    add_saturating,
    any_lane,
    clamp,
    convert,
    fence,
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
    unzip,
    unzip_to_bytes,
    zip_high,
    zip_low,
)
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, Columns

MOST_GAIN = 5.3  # 1 / sigma; only a nearly constant channel asks for more
_MOST_FIXED_GAIN = 127.0
# Where a count of input is about one of output or more, every channel could round alike, and all
# miss a subtraction of under half a count. Offsets spread over a count keep their sum right.
COARSE_GAIN = 0.9
OFFSETS = ((np.arange(STRIP_CHANNELS) * 13 % 32 - 15.5) / 32).astype(float32)
_ZIPPED = np.arange(STRIP_CHANNELS).reshape(2, 2, 8).transpose(1, 0, 2).ravel()


@kernel
def write_block(
    block: Array,
    flip: int,
    replaced: Array,
    columns: Columns,
    removed: Array,
    scales: Array,
    fill: tuple[float, float],
    noise: NoiseTable,
    key: int,
    out: Array,
) -> None:
    """`scales` is the counts that a sigma is to have in each strip. `fill` is the output's mean,
    and the gain of a noise byte.
    """
    (spectra, width), (strips, slabs, _) = block.shape, replaced.shape
    divided, aligned = len(removed) > strips, out.ctypes.data & np.uintp(31) == 0
    fixed, has_cuts = np.empty(3 * width, int16), np.empty(strips, np.bool_)
    less = np.empty(SLAB_SPECTRA * (width if divided else strips), int16)
    fraction_bits = _to_fixed_point(columns, scales, fill[0], fixed)
    bits = splat(fraction_bits, int16, 16)
    zero, mean = splat(0, int8, 32), splat(min(int(fill[0] + 0.5), 255), uint8, 32)
    for t in range(spectra):
        slab, row = t // SLAB_SPECTRA, t % SLAB_SPECTRA
        if row == 0:
            _list_removed(removed, scales, 1 << fraction_bits, t, less)
            for strip in range(strips):
                has_cuts[strip] = any_lane(load(replaced, (strip * slabs + slab) * 32, 32) > 0)
        value_at, sign_at = run_starts(key, t, noise.places)
        for strip in range(strips):
            channel = strip * STRIP_CHANNELS
            at = t * width + channel
            prefetch(block, at + 2 * width)
            if divided:
                low, high = (
                    load(less, row * width + channel, 16),
                    load(less, row * width + channel + 16, 16),
                )
            else:
                low = high = splat(less[np.uintp(strip * SLAB_SPECTRA + row)], int16, 16)
            x = load(block, at, 32) ^ flip
            low = _scaled(zip_low(zero, x), fixed, 3 * channel, bits, low)
            high = _scaled(zip_high(zero, x), fixed, 3 * channel + 16, bits, high)
            counts = unzip_to_bytes(low, high)
            if has_cuts[np.uintp(strip)]:
                words, filled = load(replaced, (strip * slabs + slab) * 32, 32), mean
                if fill[1]:
                    filled = _noise(noise, value_at + channel, sign_at + channel, fill)
                counts = select(words << (15 - row), filled, counts)
            if aligned:
                stream(out, at, counts, 32)
            else:
                stream(out, at, counts, 16)
    fence()


@routine
def _to_fixed_point(columns: Columns, scales: Array, mean: float, fixed: Array) -> int:
    """For each strip, its channels' whole levels, gains and offsets. Returns the fraction bits."""
    largest = 1.0
    for channel in range(len(columns.gain)):
        gain = min(columns.gain[channel], float32(MOST_GAIN)) * scales[channel // STRIP_CHANNELS]
        largest = max(largest, gain)
    bits = int(np.log2(_MOST_FIXED_GAIN / min(largest, _MOST_FIXED_GAIN)))
    unit = float32(1 << bits)
    for channel in range(0, len(columns.gain), STRIP_CHANNELS):
        gain = (
            minimum(load(columns.gain, channel, 32), MOST_GAIN) * scales[channel // STRIP_CHANNELS]
        )
        gain, level = minimum(gain, _MOST_FIXED_GAIN), load(columns.level, channel, 32)
        whole = round_down(level + 0.5)
        offset = gain * (whole - level) + select(gain > COARSE_GAIN, load(OFFSETS, 0, 32), 0)
        _store_zipped(fixed, 3 * channel, whole * 128)
        _store_zipped(fixed, 3 * channel + 32, gain * unit * 256 + 0.5)
        _store_zipped(fixed, 3 * channel + 64, (offset + mean + 0.5) * unit)
    return bits


@inlined
def _store_zipped(fixed: Array, at: int, values: Array) -> None:
    store(fixed, at, convert(convert(round_down(values), int32), int16))
    store(fixed, at, unzip(load(fixed, at, 16), load(fixed, at + 16, 16)))


@routine
def _list_removed(removed: Array, scales: Array, unit: int, first: int, less: Array) -> None:
    """What to take from a slab: [strip, row], or where strips are divided, [row, channel]."""
    (subbands, times), width = removed.shape, len(scales) * STRIP_CHANNELS
    size = width // subbands
    for subband in range(subbands):
        channel = subband * size
        counts = load(removed, subband * times + first, 16) * (
            unit * scales[channel // STRIP_CHANNELS]
        )
        counts = minimum(maximum(counts + (subband * 159 % 256 + 0.5) / 256, -32000), 32000)
        words = convert(convert(round_down(counts), int32), int16)
        if size == STRIP_CHANNELS:
            store(less, subband * SLAB_SPECTRA, words)
            continue
        for each in range(channel, channel + size):
            scatter(
                less, each - each % STRIP_CHANNELS + _ZIPPED[each % STRIP_CHANNELS], width, words
            )


@inlined
def _scaled(x: Array, fixed: Array, at: int, bits: Array, less: Array) -> Array:
    """16 outputs, from samples that are the high bytes of their words."""
    above = (reinterpret(x, int16) >> 1) - load(fixed, at, 16)
    signal = multiply_fractions(above, load(fixed, at + 32, 16))
    return add_saturating(add_saturating(signal, 0 - less), load(fixed, at + 64, 16)) >> bits


@inlined
def _noise(noise: NoiseTable, value_at: int, sign_at: int, fill: tuple[float, float]) -> Array:
    draws = noise_bytes(noise.values, noise.signs, value_at, sign_at)
    counts = convert((convert(draws, float32) + 0.5) * fill[1] + (fill[0] + 0.5), int32)
    return convert(clamp(counts, splat(0, int32, 32), splat(255, int32, 32)), uint8)
