"""Where a source lies in the band, and whether it comes later at lower frequencies.

Interference reaches every channel at once, so its spectrum is real: all of it is in phase with its
wave, with either sign. Whatever is in quadrature is noise, or the sky.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, inlined, routine
from ringrfi.kernels.simd import load, maximum, minimum, multiply_add, select, store, total
from ringrfi.stripe.robust.notch.comb import IN_PHASE, QUADRATURE, SERIES, WEIGHT
from ringrfi.stripe.robust.notch.odds import KEEP
from ringrfi.stripe.robust.notch.search import trusted
from ringrfi.stripe.robust.tiles import Picture
from ringrfi.stripe.robust.vectors import zeros

_LEARNT_SIGMAS = 4.0  # until a spectrum is this clear, the first guess stands
_LOUD_SIGMAS = 6.0  # from here up, one block can show that it has changed
_LEAST_OVERLAP = 0.7  # of the old spectrum with the new: it bounds how far the wave is scaled up
_MOST_WEIGHT = 1.3  # over the mean. With more, a fit to a series with many holes could overshoot
_BUSY_VARIANCE = 1.3  # a sub-band that leaves more than this has less of a say
_LONE_TERM_POWER, _CHANCE_POWER = 9.0, 4.0  # 3 sigma, and 2
_MOST_TERM_POWER = 16.0  # so that a few large terms do not vouch for the rest of their scale
_LEAST_SMALL_GROUPS = 24  # in the band
# A sub-band is lit if it has more than noise gives once in 400, and a share of the usual lit one's.
_LIT_POWER, _LIT_SHARE = 12.0, 0.05
# The brightest quarter of a pulsar's scintles leaves a sixth of its power outside.
_MOST_LIT_SHARE, _MOST_OUTSIDE_SHARE = 0.25, 0.04


@routine
def project(picture: Picture, says: Array, spectrum: Array, rows: Array) -> float:
    """Put the series that has this spectrum in a comb's rows. Returns 1 / its noise's sigma."""
    subbands, times = picture.sums.shape
    for t in range(0, times, 16):
        store(rows, SERIES * times + t, zeros())
        store(rows, WEIGHT * times + t, zeros())
    for subband in range(subbands):
        level = float32(spectrum[subband] * says[subband])
        square = level * float32(spectrum[subband])
        for t in range(0, times if level else 0, 16):
            value, count = trusted(picture, subband, t)
            store(rows, SERIES * times + t, load(rows, SERIES * times + t, 16) + value * level)
            weight = load(rows, WEIGHT * times + t, 16) + count * square
            store(rows, WEIGHT * times + t, weight)
    weights = clipped = zeros()
    for t in range(0, times, 16):
        weights += load(rows, WEIGHT * times + t, 16)
    usual = max(total(weights) / times, 1e-9)
    for t in range(0, times, 16):
        clipped += minimum(load(rows, WEIGHT * times + t, 16), _MOST_WEIGHT * usual)
    per_weight = times / max(total(clipped), 1e-9)
    for t in range(0, times, 16):
        weight = load(rows, WEIGHT * times + t, 16)
        value = load(rows, SERIES * times + t, 16) / maximum(weight, 1e-9) * np.sqrt(usual)
        store(rows, SERIES * times + t, value)
        store(rows, WEIGHT * times + t, minimum(weight, _MOST_WEIGHT * usual) * per_weight)
    return float(np.sqrt(usual))


@routine
def regress(
    picture: Picture, says: Array, levels: Array, rows: Array, found: Array
) -> tuple[float, float, float]:
    """Each sub-band's products with the wave, beyond those of `levels` times the series.

    `found` gets those in phase and in quadrature, as for the best sub-band's noise; and each one's
    weight. Returns the series' own product, the variance of a product, and that noise's 1 / sigma.
    """
    subbands, times = picture.sums.shape
    own = energy = zeros()
    for t in range(0, times, 16):
        wave = load(rows, IN_PHASE * times + t, 16)
        own += wave * load(rows, SERIES * times + t, 16) * load(rows, WEIGHT * times + t, 16)
        energy += wave * wave
    size, variance, best = len(found[0]), max(total(energy), 1e-9), 1e-9
    step = times * (len(picture.trust) > 1)
    for subband in range(size):
        in_phase = quadrature = squares = weights = counts = zeros()
        for t in range(0, times, 16):
            at = subband * times + t
            count, trust = load(picture.counts, at, 16), load(picture.trust, subband * step + t, 16)
            expected = load(rows, SERIES * times + t, 16) * count * levels[subband]
            rest = select(count > 0, load(picture.sums, at, 16) - expected, 0)
            heard = rest * trust
            in_phase = multiply_add(heard, load(rows, IN_PHASE * times + t, 16), in_phase)
            quadrature = multiply_add(heard, load(rows, QUADRATURE * times + t, 16), quadrature)
            squares = multiply_add(heard, rest, squares)
            weights, counts = multiply_add(count, trust, weights), maximum(counts, count)
        per_noise = says[subband]
        weight, product = total(weights) / times * per_noise, total(in_phase) * per_noise
        left = total(squares) * per_noise / max(total(counts) / 16, 1.0)
        left = (left - product * product / (variance * weight + 1e-9)) / times
        say = 1 / max(left / _BUSY_VARIANCE, 1.0)
        found[0, subband], found[1, subband] = say * product, say * total(quadrature) * per_noise
        found[2, subband], best = weight, max(best, weight)
    for subband in range(subbands):
        found[0, subband] /= np.sqrt(best)
        found[1, subband] /= np.sqrt(best)
    return float(total(own)), float(variance), float(np.sqrt(best))


@allocating
def learn(
    found: Array,
    figures: tuple[float, float, float, float, float],
    sigma: float,
    parts: Array,
    spectrum: Array,
    levels: Array,
) -> tuple[float, float, float]:
    """Add a block's products to the running `parts`, whose noise is `sigma`, and mend `spectrum`.

    `figures` are what `regress` returned, what `project` did, and the noise's share in the first.
    `levels` become those to subtract. Returns the spectrum's size, its winding, and its winding
    between near sub-bands alone, all in sigmas.
    """
    (own, variance, best, per_sigma, own_noise), count = figures, len(spectrum)
    learnt, size, along, overlap = np.empty(count), 1e-20, 0.0, 0.0
    for b in range(count):
        parts[0, b] = parts[0, b] * KEEP + found[0, b] + levels[b] * best * (own - own_noise)
        parts[1, b] = parts[1, b] * KEEP + found[1, b]
    shrink(parts, 1 / sigma, learnt)
    old, new = winding(spectrum, parts[1]), winding(learnt, parts[1])
    for b in range(count):
        size, along = size + learnt[b] ** 2, along + learnt[b] * spectrum[b]
    size = np.sqrt(size)
    for b in range(count):
        spectrum[b] = learnt[b] / size if size > _LEARNT_SIGMAS and along > 0 else spectrum[b]
        overlap += spectrum[b] * levels[b] * found[2, b] / per_sigma
    for b in range(count):
        level = spectrum[b] / (max(overlap, _LEAST_OVERLAP) * per_sigma)
        found[0, b] += (levels[b] - level) * found[2, b] * own / best
        levels[b] = level
    if own * best > _LOUD_SIGMAS * per_sigma * np.sqrt(variance):
        shrink(found, 1 / np.sqrt(variance), learnt)
        for b in range(count):
            levels[b] += learnt[b] * np.sqrt(variance) / (own * best)
    return size, max(old[0], new[0]) / sigma, max(old[1], new[1]) / sigma


@allocating
def shrink(parts: Array, per_sigma: float, out: Array) -> None:
    """What stands out in phase, parts[0], from what is in quadrature, parts[1], in sigmas.

    It is judged in Haar terms across the band. A pulsar whose phase winds for several turns has as
    much in either part, and is left out with the noise.
    """
    count, size = len(out), 1
    while size < count:
        size *= 2
    cells, noises, scale, apart = np.zeros((2, size)), np.zeros(34), 0, 1
    for b in range(count):
        cells[0, b], cells[1, b] = parts[0, b] * per_sigma, parts[1, b] * per_sigma
    while apart < size:
        scale, terms = scale + 1, -(-count // (2 * apart))
        for b in range(0, size, 2 * apart):
            for part in range(2):
                one, other = cells[part, b] * 0.5**0.5, cells[part, b + apart] * 0.5**0.5
                cells[part, b], cells[part, b + apart] = one + other, one - other
            noises[scale] += cells[1, b + apart] ** 2 / terms
        apart *= 2
    while apart > 1:
        terms, apart = -(-count // apart), apart // 2
        beside = max(noises[scale - 1], noises[scale + 1]) - _CHANCE_POWER
        noise, power = max(noises[scale], beside, 1.0), 1e-9
        for b in range(apart, size, 2 * apart):
            power += min(cells[0, b] ** 2 / noise, _MOST_TERM_POWER) / terms
        common = 1 - (1 + 2 * np.sqrt(2 / terms)) / power
        for b in range(0, size, 2 * apart):
            alone = 1 - (_LONE_TERM_POWER * noise / max(cells[0, b + apart] ** 2, 1e-9)) ** 2
            one, other = cells[0, b], cells[0, b + apart] * max(common, alone, 0.0)
            cells[0, b], cells[0, b + apart] = (one + other) * 0.5**0.5, (one - other) * 0.5**0.5
        scale -= 1
    for b in range(count):
        out[b] = cells[0, b]


@allocating
def winding(spectrum: Array, quadrature: Array) -> tuple[float, float]:
    """The most that its phase turns along the band, in groups of any size and in small ones.

    Each group's quadrature counts by how much more of the source lies before it than after, so
    noise gives unit variance whatever the spectrum. Either way counts: a harmonic that is too fast
    for the sampling shows at a mirrored rate, and winds backwards.
    """
    count, most, near = len(spectrum), 0.0, 0.0
    cells = np.zeros((2, count + 3))
    for b in range(count):
        cells[0, b + 1], cells[1, b + 1] = spectrum[b], quadrature[b]
    while count > 1:
        lag = squares = 0.0
        for b in range(1, count + 1):
            lean = cells[0, b - 1] - cells[0, b + 1]
            lag, squares = lag + lean * cells[1, b], squares + lean * lean
        most = max(most, abs(lag) / np.sqrt(squares + 1e-20))
        near, count = most if count >= _LEAST_SMALL_GROUPS else near, (count + 1) // 2
        for part in range(2):
            for b in range(1, count + 1):
                cells[part, b] = (cells[part, 2 * b - 1] + cells[part, 2 * b]) * 0.5**0.5
            cells[part, count + 1] = cells[part, count + 2] = 0
    return most, near


@inlined
def tilt(spectrum: Array, quadrature: Array) -> float:
    """How much of the quadrature is an even turn of the phase along the band, in its own units."""
    middle = lag = squares = 0.0
    for b in range(len(spectrum)):
        middle += spectrum[b] * spectrum[b] * b
    for b in range(len(spectrum)):
        lean = spectrum[b] * (b - middle)
        lag, squares = lag + lean * quadrature[b], squares + lean * lean
    return float(abs(lag) / np.sqrt(squares + 1e-20))


@inlined
def is_confined(parts: Array, sigma: float) -> bool:
    """Whether nearly all of its power, at any phase, lies in a small share of the band."""
    count, summed, squares = parts.shape[1], 1e-20, 0.0
    for b in range(count):
        power = parts[0, b] ** 2 + parts[1, b] ** 2
        summed, squares = summed + power, squares + power * power
    least, lit, inside = max(_LIT_POWER * sigma**2, _LIT_SHARE * squares / summed), 0, 0.0
    for b in range(count):
        power = parts[0, b] ** 2 + parts[1, b] ** 2
        lit, inside = lit + (power > least), inside + power * (power > least)
    outside = summed - inside - 2 * sigma**2 * (count - lit)
    return bool(lit <= _MOST_LIT_SHARE * count and outside < _MOST_OUTSIDE_SHARE * inside)


@routine
def add_source(levels: Array, wave: Array, counts: Array, from_sums: bool, out: Array) -> None:
    """Each sub-band's level times the wave: take it from the sums, or add it to what is removed."""
    subbands, times = out.shape
    for subband in range(subbands):
        level = float32(-levels[subband] if from_sums else levels[subband])
        for t in range(0, times if level else 0, 16):
            at, own = subband * times + t, load(wave, t, 16) * level
            if from_sums:
                own *= load(counts, at, 16)
            store(out, at, load(out, at, 16) + own)
