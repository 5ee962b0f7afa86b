"""The passes that `robust` makes over a block's bytes."""

import numpy as np
from numpy import float32, int8, int16, int32, uint16

from ringrfi.arrays import Array
from ringrfi.jit import kernel
from ringrfi.simd import convert, dot_pairs, load, maximum, reinterpret, splat, store, total
from ringrfi.stripe import byte_kernels
from ringrfi.stripe.baseline import to_15_bits
from ringrfi.stripe.byte_kernels import SUBBAND_CHANNELS
from ringrfi.stripe.patch import copy_as_floats, find_patches
from ringrfi.stripe.workspace import Channels, Spectra

TURN_BITS = 22  # a peak's key is its value above this many bits, and its turn of 8 rows below


@kernel
def mark_patches(block: Array, channel_count: int, patched: Array) -> None:
    find_patches(block, channel_count, patched)


@kernel
def sum_powers(
    block: Array, flip: int, left_out: Array, spectra: Spectra, channels: Channels
) -> int:
    """Power sums of the other spectra, as if they lay end to end. Returns how many they are.

    `spectra.times` and `spectra.starts` then list them, and float rows 0 and 1 are their ends.
    """
    width, count = block.shape[1], 0
    spectra.zeros.fill(flip)
    spectra.starts.fill(np.int64(spectra.zeros.ctypes.data) - np.int64(block.ctypes.data))
    for t in range(len(block)):
        if not left_out[t]:
            spectra.times[count], spectra.starts[count + 1] = t, t * width
            count += 1
    channels.sums.fill(0)
    if count:
        starts = spectra.starts[: (count + 7) // 8 * 8 + 1]
        byte_kernels.add_power_sums(block, flip, starts, channels.partial, channels.sums)
        copy_as_floats(block, flip, spectra.times[0], spectra.floats[0])
        copy_as_floats(block, flip, spectra.times[count - 1], spectra.floats[1])
    return count


@kernel
def subband_means(
    block: Array, flip: int, weight: Array, channels: Channels, live: Array, out: Array
) -> None:
    """out[time, sub-band] = the mean of weight (x - mean) over its `live`, weighted channels."""
    spectra, width = block.shape
    subbands, weights, words = width // SUBBAND_CHANNELS, channels.products, channels.words
    unit = to_15_bits(weight, weights)
    scale, offset = np.empty(subbands, float32), np.empty(subbands, int32)
    for band in range(subbands):
        first, level, live[band] = band * SUBBAND_CHANNELS, 0.0, 0
        for j in range(SUBBAND_CHANNELS):
            words[first + j // 2 + 16 * (j % 2)] = weights[first + j]
            level += weights[first + j] * (channels.mean[first + j] + 128)
            live[band] += weights[first + j] > 0
        scale[band], offset[band] = 1 / (unit * max(live[band], 1)), round(level)
    to_unsigned, low_byte, eight = (
        splat(flip ^ -128, int8, 32),
        splat(255, uint16, 16),
        splat(8, uint16, 16),
    )
    sums = channels.partial
    for t in range(spectra):
        for band in range(subbands):
            x = reinterpret(load(block, t * width + 32 * band, 32) ^ to_unsigned, uint16)
            even = dot_pairs(convert(x & low_byte, int16), load(words, 32 * band, 16))
            odd = dot_pairs(convert(x >> eight, int16), load(words, 32 * band + 16, 16))
            sums[band] = total(even + odd)
        for band in range(subbands):
            out[t, band] = float32(int32(sums[band] - offset[band])) * scale[band]


@kernel
def find_peaks(block: Array, flip: int, starts: Array, count: int, keys: Array) -> None:
    """Each channel's highest value among the listed spectra, and a turn of 8 that has it."""
    width = block.shape[1]
    to_signed, shift = splat(flip, int8, 32), splat(TURN_BITS, int32, 32)
    keys[:width] = -(2**31)
    for first in range(0, count, 8):
        turn = splat(first // 8, int32, 32)
        for j in range(0, width, 32):
            peak = splat(-128, int8, 32)
            for row in range(8):
                peak = maximum(
                    peak, load(block, starts[min(first + row + 1, count)] + j, 32) ^ to_signed
                )
            store(keys, j, maximum(load(keys, j, 32), convert(peak, int32) << shift | turn))
