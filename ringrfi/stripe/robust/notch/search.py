"""Finds lines in two views of the picture: the whole band, and how its groups differ from that."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    convert,
    greatest,
    load,
    magnitude,
    maximum,
    minimum,
    select,
    store,
    total,
)
from ringrfi.stripe.robust.notch.fourier import PLAIN, Fourier, transform
from ringrfi.stripe.robust.notch.odds import FALSE_SOURCES, running_mean, sigmas_of
from ringrfi.stripe.robust.notch.state import GROUPS, ONE_SIDED, WHERE_CLEAR, WHOLE_BAND, Beam
from ringrfi.stripe.robust.tiles import Picture
from ringrfi.stripe.robust.vectors import LANES, usual_across, zeros

# They and the whole band fill a vector. More would see faster fringes, but each adds its noise.
GROUP_COUNT = 15
# Nearly all of a pulsar's power is one-sided. At a line's threshold, noise gives this once in 20.
_MOST_ONE_SIDED = 0.45
# A Hilbert transform along the groups, from those that are 1 and 3 apart.
_HILBERT = np.array([4 / np.pi / n * ((LANES > 0) & (n + LANES < 16)) for n in (1, 3)], float32)
_CLIP_DEVIATIONS = 5.0  # 4 sigma, so that one event cannot fill a spectrum
_LEVEL_BINS = 64  # a line must stand out from the usual power of so many
# That usual power is about the median: ln 2 for one term and 1 for many. Noise raises it by a third
# and by a twentieth, about one time in ten.
_USUAL_POWERS = np.array([0.9, 1.03], float32)
# Any wide event looks like a line of under 4 cycles, so there a block counts for only so much.
SLOW_CYCLES, _MOST_SLOW_POWERS = 4.0, np.array([4.0, 1.8], float32)
LEAST_FUNDAMENTAL_SCORE = 0.7  # see `choice`
OVER_SIDES = 4.0  # a line has so many times the power that lies 2 to 3 cycles to either side


class Search(NamedTuple):
    series: Array  # float32 [the whole band and then each group, time]
    weights: Array  # the same
    powers: Array  # float32 [view, bin]: of this block
    scores: Array  # float32 [2, bin]: a running mean over its limit
    first_bin: int
    sigmas: float  # of that limit


def new_search(fourier: Fourier, least_rate: float) -> Search:
    """It finds no rate under `least_rate`."""
    bins, times = len(fourier.places), fourier.windows.shape[1]
    shapes = ((16, times), (16, times), (3, bins), (2, bins))
    series, weights, powers, scores = (aligned_zeros(shape, float32) for shape in shapes)
    first_bin = max(int(least_rate * fourier.bins_a_cycle), 1)
    return Search(series, weights, powers, scores, first_bin, sigmas_of(FALSE_SOURCES / 2 / times))


@kernel
def look(picture: Picture, says: Array, beam: Beam, fourier: Fourier, search: Search) -> bool:
    """Add a block to what has been seen. True if there is a line."""
    groups = sum_groups(picture, says[WHERE_CLEAR], search.series, search.weights)
    transform(search.series, 0, PLAIN, fourier)
    list_powers(fourier, groups, search.powers)
    return score_lines(beam, search, groups, fourier.bins_a_cycle) > 1


@inlined
def trusted(picture: Picture, subband: int, t: int) -> tuple[Array, Array]:
    """16 cells' sums and counts, times their trust. One row of trust stands for all."""
    times = picture.sums.shape[1]
    trust = load(picture.trust, subband * times * (len(picture.trust) > 1) + t, 16)
    count = load(picture.counts, subband * times + t, 16)
    return select(count > 0, load(picture.sums, subband * times + t, 16) * trust, 0), count * trust


@routine
def sum_groups(picture: Picture, says: Array, series: Array, weights: Array) -> int:
    """Row 0: the whole band, less its slope. Then each group, less the whole. Noise has 1.

    `says` are 1 / each sub-band's variance. Returns how many groups' worth of noise there is.
    """
    (subbands, times), groups = picture.sums.shape, -1
    for group in range(GROUP_COUNT):
        first, stop = group * subbands // GROUP_COUNT, (group + 1) * subbands // GROUP_COUNT
        for t in range(0, times, 16):
            summed = count = zeros()
            for subband in range(first, stop):
                (value, own), say = trusted(picture, subband, t), says[np.uintp(subband)]
                summed, count = summed + value * say, count + own * say
            store(series, (group + 1) * times + t, summed / maximum(count, 1e-20))
            store(weights, (group + 1) * times + t, count)
            store(series, t, load(series, t, 16) + summed if group else summed)
            store(weights, t, load(weights, t, 16) + count if group else count)
    for t in range(0, times, 16):
        store(series, t, load(series, t, 16) / maximum(load(weights, t, 16), 1e-9))
    for row in range(GROUP_COUNT, -1, -1):
        groups += _standardise(series, weights, row) > 1
    return max(groups - 1, 1)


@inlined
def _standardise(series: Array, weights: Array, row: int) -> float:
    """Returns its weight."""
    times, is_group = series.shape[1], float32(row > 0)
    count = sums = places = squares = products = deviations = zeros()
    for t in range(0, times, 16):
        at, place = row * times + t, _place(t, times)
        value, weight = load(series, at, 16) - load(series, t, 16) * is_group, load(weights, at, 16)
        store(series, at, value)
        count, sums, places = count + weight, sums + weight * value, places + weight * place
        squares, products = squares + weight * place * place, products + weight * place * value
    weight = max(total(count), float32(1e-9))
    mean, middle = total(sums) / weight, total(places) / weight
    spread = max(total(squares) - middle * middle * weight, float32(1e-9))
    slope = (total(products) - mean * middle * weight) / spread * (float32(1) - is_group)
    for t in range(0, times, 16):
        at = row * times + t
        flat = load(series, at, 16) - mean - (_place(t, times) - middle) * slope
        value = flat * load(weights, at, 16) * np.sqrt(times / weight)
        store(series, at, value)
        deviations += magnitude(value)
    most = _CLIP_DEVIATIONS * max(total(deviations) / times, 0.8)
    for at in range(row * times, (row + 1) * times, 16):
        store(series, at, minimum(maximum(load(series, at, 16), -most), most))
    return float(weight)


@inlined
def _place(t: int, times: int) -> Array:
    return (convert(load(LANES, 0, 16) + (t - (times >> 1)), float32)) * (1 / times)


@routine
def list_powers(fourier: Fourier, groups: int, powers: Array) -> None:
    """Of each view, from the transforms of `sum_groups`."""
    points, per_group = fourier.points, float32(1 / groups)
    for k in range(len(fourier.places)):
        at = fourier.places[k]
        real, imaginary = load(points, at, 16), load(points, at + 16, 16)
        power = real * real + imaginary * imaginary
        one, other = points[np.uintp(at >> 5), 0, 0], points[np.uintp(at >> 5), 1, 0]
        powers[WHOLE_BAND, k] = one * one + other * other
        powers[GROUPS, k] = total(select(load(LANES, 0, 16) > 0, power, 0)) * per_group
        powers[ONE_SIDED, k] = one_sided(fourier, k) * per_group


@inlined
def one_sided(fourier: Fourier, k: int) -> float:
    """How much more of a bin's power winds one way along the lanes than the other, from lane 1."""
    points, at = fourier.points, fourier.places[k]
    near, far = load(_HILBERT, 0, 16), load(_HILBERT, 16, 16)
    real = load(points, at + 1, 16) * near + load(points, at + 3, 16) * far
    imaginary = load(points, at + 17, 16) * near + load(points, at + 19, 16) * far
    turned = total(load(points, at, 16) * imaginary - load(points, at + 16, 16) * real)
    return -turned if k & 1 else turned


@routine
def score_lines(beam: Beam, search: Search, groups: int, bins_a_cycle: float) -> float:
    """Bring the running means and the scores up to date. Returns the highest score."""
    powers, means, scores = search.powers, beam.powers, search.scores
    count, highest, slow = powers.shape[1], zeros(), int(SLOW_CYCLES * bins_a_cycle)
    for view in range(2):
        beam.blocks[view] += 1
        gain, limit = running_mean(beam.blocks[view], groups if view else 1.0, search.sigmas)
        for first in range(view * count, (view + 1) * count, _LEVEL_BINS):
            usual = usual_across(load(powers, first, 32) + load(powers, first + 32, 32))
            per_level = float32(1) / max(usual / (2 * _USUAL_POWERS[view]), 1)
            for at in range(first, first + _LEVEL_BINS, 16):
                bins, power = load(LANES, 0, 16) + (at - view * count), load(powers, at, 16)
                power *= per_level
                power = select(bins < slow, minimum(power, _MOST_SLOW_POWERS[view]), power)
                mean, wait = load(means, at, 16), load(beam.waits, at, 16)
                mean += (power - 1 - mean) * gain
                score = select((wait > 0) | (bins < search.first_bin), 0, mean * (1 / limit))
                if view == GROUPS:
                    sided, own = load(means, at + count, 16), load(powers, at + count, 16)
                    sided += (own * power / maximum(load(powers, at, 16), 1e-9) - sided) * gain
                    score = select(magnitude(sided) > mean * _MOST_ONE_SIDED, 0, score)
                    store(means, at + count, sided)
                store(means, at, mean)
                store(beam.waits, at, maximum(wait - 1, 0))
                store(scores, at, score)
                highest = maximum(highest, score)
    return _keep_peaks(powers, means, scores, bins_a_cycle) if greatest(highest) > 1 else 0.0


@inlined
def _keep_peaks(powers: Array, means: Array, scores: Array, bins_a_cycle: float) -> float:
    """Clear the scores that are only part of a slope or a hump. Returns the highest left."""
    count, highest, slow = scores.shape[1], 0.0, int(SLOW_CYCLES * bins_a_cycle)
    near, far = int(2 * bins_a_cycle + 0.5), int(3 * bins_a_cycle + 0.5)
    for view in range(2):
        for k in range(count):
            if scores[view, k] > LEAST_FUNDAMENTAL_SCORE:
                if k >= slow:
                    below, above = min(means[view, k - near], means[view, k - far]), 0.0
                    if k + far < count:
                        above = min(means[view, k + near], means[view, k + far])
                    scores[view, k] *= means[view, k] > OVER_SIDES * max(below, above)
                if slow <= k < slow + far:  # the means below it were clipped
                    scores[view, k] *= powers[view, k] > powers[view, k - near]
                highest = max(highest, scores[view, k])
    return highest
