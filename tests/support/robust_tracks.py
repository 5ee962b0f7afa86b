"""The `robust` preset's search for dispersed tracks, in plain float64 NumPy.

The picture is looked at in ever longer steps and ever wider bands. In each view, neighbouring
bands are scored for being late in the lower one, and the scores are chained down the band.
`robust_marks` has what becomes of a chain that passes.
"""

from dataclasses import dataclass

import numpy as np
import robust_marks
from robust_reference import SLAB, STRIP, band_sums, columns
from robust_usual import around, mean_where, median_of, quiet_level, ratio, shifted

FINE = 4  # channels in the narrowest band, from steps of a slab up


@dataclass(frozen=True)
class Rules:
    """A link scores `slope` x its power - `cost`, but no more than `most`."""

    slope: float
    cost: float
    most: float
    log_odds: float


FAINT, BRIGHT = Rules(1, 3, 6.5, 6.5), Rules(0.5, 5, 10, 9)


@dataclass(frozen=True)
class View:
    step: int  # spectra
    band: int  # channels
    means: np.ndarray  # [band, step], in sigmas
    weights: np.ndarray  # [band]: 1 / the variance of its means
    calm: np.ndarray  # [sub-band]: under 1 where it is busier than the rest
    finest: np.ndarray  # the means in the narrowest bands that this step has
    finest_band: int  # channels


def without_peaks(values, before, after, limit):
    middle = median_of(before, values, after)
    return np.where(np.abs(values - middle) > np.abs(middle) + limit, middle, values)


def halve_time(means, samples):
    means = without_peaks(means, shifted(means, -2), shifted(means, 2), 4 / np.sqrt(samples))
    return (means + shifted(means, 1))[:, ::2] / 2


def halve_band(means, weights):
    row = np.arange(len(means))
    before = means[np.where(row >= 2, row - 2, row + 2)]
    after = means[np.where(row + 2 < len(row), row + 2, row - 2)]
    weights = np.pad(weights, (0, len(row) % 2)).reshape(-1, 2)
    limit = 4 / np.sqrt(weights.max(axis=1) + 1e-20).repeat(2)[row, None]
    means = np.pad(without_peaks(means, before, after, limit), ((0, len(row) % 2), (0, 0)))
    share = ratio(weights[:, :1], weights.sum(axis=1, keepdims=True))
    return share * means[::2] + (1 - share) * means[1::2], weights.sum(axis=1)


def calmness(means, weights):
    change, most = np.abs(means - shifted(means, 2)), np.inf
    for _ in range(3):  # a mean that leaves out ever more of the peaks
        usual = mean_where(change, (change > 0) & (change < most))
        most = 2.5 * usual[:, None]
    variance = usual**2 * weights
    quiet = max(quiet_level(variance), 1.1)
    busy = variance > quiet * (1 + 9 / np.sqrt(means.shape[1]))
    return np.where(busy, ratio(quiet, variance), 1)


def subband_weights(state):
    """1 / the variance of each one's mean, in one spectrum."""
    kept = (state.reasons == 0).reshape(len(state.sums), -1).sum(axis=1)
    return kept / np.minimum(state.noise, 1).repeat(STRIP // state.subband_channels)


def views(state, axes):
    """From the shortest step and the narrowest band."""
    size, step, weights = state.subband_channels, 1, subband_weights(state)
    subbands, fine = ratio(state.sums, state.counts), None
    while step == 1 or step <= min(0.1 / axes.sample_time, len(state.missing) / 8):
        if step == SLAB and size > FINE:
            count, mean, _ = columns(state.data, np.broadcast_to(~state.missing, state.data.shape))
            gain = (state.gain * (state.reasons == 0))[:, None]
            fine = band_sums((count > 0) * (mean - state.level[:, None]) * gain, FINE) / FINE
        finest = (subbands, size) if fine is None else (fine, FINE)
        (means, band), calm = finest, np.ones(len(weights))
        own = weights.repeat(size // band) * step * band / size
        while -(-axes.channels // band) >= 4:
            if band == size:
                means, own = subbands, weights * step
            yield View(step, band, means, own, calm, *finest)
            if band == size:
                calm = calmness(means, own)
                own = own * calm
            (means, own), band = halve_band(means, own), 2 * band
        subbands = halve_time(subbands, step * size)
        fine = None if fine is None else halve_time(fine, step * FINE)
        step *= 2


def link_power(high, low, weight):
    """How unlike interference two bands are, over four steps. Negative if the lower is earlier.

    Interference is a spectrum plus a time profile, which cancels in a - b - c + d, or a spectrum
    times one, which cancels in ad - bc. `weight` is 1 / the variance of high - low.
    """
    a, b = high + shifted(high, 1), low + shifted(low, 1)
    c, d = shifted(a, 2), shifted(b, 2)
    from_sum, energy = a - b - c + d, a**2 + b**2 + c**2 + d**2
    # What is bright need only be within a hundredth of a product.
    from_product = ratio(8 * (a * d - b * c) ** 2, energy * (1 + 0.01**2 * energy * weight))
    return np.sign(from_sum) * np.minimum(from_sum**2, from_product) * weight / 4


def weigh_reversals(power):
    """The power left to each link [link, step], and the share of the top score that it may have.

    Nothing in the sky sweeps upwards, so links that do show how easily interference fakes one.
    """
    before, after = shifted(power, -2), shifted(power, 2)
    loud = np.abs(power).max(axis=1, keepdims=True) >= 5
    # A box on a pedestal has corners of both signs, which cancel.
    own = power + loud * np.minimum(np.minimum(before, after) + 2, 0)
    against = -power - np.maximum(np.maximum(before, after) - 2, 0)
    # Noise beside a bright track reverses more easily.
    least = 5 + np.minimum(np.abs(power).max(axis=1, keepdims=True) / 60, 4)
    reversal = np.clip((against - least) / 4, 0, 1)
    # A link that is always reversing is a busy band's, and says little about the others.
    say = 1 / (1 + (reversal.sum(axis=1, keepdims=True) / max(power.shape[1] / 20, 2)) ** 2)
    at_this_time = around(np.mean(reversal * say, axis=0), 5) / 5
    at_this_link = around(reversal.mean(axis=1), 5)[:, None] / 5
    return np.maximum(own, 0), 1 / (1 + 90 * np.maximum(at_this_time, at_this_link))


def best_before(scores, least_steps, credit, ceiling):
    """For each link [link, step], the best score of a chain that leads up to it.

    A link is 0 to 3 steps after the last. It pays for 0, and may not be sooner than `min_dm` is.
    """
    before, last = np.zeros(scores.shape), np.zeros(3 + scores.shape[1])
    for link, least in enumerate(least_steps):
        ways = (last[3:] - 0.5, last[2:-1], last[1:-2], last[:-3])
        allowed = ways[np.searchsorted([0.8, 1.9, 2.9], least, "right") :]
        before[link] = np.minimum(np.max([*allowed, credit], axis=0), ceiling)
        last[3:] = before[link] + scores[link]
    return before


def on_chains(power, share, least_steps, rules):
    """[link, step], from the top of the band: those on a chain that noise would not give.
    None if there is no such chain.
    """
    steps = power.shape[1]
    threshold = max(np.log(power.size), 6) + rules.log_odds
    own = rules.slope * power - rules.cost
    scores = np.minimum(own, share * rules.most - 0.5)
    # A track that the block's end cuts short has far fewer places to be.
    at_edge = (np.arange(steps) < 3) | (np.arange(steps) > steps - 7)
    credit = at_edge * 0.65 * np.log(max(steps / 3, 1))
    so_far = best_before(scores, least_steps, credit, 1.3 * threshold) + scores
    if np.max(so_far + credit) <= threshold:
        return None
    to_come = best_before(np.flip(scores), least_steps[::-1], credit[::-1], 1.3 * threshold)
    return (own > 0) & (so_far + np.flip(to_come) > threshold)


def protect(state, axes, min_dm):
    """The picture's trust: 0 on a bright track, low on a faint one, and else 1."""
    delays = axes.delays_s(min_dm) / axes.sample_time
    trust, weights, falls = np.ones(state.sums.shape), subband_weights(state), axes.channel_mhz < 0
    for view in views(state, axes):
        # Link k joins bands k and k + 1. It serves if a DM in range takes 0.7 to 3.5 steps there.
        least = np.abs(np.diff(delays))[view.band - 1 :: view.band] * view.band / view.step
        links = np.flatnonzero((least < 3.5) & (least * 5000 / min_dm > 0.7))[:: 1 if falls else -1]
        if len(links) < 2:
            continue
        high, low = links + (not falls), links + falls
        one, other = view.weights[high, None], view.weights[low, None]
        signed = link_power(view.means[high], view.means[low], ratio(one * other, one + other))
        power, share = weigh_reversals(signed)
        # Whitening cannot see a faint track that is narrower than a sub-band.
        for rules in (BRIGHT,) if view.band < state.subband_channels else (FAINT, BRIGHT):
            chosen = on_chains(power, share, least[links], rules)
            if chosen is None:
                continue
            for path in robust_marks.paths(chosen, power, high, low):
                robust_marks.mark(path, rules is BRIGHT, view, weights, delays, trust)
    return robust_marks.settle(state, weights, trust)
