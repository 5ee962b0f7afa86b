"""The verdict on one event. `odds` has the thresholds, and docs/algorithms.md the reasons."""

import enum

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect import odds
from ringrfi.stripe.robust.protect.edges import is_made_of_boxes
from ringrfi.stripe.robust.protect.fit import TIMED_SNR, time_along
from ringrfi.stripe.robust.protect.timing import fit_broken_line
from ringrfi.stripe.robust.protect.tones import is_tone
from ringrfi.stripe.robust.protect.track import Track, arrival, sweep
from ringrfi.stripe.robust.protect.view import (
    Cutout,
    View,
    is_wide,
)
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

# These were fitted to the simulator's interference and its bursts, on seeds 7 and 41 to 45.
_LEAST_SNR_OVER_ROW = 1.2  # an event with less is mostly in one row, where it can be timed
_MOST_TIMED_OVER_GAIN = 3.0  # groups take in unlit channels too, and so gain less than times show
_MOST_NARROW_WIDTH = 24.0  # samples. Longer ones were blobs and carriers
_OVER_UPWARD = 8.0  # four times the chi-squared of an upward slant
_LONG_SWEEP_WIDTHS = 4.0  # a shorter track may be parts that drift, which lose by its DM
_CUT_OFF_WIDTHS, _LEAST_CUT_OFF_WIDTH = 0.7, 6.0  # from a block's end; and in samples


@routine
def judge(
    view: View,
    track: Track,
    by_channel: bool,
    weights: Weights,
    upward: float,
    is_backed: bool,
    cut: Cutout,
) -> int:
    """`upward` is the power, beyond noise, of upward slants in its band. `is_backed`: several
    downward ones led to it.
    """
    is_long = sweep(track, view.delays, track.first, track.stop) > _LONG_SWEEP_WIDTHS * track.width
    if weights.refuted and is_long and not _has_witnesses(weights):
        return IN_PIECES
    verdict = UNPROVEN
    if _shows_enough(track, weights, upward):
        is_narrow = track.stop - track.first < odds.LEAST_SPAN * len(view.delays)
        if is_narrow and not _is_cut_short(view, track):
            return NARROW
        if is_tone(view, track, by_channel, cut):
            return SWEPT
        verdict = _by_its_delay(view, track, by_channel, weights, upward, cut)
    has_a_chance = weights.share > odds.LEAST_SHARE and (is_backed or weights.snr < odds.CHEAP_SNR)
    if verdict == UNPROVEN and not (has_a_chance and is_cut_off(view, track)):
        return UNPROVEN
    could_be_boxes = weights.snr > odds.EDGE_SNR and not _outvotes_boxes(weights)
    if could_be_boxes and is_made_of_boxes(view, track, cut):
        return IN_PIECES
    return DISPERSED if verdict == DISPERSED else TIED


@routine
def _has_witnesses(weights: Weights) -> bool:
    """So many groups gain, or lean, that a few which lose may just be crossed by something."""
    return weights.odds > odds.SURE_ODDS or weights.leaning >= odds.LEANING_PAIRS


@routine
def _outvotes_boxes(weights: Weights) -> bool:
    """Whether it is so plain that any boxes on it must be something else."""
    needed = odds.TRACK_ODDS if weights.snr < odds.CHEAP_SNR else odds.SURE_ODDS
    leans = weights.leans >= max(weights.upright + 1, odds.LEANING_PAIRS)
    return weights.leaning >= odds.SURE_LEANING_PAIRS or (leans and weights.odds > needed)


@routine
def _shows_enough(track: Track, weights: Weights, upward: float) -> bool:
    """Whether there is enough of it for its delay to mean anything."""
    if weights.odds > odds.SURE_ODDS:
        return True
    is_proven = weights.odds > odds.TRACK_ODDS
    if weights.has_fringes and not (is_proven and weights.snr < odds.CHEAP_SNR):
        return False
    # A narrow event has too few groups to prove it. Where nothing fakes a slant, its times can.
    is_clean = weights.ayes > 0 and not upward and track.width < _MOST_NARROW_WIDTH
    can_be_timed = is_clean and weights.snr > TIMED_SNR and weights.share > odds.LEAST_SPAN
    return weights.share > odds.LEAST_SHARE or is_proven or can_be_timed or _has_witnesses(weights)


@routine
def _by_its_delay(
    view: View, track: Track, by_channel: bool, weights: Weights, upward: float, cut: Cutout
) -> int:
    wide, sure = is_wide(view, track), weights.odds > odds.SURE_ODDS
    if weights.leaning >= odds.LEANING_PAIRS or (weights.odds > odds.CERTAIN_ODDS and not wide):
        return DISPERSED
    if sure or _LEAST_SNR_OVER_ROW * weights.brightest < weights.snr < TIMED_SNR:
        power = max(weights.gain, 2 * weights.odds if weights.odds > odds.TRACK_ODDS else -np.inf)
    else:  # few groups show little of what lies within them, so its times must agree with them
        timed = _timed_power(view, track, by_channel, cut)
        timed = weights.gain if not (timed or wide) and _is_cut_short(view, track) else timed
        power = min(timed, _MOST_TIMED_OVER_GAIN * weights.gain + odds.QUIET_DELAY_POWER)
    if power > odds.DELAY_POWER + _OVER_UPWARD * upward:
        return DISPERSED if sure or not wide else TIED
    can_tie = weights.share > odds.LEAST_SHARE and not upward
    return TIED if can_tie and power > _least_for_a_tie(weights) else UNPROVEN


@routine
def _timed_power(view: View, track: Track, by_channel: bool, cut: Cutout) -> float:
    """That of the slope of its pulses' times, or 0 if too few can be timed."""
    first, stop = time_along(view, track, by_channel, cut)
    line = fit_broken_line(cut.pulses, first, stop)
    # Three undispersed pieces leave this much misfit, and a slope that only seems clear.
    unexplained = max((line.misfit - 2 * line.pulses) / 2, 1.0)
    return line.slope * abs(line.slope) / line.slope_error**2 / unexplained * (line.pulses > 3)


@routine
def _least_for_a_tie(weights: Weights) -> float:
    """It rises to QUIET_DELAY_POWER, from minus that, as a search of the band comes to see it."""
    least = (weights.snr**2 * weights.share - odds.HARMLESS_SNR**2) / 8
    return min(max(least, -odds.QUIET_DELAY_POWER), odds.QUIET_DELAY_POWER)


@routine
def _is_cut_short(view: View, track: Track) -> bool:
    """Whether an end of the block may hide some of it."""
    one = arrival(track, view.delays, track.first - 2)
    other = arrival(track, view.delays, track.stop + 1)
    return min(one, other) < track.width or max(one, other) > len(view.block) - track.width


@routine
def is_cut_off(view: View, track: Track) -> bool:
    """Whether it could be the head or the tail of a burst, whose peak another block has."""
    time = arrival(track, view.delays, (track.first + track.stop) // 2)
    return (
        min(time, len(view.block) - time) < _CUT_OFF_WIDTHS * track.width
        and track.stop - track.first > odds.LEAST_SHARE * len(view.delays)
        and sweep(track, view.delays, track.first, track.stop) < 2 * track.width
        and track.width >= _LEAST_CUT_OFF_WIDTH
        and not is_wide(view, track)
    )
