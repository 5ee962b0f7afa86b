"""Finds the line through a cut-out that has the most power, and its extent and width."""

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.kernels.simd import greatest, lane_bits, load, minimum, select, store
from ringrfi.stripe.robust.protect.cutout import TAP_POWER
from ringrfi.stripe.robust.protect.view import (
    FIRST,
    MIDDLE,
    MOST_ROWS,
    ROW,
    STEPS,
    Cutout,
    power_at,
    snr_at,
    whole_log2,
)
from ringrfi.stripe.robust.vectors import LANES, zeros

_MOST_SHIFT = 3  # steps, at the middle of what is lit: any more, and a neighbour could capture it
_MOST_SNR = 6.0  # a row has no more of a say than this, so that bright interference has little
_CLEAR_FALL = 0.85  # what a boxcar keeps at 1.4 times the width that suits it
# Steps of about the root of 2, which lose under a tenth of a boxcar's S/N.
_WIDTHS = (1, 2, 3, 4, 6, 8, 11, 16, 22, 30)


@routine
def best_line(cut: Cutout, rows: int, pivot: float, reach: int) -> tuple[float, float]:
    """The straight line through a cut-out with the most power, as `cut.path`.

    Returns the changes of time and DM that would follow it, in units of a step.
    """
    votes, line = cut.flat_variance, cut.path
    for row in range(rows):
        signal = load(cut.signal, row * ROW + MIDDLE - 8, 16)
        peak = greatest(select(signal > 0, power_at(cut, row * ROW + MIDDLE - 8), 0))
        scale = _MOST_SNR**2 / max(peak, _MOST_SNR**2)
        for at in range(row * ROW + FIRST, row * ROW + FIRST + STEPS, 16):
            power = minimum(power_at(cut, at) * scale, _MOST_SNR**2)
            store(votes, at, select(load(cut.signal, at, 16) > 0, power, 0))
    span = cut.delay[rows - 1] - cut.delay[0]
    middle = cut.delay[0] + span * min(max((pivot - cut.delay[0]) / span, 0.05), 0.95)
    near = (load(LANES, 0, 16) > 7 - _MOST_SHIFT) & (load(LANES, 0, 16) < 9 + _MOST_SHIFT)
    best, best_tilt, best_sums, across = -1.0, 0, zeros(), cut.line
    for row in range(rows):
        across[row] = (cut.delay[row] - middle) / span
    for trial in range(2 * reach + 1):
        tilt, summed = (trial + 1) // 2 * (1 - trial % 2 * 2), zeros()  # the least changes first
        for row in range(rows):
            place = int(tilt * across[row] + (MIDDLE - 7.5))
            summed += load(votes, row * ROW + place, 16)
        summed = select(near, summed, -1)
        if greatest(summed) > best:
            best, best_tilt, best_sums = greatest(summed), tilt, summed
    best_shift = whole_log2(lane_bits(best_sums > best * 0.99999 - 1e-9)) - 8
    for row in range(rows):
        line[row] = int(best_tilt * across[row] + (MIDDLE + 0.5)) + best_shift
    cut.work[0] += rows * (2 * reach + 16)
    return best_shift - best_tilt * middle / span, best_tilt / span


@routine
def lit_rows(cut: Cutout, rows: int) -> tuple[int, int, float]:
    """The run of rows whose sum has the best S/N, and that S/N."""
    snrs, line = cut.line, cut.path
    for row in range(rows):
        snrs[row] = min(max(snr_at(cut, row, line[row]), -2.0), _MOST_SNR)
    best, found = -1.0, (0, rows)
    for first in range(rows):
        summed = 0.0
        for stop in range(first + 1, rows + 1):
            summed += snrs[stop - 1]
            if summed > 0 and summed * summed > best * (stop - first):
                best, found = summed * summed / (stop - first), (first, stop)
    return found[0], found[1], np.sqrt(max(best, 0.0))


@routine
def best_width(cut: Cutout, first: int, stop: int) -> float:
    """In steps: that of the best boxcar that covers the line, less what lies on both sides of it.

    It looks no further than a clear fall, beyond which a pedestal might do better still.
    """
    line, running, variance = cut.path, cut.line, 1e-9
    for t in range(0, STEPS + 16, 16):
        store(running, t, zeros())
    for row in range(first, stop):
        at, say = row * ROW + line[row], _MOST_SNR / max(snr_at(cut, row, line[row]), _MOST_SNR)
        variance += say * say * cut.variance[row, line[row]]
        for t in range(0, STEPS, 16):
            own = load(cut.sums, at - STEPS // 2 + t, 16) * say
            store(running, 1 + t, load(running, 1 + t, 16) + own)
    for t in range(STEPS):
        running[t + 1] += running[t]
    best, found, sigma = 0.0, 1, np.sqrt(variance / cut.signal[MOST_ROWS, TAP_POWER])
    for width in _WIDTHS:
        summed, start = 0.0, STEPS // 2
        for t in range(max(33 - width, 16), min(33, 49 - width)):
            if running[t + width] - running[t] > summed:
                summed, start = running[t + width] - running[t], t
        gap, length = width // 2 + 1, min(max(width, 4), 8)
        early, late = max(start - gap - length, 0), min(start + width + gap, STEPS - length)
        flank = min(
            running[early + length] - running[early], running[late + length] - running[late]
        )
        pedestal = max(flank / length - 2 * sigma / np.sqrt(length), 0.0)
        score = (summed - pedestal * width) / np.sqrt(width)
        if score > best:
            best, found = score, width
        elif score < best * _CLEAR_FALL - sigma and width > 8:
            break
    return float(found)
