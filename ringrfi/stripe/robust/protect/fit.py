"""Follows a lead to the whole event: its DM, time and width, and the channels that it lights."""

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect.cutout import cut_out
from ringrfi.stripe.robust.protect.lines import best_line, best_width, lit_rows
from ringrfi.stripe.robust.protect.odds import PLAIN_SNR
from ringrfi.stripe.robust.protect.timing import PLACE, TIME, WEIGHT, fit_line, time_pulses
from ringrfi.stripe.robust.protect.track import MOST_DM, Track, in_block, sweep
from ringrfi.stripe.robust.protect.view import (
    MIDDLE,
    Cutout,
    View,
    choose_backdrop,
    is_wide,
    step_for,
    subband_size,
)

# A row of a burst of S/N 15 then has 3.75, which is enough to time.
ROWS = 16
MOST_SINGLE_CHANNELS = 1024  # in a cut-out; any more would cost as much as the block does
# Each can treble the span, so 4 channels reach any band with rounds to spare.
_ROUNDS = 10
_PIECE_SHARE, _PIECE_REACH = 1 / 16, 16.0  # of the band; and times that, on either side
# Noise gives as much by a choice of line and rows, and the later steps would take none of it.
_LEAST_SNR, _LEAST_NARROW_SNR = 3.5, 5.5
TIMED_SNR = 15.0  # from here up, nearly every row's pulse can be timed
_LEAST_DM_SHARE = 0.7  # drift and scattering can put a fitted DM this far under the true one
_FIRST_TILT, _LATER_TILT = 24, 12  # steps across a cut-out, by which the slope may change


@routine
def fit(
    view: View, track: Track, by_channel: bool, least_dm: float, cut: Cutout
) -> tuple[Track, float, bool]:
    """Each round looks as far again on either side of what is lit, until that adds nothing.

    Returns the event; its S/N, to which no row adds much; and whether it could be a burst.
    """
    seen, snr, most_dm = around(view, track, by_channel, 0.0), 0.0, 0.0
    piece, piece_snr = Track(0.0, 0.0, 0.0, 0, 0), 0.0
    for turn in range(_ROUNDS):
        choose_backdrop(view, seen, cut)
        rows = cut_out(view, seen, by_channel, ROWS, cut) if seen.stop > seen.first else 0
        if rows < 2:
            return track, 0.0, False
        step = step_for(view, seen.width)
        pivot = view.delays[(track.first + track.stop - 1) // 2]
        time, dm = best_line(cut, rows, pivot, _LATER_TILT if turn else _FIRST_TILT)
        first, stop, snr = lit_rows(cut, rows)
        if piece_snr and (stop - first < 3 or snr < PLAIN_SNR):
            track, snr = piece, piece_snr  # there were no more
            break
        piece_snr = 0.0
        width = min(best_width(cut, first, stop) * step, len(view.block) / 2)
        ends = cut.edges[first], cut.edges[stop]
        time_pulses(cut, rows, step, seen.width)
        track = Track(seen.time + time * step, seen.dm + dm * step, width, *ends)
        track, most_dm = _through_pulses(track, cut.pulses, first, stop)
        share = (track.stop - track.first) / len(view.delays)
        if snr < (_LEAST_NARROW_SNR if turn and share < 1 / 4 else _LEAST_SNR):
            return track, snr, False
        if most_dm < least_dm / 2 or track.dm > 1.5 * MOST_DM:
            return track, snr, False
        if turn and _is_upright(view, track, snr, most_dm):
            return track, snr, False
        if by_channel and not is_blurred(view, track):
            return track, 0.0, False
        track = with_dm(view, track, max(track.dm, least_dm / 8))
        wider = around(view, track, by_channel, 1.0)
        grows = max(seen.first - wider.first, wider.stop - seen.stop) > (seen.stop - seen.first) / 4
        if turn and not grows and 0.6 < track.width / seen.width < 1.6:
            # A slanted piece may be one scintle of several, with long dark gaps between them.
            slanted = sweep(track, view.delays, track.first, track.stop) > track.width
            if piece.stop or share > _PIECE_SHARE or snr < PLAIN_SNR or not slanted:
                break
            piece, piece_snr, wider = track, snr, around(view, track, by_channel, _PIECE_REACH)
        seen = wider
    track = with_dm(view, track, max(track.dm, least_dm))
    seen = around(view, track, by_channel, 0.0)
    return track, snr, most_dm > _LEAST_DM_SHARE * least_dm and seen.stop > seen.first + 1


@routine
def _is_upright(view: View, track: Track, snr: float, most_dm: float) -> bool:
    """Whether its DM is under 1 sigma though it is bright, or it is wide and hardly leans."""
    if track.dm <= 0 or (snr > TIMED_SNR and most_dm - track.dm > 2 * track.dm):
        return True
    return is_wide(view, track) and sweep(track, view.delays, 0, len(view.delays)) < track.width / 2


@routine
def time_along(view: View, track: Track, by_channel: bool, cut: Cutout) -> tuple[int, int]:
    """Fill in `cut.pulses`, and return the rows that a line should go through."""
    rows = cut_out(view, track, by_channel, ROWS, cut)
    for row in range(rows):
        cut.path[row] = MIDDLE
    time_pulses(cut, rows, step_for(view, track.width), max(track.width, 3.0))
    end = 1 if rows >= ROWS // 2 else 0  # the event may end within its first row, or its last
    return end, rows - end


@routine
def width_in_a_channel(view: View, track: Track, cut: Cutout) -> float:
    """At its middle, where neither a sub-band's sweep nor a misfit of its curve can blur it."""
    middle, by_channel = (track.first + track.stop) // 2, len(view.level) > len(view.live)
    half = min(max((track.stop - track.first) // 16, 4), (track.stop - track.first) // 2, 64)
    time, dm, width = track.time, track.dm, track.width
    for _ in range(2):
        rows = cut_out(
            view, Track(time, dm, width, middle - half, middle + half), by_channel, 8, cut
        )
        step = step_for(view, width)
        later, more = best_line(cut, rows, view.delays[middle], _LATER_TILT)
        time, dm, width = time + later * step, dm + more * step, best_width(cut, 0, rows) * step
    return width


@routine
def is_blurred(view: View, track: Track) -> bool:
    """Whether single channels show it better than sub-bands do."""
    subband, middle = subband_size(view), (track.first + track.stop) // 2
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
    count, subband = track.stop - track.first, subband_size(view)
    more = max(int(share * count), 2 * (1 if by_channel else subband)) if share else 0
    if by_channel:
        more = min(more, (MOST_SINGLE_CHANNELS - count) // 2)
    ends = max(track.first - more, 0), min(track.stop + more, len(view.delays))
    first, stop = in_block(track, view.delays, len(view.block), *ends)
    return Track(track.time, track.dm, track.width, first, stop)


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
