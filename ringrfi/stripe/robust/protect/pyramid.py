"""The picture at every resolution of time and frequency, for the search for tracks.

Each is the mean, in sigmas, of bands of channels over steps of time. It is held as one row for
each band, with a margin of zeros at either end.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.kernels.jit import allocating, inlined, routine
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    count_lanes,
    evens_and_odds,
    fold,
    load,
    magnitude,
    maximum,
    select,
    splat,
    store,
    total,
)
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, WHOLE_COLUMN, Columns, Samples
from ringrfi.stripe.robust.vectors import Real, median_of_3, quiet_level, zeros

# One vector, so that a load beside a row's end needs no test.
MARGIN = 16
FINE_CHANNELS = 4  # from steps of a slab up, there are bands as narrow as this
LEAST_STEPS = 8  # a slant is 4 steps long, so a block must hold two
# Noise passes it in one mean of 16,000.
PEAK_SIGMAS = 4.0
# The square of the mean change of unit noise is 4 / pi, or this without its peaks.
_NOISE = 1.1
_TRIMMED_SHARE = _NOISE * np.pi / 4
_CALM_STEPS = 192  # of a row that has more, only about so many are looked at


class Pyramid(NamedTuple):
    levels: Array  # float32: at each step in turn, the sub-bands less the backdrop, and then that
    starts: Array  # int64 [log2 of a step]: where each is in `levels`
    fine: Array  # float32 [2, room]: bands of FINE_CHANNELS, at the present step and the last
    bands: Array  # the same, for the present band and the last
    weights: Array  # float32 [band]: 1 / the variance of its means
    power: Array  # float32: that of the slants between those bands, laid out as they are
    changes: Array  # float32 scratch, for one row
    peaks: Array  # float32 [2, band]: the strongest downward slant of each row, and upward one
    group: int  # sub-bands in each of the backdrop's rows, or 0 if it has none
    groups: int


def new_pyramid(subbands: int, times: int, width: int, group: int, groups: int) -> Pyramid:
    steps = [-(-times >> level) for level in range(max(times // LEAST_STEPS, 1).bit_length())]
    sizes = [(subbands + groups + 1) * row_length.py_func(count) for count in steps]  # type: ignore[attr-defined]
    starts = MARGIN + np.cumsum([0, *sizes])
    fine = (width // FINE_CHANNELS + 4) * round_up(times // SLAB_SPECTRA + 48, 16)
    room = max((subbands + 4) * (times + 48), fine)
    return Pyramid(
        aligned_zeros(starts[-1] + 4 * (times + 48), float32),
        starts[:-1],
        aligned_zeros((2, fine), float32),
        aligned_zeros((2, room), float32),
        np.zeros(width, float32),
        aligned_zeros(room, float32),
        aligned_zeros(times + 64, float32),
        np.zeros((2, width), float32),
        group,
        groups,
    )


@inlined
def row_length(steps: int) -> int:
    return (steps + 15) // 16 * 16 + 2 * MARGIN


@inlined
def clear_margins(rows: Array, start: int, length: int) -> None:
    store(rows, start, zeros())
    store(rows, start + length - MARGIN, zeros())


@routine
def load_subbands(
    sums: Array, counts: Array, kept: Array, noise: Array, rows: Array, lives: Array, weights: Array
) -> None:
    """Their means, their channels that are kept, and 1 / the variance of the means."""
    count, times = sums.shape
    size = len(kept) // count
    length = row_length(times)
    for row in range(count):
        live = 0
        for channel in range(row * size, (row + 1) * size):
            live += kept[channel]
        lives[row] = live
        weights[row] = live / min(noise[row * size // STRIP_CHANNELS], float32(1))
        clear_margins(rows, row * length, length)
        for t in range(0, times, 16):
            at = row * times + t
            mean = load(sums, at, 16) / maximum(load(counts, at, 16), 1)
            store(rows, row * length + MARGIN + t, mean)


@allocating
def load_fine(columns: Columns, samples: Samples, rows: Array) -> None:
    """At steps of one slab, from the columns' means."""
    (strips, slabs), bands = samples.stale.shape, STRIP_CHANNELS // FINE_CHANNELS
    length, turned = row_length(slabs), np.empty(32, float32)
    for strip in range(strips):
        channel = strip * STRIP_CHANNELS
        kept = convert(load(samples.kept.view(np.int8), channel, 32), float32)
        gain = load(columns.gain, channel, 32) * kept * (1 / FINE_CHANNELS)
        source = columns.mean, samples.missing, channel * slabs, load(columns.level, channel, 32)
        for row in range(strip * bands, (strip + 1) * bands):
            clear_margins(rows, row * length, length)
            store(rows, (row + 1) * length - MARGIN - 16, zeros())
        for t in range(0, slabs, 4):
            even = fold(_above_level(source, t) * gain, _above_level(source, t + 2) * gain, 2)
            odd = fold(_above_level(source, t + 1) * gain, _above_level(source, t + 3) * gain, 2)
            store(turned, 0, fold(even, odd, 1))  # [8 bands, 4 slabs]
            for band in range(bands):
                store(rows, (strip * bands + band) * length + MARGIN + t, load(turned, 4 * band, 4))


@inlined
def _above_level(source: tuple[Array, Array, int, Array], slab: int) -> Array:
    mean, missing, first, level = source
    if slab >= len(missing) or missing[slab] == WHOLE_COLUMN:
        return splat(0, float32, 32)
    return load(mean, first + slab * STRIP_CHANNELS, 32) - level


@inlined
def _without_peaks(value: Array, before: Array, after: Array, limit: Real) -> Array:
    """What is bright and this thin has had its chance to be a track. It would mislead from here."""
    middle = median_of_3(before, value, after)
    return select(magnitude(value - middle) > magnitude(middle) + limit, middle, value)


@routine
def halve_time(rows: Array, count: int, steps: int, samples: int, out: Array) -> None:
    """Average pairs of steps, each of which is of so many samples."""
    length, shorter = row_length(steps), row_length((steps + 1) // 2)
    limit = float32(PEAK_SIGMAS / np.sqrt(samples))
    for row in range(count):
        for t in range(0, shorter - 2 * MARGIN, 16):
            at = row * length + MARGIN + 2 * t
            a, b = load(rows, at, 16), load(rows, at + 16, 16)
            if any_lane(maximum(magnitude(a), magnitude(b)) > limit):
                a = _without_peaks(a, load(rows, at - 2, 16), load(rows, at + 2, 16), limit)
                b = _without_peaks(b, load(rows, at + 14, 16), load(rows, at + 18, 16), limit)
            early, late = evens_and_odds(a, b)
            store(out, row * shorter + MARGIN + t, (early + late) * 0.5)
        clear_margins(out, row * shorter, shorter)


@routine
def halve_band(rows: Array, count: int, length: int, weights: Array, out: Array) -> int:
    """Average pairs of rows by their weights, and return how many that makes.

    At the band's ends, the rows two away on one side serve for both sides.
    """
    pairs, tiny = (count + 1) // 2, float32(1e-20)
    for row in range(pairs):
        one, other = 2 * row, min(2 * row + 1, count - 1)
        first, second = weights[np.uintp(one)], weights[np.uintp(other)] * float32(other - one)
        weights[np.uintp(row)], share = first + second, first / (first + second + tiny)
        most = max(first, second) * float32(1 / PEAK_SIGMAS**2)
        clear_margins(out, row * length, length)
        for t in range(MARGIN, length - MARGIN, 16):
            a, b = load(rows, one * length + t, 16), load(rows, other * length + t, 16)
            if any_lane(maximum(a * a, b * b) * most > 1):
                limit = float32(1) / np.sqrt(most)
                a = _without_peaks(a, *_neighbours(rows, one, count, length, t), limit)
                b = _without_peaks(b, *_neighbours(rows, other, count, length, t), limit)
            store(out, row * length + t, b + share * (a - b))
    return pairs


@inlined
def _neighbours(rows: Array, row: int, count: int, length: int, t: int) -> tuple[Array, Array]:
    before = row - 2 if row >= 2 else min(row + 2, count - 1)
    after = row + 2 if row + 2 < count else before
    return load(rows, before * length + t, 16), load(rows, after * length + t, 16)


@routine
def put_back_backdrop(backdrop: Array, groups: int, each: int, length: int, rows: Array) -> None:
    """Into rows that are each several groups. A pulse that hardly sweeps shows only with it."""
    for group in range(groups):
        row = group // each
        share = 1 / min(each, groups - row * each)
        for t in range(MARGIN, length - MARGIN, 16):
            own = load(backdrop, group * length + t, 16) * share
            store(rows, row * length + t, load(rows, row * length + t, 16) + own)


@routine
def find_calm(rows: Array, steps: int, weights: Array, calm: Array) -> None:
    """Weigh down the sub-bands that usually change more, from step to step, than the rest do."""
    length = row_length(steps)
    stride = 16 * (1 + steps // _CALM_STEPS)
    busy = 1 + 9 / np.sqrt(16 * steps / stride)
    for row in range(len(calm)):
        for turn in range(3):  # a mean change that leaves out ever more of the peaks
            most, sums, count = float32(2.5) * calm[row] if turn else float32(np.inf), zeros(), 0
            for at in range(row * length + MARGIN, (row + 1) * length - MARGIN, stride):
                change = magnitude(load(rows, at, 16) - load(rows, at + 2, 16))
                counted = (change < most) & (change > 0)
                sums, count = select(counted, sums + change, sums), count + count_lanes(counted)
            calm[row] = total(sums) / float32(max(count, 1))
            if turn == 0 and calm[row] ** 2 * weights[row] * _TRIMMED_SHARE < _NOISE * busy:
                calm[row] *= _TRIMMED_SHARE**0.5  # it is plain noise, so this is all they would do
                break
    for row in range(len(calm)):
        calm[row] *= calm[row] * weights[row]
    quiet = max(quiet_level(calm), _NOISE)
    for row in range(len(calm)):
        calm[row] = quiet / calm[row] if calm[row] > quiet * busy else 1
        weights[row] *= calm[row]
