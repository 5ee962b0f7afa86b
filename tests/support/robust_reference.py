"""The `robust` preset's scale, cut and write steps, in plain float64 NumPy.

`robust_tracks` and `robust_judge` have the protect step, `robust_notch` the notch's kernels, and
`robust_subtraction` whiten. Arrays are [channel, time], or [sub-band, time] for the picture. A tile
is a strip of 32 channels by a slab of 16 spectra: a column is one of its channels, and a row one of
its spectra.
"""

from dataclasses import dataclass

import numpy as np
from robust_usual import around, mean_where, ratio, shifted, usual_across, usual_along, usual_of

SLAB, STRIP = 16, 32
MOST_GAIN = 5.3


@dataclass(frozen=True)
class State:
    """What is known of a block between two steps. It is padded to whole tiles."""

    data: np.ndarray  # [channel, time], in counts
    missing: np.ndarray  # bool [time]: patched, or past the end
    replaced: np.ndarray  # bool [channel, time]
    protected: np.ndarray  # the same
    reasons: np.ndarray  # [channel]: not 0 if it is replaced whole
    level: np.ndarray  # [channel], in counts
    gain: np.ndarray  # [channel]: 1 / sigma
    scatter: np.ndarray  # [strip, time]: each row's sum of squares about its mean
    noise: np.ndarray  # [strip]: the usual variance of its rows
    sums: np.ndarray  # [sub-band, time]: the picture, in sigmas
    counts: np.ndarray  # the same: the samples in each sum
    trust: np.ndarray  # the same: under 1 along a track
    removed: np.ndarray  # the same: what to take from each sample
    periodic: np.ndarray  # the same: the part of that which the notch found
    rises: np.ndarray  # [sub-band]: of its level over that of earlier blocks, in sigmas
    fringes: np.ndarray  # [channel, time]: what more to take from single channels

    @property
    def used(self):
        return ~(self.replaced | self.protected)

    @property
    def subband_channels(self):
        return len(self.data) // len(self.sums)

    @property
    def sigmas(self):
        return (self.data - self.level[:, None]) * np.minimum(self.gain, MOST_GAIN)[:, None]


def columns(data, used):
    """[channel, slab]: how many samples each has, their mean, and their squares about it."""
    data, used = (each.reshape(len(each), -1, SLAB) for each in (data, used))
    mean = mean_where(data, used)
    return used.sum(axis=-1), mean, np.sum(used * (data - mean[..., None]) ** 2, axis=-1)


def usual_in_tile(values):
    """For each column of [channel, slab], the usual value among its tile's columns."""
    by_tile = values.reshape(-1, STRIP, values.shape[1]).swapaxes(1, 2)
    return usual_across(by_tile).repeat(STRIP, axis=0)


def scale(data, missing, most_variance=2.6):
    """Each channel's level and sigma, from the slabs that have half their share of spectra."""
    count, mean, squares = columns(data, np.broadcast_to(~missing, data.shape))
    full = 2 * count[0] >= count[0].max()
    mean, variance = mean[:, full], (squares / np.maximum(count - 1, 1))[:, full]

    # Sigma is from within the columns, less those that noise would seldom give.
    usual = usual_along(variance)[:, None]
    ordinary = (variance > 0.2 * usual) & (variance < most_variance * usual)
    sigma = np.sqrt(mean_where(variance, ordinary | ~ordinary.any(axis=1, keepdims=True)))[:, None]

    # The level is the usual part that a strip shares, plus a clipped mean of the channel's own.
    shared = sigma * usual_in_tile(ratio(mean - mean.mean(axis=1, keepdims=True), sigma))
    own = mean - shared
    apart = own - usual_along(own)[:, None]
    clipped = usual_along(own) + mean_where(apart, np.abs(apart) < 3.5 * sigma / np.sqrt(SLAB))
    return clipped + usual_along(shared), sigma[:, 0]


def band_sums(values, channels):
    return values.reshape(-1, channels, values.shape[1]).sum(axis=1)


def picture(state, used):
    """The sums of the sub-bands, in sigmas, and how many samples are in each."""
    size = state.subband_channels
    return band_sums(state.sigmas * used, size), band_sums(used, size)


def rows(state, used):
    """Each row's count and scatter, and the usual variance of each strip's rows."""
    values, live = state.sigmas * used, band_sums(used, STRIP)
    scatter = band_sums(values**2, STRIP) - ratio(band_sums(values, STRIP) ** 2, live)
    # The median of a chi-squared is 2/3 below its degrees of freedom, which are one fewer.
    variance = np.where(live < 8, 1, scatter / (live - 1 - 2 / 3))
    return live, scatter, np.maximum(usual_of(variance), 0.01)


def cut_columns(state, limits):
    """The bad columns [channel, slab]; the channels that have too many; and those that wander."""
    count, mean, squares = columns(state.data, state.used)
    mean = np.where(count > 0, (mean - state.level[:, None]) * state.gain[:, None], 0)
    sigmas = (mean - usual_in_tile(mean)) * np.sqrt(count)
    squares = squares * state.gain[:, None] ** 2

    # Where most of a tile's columns are unusual, the fault is in its rows: the bar goes up.
    unusual = (np.abs(sigmas) > 3.5) | (squares > limits.column_squares)
    raised = band_sums(unusual, STRIP).repeat(STRIP, axis=0) > 0
    sigmas = sigmas / np.sqrt(np.maximum(raised * 0.8 * usual_in_tile(sigmas**2), 1))
    rough = raised * np.maximum(usual_in_tile(squares) - 17.5, 0)
    spikes = squares / (limits.column_squares + 20 * rough)

    power = sigmas**2
    with_neighbour = np.maximum(*((sigmas + shifted(sigmas, way)) ** 2 / 2 for way in (-1, 1)))
    bad = (power > limits.column_mean) | ((with_neighbour > limits.column_mean) & (power > 4))
    # A track too faint to have been found crosses each channel once.
    seldom = np.sum(np.abs(sigmas) > 3.5, axis=1, keepdims=True) <= 2
    bad &= ~(seldom & (sigmas > 0) & (np.maximum(power, 2 * with_neighbour) <= 8**2))
    bad |= spikes > 1

    seen, cut = np.sum(count > 0, axis=1), bad.sum(axis=1)
    often = cut > limits.cut_share * np.maximum(seen, bad.shape[1] / 2)
    if not limits.cuts_columns:
        worst = np.max(bad * np.maximum(power / limits.column_mean, spikes), axis=1)
        often |= worst > 4 * limits.cut_share
    wanders = np.sum(power * ~bad, axis=1) > limits.wander * np.maximum(seen - cut, 12)
    return bad & limits.cuts_columns, often, wanders


def cut_rows(live, scatter, noise, limits):
    """[strip, time]: the rows that scatter too much, alone or between two others."""
    excess = scatter / noise[:, None] - np.maximum(live - 1, 0)
    capped = np.minimum(excess, limits.row)  # so that one bad row does not condemn the next
    three = np.maximum(around(capped, 3, axis=0), around(capped, 3, axis=1))
    return (excess > limits.row) | ((three > limits.three_rows) & (capped > limits.three_rows / 5))


def cut_flashes(state, there, limit):
    """[time]: the spectra in which many sub-bands stand out from a slab before and after."""
    before, after = (shifted(state.sums, way * SLAB) for way in (-1, 1))
    apart = state.sums - np.median([before, state.sums, after], axis=0)

    def votes(power):
        return np.minimum(power * state.trust * there / state.subband_channels, 16).sum(axis=0)

    flicker = usual_of(votes((state.sums - before) ** 2 / 2)) - len(state.sums)
    return votes(np.minimum(apart**2, state.sums**2)) > limit + 10 * max(flicker, 0)


def output_scales(state, channels, settings):
    """[channel]: the counts of output that a sigma gets."""
    sigma = settings.output_sigma
    if not settings.fills_with_noise:  # the others make up the flat channels' share of variance
        sigma *= np.sqrt(channels / max(np.sum(state.reasons == 0), 1))
    return sigma / np.sqrt(state.noise).repeat(STRIP)


def level_shifts(level, gain, kept, mean):
    """What is added to each channel that has about a count of output to one of input, or more.

    The count nearest to its level is to come out whole, with the error passed on to the next such
    channel. Then come offsets that cover a count evenly. Also returns which shifts are sure.
    """
    coarse = np.flatnonzero((gain > 0.9) & kept)
    nearest = (mean + (np.floor(level + 0.5) - level) * gain)[coarse]
    running = np.cumsum(nearest)
    shifts, sure = np.zeros(len(level)), np.ones(len(level), bool)
    shifts[coarse] = np.diff(np.rint(running), prepend=0) - nearest + (coarse * 13 % 32 - 15.5) / 32
    sure[coarse] = around(np.abs(running % 1 - 0.5) < 0.02, 3) == 0
    return shifts, sure


def write(state, scales, shifts, mean):
    """The output before it is rounded, with the mean where it is filled."""
    left = state.sigmas - state.removed.repeat(state.subband_channels, axis=0) - state.fringes
    left = left * scales[:, None] + shifts[:, None]
    return np.clip(mean + np.where(state.replaced, 0, left), 0, 255)
