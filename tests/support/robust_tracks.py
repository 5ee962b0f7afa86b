"""The `robust` preset's search for leads, in plain float64 NumPy.

The picture is looked at in ever longer steps and ever wider bands. In each view, neighbouring
bands are scored for being late in the lower one. `robust_judge` has what becomes of a lead.
"""

from dataclasses import dataclass

import numpy as np
from robust_reference import SLAB, STRIP, band_sums, columns
from robust_usual import mean_where, median_of, quiet_level, ratio, shifted, usual_along

FINE = 4  # channels in the narrowest band, from steps of a slab up


@dataclass(frozen=True)
class View:
    step: int  # spectra
    band: int  # channels
    means: np.ndarray  # [band, step], in sigmas
    weights: np.ndarray  # [band]: 1 / the variance of its means


def without_peaks(values, before, after, limit):
    middle = median_of(before, values, after)
    return np.where(np.abs(values - middle) > np.abs(middle) + limit, middle, values)


def halve_time(means, samples):
    means = without_peaks(means, shifted(means, -2), shifted(means, 2), 4 / np.sqrt(samples))
    return (means + shifted(means, 1))[:, ::2] / 2


def halve_band(means, weights):
    row = np.arange(len(means))
    before = means[np.where(row >= 2, row - 2, row + 2).clip(0, row[-1])]
    after = means[np.where(row + 2 < len(row), row + 2, row - 2)]
    weights = np.pad(weights, (0, len(row) % 2)).reshape(-1, 2)
    limit = 4 / np.sqrt(weights.max(axis=1) + 1e-20).repeat(2)[row, None]
    means = np.pad(without_peaks(means, before, after, limit), ((0, len(row) % 2), (0, 0)))
    share = ratio(weights[:, :1], weights.sum(axis=1, keepdims=True))
    return share * means[::2] + (1 - share) * means[1::2], weights.sum(axis=1)


def calmness(means, weights):
    """[sub-band]: under 1 where it is busier than the rest. Long rows are only sampled."""
    steps = means.shape[1]
    every = 1 + steps // 192
    change, most = np.abs(means - shifted(means, 2))[:, np.arange(steps) // 16 % every == 0], np.inf
    for _ in range(3):  # a mean that leaves out ever more of the peaks
        usual = mean_where(change, (change > 0) & (change < most))
        most = 2.5 * usual[:, None]
    variance = usual**2 * weights
    quiet = max(quiet_level(variance), 1.1)
    busy = variance > quiet * (1 + 9 / np.sqrt(steps / every))
    return np.where(busy, ratio(quiet, variance), 1)


def subband_weights(state):
    """1 / the variance of each one's mean, in one spectrum."""
    kept = (state.reasons == 0).reshape(len(state.sums), -1).sum(axis=1)
    return kept / np.minimum(state.noise, 1).repeat(STRIP // state.subband_channels)


def backdrop(state, channels):
    """[group, time]: what half of the band has at once, and the sub-bands in a group."""
    size = 2 ** int(np.log2(channels // state.subband_channels // 8))
    means, live = ratio(state.sums, state.counts), subband_weights(state) > 0
    groups = [np.zeros(means.shape[1])]
    for first in range(0, -(-channels // state.subband_channels), size):
        own = means[first : first + size][live[first : first + size]]
        groups.append(usual_along(own.T) if len(own) else groups[-1])
        if len(own) and state.subband_channels < 4:
            groups[-1] = groups[-1] + (own - groups[-1]).clip(-2.5, 2.5).mean(axis=0)
    groups, found = np.array(groups[1:]), np.zeros((2, len(groups) - 1, means.shape[1]))
    for first in range(len(groups) - len(groups) // 2 + 1):
        half = slice(first, first + len(groups) // 2)
        for side, sign in zip(found, (1, -1), strict=True):
            side[half] = np.maximum(side[half], (sign * groups[half]).min(axis=0))
    return found[0] - found[1], size


def without_backdrop(state, channels):
    """[sub-band, time]: what is to be taken from each sample."""
    groups, size = backdrop(state, channels)
    own = np.pad(groups.repeat(size, axis=0), ((0, len(state.sums)), (0, 0)))[: len(state.sums)]
    return own * (subband_weights(state) > 0)[:, None]


def views(state, axes):
    """From the shortest step and the narrowest band."""
    size, step, weights = state.subband_channels, 1, subband_weights(state)
    subbands = ratio(state.sums, state.counts) - without_backdrop(state, axes.channels)
    (behind, group), fine, calm = backdrop(state, axes.channels), None, 1
    while step == 1 or step <= min(0.1 / axes.sample_time, len(state.missing) / 8):
        if step == SLAB and size > FINE:
            count, mean, _ = columns(state.data, np.broadcast_to(~state.missing, state.data.shape))
            gain = (state.gain * (state.reasons == 0))[:, None]
            fine = band_sums((count > 0) * (mean - state.level[:, None]) * gain, FINE) / FINE
        means, band = (subbands, size) if fine is None else (fine, FINE)
        own = (weights * calm).repeat(size // band) * step * band / size
        while band < axes.channels:
            if band == size:
                calm = calmness(subbands, weights * step)
                means, own = subbands, weights * step * calm
            yield View(step, band, means, own)
            if 2 * band >= axes.channels:
                break
            (means, own), band = halve_band(means, own), 2 * band
            if band == 4 * group * size:
                for row, first in enumerate(range(0, len(behind), 4)):
                    means[row] += behind[first : first + 4].mean(axis=0)
        behind = halve_time(behind, 1e-20)
        subbands = halve_time(subbands, step * size)
        fine = None if fine is None else halve_time(fine, step * FINE)
        step *= 2


def slant_power(high, low, weight):
    """How unlike interference two bands are, over four steps. Negative if the lower is earlier.

    Interference is a spectrum plus a time profile, which cancels in a - b - c + d, or a spectrum
    times one, which cancels in ad - bc. `weight` is 1 / the variance of high - low.
    """
    a, b = high + shifted(high, 1), low + shifted(low, 1)
    c, d = shifted(a, 2), shifted(b, 2)
    from_sum, energy = a - b - c + d, a**2 + b**2 + c**2 + d**2
    # What is bright need only be within a 200th of a product.
    from_product = ratio(8 * (a * d - b * c) ** 2, energy * (1 + 0.005**2 * energy * weight))
    return np.sign(from_sum) * np.minimum(from_sum**2, from_product) * weight / 4


def slants(state, axes, min_dm):
    """The peaks of downward power: each one's step, band, channel and time, and its excess."""
    per_channel, falls = np.abs(np.diff(axes.delays_s(1))) / axes.sample_time, axes.channel_mhz < 0
    for view in views(state, axes):
        # Slant k joins bands k and k + 1. It serves if a DM in range takes 0.7 to 3.5 steps there.
        advance = per_channel[view.band - 1 :: view.band] * view.band / view.step
        rows = np.flatnonzero((advance * min_dm < 3.5) & (advance * 5000 > 0.7))
        if not len(rows):
            continue
        high, low = rows + (not falls), rows + falls
        one, other = view.weights[high, None], view.weights[low, None]
        power = slant_power(view.means[high], view.means[low], ratio(one * other, one + other))
        least = 1.3 * np.log(len(rows)) + np.log(power.shape[1]) - 0.5
        rivals = [shifted(power, by) for by in (-2, -1, 1, 2)]
        rivals += [-shifted(power, by) for by in (-2, 2)]
        excess = power - np.maximum(np.max(rivals, axis=0), least)
        for row, t in np.argwhere(excess > -0.01 * np.abs(power)):
            place = (view.step, view.band, (rows[row] + 1) * view.band, (t + 2) * view.step)
            yield place, excess[row, t] / power[row, t], power[row, t] > -power[row].min()
