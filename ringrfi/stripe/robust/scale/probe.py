"""A first look at wide input, in pairs of neighbouring spectra spread over the block.

Noise is measured by the changes within pairs, which neither a drift nor a wide burst makes larger.
A pair has no say in a channel where it is not finite.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    select,
    splat,
    square_root,
    store,
)

_MOST_PAIRS = 128  # they give sigma to 8%
_MOST_LEVEL_SPECTRA = 32  # they give the level to 0.22 sigma
_CHANGE_TOLERANCE, _LEVEL_TOLERANCE_SIGMAS = 1 / 16, 0.5  # half of each is less than those errors
# High enough for coarse samples, most of whose changes are 0. Gaussian changes have a sigma of
# the square root of 2, and this share of them are within 1.405 times that.
_CHANGE_SHARE, _CHANGE_SIGMAS = 0.84, 1.99
_BLIP_SIGMAS = 8.0  # a rare change, in a channel that has no others; twice this fits below a level
_LANES = 32  # enough registers of counts that no addition waits for the last


class Probe(NamedTuple):
    """float32 [channel]. Interference sways neither of the first two."""

    level: Array
    sigma: Array  # 0 only if the probe saw one value
    mean: Array
    scatter: Array  # the sigma that the changes' mean square gives
    step: Array  # the least change but 0
    changes: Array  # how many were finite


def probe_block(block: Array, left_out: Array) -> Probe:
    probe = Probe(*np.empty((len(Probe._fields), block.shape[1]), float32))
    _measure(block, left_out, probe)
    return probe


@kernel
def _measure(block: Array, left_out: Array, probe: Probe) -> None:
    width, pairs = block.shape[1], np.empty((len(block), 2), np.int64)
    count = _list_pairs(left_out, pairs)
    values, changes = np.empty((count, _LANES), float32), np.empty((count, _LANES), float32)
    for j in range(0, width, _LANES):
        for k in range(count):
            before, after = (
                _samples(block, pairs[k, 0] * width + j),
                _samples(block, pairs[k, 1] * width + j),
            )
            change = magnitude(after - before)
            finite = change < np.inf
            store(values, k * _LANES, select(finite, after, np.nan))
            store(changes, k * _LANES, select(finite, change, 0))
        low, high = _range_of(values)
        step, most = _step_and_most(changes)
        seen, mean = _count_and_mean(values, low)
        sigma = _usual_change(changes, step, most) / _CHANGE_SIGMAS
        sigma = select(sigma > 0, sigma, maximum((high - low) / 2, most) / _BLIP_SIGMAS)
        store(probe.level, j, _median(values, low, high, sigma * _LEVEL_TOLERANCE_SIGMAS))
        store(probe.sigma, j, sigma)
        store(probe.mean, j, mean)
        store(probe.scatter, j, _root_sum_square(changes, most) / square_root(2 * seen))
        store(probe.step, j, step)
        store(probe.changes, j, seen)


@routine
def _list_pairs(left_out: Array, pairs: Array) -> int:
    """Returns how many, which is never 0: a lone spectrum is paired with itself."""
    good = 0
    for t in range(len(left_out)):
        good += not left_out[t]
    every = -(-(good or len(left_out)) // _MOST_PAIRS)
    count, seen, before = 0, 0, -1
    for t in range(len(left_out)):
        if not good or not left_out[t]:
            if seen and (seen - 1) % every == 0:
                pairs[count, 0], pairs[count, 1], count = before, t, count + 1
            seen, before = seen + 1, t
    if not count:
        pairs[0, 0] = pairs[0, 1] = before
    return max(count, 1)


@inlined
def _samples(block: Array, at: int) -> Array:
    """It also starts to fetch the next, since the processor cannot follow so many spectra."""
    prefetch(block, at + _LANES)
    prefetch(block, at + _LANES + _LANES // 2)
    return convert(load(block, at, _LANES), float32)


@inlined
def _range_of(values: Array) -> tuple[Array, Array]:
    low, high = splat(np.inf, float32, _LANES), splat(-np.inf, float32, _LANES)
    for k in range(len(values)):
        each = load(values, k * _LANES, _LANES)
        low, high = minimum(each, low), maximum(each, high)  # in this order, they ignore NaN
    return low, high


@inlined
def _step_and_most(changes: Array) -> tuple[Array, Array]:
    step, most = splat(np.inf, float32, _LANES), splat(0, float32, _LANES)
    for k in range(len(changes)):
        each = load(changes, k * _LANES, _LANES)
        step, most = minimum(select(each > 0, each, np.inf), step), maximum(each, most)
    return step, most


@inlined
def _count_and_mean(values: Array, low: Array) -> tuple[Array, Array]:
    negative_count, excess = splat(0, int32, _LANES), splat(0, float32, _LANES)
    for k in range(len(values)):
        each = load(values, k * _LANES, _LANES) - low
        negative_count += each < np.inf  # a mask is -1
        excess += maximum(each, 0)
    count = convert(0 - negative_count, float32)
    return count, low + excess / count


@inlined
def _root_sum_square(changes: Array, most: Array) -> Array:
    """In units of the largest, whose own square float32 may not hold."""
    each, squares = 1 / most, splat(0, float32, _LANES)
    for k in range(len(changes)):
        share = load(changes, k * _LANES, _LANES) * each
        squares = multiply_add(share, share, squares)
    return select(most > 0, most * square_root(squares), 0)


@inlined
def _usual_change(changes: Array, step: Array, most: Array) -> Array:
    low, high = splat(0, float32, _LANES), most
    while any_lane(_is_open(low, high, high * _CHANGE_TOLERANCE)):
        low, high = _halved(changes, 1, _CHANGE_SHARE, low, high)
        high = select(high < step, 0, high)
    return select(high > 0, low / 2 + high / 2, 0)


@inlined
def _median(values: Array, low: Array, high: Array, tolerance: Array) -> Array:
    while any_lane(_is_open(low, high, tolerance)):
        low, high = _halved(values, -(-len(values) // _MOST_LEVEL_SPECTRA), 0.5, low, high)
    return select(high > low, low / 2 + high / 2, low)


@inlined
def _is_open(low: Array, high: Array, tolerance: Array) -> Array:
    """A range with no float inside it is closed, whatever the tolerance."""
    middle = low / 2 + high / 2
    return (high - low > tolerance) & (middle > low) & (middle < high)


@inlined
def _halved(
    values: Array, every: int, share: float, low: Array, high: Array
) -> tuple[Array, Array]:
    """The half of each lane's range that holds a quantile of values[::every]."""
    count, middle = -(-len(values) // every), low / 2 + high / 2
    at_most = splat(count, int32, _LANES)
    for k in range(count):
        at_most += load(values, k * every * _LANES, _LANES) > middle
    is_below = at_most > int(share * count)
    return select(is_below, low, middle), select(is_below, middle, high)
