"""Leads from slants: places where power comes later in one band than in the band above it.

A slant is four means: two bands at two times. Interference is, so near at hand, one spectrum times
one time profile, or the sum of the two. A burst is neither. A slant's power is half its squared
distance, in sigmas, from the nearer of those forms, and noise passes p less than once in e^p.
They are scored at every resolution, so that a burst of any DM and width is a diagonal in one.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    greatest,
    lane_bits,
    load,
    maximum,
    minimum,
    multiply_add,
    select,
    store,
    with_sign,
)
from ringrfi.stripe.robust.lanes import LANES, zeros
from ringrfi.stripe.robust.protect.pulses import list_pulses
from ringrfi.stripe.robust.protect.pyramid import (
    FINE_CHANNELS,
    MARGIN,
    Pyramid,
    find_calm,
    halve_band,
    halve_time,
    load_fine,
    row_length,
)
from ringrfi.stripe.robust.protect.track import CHANNELS, MOST_DM, SUBBANDS, Track, add_lead
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, Columns, Samples

PRECISION = 0.005  # what is within this share of a product is taken for one
_LONGEST_STEP_S, _LEAST_STEPS = 0.1, 8
_LEAST_ADVANCE, _MOST_ADVANCE = 0.7, 3.5  # steps from one band to the next, for a slant to see it
_NEIGHBOURS = 3  # on either side, along the diagonal
_NOISE_POWER, _MOST_SUPPORT = 3.0, 7.0


class Resolution(NamedTuple):
    step: int  # spectra
    steps: int
    band: int  # channels
    first: int  # the slants that a DM in range could make. Slant k joins bands k and k + 1
    stop: int
    down: int  # 1 if later channels are lower in frequency, else -1


def resolutions(axes: Axes, min_dm: float, times: int, subband: int) -> Array:
    """The fields of each Resolution, by step and then by band."""
    per_channel = np.abs(np.diff(axes.delays_s(1))) / axes.sample_time
    found, step, down = [], 1, 1 if axes.channel_mhz < 0 else -1
    while step == 1 or step <= min(_LONGEST_STEP_S / axes.sample_time, times / _LEAST_STEPS):
        band = narrowest = min(subband, FINE_CHANNELS) if step >= SLAB_SPECTRA else subband
        while band < axes.channels:
            advance = per_channel[band - 1 :: band] * band / step  # at a DM of 1
            if band > max(narrowest, subband) and min_dm * advance.min() >= _MOST_ADVANCE:
                break
            in_range = (min_dm * advance < _MOST_ADVANCE) & (MOST_DM * advance > _LEAST_ADVANCE)
            usable = np.flatnonzero(in_range)
            first, stop = (usable[0], usable[-1] + 1) if len(usable) else (0, 0)
            found.append(Resolution(step, -(-times // step), band, first, stop, down))
            band *= 2
        step *= 2
    return np.array(found, np.int64).reshape(-1, len(Resolution._fields))


@kernel
def find_slants(
    table: Array,
    delays: Array,
    pyramid: Pyramid,
    weights: Array,
    columns: Columns,
    samples: Samples,
    calm: Array,
    leads: Array,
) -> int:
    """Returns how many leads there are. `weights` are the sub-bands', for one spectrum."""
    subbands, width, found, level = len(weights), len(pyramid.weights), np.int64(0), 0
    size, rows, count = width // subbands, pyramid.subbands, subbands
    for k in range(len(table)):
        at = Resolution(
            table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4], table[k, 5]
        )
        new_step = k > 0 and table[k - 1, 0] < at.step
        if new_step:
            before, half, level = table[k - 1, 1], at.step // 2, level + 1
            halve_time(pyramid.subbands, subbands, before, half * size)
            if at.band < size and at.step == SLAB_SPECTRA:
                load_fine(columns, samples, pyramid.fine)
            elif at.band < size:
                halve_time(pyramid.fine, width // at.band, before, half * at.band)
        if at.band == size or new_step:
            rows, count = pyramid.subbands if at.band == size else pyramid.fine, width // at.band
            parts = size // at.band
            for subband in range(subbands):
                for row in range(subband * parts, (subband + 1) * parts):
                    pyramid.weights[row] = weights[subband] * (at.step / parts)
            if at.band == size:
                find_calm(rows, at.steps, pyramid.weights, calm[level])
        else:
            count = halve_band(rows, count, row_length(at.steps), pyramid.weights, pyramid.bands)
            rows = pyramid.bands
        if at.stop > at.first:
            least = float32(1.3 * np.log(at.stop - at.first) + np.log(at.steps) - 0.5)
            source = CHANNELS if at.band < size else SUBBANDS
            if _score(rows, at, pyramid) > least:
                found = _list_peaks(at, least, source, delays, pyramid, leads, found)
            if 2 * at.band >= len(delays):
                found = list_pulses(rows, pyramid.weights, at.step, at.steps, delays, leads, found)
    return found


@inlined
def _signed_power(rows: Array, high: int, low: int, weight: float) -> Array:
    """Of 16 slants, each from two steps to the next two. It is negative for an upward sweep."""
    a = load(rows, high, 16) + load(rows, high + 1, 16)
    b = load(rows, low, 16) + load(rows, low + 1, 16)
    c = load(rows, high + 2, 16) + load(rows, high + 3, 16)
    d = load(rows, low + 2, 16) + load(rows, low + 3, 16)
    from_sum, from_product = (a - c) - (b - d), multiply_add(a, d, 0 - b * c)
    energy = multiply_add(a, a, multiply_add(b, b, multiply_add(c, c, d * d)))
    blur = zeros() + weight * float32(PRECISION**2 / 8)
    spread = multiply_add(energy, multiply_add(energy, blur, zeros() + 1 / 8), zeros() + 1e-12)
    power = minimum(from_sum * from_sum, from_product * from_product / spread)
    return with_sign(power * (weight * float32(0.25)), from_sum)


@routine
def _score(rows: Array, at: Resolution, pyramid: Pyramid) -> float:
    """Set each slant's power, and the peak of each row of them. Returns the highest."""
    length, weights, highest = row_length(at.steps), pyramid.weights, float32(0)
    high, low = (at.down < 0) * length, (at.down > 0) * length
    for row in range(at.first, at.stop):
        one, other = weights[np.uintp(row)], weights[np.uintp(row + 1)]
        weight, peak, trough = one * other / (one + other + float32(1e-20)), zeros(), zeros()
        store(pyramid.power, row * length, zeros())
        store(pyramid.power, (row + 1) * length - MARGIN, zeros())
        for place in range(row * length + MARGIN, (row + 1) * length - MARGIN, 16):
            power = _signed_power(rows, high + place, low + place, weight)
            store(pyramid.power, place, power)
            peak, trough = maximum(peak, power), minimum(trough, power)
        pyramid.peaks[0, np.uintp(row)] = greatest(peak)
        pyramid.peaks[1, np.uintp(row)] = greatest(0 - trough)
        highest = max(highest, greatest(peak))
    return highest


@routine
def _list_peaks(
    at: Resolution,
    least: float,
    source: int,
    delays: Array,
    pyramid: Pyramid,
    leads: Array,
    count: int,
) -> int:
    """Nothing in the sky sweeps upwards, so slants that do show how easily a band fakes one."""
    length, power, peaks = row_length(at.steps), pyramid.power, pyramid.peaks
    for row in range(at.first, at.stop):
        if peaks[0, row] <= least:
            continue
        for start in range(row * length + MARGIN, (row + 1) * length - MARGIN, 16):
            this = load(power, start, 16)
            if not any_lane(this > least):
                continue
            earlier = maximum(load(power, start - 1, 16), load(power, start - 2, 16))
            later = maximum(load(power, start + 1, 16), load(power, start + 2, 16))
            # A box on a pedestal has corners of both signs.
            against = minimum(load(power, start - 2, 16), load(power, start + 2, 16))
            found = lane_bits(
                (this > maximum(maximum(earlier, later), least)) & (this > 0 - against)
            )
            for lane in range(16):
                if found >> lane & 1:
                    t, border = start + lane - row * length, (row + 1) * at.band
                    dm = 2 * at.step / (at.band * abs(delays[border] - delays[border - 1]))
                    time = (t - MARGIN + 2) * at.step - dm * (
                        delays[border] + delays[border - 1]
                    ) / 2
                    ends = max(border - 2 * at.band, 0), min(border + 2 * at.band, len(delays))
                    track = Track(time, dm, 2.0 * at.step, *ends)
                    count = add_lead(
                        leads,
                        count,
                        track,
                        source,
                        _support(at, row, t, pyramid),
                        _upward(at, row, t, least, pyramid),
                    )
    return count


@routine
def _upward(at: Resolution, row: int, t: int, least: float, pyramid: Pyramid) -> float:
    """The strongest upward slant in and beside a row, but for those that a burst's own edge makes."""
    length, trough = row_length(at.steps), zeros()
    for other in range(max(row - 1, at.first), min(row + 2, at.stop)):
        for start in range(MARGIN, length - MARGIN if pyramid.peaks[1, other] > least else 0, 16):
            apart = load(LANES, 0, 16) + (start - t)
            power = load(pyramid.power, other * length + start, 16)
            trough = minimum(trough, select((apart > 6) | (apart < -6), power, 0))
    return max(greatest(0 - trough) - least, 0.0)


@inlined
def _support(at: Resolution, row: int, t: int, pyramid: Pyramid) -> float:
    """A lead comes sooner the more slants lie on its diagonal, and the rarer they are there."""
    length, support = row_length(at.steps), 0.0
    for k in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
        other = row + k * at.down
        if at.first <= other < at.stop:
            near = greatest(load(pyramid.power, other * length + t + 3 * k // 2 - 1, 4))
            usual = max(pyramid.peaks[1, other] / 2, _NOISE_POWER)
            support += min(max(near - usual, 0.0), _MOST_SUPPORT) * (3 if k == 0 else 1)
    return support + 0.1 * np.log(pyramid.power[row * length + t])
