"""Step 5, whiten: subtract whatever the picture holds beyond noise, at every size and duration.

The sub-bands' terms are merged in pairs, up to the whole band. Wherever the two of a pair differ
by more than noise, the louder one's term is removed, and has no say in the merger. So interference
is removed at about its own size, while a faint burst, which is a great many small terms, stays.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import any_lane, load, maximum, minimum, select, splat, store
from ringrfi.stripe.robust.limits import RUN_TERMS, run_limit, term_limits
from ringrfi.stripe.robust.vectors import five, zeros
from ringrfi.stripe.robust.whiten.terms import Terms, scale_of_each
from ringrfi.stripe.settings import StripeSettings

# A term beyond this power brings little to a run, so that a few events do not condemn the rest.
MOST_POWER, HUGE_EXCESS = 16.0, 4.0
LEAN_WEIGHT = 0.2  # of its run's terms against its own, in choosing the louder of a pair
_MARGIN = 16


class Tests(NamedTuple):
    limits: Array  # float32 [frequency scale, term]: the most power that one term may have
    run_limits: Array  # float32 [2, term]: the most excess of a run in time, and in frequency
    full_weight: Array  # float32 [term]: a sub-band's, with no holes
    excess: Array  # float32 [pair, term], with margins: the power of its difference, less 1


def new_tests(settings: StripeSettings, sample_time: float, terms: Terms, width: int) -> Tests:
    (subbands, length), counts, scale = terms.value.shape, terms.scales[:, 1], scale_of_each(terms)
    limits = term_limits(settings, sample_time, subbands, counts)[:, scale]
    in_time = np.where(counts[scale] >= 0.8 * RUN_TERMS, run_limit(), np.inf)
    return Tests(
        np.ascontiguousarray(limits, float32),
        np.array([in_time, np.full(length, run_limit())], float32),
        (width // subbands * 2.0 ** (scale - 1)).astype(float32),
        aligned_zeros((subbands // 2 + 1, length + 2 * _MARGIN), float32),
    )


@kernel
def whiten(terms: Terms, tests: Tests, rises: Array) -> None:
    """Leave in `terms.value` only what is to be removed.

    `rises` are part of each sub-band's mean that its level has taken. What stays is given back.
    """
    means = terms.scales[-1, 0]
    for subband in range(len(rises)):
        terms.value[subband, means] += rises[subband]
    is_loud = np.empty(len(rises), np.bool_)  # of a pair, by its second sub-band
    runs = np.zeros((3, tests.excess.shape[1]), float32)
    _merge_bands(terms, tests, runs, is_loud)
    _test_whole_band(terms, tests, runs)
    _part_bands(terms, len(tests.limits) - 1, is_loud)
    for subband in range(len(rises)):
        terms.value[subband, means] -= rises[subband]


@inlined
def _pair_at(terms: Terms, first: int, second: int, at: int) -> tuple[Array, Array, Array, Array]:
    """The values and weights of two bands' terms."""
    return (
        load(terms.value, first + at, 16),
        load(terms.weight, first + at, 16),
        load(terms.value, second + at, 16),
        load(terms.weight, second + at, 16),
    )


@routine
def _merge_bands(terms: Terms, tests: Tests, runs: Array, is_loud: Array) -> None:
    """The first of each pair takes their merger. `runs` is scratch: see `_loud_run`."""
    (subbands, length), reach = terms.value.shape, RUN_TERMS // 2
    for scale in range(len(tests.limits) - 1):
        apart = 1 << scale
        pairs = (subbands + apart - 1) // (2 * apart)
        for at in range(0, length, 16):
            store(runs, _MARGIN + at, zeros())
        for pair in range(-reach, pairs):
            ahead = pair + reach
            if ahead < pairs:
                is_loud[(2 * ahead + 1) * apart] = _compare(terms, tests, scale, ahead, runs)
            if pair < 0:
                continue
            first, second = 2 * pair * apart, (2 * pair + 1) * apart
            is_loud[second] |= _has_loud_run(tests, pair, runs)
            if is_loud[second]:
                _quieten(terms, tests, scale, first * length, runs)
            else:
                for at in range(0, length, 16):
                    a, a_weight, b, b_weight = _pair_at(terms, first * length, second * length, at)
                    _merge(terms, first * length + at, a, a_weight, b, b_weight)


@inlined
def _compare(terms: Terms, tests: Tests, scale: int, pair: int, runs: Array) -> bool:
    """Add a pair's excess to the run in frequency. True if any of its terms is too large."""
    length, beyond = terms.value.shape[1], splat(0, int32, 16)
    first, second = (2 * pair << scale) * length, (2 * pair + 1 << scale) * length
    for at in range(0, length, 16):
        a, a_weight, b, b_weight = _pair_at(terms, first, second, at)
        power = (a - b) * (a - b) * (a_weight * b_weight / maximum(a_weight + b_weight, 1e-20))
        beyond |= power > load(tests.limits, scale * length + at, 16)
        store(tests.excess, pair * tests.excess.shape[1] + _MARGIN + at, _excess_of(power))
        store(runs, _MARGIN + at, load(runs, _MARGIN + at, 16) + _excess_of(power))
    return any_lane(beyond)


@inlined
def _excess_of(power: Array) -> Array:
    return select(power > MOST_POWER, HUGE_EXCESS, select(power > 0, power - 1, 0))


@routine
def _has_loud_run(tests: Tests, pair: int, runs: Array) -> bool:
    """It also brings `runs` up to this pair."""
    (_, length), row = tests.limits.shape, runs.shape[1]
    beyond, behind = splat(0, int32, 16), pair - RUN_TERMS // 2 - 1
    for at in range(_MARGIN, _MARGIN + length, 16):
        store(runs, row + at, five(tests.excess, pair * row + at, 1))
        if behind >= 0:
            store(runs, at, load(runs, at, 16) - load(tests.excess, behind * row + at, 16))
    for at in range(0, length, 16):
        beyond |= five(runs, row + _MARGIN + at, 5) > load(tests.run_limits, at, 16)
        beyond |= load(runs, _MARGIN + at, 16) > load(tests.run_limits, length + at, 16)
    return any_lane(beyond)


@inlined
def _merge(terms: Terms, at: int, a: Array, a_weight: Array, b: Array, b_weight: Array) -> None:
    both = a_weight + b_weight
    store(terms.value, at, (a * a_weight + b * b_weight) / maximum(both, 1e-20))
    store(terms.weight, at, both)


@routine
def _quieten(terms: Terms, tests: Tests, scale: int, first: int, runs: Array) -> None:
    """Merge a loud pair. The second takes what is needed to part them: the louder one's value,
    and the share of it to remove, which is negative for the second.
    """
    length, lean = terms.value.shape[1], 2 * runs.shape[1] + _MARGIN
    second = first + (length << scale)
    for at in range(0, length, 16):
        a, a_weight, b, b_weight = _pair_at(terms, first, second, at)
        louder = a * a * a_weight - b * b * b_weight
        store(runs, lean + at, minimum(maximum(louder, -MOST_POWER), MOST_POWER))
    for at in range(0, length, 16):
        a, a_weight, b, b_weight = _pair_at(terms, first, second, at)
        limit, share = load(tests.limits, scale * length + at, 16), zeros()
        too_large = (a - b) * (a - b) * a_weight * b_weight > limit * (a_weight + b_weight)
        run = _loud_run(tests, runs, at, limit)
        if any_lane(too_large | (run > 0)):
            leaning = zeros()
            for place in range(lean + at - 10, lean + at + 11, 5):
                leaning += five(runs, place, 1) * LEAN_WEIGHT
            is_first = a * a * a_weight + leaning > b * b * b_weight
            usual = load(tests.full_weight, at, 16) * ((1 << scale) / 2)
            share = _share_removed(too_large, select(is_first, a_weight, b_weight) / usual * run)
            a_weight = select(is_first, a_weight * (1 - share), a_weight)
            b_weight = select(is_first, b_weight, b_weight * (1 - share))
            share = select(is_first, share, 0 - share)
            store(terms.value, second + at, select(is_first, a, b))
        _merge(terms, first + at, a, a_weight, b, b_weight)
        store(terms.weight, second + at, share)


@inlined
def _test_whole_band(terms: Terms, tests: Tests, runs: Array) -> None:
    """Leave in the first sub-band what is to be removed from all."""
    subbands, length = terms.value.shape
    for at in range(0, length, 16):
        whole = load(terms.value, at, 16)
        excess = _excess_of(whole * whole * load(terms.weight, at, 16))
        store(tests.excess, _MARGIN + at, excess)
        store(runs, _MARGIN + at, excess)
    _has_loud_run(tests, 0, runs)
    for at in range(0, length, 16):
        whole, weight = load(terms.value, at, 16), load(terms.weight, at, 16)
        limit = load(tests.limits, (len(tests.limits) - 1) * length + at, 16)
        own = minimum(weight / (load(tests.full_weight, at, 16) * (subbands / 2)), 1)
        run = own * _loud_run(tests, runs, at, limit)
        store(terms.value, at, whole * _share_removed(whole * whole * weight > limit, run))


@inlined
def _loud_run(tests: Tests, runs: Array, at: int, limit: Array) -> Array:
    """The excess of the louder of each term's two runs, or 0 if both could be noise.

    Row 0 of `runs` has the run in frequency, and row 1 sums of 5 in time.
    """
    in_band, in_time = load(runs, _MARGIN + at, 16), five(runs, runs.shape[1] + _MARGIN + at, 5)
    run = maximum(
        select(in_time > load(tests.run_limits, at, 16), in_time, 0),
        select(in_band > load(tests.run_limits, tests.limits.shape[1] + at, 16), in_band, 0),
    )
    return select(limit < np.inf, run, 0)


@inlined
def _share_removed(too_large: Array, run: Array) -> Array:
    """All of a term that is too large. Of one in a loud run, the share that is not noise.

    The run's excess is for the term's own weight, which is less if a track may be adding to it.
    """
    return select(too_large, 1, run / (run + RUN_TERMS))


@routine
def _part_bands(terms: Terms, scales: int, is_loud: Array) -> None:
    """From the whole band down, leave in `value` what is to be removed."""
    subbands, length = terms.value.shape
    for scale in range(scales - 1, -1, -1):
        apart = 1 << scale
        for subband in range(apart, subbands, 2 * apart):
            first, second = (subband - apart) * length, subband * length
            if not is_loud[subband]:
                for at in range(0, length, 16):
                    store(terms.value, second + at, load(terms.value, first + at, 16))
                continue
            for at in range(0, length, 16):
                both, _, louder, share = _pair_at(terms, first, second, at)
                store(terms.value, first + at, both + maximum(share, 0) * (louder - both))
                store(terms.value, second + at, both - minimum(share, 0) * (louder - both))
