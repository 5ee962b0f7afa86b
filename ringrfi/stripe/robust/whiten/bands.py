"""Step 5, whiten: subtract whatever the picture holds beyond noise, at every size and duration.

The sub-bands' terms are merged in pairs, up to the whole band. Wherever the two of a pair differ
by more than noise, the louder one's term is removed, and has no say in the merger. So interference
is removed at about its own size, while a faint burst, which is a great many small terms, stays.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int64

from ringrfi.base.arrays import Array, Integer, aligned_zeros
from ringrfi.kernels.jit import allocating, inlined, kernel, routine
from ringrfi.kernels.simd import any_lane, load, maximum, minimum, select, store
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
    _merge_bands(terms, tests)
    _part_bands(terms, len(tests.limits) - 1)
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


@allocating
def _merge_bands(terms: Terms, tests: Tests) -> None:
    """The first of each pair takes their merger, and the second what is needed to part them:
    the louder one's value, and the share of it to remove, which is negative for the second.
    """
    subbands, length = terms.value.shape
    runs = np.zeros((3, length + 2 * _MARGIN), float32)
    lean, scales = 2 * runs.shape[1] + _MARGIN, len(tests.limits) - 1
    for scale in range(scales):
        apart = 1 << scale
        pairs = (subbands + apart - 1) // (2 * apart)
        for pair in range(pairs):
            first = 2 * pair * apart * length
            for at in range(0, length, 16):
                a, a_weight, b, b_weight = _pair_at(terms, first, first + apart * length, at)
                weight = a_weight * b_weight / maximum(a_weight + b_weight, 1e-20)
                _store_excess(tests.excess, pair, at, (a - b) * (a - b) * weight)
        for pair in range(pairs):
            first, second = 2 * pair * apart * length, (2 * pair + 1) * apart * length
            for at in range(0, length, 16):
                a, a_weight, b, b_weight = _pair_at(terms, first, second, at)
                louder = a * a * a_weight - b * b * b_weight
                store(runs, lean + at, minimum(maximum(louder, -MOST_POWER), MOST_POWER))
            _sum_runs(tests.excess, pair, pairs, runs)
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
                    usual = load(tests.full_weight, at, 16) * (apart / 2)
                    own = select(is_first, a_weight, b_weight) / usual
                    share = _share_removed(too_large, own * run)
                    a_weight = select(is_first, a_weight * (1 - share), a_weight)
                    b_weight = select(is_first, b_weight, b_weight * (1 - share))
                    share = select(is_first, share, 0 - share)
                    store(terms.value, second + at, select(is_first, a, b))
                both = a_weight + b_weight
                store(terms.value, first + at, (a * a_weight + b * b_weight) / maximum(both, 1e-20))
                store(terms.weight, first + at, both)
                store(terms.weight, second + at, share)
    for at in range(0, length, 16):
        whole = load(terms.value, at, 16)
        _store_excess(tests.excess, int64(0), at, whole * whole * load(terms.weight, at, 16))
    _sum_runs(tests.excess, int64(0), int64(1), runs)
    for at in range(0, length, 16):
        whole, weight = load(terms.value, at, 16), load(terms.weight, at, 16)
        limit = load(tests.limits, scales * length + at, 16)
        own = minimum(weight / (load(tests.full_weight, at, 16) * (subbands / 2)), 1)
        run = own * _loud_run(tests, runs, at, limit)
        store(terms.value, at, whole * _share_removed(whole * whole * weight > limit, run))


@inlined
def _store_excess(excess: Array, pair: Integer, at: int, power: Array) -> None:
    each = select(power > MOST_POWER, HUGE_EXCESS, select(power > 0, power - 1, 0))
    store(excess, pair * excess.shape[1] + _MARGIN + at, each)


@routine
def _sum_runs(excess: Array, pair: Integer, pairs: Integer, runs: Array) -> None:
    """Row 0: the run in frequency, slid on from the pair before. Row 1: sums of 5 in time."""
    length, reach = excess.shape[1], RUN_TERMS // 2
    for at in range(_MARGIN, length - _MARGIN, 16):
        run = load(runs, at, 16) if pair else zeros()
        for other in range(min(reach, pairs) if pair == 0 else 0):
            run += load(excess, other * length + at, 16)
        if pair + reach < pairs:
            run += load(excess, (pair + reach) * length + at, 16)
        if pair > reach:
            run -= load(excess, (pair - reach - 1) * length + at, 16)
        store(runs, at, run)
        store(runs, length + at, five(excess, pair * length + at, 1))


@inlined
def _loud_run(tests: Tests, runs: Array, at: int, limit: Array) -> Array:
    """The excess of the louder of each term's two runs, or 0 if both could be noise."""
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
def _part_bands(terms: Terms, scales: int) -> None:
    """From the whole band down, leave in `value` what is to be removed."""
    subbands, length = terms.value.shape
    for scale in range(scales - 1, -1, -1):
        apart = 1 << scale
        for first in range(0, (subbands - apart) * length, 2 * apart * length):
            second = first + apart * length
            for at in range(0, length, 16):
                both, _, louder, share = _pair_at(terms, first, second, at)
                store(terms.value, first + at, both + maximum(share, 0) * (louder - both))
                store(terms.value, second + at, both - minimum(share, 0) * (louder - both))
