"""The verdict on one event. `odds` has the thresholds, and docs/algorithms.md the reasons."""

import enum

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect import odds
from ringrfi.stripe.robust.protect.cutout import MIDDLE, Cutout, View, cut_out, step_for
from ringrfi.stripe.robust.protect.edges import upright_power
from ringrfi.stripe.robust.protect.fit import ROWS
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

_TIMED_SNR = 15.0  # from here up, nearly every row's pulse can be timed
_EDGE_SNR = 6.0
_LEAST_SNR_OVER_ROW = 1.2
_TONE_CHANNELS, _TONE_SAMPLES, _TONE_SWEEP_WIDTHS = 4, 3.0, 8.0


@routine
def judge(
    view: View,
    track: Track,
    by_channel: bool,
    weights: Weights,
    upward: float,
    strict: bool,
    cut: Cutout,
) -> int:
    certain, broad = weights.odds > odds.CERTAIN_ODDS, weights.share > odds.LEAST_SHARE
    if weights.refuted and not certain:
        return IN_PIECES
    if (
        (weights.odds < odds.TRACK_ODDS
        and not broad)
        or (weights.snr < weights.brightest / 2
        and not certain)
    ):
        return UNPROVEN
    early, late = (
        arrival(track, view.delays, track.first - 2),
        arrival(track, view.delays, track.stop + 1),
    )
    cut_short = min(early, late) < track.width or max(early, late) > len(view.block) - track.width
    if track.stop - track.first < odds.LEAST_SPAN * len(view.delays) and not cut_short:
        return NARROW
    delay_power, is_straight = _time(view, track, by_channel, cut)
    if is_straight and _is_tone(view, track, by_channel):
        return SWEPT
    wide = 12 * track.width > len(view.block)
    if certain and not wide:
        return DISPERSED
    # Few groups show little of what lies within them, so more must bear them out.
    faint = _LEAST_SNR_OVER_ROW * weights.brightest < weights.snr < _TIMED_SNR
    if faint or certain or (cut_short and 16 * track.width < len(view.block)):
        delay_power = max(
            weights.gain, 2 * weights.odds if weights.odds > odds.TRACK_ODDS else -np.inf
        )
    else:
        delay_power = min(delay_power, 3 * weights.gain + odds.QUIET_DELAY_POWER)
    clear = delay_power > odds.DELAY_POWER + 8 * upward
    if not clear and not (broad and not upward and delay_power > least_for_a_tie(weights)):
        return UNPROVEN
    most_upright = odds.VOTE_POWER if wide or strict else max(delay_power / 2, odds.VOTE_POWER)
    if weights.snr > _EDGE_SNR and upright_power(view, track, by_channel, cut) > most_upright:
        return IN_PIECES
    return DISPERSED if clear else TIED


@routine
def least_for_a_tie(weights: Weights) -> float:
    """It rises from minus to plus QUIET_DELAY_POWER as a search of the whole band comes to see it."""
    least = (weights.snr**2 * weights.share - odds.HARMLESS_SNR**2) / 8
    return min(max(least, -odds.QUIET_DELAY_POWER), odds.QUIET_DELAY_POWER)


@routine
def _time(view: View, track: Track, by_channel: bool, cut: Cutout) -> tuple[float, bool]:
    """The power of its fitted delay, and whether a straight line fits its times better."""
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
    unexplained = max((law.misfit - 2 * law.count) / 2, 1.0)
    power = law.slope * abs(law.slope) / law.slope_error**2 / unexplained if law.count > 3 else 0.0
    return power, law.misfit > max(straight.misfit + odds.STRAIGHT_POWER, 2 * straight.misfit)


@routine
def _is_tone(view: View, track: Track, by_channel: bool) -> bool:
    """A tone is in a few channels at a time. A burst that drifts may be straight, but is wider."""
    whole = sweep(track, view.delays, track.first, track.stop)
    channels = _TONE_CHANNELS if by_channel else 2 * max(len(view.level) // len(view.sums), 2)
    crossing = channels * whole / (track.stop - track.first)
    one, other = (
        arrival(track, view.delays, track.first),
        arrival(track, view.delays, track.stop - 1),
    )
    bow = (one + other) / 2 - arrival(track, view.delays, (track.first + track.stop) // 2)
    return track.width < min(crossing + _TONE_SAMPLES + bow / 2, whole / _TONE_SWEEP_WIDTHS)
