"""Judges a channel by what the channels around it do."""

import numpy as np

from ringrfi.arrays import Array
from ringrfi.jit import kernel, routine
from ringrfi.stripe.fences import EVERY_TEST, quartiles
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.passes import TURN_BITS
from ringrfi.stripe.workspace import Channels

# A channel has company if this many of those within reach on either side behave as it does.
_REACH, _LEAST_COMPANY = 12, 8
_AUTOCORRELATION = int(Reason.AUTOCORRELATION)
_BRIEF_KURTOSIS = 8.0  # what interference has if it is on for a tenth of the time
_LEAST_LASTING = 3
_LEAST_BRIGHT = 5  # company whenever they peak: a bright pulsar has several pulses in a block
_LINGERING_IQRS = 1.2


@kernel
def weights_for_picture(reasons: Array, channels: Channels, weight: Array, suspect: Array) -> None:
    """Leave out the flagged channels that have interference of their own, alone or long-lasting.

    It would be subtracted from their neighbours. Many together, flagged for something brief, are
    an impulse or a burst, and the picture must show those. Channels among long-lasting ones
    become `suspect`.
    """
    count = len(reasons)
    flagged, lasting = np.empty(count), np.empty(count)
    for j in range(count):
        flagged[j] = 0 < reasons[j] <= EVERY_TEST
        lasting[j] = (reasons[j] & _AUTOCORRELATION != 0) & (channels.shape[1, j] < _BRIEF_KURTOSIS)
    flagged_near, lasting_near = _sums_within_reach(flagged), _sums_within_reach(lasting)
    for j in range(count):
        own = (flagged[j] > 0) & ((flagged_near[j] <= _LEAST_COMPANY) | (lasting[j] > 0))
        weight[j] = 0 if own else channels.inverse_sigma[j]
        suspect[j] = lasting_near[j] > _LEAST_LASTING


@kernel
def flag_lingering(suspect: Array, channels: Channels, reasons: Array) -> None:
    """Flag suspects that stay correlated, as a group, even with their brightest runs set aside.

    Each alone may be inside the fence, but together they would add up to a trigger.
    """
    lag, count, candidates = channels.shape[2], len(reasons), 0
    for j in range(count):
        candidates += reasons[j] <= EVERY_TEST
    if not candidates:
        return
    first, third = quartiles(lag, reasons, candidates, channels.partial[:count])
    limit, excess = _LINGERING_IQRS * (third - first), np.empty(count)
    for j in range(count):
        above = min(lag[j] - (first + third) / 2, 3 * limit) - limit
        excess[j] = above if reasons[j] <= EVERY_TEST else 0
    excess_near = _sums_within_reach(excess)
    for j in range(count):
        if suspect[j] and excess_near[j] > 0 and lag[j] > third and reasons[j] == 0:
            reasons[j], channels.weight[j] = _AUTOCORRELATION, 0


@kernel
def have_company(
    peaks: Array, runs: Array, bright: Array, reasons: Array, which: Array, out: Array
) -> None:
    """For each of some channels: do enough of its neighbours peak at about the time of its run?

    Dispersion smears a burst within a channel by as much as it delays it between two, so the
    run's own length bounds how far the time can walk.
    """
    turns = (1 << TURN_BITS) - 1
    for place, j in enumerate(which):
        length, near, live, lit = runs[j, 1] - runs[j, 0], 0, 0, 0
        for other in range(max(j - _REACH, 0), min(j + _REACH + 1, len(reasons))):
            if other != j and reasons[other] <= EVERY_TEST:
                apart = 8 * abs((peaks[other] & turns) - (peaks[j] & turns))
                near += apart <= 8 + min(length * (abs(other - j) + 1) / 3, length + 100)
                live, lit = live + 1, lit + bright[other]
        together = near > 0 and near >= min(_LEAST_COMPANY, 2 * live / 3)
        out[place] = together or lit >= _LEAST_BRIGHT


@routine
def _sums_within_reach(values: Array) -> Array:
    count, running = len(values), 0.0
    sums = np.empty(count)
    for j in range(-_REACH, count):
        if j + _REACH < count:
            running += values[np.uintp(j + _REACH)]
        if j >= 0:
            sums[j] = running
        if j >= _REACH:
            running -= values[np.uintp(j - _REACH)]
    return sums
