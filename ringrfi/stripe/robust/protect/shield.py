"""Settles which samples a bright track protects, once every resolution has had its say."""

import numpy as np
from numpy import float32, uint16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    lane_bits,
    load,
    magnitude,
    maximum,
    select,
    splat,
    square_root,
    store,
)
from ringrfi.stripe.robust.protect.track import Track, arrival, sweep
from ringrfi.stripe.robust.protect.view import (
    View,
)
from ringrfi.stripe.robust.tiles import STRIP_CHANNELS, Picture, Rows, Samples
from ringrfi.stripe.robust.vectors import Real, usual_along, zeros

# A strip is rough at 3 times the noise's sigma, and a track must then be half as bright again.
_ROUGH_VARIANCE = 9.0
_OUTSHINE_SIGMAS = 1.5
# Noise passes it in one cell of 300,000.
_WIDENED_SIGMAS = 4.5
BRIGHT_TRUST, HIDING_TRUST = 1e-6, 0.05  # under the second, whitening sees little of what is there
# A dip is all that whitening sees of its part of a track. With more trust, it would take one that
# is only noise for the level of that whole part.
DIP_TRUST = 1 / 32
_BESIDE_SAMPLES = 64  # long enough for a source that flickers to show its range
_WANDER_LEVEL, _LEAST_WANDER = 5, 8.0  # over 2^5 samples, so many times the variance of noise


@routine
def mark_track(view: View, track: Track, snr: float, mark: float, trust: Array) -> None:
    """Lower the trust along a track, and along half as much again on either side.

    A sub-band whose own power wanders by more than the track adds to it is better cleaned.
    """
    level = min(len(view.calm) - 1, _WANDER_LEVEL)
    own = snr * snr / ((track.stop - track.first) * track.width)  # its power in a sample
    busiest = max(own * len(view.level) / len(trust) * (1 << level), _LEAST_WANDER)
    (subbands, times), more = trust.shape, (track.stop - track.first) // 2
    size, middle = len(view.level) // subbands, (track.first + track.stop) // 2
    usual = sweep(track, view.delays, middle - 1, middle + 2)
    last = (min(track.stop + more, len(view.delays)) - 1) // size
    for subband in range(max(track.first - more, 0) // size, last + 1):
        if view.calm[level, subband] * busiest < 1:
            continue
        channel = subband * size
        one = arrival(track, view.delays, channel)
        other = arrival(track, view.delays, channel + size - 1)
        # Smearing and scattering grow as fast as the slope does.
        width = track.width * max(sweep(track, view.delays, channel - 1, channel + 2) / usual, 1.0)
        first, stop = min(one, other) - 1.2 * width, max(one, other) + 1.5 * width + 1
        for t in range(max(int(first), 0), min(int(stop), times)):
            trust[subband, t] = min(trust[subband, t], mark)


@kernel
def protect_samples(weights: Array, rows: Rows, picture: Picture, samples: Samples) -> None:
    """Widen each bright track to the ends of its wings and tail, and protect its samples.

    Where it crosses a spectrum that is rough all over, it must outshine that to be kept. Nor is a
    dip kept, since no burst makes one.
    """
    (subbands, times), trust = picture.trust.shape, picture.trust
    size = len(rows.noise) * STRIP_CHANNELS // subbands
    for subband in range(subbands):
        _widen_runs(picture.sums, trust, subband, size / np.sqrt(weights[subband] + 1e-20))
    for t in range(0, times, 16):
        least = _roughness(rows, trust, t) * (_OUTSHINE_SIGMAS * size)
        for subband in range(subbands):
            at = subband * times + t
            marks = load(trust, at, 16)
            if not any_lane(marks < BRIGHT_TRUST):
                continue
            dip = -_WIDENED_SIGMAS * size / np.sqrt(weights[subband] + 1e-20)
            sums, is_bright = load(picture.sums, at, 16), marks < BRIGHT_TRUST
            marks = select(is_bright & (sums < dip), DIP_TRUST, marks)
            marks = select(is_bright & (least > 0) & (sums < least), 1, marks)
            store(trust, at, marks)
            word = uint16(lane_bits(marks < BRIGHT_TRUST))
            strip, column = divmod(subband * size, STRIP_CHANNELS)
            samples.stale[strip, t // 16] = True
            if size == STRIP_CHANNELS:
                store(samples.protected, 2 * at, splat(word, uint16, 32))
                continue
            for channel in range(column, column + size):
                samples.protected[strip, t // 16, channel] = word


@routine
def _roughness(rows: Rows, trust: Array, t: int) -> Array:
    """For 16 spectra: the sigma across their strips that are off the tracks, if most are rough."""
    strips, times = rows.scatter.shape
    seen = rough = variances = zeros()
    for strip in range(strips):
        variance = load(rows.scatter, strip * times + t, 16) * (1 / (STRIP_CHANNELS - 1))
        clear = magnitude(load(trust, strip * len(trust) // strips * times + t, 16)) > 0
        seen, variances = (
            select(clear, seen + 1, seen),
            select(clear, variances + variance, variances),
        )
        rough = select(clear & (variance > _ROUGH_VARIANCE), rough + 1, rough)
    return select(rough > maximum(seen / 2, max(strips / 4, 2)), square_root(variances / seen), 0)


@routine
def _widen_runs(sums: Array, trust: Array, subband: int, sigma: float) -> None:
    first, stop = _next_run(trust, subband, 0, BRIGHT_TRUST)
    while first < stop:
        peak = float32(0)
        for t in range(first, stop):
            peak = max(peak, sums[subband, t])
        if peak > _WIDENED_SIGMAS * sigma:  # else it would only gather the noise's peaks
            _widen(sums, trust, subband, first, -1, sigma + peak / 100)
            stop = 1 + _widen(sums, trust, subband, stop - 1, 1, sigma + peak / 100)
        first, stop = _next_run(trust, subband, stop, BRIGHT_TRUST)


@inlined
def _widen(sums: Array, trust: Array, subband: int, edge: int, way: int, floor: Real) -> int:
    """Move an edge for as long as the picture stays mostly above a floor, and return it."""
    t, excess = edge + way, 0.0
    while 0 <= t < sums.shape[1] and excess > -4 * floor and trust[subband, t] > 0:
        excess += float(min(sums[subband, t] - floor, 2 * floor))
        while excess > 0 and edge != t:
            edge += way
            trust[subband, edge] = 0
        t, excess = t + way, min(excess, 0.0)
    return edge


@kernel
def spare_tracks(trust: Array, removed: Array) -> None:
    """The later steps could not see under a track, so what they would take there is a guess. That
    stands only if the sub-band loses as much on both sides, or the whole band does at the time.
    """
    subbands, times = trust.shape
    usual, scratch = np.empty(times, float32), np.empty(16 * subbands, float32)
    for t in range(0, times, 16):
        for subband in range(subbands):
            at = subband * times + t
            store(
                scratch,
                16 * subband,
                select(load(trust, at, 16) > HIDING_TRUST, load(removed, at, 16), 0),
            )
        store(usual, t, usual_along(scratch, subbands, 16))
    for subband in range(subbands):
        first, stop = _next_run(trust, subband, 0, HIDING_TRUST)
        while first < times and stop - first < times:
            early = _range_beside(trust, removed, subband, first - 1 if first else stop, first > 0)
            late = _range_beside(
                trust, removed, subband, stop if stop < times else first - 1, stop == times
            )
            low = min(max(early[1], late[1]), early[0], late[0])
            high = max(min(early[2], late[2]), early[0], late[0])
            for t in range(first, stop):
                own = max(removed[subband, t], min(low, usual[t]))
                if trust[subband, t] != DIP_TRUST:
                    removed[subband, t] = min(own, max(high, usual[t]))
            first, stop = _next_run(trust, subband, stop, HIDING_TRUST)


@routine
def _range_beside(
    trust: Array, removed: Array, subband: int, edge: int, backwards: bool
) -> tuple[float, float, float]:
    """What is taken at a track's edge; and the least and most, leading away from it."""
    low = high = removed[subband, edge]
    first = max(edge + 1 - _BESIDE_SAMPLES, 0) if backwards else edge
    stop = edge + 1 if backwards else min(edge + _BESIDE_SAMPLES, trust.shape[1])
    for t in range(np.uintp(first), np.uintp(stop)):
        own = removed[subband, t] if trust[subband, t] > HIDING_TRUST else low
        low, high = min(low, own), max(high, own)
    return removed[subband, edge], low, high


@routine
def _next_run(trust: Array, subband: int, t: int, most: float) -> tuple[int, int]:
    """The start and stop of a sub-band's next run with at most this trust, or the block's end."""
    times = trust.shape[1]
    while t < times and trust[subband, t] > most:
        t += 16 if t % 16 == 0 and not any_lane(load(trust, subband * times + t, 16) < most) else 1
    first = t
    while t < times and trust[subband, t] <= most:
        t += 1
    return first, t
