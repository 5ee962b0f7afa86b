"""Takes a block's leads to the judge, best first, and marks the tracks that pass."""

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.stripe.robust.protect import odds
from ringrfi.stripe.robust.protect.cutout import Cutout, View, choose_backdrop, is_wide
from ringrfi.stripe.robust.protect.fit import MOST_SINGLE_CHANNELS, fit, is_blurred, with_dm
from ringrfi.stripe.robust.protect.judge import (
    DISPERSED,
    IN_PIECES,
    NARROW,
    SWEPT,
    TIED,
    UNDISPERSED,
    UNPROVEN,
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
    sweep,
    track_in,
)
from ringrfi.stripe.robust.protect.weigh import Weights, weigh
from ringrfi.stripe.robust.tiles import STRIP_CHANNELS

# An event is a row of floats: a Track's fields, and then these.
VERDICT, SNR, TRUST, EVENT_FIELDS = 5, 6, 7, 8

# The vectors that may be spent on leads that fail, for each sample of a block, and at least. That
# takes about twice as long as a copy of the block, however many leads its interference gives.
_WASTED_A_SAMPLE, _LEAST_WASTED = 0.08, 260_000
# Once three plain events have failed, a lead needs the support of a slant and two neighbours.
_WELL_BACKED = 27.0
# A track has few if a cut-out has no more rows. The other two were fitted to the population of
# bursts, on seeds 7 and 43.
_FEW_SUBBANDS, _MOST_HALVINGS, _SPARK_TRIES = 16, 3, 2
# No cut takes a track with less power than this in each strip, or one that is wider.
_CUT_POWER, _CUT_WIDTH = 3.0, 64


@kernel
def try_leads(
    view: View,
    leads: Array,
    least_dm: float,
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
    spare = max(_WASTED_A_SAMPLE * view.block.size, _LEAST_WASTED)
    for k in range(len(leads)):
        if spare < 0 or count == len(events) or (plain > 2 and leads[k, PRIORITY] < _WELL_BACKED):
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
            spare -= cut.work[0]
            plain += _is_plain(events, count) and _is_first_view(view, events, count)
        count += 1
    for k in range(count):
        if events[k, VERDICT] == TIED and _is_quiet(view, k, events[:count]):
            mark_track(view, track_in(events, k), events[k, SNR], events[k, TRUST], trust)
            events[k, VERDICT], kept = DISPERSED, kept + 1
        bright += events[k, VERDICT] == DISPERSED and events[k, TRUST] == 0
    return count, kept, bright


@routine
def _try(
    view: View, leads: Array, k: int, least_dm: float, cut: Cutout
) -> tuple[Track, int, Weights]:
    """Fit, weigh and judge. Two kinds of event get a second look.

    One that is in pieces, and short, is tried at half its DM, and less: parts that drift downwards
    make a burst's DM seem higher than it is within each. One that sub-bands blur is tried channel
    by channel, if few of them show it or its verdict was close.
    """
    track, subband = track_in(leads, k), len(view.level) // len(view.sums)
    by_channel = leads[k, SOURCE] == CHANNELS and subband > 1
    # A fit to so faint a pulse would follow the noise.
    faint = leads[k, SOURCE] == WHOLE_BAND and leads[k, PRIORITY] < odds.HARMLESS_SNR
    if faint:
        track = with_dm(view, track, max(track.dm, least_dm))
    halvings, first_look = 0, (track, -1, Weights(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0.0, False))
    while True:
        if not (faint or halvings):
            found, snr, possible = fit(view, track, by_channel, least_dm, cut)
            track = found if possible or snr > odds.PLAIN_SNR else track
            if not snr and first_look[1] >= 0:  # single channels turned out to add nothing
                return first_look
            if not possible:
                return track, UNDISPERSED, Weights(snr, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0.0, False)
        choose_backdrop(view, track, cut)
        weights = weigh(view, track, by_channel, cut)
        verdict = judge(view, track, by_channel, weights, leads[k, UPWARD], halvings, cut)
        whole, channels = (
            sweep(track, view.delays, track.first, track.stop),
            track.stop - track.first,
        )
        can_halve = track.dm > 1.3 * least_dm and halvings < _MOST_HALVINGS
        if verdict == IN_PIECES and whole < 4 * track.width and can_halve:
            track, halvings = with_dm(view, track, max(track.dm / 2, least_dm)), halvings + 1
            track = Track(track.time, track.dm, track.width + whole / 4, track.first, track.stop)
            continue
        if halvings:
            return track, verdict, weights
        few = channels <= _FEW_SUBBANDS * subband and verdict not in (IN_PIECES, SWEPT)
        close = verdict in (IN_PIECES, UNPROVEN) and weights.ayes > 3
        if by_channel or not (few or close) or not is_blurred(view, track):
            return track, verdict, weights
        first_look = track, verdict, weights
        less = max(channels - MOST_SINGLE_CHANNELS // 2, 0) // 2
        track = Track(track.time, track.dm, track.width, track.first + less, track.stop - less)
        by_channel = True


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
def _is_quiet(view: View, tied: int, events: Array) -> bool:
    """Whether no plain event failed, apart from poorer views of this one."""
    track = track_in(events, tied)
    for k in range(len(events)):
        if _is_plain(events, k):
            other = track_in(events, k)
            middle = (other.first + other.stop) // 2
            apart = abs(arrival(other, view.delays, middle) - arrival(track, view.delays, middle))
            is_better = events[k, VERDICT] != UNDISPERSED and events[k, SNR] > events[tied, SNR]
            if apart > track.width or is_better:
                return False
    return True
