"""The first pass over a block: down the columns of its tiles.

A block is int8 [time, channel], which XOR with `flip` makes signed. The sums are of integers,
which are twice as many to a vector as floats.
"""

import numpy as np
from numpy import float32, int8, int16, int32, uint8, uint16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    REGISTER_BYTES,
    convert,
    count_bits,
    dot_pairs,
    from_zipped,
    halves,
    join,
    load,
    maximum,
    prefetch,
    reinterpret,
    select,
    splat,
    store,
    total,
    zip_high,
    zip_low,
)
from ringrfi.kernels.vector import unrolled
from ringrfi.stripe.robust.tiles import (
    PART_SPECTRA,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    Columns,
    Samples,
)
from ringrfi.stripe.robust.vectors import left_out, row_at

_WORDS, _INTEGERS = REGISTER_BYTES // 2, REGISTER_BYTES // 4
# A column's squares, of unsigned bytes, fit in so many bits, and its sum in the other 12.
_SQUARE_BITS = 20


@kernel
def sum_columns(
    block: Array, flip: int, is_fresh: bool, samples: Samples, columns: Columns
) -> None:
    """The mean and variance of each column of the stale tiles, which in a fresh block is all."""
    (strips, slabs), width = samples.stale.shape, block.shape[1]
    found = np.empty(width, int32)
    onward = (
        slabs * STRIP_CHANNELS if _WORDS == STRIP_CHANNELS else _WORDS
    )  # to a register's second half
    masks, starts = np.empty(PART_SPECTRA * REGISTER_BYTES, int8), np.empty(PART_SPECTRA, np.int64)
    for slab in range(slabs):
        if not is_fresh:
            for strip in range(strips):
                if samples.stale[strip, slab]:
                    _sum_what_is_left(block, flip, strip, slab, samples, columns)
            continue
        missing = samples.missing[slab]
        count = SLAB_SPECTRA - total(count_bits(load(samples.missing, slab, 1)))
        counts = splat(count, float32, _WORDS)
        for half in range(2):
            for k in range(PART_SPECTRA):
                row = half * PART_SPECTRA + k
                starts[k] = row_at(block, slab, row)
                store(
                    masks, k * REGISTER_BYTES, splat((missing >> row & 1) - 1, int8, REGISTER_BYTES)
                )
            for j in range(0, width, REGISTER_BYTES):
                both = _sum_part(block, flip ^ -128, starts, masks, j)
                at = j * slabs + slab * STRIP_CHANNELS
                if half:
                    low, high = from_zipped(*halves(both + load(found, j, REGISTER_BYTES)))
                    _store_packed(low, counts, columns, at)
                    _store_packed(high, counts, columns, at + onward)
                else:
                    store(found, j, both)


@inlined
def _sum_part(block: Array, flip: int, starts: Array, masks: Array, j: int) -> Array:
    """Half a slab's packed sums, in four parts that each have four of every 16 channels."""
    zero = splat(0, int8, REGISTER_BYTES)
    a = b = c = d = splat(0, int16, _WORDS), splat(0, int32, _INTEGERS)
    for pair in unrolled(PART_SPECTRA // 2):
        one = _row(block, flip, starts, masks, 2 * pair, j)
        other = _row(block, flip, starts, masks, 2 * pair + 1, j)
        low, high = zip_low(one, other), zip_high(one, other)
        a, b = _add(a, zip_low(low, zero)), _add(b, zip_high(low, zero))
        c, d = _add(c, zip_low(high, zero)), _add(d, zip_high(high, zero))
    return join(join(_packed(a), _packed(b)), join(_packed(c), _packed(d)))


@inlined
def _row(block: Array, flip: int, starts: Array, masks: Array, row: int, j: int) -> Array:
    """As unsigned bytes, or 0 if it is missing."""
    counts = load(block, starts[row] + j, REGISTER_BYTES) ^ flip
    prefetch(block, starts[row] + j + PART_SPECTRA * block.shape[1])
    return counts & load(masks, row * REGISTER_BYTES, REGISTER_BYTES)


@inlined
def _add(sums: tuple[Array, Array], pairs: Array) -> tuple[Array, Array]:
    words = reinterpret(pairs, int16)
    return sums[0] + words, sums[1] + dot_pairs(words, words)


@inlined
def _packed(sums: tuple[Array, Array]) -> Array:
    return (dot_pairs(sums[0], splat(1, int16, _WORDS)) << _SQUARE_BITS) + sums[1]


@inlined
def _store_packed(both: Array, count: Array, columns: Columns, at: int) -> None:
    sums = convert(both >> _SQUARE_BITS & 0xFFF, float32)
    _store_moments(sums, convert(both & (1 << _SQUARE_BITS) - 1, float32), count, columns, at)


@inlined
def _store_moments(sums: Array, squares: Array, count: Array, columns: Columns, at: int) -> None:
    """From those of unsigned bytes. All is exact until the last step, so a constant column has no
    variance at all.
    """
    store(columns.mean, at, (sums - 128 * count) / maximum(count, 1))
    spread = count * squares - sums * sums
    store(columns.variance, at, spread * (1 / maximum(count * (count - 1), 1)))


@routine
def _sum_what_is_left(
    block: Array, flip: int, strip: int, slab: int, samples: Samples, columns: Columns
) -> None:
    at = (strip * samples.stale.shape[1] + slab) * STRIP_CHANNELS
    out, sums, squares = left_out(samples, at), splat(0, uint16, 32), splat(0, int32, 32)
    for row in range(SLAB_SPECTRA):
        given = load(block, row_at(block, slab, row) + strip * STRIP_CHANNELS, 32) ^ flip ^ -128
        counts = select(out << (15 - row), 0, convert(convert(given, uint8), uint16))
        sums, squares = sums + counts, squares + convert(counts * counts, int32)
    count = convert(SLAB_SPECTRA - count_bits(out), float32)
    _store_moments(convert(sums, float32), convert(squares, float32), count, columns, at)
