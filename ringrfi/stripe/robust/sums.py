"""The passes that read a block: down the columns of its tiles, and along their rows.

A block is int8 [time, channel], which XOR with `flip` makes signed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import float32, int32

from ringrfi.arrays import Array
from ringrfi.jit import inlined, kernel, routine
from ringrfi.simd import (
    any_lane,
    convert,
    fold,
    gather,
    halves,
    load,
    maximum,
    multiply_add,
    prefetch,
    select,
    splat,
    store,
    total,
)
from ringrfi.stripe.robust.lanes import LANES, left_out, samples_in, zeros
from ringrfi.stripe.robust.tiles import (
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    WHOLE_COLUMN,
    Columns,
    Picture,
    Rows,
    Samples,
)

Reader = Callable[[Any, int], Array]  # gives a row of a tile, in sigmas


@inlined
def counts_at(block: Array, flip: int, t: int, channel: int) -> Array:
    """16 channels of a spectrum. The last stands in for those that complete its slab."""
    values = load(block, min(t, len(block) - 1) * block.shape[1] + channel, 16)
    return convert(values ^ flip, float32)


@inlined
def fetch_next_slab(block: Array, slab: int, strip: int) -> None:
    """A share of it for each tile of this slab, in the order of memory."""
    ahead = ((slab + 1) * block.shape[1] + strip * STRIP_CHANNELS) * SLAB_SPECTRA
    for line in range(8):
        prefetch(block, ahead + 64 * line)


@kernel
def sum_columns(block: Array, flip: int, samples: Samples, columns: Columns) -> None:
    """The mean and variance of each column of the stale tiles."""
    strips, slabs = samples.stale.shape
    for slab in range(slabs):
        for strip in range(strips):
            if not samples.stale[strip, slab]:
                continue
            fetch_next_slab(block, slab, strip)
            at, channel = (strip * slabs + slab) * STRIP_CHANNELS, strip * STRIP_CHANNELS
            low_out, high_out = left_out(samples, at), left_out(samples, at + 16)
            low = high = low_squares = high_squares = zeros()
            for row in range(SLAB_SPECTRA):
                t, shift = slab * SLAB_SPECTRA + row, 31 - row
                a = select(low_out << shift, 0, counts_at(block, flip, t, channel))
                b = select(high_out << shift, 0, counts_at(block, flip, t, channel + 16))
                low, low_squares = low + a, multiply_add(a, a, low_squares)
                high, high_squares = high + b, multiply_add(b, b, high_squares)
            _store_column(columns, at, samples_in(low_out), low, low_squares)
            _store_column(columns, at + 16, samples_in(high_out), high, high_squares)


@inlined
def _store_column(columns: Columns, at: int, count: Array, sums: Array, squares: Array) -> None:
    each = 1 / maximum(count * count * (count - 1), count + 1e-9)
    store(columns.mean, at, sums * (maximum(count * (count - 1), 1) * each))
    # For bytes this difference is exact, so a constant column has no variance at all.
    store(columns.variance, at, maximum(count * squares - sums * sums, 0) * count * each)


@kernel
def sum_rows(
    block: Array, flip: int, samples: Samples, columns: Columns, rows: Rows, picture: Picture
) -> None:
    """The scatter of each row of the stale tiles, and their part of the picture."""
    (strips, slabs), width = samples.stale.shape, block.shape[1]
    tile = np.empty((SLAB_SPECTRA, STRIP_CHANNELS), float32)
    divided = len(picture.sums) > strips
    for slab in range(slabs):
        for strip in range(strips):
            if not samples.stale[strip, slab]:
                continue
            fetch_next_slab(block, slab, strip)
            at, channel = (strip * slabs + slab) * STRIP_CHANNELS, strip * STRIP_CHANNELS
            out = convert(load(samples.replaced, at, 32) | load(samples.protected, at, 32), int32)
            gain = select(out < WHOLE_COLUMN, load(columns.gain, channel, 32), 0)
            offset = 0 - gain * load(columns.level, channel, 32)
            if divided or any_lane((out > 0) & (out < WHOLE_COLUMN)) or 16 * slab + 16 > len(block):
                for row in range(SLAB_SPECTRA):
                    t = min(slab * SLAB_SPECTRA + row, len(block) - 1)
                    values = _in_sigmas((block, t * width + channel, 0, flip, gain, offset), 0)
                    store(tile, 32 * row, select(out << (31 - row), 0, values))
                sums, squares = _row_totals(_from_tile, tile)
                live = _live_in_rows(samples, at, STRIP_CHANNELS)
            else:  # the usual tile, which has no part of a column to leave out
                first = slab * SLAB_SPECTRA * width + channel
                sums, squares = _row_totals(_in_sigmas, (block, first, width, flip, gain, offset))
                live = splat(STRIP_CHANNELS + total(out > 0), float32, 16)
            place = at // 2
            store(rows.live, place, live)
            store(rows.scatter, place, squares - sums * sums / maximum(live, 1))
            if divided:
                _sum_subbands(tile, samples, strip, slab, picture)
            else:
                store(picture.sums, place, sums)


@inlined
def _in_sigmas(source: tuple[Array, int, int, int, Array, Array], row: int) -> Array:
    block, first, width, flip, gain, offset = source
    return multiply_add(convert(load(block, first + row * width, 32) ^ flip, float32), gain, offset)


@inlined
def _from_tile(tile: Array, row: int) -> Array:
    return load(tile, 32 * row, 32)


@inlined
def _row_totals(read: Reader, source: Any) -> tuple[Array, Array]:
    """Each row's sum in a lane of its own, and its sum of squares."""
    a, c = _four_rows(read, source, 0), _four_rows(read, source, 2)
    even = fold(a[0], c[0], 2), fold(a[1], c[1], 2)
    b, d = _four_rows(read, source, 1), _four_rows(read, source, 3)
    return fold(even[0], fold(b[0], d[0], 2), 1), fold(even[1], fold(b[1], d[1], 2), 1)


@inlined
def _four_rows(read: Reader, source: Any, first: int) -> tuple[Array, Array]:
    a, c = _one_row(read(source, first)), _one_row(read(source, first + 8))
    b, d = _one_row(read(source, first + 4)), _one_row(read(source, first + 12))
    return (
        fold(fold(a[0], c[0], 8), fold(b[0], d[0], 8), 4),
        fold(fold(a[1], c[1], 8), fold(b[1], d[1], 8), 4),
    )


@inlined
def _one_row(values: Array) -> tuple[Array, Array]:
    a, b = halves(values)
    return a + b, multiply_add(a, a, b * b)


@inlined
def _live_in_rows(samples: Samples, at: int, channels: int) -> Array:
    """How many of some neighbouring columns each row still has."""
    live, to_top = splat(channels, int32, 16), 31 - load(LANES, 0, 16)
    for column in range(at, at + channels):
        word = load(samples.replaced, column, 1) | load(samples.protected, column, 1)
        live += (splat(total(word), int32, 16) << to_top) >> 31
    return convert(live, float32)


@routine
def _sum_subbands(tile: Array, samples: Samples, strip: int, slab: int, picture: Picture) -> None:
    strips, slabs = samples.stale.shape
    parts = len(picture.sums) // strips
    size, at = STRIP_CHANNELS // parts, (strip * slabs + slab) * STRIP_CHANNELS
    for part in range(parts):
        place = ((strip * parts + part) * slabs + slab) * SLAB_SPECTRA
        sums = zeros()
        for column in range(part * size, (part + 1) * size):
            sums += gather(tile, column, STRIP_CHANNELS)
        store(picture.sums, place, sums)
        store(picture.counts, place, _live_in_rows(samples, at + part * size, size))
