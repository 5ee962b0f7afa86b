"""The passes that read a block: down the columns of its tiles, and along their rows.

A block is int8 [time, channel], which XOR with `flip` makes signed. The sums are of integers,
which are twice as many to a vector as floats.
"""

import numpy as np
from numpy import float32, int16, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    count_bits,
    count_lanes,
    dot_pairs,
    evens_and_odds,
    fold,
    gather,
    greatest,
    halves,
    interleave,
    load,
    maximum,
    minimum,
    multiply_fractions,
    prefetch,
    reinterpret,
    round_down,
    select,
    splat,
    store,
    swap_halves,
)
from ringrfi.kernels.vector import unrolled
from ringrfi.stripe.robust.tiles import (
    MOST_GAIN,
    PAIR_CHANNELS,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    WHOLE_COLUMN,
    Columns,
    Picture,
    Rows,
    Samples,
)
from ringrfi.stripe.robust.vectors import LANES, left_out, zeros

_COUNT_UNITS = 32  # in a strip's quietest channel. With more, a row's squares could overflow.

Terms = tuple[Array, Array, Array, Array]  # gains of even channels, and of odd; then levels


@inlined
def _row_at(block: Array, slab: int, row: int) -> int:
    """The last spectrum stands in for those that complete its slab."""
    return min(slab * SLAB_SPECTRA + row, len(block) - 1) * block.shape[1]


@inlined
def _fetch_words(samples: Samples, slab: int, strip: int) -> None:
    at = (strip * samples.stale.shape[1] + slab) * STRIP_CHANNELS
    prefetch(samples.replaced, at)
    prefetch(samples.protected, at)


@inlined
def _fetch_next_slab(block: Array, samples: Samples, slab: int, strip: int) -> None:
    """The next tile's words, and a share of the slab's bytes, in the order of memory."""
    _fetch_words(samples, slab + 1, strip)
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
            _fetch_next_slab(block, samples, slab, strip)
            at, channel = (strip * slabs + slab) * STRIP_CHANNELS, strip * STRIP_CHANNELS
            out, sums = left_out(samples, at), splat(0, int16, 32)
            low = high = splat(0, int32, 16)
            whole = not any_lane(out > 0)
            for pair in unrolled(SLAB_SPECTRA // 2):
                row = 2 * pair
                a = convert(load(block, _row_at(block, slab, row) + channel, 32) ^ flip, int16)
                b = convert(load(block, _row_at(block, slab, row + 1) + channel, 32) ^ flip, int16)
                if not whole:
                    a, b = select(out << (15 - row), 0, a), select(out << (14 - row), 0, b)
                first, second = interleave(a, b)
                low, high = low + dot_pairs(first, first), high + dot_pairs(second, second)
                sums += a + b
            counts, totals = halves(SLAB_SPECTRA - count_bits(out)), halves(sums)
            _store_columns(columns, at, counts[0], totals[0], low, whole)
            _store_columns(columns, at + 16, counts[1], totals[1], high, whole)


@inlined
def _store_columns(
    columns: Columns, at: int, count: Array, sums: Array, squares: Array, whole: bool
) -> None:
    # For bytes the difference is exact, so a constant column has no variance at all.
    summed, squared = convert(sums, float32), convert(squares, float32)
    if whole:
        mean = summed * (1 / SLAB_SPECTRA)
        variance = (squared - summed * mean) * (1 / (SLAB_SPECTRA - 1))
    else:
        left = maximum(convert(count, float32), 1)
        mean = summed / left
        variance = (left * squared - summed * summed) / maximum(left * (left - 1), 1)
    store(columns.mean, at, mean)
    store(columns.variance, at, variance)
    prefetch(columns.mean, at + STRIP_CHANNELS)
    prefetch(columns.variance, at + STRIP_CHANNELS)


@kernel
def sum_rows(
    block: Array, flip: int, samples: Samples, columns: Columns, rows: Rows, picture: Picture
) -> None:
    """The scatter of each row of the stale tiles, and their sums, where a sub-band is a strip.

    Such a tile has only whole columns and whole rows left out, until its rows are cut.
    """
    strips, slabs = samples.stale.shape
    fixed, units = np.empty(2 * strips * STRIP_CHANNELS, int16), np.empty(strips, float32)
    _to_fixed_point(samples.kept, columns, fixed, units)
    for slab in range(slabs):
        for strip in range(0, strips, 2):
            if not (samples.stale[strip, slab] | samples.stale[strip + 1, slab]):
                continue
            _fetch_words(samples, slab + 1, strip)
            _fetch_words(samples, slab + 1, strip + 1)
            at, channel = (strip * slabs + slab) * STRIP_CHANNELS, strip * STRIP_CHANNELS
            out = left_out(samples, at), left_out(samples, at + slabs * STRIP_CHANNELS)
            even, odd = evens_and_odds(out[0] < WHOLE_COLUMN, out[1] < WHOLE_COLUMN)
            terms = (
                load(fixed, 2 * channel, 32) & even,
                load(fixed, 2 * channel + 32, 32) & odd,
                load(fixed, 2 * channel + 64, 32) & even,
                load(fixed, 2 * channel + 96, 32) & odd,
            )
            early = late = splat(0, int32, 16), splat(0, int32, 16)
            if any_lane(even | odd):
                early = _eight_rows(block, flip, slab, 0, channel, terms)
                late = _eight_rows(block, flip, slab, 8, channel, terms)
            sums, squares = swap_halves(early[0], late[0]), swap_halves(early[1], late[1])
            _store_rows(rows, picture, strip, slab, out[0], sums[0], squares[0], units[strip])
            _store_rows(
                rows, picture, strip + 1, slab, out[1], sums[1], squares[1], units[strip + 1]
            )


@routine
def _to_fixed_point(kept: Array, columns: Columns, fixed: Array, units: Array) -> None:
    """The Terms of each pair of strips, and the sigmas that 1 stands for in each strip."""
    for strip in range(len(units)):
        channel = strip * STRIP_CHANNELS
        gain = minimum(load(columns.gain, channel, 32), MOST_GAIN)
        gain *= convert(load(kept.view(np.int8), channel, 32), float32)
        units[strip] = max(greatest(gain), float32(1e-6)) / _COUNT_UNITS
        gain = round_down(gain * (128 / units[strip]) + 0.5)
        level = round_down(gain * load(columns.level, channel, 32) * (1 / 128) + 0.5)
        at = strip // 2 * 2 * PAIR_CHANNELS + strip % 2 * 16
        _store_parted(fixed, at, gain)
        _store_parted(fixed, at + PAIR_CHANNELS, level)


@inlined
def _store_parted(fixed: Array, at: int, values: Array) -> None:
    even, odd = evens_and_odds(*halves(convert(convert(values, int32), int16)))
    store(fixed, at, even)
    store(fixed, at + 32, odd)


@inlined
def _eight_rows(
    block: Array, flip: int, slab: int, first: int, channel: int, terms: Terms
) -> tuple[Array, Array]:
    """Their sums in one strip and then in the next, a row to a lane; and their sums of squares."""
    a = _two_rows(block, flip, slab, first, channel, terms)
    c = _two_rows(block, flip, slab, first + 2, channel, terms)
    even = fold(a[0], c[0], 2), fold(a[1], c[1], 2)
    b = _two_rows(block, flip, slab, first + 1, channel, terms)
    d = _two_rows(block, flip, slab, first + 3, channel, terms)
    return fold(even[0], fold(b[0], d[0], 2), 1), fold(even[1], fold(b[1], d[1], 2), 1)


@inlined
def _two_rows(
    block: Array, flip: int, slab: int, row: int, channel: int, terms: Terms
) -> tuple[Array, Array]:
    a = _one_row(block, flip, _row_at(block, slab, row) + channel, terms)
    b = _one_row(block, flip, _row_at(block, slab, row + 4) + channel, terms)
    return fold(a[0], b[0], 4), fold(a[1], b[1], 4)


@inlined
def _one_row(block: Array, flip: int, at: int, terms: Terms) -> tuple[Array, Array]:
    words = reinterpret(load(block, at, 64) ^ flip, int16)
    prefetch(block, at + SLAB_SPECTRA * block.shape[1])
    even = multiply_fractions(words << 8, terms[0]) - terms[2]
    odd = multiply_fractions(words & -256, terms[1]) - terms[3]
    return dot_pairs(even + odd, splat(1, int16, 32)), dot_pairs(even, even) + dot_pairs(odd, odd)


@inlined
def _store_rows(
    rows: Rows,
    picture: Picture,
    strip: int,
    slab: int,
    out: Array,
    sums: Array,
    squares: Array,
    unit: float,
) -> None:
    at = strip * rows.live.shape[1] + slab * SLAB_SPECTRA
    live, each = zeros() + count_lanes(out < WHOLE_COLUMN), zeros() + unit
    if any_lane((out > 0) & (out < WHOLE_COLUMN)):
        there = splat(greatest(out ^ WHOLE_COLUMN), int32, 16) << (31 - load(LANES, 0, 16))
        live, each = select(there, live, 0), select(there, each, 0)
    summed, squared = convert(sums, float32) * each, convert(squares, float32) * (each * each)
    store(rows.live, at, live)
    store(rows.scatter, at, squared - summed * summed / maximum(live, 1))
    store(picture.sums, at, summed)
    prefetch(rows.live, at + SLAB_SPECTRA)
    prefetch(rows.scatter, at + SLAB_SPECTRA)
    prefetch(picture.sums, at + SLAB_SPECTRA)


@kernel
def sum_divided_rows(
    block: Array, flip: int, samples: Samples, columns: Columns, rows: Rows, picture: Picture
) -> None:
    """The same, where a strip is several sub-bands."""
    (strips, slabs), times = samples.stale.shape, rows.live.shape[1]
    size = strips * STRIP_CHANNELS // len(picture.sums)
    tile = np.empty((SLAB_SPECTRA, STRIP_CHANNELS // 4), int32)  # four channels to a word
    outs, to_top = np.empty(STRIP_CHANNELS, np.uint16), 31 - load(LANES, 0, 16)
    for slab in range(slabs):
        for strip in range(strips):
            if not samples.stale[strip, slab]:
                continue
            _fetch_next_slab(block, samples, slab, strip)
            at, first = (strip * slabs + slab) * STRIP_CHANNELS, strip * STRIP_CHANNELS
            for row in range(SLAB_SPECTRA):
                counts = load(block, _row_at(block, slab, row) + first, 32) ^ flip
                store(tile, 8 * row, reinterpret(counts, int32))
            store(outs, 0, left_out(samples, at))
            sums = squares = live = part = part_live = zeros()
            words, place = splat(0, int32, 16), first // size * times + slab * SLAB_SPECTRA
            for column in range(STRIP_CHANNELS):
                words = gather(tile, column // 4, 8) if column % 4 == 0 else words >> 8
                out = splat(outs[column], int32, 16) << to_top
                gain = min(columns.gain[first + column], float32(MOST_GAIN))
                above = convert(words << 24 >> 24, float32) - columns.level[first + column]
                values = select(out, 0, above * gain)
                part, part_live = part + values, select(out, part_live, part_live + 1)
                squares += values * values
                if (column + 1) & (size - 1) == 0:
                    store(picture.sums, place, part)
                    store(picture.counts, place, part_live)
                    sums, live, place = sums + part, live + part_live, place + times
                    part = part_live = zeros()
            store(rows.live, at // 2, live)
            store(rows.scatter, at // 2, squares - sums * sums / maximum(live, 1))
