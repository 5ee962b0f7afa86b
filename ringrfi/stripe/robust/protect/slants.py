"""Leads from slants: places where power comes later in one band than in the band above it.

A slant is four means: two bands at two times. Interference is, so near at hand, one spectrum times
one time profile, or the sum of the two. A burst is neither. A slant's power is half its squared
distance, in sigmas, from the nearer of those forms, and noise passes p less than once in e^p.
Nothing in the sky sweeps upwards, so slants that do show how easily a band fakes one.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    any_lane,
    greatest,
    lane_bits,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    select,
    slide,
    store,
    with_sign,
)
from ringrfi.stripe.robust.protect.pyramid import MARGIN, Pyramid, clear_margins, row_length
from ringrfi.stripe.robust.protect.track import CHANNELS, Track, add_lead
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA
from ringrfi.stripe.robust.vectors import LANES, zeros

PRECISION = 0.005  # what is within this share of a product is taken for one
_NEIGHBOURS = 3  # on either side, along the diagonal
_NOISE_POWER = 3.0  # noise passes it in one of four slants about once in 20
_MOST_SUPPORT = 7.0  # from one slant, so that length counts for more than brightness
_MOST_HANDICAP = 10.0  # for upward slants in its band: about a slant and a half of support
_OWN_STEPS = 6  # a burst's own edges make upward slants this near to it


class Resolution(NamedTuple):
    step: int  # spectra
    steps: int
    band: int  # channels
    first: int  # the slants that a DM in range could make. Slant k joins bands k and k + 1
    stop: int
    down: int  # 1 if later channels are lower in frequency, else -1


@routine
def list_slants(
    rows: Array,
    at: Resolution,
    source: int,
    delays: Array,
    pyramid: Pyramid,
    leads: Array,
    count: int,
) -> int:
    """Add a lead for each peak of downward power. Returns how many leads there are.

    Noise gives about one in five resolutions of two bands. It gives fewer where there are more
    bands, since whitening takes less there.
    """
    least = float(1.3 * np.log(at.stop - at.first) + np.log(at.steps) - 0.5)
    length, power = row_length(at.steps), pyramid.power
    # From four slabs up, single channels are cut out of their columns, which is far quicker.
    least_width = 4.0 * SLAB_SPECTRA if source == CHANNELS else 0.0
    _score(rows, at, least, pyramid)
    # A thin track is the rarer, and the quicker to judge.
    found, handicap = count, 0.2 * np.log2(at.step)
    for row in range(at.first, at.stop):
        for t in range(MARGIN, length - MARGIN if pyramid.peaks[0, row] > least else 0, 16):
            start = row * length + t
            this = load(power, start, 16)
            if not any_lane(this > least):
                continue
            earlier = maximum(load(power, start - 1, 16), load(power, start - 2, 16))
            later = maximum(load(power, start + 1, 16), load(power, start + 2, 16))
            # A box on a pedestal has corners of both signs.
            corner = 0 - minimum(load(power, start - 2, 16), load(power, start + 2, 16))
            peaks = lane_bits(this > maximum(maximum(earlier, later), maximum(corner, least)))
            for lane in range(16 if peaks else 0):
                if not peaks >> lane & 1:
                    continue
                support = _support(rows, at, row, t + lane, least, pyramid)
                if support:
                    upward = max(_upward(at, row, t + lane, least, pyramid) - least, 0.0)
                    priority = support - handicap - min(upward / 4, _MOST_HANDICAP)
                    track = _through(at, row, t + lane - MARGIN, least_width, delays)
                    found = add_lead(leads, found, track, source, priority, upward)
    return found


@inlined
def _through(at: Resolution, row: int, step: int, least_width: float, delays: Array) -> Track:
    """The track of a slant, over its two bands and the next on either side."""
    border = (row + 1) * at.band
    dm = 2 * at.step / (at.band * abs(delays[border] - delays[border - 1]))
    time = (step + 2) * at.step - dm * (delays[border] + delays[border - 1]) / 2
    ends = max(border - 2 * at.band, 0), min(border + 2 * at.band, len(delays))
    return Track(time, dm, max(2.0 * at.step, least_width), *ends)


@inlined
def _weight(weights: Array, row: int) -> float:
    one, other = weights[np.uintp(row)], weights[np.uintp(row + 1)]
    return one * other / (one + other + float32(1e-20))


@inlined
def _signed_power(rows: Array, at: Resolution, place: int, weight: float) -> Array:
    """Of 16 slants, each from two steps to the next two. It is negative for an upward sweep."""
    length = row_length(at.steps)
    high, low = place + (at.down < 0) * length, place + (at.down > 0) * length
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
def _score(rows: Array, at: Resolution, least: float, pyramid: Pyramid) -> None:
    """Set each row's peaks, and if any could pass `least`, the power of its slants."""
    length, sizes = row_length(at.steps), pyramid.changes
    for row in range(at.first, at.stop):
        one, other = pyramid.weights[np.uintp(row)], pyramid.weights[np.uintp(row + 1)]
        most = before = pairs_before = zeros()
        for t in range(MARGIN, MARGIN + at.steps + 3, 16):
            apart = load(rows, row * length + t, 16) - load(rows, (row + 1) * length + t, 16)
            pairs = apart + slide(before, apart, 15)
            size = magnitude(pairs - slide(pairs_before, pairs, 14))  # of the slant 3 steps back
            store(sizes, t, size)
            most, before, pairs_before = maximum(most, size), apart, pairs
        pyramid.peaks[0, np.uintp(row)] = pyramid.peaks[1, np.uintp(row)] = 0
        if any_lane(most * most * (one * other) > float32(4 * least) * (one + other)):
            _score_row(rows, at, row, least, pyramid)


@routine
def _score_row(rows: Array, at: Resolution, row: int, least: float, pyramid: Pyramid) -> None:
    length, weight, peak, trough = (
        row_length(at.steps),
        _weight(pyramid.weights, row),
        zeros(),
        zeros(),
    )
    store(pyramid.changes, MARGIN + (at.steps + 18) // 16 * 16, zeros())
    clear_margins(pyramid.power, row * length, length)
    for t in range(MARGIN, length - MARGIN, 16):
        size, power = load(pyramid.changes, t + 3, 16), zeros()
        if any_lane(size * size * weight > 4 * least):
            power = _signed_power(rows, at, row * length + t, weight)
            peak, trough = maximum(peak, power), minimum(trough, power)
        store(pyramid.power, row * length + t, power)
    pyramid.peaks[0, np.uintp(row)] = greatest(peak)
    pyramid.peaks[1, np.uintp(row)] = greatest(0 - trough)


@routine
def _upward(at: Resolution, row: int, t: int, least: float, pyramid: Pyramid) -> float:
    """The strongest upward slant in and beside a row, away from one time."""
    length, most = row_length(at.steps), 0.0
    is_near = load(LANES, 0, 16) < 2 * _OWN_STEPS + 1
    for other in range(max(row - 1, at.first), min(row + 2, at.stop)):
        own, trough = pyramid.peaks[1, np.uintp(other)], zeros()
        if own <= max(least, most):
            continue
        near = load(pyramid.power, other * length + t - _OWN_STEPS, 16)
        if greatest(select(is_near, 0 - near, 0)) == own:  # its strongest is the event's own
            for start in range(MARGIN, length - MARGIN, 16):
                apart = load(LANES, 0, 16) + (start - t)
                power = load(pyramid.power, other * length + start, 16)
                trough = minimum(
                    trough, select((apart > _OWN_STEPS) | (apart < -_OWN_STEPS), power, 0)
                )
            own = greatest(0 - trough)
        most = max(most, own)
    return most


@routine
def _support(
    rows: Array, at: Resolution, row: int, t: int, least: float, pyramid: Pyramid
) -> float:
    """More, the more slants lie on its diagonal and the rarer they are there. It is 0 for one
    that stands alone among upward slants of twice its power.
    """
    length, support = row_length(at.steps), 0.0
    for k in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
        other, first = row + k * at.down, t + 3 * k // 2 - 1
        if at.first <= other < at.stop and MARGIN - 4 < first < length - MARGIN:
            usual = max(pyramid.peaks[1, other] / 2, _NOISE_POWER)
            if usual > max(pyramid.peaks[0, other], least):
                continue
            place, weight = other * length + first, _weight(pyramid.weights, other)
            near = greatest(
                select(load(LANES, 0, 16) < 4, _signed_power(rows, at, place, weight), 0)
            )
            support += min(max(near - usual, 0.0), _MOST_SUPPORT) * (3 if k == 0 else 1)
    return support
