"""The kernels of the `robust` preset's notch, and the levels' rises, in plain float64 NumPy.

A picture's arrays are [sub-band, time], and `says` are 1 / each sub-band's variance.
"""

from typing import NamedTuple

import numpy as np
from robust_reference import MOST_GAIN, band_sums
from robust_usual import ratio, shifted, usual_across, usual_of

from ringrfi.stripe.robust.limits import chi_squared

HARMONICS = 64


def running_mean(blocks, terms, false_alarm):
    """The newest block's share, and the limit."""
    shares = (23 / 24) ** np.arange(blocks)
    shares /= shares.sum()
    degrees = 2 * terms / (shares @ shares)
    return shares[0], chi_squared(degrees, false_alarm) / degrees - 1


def trusted(picture):
    """Each cell's sum and its count, both times its trust."""
    sums, counts, trust = (each.astype(float) for each in picture[:3])
    return sums * trust * (counts > 0), counts * trust


def transform(rows, is_tapered=False):
    """[row, bin], at rates of 1/2, 3/2... cycles in twice the padded length."""
    times = rows.shape[1]
    window = np.sin(np.pi * (np.arange(times) + 0.5) / times) ** (2 * is_tapered)
    return np.fft.rfft(rows * window / np.linalg.norm(window), 4 << (times - 1).bit_length())[
        :, 1::2
    ]


def sum_groups(picture, says):
    """[row, time]: the whole band less its slope, and then each group less the whole band."""
    firsts = np.arange(15) * len(says) // 15
    sums, weights = (np.add.reduceat(each * says[:, None], firsts) for each in trusted(picture))
    whole, times = ratio(sums.sum(axis=0), weights.sum(axis=0)), np.arange(sums.shape[1])
    line = np.polyval(np.polyfit(times, whole, 1, w=np.sqrt(weights.sum(axis=0))), times)
    own = ratio(sums, weights) - whole
    own -= ratio(np.sum(own * weights, axis=1), weights.sum(axis=1))[:, None]
    weights = np.vstack([weights.sum(axis=0), weights])
    series = np.vstack([whole - line, own]) * ratio(weights, np.sqrt(weights.mean(axis=1))[:, None])
    most = 5 * np.maximum(np.abs(series).mean(axis=1, keepdims=True), 0.8)
    return series.clip(-most, most), np.count_nonzero(weights[1:].any(axis=1)) - 1


def list_powers(series, count):
    """[view, bin]"""
    terms = transform(series)
    whole, groups = terms[0], terms[1:]
    turned = sum(4 / np.pi / apart * shifted(groups, apart, axis=0) for apart in (1, 3))
    of_groups = np.sum(groups.conj() * groups, axis=0).real, np.sum(groups.conj() * turned, 0).imag
    return np.vstack([np.abs(whole) ** 2, np.divide(of_groups, count)])


def score_lines(gain, limits, first_bin, bins_a_cycle, powers, means, waits):
    """The new means and the scores."""
    bins, slow = np.arange(powers.shape[1]), int(4 * bins_a_cycle)
    nearby = powers[:2, (bins // 64 * 64)[:, None] + np.arange(64)]
    usual = usual_across((nearby[..., :32] + nearby[..., 32:]) / 2)
    level = powers[:2] / np.maximum(usual / [[0.9], [1.03]], 1)
    level[:, :slow] = np.minimum(level[:, :slow], [[4], [1.8]])
    new = np.vstack([level - 1, powers[2] * ratio(level[1], powers[1])])
    means = (1 - gain) * means + gain * new
    scores = means[:2] / np.array(limits)[:, None] * (waits == 0) * (bins >= first_bin)
    scores[1] *= np.abs(means[2]) <= 0.45 * means[1]
    if scores.max() > 1:  # only peaks count
        reach = round(2 * bins_a_cycle), round(3 * bins_a_cycle)
        below, above = (
            np.minimum(*(shifted(means[:2], way * apart) for apart in reach)) for way in (-1, 1)
        )
        sides = np.maximum(below, above * (bins + reach[1] < len(bins)))
        scores *= (means[:2] > 4 * sides) | (scores <= 0.7) | (bins < slow)
        falls = (powers[:2] <= shifted(powers[:2], -reach[0])) & (scores > 0.7)
        scores *= ~falls | (bins < slow) | (bins >= slow + reach[1])
    return means, scores


def busy_powers(picture, says, subbands):
    """Of some sub-bands, 16 at a time: each bin's power over the floor, less 1."""
    sums, _, scales = unit_rows(picture, says, subbands)
    packs = np.split(np.arange(len(sums)), range(16, len(sums), 16))
    terms, live = transform(sums, True), np.array([np.count_nonzero(scales[p]) for p in packs])
    powers = sum(np.sum(abs(terms[p]) ** 2, 0) + abs(terms[p].sum(0)) ** 2 / 4 for p in packs)
    count = (1.25 * live.sum()) ** 2 / np.sum(1.5 * live + live**2 / 16)
    return powers * (1 - 1 / (3 * count)) / usual_of(powers) - 1


def unit_rows(picture, says, subbands):
    """Less their means and with unit noise; their weights; and a sample's sigmas in a unit."""
    sums, counts = (each[subbands] for each in trusted(picture))
    usual, says = counts.mean(axis=1, keepdims=True), says[subbands, None]
    sums = (sums - counts * ratio(sums.mean(axis=1, keepdims=True), usual)) * ratio(
        says, usual
    ) ** 0.5
    return sums, ratio(counts, usual), ratio(1, np.sqrt(usual * says))


def fit_lines(picture, says, subbands, found):
    """[sub-band, time]: each line in turn, fitted to what the louder ones leave."""
    sums, weights, scales = unit_rows(picture, says, subbands)
    fitted, shapes = np.zeros_like(sums), Series(sums[0], weights[0])
    for rate, power in (*found, *found[found[:, 1] >= 5]):
        carriers = np.array([shapes.carrier(rate, order) for order in range(1 + (power > 1))])
        amounts = 2 * (sums - fitted * weights) @ carriers.conj().T / sums.shape[1]
        fitted += (amounts @ carriers).real
    return fitted * scales


def project(picture, says, spectrum):
    """The least-squares amount of a spectrum in unit noise, its weights, and 1 / its sigma."""
    sums, counts = trusted(picture)
    weight = (spectrum**2 * says) @ counts
    clipped, per_sigma = np.minimum(weight, 1.3 * weight.mean()), np.sqrt(weight.mean())
    amount = ratio((spectrum * says) @ sums, weight)
    return amount * per_sigma, clipped / clipped.mean(), per_sigma


class Fit(NamedTuple):
    tuning: tuple[float, float, float]
    means: np.ndarray
    floors: np.ndarray
    orders: np.ndarray
    rest: np.ndarray
    wave: np.ndarray
    in_phase: np.ndarray
    quadrature: np.ndarray


class Series:
    """What is left of a series, as waves are moved out of it."""

    def __init__(self, values, weight):
        self.rest, self.weight, self.times = values.astype(float), weight.astype(float), len(values)
        self.place = place = (2 * np.arange(self.times) + 1) / self.times - 1
        self.shapes = [np.ones(self.times), 3**0.5 * place, 5**0.5 * (3 * place**2 - 1) / 2]

    def carrier(self, rate, order=0):
        return np.exp(1j * np.pi * rate * self.place) * self.shapes[order]

    def moment(self, rate, order, weight):
        return np.mean(self.rest * weight * self.carrier(rate, order))

    def from_mirror(self, rate):
        return min(rate % (self.times / 2), -rate % (self.times / 2))

    def take(self, rate, orders, weight):
        """Returns the amount of each order."""
        amounts = []
        for order in range(orders):
            amounts.append(self.moment(rate, order, weight) * (1 + (self.from_mirror(rate) > 1)))
            self.rest -= np.real(np.conj(amounts[-1]) * self.carrier(rate, order))
        return amounts

    def flatten(self, bends):
        """Returns what it took, but for the mean."""
        return np.real(self.take(0, 2 + bends, self.weight))[1:] @ self.shapes[1 : 2 + bends]


def fit_comb(values, weight, means, floors, lead, tuning, average, most):
    (rate, variance, noise), (gain, fitted, clear) = tuning, average
    series, times, bends = Series(values, weight), len(values), rate > 2
    drift, known = series.flatten(bends), np.flatnonzero(means > clear)
    watched = most if gain == 1 else min(max(4 * len(known), 2 * lead) + 8, most)
    watched = min(watched, max(4, lead)) if rate < 2 else watched
    rates, powers = np.zeros((2, HARMONICS + 1))
    orders, steady = np.zeros(HARMONICS + 1, int), np.zeros(HARMONICS + 1, complex)
    clear_count, variance = len(known), variance + (0.03 / lead) ** 2

    # Each clear harmonic's phase slope is one measurement for a Kalman filter of the rate.
    for k in dict.fromkeys([lead, *range(1, watched + 1)]):
        if k != lead and k * rate > times / 2 and min(k * rate % times, -k * rate % times) < 3:
            continue  # its alias is like a drift
        for attempt in range(3):
            rates[k] = k * rate
            level, tilt = (series.moment(rates[k], order, weight) for order in (0, 1))
            power = abs(level) ** 2 * times / max(noise, floors[k] - fitted, 1)
            mean = (1 - gain) * means[k] + gain * (power - 1)
            if not (k == lead or (mean > clear and rate > 2)) or series.from_mirror(rates[k]) < 1.5:
                break
            error = np.clip(-(tilt / level).imag * 3**0.5 / np.pi, -0.5, 0.5) / k
            least = np.clip(mean, 0, power)
            precision = least**2 / (least + 1) * 2 / 3 * (np.pi * k) ** 2
            variance += error**2 * (k == lead and attempt == 0 and error**2 * precision > 9)
            share = variance * precision / (1 + variance * precision)
            rate += share * error
            if abs(share * error * k) < 0.03 or attempt == 2:
                variance *= 1 - share
                break
        powers[k] = abs(level) ** 2 * times
        clear_count += mean > clear >= means[k]
        if k == lead or mean > fitted or k <= 4 * (clear_count - 1):
            orders[k] = 1 + np.searchsorted([8, 60], max(mean, power))
            steady[k] = series.take(rates[k], orders[k], weight)[0]

    # Once more, without the outliers.
    chosen = np.flatnonzero(orders)
    drift += series.flatten(bends)
    sigma = max(usual_of(np.abs(series.rest) * np.minimum(weight, 1)) / 0.6745, 1)
    usual = weight * (np.abs(series.rest) < 4 * sigma)
    between, every = np.ones(HARMONICS + 1), np.arange(HARMONICS + 1)
    for k in chosen:
        steady[k] += series.take(rates[k], orders[k], usual)[0]
        powers[k] = min(powers[k], abs(steady[k]) ** 2 * times / 4)
        sides = [series.moment(rates[k] + way * min(rate / 2, 4), 0, usual) for way in (-1, 1)]
        between[k] = np.mean(np.abs(sides) ** 2) * times if rate > 2 else 1
    noise = sigma**2 / max(1 - 2 * orders.sum() / times, 0.5)

    gains = gain * (every > 0) * (every <= watched)
    floors = floors + gains * (between - floors)
    levels = np.maximum(floors - fitted, between / 2).clip(max(noise, 1))
    means = means + gains * (powers / levels - 1 - means)
    means[watched + 1 :] = 0

    parts = Series(np.zeros(times), weight), Series(np.zeros(times), weight)
    for k in chosen:
        own = np.conj(steady[k]) * series.carrier(rates[k]) / (1 + 1 / max(means[k], 0.1))
        parts[0].rest += own.real
        parts[1].rest += own.imag if rates[k] % times < times / 2 else -own.imag
    for part in parts:
        part.flatten(bends)
    wave = values - series.rest - drift * (rate > 3)
    rows = (series.rest, wave, *(part.rest for part in parts))
    return Fit((rate, variance, noise), means, floors, orders, *rows)


def regress(picture, says, levels, series, weight, in_phase, quadrature):
    """[in phase, in quadrature, weight] by sub-band; and the three numbers that it returns."""
    sums, counts, trust = (each.astype(float) for each in picture[:3])
    times = len(series)
    rest = (sums - np.outer(levels, series) * counts) * (counts > 0)
    products = np.array([in_phase, quadrature]) @ (rest * trust).T * says
    weights, energy = np.mean(counts * trust, axis=1) * says, in_phase @ in_phase
    full = np.maximum(counts.reshape(len(counts), -1, 16).max(axis=1).mean(axis=1), 1)
    left = np.sum(rest**2 * trust, axis=1) * says / full
    left = (left - ratio(products[0] ** 2, energy * weights)) / times
    best = np.sqrt(weights.max())
    found = np.vstack([products / np.maximum(left / 1.3, 1) / best, weights])
    return found, (np.sum(in_phase * series * weight), energy, best)


def pairs(values):
    """The sums and the differences of neighbours, each with the same noise."""
    values = np.pad(values, (0, len(values) % 2))
    return (values[::2] + values[1::2]) / np.sqrt(2), (values[::2] - values[1::2]) / np.sqrt(2)


def shrink(in_phase, quadrature):
    """Each Haar term in phase, by how far it or its scale stands out from those in quadrature."""
    count, scales = len(in_phase), []
    spare = (1 << (count - 1).bit_length()) - count
    in_phase, quadrature = np.pad([in_phase, quadrature], ((0, 0), (0, spare)))
    noises = [0]
    while len(in_phase) > 1:
        (in_phase, terms), (quadrature, others) = pairs(in_phase), pairs(quadrature)
        used = -(-count // 2 ** len(noises))
        scales.append((terms, used))
        noises.append(others @ others / used)
    noises.append(0)
    for scale, (terms, used) in reversed(list(enumerate(scales, 1))):
        noise = max(noises[scale], noises[scale - 1] - 4, noises[scale + 1] - 4, 1)
        powers = np.maximum(terms**2 / noise, 1e-12)
        common = 1 - (1 + 2 * np.sqrt(2 / used)) / (np.minimum(powers, 16).sum() / used)
        terms = terms * np.maximum(1 - (9 / powers) ** 2, max(common, 0))
        in_phase = np.stack([in_phase + terms, in_phase - terms], axis=1).ravel() / np.sqrt(2)
    return in_phase[:count]


def winding(spectrum, quadrature, least):
    """The most that the quadrature has of the spectrum's slope, in `least` groups or more."""
    if len(spectrum) < least:
        return 0
    slope = shifted(spectrum, 1) - shifted(spectrum, -1)
    coarser = winding(pairs(spectrum)[0], pairs(quadrature)[0], least)
    return max(abs(slope @ quadrature) / np.linalg.norm(slope), coarser)


def learn(found, figures, sigma, parts, spectrum, levels):
    """The new running parts, spectrum and levels; and the spectrum's size and its winding."""
    own, variance, best, per_sigma, own_noise = figures
    parts = parts * 23 / 24 + found[:2] + np.outer([1, 0], levels) * best * (own - own_noise)
    learnt = shrink(*parts / sigma)
    size = np.linalg.norm(learnt)
    turning = [max(winding(s, parts[1] / sigma, n) for s in (spectrum, learnt)) for n in (2, 24)]
    spectrum = learnt / size if size > 4 and learnt @ spectrum > 0 else spectrum
    new = spectrum / per_sigma / max(np.sum(spectrum * levels * found[2]) / per_sigma, 0.7)
    if own * best > 6 * per_sigma * np.sqrt(variance):  # this block alone can show a change
        left = found[0] + (levels - new) * found[2] * own / best
        new += shrink(*np.array([left, found[1]]) / variance**0.5) * variance**0.5 / (own * best)
    return (parts, spectrum, new), (size, *turning)


def fit_channels(state, wave):
    """[channel]: its amount of the wave, less its sub-band's. One with few samples gets less."""
    size, used = state.subband_channels, state.used[:, : len(wave)]
    above = (state.data - state.level[:, None])[:, : len(wave)] * used
    energies = (used @ wave**2)[:, None]
    amounts = (above @ wave * np.minimum(state.gain, MOST_GAIN))[:, None]
    amounts /= np.maximum(energies, wave @ wave / 4)
    shared = ratio(band_sums(amounts * energies, size), band_sums(energies, size))
    return (amounts - shared.repeat(size, axis=0))[:, 0]


def rises(level, usual, gain, kept, trust, blocks):
    """Each sub-band's rise in sigmas, and the channels' usual levels for the next block."""
    (subbands, times), trust = trust.shape, trust.mean(axis=1)
    counts = np.maximum(kept.reshape(subbands, -1).sum(axis=1), 1e-3)
    rise = ((level - usual) * gain * kept).reshape(subbands, -1).sum(axis=1) / counts
    apart, limit = rise - usual_of(rise), 4 / np.sqrt(counts * times)
    is_small = (np.abs(apart) < limit) | ((trust < 0.9) & (apart > 0) & (apart < 0.5))
    rise = (rise - np.average(rise, weights=counts * trust * is_small)) * is_small
    left = (1 - 1 / min(blocks, 8)) * rise.repeat(len(level) // subbands)
    return rise, level - ratio(left, gain) * kept
