"""Step 5, whiten, first for the few sources that keep much of the band busy.

A steady source has one spectrum, however its power varies; in a post-correlation beam that is a
set of fringes. Taken as one pattern, it costs a burst one term in a band's worth. Left to the
merging of sub-bands, it would cost them all.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import kernel, routine
from ringrfi.kernels.simd import load, maximum, minimum, multiply_add, select, store, total
from ringrfi.stripe.robust.vectors import usual_of, zeros
from ringrfi.stripe.robust.whiten.terms import Terms

_MOST_VOTE = 9.0  # of a sub-band's power, so that breadth counts for more than strength
_LEAST_MEAN_VOTE = 2.0  # where noise has 1
FIT_POWER = 16.0  # the pattern is learnt from the terms in which it has this much
_FULL_SAY_POWER = 400.0  # no term has more of a say than one with this much
_LEAST_TERMS = 12  # it is not steady with fewer
_ROUNDS = 2
# What it must explain of a term. Steady sources may be several to a term.
_LONE_SHARE, _STEADY_SHARE = 0.5, 0.3
# A bound on the time: six steady ones, and one more.
MOST_PATTERNS = 7
LEAST_SCALE_TERMS = 24  # in fewer, a few sparks could pass for what is usual


class Patterns(NamedTuple):
    spectra: Array  # float32 [pattern, sub-band]
    amounts: Array  # float32 [pattern, term]: how much of it was taken


def new_patterns(terms: Terms) -> Patterns:
    return Patterns(*(aligned_zeros((MOST_PATTERNS, n), float32) for n in terms.value.shape))


@kernel
def subtract_patterns(terms: Terms, limits: Array, patterns: Patterns) -> int:
    """Take each from the terms in which its power passes `limits`. Returns how many there are.

    Each is learnt from one term: a usual one, for as long as those are loud, and last the broadest.
    """
    subbands, length = terms.value.shape
    sums, trust = np.empty((2, length), float32), np.empty(subbands, float32)
    votes, count, steady = np.empty(length, float32), 0, True
    _count_votes(terms, votes)
    while True:
        seed = _usual_term(terms.scales, votes, sums[0]) if steady else _broadest_term(terms, votes)
        spectrum, amounts = patterns.spectra[count], patterns.amounts[count]
        found = seed >= 0 and votes[seed] >= _LEAST_MEAN_VOTE * subbands
        found = found and _learn(
            terms, seed, _STEADY_SHARE if steady else _LONE_SHARE, trust, sums, spectrum, amounts
        )
        if found:
            for k in range(0, length, 16):
                taken = load(sums, length + k, 16) > load(limits, k, 16)
                store(amounts, k, select(taken, load(amounts, k, 16), 0))
            _add(terms, spectrum, amounts, -1.0)
            count += 1
        if not steady:
            return count
        if found:
            _count_votes(terms, votes)
        steady = found and count < MOST_PATTERNS - 1


@routine
def _count_votes(terms: Terms, votes: Array) -> None:
    subbands, length = terms.value.shape
    for k in range(0, length, 16):
        store(votes, k, zeros())
    for start in range(0, subbands * length, length):
        for k in range(0, length, 16):
            value, weight = load(terms.value, start + k, 16), load(terms.weight, start + k, 16)
            store(votes, k, load(votes, k, 16) + minimum(value * value * weight, _MOST_VOTE))


@routine
def _usual_term(scales: Array, votes: Array, scratch: Array) -> int:
    """The most usual term of the time scale whose usual vote is highest, or -1 if all are short."""
    seed, highest = -1, 0.0
    for scale in range(len(scales)):
        first, count = scales[scale, 0], scales[scale, 1]
        if count < LEAST_SCALE_TERMS:
            break
        for k in range(count):
            scratch[k] = votes[first + k]
        usual = usual_of(scratch, count)
        if usual > highest:
            seed, highest, nearest = first, usual, np.inf
            for k in range(first, first + count):
                if abs(votes[k] - usual) < nearest:
                    seed, nearest = k, abs(votes[k] - usual)
    return seed


@routine
def _broadest_term(terms: Terms, votes: Array) -> int:
    seed = 0
    for k in range(terms.scales[-1, 0]):
        seed = k if votes[k] > votes[seed] else seed
    return seed


@routine
def _learn(
    terms: Terms,
    seed: int,
    share: float,
    trust: Array,
    sums: Array,
    spectrum: Array,
    amounts: Array,
) -> bool:
    """Fit the amounts and the spectrum by turns. False if too few terms have that spectrum."""
    for subband in range(len(spectrum)):
        most = np.sqrt(_MOST_VOTE / max(terms.weight[subband, seed], 1e-9))
        spectrum[subband], trust[subband] = min(max(terms.value[subband, seed], -most), most), 1
    for _ in range(_ROUNDS):
        if _fit_amounts(terms, share, trust, sums, spectrum, amounts) < _LEAST_TERMS:
            return False
        _fit_spectrum(terms, sums, trust, spectrum, amounts)
    _fit_amounts(terms, share, trust, sums, spectrum, amounts)
    return True


@routine
def _fit_amounts(
    terms: Terms, share: float, trust: Array, sums: Array, spectrum: Array, amounts: Array
) -> int:
    """By least squares. sums[1] gets the pattern's power in each term, or 0 where it is less
    than `share` of what is there beyond noise. Returns how many have enough to learn from.
    """
    subbands, length = terms.value.shape
    count, noise = zeros(), float32(subbands + 3 * np.sqrt(2 * subbands))
    for k in range(0, length, 16):
        products = levels = values = zeros()
        for subband in range(np.uintp(subbands)):
            at, level = np.int64(subband) * length + k, zeros() + spectrum[subband]
            value, weight = load(terms.value, at, 16), load(terms.weight, at, 16) * trust[subband]
            products = multiply_add(weight * value, level, products)
            levels = multiply_add(weight * level, level, levels)
            values = multiply_add(weight * value, value, values)
        amount = products / maximum(levels, 1e-20)
        power = amount * products
        power = select(power > (values - noise) * share, power, 0)
        store(amounts, k, amount)
        store(sums, length + k, power)
        count = select(power > FIT_POWER, count + 1, count)
    return int(total(count))


@routine
def _fit_spectrum(terms: Terms, sums: Array, trust: Array, spectrum: Array, amounts: Array) -> None:
    """By least squares. A sub-band that has much else in it is trusted less from then on."""
    subbands, length = terms.value.shape
    says = zeros()
    for k in range(0, length, 16):
        power = load(sums, length + k, 16)
        store(sums, k, select(power > FIT_POWER, minimum(_FULL_SAY_POWER / power, 1), 0))
        says += load(sums, k, 16)
    for subband in range(subbands):
        products = squares = values = zeros()
        for k in range(0, length, 16):
            at, amount = subband * length + k, load(amounts, k, 16)
            value, weight = (
                load(terms.value, at, 16),
                load(terms.weight, at, 16) * load(sums, k, 16),
            )
            products = multiply_add(weight * value, amount, products)
            squares = multiply_add(weight * amount, amount, squares)
            values = multiply_add(weight * value, value, values)
        level = total(products) / max(total(squares), float32(1e-20))
        left = (total(values) - level * total(products)) / total(says)
        spectrum[subband], trust[subband] = level, 1 / max(left, float32(1))


@kernel
def add_patterns(terms: Terms, patterns: Patterns, count: int) -> None:
    for each in range(count):
        _add(terms, patterns.spectra[each], patterns.amounts[each], 1.0)


@routine
def _add(terms: Terms, spectrum: Array, amounts: Array, sign: float) -> None:
    subbands, length = terms.value.shape
    for subband in range(subbands):
        level = spectrum[subband] * sign
        for k in range(0, length, 16):
            at = subband * length + k
            store(terms.value, at, load(terms.value, at, 16) + load(amounts, k, 16) * level)
