"""Checks a chain of links against the law of dispersion, before it is spared the cleaning.

Interference that lines up by chance advances across the band in fits and starts. A swept tone
advances at a steady rate. A burst's delay goes as the inverse square of frequency.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, routine
from ringrfi.kernels.simd import load, store
from ringrfi.stripe.robust.lanes import zeros
from ringrfi.stripe.robust.links import Resolution
from ringrfi.stripe.robust.pyramid import FINE_CHANNELS, MARGIN, Pyramid, row_length
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA

DISPERSED, DOUBTFUL, SWEPT = 0, 1, 2
LINK, FIRST, STOP, CENTRE, POWER = range(5)  # a path is float32 [node, these]

_REACH_STEPS = 4  # on either side of the path, in which a pulse is sought
_LEAST_SNR = 5.0  # for a pulse's time to be measured
_FAINT_SNR = 8.0  # a faint track with no pulse brighter than this can do little harm
_MOST_OUT_OF_STEP = 0.4
_LEAST_FOR_CURVATURE = 10
# A track must cover this much of the band, or of the block; less if the block's end cuts it.
_LEAST_BAND_SHARE, _LEAST_TIME_SHARE, _CUT_SHORT = 1 / 24, 1 / 4, 0.4


@allocating
def confirm(
    path: Array, bright: bool, at: Resolution, weights: Array, delays: Array, pyramid: Pyramid
) -> int:
    """Time the pulse in each half of a band along a path, and judge it by that.

    `weights` are the sub-bands' for one spectrum, and `delays` the channels' at `min_dm`.
    """
    if len(path) < 2:
        return DOUBTFUL
    size = len(pyramid.weights) // len(weights)
    use_fine = at.step >= SLAB_SPECTRA and size > FINE_CHANNELS
    rows, unit = (pyramid.fine, FINE_CHANNELS) if use_fine else (pyramid.subbands, size)
    part, length = max(at.band // 2, unit), row_length(at.steps)
    count = (int(abs(path[-1, LINK] - path[0, LINK])) + 2) * at.band // part
    start = int(path[0, LINK]) * at.band if at.down > 0 else int(path[0, LINK] + 2) * at.band - part
    seen, pulse = np.empty((4, count)), np.empty(16, float32)
    lit, unclear, node, brightest = 0, 0, 0, 0.0
    for channel in range(start, start + at.down * count * part, at.down * part):
        middle = channel + part // 2
        if middle >= len(delays):
            continue
        link = (channel + part / 2) / at.band - 1  # links lie between bands
        while node < len(path) - 2 and (link - path[node + 1, LINK]) * at.down > 0:
            node += 1
        beyond = (link - path[node, LINK]) / (path[node + 1, LINK] - path[node, LINK])
        centre = path[node, CENTRE] + beyond * (path[node + 1, CENTRE] - path[node, CENTRE]) + 2
        early = min(max(int(centre) - _REACH_STEPS, -MARGIN), at.steps)
        summed, weight = zeros(), 1e-9
        for row in range(channel // unit, min(channel + part, len(pyramid.weights)) // unit):
            subband = row * unit // size
            own = weights[subband] * unit / size * (pyramid.calm[subband] if at.band > size else 1)
            summed += load(rows, row * length + MARGIN + early, 16) * own
            weight += own
        store(pulse, 0, summed)
        time, peak, rounding = arrival(pulse, 2 * _REACH_STEPS + 1)
        snr = peak * np.sqrt(at.step / weight)
        brightest = max(brightest, snr)
        # No burst is negative, as a fringe is.
        trough = -pulse[: 2 * _REACH_STEPS + 1].min() * np.sqrt(at.step / weight)
        if (snr > _LEAST_SNR and time < 0) or trough > max(snr, _FAINT_SNR):
            unclear += 1
        elif snr > _LEAST_SNR:
            seen[0, lit], seen[1, lit] = middle, delays[middle] / at.step
            seen[2, lit], seen[3, lit] = early + time, 0.02 + rounding + 2.5 / snr
            lit += 1
    if not bright and brightest <= _FAINT_SNR:
        return DISPERSED
    if lit < 3:
        return DOUBTFUL
    first, last = seen[2, 0], seen[2, lit - 1]
    band_share = (abs(seen[0, lit - 1] - seen[0, 0]) + part) / len(delays)
    extent = max(band_share / _LEAST_BAND_SHARE, (last - first) / at.steps / _LEAST_TIME_SHARE)
    if extent < (_CUT_SHORT if first < 3 or last > at.steps - 4 else 1):
        return DOUBTFUL
    return verdict(seen, lit, unclear)


@routine
def arrival(pulse: Array, steps: int) -> tuple[float, float, float]:
    """The centre of a pulse's upper three quarters, or -1 if it does not stand alone; its peak;
    and how far out the centre may be for its being thinner than a step.
    """
    peak, flux, moment = 1e-20, 1e-20, 0.0
    for t in range(steps):
        peak = max(peak, pulse[t])
    for t in range(steps):
        above = max(pulse[t] - peak / 4, 0.0)
        flux, moment = flux + above, moment + above * t
    alone = max(pulse[0], pulse[steps - 1]) < peak / 2
    return moment / flux if alone else -1.0, peak, 0.5 * max(2 - flux / (0.75 * peak), 0.0) ** 2


@routine
def verdict(seen: Array, count: int, unclear: int) -> int:
    """`seen` has the pulses' channels, delays at `min_dm`, times and errors, the last three in
    steps. `unclear` more could not be timed.
    """
    dm, from_law = _fit(seen, 1, count)  # in units of `min_dm`
    error, out_of_step = 0.0, unclear
    for k in range(1, count):
        expected = max(dm, 0.0) * (seen[1, k] - seen[1, k - 1])
        leeway = max(seen[3, k], seen[3, k - 1])
        out_of_step += abs(seen[2, k] - seen[2, k - 1] - expected) > expected / 2 + leeway
        error += leeway / count
    sweep = seen[1, count - 1] - seen[1, 0]
    # A few pulses line up by chance too easily, so all of them must be in step.
    too_many = max(_MOST_OUT_OF_STEP * (count - 1 + unclear) - 1, 1)
    if out_of_step >= too_many or dm * sweep + error < 0.7 * sweep:
        return DOUBTFUL
    from_line = _fit(seen, 0, count)[1]
    if count >= _LEAST_FOR_CURVATURE and from_line < 0.3 and from_law > 2.5 * max(from_line, 0.01):
        return SWEPT
    return DISPERSED


@routine
def _fit(seen: Array, against: int, count: int) -> tuple[float, float]:
    """The least-squares slope of the times against another row, and the rms about that line."""
    x_sum = y_sum = xx = xy = yy = 0.0
    for k in range(count):
        x, y = seen[against, k] - seen[against, 0], seen[2, k] - seen[2, 0]
        x_sum, y_sum, xx, xy, yy = x_sum + x, y_sum + y, xx + x * x, xy + x * y, yy + y * y
    xx, xy = xx - x_sum * x_sum / count, xy - x_sum * y_sum / count
    return xy / xx, np.sqrt(max(yy - y_sum * y_sum / count - xy * xy / xx, 0.0) / count)
