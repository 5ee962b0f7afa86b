"""Follows a lead to the whole event: its DM, time and width, and the channels that it lights."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import routine
from ringrfi.kernels.simd import greatest, lane_bits, load, minimum, select, store
from ringrfi.stripe.robust.lanes import LANES, zeros
from ringrfi.stripe.robust.protect.cutout import (
    FIRST,
    MIDDLE,
    ROW,
    STEPS,
    Cutout,
    View,
    cut_out,
    power_at,
    snr_at,
    step_for,
)
from ringrfi.stripe.robust.protect.timing import PLACE, TIME, WEIGHT, fit_line, time_pulses
from ringrfi.stripe.robust.protect.track import MOST_DM, Track, in_block, sweep

ROWS = 16
MOST_SINGLE_CHANNELS = 1024  # in a cut-out; any more would cost as much as the block does
_ROUNDS = 8
# Noise gives as much by a choice of line and rows, and the later steps would take none of it.
_LEAST_SNR, _LEAST_NARROW_SNR = 3.5, 5.5
_LEAST_DM_SHARE = 0.7  # drift and scattering can put a fitted DM this far under the true one
_FIRST_TILT, _LATER_TILT = 24, 12  # steps across a cut-out, by which the slope may change
_MOST_SHIFT = 3  # steps, at the middle of what is lit: any more, and a neighbour could capture it
_MOST_SNR = 6.0  # a row has no more of a say than this, so that bright interference has little
_WIDTHS = (1, 2, 3, 4, 6, 8, 11, 16, 22, 30)


@routine
def fit(
    view: View, track: Track, by_channel: bool, least_dm: float, cut: Cutout
) -> tuple[Track, float, bool]:
    """Each round looks as far again on either side of what is lit, until that adds nothing.

    Returns the event; its S/N, to which no row adds much; and whether it could be a burst.
    """
    seen, snr, most_dm = around(view, track, by_channel, 0.0), 0.0, 0.0
    for turn in range(_ROUNDS):
        rows = cut_out(view, seen, by_channel, ROWS, cut) if seen.stop > seen.first else 0
        if rows < 2:
            return track, 0.0, False
        step = step_for(view, seen.width)
        pivot = view.delays[(track.first + track.stop - 1) // 2]
        time, dm = _best_line(cut, rows, pivot, _LATER_TILT if turn else _FIRST_TILT)
        first, stop, snr = _lit_rows(cut, rows)
        width = min(_best_width(cut, first, stop) * step, len(view.block) / 2)
        ends = cut.edges[first], cut.edges[stop]
        time_pulses(cut, rows, step, seen.width)
        track = Track(seen.time + time * step, seen.dm + dm * step, width, *ends)
        track, most_dm = _through_pulses(track, cut.pulses, first, stop)
        narrow = 4 * (track.stop - track.first) < len(view.delays)
        if snr < (_LEAST_NARROW_SNR if turn and narrow else _LEAST_SNR):
            return track, snr, False
        if most_dm < least_dm / 2 or track.dm <= 0 < turn or track.dm > 1.5 * MOST_DM:
            return track, snr, False
        if by_channel and not is_blurred(view, track):
            return track, 0.0, False
        track = with_dm(view, track, max(track.dm, least_dm / 8))
        wider = around(view, track, by_channel, 1.0)
        grows = max(seen.first - wider.first, wider.stop - seen.stop) > (seen.stop - seen.first) / 4
        if turn and not grows and 0.6 < track.width / seen.width < 1.6:
            break
        seen = wider
    track = with_dm(view, track, max(track.dm, least_dm))
    seen = around(view, track, by_channel, 0.0)
    return track, snr, most_dm > _LEAST_DM_SHARE * least_dm and seen.stop > seen.first + 1


@routine
def is_blurred(view: View, track: Track) -> bool:
    """Whether single channels show it better than sub-bands do."""
    subband, middle = len(view.level) // len(view.sums), (track.first + track.stop) // 2
    return (
        subband > 1
        and subband * sweep(track, view.delays, middle - 1, middle + 2) > track.width / 2
    )


@routine
def with_dm(view: View, track: Track, dm: float) -> Track:
    """Turned about its middle."""
    time = track.time + (track.dm - dm) * view.delays[(track.first + track.stop - 1) // 2]
    return Track(time, dm, track.width, track.first, track.stop)


@routine
def around(view: View, track: Track, by_channel: bool, share: float) -> Track:
    """With this share of its channels more on either side, as far as the band and block allow."""
    count, subband = track.stop - track.first, len(view.level) // len(view.sums)
    more = max(int(share * count), 2 * (1 if by_channel else subband)) if share else 0
    if by_channel:
        more = min(more, (MOST_SINGLE_CHANNELS - count) // 2)
    ends = max(track.first - more, 0), min(track.stop + more, len(view.delays))
    first, stop = in_block(track, view.delays, len(view.block), *ends)
    return Track(track.time, track.dm, track.width, first, stop)


@routine
def _best_line(cut: Cutout, rows: int, pivot: float, reach: int) -> tuple[float, float]:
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
def _lit_rows(cut: Cutout, rows: int) -> tuple[int, int, float]:
    """The run of rows whose sum has the best S/N, and that S/N."""
    snrs, line = cut.line, cut.path
    for row in range(rows):
        snrs[row] = min(max(snr_at(cut, row, line[row]), -2.0), _MOST_SNR)
    best, found = -1.0, (np.int64(0), rows)
    for first in range(rows):
        summed = 0.0
        for stop in range(first + 1, rows + 1):
            summed += snrs[stop - 1]
            if summed > 0 and summed * summed > best * (stop - first):
                best, found = summed * summed / (stop - first), (first, stop)
    return found[0], found[1], np.sqrt(max(best, 0.0))


@routine
def _best_width(cut: Cutout, first: int, stop: int) -> float:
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
    best, best_width = -1.0, 1
    for width in _WIDTHS:
        for t in range(max(17 - width, 0), min(17, 33 - width)):
            summed = running[t + width] - running[t]
            if summed > 0 and summed * summed > best * width:
                best, best_width = summed * summed / width, width
    return float(best_width)


@routine
def _through_pulses(track: Track, pulses: Array, first: int, stop: int) -> tuple[Track, float]:
    """The line through its pulses' times, and the most that its DM could be, at 2 sigma.

    The line as it was counts a little in each row, since a faint event has few that can be timed.
    """
    prior = 1 / max(track.width, 1.5) ** 2
    for row in range(first, stop):
        late = pulses[TIME, row] - track.time - track.dm * pulses[PLACE, row]
        pulses[TIME, row] = late * pulses[WEIGHT, row] / (pulses[WEIGHT, row] + prior)
        pulses[WEIGHT, row] += prior
    line = fit_line(pulses, first, stop)
    track = Track(
        track.time + line.start, track.dm + line.slope, track.width, track.first, track.stop
    )
    return track, track.dm + 2 * line.slope_error
