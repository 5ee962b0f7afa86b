"""The picture as terms: a Haar transform in time of each sub-band.

A term is the difference of two neighbouring stretches of time, of 1, 2, 4... spectra. Cells count
by their weights, so holes do no harm, and what is found around a hole carries on across it.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.kernels.jit import inlined, kernel, routine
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
from ringrfi.stripe.robust.vectors import LANES, Real, zeros

# A term is taken to lie on the slope of those above it if it was left, and that slope is as small
# as the whole band's limit would let pass; or if it was removed, and differs by little but noise.
LEFT_SIGMAS, REMOVED_SIGMAS = 4.5, 2.5
LEAST_SMOOTHED_TERMS = 8  # of a scale, for those that were removed
_MARGIN = 16
_GROUP = 16  # sub-bands that are joined side by side, since each scale has to wait for the last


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
    (subbands, times), scales = removed.shape, terms.scales
    means, lasts = np.zeros((_GROUP, times // 2 + 4 * _MARGIN), float32), np.empty(_GROUP, float32)
    for first in range(0, subbands, _GROUP):
        members = min(_GROUP, subbands - first)
        for member in range(members):
            means[member, _MARGIN] = terms.value[first + member, scales[-1, 0]]
        for scale in range(len(scales) - 2, -1, -1):
            _join_scale(terms, scale, channels, first, members, means, lasts, removed)


@routine
def _join_scale(
    terms: Terms,
    scale: int,
    channels: int,
    first: int,
    members: int,
    means: Array,
    lasts: Array,
    removed: Array,
) -> None:
    count, sigma = terms.scales[scale, 1], float32(np.sqrt(2 / (channels << scale)))
    last_share = removed.shape[1] / (2 << scale) - (count - 1)  # of a whole stretch
    for member in range(members):
        lasts[member] = means[member, _MARGIN + count - 1]
        _extend(means[member], count, last_share)
    for member in range(members):
        start = (first + member) * terms.value.shape[1] + terms.scales[scale, 0]
        mean, last = means[member], (lasts[member], float32(last_share * (last_share > 0.5)))
        _refine(
            terms,
            start,
            count,
            sigma,
            mean,
            last,
            mean[_MARGIN:] if scale else removed[first + member],
        )


@inlined
def _refine(
    terms: Terms,
    start: int,
    count: int,
    sigma: Real,
    mean: Array,
    last: tuple[Real, Real],
    out: Array,
) -> None:
    """Halve each stretch. `sigma` is of the whole band's terms. The `last` stretch may be short,
    so it has its own mean, and a share of its slope.
    """
    if_left = zeros() + float32(LEFT_SIGMAS) * sigma
    if_removed = float32(REMOVED_SIGMAS * (count >= LEAST_SMOOTHED_TERMS)) * sigma
    for t in range((count - 1) // 16 * 16, -1, -16):
        this, difference = load(mean, _MARGIN + t, 16), load(terms.value, start + t, 16)
        slope = _slope(
            load(mean, _MARGIN + t - 1, 16) - this, this - load(mean, _MARGIN + t + 1, 16)
        )
        if t + 16 >= count:
            is_last = load(LANES, 0, 16) > count - 2 - t
            this, slope = select(is_last, last[0], this), select(is_last, slope * last[1], slope)
        most = select(magnitude(difference) > 0, if_removed, if_left)
        difference = select(magnitude(difference - slope) < most, slope, difference)
        late = this - load(terms.early_share, start + t, 16) * difference
        low, high = interleave(late + difference, late)
        store(out, 2 * t, low)
        if t + 8 < count:
            store(out, 2 * t + 16, high)


@inlined
def _slope(before: Array, after: Array) -> Array:
    """Half the mean of two falls, but at most either, and 0 at a peak. So no edge can ring."""
    least, most = minimum(maximum(before, after), 0), maximum(minimum(before, after), 0)
    return minimum(maximum((before + after) * 0.25, least), most)


@routine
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
