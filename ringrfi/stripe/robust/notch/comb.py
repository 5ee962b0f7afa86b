"""Fits a source's wave in one block: its harmonics, each with an envelope if it is strong."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import load, magnitude, maximum, minimum, select, store, total
from ringrfi.stripe.robust.vectors import LANES, usual_of, zeros

# Their 128 terms are a sixth of a block of 800.
MOST_HARMONICS = 64
# Harmonics that are too weak to show still add up over minutes. So this many are fitted for each
# clear one after the first, which for a square wave is twice as far as those go.
_FITTED_A_CLEAR = 4
_BEYOND_CLEAR = 8  # so many more are watched
# The rows of a comb. The caller fills in the series, with unit noise, and its weights, with a mean
# of 1. The wave is what was fitted, and the rest is what that leaves. The next two are the wave's
# steady part, for finding it in each sub-band, and that with each harmonic a quarter turn later.
SERIES, WEIGHT, WAVE, REST, IN_PHASE, QUADRATURE, _TRUSTED, COS, SIN, _BESIDE = range(10)
SHAPES = _BESIDE + 2
_ORDERS = 3  # of Legendre polynomials, from `SHAPES` on
# The power that calls for each: a change of a fifth within a block then leaves a power of 0.1.
_ENVELOPE_POWERS = np.array([8.0, 60.0])
LEAST_POWER = 0.1  # that a fitted harmonic is taken to have
_MOVED_POWER = 9.0  # a rate that is 3 sigma out has moved
# Eight vectors, which is as many as a processor works on at once.
_LONGEST_STRETCH = 128
# The second is the median of a unit Gaussian's magnitude.
_OUTLIER_SIGMAS, _MEDIAN_SIGMAS = 4.0, 0.6745
_SHARP_SHARE = 0.2  # of the upper harmonics must stand out. A square wave has half, and noise 0.03
_KEPT_SIGMAS = 1.0  # of a sharp source's rest, which leaves half the variance of noise
_STIRRER = 0x61C88647  # of 2^32, it is 2 less the golden ratio
_BESIDE_CYCLES = 4.0  # where a harmonic's floor is measured: clear of what its envelope takes
_CHANCE_FLOOR = 2.0  # noise passes it there in one block of 11
_WANDER_CYCLES = 0.03  # of a weak line's rate, from block to block
# A rate that is out by so little leaves 0.3% of a line's power.
_SETTLED_CYCLES, _MOST_ROUNDS = 0.03, 3
_CLEAR_CYCLES = 1.5  # any nearer to 0 or to the highest rate, and a line blends with its mirror
RESOLVED_CYCLES, _SLOW_HARMONICS = 2.0, 4  # a slower wave's harmonics blend, so it gets only a few
_SLOW_CYCLES = 3.0  # a slower wave cannot be told from a slope


class Comb(NamedTuple):
    rows: Array  # float32 [row, time], and a spare row
    orders: Array  # int64 [harmonic]: how many polynomials its envelope has, or 0 if it is left
    rates: Array  # float64 [harmonic]: as it was fitted
    steady: Array  # complex128 [harmonic]: the amounts of its cosine and sine
    powers: Array  # float64 [harmonic]: in this block, less the noise's


def new_comb(times: int) -> Comb:
    rows, count = aligned_zeros((SHAPES + _ORDERS + 1, times), float32), MOST_HARMONICS + 1
    place = (2 * np.arange(times) + 1) / times - 1
    rows[SHAPES:-1] = np.ones(times), 3**0.5 * place, 5**0.5 * (1.5 * place**2 - 0.5)
    kinds = (np.int64, np.float64, np.complex128, np.float64)
    return Comb(rows, *(np.zeros(count, kind) for kind in kinds))


@routine
def fit_comb(
    comb: Comb,
    means: Array,
    floors: Array,
    lead: int,
    tuning: tuple[float, float, float],
    average: tuple[float, float, float],
    most: int,
) -> tuple[float, float, float]:
    """Returns the new `tuning`: the rate, its variance, and the variance of what is left.

    It brings up to date the harmonics' running powers, `means`, and those beside them, `floors`,
    above which a line must stand. `average` is the gain of those, and the limits for a harmonic to
    be fitted and to be clear. It looks at no more than `most` harmonics, or the lead.
    """
    rows, times = comb.rows, comb.rows.shape[1]
    for t in range(0, times, 16):
        store(rows, REST * times + t, load(rows, SERIES * times + t, 16))
        store(rows, IN_PHASE * times + t, zeros())
        store(rows, QUADRATURE * times + t, zeros())
    bends = tuning[0] > RESOLVED_CYCLES  # else the harmonics would take a drift's bend for theirs
    trend = _flatten(rows, REST, bends)
    rate, variance, watched = _fit_in_turn(comb, means, floors, lead, tuning, average, most)
    trend += _flatten(rows, REST, bends)
    noise = _fit_again(comb, means, floors, rate, watched, average)
    for t in range(0, times, 16):
        wave = load(rows, SERIES * times + t, 16) - load(rows, REST * times + t, 16)
        drift = load(rows, (SHAPES + 1) * times + t, 16) * trend.real
        drift += load(rows, (SHAPES + 2) * times + t, 16) * trend.imag
        store(rows, WAVE * times + t, wave - drift if rate > _SLOW_CYCLES else wave)
    _flatten(rows, IN_PHASE, bends)
    _flatten(rows, QUADRATURE, bends)
    return rate, variance, noise


@inlined
def _fit_in_turn(
    comb: Comb,
    means: Array,
    floors: Array,
    lead: int,
    tuning: tuple[float, float, float],
    average: tuple[float, float, float],
    most: int,
) -> tuple[float, float, int]:
    """Each clear harmonic, from the lead, refines the rate for the next, as in a Kalman filter.

    Returns the rate, its variance, and how many harmonics were looked at.
    """
    (rate, variance, noise), (gain, fitted, clear) = tuning, average
    rows, times, plain = comb.rows, comb.rows.shape[1], 0
    for k in range(1, MOST_HARMONICS + 1):
        plain += means[k] > clear
        comb.orders[k] = comb.powers[k] = 0
    watched = max(_FITTED_A_CLEAR * plain, 2 * lead) + _BEYOND_CLEAR
    watched = max(most if gain > 0.99 else min(watched, most), lead)
    watched = min(watched, max(_SLOW_HARMONICS, lead)) if rate < RESOLVED_CYCLES else watched
    variance += (_WANDER_CYCLES / lead) ** 2
    for turn in range(watched + 1):
        k, mean, power, level = turn if turn else lead, 0.0, 0.0, complex(0)
        looks_like_drift = turn * rate > times / 2 and _alias(k * rate, times) < _SLOW_CYCLES
        if turn == lead or looks_like_drift:
            continue
        for attempt in range(_MOST_ROUNDS):
            comb.rates[k] = k * rate
            make_carrier(rows, COS, k * rate)
            level = _moment(rows, REST, WEIGHT, 0)
            power = abs(level) ** 2 * times / max(noise, floors[k] - fitted, 1.0)
            mean = means[k] + gain * (power - 1 - means[k])
            can_steer = k == lead or (mean > clear and rate > RESOLVED_CYCLES)
            if not can_steer or _from_mirror(k * rate, times) < _CLEAR_CYCLES:
                break
            # A rate that is too low by d makes the phase climb by 2 pi d across the block.
            turning = (_moment(rows, REST, WEIGHT, 1) * np.conj(level)).imag
            error = min(max(-turning / (abs(level) ** 2 + 1e-20) * 3**0.5 / np.pi, -0.5), 0.5) / k
            least = max(min(mean, power), 0.0)
            precision = least * least / (least + 1) * 2 / 3 * (np.pi * k) ** 2
            if k == lead and attempt == 0 and error * error * precision > _MOVED_POWER:
                variance += error * error
            share = variance * precision / (1 + variance * precision)
            rate += share * error
            if abs(share * error * k) < _SETTLED_CYCLES or attempt == _MOST_ROUNDS - 1:
                variance *= 1 - share
                break
        comb.powers[k], comb.steady[k] = abs(level) ** 2 * times, 0
        plain += mean > clear >= means[k]
        if k == lead or mean > fitted or k <= _FITTED_A_CLEAR * (plain - 1):
            comb.orders[k] = 1
            for least in _ENVELOPE_POWERS:
                comb.orders[k] += max(mean, power) > least
            _take(comb, k, WEIGHT)
    return rate, variance, watched


@inlined
def _fit_again(
    comb: Comb,
    means: Array,
    floors: Array,
    rate: float,
    watched: int,
    average: tuple[float, float, float],
) -> float:
    """Without outliers, and with the neighbours gone. Returns the variance of what is left."""
    (gain, fitted, _), rows, times, terms = average, comb.rows, comb.rows.shape[1], 0
    for k in range(1, MOST_HARMONICS + 1):
        means[k], terms = means[k] * (k <= watched), terms + 2 * comb.orders[k]
    noise = _trust_all_but_outliers(rows) / max(1 - terms / times, 0.5)
    make_carrier(rows, _BESIDE, min(rate / 2, _BESIDE_CYCLES))
    for k in range(1, watched + 1):
        floor = 1.0
        if comb.orders[k]:
            make_carrier(rows, COS, comb.rates[k])
            _take(comb, k, _TRUSTED)
            # An outlier raised the first figure of its power, and holes raise this one.
            comb.powers[k] = min(comb.powers[k], abs(comb.steady[k]) ** 2 * times / 4)
            floor = _power_beside(rows) if rate > RESOLVED_CYCLES else 1.0
        floors[k] += gain * (floor - floors[k])
        level = max(noise, floors[k] - fitted, floor / _CHANCE_FLOOR, 1.0)
        comb.powers[k] = comb.powers[k] / level - 1
        means[k] += gain * (comb.powers[k] - means[k])
        if comb.orders[k]:  # it counts for the share of it that is not noise
            amount = comb.steady[k] / (1 + 1 / max(means[k], LEAST_POWER))
            _add(rows, IN_PHASE, 0, amount)
            _add(rows, QUADRATURE, 0, amount * (1j if comb.rates[k] % times < times / 2 else -1j))
    return noise


@inlined
def sum_up(
    orders: Array, means: Array, powers: Array, fitted: float
) -> tuple[float, float, float, int, bool]:
    """Of the fitted harmonics: their usual power, their power now, the terms of noise that the
    steady wave has, and their count. Last, whether there seem to be more beyond the highest.
    """
    usual, now, terms, count, upper = 0.0, 0.0, 0.0, 0, 0
    for k in range(len(orders)):
        upper += (2 * k > MOST_HARMONICS) & (means[k] > fitted)
        if orders[k]:
            usual, now, count = usual + means[k], now + powers[k], count + 1
            terms += 2 - 2 / (max(means[k], LEAST_POWER) + 1)
    return usual, now, terms, count, upper > _SHARP_SHARE * MOST_HARMONICS / 2


@inlined
def finish_wave(rows: Array, is_sharp: bool, block: int, out: Array) -> None:
    """What to subtract. If it has more harmonics than were fitted, the rest gets random signs.

    That spreads those into noise. Taking all of the rest would leave a sum at DM 0 with no noise,
    in which any trifle is an event.
    """
    times = rows.shape[1]
    for t in range(0, times, 16):
        wave, rest = load(rows, WAVE * times + t, 16), load(rows, REST * times + t, 16)
        if is_sharp:
            bits = (load(LANES, 0, 16) + (block * times + t) % 2**30) * _STIRRER
            kept = minimum(maximum(rest, -_KEPT_SIGMAS), _KEPT_SIGMAS)
            kept = select((bits ^ (bits >> 15)) * _STIRRER, kept, 0 - kept)
            wave += (rest - kept) * minimum(load(rows, WEIGHT * times + t, 16) * 2, 1)
        store(out, t, wave)


@inlined
def _alias(rate: float, times: int) -> float:
    return abs(rate - times * np.rint(rate / times))


@inlined
def _from_mirror(rate: float, times: int) -> float:
    alias = _alias(rate, times)
    return min(alias, times / 2 - alias)


@routine
def _take(comb: Comb, k: int, weights: int) -> None:
    """Move a harmonic out of the rest, one order of its envelope at a time."""
    rows = comb.rows
    per_power = 2 if _from_mirror(comb.rates[k], rows.shape[1]) > 1 else 1
    for order in range(comb.orders[k]):
        amount = per_power * _moment(rows, REST, weights, order)
        _add(rows, REST, order, -amount)
        comb.steady[k] += amount * (order == 0)


@inlined
def _power_beside(rows: Array) -> float:
    """The rest's mean power on either side of the carrier: that of its four products with both."""
    times = rows.shape[1]
    a = b = c = d = zeros()
    for t in range(0, times, 16):
        value = load(rows, REST * times + t, 16) * load(rows, _TRUSTED * times + t, 16)
        cos, sin = (
            load(rows, COS * times + t, 16) * value,
            load(rows, SIN * times + t, 16) * value,
        )
        near, far = load(rows, _BESIDE * times + t, 16), load(rows, (_BESIDE + 1) * times + t, 16)
        a, b, c, d = a + cos * near, b + cos * far, c + sin * near, d + sin * far
    return (total(a) ** 2 + total(b) ** 2 + total(c) ** 2 + total(d) ** 2) / times


@routine
def _flatten(rows: Array, row: int, bends: bool) -> complex:
    """Take off its mean, its slope and perhaps its bend. Returns those two as one number."""
    times, trend = rows.shape[1], 0j
    for t in range(0, times, 16):
        store(rows, COS * times + t, zeros() + 1)
    for order in range(2 + bends):
        amount = _moment(rows, row, WEIGHT, order).real
        _add(rows, row, order, complex(-amount))
        trend += complex(amount * (order == 1), amount * (order == 2))
    return trend


@routine
def _trust_all_but_outliers(rows: Array) -> float:
    """Else one event would leave an echo in every period. Returns the rest's usual variance."""
    times, spare = rows.shape[1], len(rows) - 1
    for t in range(0, times, 16):
        weight = minimum(load(rows, WEIGHT * times + t, 16), 1)
        store(rows, spare * times + t, magnitude(load(rows, REST * times + t, 16)) * weight)
    sigma = max(usual_of(rows[spare], times) / _MEDIAN_SIGMAS, 1.0)
    for t in range(0, times, 16):
        usual = magnitude(load(rows, REST * times + t, 16)) < _OUTLIER_SIGMAS * sigma
        store(rows, _TRUSTED * times + t, select(usual, load(rows, WEIGHT * times + t, 16), 0))
    return sigma * sigma


@routine
def make_carrier(rows: Array, row: int, rate: float) -> None:
    """A cosine, and in the next row a sine, whose phase is 0 in the middle of the block.

    Each stretch is the one before it, turned. They double up to a length that hides the wait.
    """
    times, done = rows.shape[1], 1
    step, start = 2 * np.pi * rate / times, np.pi * rate * (1 / times - 1)
    rows[row, 0], rows[row + 1, 0], turn = np.cos(start), np.sin(start), np.exp(1j * step)
    while done < 16:
        for t in range(done):
            wave = complex(rows[row, t], rows[row + 1, t]) * turn
            rows[row, done + t], rows[row + 1, done + t] = wave.real, wave.imag
        done, turn = 2 * done, turn * turn
    for t in range(16, times, 16):
        if t == 2 * done and done < _LONGEST_STRETCH:
            done, turn = t, turn * turn
        at = row * times + t
        cos, sin = load(rows, at - done, 16), load(rows, at + times - done, 16)
        store(rows, at, cos * turn.real - sin * turn.imag)
        store(rows, at + times, sin * turn.real + cos * turn.imag)


@routine
def _moment(rows: Array, row: int, weights: int, order: int) -> complex:
    """A row's mean products with the cosine and with the sine, under a polynomial."""
    times, with_cos, with_sin = rows.shape[1], zeros(), zeros()
    for t in range(0, times, 16):
        value = load(rows, row * times + t, 16) * load(rows, weights * times + t, 16)
        value *= load(rows, (SHAPES + order) * times + t, 16)
        with_cos += value * load(rows, COS * times + t, 16)
        with_sin += value * load(rows, SIN * times + t, 16)
    return complex(total(with_cos) / times, total(with_sin) / times)


@routine
def _add(rows: Array, row: int, order: int, amount: complex) -> None:
    times = rows.shape[1]
    for t in range(0, times, 16):
        wave = load(rows, COS * times + t, 16) * amount.real
        wave += load(rows, SIN * times + t, 16) * amount.imag
        wave *= load(rows, (SHAPES + order) * times + t, 16)
        store(rows, row * times + t, load(rows, row * times + t, 16) + wave)
