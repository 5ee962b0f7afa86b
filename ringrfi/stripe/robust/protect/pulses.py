"""Leads from pulses of the whole band, whose sweep may be too small to make a slant."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import lane_bits, load, maximum
from ringrfi.stripe.robust.protect.pyramid import MARGIN, row_length
from ringrfi.stripe.robust.protect.track import WHOLE_BAND, Track, add_lead

_LEAST_SNR = 3.5  # whitening leaves a fainter one alone
_MOST_PULSES = 12  # of one width. With more in a block, only the first are tried


@routine
def list_pulses(
    halves: Array, weights: Array, step: int, steps: int, delays: Array, leads: Array, count: int
) -> int:
    """`halves` are the two rows of a pyramid's widest bands. Returns how many leads there are."""
    length, most = row_length(steps), count + _MOST_PULSES
    per_sigma = 1 / np.sqrt(2 * (weights[0] + weights[1]) + 1e-20)
    high, low = weights[0] * per_sigma, weights[1] * per_sigma
    span = abs(delays[-1] - delays[0])
    for start in range(MARGIN, length - MARGIN, 16):
        snr = _pair(halves, start, length, high, low)
        earlier, later = (
            _pair(halves, start - 1, length, high, low),
            _pair(halves, start + 1, length, high, low),
        )
        flanks = maximum(
            _pair(halves, start - 3, length, high, low), _pair(halves, start + 3, length, high, low)
        )
        peaks = lane_bits((snr > maximum(maximum(earlier, later), _LEAST_SNR)) & (snr > flanks * 2))
        for lane in range(16 if peaks else 0):
            if peaks >> lane & 1 and count < most:
                t = start + lane
                own = (halves[t] + halves[t + 1]) * high + (
                    halves[length + t] + halves[length + t + 1]
                ) * low
                track = Track((t - MARGIN + 0.5) * step, step / span, 2.0 * step, 0, len(delays))
                count = add_lead(
                    leads, count, track, WHOLE_BAND, min(own, 8.0) + 1e-3 * np.log(own), 0.0
                )
    return count


@inlined
def _pair(halves: Array, at: int, length: int, high: float, low: float) -> Array:
    first = load(halves, at, 16) + load(halves, at + 1, 16)
    return first * high + (load(halves, length + at, 16) + load(halves, length + at + 1, 16)) * low
