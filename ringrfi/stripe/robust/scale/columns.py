"""The first pass over a block: down the columns of its tiles.

A block is int8 [time, channel], which XOR with `flip` makes signed. The sums are of integers,
which are twice as many to a vector as floats.
"""

import numpy as np
from numpy import float32, int8, int16, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    REGISTER_BYTES,
    convert,
    count_bits,
    dot_pairs,
    even_and_odd_fours,
    join,
    load,
    maximum,
    prefetch,
    reinterpret,
    select,
    splat,
    store,
    zip_high,
    zip_low,
)
from ringrfi.kernels.vector import unrolled
from ringrfi.stripe.robust.tiles import (
    RUN_CHANNELS,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    Columns,
    Samples,
)
from ringrfi.stripe.robust.vectors import fetch_columns, left_out, row_at

_PART_SPECTRA = SLAB_SPECTRA // 2
_WORDS, _INTEGERS = REGISTER_BYTES // 2, REGISTER_BYTES // 4


@kernel
def sum_columns(
    block: Array, flip: int, is_fresh: bool, samples: Samples, columns: Columns
) -> None:
    """The mean and variance of each column of the stale tiles, which in a fresh block is all."""
    (strips, slabs), width = samples.stale.shape, block.shape[1]
    found = np.empty(4 * RUN_CHANNELS, int32)
    for slab in range(slabs):
        if samples.missing[slab] or not is_fresh:
            for strip in range(strips):
                if samples.stale[strip, slab]:
                    _sum_what_is_left(block, flip, strip, slab, samples, columns)
            continue
        for first in range(0, width, RUN_CHANNELS):
            channels = min(RUN_CHANNELS, width - first)
            for half in range(2):
                start = (slab * SLAB_SPECTRA + half * _PART_SPECTRA) * width + first
                for j in range(0, channels, REGISTER_BYTES):
                    _sum_part(
                        block, flip ^ -128, start + j, found, 2 * half * RUN_CHANNELS + j // 4
                    )
            for j in range(0, channels, STRIP_CHANNELS):
                at = (first + j) * slabs + slab * STRIP_CHANNELS
                sums, squares = _in_order(found, j // 4), _in_order(found, j // 4 + RUN_CHANNELS)
                mean = sums * (1 / SLAB_SPECTRA)
                store(columns.mean, at, mean - 128)
                # For bytes the difference is exact, so a constant column has no variance at all.
                store(columns.variance, at, (squares - sums * mean) * (1 / (SLAB_SPECTRA - 1)))
                fetch_columns(columns, at + STRIP_CHANNELS)


@inlined
def _sum_part(block: Array, flip: int, at: int, found: Array, place: int) -> None:
    """Half a slab, as unsigned bytes. Each quarter of `found` gets four of every 16 channels."""
    zero, width = splat(0, int8, REGISTER_BYTES), block.shape[1]
    a = b = c = d = splat(0, int16, _WORDS), splat(0, int32, _INTEGERS)
    for pair in unrolled(_PART_SPECTRA // 2):
        row = at + 2 * pair * width
        one = load(block, row, REGISTER_BYTES) ^ flip
        other = load(block, row + width, REGISTER_BYTES) ^ flip
        low, high = zip_low(one, other), zip_high(one, other)
        a, b = _add(a, zip_low(low, zero)), _add(b, zip_high(low, zero))
        c, d = _add(c, zip_low(high, zero)), _add(d, zip_high(high, zero))
        prefetch(block, row + _PART_SPECTRA * width)
        prefetch(block, row + (_PART_SPECTRA + 1) * width)
    _put(a, found, place)
    _put(b, found, place + RUN_CHANNELS // 4)
    _put(c, found, place + RUN_CHANNELS // 2)
    _put(d, found, place + RUN_CHANNELS * 3 // 4)


@inlined
def _add(sums: tuple[Array, Array], pairs: Array) -> tuple[Array, Array]:
    words = reinterpret(pairs, int16)
    return sums[0] + words, sums[1] + dot_pairs(words, words)


@inlined
def _put(sums: tuple[Array, Array], found: Array, place: int) -> None:
    store(found, place, dot_pairs(sums[0], splat(1, int16, _WORDS)))
    store(found, place + RUN_CHANNELS, sums[1])


@inlined
def _in_order(found: Array, at: int) -> Array:
    """A strip's sums, over both halves of its slab."""
    quarter = RUN_CHANNELS // 4
    low = join(_both(found, at), _both(found, at + quarter))
    high = join(_both(found, at + 2 * quarter), _both(found, at + 3 * quarter))
    return convert(join(*even_and_odd_fours(low, high)), float32)


@inlined
def _both(found: Array, at: int) -> Array:
    return load(found, at, 8) + load(found, at + 2 * RUN_CHANNELS, 8)


@routine
def _sum_what_is_left(
    block: Array, flip: int, strip: int, slab: int, samples: Samples, columns: Columns
) -> None:
    at = (strip * samples.stale.shape[1] + slab) * STRIP_CHANNELS
    out, sums = left_out(samples, at), splat(0, int16, 32)
    squares, left = (
        splat(0, int32, 32),
        maximum(convert(SLAB_SPECTRA - count_bits(out), float32), 1),
    )
    for row in range(SLAB_SPECTRA):
        given = load(block, row_at(block, slab, row) + strip * STRIP_CHANNELS, 32) ^ flip
        counts = select(out << (15 - row), 0, convert(given, int16))
        sums, squares = sums + counts, squares + convert(counts * counts, int32)
    summed = convert(sums, float32)
    store(columns.mean, at, summed / left)
    spread = left * convert(squares, float32) - summed * summed
    store(columns.variance, at, spread / maximum(left * (left - 1), 1))
