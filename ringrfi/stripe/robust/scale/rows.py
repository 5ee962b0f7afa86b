"""The second pass over a block: along the rows of its tiles, which makes the picture."""

import numpy as np
from numpy import float32, int16, int32, int64, uint16, uint32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    REGISTER_BYTES,
    convert,
    count_lanes,
    dot_pairs,
    even_and_odd_fours,
    gather,
    greatest,
    join,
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
    total,
    zip_high,
    zip_low,
)
from ringrfi.stripe.robust.tiles import (
    MOST_GAIN,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    WHOLE_COLUMN,
    Columns,
    Picture,
    Rows,
    Samples,
)
from ringrfi.stripe.robust.vectors import LANES, left_out, row_at, zeros

_COUNT_UNITS = 32  # in a strip's quietest channel. With more, a row's squares could overflow.
_RUN_CHANNELS = 1024  # are summed at a time, so that their terms and sums stay in L1

_WORDS, _STRIPS = REGISTER_BYTES // 2, REGISTER_BYTES // STRIP_CHANNELS  # in a register

Terms = tuple[Array, Array, Array, Array]  # gains of even channels, and of odd; then levels
Sums = tuple[Array, Array]  # of samples, and of their squares


@kernel
def sum_rows(
    block: Array, flip: int, samples: Samples, columns: Columns, rows: Rows, picture: Picture
) -> None:
    """The scatter of each row of the stale tiles, and their sums, where a sub-band is a strip.

    Such a tile has only whole columns and whole rows left out, until its rows are cut.
    """
    strips, slabs = samples.stale.shape
    spare = 2 * strips * STRIP_CHANNELS  # where `fixed` has room for the Terms of marked tiles
    fixed, units = np.empty(spare + 2 * _RUN_CHANNELS, int16), np.empty((2, strips), float32)
    found = np.empty(2 * _RUN_CHANNELS, int32)
    run = np.empty((2, _RUN_CHANNELS // REGISTER_BYTES), np.int64)  # channels, and their Terms
    _to_fixed_point(samples.kept, columns, fixed, units)
    for slab in range(slabs):
        count = 0
        for strip in range(0, strips, _STRIPS):
            last = strip + _STRIPS - 1
            if samples.stale[strip, slab] | samples.stale[last, slab]:
                terms_at = 2 * strip * STRIP_CHANNELS
                if samples.marked[strip, slab] | samples.marked[last, slab]:
                    terms_at = spare + 2 * count * REGISTER_BYTES
                    _drop_columns(samples, strip, slab, fixed, terms_at)
                run[0, count], run[1, count], count = strip * STRIP_CHANNELS, terms_at, count + 1
            if count == run.shape[1] or (count and last + 1 == strips):
                _sum_run(block, flip, slab, run, count, fixed, found)
                _store_run(found, slab, run, count, units, samples, rows, picture.sums)
                count = 0


@routine
def _sum_run(
    block: Array, flip: int, slab: int, run: Array, count: int, fixed: Array, found: Array
) -> None:
    """Each quarter of `found` gets four rows' sums for every 16 channels. Their squares follow."""
    for four in range(4):
        a, b = row_at(block, slab, 4 * four), row_at(block, slab, 4 * four + 1)
        c, d = row_at(block, slab, 4 * four + 2), row_at(block, slab, 4 * four + 3)
        for k in range(count):
            j, terms = run[0, k], _terms_at(fixed, run[1, k])
            ahead = j + 4 * block.shape[1]
            prefetch(block, ahead + a)
            prefetch(block, ahead + b)
            prefetch(block, ahead + c)
            prefetch(block, ahead + d)
            early = _two_rows(block, flip, a + j, b + j, terms)
            late = _two_rows(block, flip, c + j, d + j, terms)
            at = four * (_RUN_CHANNELS // 4) + k * (REGISTER_BYTES // 4)
            store(found, at, _merged(early[0], late[0]))
            store(found, at + _RUN_CHANNELS, _merged(early[1], late[1]))


@inlined
def _store_run(
    found: Array,
    slab: int,
    run: Array,
    count: int,
    units: Array,
    samples: Samples,
    rows: Rows,
    sums: Array,
) -> None:
    slabs, there = samples.stale.shape[1], _rows_in(samples.missing[slab] ^ WHOLE_COLUMN)
    for k in range(_STRIPS * count):
        strip = run[0, k // _STRIPS] // STRIP_CHANNELS + k % _STRIPS
        live, used, at = units[1, strip], there, (strip * slabs + slab) * SLAB_SPECTRA
        if samples.marked[strip, slab]:
            out = left_out(samples, 2 * at)
            live, used = (
                float32(count_lanes(out < WHOLE_COLUMN)),
                _rows_in(greatest(out ^ WHOLE_COLUMN)),
            )
        each, per_live = used * units[0, strip], float32(1) / max(live, float32(1))
        summed = _all_rows(found, 8 * k) * each
        squared = _all_rows(found, 8 * k + _RUN_CHANNELS) * (each * each)
        store(rows.live, at, used * live)
        store(rows.scatter, at, squared - summed * summed * per_live)
        store(sums, at, summed)
        prefetch(rows.live, at + SLAB_SPECTRA)
        prefetch(rows.scatter, at + SLAB_SPECTRA)
        prefetch(sums, at + SLAB_SPECTRA)


@routine
def _to_fixed_point(kept: Array, columns: Columns, fixed: Array, units: Array) -> None:
    """The Terms; the sigmas that 1 stands for in each strip, and how many channels it has."""
    for strip in range(units.shape[1]):
        channel = strip * STRIP_CHANNELS
        live = convert(load(kept, channel, 32), float32)
        gain, units[1, strip] = (
            minimum(load(columns.gain, channel, 32), MOST_GAIN) * live,
            total(live),
        )
        units[0, strip] = max(greatest(gain), float32(1e-6)) / _COUNT_UNITS
        gain = round_down(gain * (128 / units[0, strip]) + 0.5)
        level = round_down(gain * load(columns.level, channel, 32) * (1 / 128) + 0.5)
        at = _place_of(strip)
        _store_parted(fixed, at, convert(convert(gain, int32), int16))
        _store_parted(fixed, at + REGISTER_BYTES, convert(convert(level, int32), int16))


@inlined
def _place_of(strip: int) -> int:
    """In `fixed`, of the gains of its even channels."""
    return strip // _STRIPS * 2 * REGISTER_BYTES + strip % _STRIPS * 16


@inlined
def _store_parted(fixed: Array, at: int, words: Array) -> None:
    pairs = reinterpret(words, uint32)
    store(fixed, at, convert(pairs, int16))
    store(fixed, at + _WORDS, convert(pairs >> 16, int16))


@inlined
def _drop_columns(samples: Samples, first: int, slab: int, fixed: Array, to: int) -> None:
    """Copy a register's Terms, with 0 for the columns that are left out."""
    for strip in range(first, first + _STRIPS):
        out = left_out(samples, (strip * samples.stale.shape[1] + slab) * STRIP_CHANNELS)
        _store_parted(fixed, to + 16 * (strip - first), reinterpret(out, int16))
    terms = _terms_at(fixed, _place_of(first))
    even = reinterpret(load(fixed, to, _WORDS), uint16) < WHOLE_COLUMN
    odd = reinterpret(load(fixed, to + _WORDS, _WORDS), uint16) < WHOLE_COLUMN
    store(fixed, to, terms[0] & even)
    store(fixed, to + _WORDS, terms[1] & odd)
    store(fixed, to + 2 * _WORDS, terms[2] & even)
    store(fixed, to + 3 * _WORDS, terms[3] & odd)


@inlined
def _terms_at(fixed: Array, at: int) -> Terms:
    even, odd = load(fixed, at, _WORDS), load(fixed, at + _WORDS, _WORDS)
    return even, odd, load(fixed, at + 2 * _WORDS, _WORDS), load(fixed, at + 3 * _WORDS, _WORDS)


@inlined
def _rows_in(word: int) -> Array:
    """1 for each row that has a bit, and 0 for the others."""
    return convert(splat(word, int32, 16) >> load(LANES, 0, 16) & 1, float32)


@inlined
def _two_rows(block: Array, flip: int, one: int, other: int, terms: Terms) -> Sums:
    a, b = _one_row(block, flip, one, terms), _one_row(block, flip, other, terms)
    # A word has room for the sum of four samples.
    sums = reinterpret(zip_low(a[0], b[0]), int16) + reinterpret(zip_high(a[0], b[0]), int16)
    return dot_pairs(sums, splat(1, int16, _WORDS)), zip_low(a[1], b[1]) + zip_high(a[1], b[1])


@inlined
def _one_row(block: Array, flip: int, at: int, terms: Terms) -> Sums:
    words = reinterpret(load(block, at, REGISTER_BYTES) ^ flip, int16)
    even = multiply_fractions(words << 8, terms[0]) - terms[2]
    odd = multiply_fractions(words & -256, terms[1]) - terms[3]
    return reinterpret(even + odd, int32), dot_pairs(even, even) + dot_pairs(odd, odd)


@inlined
def _merged(early: Array, late: Array) -> Array:
    a, b = reinterpret(early, int64), reinterpret(late, int64)
    return reinterpret(zip_low(a, b), int32) + reinterpret(zip_high(a, b), int32)


@inlined
def _all_rows(found: Array, at: int) -> Array:
    quarter = _RUN_CHANNELS // 4
    early = join(load(found, at, 8), load(found, at + quarter, 8))
    late = join(load(found, at + 2 * quarter, 8), load(found, at + 3 * quarter, 8))
    low, high = even_and_odd_fours(early, late)
    return convert(low + high, float32)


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
            for line in range(8):
                prefetch(
                    block, ((slab + 1) * strips + strip) * STRIP_CHANNELS * SLAB_SPECTRA + 64 * line
                )
            at, first = (strip * slabs + slab) * STRIP_CHANNELS, strip * STRIP_CHANNELS
            for row in range(SLAB_SPECTRA):
                counts = load(block, row_at(block, slab, row) + first, 32) ^ flip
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
