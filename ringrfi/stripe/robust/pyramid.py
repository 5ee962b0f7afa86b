"""The picture at every resolution of time and frequency, for the search for tracks.

Each is the mean, in sigmas, of bands of channels over steps of time. It is held as one row for
each band, with a margin of zeros at either end.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from ringrfi.arrays import Array, aligned_zeros
from ringrfi.jit import inlined, routine
from ringrfi.simd import convert, evens_and_odds, fold, load, maximum, select, store, total
from ringrfi.stripe.robust.lanes import Real, magnitude, median_of_3, quiet_level, zeros
from ringrfi.stripe.robust.tiles import STRIP_CHANNELS, WHOLE_COLUMN, Columns, Picture

MARGIN = 16
FINE_CHANNELS = 4  # from steps of a slab up, there are bands as narrow as this
PEAK_SIGMAS = 4.0


class Pyramid(NamedTuple):
    subbands: Array  # float32: the sub-bands, at the present step
    fine: Array  # the same, for bands of FINE_CHANNELS
    bands: Array  # the same, for the present band
    weights: Array  # float32 [band]: 1 / the variance of its means
    calm: Array  # float32 [sub-band]: 1, or less if it is busier than the rest at this step


def new_pyramid(subbands: int, times: int, width: int) -> Pyramid:
    fine_rows = width // FINE_CHANNELS
    room = max(subbands * (times + 48), fine_rows * (times // 16 + 48)) + 4 * (times + 48)
    return Pyramid(
        aligned_zeros(room, float32),
        aligned_zeros(room, float32),
        aligned_zeros(room, float32),
        np.zeros(width, float32),
        np.zeros(subbands, float32),
    )


@inlined
def row_length(steps: int) -> int:
    return (steps + 15) // 16 * 16 + 2 * MARGIN


@inlined
def clear_margins(rows: Array, start: int, length: int) -> None:
    store(rows, start, zeros())
    store(rows, start + length - MARGIN, zeros())


@routine
def load_subbands(picture: Picture, rows: Array) -> None:
    count, times = picture.sums.shape
    length = row_length(times)
    for row in range(count):
        clear_margins(rows, row * length, length)
        for t in range(0, times, 16):
            at = row * times + t
            mean = load(picture.sums, at, 16) / maximum(load(picture.counts, at, 16), 1)
            store(rows, row * length + MARGIN + t, mean)


@routine
def load_fine(columns: Columns, replaced: Array, rows: Array) -> None:
    """At steps of one slab, from the columns' means."""
    strips, slabs, _ = replaced.shape
    length, turned = row_length(slabs), np.empty(16, float32)
    for at in range(0, strips * STRIP_CHANNELS // FINE_CHANNELS * length, 16):
        store(rows, at, zeros())
    for channel in range(0, strips * STRIP_CHANNELS, 16):
        gain = load(columns.gain, channel, 16) * (1 / FINE_CHANNELS)
        level = load(columns.level, channel, 16)
        first = channel // STRIP_CHANNELS * slabs * STRIP_CHANNELS + channel % STRIP_CHANNELS
        for t in range(0, slabs, 4):
            a = _above_level(columns.mean, replaced, first, t, level) * gain
            b = _above_level(columns.mean, replaced, first, t + 1, level) * gain
            c = _above_level(columns.mean, replaced, first, t + 2, level) * gain
            d = _above_level(columns.mean, replaced, first, t + 3, level) * gain
            store(turned, 0, fold(fold(a, c, 2), fold(b, d, 2), 1))  # [4 bands, 4 slabs]
            for part in range(4):
                row = channel // FINE_CHANNELS + part
                store(rows, row * length + MARGIN + t, load(turned, 4 * part, 4))


@inlined
def _above_level(mean: Array, replaced: Array, first: int, slab: int, level: Array) -> Array:
    if slab >= mean.shape[1]:
        return zeros()
    at = first + slab * STRIP_CHANNELS
    there = convert(load(replaced, at, 16), int32) < WHOLE_COLUMN
    return select(there, load(mean, at, 16) - level, 0)


@inlined
def _without_peaks(value: Array, before: Array, after: Array, limit: Real) -> Array:
    """What is bright and this thin has had its chance to be a track. It would mislead from here."""
    middle = median_of_3(before, value, after)
    return select(magnitude(value - middle) > magnitude(middle) + limit, middle, value)


@routine
def halve_time(rows: Array, count: int, steps: int, samples: int) -> None:
    """Average pairs of steps, in place. Each mean is of this many samples so far."""
    length, shorter = row_length(steps), row_length((steps + 1) // 2)
    limit, kept = float32(PEAK_SIGMAS / np.sqrt(samples)), np.zeros(length, float32)
    for row in range(count):
        for t in range(0, length - 2 * MARGIN, 16):
            at = row * length + MARGIN + t
            before, after = load(rows, at - 2, 16), load(rows, at + 2, 16)
            store(kept, t, _without_peaks(load(rows, at, 16), before, after, limit))
        for t in range(0, shorter - 2 * MARGIN, 16):
            early, late = evens_and_odds(load(kept, 2 * t, 16), load(kept, 2 * t + 16, 16))
            store(rows, row * shorter + MARGIN + t, (early + late) * 0.5)
        clear_margins(rows, row * shorter, shorter)


@routine
def halve_band(rows: Array, count: int, length: int, weights: Array, out: Array) -> int:
    """Average pairs of rows by their weights, and return how many that makes. `out` may be `rows`.

    At the band's ends, the rows two away on one side serve for both sides.
    """
    before = np.empty(2 * length, float32)
    for t in range(0, 2 * length, 16):
        store(before, t, load(rows, 2 * length + t, 16))
    for row in range((count + 1) // 2):
        first, second = weights[2 * row], weights[2 * row + 1] * (2 * row + 1 < count)
        weights[row] = first + second
        share = float32(first / max(first + second, 1e-20))
        limit = float32(PEAK_SIGMAS / np.sqrt(max(first, second) + 1e-20))
        here, after = 2 * row * length, (2 * row + 2) * length
        clear_margins(out, row * length, length)
        for t in range(MARGIN, length - MARGIN, 16):
            a, b = load(rows, here + t, 16), load(rows, here + length + t, 16)
            before_a, before_b = load(before, t, 16), load(before, length + t, 16)
            after_a = load(rows, after + t, 16) if 2 * row + 2 < count else before_a
            after_b = load(rows, after + length + t, 16) if 2 * row + 3 < count else before_b
            store(before, t, a)
            store(before, length + t, b)
            a = _without_peaks(a, before_a, after_a, limit)
            b = _without_peaks(b, before_b, after_b, limit)
            store(out, row * length + t, b + share * (a - b))
    return (count + 1) // 2


@routine
def find_calm(rows: Array, steps: int, weights: Array, calm: Array) -> None:
    """Weigh down the sub-bands that usually change more, from step to step, than the rest do."""
    length = row_length(steps)
    changes = np.empty(length, float32)
    for row in range(len(calm)):
        for t in range(MARGIN, length - MARGIN, 16):
            at = row * length + t
            store(changes, t, magnitude(load(rows, at, 16) - load(rows, at + 2, 16)))
        usual = float32(np.inf)
        for _ in range(3):  # a mean that leaves out ever more of the peaks
            sums = counts = zeros()
            for t in range(MARGIN, length - MARGIN, 16):
                change = load(changes, t, 16)
                counted = (change < float32(2.5) * usual) & (change > 0)
                sums = select(counted, sums + change, sums)
                counts = select(counted, counts + 1, counts)
            usual = total(sums) / max(total(counts), float32(1))
        calm[row] = usual * usual * weights[row]  # about 1.1 for noise
    quiet = max(quiet_level(calm), 1.1)
    for row in range(len(calm)):
        calm[row] = quiet / calm[row] if calm[row] > quiet * (1 + 9 / np.sqrt(steps)) else 1
