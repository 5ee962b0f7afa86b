"""The four passes over a block of bytes, in integer vectors.

A block is int8 [time, channel], with a multiple of 64 channels. XOR with `flip` (0 for int8
input, -128 for uint8) gives the signed sample, so one compiled kernel serves both types. The
sums are exact, whatever a channel's mean.
"""

import numpy as np
from numpy import int8, int16, int32, int64, uint16, uint32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.noise import NoiseTable, noise_bytes, run_starts
from ringrfi.kernels.simd import (
    add_saturating,
    convert,
    dot_pairs,
    fence,
    load,
    multiply_fractions,
    prefetch,
    reinterpret,
    select,
    splat,
    store,
    stream,
    total,
    unzip,
    unzip_to_bytes,
    zip_high,
    zip_low,
)

TURN_SPECTRA = 8  # more would overflow the fourth powers, and one 8-way L1 set

# How far each int32 sum can go before it must be moved to a wider one.
_POWER_RUN_SPECTRA = 1000
_PRODUCT_RUN_SPECTRA = 256
_BAND_RUN_CHANNELS = 4096

_WRITE_TILE_CHANNELS = 2048  # keeps the terms in L1


@inlined
def _accumulate(sums: Array, at: int, eight: Array) -> None:
    store(sums, at, load(sums, at, 8) + eight)


@inlined
def _joined(sums: Array, low_at: int, high_at: int) -> Array:
    return unzip(load(sums, low_at, 8), load(sums, high_at, 8))


@inlined
def _add_wide(sums: Array, at: int, sixteen: Array) -> None:
    store(sums, at, load(sums, at, 16) + convert(sixteen, np.float64))


@inlined
def _signed_words(block: Array, at: int, flip: int) -> Array:
    return convert(load(block, at, 16) ^ splat(flip, int8, 16), int16)


@inlined
def _add_powers(
    partial: Array, at: int, before: Array, a: Array, b: Array, c: Array, d: Array
) -> None:
    """Add 8 spectra of 8 channels. Each vector pairs spectrum t with spectrum t + 4."""
    a2, b2, c2, d2 = a * a, b * b, c * c, d * d
    first = dot_pairs(a + b + c + d, splat(1, int16, 16))
    second = dot_pairs(a, a) + dot_pairs(b, b) + dot_pairs(c, c) + dot_pairs(d, d)
    third = dot_pairs(a, a2) + dot_pairs(b, b2) + dot_pairs(c, c2) + dot_pairs(d, d2)
    fourth = dot_pairs(a2, a2) + dot_pairs(b2, b2) + dot_pairs(c2, c2) + dot_pairs(d2, d2)
    _accumulate(partial, at, first)
    _accumulate(partial, at + 8, second)
    _accumulate(partial, at + 16, third)
    _accumulate(partial, at + 24, dot_pairs(a, before + b) + dot_pairs(c, b + d))
    # Fourth powers outgrow 32 bits. A wrapping sum and a coarse one give the exact value.
    _accumulate(partial, at + 32, fourth)
    _accumulate(partial, at + 40, convert(convert(fourth, uint32) >> splat(8, uint32, 8), int32))


@routine
def add_power_sums(block: Array, flip: int, starts: Array, partial: Array, sums: Array) -> None:
    """Add x, x^2, x^3, x(t) x(t-1) and x^4 of each channel to float64 sums[5, channel].

    starts[t + 1] is where spectrum t starts, counted from the block. Spectra to leave out, the
    one before the first and those that complete the last turn all point at a row of zeros.
    """
    width = block.shape[1]
    spectra = len(starts) - 1
    for run in range(0, spectra, _POWER_RUN_SPECTRA):
        partial[:] = 0
        for t in range(run, min(run + _POWER_RUN_SPECTRA, spectra), TURN_SPECTRA):
            r = starts[t:]
            before, r0, r1, r2, r3 = r[0], r[1], r[2], r[3], r[4]
            r4, r5, r6, r7 = r[5], r[6], r[7], r[8]
            ahead = (t + TURN_SPECTRA) * width
            for j in range(0, width, 16):
                prefetch(block, ahead + 8 * j)
                prefetch(block, ahead + 8 * j + 64)
                p = _signed_words(block, before + j, flip)
                a, b = _signed_words(block, r0 + j, flip), _signed_words(block, r1 + j, flip)
                c, d = _signed_words(block, r2 + j, flip), _signed_words(block, r3 + j, flip)
                e, f = _signed_words(block, r4 + j, flip), _signed_words(block, r5 + j, flip)
                g, h = _signed_words(block, r6 + j, flip), _signed_words(block, r7 + j, flip)
                pd, ae, bf = zip_low(p, d), zip_low(a, e), zip_low(b, f)
                _add_powers(partial, 6 * j, pd, ae, bf, zip_low(c, g), zip_low(d, h))
                pd, ae, bf = zip_high(p, d), zip_high(a, e), zip_high(b, f)
                _add_powers(partial, 6 * j + 48, pd, ae, bf, zip_high(c, g), zip_high(d, h))
        for j in range(0, width, 16):
            for row in range(4):
                at = 6 * j + 8 * row
                _add_wide(sums, row * width + j, _joined(partial, at, at + 48))
            wrapped = _joined(partial, 6 * j + 32, 6 * j + 80)
            coarse = _joined(partial, 6 * j + 40, 6 * j + 88)
            _add_wide(sums, 4 * width + j, wrapped - (coarse << splat(8, int32, 16)))
            _add_wide(sums, 4 * width + j, convert(coarse, int64) << splat(8, int64, 16))


@routine
def band_sums(block: Array, flip: int, weights: Array, split: Array, out: Array) -> None:
    """out[t] = the sum over channels of weight x. The weights are whole numbers below 32768."""
    spectra, width = block.shape
    bias = 0
    for pair in range(width // 2):
        split[pair], split[width // 2 + pair] = weights[2 * pair], weights[2 * pair + 1]
    for j in range(width):
        bias += 128 * split[j]
    even, odd = split, split[width // 2 :]
    to_unsigned = splat(flip ^ -128, int8, 32)
    low_byte, eight = splat(255, uint16, 16), splat(8, uint16, 16)
    for t in range(spectra):
        whole = -bias
        for run in range(0, width, _BAND_RUN_CHANNELS):
            evens = odds = splat(0, int32, 8)
            for line in range(run // 2, min(run + _BAND_RUN_CHANNELS, width) // 2, 32):
                for half in range(2):
                    pair = line + 16 * half
                    x = reinterpret(load(block, t * width + 2 * pair, 32) ^ to_unsigned, uint16)
                    evens += dot_pairs(convert(x & low_byte, int16), load(even, pair, 16))
                    odds += dot_pairs(convert(x >> eight, int16), load(odd, pair, 16))
            whole += total(convert(evens, int64) + convert(odds, int64))
        out[t] = whole


@inlined
def _as_word_pair(series: Array, t: int) -> Array:
    return zip_low(splat(series[t] * 32768, int16, 16), splat(series[t + 1] * 32768, int16, 16))


@inlined
def _pair_products(
    block: Array, first: int, second: int, to_unsigned: Array, pair: Array
) -> tuple[Array, Array, Array, Array]:
    """32 channels of two spectra times their two weights, as quarters still to unzip."""
    zero = splat(0, int8, 32)
    a, b = load(block, first, 32) ^ to_unsigned, load(block, second, 32) ^ to_unsigned
    low, high = zip_low(a, b), zip_high(a, b)
    return (
        dot_pairs(reinterpret(zip_low(low, zero), int16), pair),
        dot_pairs(reinterpret(zip_high(low, zero), int16), pair),
        dot_pairs(reinterpret(zip_low(high, zero), int16), pair),
        dot_pairs(reinterpret(zip_high(high, zero), int16), pair),
    )


@routine
def add_products(
    block: Array, flip: int, starts: Array, series: Array, partial: Array, sums: Array
) -> None:
    """sums[j] += the sum over time of series[t] x, for multiples of 1/32768 between -1 and 1."""
    width = block.shape[1]
    spectra = len(starts) - 1
    to_unsigned = splat(flip ^ -128, int8, 32)
    for run in range(0, spectra, _PRODUCT_RUN_SPECTRA):
        partial[:width] = 0
        bias = 0.0  # from taking the bytes as unsigned
        for t in range(run, min(run + _PRODUCT_RUN_SPECTRA, spectra), 4):
            r0, r1, r2, r3 = starts[t + 1], starts[t + 2], starts[t + 3], starts[t + 4]
            early, late = _as_word_pair(series, t), _as_word_pair(series, t + 2)
            bias += 128 * (series[t] + series[t + 1] + series[t + 2] + series[t + 3])
            for j in range(0, width, 32):
                a = _pair_products(block, r0 + j, r1 + j, to_unsigned, early)
                b = _pair_products(block, r2 + j, r3 + j, to_unsigned, late)
                _accumulate(partial, j, a[0] + b[0])
                _accumulate(partial, j + 8, a[1] + b[1])
                _accumulate(partial, j + 16, a[2] + b[2])
                _accumulate(partial, j + 24, a[3] + b[3])
        for j in range(0, width, 32):
            low, high = _joined(partial, j, j + 8), _joined(partial, j + 16, j + 24)
            in_order = convert(unzip(low, high), np.float64)
            found = in_order * splat(1 / 32768, np.float64, 32) - splat(bias, np.float64, 32)
            store(sums, j, load(sums, j, 32) + found)


@routine
def to_fixed_point(terms: Array, fixed: Array) -> int:
    """Round float terms[3, channel] to int16 for `write`; return the fraction bits they have."""
    width = terms.shape[1]
    largest = int32(128)
    for j in range(width):
        reach = max(128 * abs(terms[0, j]), abs(terms[1, j]) + abs(terms[2, j]))
        largest = np.maximum(largest, int32(min(reach, 1e6)))
    bits = int(np.floor(np.log2(32767 / (largest + 2))))
    unit = 2.0**bits
    for row in range(3):
        scale = splat(128 * unit if row == 0 else unit, np.float64, 32)
        # The offset carries the half count that makes the final shift round to nearest.
        rounding = splat(32768.5 + ((unit - 1) / 2 if row == 2 else 0), np.float64, 32)
        for j in range(0, width, 32):
            shifted = convert(load(terms, row * width + j, 32) * scale + rounding, int32)
            at = 3 * j + 32 * row
            store(fixed, at, convert(shifted - splat(32768, int32, 32), int16))
            # Put the channels in the order that zip_low and zip_high will give them.
            store(fixed, at, unzip(load(fixed, at, 16), load(fixed, at + 16, 16)))
    return bits


@inlined
def _scaled(x: Array, fixed: Array, at: int, baseline: Array, shift: Array) -> Array:
    """16 outputs, from samples that are the high bytes of their words."""
    level = multiply_fractions(load(fixed, at + 32, 16), baseline) + load(fixed, at + 64, 16)
    signal = multiply_fractions(load(fixed, at, 16), reinterpret(x, int16))
    return add_saturating(signal, level) >> shift


@routine
def write(
    block: Array,
    flip: int,
    skip: Array,
    fixed: Array,
    bits: int,
    baseline: Array,
    replace: Array,
    noise: NoiseTable,
    key: int,
    out: Array,
) -> None:
    """out = gain x + slope baseline + offset, with noise for x where `replace` is -1."""
    spectra, width = block.shape
    to_signed, zero, shift = splat(flip, int8, 32), splat(0, int8, 32), splat(bits, int16, 16)
    aligned = out.ctypes.data & np.uintp(31) == 0
    for tile in range(0, width, _WRITE_TILE_CHANNELS):
        for t in range(spectra):
            if skip[t]:
                continue
            level = splat(baseline[t] * 32768, int16, 16)
            value_at, sign_at = run_starts(key, t, noise.places)
            for line in range(tile, min(tile + _WRITE_TILE_CHANNELS, width), 64):
                prefetch(block, (t + 2) * width + line)
                for half in range(2):
                    j = line + 32 * half
                    fill = noise_bytes(noise.values, noise.signs, value_at + j, sign_at + j)
                    x = load(block, t * width + j, 32) ^ to_signed
                    x = select(load(replace, j, 32), fill, x)
                    low = _scaled(zip_low(zero, x), fixed, 3 * j, level, shift)
                    high = _scaled(zip_high(zero, x), fixed, 3 * j + 16, level, shift)
                    if aligned:
                        stream(out, t * width + j, unzip_to_bytes(low, high), 32)
                    else:
                        stream(out, t * width + j, unzip_to_bytes(low, high), 16)
    fence()
