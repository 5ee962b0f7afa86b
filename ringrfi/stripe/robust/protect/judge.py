"""The verdict on one event. `odds` has the thresholds, and docs/algorithms.md the reasons."""

import enum

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect import odds
from ringrfi.stripe.robust.protect.cutout import MIDDLE, Cutout, View, cut_out, is_wide, step_for
from ringrfi.stripe.robust.protect.edges import LOSS_SHARE, upright_power
from ringrfi.stripe.robust.protect.fit import ROWS, TIMED_SNR, around, width_in_a_channel
from ringrfi.stripe.robust.protect.timing import PLACE, fit_line, time_pulses
from ringrfi.stripe.robust.protect.track import Track, arrival, sweep
from ringrfi.stripe.robust.protect.weigh import Weights


class Verdict(enum.IntEnum):
    DISPERSED = 0
    UNDISPERSED = 1  # its best DM is under the least
    IN_PIECES = 2  # each is undispersed, and they only line up
    UNPROVEN = 3
    SWEPT = 4  # a tone that sweeps at a steady rate
    NARROW = 5
    TIED = 6  # it is kept if its block has no plainly undispersed event


DISPERSED, UNDISPERSED, IN_PIECES, UNPROVEN, SWEPT, NARROW, TIED = map(int, Verdict)

# These were fitted to the simulator's kinds of interference, on seed 7.
_EDGE_SNR = 6.0  # a fainter event has no edge that could be measured
_LEAST_SNR_OVER_ROW = 1.2  # an event with less is mostly in one row, where it can be timed
_MOST_TIMED_OVER_GAIN = 3.0  # groups take in unlit channels too, and so gain less than times show
_MOST_NARROW_WIDTH = 24.0  # samples. Longer ones were blobs and carriers
_OVER_UPWARD = 8.0  # four times the chi-squared of an upward slant
_OVER_UPRIGHT = 12.0  # its delay must have so many times the power of its upright edges
_OVER_STRAIGHT = 2.0  # under twice this, as drifting parts can give, it must be thinner still
# In one channel a tone lasts for the sweep of so many, plus so many samples; and it sweeps for so
# many times that in all.
_TONE_CHANNELS, _TONE_SAMPLES, _TONE_SWEEP_WIDTHS = 3, 2.1, 8.0


@routine
def judge(
    view: View,
    track: Track,
    by_channel: bool,
    weights: Weights,
    upward: float,
    halvings: int,
    cut: Cutout,
) -> int:
    """`upward` is the power, beyond noise, of upward slants in its band. If its DM has been halved,
    no edge may be upright; and if more than once, its edges must lean.
    """
    proven, sure = weights.odds > odds.TRACK_ODDS, weights.odds > odds.SURE_ODDS
    certain = weights.odds > odds.CERTAIN_ODDS
    broad, wide = weights.share > odds.LEAST_SHARE, is_wide(view, track)
    cut_short = _is_cut_short(view, track)
    if weights.refuted and not certain:
        return IN_PIECES
    # A narrow event has too few groups to prove it. Where nothing fakes a slant, its times can.
    is_clean = weights.ayes > 0 and not upward and track.width < _MOST_NARROW_WIDTH
    can_be_timed = is_clean and weights.snr > TIMED_SNR and weights.share > odds.LEAST_SPAN
    if not sure and (_has_fringes(weights) or not (broad or proven or can_be_timed)):
        return UNPROVEN
    if track.stop - track.first < odds.LEAST_SPAN * len(view.delays) and not cut_short:
        return NARROW
    if _is_tone(view, track, by_channel, cut):
        return SWEPT
    if certain and not wide:
        return DISPERSED
    # Few groups show little of what lies within them, so its pulses' times must agree with them.
    too_faint = _LEAST_SNR_OVER_ROW * weights.brightest < weights.snr < TIMED_SNR
    if sure or too_faint or (cut_short and not wide):
        power = max(weights.gain, 2 * weights.odds if proven else -np.inf)
    else:
        timed_power = _time(view, track, by_channel, cut)[0]
        power = min(timed_power, _MOST_TIMED_OVER_GAIN * weights.gain + odds.QUIET_DELAY_POWER)
    clear = power > odds.DELAY_POWER + _OVER_UPWARD * upward
    if not clear and not (broad and not upward and power > _least_for_a_tie(weights)):
        return UNPROVEN
    most_upright = max(0 if wide or halvings else power / _OVER_UPRIGHT, odds.VOTE_POWER)
    if halvings > 1:
        upright = upright_power(view, track, by_channel, -LOSS_SHARE, cut)[0]
        if wide or upright > -odds.DELAY_POWER:
            return IN_PIECES
    elif weights.snr > _EDGE_SNR:
        upright, worst = upright_power(view, track, by_channel, LOSS_SHARE, cut)
        # One piece of a sure track may be crossed by something else.
        if upright - worst * (sure and not wide) > most_upright:
            return IN_PIECES
    return DISPERSED if clear and (sure or not wide) else TIED


@routine
def _has_fringes(weights: Weights) -> bool:
    """No burst is negative, as half of a post-correlation beam's interference is."""
    deep = weights.darkest < -max(odds.SEEN_POWER**0.5, weights.brightest / 8)
    return deep or weights.snr < weights.brightest / 2


@routine
def _is_cut_short(view: View, track: Track) -> bool:
    """Whether an end of the block may hide some of it."""
    one = arrival(track, view.delays, track.first - 2)
    other = arrival(track, view.delays, track.stop + 1)
    return min(one, other) < track.width or max(one, other) > len(view.block) - track.width


@routine
def _least_for_a_tie(weights: Weights) -> float:
    """It rises to QUIET_DELAY_POWER, from minus that, as a search of the band comes to see it."""
    least = (weights.snr**2 * weights.share - odds.HARMLESS_SNR**2) / 8
    return min(max(least, -odds.QUIET_DELAY_POWER), odds.QUIET_DELAY_POWER)


@routine
def _time(view: View, track: Track, by_channel: bool, cut: Cutout) -> tuple[float, float]:
    """The power of its fitted delay; and how many times better a straight line fits, or 0."""
    rows = cut_out(view, track, by_channel, ROWS, cut)
    for row in range(rows):
        cut.path[row] = MIDDLE
    time_pulses(cut, rows, step_for(view, track.width), max(track.width, 3.0))
    end = 1 if rows >= ROWS // 2 else 0  # the event may end within its first row, or its last
    law = fit_line(cut.pulses, end, rows - end)
    for row in range(rows):
        low = min((cut.edges[row] + cut.edges[row + 1] - 1) // 2, len(view.delays) - 2)
        slope = view.delays[low + 1] - view.delays[low]
        cut.pulses[PLACE, row] = low + (cut.delay[row] - view.delays[low]) / slope
    straight = fit_line(cut.pulses, end, rows - end)
    # Two or three undispersed pieces leave this much misfit, and a slope that only seems clear.
    unexplained = max((law.misfit - 2 * law.pulses) / 2, 1.0)
    power = law.slope * abs(law.slope) / law.slope_error**2 / unexplained if law.pulses > 3 else 0.0
    is_straighter = law.misfit > straight.misfit + odds.STRAIGHT_POWER
    return power, law.misfit / max(straight.misfit, 1e-9) * is_straighter


@routine
def _is_tone(view: View, track: Track, by_channel: bool, cut: Cutout) -> bool:
    """A tone is straight, and in a few channels at a time. A burst that drifts may be straight
    too, but is wider. It looks beyond both ends, where a tone would leave the law's curve.
    """
    whole = sweep(track, view.delays, track.first, track.stop)
    if whole < _TONE_SWEEP_WIDTHS * track.width / 2:
        return False
    further = around(view, track, by_channel, 0.5)
    straighter = max(
        _time(view, track, by_channel, cut)[1], _time(view, further, by_channel, cut)[1]
    )
    if straighter < _OVER_STRAIGHT:
        return False
    channels = _TONE_CHANNELS if straighter > 2 * _OVER_STRAIGHT else _TONE_CHANNELS / 2
    most = _TONE_SAMPLES + channels * whole / (track.stop - track.first)
    return width_in_a_channel(view, track, cut) < min(most, whole / _TONE_SWEEP_WIDTHS)
