"""Whether an event is made of boxes: things that switch on or off in several channels at once.

Packets and hops can line up like a burst, or make a lump that leans like one. But each rises or
falls by its whole height within two samples, and that edge is upright where the track is not.
"""

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect.cutout import cut_out
from ringrfi.stripe.robust.protect.gather import add_up_rows
from ringrfi.stripe.robust.protect.jumps import (
    HEIGHT,
    SAY,
    SHARE,
    USED_STEPS,
    find_edges,
    list_jumps,
)
from ringrfi.stripe.robust.protect.odds import PLAIN_SNR, VOTE_POWER
from ringrfi.stripe.robust.protect.track import Track, arrival, sweep
from ringrfi.stripe.robust.protect.view import (
    MIDDLE,
    Cutout,
    View,
    snr_at,
    step_for,
    subband_size,
)

# These were fitted to bursts, to the simulator's hops and to real LTE packets, on seeds 7 to 45.
_MOST_BOXED = 0.4  # of its rows' heights
_FREE_STRETCHES = 4  # so many without boxes show that those only cross it
_MOST_SWEEP_WIDTHS = 12.0  # a longer track has groups enough for `weigh`
_LEAST_SWEEP_WIDTHS = 1 / 4  # with less, no edge could lose by the delays; so this is what is tried

_ROWS, _LEAST_SUBBANDS = 64, 16  # an event with fewer is looked at channel by channel
_MOST_SNR = 6.0  # a brighter row has no more of a say
_SHARPER = 16  # steps are so many times shorter than its own, so a sample up to a width of 128
_HEIGHT_OVER_SNR = 1.1  # of a box, times the root of its width, through a Gaussian filter


@routine
def is_made_of_boxes(view: View, track: Track, cut: Cutout) -> bool:
    """Both with the backdrop and without. Taking it off can leave upright edges in a burst."""
    if sweep(track, view.delays, track.first, track.stop) > _MOST_SWEEP_WIDTHS * track.width:
        return False
    for look in range(2 if view.group else 1):
        boxed, free, power = boxed_share(view, track, cut)
        is_gone = look > 0 and power < PLAIN_SNR**2  # it was all backdrop
        if (boxed < _MOST_BOXED or free >= _FREE_STRETCHES) and not is_gone:
            return False
        cut.is_clear[0] = not cut.is_clear[0]
    return True


@routine
def boxed_share(view: View, track: Track, cut: Cutout) -> tuple[float, int, float]:
    """The share of its rows' heights that such edges make; how many stretches of it are free of
    them, each long enough to sweep for half its width; and its power.
    """
    size = subband_size(view)
    by_channel = size > 1 and track.stop - track.first < _LEAST_SUBBANDS * size
    rows = cut_out(view, track, by_channel, _ROWS // 2 if by_channel else _ROWS, cut)
    step = step_for(view, track.width / _SHARPER)
    for row in range(rows):
        snr = max(snr_at(cut, row, MIDDLE), 0.0)
        cut.boxed[HEIGHT, row] = snr * _HEIGHT_OVER_SNR * np.sqrt(step / max(track.width, 1.0))
        cut.boxed[SAY, row], cut.boxed[SHARE, row] = min(snr, _MOST_SNR) ** 2, 0.0
    span, reach = abs(cut.delay[rows - 1] - cut.delay[0]) + 1e-12, track.width + 3 * step
    dm = max(track.dm, _LEAST_SWEEP_WIDTHS * track.width / span)
    ends = arrival(track, view.delays, track.first), arrival(track, view.delays, track.stop - 1)
    early, late = max(min(ends) - reach, 0.0), min(max(ends) + reach, len(view.block))
    for start in range(int(early), int(late), USED_STEPS * step):
        middle, first, stop = start + USED_STEPS // 2 * step, rows, 0
        for row in range(rows):
            if abs(track.time + track.dm * cut.delay[row] - middle) < reach + middle - start:
                first, stop = min(first, row), row + 1
        if stop - first > 1:
            upright = Track(middle + step / 2, 0.0, track.width, track.first, track.stop)
            add_up_rows(view, upright, by_channel, step, first, stop, cut)
            for length in range(1, 2 + (track.width >= 6 * step)):  # two steps see fainter edges
                list_jumps(view, track, step, length, first, stop, cut)
                find_edges(dm / step, length, first, stop, cut)
    return _sum_up(track, rows, cut)


@routine
def _sum_up(track: Track, rows: int, cut: Cutout) -> tuple[float, int, float]:
    says = boxed = 1e-9
    free, since, own_says, own_boxed = 0, 0, 0.0, 0.0
    for row in range(rows):
        say, share = cut.boxed[SAY, row], cut.boxed[SHARE, row]
        says, boxed = says + say, boxed + say * share
        own_says, own_boxed = own_says + say - 0.5, own_boxed + say * share  # noise has a half
        swept = track.dm * abs(cut.delay[min(row + 1, rows - 1)] - cut.delay[since])
        if swept > max(track.width / 2, 2):
            free += own_says > VOTE_POWER and own_boxed < own_says / 4
            since, own_says, own_boxed = row + 1, 0.0, 0.0
    return boxed / says, free, says - rows / 2
