"""Adds an event up with the delays of dispersion and without, in ever larger groups of channels.

Interference is undispersed in groups of its own width, however its pieces line up. A burst loses
at no size, whatever gaps its track has. A power here is the square of an S/N.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import greatest, load, magnitude, maximum, select, store
from ringrfi.stripe.robust.protect.cutout import cut_out
from ringrfi.stripe.robust.protect.fit import around
from ringrfi.stripe.robust.protect.leans import lean_vote, start_groups
from ringrfi.stripe.robust.protect.odds import GROUP_ODDS, PLAIN_SNR, SEEN_POWER, VOTE_POWER
from ringrfi.stripe.robust.protect.track import Track, sweep
from ringrfi.stripe.robust.protect.view import (
    FIRST,
    MIDDLE,
    MOST_ROWS,
    ROW,
    STEPS,
    Cutout,
    View,
    extend_margins,
    snr_at,
    step_for,
)
from ringrfi.stripe.robust.vectors import LANES, zeros

# Five sizes of group; and more rows, if one would sweep for enough steps to blur a pulse.
_LEAST_ROWS, _ROW_SWEEP_STEPS = 32, 1.5
_LEAST_SWEEP = 2.0  # samples: delays are whole numbers, so a group with less has no vote
_MOST_SWEEP_STEPS = STEPS // 2  # any more would shift a row out of its cut-out
# Shares of a group's power that are no evidence. A bright pulse brings its own noise and saturates,
# so more is asked of a vote against it.
_GAIN_SHARE, _LOSS_SHARE = 5e-4, 3e-3
_MOST_OVER_MEAN = 4.0  # half of the rows are beyond its ends, so this is twice a lit row's mean
_LIT_SNR = 10.0  # a brighter row fills no more of the band


class Weights(NamedTuple):
    snr: float  # of the channels that it lights
    brightest: float  # the S/N of one row
    has_fringes: bool  # some rows are far below 0, or all but one are empty
    share: float  # of the band that it fills, less its gaps
    undispersed: float  # the most power that any group has without the delays
    odds: float  # the logarithm of those on the delays, at the best size
    ayes: int  # the most groups of one size that clearly gain by the delays
    gain: float  # the most power that one group gains; or loses, if none gains
    leans: int  # pairs of groups, of all sizes, in which the lower is later by about the delay
    upright: int  # and in which it is clearly not
    leaning: int  # the first, less twice the second
    refuted: bool  # at some size, many groups clearly lose


@routine
def weigh(view: View, track: Track, by_channel: bool, cut: Cutout) -> Weights:
    """It looks beyond both ends, where interference would go on at the same time."""
    seen, step = around(view, track, by_channel, 0.5), step_for(view, track.width)
    wanted = int(sweep(track, view.delays, seen.first, seen.stop) / step / _ROW_SWEEP_STEPS)
    rows = cut_out(view, seen, by_channel, min(max(wanted, _LEAST_ROWS), MOST_ROWS), cut)
    snr, brightest, darkest, channels = _brightness(track, cut, rows)
    _even_out(cut, rows)
    even_snr, even_brightest, _, _ = _brightness(track, cut, rows)
    # No burst is negative, as half of a post-correlation beam's interference is.
    has_fringes = darkest < -max(SEEN_POWER**0.5, brightest / 8) or even_snr < even_brightest / 2
    for at in range(0, rows * ROW, 16):  # `sums` is now free to hold the undispersed groups
        store(cut.sums, at, load(cut.signal, at, 16))
        store(cut.flat_variance, at, load(cut.variance, at, 16))
    start_groups(cut, rows)
    leans = upright = 0
    for row in range(rows):
        cut.delay[row] = cut.start[row]  # and this, when they start
    reach, apart = max(track.width / step / 3, 1.0), 1
    best_odds, most_ayes, best_gain, undispersed, refuted = 0.0, 0, 0.0, 0.0, False
    while apart < rows:
        odds, ayes, noes, voters, longest, top = 0.0, 0, 0, 0, 0.0, -np.inf
        for one in range(0, rows - apart, 2 * apart):
            lag = abs(cut.start[min(one + 2 * apart, rows) - 1] - cut.start[one])
            vote = lean_vote(cut, one, one + apart, track.dm, track.width, step)
            leans, upright = leans + (vote > 0), upright + (vote < 0)
            _merge(cut, one, one + apart, step)
            sky = _peak(cut.signal, cut.variance, one, reach)
            ground = _peak(cut.sums, cut.flat_variance, one, reach + lag / step / 2)
            longest, undispersed = max(longest, lag / step), max(undispersed, ground)
            if lag < _LEAST_SWEEP or max(sky, ground) < VOTE_POWER:
                continue
            gain = max(sky * (1 - _GAIN_SHARE) - ground, 0) + min(
                sky - ground * (1 - _LOSS_SHARE), 0
            )
            odds += min(max(gain / 2, -GROUP_ODDS), GROUP_ODDS)
            ayes, top = ayes + (gain > VOTE_POWER), max(top, gain)
            voters += sky > SEEN_POWER
            noes += sky > SEEN_POWER and gain < -VOTE_POWER
        best_odds, most_ayes = max(best_odds, odds), max(most_ayes, ayes)
        if top > -np.inf:
            best_gain = top if best_gain <= VOTE_POWER else max(best_gain, top)
        refuted |= noes >= max(2.0, voters / 4) and noes > ayes / 2
        apart = rows if 2 * longest > _MOST_SWEEP_STEPS else 2 * apart
    cut.work[0] += 96 * rows
    share = channels / len(view.delays)
    votes = best_odds, most_ayes, best_gain, leans, upright, leans - 2 * upright, refuted
    return Weights(snr, brightest, has_fringes, share, undispersed, *votes)


@inlined
def unweighed(snr: float) -> Weights:
    return Weights(snr, 0.0, False, 0.0, 0.0, 0.0, 0, 0.0, 0, 0, 0, False)


@routine
def _even_out(cut: Cutout, rows: int) -> None:
    """Dim the rows that far outshine the rest, as those do where something crosses the track."""
    most = np.inf
    for _ in range(4):
        summed = 0.0
        for row in range(rows):
            summed += min(abs(snr_at(cut, row, MIDDLE)), most)
        most = max(_MOST_OVER_MEAN * summed / rows, PLAIN_SNR)
    for row in range(rows):
        scale = most / max(abs(snr_at(cut, row, MIDDLE)), 1e-9)
        for at in range(row * ROW + FIRST, row * ROW + FIRST + STEPS * (scale < 1), 16):
            store(cut.signal, at, load(cut.signal, at, 16) * scale)


@inlined
def _brightness(track: Track, cut: Cutout, rows: int) -> tuple[float, float, float, float]:
    """Its S/N, those of its best and worst rows, and the channels it would fill if flat."""
    brightest = darkest = summed = squares = signal = variance = 1e-9
    for row in range(rows):
        snr = snr_at(cut, row, MIDDLE)
        brightest = max(brightest, snr)
        if track.first < cut.edges[row + 1] and cut.edges[row] < track.stop:
            darkest = min(darkest, snr)
            summed, squares = summed + min(snr, _LIT_SNR), squares + min(snr, _LIT_SNR) ** 2 - 1
            signal += cut.signal[row, MIDDLE]
            variance += cut.variance[row, MIDDLE]
    channels = summed**2 / max(squares, 1.0) * (cut.edges[rows] - cut.edges[0]) / rows
    return signal / np.sqrt(variance), brightest, darkest, min(channels, track.stop - track.first)


@routine
def _merge(cut: Cutout, one: int, other: int, step: int) -> None:
    """The first row of a group takes both its sums."""
    a, b, most = one * ROW + FIRST, other * ROW + FIRST, _MOST_SWEEP_STEPS / 2 - 2
    shift = min(max((cut.delay[other] - cut.delay[one]) / step / 2, -most), most)
    near, cut.delay[one] = int(np.floor(shift + 0.5)), (cut.delay[one] + cut.delay[other]) / 2
    for t in range(0, STEPS, 16):
        store(cut.signal, a + t, load(cut.signal, a + t, 16) + load(cut.signal, b + t, 16))
        store(cut.variance, a + t, load(cut.variance, a + t, 16) + load(cut.variance, b + t, 16))
        store(cut.line, t, _shifted(cut.sums, a + t, shift) + _shifted(cut.sums, b + t, -shift))
        both = load(cut.flat_variance, a + t + near, 16) + load(cut.flat_variance, b + t - near, 16)
        store(cut.line, STEPS + t, both)
    for t in range(0, STEPS, 16):
        store(cut.sums, a + t, load(cut.line, t, 16))
        store(cut.flat_variance, a + t, load(cut.line, STEPS + t, 16))
    extend_margins(cut.flat_variance, one)


@inlined
def _shifted(rows: Array, at: int, shift: float) -> Array:
    """By cubic interpolation: a straight line would blur a pulse as much as a small sweep does."""
    at, x = at + int(np.floor(shift)), shift - np.floor(shift)
    outer = load(rows, at - 1, 16) * (2 - x) + load(rows, at + 2, 16) * (x + 1)
    inner = load(rows, at, 16) * (1 - x) + load(rows, at + 1, 16) * x
    return inner * ((x + 1) * (2 - x) / 2) + outer * (x * (x - 1) / 6)


@routine
def _peak(signal: Array, variance: Array, row: int, reach: float) -> float:
    """The highest positive power within so many steps of the track, between steps too."""
    peak, steps = zeros(), int(reach + 1.5)
    for t in range(-8 if steps <= 8 else -24, min(steps, 24), 16):
        at, place = row * ROW + MIDDLE + t, load(LANES, 0, 16) + t
        early, this, late = load(signal, at - 1, 16), load(signal, at, 16), load(signal, at + 1, 16)
        bend = this + this - early - late
        top = this + (late - early) * (late - early) / (bend * 8)
        this = maximum(select(magnitude(late - early) < bend, top, this), 0)
        power = this * this / maximum(load(variance, at, 16), float32(1e-3))
        peak = maximum(peak, select((place > -steps) & (place < steps), power, 0))
    return greatest(peak)
