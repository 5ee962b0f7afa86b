"""Times an event's pulse in neighbouring groups of rows, and counts how often the lower is later.

Each pair is a witness of its own. So what crosses a few rows spoils only their votes, and pieces
that merely line up win only where two of them meet.
"""

import numpy as np

from ringrfi.kernels.jit import inlined, routine
from ringrfi.stripe.robust.protect.timing import BEST_WIDTHS, time_peak
from ringrfi.stripe.robust.protect.view import (
    MIDDLE,
    Cutout,
)

_SAY, _START, _DELAY = range(
    3
)  # the rows of `pulses`. The last two are sums, weighted by the first
_LEAST_SNR = 4.0  # of a group that can be timed
_VOTE_SIGMAS = 3.0
_LEAST_LAG_SHARE = 1 / 8  # parts that drift can make a DM seem so many times too high
_MOST_STEPS = 12  # from the track to a group's peak: over one and a half widths


@routine
def start_groups(cut: Cutout, rows: int) -> None:
    """A group is timed against where its light is, which may be at one end of it."""
    for row in range(rows):
        say = max(cut.signal[row, MIDDLE] - np.sqrt(cut.variance[row, MIDDLE]), 1e-6)
        cut.pulses[_SAY, row], cut.pulses[_START, row] = say, say * cut.start[row]
        cut.pulses[_DELAY, row] = say * cut.delay[row]


@routine
def lean_vote(cut: Cutout, one: int, other: int, dm: float, width: float, step: int) -> int:
    """1 if they lean, -1 if they clearly do not, or else 0. The first then stands for both."""
    sums = cut.pulses
    lag = dm * (sums[_DELAY, other] / sums[_SAY, other] - sums[_DELAY, one] / sums[_SAY, one])
    later = sums[_START, other] / sums[_SAY, other] - sums[_START, one] / sums[_SAY, one]
    for k in range(3):
        sums[k, one] += sums[k, other]
    if abs(lag) > width:  # whatever both have on the track would lean
        return 0
    (first, first_variance), (second, second_variance) = _pulse(cut, one), _pulse(cut, other)
    floor = BEST_WIDTHS * max(width, 4.0)
    error = np.sqrt((first_variance + second_variance) * step * step + 2 * floor * floor)
    if abs(lag) < _VOTE_SIGMAS * error:
        return 0
    later, lag = (later + (second - first) * step) * np.sign(lag), abs(lag)
    if max(2 * error, _LEAST_LAG_SHARE * lag) < later < 2 * (lag + error):
        return 1
    return -1 if abs(later - lag) > _VOTE_SIGMAS * error else 0


@inlined
def _pulse(cut: Cutout, row: int) -> tuple[float, float]:
    """The place of the peak that is uphill from the track, and its variance."""
    signal, peak = cut.signal, MIDDLE
    way = 1 if signal[row, peak + 1] > signal[row, peak - 1] else -1
    while abs(peak - MIDDLE) < _MOST_STEPS and signal[row, peak + way] > signal[row, peak]:
        peak += way
    return time_peak(cut, row, peak, 3, _LEAST_SNR)
