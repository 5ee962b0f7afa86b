"""Times an event's pulse in each row of a cut-out, and fits lines to those times."""

from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect.view import (
    FIRST,
    Cutout,
    snr_at,
)

TIME, WEIGHT, PLACE = range(3)  # the rows of `pulses`. PLACE is for what they are fitted against
# Under this, the highest point near the line is as often noise as the pulse.
_LEAST_SNR = 2.5
_JUMP_POWER = 12.0  # noise gives it at the best of 16 places less than once in 100 times
BEST_WIDTHS = 1 / 60  # no time is trusted better, since no two rows have quite the same shape


class Line(NamedTuple):
    start: float  # at a place of 0
    slope: float
    slope_error: float
    misfit: float  # chi-squared
    pulses: int


@routine
def time_pulses(cut: Cutout, rows: int, step: int, width: float) -> None:
    """Set the time of each row's peak near `cut.path`, and 1 / the variance of that, or 0."""
    reach, pulses = int(max(width / step / 2, 1.0) + 0.5), cut.pulses
    for row in range(rows):
        peak = cut.path[row]
        for place in range(peak - reach, peak + reach + 1):
            peak = place if cut.signal[row, place] > cut.signal[row, peak] else peak
        middle, variance = time_peak(cut, row, peak, reach, _LEAST_SNR)
        pulses[TIME, row] = cut.start[row] + (middle - FIRST + 0.5) * step
        pulses[WEIGHT, row] = 1 / (variance * step * step + (BEST_WIDTHS * max(width, 1.5)) ** 2)
        pulses[PLACE, row] = cut.delay[row]


@routine
def time_peak(cut: Cutout, row: int, peak: int, reach: int, least: float) -> tuple[float, float]:
    """Its place between steps, and the variance of that: infinite if its S/N is under `least`, or
    if missing spectra within reach could have moved it.
    """
    early, snr = snr_at(cut, row, peak - 1), snr_at(cut, row, peak)
    late = snr_at(cut, row, peak + 1)
    before, after = cut.variance[row, peak - reach], cut.variance[row, peak + reach]
    if snr <= max(early, late, least) or min(before, after) <= 0.7 * max(before, after):
        return float(peak), np.inf
    bend = 2 * snr - early - late
    return peak + (late - early) / (2 * bend), 1 / (snr * bend)


@routine
def fit_line(pulses: Array, first: int, stop: int) -> Line:
    """By least squares."""
    weights = x_sum = y_sum = xx = xy = yy = 1e-30
    count = 0
    for row in range(first, stop):
        weight, x, y = (
            pulses[WEIGHT, row],
            pulses[PLACE, row] - pulses[PLACE, first],
            pulses[TIME, row],
        )
        weights, x_sum, y_sum = weights + weight, x_sum + weight * x, y_sum + weight * y
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        count += weight > 0
    xx, xy = max(xx - x_sum * x_sum / weights, 1e-30), xy - x_sum * y_sum / weights
    slope = xy / xx if count > 1 else 0.0
    start = (y_sum - slope * x_sum) / weights - slope * pulses[PLACE, first]
    return Line(start, slope, 1 / np.sqrt(xx), yy - y_sum * y_sum / weights - slope * xy, count)


@routine
def fit_broken_line(pulses: Array, first: int, stop: int) -> Line:
    """The same; but if a jump between two rows fits clearly better, the slope on either side."""
    whole = fit_line(pulses, first, stop)
    best, least = whole, whole.misfit - _JUMP_POWER
    for row in range(first + 1, stop if least > 0 else first):
        one, other = fit_line(pulses, first, row), fit_line(pulses, row, stop)
        a, b = one.slope_error**-2, other.slope_error**-2
        misfit = one.misfit + other.misfit + (one.slope - other.slope) ** 2 * a * b / (a + b)
        if misfit < least:
            slope = (a * one.slope + b * other.slope) / (a + b)
            best, least = Line(one.start, slope, (a + b) ** -0.5, misfit, whole.pulses), misfit
    return best
