"""Step 1, scale: each channel's level and noise, by estimates that interference does not sway."""

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    count_bits,
    load,
    magnitude,
    maximum,
    select,
    splat,
    square_root,
    store,
    total,
)
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.scale.dead import mark_dead
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, Columns, Rows
from ringrfi.stripe.robust.vectors import fetch_columns, usual_across, usual_along, usual_of

# Noise leaves a column's variance, and its mean, outside these once in about a thousand.
_LEAST_VARIANCE, _MOST_VARIANCE = 0.2, 2.6
_MOST_MEAN_SIGMAS = 3.5 / SLAB_SPECTRA**0.5
_LEAST_LIVE = 8  # a row with fewer says too little about the noise
_LOWEST_COUNTS = -128.0  # bytes are worked on as signed
_CONSTANT, _NON_FINITE = int(Reason.CONSTANT), int(Reason.NON_FINITE)


@kernel
def scale_channels(missing: Array, columns: Columns, reasons: Array) -> None:
    """Set each channel's level and gain, and add a reason to cut the constant and the dead."""
    strips, slabs, _ = columns.mean.shape
    scratch, shared = np.empty(slabs * STRIP_CHANNELS, float32), np.empty(slabs, float32)
    places, own = np.empty(slabs, np.int64), np.empty(slabs * STRIP_CHANNELS, float32)
    count = _list_full_slabs(missing, places)
    for strip in range(strips):
        first, channel = strip * slabs * STRIP_CHANNELS, strip * STRIP_CHANNELS
        sigma = _sigma(columns.variance, first, places, count, scratch)
        gain, mean = select(sigma > 0, 1 / sigma, 0), _mean(columns.mean, first, places, count)
        # What the strip does as one is set aside: else, given a step in mid-block, some channels
        # would take their level from before it, and some from after.
        for k in range(count):
            at = first + places[k]
            shared[k] = usual_across((load(columns.mean, at, 32) - mean) * gain)
            fetch_columns(columns, at + slabs * STRIP_CHANNELS)
        for k in range(count):
            store(own, 32 * k, load(columns.mean, first + places[k], 32) - sigma * shared[k])
        level = _level(own, count, _MOST_MEAN_SIGMAS * sigma, scratch)
        store(columns.gain, channel, gain)
        store(columns.level, channel, level + sigma * total(usual_along(shared, count, 1)))
        old = load(reasons, channel, 32)
        store(
            reasons,
            channel,
            select((sigma > 0) | convert((old & _NON_FINITE) > 0, int32), old, old | _CONSTANT),
        )
    mark_dead(columns.level, _LOWEST_COUNTS, columns.gain, columns.gain, reasons)


@inlined
def _list_full_slabs(missing: Array, places: Array) -> int:
    """Where in a strip those are that have half as many spectra as the fullest, and how many."""
    most, count = 0, 0
    for slab in range(len(missing)):
        places[slab] = SLAB_SPECTRA - total(count_bits(load(missing, slab, 1)))
        most = max(most, places[slab])
    for slab in range(len(missing)):
        if 2 * places[slab] >= most:
            places[count], count = slab * STRIP_CHANNELS, count + 1
    return count


@routine
def _mean(values: Array, first: int, places: Array, count: int) -> Array:
    summed = splat(0, float32, 32)
    for k in range(count):
        summed += load(values, first + places[k], 32)
    return summed / count


@routine
def _sigma(variances: Array, first: int, places: Array, count: int, scratch: Array) -> Array:
    """Of a strip. It comes from within the columns, so slow changes add nothing to it."""
    for k in range(count):
        store(scratch, 32 * k, load(variances, first + places[k], 32))
    usual = usual_along(scratch, count, 32)
    low, high = _LEAST_VARIANCE * usual, _MOST_VARIANCE * usual
    kept, summed = splat(0, int32, 32), splat(0, float32, 32)
    for k in range(count):
        each = load(variances, first + places[k], 32)
        ordinary = (each > low) & (each < high)
        kept, summed = kept - ordinary, summed + select(ordinary, each, 0)
    variance = summed / convert(kept, float32)
    if any_lane(kept < 1):  # coarse samples can be constant in most columns
        variance = select(kept < 1, _mean(variances, first, places, count), variance)
    return square_root(variance)


@routine
def _level(means: Array, count: int, reach: Array, scratch: Array) -> Array:
    """The mean of those within reach of the usual one."""
    for at in range(0, 32 * count, 32):
        store(scratch, at, load(means, at, 32))
    usual = usual_along(scratch, count, 32)
    kept, offset = splat(0, int32, 32), splat(0, float32, 32)
    for at in range(0, 32 * count, 32):
        each = load(means, at, 32) - usual
        ordinary = magnitude(each) < reach
        kept, offset = kept - ordinary, offset + select(ordinary, each, 0)
    return usual + offset / convert(maximum(kept, 1), float32)


@kernel
def measure_rows(stale: Array, rows: Rows) -> None:
    """The usual variance across each strip that has stale tiles, which are then no longer so.

    It is below 1 where fast interference, which all its channels share, has been taken for noise.
    """
    (strips, slabs), times = stale.shape, rows.scatter.shape[1]
    scratch = np.empty(times, float32)
    for strip in range(strips):
        changed = False
        for slab in range(slabs):
            changed, stale[strip, slab] = changed | stale[strip, slab], False
        if not changed:
            continue
        for t in range(0, times, 16):
            live = load(rows.live, strip * times + t, 16)
            # The median of a chi-squared is about two thirds below its mean.
            variance = load(rows.scatter, strip * times + t, 16) / (live - 5 / 3)
            store(scratch, t, select(live < _LEAST_LIVE, 1, variance))
        rows.noise[strip] = max(usual_of(scratch, times), float32(0.01))
