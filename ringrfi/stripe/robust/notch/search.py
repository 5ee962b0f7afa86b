"""Finds lines in two views of the picture: the whole band, and how its groups differ from that.

Spectra have two bins to a cycle a block, so that a line between two of the transform's is seen.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.simd import (
    convert,
    evens_and_odds,
    greatest,
    interleave,
    load,
    magnitude,
    maximum,
    minimum,
    reinterpret,
    select,
    slide,
    store,
    total,
)
from ringrfi.stripe.robust.notch.odds import FALSE_SOURCES, average_of
from ringrfi.stripe.robust.tiles import Picture
from ringrfi.stripe.robust.vectors import LANES, usual_across, usual_along, zeros

# The two views; and how much more of the groups' power winds one way along the band than the other.
WHOLE_BAND, GROUPS, ONE_SIDED = range(3)
# That is nearly all of a pulsar's. At a line's threshold, noise gives this share once in 20.
_MOST_ONE_SIDED = 0.45
_HILBERT = np.array([4 / np.pi, 0, 4 / (3 * np.pi)], float32)  # for groups 1, 2 and 3 apart
# More would see faster fringes, but each adds its noise to the sum.
MOST_GROUPS = 16
LINE_BINS = 3  # on either side of its peak
_CLIP_DEVIATIONS = 5.0  # 4 sigma, so that one event cannot fill a spectrum
_LEVEL_BINS = 64  # a line must stand out from the usual power of so many
# That usual power is about the median: ln 2 for one term and 1 for many. Noise raises it by a third
# and by a twentieth, about one time in ten.
_USUAL_POWERS = np.array([0.9, 1.03], float32)
# Any wide event looks like a line of under 4 cycles, so there a block counts for only so much.
_SLOW_BINS, _MOST_SLOW_POWERS = 8, np.array([4.0, 1.8], float32)
# The strongest line may be a harmonic. Its fundamental has at least so much of its power,
_MOST_DIVISOR, _LEAST_FUNDAMENTAL_SHARE, _LEAST_FUNDAMENTAL_BIN = 16, 0.03, 4
LEAST_FUNDAMENTAL_SCORE = 0.7  # and so much of a line's limit; or else, in this block alone,
_PLAIN_POWERS = (12.0, 3.0)  # as much as noise gives in one bin of 100,000.
_OVER_SIDES = 4.0  # a line has so many times the power that lies 2 to 3 cycles to either side


class Line(NamedTuple):
    view: int
    rate: float  # of the fundamental
    harmonic: int  # the one that was found
    power: float
    spectrum: Array  # float64 [sub-band]: a first guess


class Seen:
    """What a beam's search remembers."""

    def __init__(self, times: int) -> None:
        self.blocks = 0
        self.powers = aligned_zeros((3, times), float32)  # running means, less the noise's
        self.waits = aligned_zeros((2, times), float32)  # blocks until a bin may count again

    def forget(self, rate: float) -> None:
        self.powers[:, self._bins(rate)] = 0

    def pass_over(self, view: int, rate: float, blocks: int) -> None:
        """Interference may share a pulsar's rate, so a line of the groups spares only those."""
        self.waits[view:, self._bins(rate)] = blocks

    def _bins(self, rate: float) -> slice:
        times = self.powers.shape[1]
        peak = round(2 * abs((rate + times / 2) % times - times / 2))
        return slice(max(peak - LINE_BINS, 0), peak + LINE_BINS + 1)


class LineSearch:
    """The scratch arrays, for blocks of one shape. It finds no rate under `least_rate`."""

    def __init__(self, picture: Picture, least_rate: float) -> None:
        self._subbands, times = picture.sums.shape
        self._groups = groups = min(MOST_GROUPS, self._subbands)
        self._series, self._weights = aligned_zeros((2, groups + 1, times), float32)
        self._powers, self._scores = (aligned_zeros((rows, times), float32) for rows in (3, 2))
        self._first_bin = max(int(2 * least_rate), 1)

    def find(
        self, picture: Picture, noise: Array, seen: Seen, least_power: float = 0
    ) -> Line | None:
        """Add a block to what has been seen, and return the strongest line, if it has enough."""
        sum_groups(picture, noise, self._series, self._weights)
        terms = np.fft.rfft(self._series).astype(np.complex64, copy=False)
        seen.blocks += 1
        average, false_alarm = average_of(seen.blocks), FALSE_SOURCES / self._scores.size
        limits = average.limit(false_alarm), average.limit(false_alarm, max(self._groups - 1, 1))
        list_powers(terms.view(float32), self._powers)
        arrays = (self._powers, seen.powers, seen.waits, self._scores)
        if score_lines(average.gain, limits, self._first_bin, *arrays) < 1:
            return None
        return self._strongest(terms, seen, least_power)

    def _strongest(self, terms: Array, seen: Seen, least_power: float) -> Line | None:
        scores, last = self._scores, self._scores.shape[1] - 1
        view, peak = divmod(int(scores.argmax()), last + 1)
        if scores[WHOLE_BAND, peak] > max(scores[GROUPS, peak] / 2, 1):
            view = WHOLE_BAND
        power = float(seen.powers[view, peak]) * (self._groups - 1 if view == GROUPS else 1)
        if power < least_power:
            return None
        seen.forget(peak / 2)
        if peak < _SLOW_BINS:  # their scores were clipped
            first = max(peak - 2, self._first_bin)
            peak = first + int(np.argmax(self._powers[view, first : peak + 3]))
        before, this, after = scores[view, [peak - 1, peak, min(peak + 1, last)]].tolist()
        offset = min(max((after - before) / max(2 * (2 * this - before - after), 1e-9), -0.5), 0.5)
        harmonic, spectrum = self._harmonic(view, peak), np.ones(self._subbands)
        if view == GROUPS:
            own = terms[:, peak // 2] - peak % 2 * terms[:, peak // 2 + 1]
            own = own[1:] + own[0] / self._groups**0.5
            own = (own * np.exp(-0.5j * np.angle(np.sum(own * own)))).real
            spectrum *= own[np.arange(self._subbands) * self._groups // self._subbands]
        spectrum /= max(float(np.sqrt(np.sum(spectrum**2))), 1e-20)
        return Line(view, (peak + offset) / 2 / harmonic, harmonic, power, spectrum)

    def _harmonic(self, view: int, peak: int) -> int:
        """The highest divisor of its rate that has a line, as do half the multiples between."""
        scores, powers = self._scores[view, : peak + 1], self._powers[view, : peak + 1]
        is_line = scores > max(LEAST_FUNDAMENTAL_SCORE, _LEAST_FUNDAMENTAL_SHARE * scores[peak])
        usual = float(np.partition(powers, peak // 2)[peak // 2])
        least = max(_PLAIN_POWERS[view], _OVER_SIDES * usual)
        is_line |= powers > max(least, _LEAST_FUNDAMENTAL_SHARE * powers[peak])
        least_bin, lines = max(_LEAST_FUNDAMENTAL_BIN, self._first_bin), is_line.tolist()
        for divisor in range(min(_MOST_DIVISOR, peak // least_bin), 1, -1):
            found = [lines[round(peak * k / divisor)] for k in range(1, divisor)]
            if found[0] and 2 * sum(found) >= len(found):
                return divisor
        return 1


@kernel
def sum_groups(picture: Picture, noise: Array, series: Array, weights: Array) -> None:
    """Row 0: the whole band, less its slope. Then each group, less the whole. Noise has 1."""
    (subbands, times), groups = picture.sums.shape, len(series) - 1
    per_noise = np.empty(subbands, float32)
    for subband in range(subbands):
        per_noise[subband] = 1 / noise[subband * len(noise) // subbands]
    for t in range(0, times, 16):
        store(series, t, zeros())
        store(weights, t, zeros())
    for group in range(groups):
        first, stop = -(-group * subbands // groups), -(-(group + 1) * subbands // groups)
        for t in range(0, times, 16):
            summed = count = zeros()
            for subband in range(first, stop):
                at = subband * times + t
                own, trust = load(picture.counts, at, 16), load(picture.trust, at, 16)
                trust *= per_noise[np.uintp(subband)]
                summed += select(own > 0, load(picture.sums, at, 16) * trust, 0)
                count += own * trust
            store(series, (group + 1) * times + t, summed / maximum(count, 1e-20))
            store(weights, (group + 1) * times + t, count)
            store(series, t, load(series, t, 16) + summed)
            store(weights, t, load(weights, t, 16) + count)
    for t in range(0, times, 16):
        store(series, t, load(series, t, 16) / maximum(load(weights, t, 16), 1e-9))
    for row in range(groups, -1, -1):
        _standardise(series, weights, row)


@inlined
def _standardise(series: Array, weights: Array, row: int) -> None:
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


@inlined
def _place(t: int, times: int) -> Array:
    return (zeros() + (t - times / 2) + convert(load(LANES, 0, 16), float32)) * (1 / times)


@kernel
def list_powers(terms: Array, powers: Array) -> None:
    """Of each view. A row of `terms` is a transform's real and imaginary parts, by turns."""
    times, groups = powers.shape[1], len(terms) - 1
    for view in range(2):
        for k in range(0, times, 16):
            on = between = zeros()
            for row in range(view, 1 + view * groups):
                at = row * terms.shape[1] + k
                this = load(terms, at, 16)
                step = this - load(terms, at + 2, 16)
                on, between = on + this * this, between + step * step
            real, imaginary = evens_and_odds(on, between * 0.5)
            both = (real + imaginary) * (1 / (times * max(view * (groups - 1), 1)))
            store(powers, view * times + k, interleave(both, slide(both, both, 8))[0])
    for k in range(0, times, 16):
        on = between = zeros()
        for apart in range(1, len(_HILBERT) + 1, 2):
            for row in range(1, groups + 1 - apart):
                one, other = row * terms.shape[1] + k, (row + apart) * terms.shape[1] + k
                # Lane 2i has one's real part times the other's imaginary, and 2i + 1 the reverse.
                a, b = load(terms, one, 16) * _HILBERT[apart - 1], _swapped(terms, other)
                next_a = load(terms, one + 2, 16) * _HILBERT[apart - 1]
                on, between = on + a * b, between + (a - next_a) * (b - _swapped(terms, other + 2))
        first, second = evens_and_odds(on, between * 0.5)
        both = (first - second) * (1 / (times * max(groups - 1, 1)))
        store(powers, ONE_SIDED * times + k, interleave(both, slide(both, both, 8))[0])


@inlined
def _swapped(terms: Array, at: int) -> Array:
    pairs = reinterpret(load(terms, at, 16), np.uint64)
    return reinterpret(pairs << 32 | pairs >> 32, float32)


@kernel
def score_lines(
    gain: float,
    limits: tuple[float, float],
    first_bin: int,
    powers: Array,
    means: Array,
    waits: Array,
    scores: Array,
) -> float:
    """Bring the running means up to date. A score is a mean over its limit; returns the highest."""
    times, highest, scratch = powers.shape[1], zeros(), np.empty(2 * _LEVEL_BINS, float32)
    for view in range(2):
        for first in range(0, times, _LEVEL_BINS):
            start = view * times + max(min(first, times - _LEVEL_BINS), 0)
            for k in range(0, _LEVEL_BINS, 16):
                store(scratch, k, load(powers, start + k % times, 16))
            usual = usual_across(usual_along(scratch, _LEVEL_BINS // 32, 32))
            per_level = float32(1) / max(usual / _USUAL_POWERS[view], float32(1))
            for k in range(first, min(first + _LEVEL_BINS, times), 16):
                at, bins = view * times + k, load(LANES, 0, 16) + k
                power = load(powers, at, 16) * per_level
                power = select(bins < _SLOW_BINS, minimum(power, _MOST_SLOW_POWERS[view]), power)
                mean, wait = load(means, at, 16), load(waits, at, 16)
                mean += (power - 1 - mean) * gain
                score = select((wait > 0) | (bins < first_bin), 0, mean * (1 / limits[view]))
                if view == GROUPS:
                    sided, own = load(means, at + times, 16), load(powers, at + times, 16)
                    sided += (own * power / maximum(load(powers, at, 16), 1e-9) - sided) * gain
                    score = select(magnitude(sided) > mean * _MOST_ONE_SIDED, 0, score)
                    store(means, at + times, sided)
                store(means, at, mean)
                store(waits, at, maximum(wait - 1, 0))
                store(scores, at, score)
                highest = maximum(highest, score)
    return _keep_peaks(means, scores) if greatest(highest) > 1 else 0.0


@inlined
def _keep_peaks(means: Array, scores: Array) -> float:
    """Clear the scores that are only part of a slope or a hump. Returns the highest left."""
    times, highest = scores.shape[1], 0.0
    for view in range(2):
        for k in range(times):
            if scores[view, k] > LEAST_FUNDAMENTAL_SCORE and k >= _SLOW_BINS:
                below = min(means[view, k - 4], means[view, k - 6])
                above = min(means[view, k + 4], means[view, k + 6]) if k + 6 < times else 0.0
                scores[view, k] *= means[view, k] > _OVER_SIDES * max(below, above)
            highest = max(highest, scores[view, k])
    return highest
