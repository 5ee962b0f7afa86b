"""Step 5, whiten, first for the one source that keeps the most of the band busy.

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
from ringrfi.stripe.robust.lanes import zeros
from ringrfi.stripe.robust.terms import Terms

_MOST_VOTE = 9.0  # of a sub-band's power, so that breadth counts for more than strength
_LEAST_MEAN_VOTE = 2.0  # where noise has 1
FIT_POWER = 16.0  # the pattern is learnt from the terms in which it has this much
_FULL_SAY_POWER = 400.0  # no term has more of a say than one with this much
_LEAST_TERMS = 12  # it is not steady with fewer
_ROUNDS = 2


class Pattern(NamedTuple):
    spectrum: Array  # float32 [sub-band]
    amounts: Array  # float32 [term]: how much of it was taken


def new_pattern(terms: Terms) -> Pattern:
    return Pattern(*(aligned_zeros(count, float32) for count in terms.value.shape))


@kernel
def subtract_pattern(terms: Terms, limits: Array, pattern: Pattern) -> bool:
    """Take it from the terms in which its power passes `limits`. False if there is none."""
    subbands, length = terms.value.shape
    sums, trust = np.empty((2, length), float32), np.empty(subbands, float32)
    for k in range(0, length, 16):
        votes = zeros()
        for at in range(k, subbands * length, length):
            value = load(terms.value, at, 16)
            votes += minimum(value * value * load(terms.weight, at, 16), _MOST_VOTE)
        store(sums, k, votes)
    broadest = 0
    for k in range(terms.scales[-1, 0]):
        broadest = k if sums[0, k] > sums[0, broadest] else broadest
    if sums[0, broadest] < _LEAST_MEAN_VOTE * subbands:
        return False
    for subband in range(subbands):
        most = np.sqrt(_MOST_VOTE / max(terms.weight[subband, broadest], 1e-9))
        pattern.spectrum[subband] = min(max(terms.value[subband, broadest], -most), most)
        trust[subband] = 1
    for _ in range(_ROUNDS):
        if _fit_amounts(terms, trust, sums, pattern) < _LEAST_TERMS:
            return False
        _fit_spectrum(terms, sums, trust, pattern)
    _fit_amounts(terms, trust, sums, pattern)
    for k in range(0, length, 16):
        taken = load(sums, length + k, 16) > load(limits, k, 16)
        store(pattern.amounts, k, select(taken, load(pattern.amounts, k, 16), 0))
    add_pattern(terms, pattern, -1.0)
    return True


@routine
def _fit_amounts(terms: Terms, trust: Array, sums: Array, pattern: Pattern) -> int:
    """By least squares. sums[1] gets the pattern's power in each term, or 0 where it is less
    than half of what is there beyond noise. Returns how many have enough to learn from.
    """
    subbands, length = terms.value.shape
    count, noise = zeros(), float32(subbands + 3 * np.sqrt(2 * subbands))
    for k in range(0, length, 16):
        products = levels = values = zeros()
        for subband in range(np.uintp(subbands)):
            at, level = np.int64(subband) * length + k, zeros() + pattern.spectrum[subband]
            value, weight = load(terms.value, at, 16), load(terms.weight, at, 16) * trust[subband]
            products = multiply_add(weight * value, level, products)
            levels = multiply_add(weight * level, level, levels)
            values = multiply_add(weight * value, value, values)
        amount = products / maximum(levels, 1e-20)
        power = amount * products
        power = select(power + power > values - noise, power, 0)
        store(pattern.amounts, k, amount)
        store(sums, length + k, power)
        count = select(power > FIT_POWER, count + 1, count)
    return int(total(count))


@routine
def _fit_spectrum(terms: Terms, sums: Array, trust: Array, pattern: Pattern) -> None:
    """By least squares. A sub-band that has much else in it is trusted less from then on."""
    subbands, length = terms.value.shape
    says = zeros()
    for k in range(0, length, 16):
        power = load(sums, length + k, 16)
        store(sums, k, select(power > FIT_POWER, minimum(_FULL_SAY_POWER / power, 1), 0))
        says += load(sums, k, 16)
    for subband in range(subbands):
        products = amounts = values = zeros()
        for k in range(0, length, 16):
            at, amount = subband * length + k, load(pattern.amounts, k, 16)
            value, weight = (
                load(terms.value, at, 16),
                load(terms.weight, at, 16) * load(sums, k, 16),
            )
            products = multiply_add(weight * value, amount, products)
            amounts = multiply_add(weight * amount, amount, amounts)
            values = multiply_add(weight * value, value, values)
        level = total(products) / max(total(amounts), float32(1e-20))
        left = (total(values) - level * total(products)) / total(says)
        pattern.spectrum[subband], trust[subband] = level, 1 / max(left, float32(1))


@kernel
def add_pattern(terms: Terms, pattern: Pattern, sign: float) -> None:
    subbands, length = terms.value.shape
    for subband in range(subbands):
        level = pattern.spectrum[subband] * sign
        for k in range(0, length, 16):
            at = subband * length + k
            store(terms.value, at, load(terms.value, at, 16) + load(pattern.amounts, k, 16) * level)
