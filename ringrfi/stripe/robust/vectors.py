"""Small pieces of vector code that the steps share. A vector is 16 floats."""

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    halves,
    lane_bits,
    load,
    maximum,
    minimum,
    prefetch,
    slide,
    splat,
    store,
    total,
)
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, WHOLE_COLUMN, Columns, Samples

Real = float | float32  # single precision keeps scalars from widening the sums that they join

LANES = np.arange(16, dtype=int32)


@inlined
def zeros() -> Array:
    return splat(0, float32, 16)


@inlined
def row_at(block: Array, slab: int, row: int) -> int:
    """The last spectrum stands in for those that complete its slab."""
    return min(slab * SLAB_SPECTRA + row, len(block) - 1) * block.shape[1]


@inlined
def fetch_columns(columns: Columns, at: int) -> None:
    """Start to fetch a tile's."""
    prefetch(columns.mean, at)
    prefetch(columns.mean, at + 16)
    prefetch(columns.variance, at)
    prefetch(columns.variance, at + 16)


@inlined
def left_out(samples: Samples, at: int) -> Array:
    """A tile's words, with a bit for each sample that statistics leave out."""
    return load(samples.replaced, at, 32) | load(samples.protected, at, 32)


@inlined
def replace_rows(samples: Samples, at: int, bad: Array) -> None:
    """Cut the `bad` rows of a tile, all but their protected samples."""
    new = (load(samples.protected, at, 32) ^ WHOLE_COLUMN) & lane_bits(bad)
    store(samples.replaced, at, load(samples.replaced, at, 32) | new)
    store(samples.marked, at // STRIP_CHANNELS, splat(1, np.int8, 1))


@inlined
def five(values: Array, at: int, apart: int) -> Array:
    """For each of 16 values, its sum with two more on either side."""
    inner = load(values, at - apart, 16) + load(values, at, 16) + load(values, at + apart, 16)
    return inner + (load(values, at - 2 * apart, 16) + load(values, at + 2 * apart, 16))


@inlined
def median_of_3(a: Array, b: Array, c: Array) -> Array:
    return maximum(minimum(a, b), minimum(maximum(a, b), c))


@inlined
def usual_across(values: Array) -> float:
    """The usual value of 32 lanes: about their median, for a few instructions."""
    a, b = halves(values)
    return _usual_of_both(a, b)


@inlined
def _usual_of_both(a: Array, b: Array) -> float:
    middle = median_of_3(a, b, slide(a, a, 8))
    middle = median_of_3(middle, slide(middle, middle, 5), slide(middle, middle, 11))
    return total(middle) * float32(1 / 16)


@routine
def usual_along(vectors: Array, count: int, lanes: int) -> Array:
    """The usual value in each lane of some vectors, which it overwrites: medians of medians of 3.

    The three lie far apart, so nothing that lasts under a third of the time can sway it.
    """
    while count > 2:
        third = (count + 2) // 3
        middle, last = (count - third) // 2 * lanes, (count - third) * lanes
        for at in range(0, third * lanes, lanes):
            a, b = load(vectors, at, lanes), load(vectors, middle + at, lanes)
            store(vectors, at, median_of_3(a, b, load(vectors, last + at, lanes)))
        count = third
    return (load(vectors, 0, lanes) + load(vectors, lanes * (count - 1), lanes)) * 0.5


@routine
def usual_of(values: Array, count: int) -> float:
    """The usual one of the first values, which it overwrites, with up to 15 more."""
    for place in range(count, (count + 15) // 16 * 16):
        values[place] = values[place - count]
    usual = usual_along(values, (count + 15) // 16, 16)
    return _usual_of_both(usual, slide(usual, usual, 3))


@routine
def quiet_level(values: Array) -> float:
    """The mean of the lower half or so of some positive values, even if the rest are huge."""
    level = np.inf
    for _ in range(3):
        summed = count = 0.0
        for value in values:
            if 0 < value <= max(level, 1.1):
                summed, count = summed + value, count + 1
        level = summed / max(count, 1)
    return level
