"""Takes whatever else repeats in the sub-bands that narrow sources keep busy.

One spectrum times one wave cannot describe a carrier that sweeps, or two that take turns. So there
each line is fitted to each sub-band on its own, at any phase. That would take a pulsar too, but
only those sub-bands' share, and only if its line neither winds in them nor shows elsewhere.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import load, minimum, store, total
from ringrfi.stripe.robust.notch.choice import highest
from ringrfi.stripe.robust.notch.comb import COS, SHAPES, SIN, make_carrier
from ringrfi.stripe.robust.notch.fourier import TAPERED, Fourier, transform
from ringrfi.stripe.robust.notch.odds import running_mean, sigmas_of
from ringrfi.stripe.robust.notch.search import one_sided, trusted
from ringrfi.stripe.robust.notch.sources import MOST_BUSY_SHARE
from ringrfi.stripe.robust.notch.state import (
    BUSY,
    BUSY_CAPPED,
    BUSY_SIDED,
    ELSEWHERE,
    EVERYWHERE,
    Beam,
)
from ringrfi.stripe.robust.tiles import Picture
from ringrfi.stripe.robust.vectors import usual_of, zeros

# Bounds on the time, to about half a copy of the block; and on the terms, to a third of them.
_MOST_LINES_A_BAND, MOST_LINES, _LEAST_SPECTRA_A_LINE = 8, 64, 12
# Of the power of 16 sub-bands' sum, beside their own powers. A line of one phase then stands out
# three quarters as well as in the sum alone, and any other nine tenths as well as without it.
_SUM_WEIGHT = 0.25
# There must be one sure line. Then a false one costs only 2 terms of a few sub-bands.
_SURE_SIGMAS, _LINE_SIGMAS = sigmas_of(1e-6), sigmas_of(3e-3)
_OVER_ELSEWHERE = 4.0  # times the power, which is twice the brightness
_MOST_ONE_SIDED = 0.25  # of a line's power, beyond noise. A scintle that winds has about 0.7
_OVER_SIDES = 2.0  # times the power 2 to 4 cycles to either side. Else it is part of a hump
_LEAST_FLOOR = 0.1  # of the noise that was measured
_LOBE_CYCLES = 2.0  # of the taper
_LEAST_RATE = 1.2  # a slower line blends with the level
SLOPED_POWER = 1.0  # in a sub-band. From there up, a line may swell or drift in phase
_TWICE_POWER = 5.0  # and from here it is fitted again, since holes that keep its time mix it up


class Lines(NamedTuple):
    counts: Array  # int64 [2]: of the busy sub-bands, and of the lines
    subbands: Array  # int64 [row]: the busy ones, and from the next 16th row a sample of the rest
    sums: Array  # float32 [row, time]: less their mean, with unit noise
    weights: Array  # the same, with a mean of 1
    removed: Array  # the same: what was fitted, and in the end in sigmas of a sample
    scales: Array  # float32 [row]: those sigmas
    found: Array  # float64 [line, 2]: its rate, and its power in a sub-band. The loudest is first
    powers: Array  # float32 [3, bin]: this block's, its one-sided part, and a spare
    least_rate: float


def new_lines(subbands: int, fourier: Fourier, least_rate: float) -> Lines:
    count, times = round_up(int(MOST_BUSY_SHARE * subbands), 16) + 16, fourier.windows.shape[1]
    sums, weights, removed = aligned_zeros((3, count, times), float32)
    return Lines(
        np.zeros(2, np.int64),
        np.zeros(count, np.int64),
        *(sums, weights, removed, np.zeros(count, float32)),
        np.zeros((min(MOST_LINES, times // _LEAST_SPECTRA_A_LINE), 2)),
        aligned_zeros((3, len(fourier.places)), float32),
        max(least_rate, _LEAST_RATE),
    )


@kernel
def take_lines(
    picture: Picture, says: Array, beam: Beam, fourier: Fourier, rows: Array, lines: Lines
) -> None:
    """From the picture's sums. `rows` are a comb's."""
    count, (subbands, times) = 0, picture.sums.shape
    for b in range(subbands):
        if beam.busy[b]:
            lines.subbands[count], count = b, count + 1
    others, clear = (count + 15) & -16, 0
    for b in range(subbands):
        if not beam.busy[b]:
            lines.subbands[others + clear * 16 // (subbands - count)], clear = b, clear + 1
    for row in range(others + 16):
        say = 0.0 if count <= row < others else says[EVERYWHERE, lines.subbands[row]]
        _copy_row(picture, say, row, lines)
    beam.blocks[BUSY] += 1
    terms = _add_powers(0, others, BUSY, beam, fourier, lines)
    _add_powers(others, others + 16, ELSEWHERE, beam, fourier, lines)
    most = min(_MOST_LINES_A_BAND * subbands // count, len(lines.found))
    found = _list_lines(beam, terms, fourier.bins_a_cycle, most, lines)
    for turn in range(2 * found):
        line = turn % found
        if turn >= found and lines.found[line, 1] < _TWICE_POWER:
            break
        make_carrier(rows, COS, lines.found[line, 0])
        for row in range(count):
            _fit(rows, row, lines.found[line, 1] > SLOPED_POWER, lines)
    lines.counts[0], lines.counts[1] = count * (found > 0), found
    for row in range(lines.counts[0]):
        for t in range(0, times, 16):
            at, own = lines.subbands[row] * times + t, load(lines.removed, row * times + t, 16)
            own *= lines.scales[row]
            store(lines.removed, row * times + t, own)
            store(picture.sums, at, load(picture.sums, at, 16) - own * load(picture.counts, at, 16))


@inlined
def _copy_row(picture: Picture, say: float, row: int, lines: Lines) -> None:
    times, subband, sums, counts = picture.sums.shape[1], lines.subbands[row], zeros(), zeros()
    for t in range(0, times, 16):
        value, count = trusted(picture, subband, t)
        sums, counts = sums + value, counts + count
    usual = max(total(counts) / times, 1e-9)
    mean, is_there = total(sums) / times / usual, usual * say > 1e-3
    lines.scales[row] = 1 / np.sqrt(usual * say) if is_there else 0
    per_sigma = np.sqrt(say / usual) * is_there
    for t in range(0, times, 16):
        (value, count), at = trusted(picture, subband, t), row * times + t
        store(lines.sums, at, (value - count * mean) * per_sigma)
        store(lines.weights, at, count * (1 / usual))
        store(lines.removed, at, zeros())


@routine
def _add_powers(
    first: int, stop: int, view: int, beam: Beam, fourier: Fourier, lines: Lines
) -> float:
    """Of some rows, to a running mean. Returns the number of terms that would scatter as much."""
    powers, sided, spare, points = lines.powers[0], lines.powers[1], lines.powers[2], fourier.points
    mean = variance = 1e-9
    for pack in range(first, stop, 16):
        transform(lines.sums, pack, TAPERED, fourier)
        live = 0
        for row in range(pack, pack + 16):
            live += lines.scales[row] > 0
        share = float32(_SUM_WEIGHT)
        mean += live * (1 + _SUM_WEIGHT)
        variance += live * (1 + 2 * _SUM_WEIGHT + live * _SUM_WEIGHT**2)
        for k in range(len(powers)):
            a, b = load(points, fourier.places[k], 16), load(points, fourier.places[k] + 16, 16)
            power = total(a * a + b * b) + share * (total(a) * total(a) + total(b) * total(b))
            spare[k] = powers[k] = power + powers[k] if pack > first else power
            if view == BUSY:
                sided[k] = one_sided(fourier, k) + (sided[k] if pack > first else 0)
    # The median is the floor: a loud source counts in its strip's noise, but only in its own bins.
    terms = max(mean * mean / variance, 1.0)
    per_level = (1 - 1 / (3 * terms)) / max(usual_of(spare, len(powers)), mean * _LEAST_FLOOR)
    gain = running_mean(beam.blocks[BUSY], 1.0, 0.0)[0]
    cap = running_mean(1, terms, _LINE_SIGMAS)[1]
    for k in range(0, len(powers), 16):
        new = load(powers, k, 16) * per_level - 1
        _blend(beam.powers, view, k, new, gain)
        if view == BUSY:
            _blend(beam.powers, BUSY_SIDED, k, load(sided, k, 16) * per_level, gain)
            _blend(beam.powers, BUSY_CAPPED, k, minimum(new, cap), gain)
    return terms


@inlined
def _blend(means: Array, view: int, k: int, new: Array, gain: float) -> None:
    old = load(means, view * means.shape[1] + k, 16)
    store(means, view * means.shape[1] + k, old + (new - old) * gain)


@inlined
def _list_lines(beam: Beam, terms: float, bins_a_cycle: float, most: int, lines: Lines) -> int:
    means, left, count = beam.powers[BUSY], lines.powers[2], beam.powers.shape[1]
    limit = running_mean(beam.blocks[BUSY], terms, _LINE_SIGMAS)[1]
    reach = int(_LOBE_CYCLES * bins_a_cycle)
    for k in range(count):
        is_own = means[k] > _OVER_ELSEWHERE * (beam.powers[ELSEWHERE, k] - limit / 2)
        is_own &= abs(beam.powers[BUSY_SIDED, k]) < _MOST_ONE_SIDED * means[k] + limit / 2
        is_own &= beam.powers[BUSY_CAPPED, k] > limit * 1.001  # so one block is never enough
        below = min(means[max(k - reach - 1, 0)], means[max(k - 2 * reach, 0)])
        above = min(means[min(k + reach + 1, count - 1)], means[min(k + 2 * reach, count - 1)])
        is_own &= means[k] > _OVER_SIDES * max(below, above)
        left[k] = means[k] * (is_own & (lines.least_rate * bins_a_cycle < k < count - 2))
    sure = running_mean(beam.blocks[BUSY], terms, _SURE_SIGMAS)[1]
    for line in range(most):
        peak = highest(left)
        power = means[peak]
        if left[peak] < (limit if line else sure):
            return line
        before, after = means[peak - 1], means[peak + 1]
        offset = (after - before) / max(2 * (2 * power - before - after), 1e-9)
        lines.found[line, 0] = (peak + 0.5 + min(max(offset, -0.5), 0.5)) / bins_a_cycle
        lines.found[line, 1] = power
        for k in range(max(peak - reach, 0), min(peak + reach + 1, count)):
            left[k] = 0
    return most


@inlined
def _fit(rows: Array, row: int, is_sloped: bool, lines: Lines) -> None:
    """Add to what is removed from a row the carrier that is still in it."""
    times = rows.shape[1]
    a = b = c = d = zeros()
    for t in range(0, times, 16):
        at, place = row * times + t, load(rows, (SHAPES + 1) * times + t, 16)
        rest = load(lines.sums, at, 16) - load(lines.removed, at, 16) * load(lines.weights, at, 16)
        cos, sin = load(rows, COS * times + t, 16) * rest, load(rows, SIN * times + t, 16) * rest
        a, b, c, d = a + cos, b + sin, c + cos * place, d + sin * place
    level, slope = float32(2 / times), float32(2 / times * is_sloped)
    a, b = zeros() + total(a) * level, zeros() + total(b) * level
    c, d = zeros() + total(c) * slope, zeros() + total(d) * slope
    for t in range(0, times, 16):
        at, place = row * times + t, load(rows, (SHAPES + 1) * times + t, 16)
        wave = load(rows, COS * times + t, 16) * (a + c * place)
        wave += load(rows, SIN * times + t, 16) * (b + d * place)
        store(lines.removed, at, load(lines.removed, at, 16) + wave)
