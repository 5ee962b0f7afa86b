"""The cheap stand-ins for a median that `robust` uses, and the sliding sum that its steps share."""

import numpy as np


def median_of(*three):
    return np.median(np.broadcast_arrays(*three), axis=0)


def usual_along(values):
    """Over the last axis: medians of its first, middle and last thirds, until one is left."""
    while (count := values.shape[-1]) > 2:
        third = -(-count // 3)
        starts = (0, (count - third) // 2, count - third)
        values = median_of(*(values[..., start : start + third] for start in starts))
    return values.mean(axis=-1)


def usual_across(values):
    """Of 32 values on the last axis: two rounds of medians of three, and the mean of those."""
    low, high = values[..., :16], values[..., 16:]
    first = median_of(low, high, np.roll(low, -8, -1))
    return median_of(first, np.roll(first, -5, -1), np.roll(first, -11, -1)).mean(axis=-1)


def usual_of(values):
    """Of any number on the last axis: dealt into 16 piles, along each, and then across them."""
    count = values.shape[-1]
    dealt = values[..., np.arange(count + -count % 16) % count]
    piles = usual_along(dealt.reshape(*values.shape[:-1], -1, 16).swapaxes(-1, -2))
    return usual_across(np.concatenate([piles, np.roll(piles, -3, -1)], axis=-1))


def quiet_level(variances):
    """The mean of those below the mean of those below the mean. Noise, near 1, always counts."""
    level = np.inf
    for _ in range(3):
        level = mean_where(variances, (variances > 0) & (variances <= max(level, 1.1)))
    return level


def mean_where(values, chosen):
    """Over the last axis, or 0 where none is chosen."""
    return np.where(chosen, values, 0).sum(axis=-1) / np.maximum(chosen.sum(axis=-1), 1)


def ratio(above, below):
    """Or 0 where there is nothing to divide by."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), 0)


def shifted(values, places, axis=-1):
    """Each value becomes the one so many places on, or 0 beyond the ends."""
    count = values.shape[axis]
    margins = [(0, 0)] * values.ndim
    margins[axis] = (abs(places), abs(places))
    return np.pad(values, margins).take(np.arange(count) + abs(places) + places, axis)


def around(values, count, axis=-1, apart=1):
    """The sum of an odd number of values, centred on each."""
    return sum(shifted(values, (k - count // 2) * apart, axis) for k in range(count))
