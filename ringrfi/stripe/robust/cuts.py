"""Step 3, cut: columns, channels and rows that hold more than subtraction could mend."""

import numpy as np
from numpy import float32, int32, uint16

from ringrfi.arrays import Array
from ringrfi.jit import inlined, kernel
from ringrfi.simd import (
    any_lane,
    convert,
    load,
    maximum,
    minimum,
    select,
    splat,
    square_root,
    store,
    total,
)
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.lanes import ROW_BITS, Real, left_out, samples_in, usual_across, zeros
from ringrfi.stripe.robust.limits import CutLimits
from ringrfi.stripe.robust.tiles import (
    STRIP_CHANNELS,
    WHOLE_COLUMN,
    Columns,
    Picture,
    Rows,
    Samples,
)

_LEAST_COLUMNS = 12  # a channel with fewer left is judged as if it had so many
_OFTEN, _WANDERS = int(Reason.KURTOSIS), int(Reason.AUTOCORRELATION)


@kernel
def start_replaced(patched: Array, samples: Samples) -> None:
    """Begin a block with only its patched spectra replaced. `patched` is a word for each slab."""
    strips, slabs = samples.stale.shape
    for strip in range(strips):
        for slab in range(slabs):
            at = (strip * slabs + slab) * STRIP_CHANNELS
            store(samples.replaced, at, splat(patched[slab], uint16, 32))
    samples.stale.fill(True)
    samples.kept.fill(True)


@kernel
def cut_columns(limits: CutLimits, samples: Samples, columns: Columns, reasons: Array) -> None:
    """Cut the columns that stand out from their tile, and add reasons to cut whole channels."""
    strips, slabs = samples.stale.shape
    apart = np.zeros((slabs + 2, STRIP_CHANNELS), float32)  # slab s is at s + 1
    spiky = np.empty((slabs, STRIP_CHANNELS), float32)
    most = float32(limits.column_mean)
    for strip in range(strips):
        _compare_columns(strip, float32(limits.column_squares), samples, columns, apart, spiky)
        for half in range(0, STRIP_CHANNELS, 16):
            seen = cut = wander = worst = zeros()
            for slab in range(slabs):
                place = slab * STRIP_CHANNELS + half
                at, spikes = strip * slabs * STRIP_CHANNELS + place, load(spiky, place, 16)
                before, this = load(apart, place, 16), load(apart, place + 32, 16)
                after, power = load(apart, place + 64, 16), this * this
                pair = maximum((this + before) * (this + before), (this + after) * (this + after))
                out = left_out(samples, at)
                there = out < WHOLE_COLUMN
                bad = ((power > most) | ((pair > 2 * most) & (power > 4)) | (spikes > 1)) & there
                seen, wander = select(there, seen + 1, seen), select(bad, wander, wander + power)
                if any_lane(bad):
                    cut = select(bad, cut + 1, cut)
                    worst = maximum(worst, maximum(power / most, spikes))
                    if limits.cuts_columns:
                        new = convert(bad & (out ^ WHOLE_COLUMN), uint16)
                        store(samples.replaced, at, load(samples.replaced, at, 16) | new)
                        samples.stale[strip, slab] = True
            often = cut > maximum(seen, slabs / 2) * limits.cut_share
            if not limits.cuts_columns:
                often |= worst > 4 * limits.cut_share
            wanders = wander > maximum(seen - cut, _LEAST_COLUMNS) * limits.wander
            found = convert((often & _OFTEN) | (wanders & _WANDERS), np.uint8)
            old = load(reasons, strip * STRIP_CHANNELS + half, 16)
            store(reasons, strip * STRIP_CHANNELS + half, select(old > 0, old, found))


@inlined
def _compare_columns(
    strip: int, most_squares: Real, samples: Samples, columns: Columns, apart: Array, spiky: Array
) -> None:
    """How far each column's mean is from its tile's, in sigmas; and its scatter over the limit.

    Where most of a tile's columns differ, the fault is in its rows, so the bar is raised.
    """
    slabs, channel = samples.stale.shape[1], strip * STRIP_CHANNELS
    for slab in range(slabs):
        at, place = (strip * slabs + slab) * STRIP_CHANNELS, slab * STRIP_CHANNELS
        low_count, low, low_squares = _in_sigmas(samples, columns, at, channel)
        high_count, high, high_squares = _in_sigmas(samples, columns, at + 16, channel + 16)
        shared = usual_across(low, high)
        low, high = (
            (low - shared) * square_root(low_count),
            (high - shared) * square_root(high_count),
        )
        spread = usual_across(low * low, high * high) * float32(0.8)  # about 0.4 for noise
        shrink = float32(1) / np.sqrt(max(spread, float32(1)))
        store(apart, place + 32, low * shrink)
        store(apart, place + 48, high * shrink)
        rough = max(usual_across(low_squares, high_squares) - float32(17.5), float32(0))  # of 15
        per_limit = float32(1) / (most_squares + float32(20) * rough)
        store(spiky, place, low_squares * per_limit)
        store(spiky, place + 16, high_squares * per_limit)


@inlined
def _in_sigmas(
    samples: Samples, columns: Columns, at: int, channel: int
) -> tuple[Array, Array, Array]:
    """Of 16 columns: how many samples each has, their mean, and their sum of squares about it."""
    count, gain = samples_in(left_out(samples, at)), load(columns.gain, channel, 16)
    mean = (load(columns.mean, at, 16) - load(columns.level, channel, 16)) * gain
    squares = load(columns.variance, at, 16) * gain * gain * (count - 1)
    return count, select(count > 0, mean, 0), squares


@kernel
def cut_channels(reasons: Array, samples: Samples) -> None:
    """Replace every channel that has a reason, protected or not."""
    strips, slabs = samples.stale.shape
    for channel in range(0, strips * STRIP_CHANNELS, 16):
        bad = convert(load(reasons, channel, 16), int32) > 0
        new = False
        for each in range(channel, channel + 16 * any_lane(bad)):
            new |= samples.kept[each] and reasons[each] > 0
            samples.kept[each] = reasons[each] == 0
        if new:
            strip = channel // STRIP_CHANNELS
            for slab in range(slabs):
                at = (strip * slabs + slab) * STRIP_CHANNELS + channel % STRIP_CHANNELS
                store(samples.replaced, at, load(samples.replaced, at, 16) | convert(bad, uint16))
                samples.stale[strip, slab] = True


@kernel
def cut_rows(limits: CutLimits, samples: Samples, rows: Rows, picture: Picture) -> None:
    """Cut the rows whose channels scatter too much: fringes, combs, strong power's own noise."""
    strips, times = rows.scatter.shape
    alone, of_three = float32(limits.row), float32(limits.three_rows)
    parts, stride = len(picture.sums) // strips, times + 16
    excess = np.zeros((strips + 2) * stride, float32)  # with a margin all round
    for strip in range(strips):
        per_noise = 1 / rows.noise[strip]
        for t in range(0, times, 16):
            expected = maximum(load(rows.live, strip * times + t, 16) - 1, 0)
            each = load(rows.scatter, strip * times + t, 16) * per_noise - expected
            store(excess, (strip + 1) * stride + t, minimum(each, alone))
    for strip in range(strips):
        for t in range(0, times, 16):
            at = (strip + 1) * stride + t
            this = load(excess, at, 16)
            in_time = load(excess, at - 1, 16) + load(excess, at + 1, 16)
            in_band = load(excess, at - stride, 16) + load(excess, at + stride, 16)
            three = this + maximum(in_time, in_band)
            bad = (this > alone - 1e-3) | ((three > of_three) & (this > of_three / 5))
            if not any_lane(bad):
                continue
            word = splat(total(bad & load(ROW_BITS, 0, 16)), uint16, 32)
            tile = 2 * (strip * times + t)
            new = word & (load(samples.protected, tile, 32) ^ WHOLE_COLUMN)
            store(samples.replaced, tile, load(samples.replaced, tile, 32) | new)
            for subband in range(strip * parts, (strip + 1) * parts):
                place = subband * times + t
                store(picture.counts, place, select(bad, 0, load(picture.counts, place, 16)))
