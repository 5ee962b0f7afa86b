"""The picture as terms: a Haar transform in time of each sub-band.

A term is the difference of two neighbouring stretches of time, of 1, 2, 4... spectra. Cells count
by their weights, so holes do no harm, and what is found around a hole carries on across it.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.simd import (
    evens_and_odds,
    interleave,
    load,
    magnitude,
    maximum,
    minimum,
    select,
    store,
)
from ringrfi.stripe.robust.tiles import Picture
from ringrfi.stripe.robust.vectors import LANES, zeros

# A term is taken to lie on the slope of those above it if it was left, and that slope is as small
# as the whole band's limit would let pass; or if it was removed, and differs by little but noise.
LEFT_SIGMAS, REMOVED_SIGMAS = 4.5, 2.5
LEAST_SMOOTHED_TERMS = 8  # of a scale, for those that were removed
_MARGIN = 16


class Terms(NamedTuple):
    scales: Array  # int64 [time scale, 2]: where its terms start, and how many they are
    value: Array  # float32 [sub-band, term]
    weight: Array  # the same: 1 / its variance
    early_share: Array  # the same: of the weight of its two stretches


def new_terms(subbands: int, times: int) -> Terms:
    """The scales go from the fastest to the slowest, and then comes the mean."""
    counts = [-(-times // 2**k) for k in range(1, (times - 1).bit_length() + 1)] + [1]
    scales = np.stack([np.cumsum([0, *counts[:-1]]), counts], axis=1)
    # A spare row takes what a vector spills past the end of the last.
    shape = (subbands + 1, round_up(sum(counts), 16))
    return Terms(scales, *(aligned_zeros(shape, float32)[:-1] for _ in range(3)))


def scale_of_each(terms: Terms) -> Array:
    scales = np.repeat(np.arange(len(terms.scales)), terms.scales[:, 1])
    return np.pad(scales, (0, terms.value.shape[1] - len(scales)), "edge")


@kernel
def split_time(picture: Picture, variances: Array, terms: Terms) -> None:
    """`variances` are the strips' noise, sample by sample."""
    subbands, times = picture.sums.shape
    length, scales = terms.value.shape[1], terms.scales
    mean, weight = np.zeros(times + 48, float32), np.zeros(times + 48, float32)
    for subband in range(subbands):
        per_variance = float32(1) / variances[subband * len(variances) // subbands]
        for t in range(0, times, 16):
            at = subband * times + t
            count = load(picture.counts, at, 16)
            store(mean, t, select(count > 0, load(picture.sums, at, 16) / count, 0))
            store(weight, t, count * per_variance * load(picture.trust, at, 16))
        store(weight, times, zeros())
        for scale in range(len(scales) - 1):
            start, count = subband * length + scales[scale, 0], scales[scale, 1]
            for t in range(0, count, 16):
                early, late = evens_and_odds(load(mean, 2 * t, 16), load(mean, 2 * t + 16, 16))
                weights = evens_and_odds(load(weight, 2 * t, 16), load(weight, 2 * t + 16, 16))
                both = weights[0] + weights[1]
                share = weights[0] / maximum(both, 1e-20)
                store(mean, t, late + share * (early - late))
                store(weight, t, both)
                store(terms.value, start + t, early - late)
                store(terms.weight, start + t, share * weights[1])
                store(terms.early_share, start + t, share)
            store(weight, (count + 15) // 16 * 16, zeros())
        terms.value[subband, scales[-1, 0]] = mean[0]
        terms.weight[subband, scales[-1, 0]] = weight[0]
        for spare in range(scales[-1, 0] + 1, length):
            terms.value[subband, spare] = terms.weight[subband, spare] = 0


@kernel
def join_time(terms: Terms, channels: int, removed: Array) -> None:
    """Undo `split_time`, with slopes in place of steps.

    The finer terms of a drift are each too small to be removed. Left as they are, they would make
    a sawtooth, which has lines.
    """
    subbands, times = removed.shape
    length, scales = terms.value.shape[1], terms.scales
    mean = np.zeros(times + 4 * _MARGIN, float32)
    sigmas, last_shares = np.empty(len(scales), float32), np.empty(len(scales), float32)
    for scale in range(len(scales)):
        sigmas[scale] = np.sqrt(2 / (channels << scale))  # of a term of the whole band
        last_shares[scale] = times / (2 << scale) - (scales[scale, 1] - 1)  # of a whole stretch
    for subband in range(subbands):
        mean[_MARGIN] = terms.value[subband, scales[-1, 0]]
        for scale in range(len(scales) - 2, -1, -1):
            start, count = subband * length + scales[scale, 0], scales[scale, 1]
            sigma, last_share = sigmas[scale], last_shares[scale]
            last = mean[_MARGIN + count - 1]
            _extend(mean, count, last_share)
            if_removed = REMOVED_SIGMAS * sigma * (count >= LEAST_SMOOTHED_TERMS)
            for t in range((count - 1) // 16 * 16, -1, -16):
                this, difference = load(mean, _MARGIN + t, 16), load(terms.value, start + t, 16)
                before = load(mean, _MARGIN + t - 1, 16) - this
                slope = _limited(before, this - load(mean, _MARGIN + t + 1, 16)) * 0.5
                if t + 16 >= count:
                    is_last = load(LANES, 0, 16) > count - 2 - t
                    this = select(is_last, zeros() + last, this)
                    slope = select(is_last, slope * (last_share * (last_share > 0.5)), slope)
                most = select(magnitude(difference) > 0, zeros() + if_removed, LEFT_SIGMAS * sigma)
                difference = select(magnitude(difference - slope) < most, slope, difference)
                late = this - load(terms.early_share, start + t, 16) * difference
                low, high = interleave(late + difference, late)
                store(mean, _MARGIN + 2 * t, low)
                store(mean, _MARGIN + 2 * t + 16, high)
        for t in range(0, times, 16):
            store(removed, subband * times + t, load(mean, _MARGIN + t, 16))


@inlined
def _limited(before: Array, after: Array) -> Array:
    """The mean of two slopes, but at most twice either, and 0 at a peak. So no edge can ring."""
    low, high = minimum(before, after), maximum(before, after)
    middle = (before + after) * 0.5
    return maximum(minimum(middle, low + low), 0) + minimum(maximum(middle, high + high), 0)


@inlined
def _extend(mean: Array, count: int, last_share: float) -> None:
    """Make the last stretch's mean that of a whole one, and carry the curve on past both ends."""
    first, last = _MARGIN, _MARGIN + count - 1
    if count == 1:
        mean[first - 1] = mean[last + 1] = mean[first]
        return
    mean[last] = mean[last - 1] + (mean[last] - mean[last - 1]) * float32(2 / (1 + last_share))
    for end, way in ((first, 1), (last, -1)):
        near = mean[end] - mean[end + way]
        bend = further = float32(0)
        if count > 2:
            next_step = mean[end + way] - mean[end + 2 * way]
            bend = further = near - next_step
            if count > 3:
                further = next_step - (mean[end + 2 * way] - mean[end + 3 * way])
        bend = max(min(bend, further), min(max(bend, further), float32(0)))
        mean[end - way] = mean[end] + near + bend
