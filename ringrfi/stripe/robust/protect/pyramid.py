"""The picture at every resolution of time and frequency, for the search for tracks.

Each is the mean, in sigmas, of bands of channels over steps of time. It is held as one row for
each band, with a margin of zeros at either end.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import allocating, inlined, routine
from ringrfi.kernels.simd import (
    convert,
    count_lanes,
    evens_and_odds,
    fold,
    load,
    magnitude,
    maximum,
    select,
    slide,
    splat,
    store,
    total,
)
from ringrfi.stripe.robust.tiles import STRIP_CHANNELS, WHOLE_COLUMN, Columns, Samples
from ringrfi.stripe.robust.vectors import Real, median_of_3, quiet_level, zeros

# One vector, so that a load beside a row's end needs no test.
MARGIN = 16
FINE_CHANNELS = 4  # from steps of a slab up, there are bands as narrow as this
# Noise passes it in one mean of 16,000.
PEAK_SIGMAS = 4.0
_CALM_STEPS = 192  # of a row that has more, only about so many are looked at


class Pyramid(NamedTuple):
    subbands: Array  # float32: the sub-bands, at the present step
    fine: Array  # the same, for bands of FINE_CHANNELS
    bands: Array  # the same, for the present band
    weights: Array  # float32 [band]: 1 / the variance of its means
    power: Array  # float32: that of the slants between those bands, laid out as they are
    changes: Array  # float32 scratch, for one row
    peaks: Array  # float32 [2, band]: the strongest downward slant of each row, and upward one
    backdrop: Array  # float32: that of each group of sub-bands, at the present step
    backdrop_weights: Array  # float32 [group], scratch
    group: int  # sub-bands


def new_pyramid(subbands: int, times: int, width: int, group: int, groups: int) -> Pyramid:
    fine_rows = width // FINE_CHANNELS
    room = max(subbands * (times + 48), fine_rows * (times // 16 + 48)) + 4 * (times + 48)
    return Pyramid(
        aligned_zeros(room, float32),
        aligned_zeros(room, float32),
        aligned_zeros(room, float32),
        np.zeros(width, float32),
        aligned_zeros(room, float32),
        aligned_zeros(times + 48, float32),
        np.zeros((2, width), float32),
        aligned_zeros((groups + 1) * (times + 48), float32),
        np.zeros(groups, float32),
        group,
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
def halve_time(rows: Array, count: int, steps: int, samples: int) -> None:
    """Average pairs of steps, in place. Each is of so many samples; if 0, its peaks stay."""
    length, shorter = row_length(steps), row_length((steps + 1) // 2)
    limit = float32(PEAK_SIGMAS / np.sqrt(samples + 1e-20))
    for row in range(count):
        before = zeros()
        for t in range(0, shorter - 2 * MARGIN, 16):
            at = row * length + MARGIN + 2 * t
            a, b = load(rows, at, 16), load(rows, at + 16, 16)
            after = load(rows, at + 32, 16) if 2 * t + 32 < length - 2 * MARGIN else zeros()
            early, late = evens_and_odds(
                _without_peaks(a, slide(before, a, 14), slide(a, b, 2), limit),
                _without_peaks(b, slide(a, b, 14), slide(b, after, 2), limit),
            )
            store(rows, row * shorter + MARGIN + t, (early + late) * 0.5)
            before = b
        clear_margins(rows, row * shorter, shorter)


@allocating
def halve_band(rows: Array, count: int, length: int, weights: Array, out: Array) -> int:
    """Average pairs of rows by their weights, and return how many that makes. `out` may be `rows`.

    At the band's ends, the rows two away on one side serve for both sides.
    """
    pairs, tiny = (count + 1) // 2, float32(1e-20)
    shares, limits = np.empty(pairs, float32), np.empty(pairs, float32)
    for row in range(pairs):
        first, second = weights[2 * row], weights[2 * row + 1] * float32(2 * row + 1 < count)
        weights[row], shares[row] = first + second, first / (first + second + tiny)
        limits[row] = float32(PEAK_SIGMAS) / np.sqrt(max(first, second) + tiny)
        clear_margins(out, row * length, length)
    for t in range(MARGIN, length - MARGIN, 16):
        a, b = load(rows, t, 16), load(rows, length + t, 16)
        before_a, before_b = load(rows, 2 * length + t, 16), load(rows, 3 * length + t, 16)
        for row in range(pairs):
            at = (2 * row + 2) * length + t
            after_a = load(rows, at, 16) if 2 * row + 2 < count else before_a
            after_b = load(rows, at + length, 16) if 2 * row + 3 < count else before_b
            one = _without_peaks(a, before_a, after_a, limits[row])
            other = _without_peaks(b, before_b, after_b, limits[row])
            store(out, row * length + t, other + shares[row] * (one - other))
            before_a, before_b, a, b = a, b, after_a, after_b
    return pairs


@routine
def put_back_backdrop(rows: Array, each: int, length: int, pyramid: Pyramid) -> None:
    """Into rows that are each several groups. A pulse that hardly sweeps shows only with it."""
    groups = len(pyramid.backdrop_weights)
    for group in range(groups):
        row = group // each
        share = 1 / min(each, groups - row * each)
        for t in range(MARGIN, length - MARGIN, 16):
            own = load(pyramid.backdrop, group * length + t, 16) * share
            store(rows, row * length + t, load(rows, row * length + t, 16) + own)


@routine
def find_calm(rows: Array, steps: int, weights: Array, calm: Array) -> None:
    """Weigh down the sub-bands that usually change more, from step to step, than the rest do."""
    length = row_length(steps)
    stride = 16 * (1 + steps // _CALM_STEPS)
    for row in range(len(calm)):
        for turn in range(3):  # a mean change that leaves out ever more of the peaks
            most, sums, count = float32(2.5) * calm[row] if turn else float32(np.inf), zeros(), 0
            for at in range(row * length + MARGIN, (row + 1) * length - MARGIN, stride):
                change = magnitude(load(rows, at, 16) - load(rows, at + 2, 16))
                counted = (change < most) & (change > 0)
                sums, count = select(counted, sums + change, sums), count + count_lanes(counted)
            calm[row] = total(sums) / float32(max(count, 1))
    for row in range(len(calm)):
        calm[row] *= calm[row] * weights[row]  # about 1.1 for noise
    quiet = max(quiet_level(calm), 1.1)
    for row in range(len(calm)):
        calm[row] = (
            quiet / calm[row] if calm[row] > quiet * (1 + 9 / np.sqrt(16 * steps / stride)) else 1
        )
        weights[row] *= calm[row]
