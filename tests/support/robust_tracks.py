"""The `robust` preset's search for leads, in plain float64 NumPy.

The picture is looked at in ever longer steps and ever wider bands. In each view, neighbouring
bands are scored for being late in the lower one. `robust_judge` has what becomes of a lead.
"""

from dataclasses import dataclass

import numpy as np
from robust_reference import SLAB, STRIP, band_sums, columns
from robust_usual import mean_where, median_of, quiet_level, ratio, shifted, usual_along, usual_of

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
    plain = mean_where(change, change > 0) ** 2 * weights * 1.1 * np.pi / 4
    for _ in range(3):  # a mean that leaves out ever more of the peaks
        usual = mean_where(change, (change > 0) & (change < most))
        most = 2.5 * usual[:, None]
    margin = 1 + 9 / np.sqrt(steps / every)
    variance = np.where(plain < 1.1 * margin, plain, usual**2 * weights)
    quiet = max(quiet_level(variance), 1.1)
    busy = variance > quiet * margin
    return np.where(busy, ratio(quiet, variance), 1)


def subband_weights(state):
    """1 / the variance of each one's mean, in one spectrum."""
    kept = (state.reasons == 0).reshape(len(state.sums), -1).sum(axis=1)
    return kept / np.minimum(state.noise, 1).repeat(STRIP // state.subband_channels)


@dataclass(frozen=True)
class Level:
    clear: np.ndarray  # [sub-band, step]: means, less the backdrop
    backdrop: np.ndarray  # [group, step]
    present: np.ndarray  # [step]: the share of it that is neither missing nor hidden
    group: int  # sub-bands

    def of_subbands(self, rows):
        padded = np.pad(rows.repeat(self.group, axis=0), ((0, len(self.clear)), (0, 0)))
        return padded[: len(self.clear)]


def usual_of_groups(means, live, size, count, is_coarse):
    groups = [np.zeros(means.shape[1])]
    for first in range(0, count, size):
        own = means[first : first + size][live[first : first + size]]
        groups.append(usual_along(own.T) if len(own) else groups[-1])
        if len(own) and is_coarse:
            groups[-1] = groups[-1] + (own - groups[-1]).clip(-2.5, 2.5).mean(axis=0)
    return np.array(groups[1:])


def broad_part(groups):
    """What half of the band has at once."""
    found = np.zeros((2, *groups.shape))
    for first in range(len(groups) - len(groups) // 2 + 1):
        half = slice(first, first + len(groups) // 2)
        for side, sign in zip(found, (1, -1), strict=True):
            side[half] = np.maximum(side[half], (sign * groups[half]).min(axis=0))
    return found[0] - found[1]


def jumps_in(groups, channels, present):
    """The samples into which all four parts of the band rise, or fall, most steeply."""
    each, changes = len(groups) // 4, groups - shifted(groups, -1)
    parts = np.array([changes[k * (len(groups) - each) // 3 :][:each].sum(0) for k in range(4)])
    least, found = 2.2 * 1.2 * np.sqrt(2 * each / channels), False
    for own in (parts, -parts):
        rivals = [shifted(own, by) - least * (abs(by) == 2) for by in (-2, -1, 1, 2)]
        found |= (own > np.maximum(np.max(rivals, axis=0), least)).all(axis=0)
    return np.flatnonzero(found & present & np.roll(present, 1) & (np.arange(len(present)) > 0))


def levelled(means, jumps, spectra):
    gaps = np.diff([0, *jumps, spectra])
    lone = jumps[(gaps[:-1] > 32) & (gaps[1:] > 32)]
    if not len(lone):
        return means
    pieces = np.split(means[:, :spectra], lone, axis=1)
    own = [usual_of(piece) for piece in pieces]
    flat = [
        piece - (level[:, None] if piece.shape[1] >= 128 else usual_of(level))
        for piece, level in zip(pieces, own, strict=True)
    ]
    return np.concatenate([*flat, means[:, spectra:]], axis=1)


def sparks(groups, backdrop, jumps):
    """bool [time]: short, bright stretches with a jump at an end, which nothing outshines."""
    loud, hidden = np.abs(backdrop.mean(axis=0)) > 0.5, np.zeros(backdrop.shape[1], bool)
    for first, stop in np.flatnonzero(np.diff(loud, prepend=False, append=False)).reshape(-1, 2):
        edges = jumps[(first <= jumps) & (jumps <= stop)].clip(0, stop - 1)
        if len(edges) and stop - first <= 32:
            most = 2 * np.abs(groups[:, edges[:1]]) + 1
            hidden[first:stop] = (groups[:, first:stop] <= most).all()
    return hidden


def levels(state, channels, spectra):
    """At steps of 1, 2, 4... spectra."""
    size, live = state.subband_channels, subband_weights(state) > 0
    group, count = 2 ** int(np.log2(channels // size // 8)), -(-channels // size)
    clear, present = ratio(state.sums, state.counts), ~state.missing
    groups = usual_of_groups(clear, live, group, count, size < 4)
    jumps = jumps_in(groups, size * group, present)
    clear = levelled(clear, jumps, spectra)
    groups = usual_of_groups(clear, live, group, count, size < 4)
    present = present & ~sparks(groups, broad_part(groups), jumps)
    level = Level(clear, np.zeros(groups.shape), present.astype(float), group)
    for number in range((len(present) // 8).bit_length()):
        if number % 2 == 0:
            more = broad_part(
                usual_of_groups(level.clear, live, group, count, size < 4 and not number)
            )
            there = level.present > 0
            less = (level.clear - level.of_subbands(more)) * there
            clear = np.where(live[:, None], less, level.clear)
            level = Level(clear, (level.backdrop + more) * there, level.present, group)
        yield level
        samples = size << number
        halves = halve_time(level.clear, samples), halve_time(level.backdrop, samples * group)
        level = Level(*halves, halve_time(level.present[None], 1)[0], group)


def views(state, axes, spectra):
    """From the shortest step and the narrowest band."""
    size, weights, fine, calm = state.subband_channels, subband_weights(state), None, 1
    for number, level in enumerate(levels(state, axes.channels, spectra)):
        step, subbands, behind, group = 2**number, level.clear, level.backdrop, level.group
        if step > max(0.1 / axes.sample_time, 1):
            return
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
        fine = None if fine is None else halve_time(fine, step * FINE)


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


def slants(state, axes, min_dm, spectra):
    """The peaks of downward power: each one's step, band, channel and time, and its excess."""
    per_channel, falls = np.abs(np.diff(axes.delays_s(1))) / axes.sample_time, axes.channel_mhz < 0
    for view in views(state, axes, spectra):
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
