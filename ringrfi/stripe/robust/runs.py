"""Sets aside the brightest run of each channel that is bright, flagged or suspect."""

import numpy as np
from numpy import int8

from ringrfi.arrays import Array
from ringrfi.jit import inlined, kernel, routine
from ringrfi.stripe.fences import EVERY_TEST
from ringrfi.stripe.robust.passes import TURN_BITS
from ringrfi.stripe.workspace import Channels, Spectra

_BRIGHT_SIGMAS = 4.8  # one channel in a thousand has noise this high in a block
_LONGEST_SHARE = 1 / 6  # of the block; anything longer is not one short run


@kernel
def set_runs_aside(
    block: Array,
    flip: int,
    count: int,
    peaks: Array,
    reasons: Array,
    suspect: Array,
    spectra: Spectra,
    channels: Channels,
    runs: Array,
    bright: Array,
) -> None:
    """Change the power sums as if the run were at the mean of the rest.

    runs[channel] becomes its first place in `spectra.times` and one past its last, or two zeros.
    """
    sums, times = channels.sums, spectra.times
    runs.fill(0)
    for j in range(len(reasons)):
        mean = sums[0, j] / count
        variance = sums[1, j] / count - mean * mean
        peak = peaks[j] >> TURN_BITS
        bright[j] = reasons[j] <= EVERY_TEST and (peak - mean) ** 2 > _BRIGHT_SIGMAS**2 * variance
        if reasons[j] > EVERY_TEST or not (bright[j] or reasons[j] or suspect[j]):
            continue
        centre = 8 * (peaks[j] & (1 << TURN_BITS) - 1)
        while centre < count - 1 and _value(block, flip, times, centre, j) != peak:
            centre += 1
        longest, first, stop = int(count * _LONGEST_SHARE), 0, 0
        for _ in range(2):  # again, once the run no longer swells the variance
            sigma = np.sqrt(max(variance, 0.01))
            first = _edge(block, flip, times[:count], j, centre, -1, mean, sigma, longest)
            stop = 1 + _edge(block, flip, times[:count], j, centre, 1, mean, sigma, longest)
            if stop - first > longest:
                break
            rest, squares = sums[0, j], sums[1, j]
            for place in range(first, stop):
                value = _value(block, flip, times, place, j)
                rest, squares = rest - value, squares - value * value
            mean = rest / (count - stop + first)
            variance = squares / (count - stop + first) - mean * mean
        else:
            _flatten(block, flip, spectra, count, j, first, stop, mean, sums)
            runs[j, 0], runs[j, 1] = first, stop


@inlined
def _value(block: Array, flip: int, times: Array, place: int, channel: int) -> float:
    return float(int8(block[times[place], channel] ^ flip))


@routine
def _edge(
    block: Array,
    flip: int,
    times: Array,
    channel: int,
    centre: int,
    step: int,
    mean: float,
    sigma: float,
    longest: int,
) -> int:
    """The run's last place in one direction: where its excess peaks, and a little for its tail."""
    place = edge = centre
    excess = best = 0.0
    while 0 <= place + step < len(times) and abs(edge - centre) <= longest and excess > best - 6:
        place += step
        excess += (_value(block, flip, times, place, channel) - mean) / sigma - 0.75
        if excess > best:
            best, edge = excess, place
    return min(max(edge + step * (1 + abs(edge - centre) // 4), 0), len(times) - 1)


@routine
def _flatten(
    block: Array,
    flip: int,
    spectra: Spectra,
    count: int,
    j: int,
    first: int,
    stop: int,
    mean: float,
    sums: Array,
) -> None:
    old_before = new_before = _value(block, flip, spectra.times, first - 1, j) if first else 0.0
    for place in range(first, min(stop + 1, count)):
        old = _value(block, flip, spectra.times, place, j)
        new = mean if place < stop else old
        sums[0, j] += new - old
        sums[1, j] += new * new - old * old
        sums[2, j] += new * new * new - old * old * old
        sums[3, j] += new * new_before - old * old_before
        sums[4, j] += (new * new) * (new * new) - (old * old) * (old * old)
        old_before, new_before = old, new
    if first == 0:
        spectra.floats[0, j] = mean
    if stop == count:
        spectra.floats[1, j] = mean
