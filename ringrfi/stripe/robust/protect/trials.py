"""Takes a block's leads to the judge, best first, and marks the tracks that pass."""

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.stripe.robust.protect import odds
from ringrfi.stripe.robust.protect.fit import MOST_SINGLE_CHANNELS, fit, is_blurred, with_dm
from ringrfi.stripe.robust.protect.judge import (
    DISPERSED,
    IN_PIECES,
    NARROW,
    SWEPT,
    TIED,
    UNDISPERSED,
    UNPROVEN,
    is_cut_off,
    judge,
)
from ringrfi.stripe.robust.protect.shield import mark_track
from ringrfi.stripe.robust.protect.track import (
    CHANNELS,
    PRIORITY,
    SOURCE,
    UPWARD,
    WHOLE_BAND,
    Track,
    arrival,
    put_track,
    track_in,
)
from ringrfi.stripe.robust.protect.view import (
    Cutout,
    View,
    choose_backdrop,
    is_wide,
    subband_size,
)
from ringrfi.stripe.robust.protect.weigh import Weights, unweighed, weigh
from ringrfi.stripe.robust.tiles import STRIP_CHANNELS

# An event is a row of floats: a Track's fields, and then these.
VERDICT, SNR, TRUST, EVENT_FIELDS = 5, 6, 7, 8

# The vectors that may be spent on leads that fail, for each sample of a block, and at least. That
# takes about twice as long as a copy of the block, however many leads its interference gives.
_WASTED_A_SAMPLE, _LEAST_WASTED = 0.08, 260_000
# Once three plain events have failed, a lead needs the support of a slant and two neighbours.
_WELL_BACKED = 27.0
# One with a slant and four neighbours, which interference seldom gives, may take as long again.
_FIRMLY_BACKED = 45.0
_FEW_SUBBANDS = 16  # a cut-out has no more rows
_SPARK_TRIES = 2  # fitted to the population of bursts, on seeds 7 and 43
_SPARK_WIDTH = 8.0  # samples
# No cut takes a track with less power than this in each strip, or one that is wider.
_CUT_POWER, _CUT_WIDTH = 3.0, 64


@kernel
def try_leads(
    view: View,
    leads: Array,
    least_dm: float,
    has_jumps: bool,
    subband_weights: Array,
    cut: Cutout,
    trust: Array,
    events: Array,
) -> tuple[int, int, int]:
    """Fill in `events`, and lower `trust`. Returns how many were judged, how many of those were
    kept, and how many of those are bright.
    """
    count, kept, bright, plain = 0, 0, 0, 0
    for level in range(len(view.calm)):
        for subband in range(len(subband_weights)):
            view.calm[level, subband] *= subband_weights[subband] / max(view.live[subband], 1)
    wasted, most = 0, max(_WASTED_A_SAMPLE * view.block.size, _LEAST_WASTED)
    for k in range(len(leads)):
        is_late = wasted > most * (1 + (leads[k, PRIORITY] > _FIRMLY_BACKED))
        if is_late or count == len(events) or (plain > 2 and leads[k, PRIORITY] < _WELL_BACKED):
            break
        lead = track_in(leads, k)
        if _is_known(view, lead, trust, events[:count]) or _is_on_spark(view, lead, events[:count]):
            continue
        cut.work[0] = 0
        track, verdict, weights = _try(view, leads, k, least_dm, cut)
        put_track(events, count, track)
        events[count, VERDICT], events[count, SNR] = verdict, weights.snr
        events[count, TRUST] = _trust_for(track, weights)
        if verdict == DISPERSED:
            mark_track(view, track, weights.snr, events[count, TRUST], trust)
            kept += 1
        else:
            wasted += cut.work[0]
            plain += _is_plain(events, count) and _is_first_view(view, events, count)
        count += 1
    for k in range(count):
        if events[k, VERDICT] == TIED and _is_quiet(view, k, events[:count], has_jumps):
            mark_track(view, track_in(events, k), events[k, SNR], events[k, TRUST], trust)
            events[k, VERDICT], kept = DISPERSED, kept + 1
        bright += events[k, VERDICT] == DISPERSED and events[k, TRUST] == 0
    return count, kept, bright


@routine
def _try(
    view: View, leads: Array, k: int, least_dm: float, cut: Cutout
) -> tuple[Track, int, Weights]:
    """Fit, weigh and judge; and once more, channel by channel, if that could change the verdict."""
    track = track_in(leads, k)
    by_channel = leads[k, SOURCE] == CHANNELS and subband_size(view) > 1
    # A fit to so faint a pulse would follow the noise.
    faint = leads[k, SOURCE] == WHOLE_BAND and leads[k, PRIORITY] < odds.HARMLESS_SNR
    if faint:
        track = with_dm(view, track, max(track.dm, least_dm))
    first_look = (track, -1, unweighed(0.0))
    while True:
        if not faint:
            found, snr, possible = fit(view, track, by_channel, least_dm, cut)
            track = found if possible or snr > odds.PLAIN_SNR else track
            if not snr and first_look[1] >= 0:  # single channels turned out to add nothing
                return first_look
            if not by_channel and snr > odds.EDGE_SNR and is_cut_off(view, track):
                track = with_dm(view, track, max(track.dm, least_dm))  # its own means nothing
            elif not possible:
                return track, UNDISPERSED, unweighed(snr)
        choose_backdrop(view, track, cut)
        weights = weigh(view, track, by_channel, cut)
        is_backed = leads[k, PRIORITY] > _WELL_BACKED
        verdict = judge(view, track, by_channel, weights, leads[k, UPWARD], is_backed, cut)
        if by_channel or not _needs_channels(view, track, verdict, weights):
            return track, verdict, weights
        first_look, by_channel = (track, verdict, weights), True
        less = max(track.stop - track.first - MOST_SINGLE_CHANNELS // 2, 0) // 2
        track = Track(track.time, track.dm, track.width, track.first + less, track.stop - less)


@routine
def _needs_channels(view: View, track: Track, verdict: int, weights: Weights) -> bool:
    """Whether sub-bands blur it, and either few of them show it or its verdict was close."""
    if verdict == SWEPT or is_wide(view, track) or not is_blurred(view, track):
        return False
    if verdict in (IN_PIECES, UNPROVEN) and weights.ayes > 3 and weights.leans >= weights.upright:
        return True
    is_hopeless = verdict == UNPROVEN and (weights.upright > 0 or weights.ayes == 0)
    has_few = track.stop - track.first <= _FEW_SUBBANDS * subband_size(view)
    return has_few and verdict != IN_PIECES and not is_hopeless


@routine
def _trust_for(track: Track, weights: Weights) -> float:
    """0 if a cut could take it. Else so little that whitening takes only what outshines it."""
    strips = (track.stop - track.first) / STRIP_CHANNELS
    can_be_cut = weights.snr**2 > _CUT_POWER * max(strips, 16.0) and track.width < _CUT_WIDTH
    is_bright = weights.brightest > odds.PLAIN_SNR and weights.snr > 2 * odds.PLAIN_SNR
    if is_bright or (can_be_cut and weights.snr > odds.PLAIN_SNR):
        return 0.0
    return 1 / (1 + weights.undispersed / 2)


@routine
def _is_known(view: View, lead: Track, trust: Array, events: Array) -> bool:
    """Whether it lies on a track that passed, or on one of its size that failed, or on two."""
    middle, failed = (lead.first + lead.stop) // 2, 0
    time = arrival(lead, view.delays, middle)
    subband, t = middle * len(trust) // len(view.level), min(max(int(time), 0), trust.shape[1] - 1)
    if trust[subband, t] == 0:
        return True
    for k in range(len(events)):
        event, verdict = track_in(events, k), events[k, VERDICT]
        if not event.first <= middle < event.stop:
            continue
        apart, wider = abs(arrival(event, view.delays, middle) - time), lead.width / event.width
        # A thinner lead may show that a faint track needs more protection than it was given.
        settled = wider > 1 / 4 or events[k, TRUST] == 0
        if verdict in (DISPERSED, TIED) and apart < event.width + lead.width and settled:
            return True
        if apart < max(event.width, lead.width) / 2:
            size = (lead.stop - lead.first) / (event.stop - event.first)
            failed += 1 / 5 < wider < 5 and size < 2.5
            if verdict in (SWEPT, NARROW) or failed > 1 or (0.4 < wider < 2.5 and 0.4 < size < 2.5):
                return True
    return False


@routine
def _is_on_spark(view: View, lead: Track, events: Array) -> bool:
    """Whether undispersed events, anywhere in the band, have been found at its time.

    Else one ragged spark would use up the judge's time. A broad lead gets more tries, since the
    scintles of one burst can each seem undispersed.
    """
    time, found = arrival(lead, view.delays, (lead.first + lead.stop) // 2), 0
    for k in range(len(events)):
        event = track_in(events, k)
        if events[k, VERDICT] == UNDISPERSED and _is_plain(events, k) and not is_wide(view, event):
            apart = abs(arrival(event, view.delays, (event.first + event.stop) // 2) - time)
            found += apart < (event.width + lead.width) / 2 and lead.width < 4 * event.width
    is_broad = 2 * (lead.stop - lead.first) >= len(view.delays)
    return found >= _SPARK_TRIES * (1 + is_broad)


@inlined
def _is_plain(events: Array, k: int) -> bool:
    """Whether it failed, and is more than noise."""
    return bool(events[k, VERDICT] not in (DISPERSED, TIED) and events[k, SNR] > odds.PLAIN_SNR)


@routine
def _is_first_view(view: View, events: Array, last: int) -> bool:
    """Whether no plain event before it came at its time, as other scintles of a burst would."""
    track = track_in(events, last)
    time = arrival(track, view.delays, (track.first + track.stop) // 2)
    for k in range(last):
        other = track_in(events, k)
        apart = abs(arrival(other, view.delays, (other.first + other.stop) // 2) - time)
        if _is_plain(events, k) and apart < min(track.width, other.width) / 2:
            return False
    return True


@routine
def _is_quiet(view: View, tied: int, events: Array, has_jumps: bool) -> bool:
    """Whether no plain event failed, apart from poorer views of this one. Jumps of the whole band
    count against what could be another spark, or a remnant of a step.
    """
    track = track_in(events, tied)
    is_slight = track.width < _SPARK_WIDTH or events[tied, SNR] < odds.PLAIN_SNR
    if has_jumps and (is_slight or is_wide(view, track) or is_cut_off(view, track)):
        return False
    for k in range(len(events)):
        if _is_plain(events, k):
            other = track_in(events, k)
            middle = (other.first + other.stop) // 2
            apart = abs(arrival(other, view.delays, middle) - arrival(track, view.delays, middle))
            is_better = events[k, VERDICT] != UNDISPERSED and events[k, SNR] > events[tied, SNR]
            if apart > max(track.width, other.width) or is_better:
                return False
    return True
