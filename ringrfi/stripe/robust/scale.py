"""Step 1, scale: each channel's level and noise, by estimates that interference does not sway."""

import numpy as np
from numpy import float32

from ringrfi.arrays import Array
from ringrfi.jit import kernel, routine
from ringrfi.simd import load, maximum, rotate, select, splat, square_root, store, total
from ringrfi.stripe.robust.lanes import magnitude, usual_across, usual_along, zeros
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, Columns, Rows

# Noise leaves a column's variance, and its mean, outside these once in about a thousand.
_LEAST_VARIANCE, _MOST_VARIANCE = 0.2, 2.6
_MOST_MEAN_SIGMAS = 3.5 / SLAB_SPECTRA**0.5
_LEAST_LIVE = 8  # a row with fewer says too little about the noise


@kernel
def scale_channels(slabs: Array, columns: Columns) -> None:
    """Set each channel's level and gain, from its columns in the listed slabs."""
    strips, every, _ = columns.mean.shape
    count = len(slabs)
    scratch, shared = np.empty((count, 16), float32), np.empty(count, float32)
    for strip in range(strips):
        first, channel = strip * every * STRIP_CHANNELS, strip * STRIP_CHANNELS
        low_sigma, low = _sigma_and_mean(columns, first, slabs, scratch)
        high_sigma, high = _sigma_and_mean(columns, first + 16, slabs, scratch)
        low_gain = select(low_sigma > 0, 1 / low_sigma, 0)
        high_gain = select(high_sigma > 0, 1 / high_sigma, 0)
        store(columns.gain, channel, low_gain)
        store(columns.gain, channel + 16, high_gain)
        # What the strip does as one is set aside: else, given a step in mid-block, some channels
        # would take their level from before it, and some from after.
        for place in range(count):
            at = first + slabs[place] * STRIP_CHANNELS
            shared[place] = usual_across(
                (load(columns.mean, at, 16) - low) * low_gain,
                (load(columns.mean, at + 16, 16) - high) * high_gain,
            )
            store(scratch, 16 * place, splat(shared[place], float32, 16))
        centre = total(usual_along(scratch, count)) * float32(1 / 16)
        for place in range(count):
            shared[place] -= centre
        store(columns.level, channel, _level(columns, first, slabs, shared, low_sigma, scratch))
        level = _level(columns, first + 16, slabs, shared, high_sigma, scratch)
        store(columns.level, channel + 16, level)


@routine
def _sigma_and_mean(
    columns: Columns, first: int, slabs: Array, scratch: Array
) -> tuple[Array, Array]:
    """Of 16 channels. Sigma comes from within the columns, so slow changes add nothing to it."""
    count, means, variances = len(slabs), zeros(), zeros()
    for place in range(count):
        at = first + slabs[place] * STRIP_CHANNELS
        store(scratch, 16 * place, load(columns.variance, at, 16))
        means += load(columns.mean, at, 16)
        variances += load(columns.variance, at, 16)
    usual = usual_along(scratch, count)
    kept, variance = zeros(), zeros()
    for place in range(count):
        each = load(columns.variance, first + slabs[place] * STRIP_CHANNELS, 16)
        ordinary = (each > _LEAST_VARIANCE * usual) & (each < _MOST_VARIANCE * usual)
        kept, variance = (
            select(ordinary, kept + 1, kept),
            select(ordinary, variance + each, variance),
        )
    # Coarse samples can be constant in most columns.
    return square_root(select(kept > 0, variance / kept, variances / count)), means / count


@routine
def _level(
    columns: Columns, first: int, slabs: Array, shared: Array, sigma: Array, scratch: Array
) -> Array:
    count = len(slabs)
    for place in range(count):
        mean = load(columns.mean, first + slabs[place] * STRIP_CHANNELS, 16)
        store(scratch, 16 * place, mean - sigma * shared[place])
    usual, kept, offset = usual_along(scratch, count), zeros(), zeros()
    for place in range(count):
        mean = load(columns.mean, first + slabs[place] * STRIP_CHANNELS, 16)
        each = mean - sigma * shared[place] - usual
        ordinary = magnitude(each) < _MOST_MEAN_SIGMAS * sigma
        kept, offset = select(ordinary, kept + 1, kept), select(ordinary, offset + each, offset)
    return usual + offset / maximum(kept, 1)


@kernel
def measure_rows(rows: Rows) -> None:
    """The usual variance across each strip. It is below 1 where fast interference, which all its
    channels share, has been taken for noise.
    """
    strips, times = rows.scatter.shape
    scratch = np.empty(times, float32)
    for strip in range(strips):
        for t in range(0, times, 16):
            live = load(rows.live, strip * times + t, 16)
            # The median of a chi-squared is about two thirds below its mean.
            variance = load(rows.scatter, strip * times + t, 16) / (live - 5 / 3)
            store(scratch, t, select(live < _LEAST_LIVE, 1, variance))
        usual = usual_along(scratch, times // 16)
        rows.noise[strip] = max(usual_across(usual, rotate(usual, 3)), 0.01)
