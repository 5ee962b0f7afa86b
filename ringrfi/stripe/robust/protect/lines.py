"""Finds the line through a cut-out that has the most power, and its extent and width."""

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.kernels.simd import greatest, lane_bits, load, minimum, select, store
from ringrfi.stripe.robust.protect.cutout import FIRST, MIDDLE, ROW, STEPS, Cutout, power_at, snr_at
from ringrfi.stripe.robust.vectors import LANES, zeros

_MOST_SHIFT = 3  # steps, at the middle of what is lit: any more, and a neighbour could capture it
_MOST_SNR = 6.0  # a row has no more of a say than this, so that bright interference has little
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
    best, best_tilt, best_shift, across = -1.0, 0, 0, cut.line
    for row in range(rows):
        across[row] = (cut.delay[row] - middle) / span
    for trial in range(2 * reach + 1):
        tilt, summed = (trial + 1) // 2 * (1 - trial % 2 * 2), zeros()  # the least changes first
        for row in range(rows):
            place = int(tilt * across[row] + (MIDDLE - 7.5))
            summed += load(votes, row * ROW + place, 16)
        summed = select(near, summed, -1)
        if greatest(summed) > best:
            best, best_tilt = greatest(summed), tilt
            best_shift = int(np.log2(lane_bits(summed > best * 0.99999 - 1e-9) | 1)) - 8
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
    """In steps: that of the best boxcar that covers the line."""
    line, running, early, late = cut.path, cut.line, zeros(), zeros()
    for row in range(first, stop):
        at, say = row * ROW + line[row], _MOST_SNR / max(snr_at(cut, row, line[row]), _MOST_SNR)
        early += load(cut.sums, at - 16, 16) * say
        late += load(cut.sums, at, 16) * say
    running[0] = 0
    store(running, 1, early)
    store(running, 17, late)
    for t in range(32):
        running[t + 1] += running[t]
    best, found = -1.0, 1
    for width in _WIDTHS:
        for t in range(max(17 - width, 0), min(17, 33 - width)):
            summed = running[t + width] - running[t]
            if summed > 0 and summed * summed > best * width:
                best, found = summed * summed / width, width
    return float(found)
