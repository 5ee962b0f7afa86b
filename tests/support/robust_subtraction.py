"""The `robust` preset's whiten step, in plain float64 NumPy.

It works on the picture, [sub-band, time], and finds what to subtract from it.
"""

import numpy as np
from robust_usual import around, quiet_level, ratio, usual_of

from ringrfi.stripe.robust.limits import run_limit, term_limits

RUN = 25  # terms


def split(mean, weight):
    """A Haar transform in time, with weights. For each scale from the fastest: the differences
    of pairs, 1 / their variance, and the earlier one's share of its pair. Last comes the mean.
    """
    scales = []
    while mean.shape[1] > 1:
        mean, weight = (np.pad(each, ((0, 0), (0, each.shape[1] % 2))) for each in (mean, weight))
        early, late, both = mean[:, ::2], mean[:, 1::2], weight[:, ::2] + weight[:, 1::2]
        share = ratio(weight[:, ::2], both)
        scales.append((early - late, share * weight[:, 1::2], share))
        mean, weight = share * early + (1 - share) * late, both
    return zip(*scales, (mean, weight, None), strict=True)


def join(values, early_shares, times, channels):
    """Undo `split`. A term that is near the slope of the means above it takes that slope."""
    mean = values[-1]
    for scale in reversed(range(len(values) - 1)):
        difference, count = values[scale], values[scale].shape[1]
        mean = mean[:, :count]
        slope = slopes(mean, times / 2 ** (scale + 1) - (count - 1))
        most = np.where(difference == 0, 4.5, 2.5 * (count >= 8)) * np.sqrt(2 / channels / 2**scale)
        difference = np.where(np.abs(difference - slope) < most, slope, difference)
        late = mean - early_shares[scale] * difference
        mean = np.stack([late + difference, late], axis=-1).reshape(len(mean), -1)
    return mean


def slopes(mean, last_share):
    """By how much each stretch's first half should exceed its second. The last may be short."""
    if mean.shape[1] == 1:
        return np.zeros(mean.shape)
    falls = -np.diff(mean)
    falls[:, -1] *= 2 / (1 + last_share)

    def beyond(steps):
        """The step before the first. It bends by the lesser of the next bends, if they agree."""
        bends = -np.diff(steps[:, :3])
        return steps[:, 0] + (least_of(*bends.T) if bends.size else 0)

    falls = np.column_stack([beyond(falls), falls, beyond(falls[:, ::-1])])
    before, after = falls[:, :-1], falls[:, 1:]
    slope = least_of((before + after) / 2, 2 * before, 2 * after) / 2
    slope[:, -1] *= last_share * (last_share > 0.5)
    return slope


def least_of(*values):
    """The one nearest to 0, or 0 if their signs differ."""
    return np.maximum(np.min(values, axis=0), 0) + np.minimum(np.max(values, axis=0), 0)


def patterns(value, weight, limits, scale):
    """[sub-band, term]: the sources that are each one spectrum times an amount in every term."""
    found = np.zeros(value.shape)

    def votes():
        return np.minimum((value - found) ** 2 * weight, 9).mean(axis=0)

    # Steady ones are learnt from a usual term of the time scale whose terms are usually loudest.
    scales = [np.flatnonzero(scale == each) for each in np.flatnonzero(np.bincount(scale) >= 24)]
    for _ in range(6):
        loudness = votes()
        terms = max(scales, key=lambda terms: usual_of(loudness[terms]))
        seed = terms[np.abs(loudness[terms] - usual_of(loudness[terms])).argmin()]
        source = pattern(value - found, weight, limits, seed, 0.3)
        if source is None:
            break
        found += source
    source = pattern(value - found, weight, limits, votes()[:-1].argmax(), 0.5)
    return found if source is None else found + source


def pattern(value, weight, limits, seed, share):
    """Start from one term, and fit each factor in turn. It must explain a share of each term."""
    subbands = len(value)
    if np.minimum(value[:, seed] ** 2 * weight[:, seed], 9).mean() < 2:
        return None
    most = 3 / np.sqrt(np.maximum(weight[:, seed], 1e-9))
    spectrum, trusted = value[:, seed].clip(-most, most), weight

    def fit_amounts():
        products = spectrum @ (trusted * value)
        amounts = ratio(products, spectrum**2 @ trusted)
        beyond_noise = np.sum(trusted * value**2, axis=0) - subbands - 3 * np.sqrt(2 * subbands)
        return amounts, np.where(amounts * products > beyond_noise * share, amounts * products, 0)

    for _ in range(2):
        amounts, power = fit_amounts()
        say = (power > 16) * np.minimum(ratio(400, power), 1)
        if np.count_nonzero(say) < 12:
            return None
        spectrum = ratio((weight * say * value) @ amounts, (weight * say) @ amounts**2)
        misfit = (weight * (value - np.outer(spectrum, amounts)) ** 2) @ say / say.sum()
        trusted = weight / np.maximum(misfit, 1)[:, None]
    amounts, power = fit_amounts()
    return np.outer(spectrum, amounts * (power > limits))


def wanderers(value, weight, limit):
    """The sub-bands whose terms of one scale are usually far louder than the quiet ones'."""
    if value.shape[1] < 8:
        return np.zeros(len(value), bool)
    variance = usual_of((value - usual_of(value.T)) ** 2 * weight) / 0.455  # a Gaussian's median
    return variance > limit * max(quiet_level(variance), 1)


def share_removed(power, limit, long_scale, fullness):
    """Of terms [band, term] with this power: all of one that passes its limit alone, and of one
    in a run of 25 that does, in time or in frequency, the share that is not noise.
    """
    excess = np.where(power > 16, 4, np.where(power > 0, power - 1, 0))
    in_time = around(around(excess, 5), 5, apart=5) * long_scale
    run = np.maximum(in_time, around(excess, RUN, axis=0))
    run = run * fullness * (run > run_limit()) * np.isfinite(limit)
    return np.where(power > limit, 1, run / (run + RUN))


def beyond_noise(value, weight, limits, long_scale, half_weight):
    """What to remove from each band's terms. `limits` has a row for this width of band and for
    each wider one, and `half_weight` is half of what one sub-band's terms have with no holes.
    """

    def merge(value, weight, limits, subbands):
        if len(value) == 1:
            fullness = np.minimum(weight / (half_weight * total), 1)
            return value * share_removed(value**2 * weight, limits[0], long_scale, fullness)

        # Where the two of a pair differ, the louder loses its term, and its say in their merger.
        paired = len(value) // 2 * 2
        pair, weights = (np.stack([x[:paired:2], x[1:paired:2]]) for x in (value, weight))
        power = (pair[0] - pair[1]) ** 2 * ratio(weights.prod(axis=0), weights.sum(axis=0))
        lead = pair[0] ** 2 * weights[0] - pair[1] ** 2 * weights[1]
        is_first = lead + 0.2 * around(lead.clip(-16, 16), RUN) > 0
        fullness = np.where(is_first, *weights) / (half_weight * subbands)
        share = np.stack([is_first, ~is_first]) * share_removed(
            power, limits[0], long_scale, fullness
        )
        weights = weights * (1 - share)
        merged = ratio(np.sum(pair * weights, axis=0), weights.sum(axis=0))

        # An odd band out goes up as it is.
        wider = merge(
            np.vstack([merged, value[paired:]]),
            np.vstack([weights.sum(axis=0), weight[paired:]]),
            limits[1:],
            2 * subbands,
        )
        removed = share * pair + (1 - share) * wider[: paired // 2]
        return np.vstack([removed.swapaxes(0, 1).reshape(paired, -1), wider[paired // 2 :]])

    total = len(value)
    return merge(value, weight, limits, 1)


def whiten(state, axes, settings, wander_limit):
    """What to remove from the picture, the part that is patterns, and the sub-bands to drop."""
    subbands, size = len(state.sums), state.subband_channels
    noise = state.noise.repeat(subbands // len(state.noise))[:, None]
    values, weights, early_shares = split(
        ratio(state.sums, state.counts), state.counts * state.trust / noise
    )
    counts = np.array([each.shape[1] for each in values])
    scale = np.arange(len(counts)).repeat(counts)
    value, weight = np.hstack(values), np.hstack(weights)
    limits = term_limits(settings, axes.sample_time, subbands, counts)[:, scale]

    source = patterns(value, weight, limits[-1], scale)
    value = value - source
    judged = scale == np.clip(round(np.log2(0.021 / axes.sample_time)), 0, scale[-1])
    dropped = wanderers(value[:, judged], weight[:, judged], wander_limit)
    dropped &= state.trust.min(axis=1) > 0  # unless it has a bright track
    weight[dropped] = 0
    rises = np.outer(state.rises, scale == scale[-1])  # they are judged as a part of the means
    rest = beyond_noise(value + rises, weight, limits, counts[scale] >= 20, size * 2.0**scale / 4)

    def in_time(terms):
        by_scale = np.split(terms, np.cumsum(counts)[:-1], axis=1)
        return join(by_scale, early_shares, state.sums.shape[1], axes.channels)

    return in_time(source + rest - rises), in_time(source), dropped
