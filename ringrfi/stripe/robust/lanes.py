"""Small pieces of vector code that the steps share. A vector is 16 floats."""

import numpy as np
from numpy import float32, int32

from ringrfi.arrays import Array
from ringrfi.jit import inlined, routine
from ringrfi.simd import convert, count_bits, load, maximum, minimum, rotate, splat, store, total
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, Samples

Real = float | float32  # single precision keeps scalars from widening the sums that they join

LANES = np.arange(16, dtype=int32)
ROW_BITS = 1 << LANES


@inlined
def zeros() -> Array:
    return splat(0, float32, 16)


@inlined
def magnitude(values: Array) -> Array:
    return maximum(values, 0 - values)


@inlined
def left_out(samples: Samples, at: int) -> Array:
    """The words of 16 columns, with a bit for each sample that statistics leave out."""
    return convert(load(samples.replaced, at, 16) | load(samples.protected, at, 16), int32)


@inlined
def samples_in(words: Array) -> Array:
    """How many samples of each column are not left out."""
    return SLAB_SPECTRA - convert(count_bits(words), float32)


@inlined
def median_of_3(a: Array, b: Array, c: Array) -> Array:
    return maximum(minimum(a, b), minimum(maximum(a, b), c))


@inlined
def usual_across(a: Array, b: Array) -> float:
    """The usual value of 32 lanes: about their median, for a few instructions."""
    middle = median_of_3(a, b, rotate(a, 8))
    return total(median_of_3(middle, rotate(middle, 5), rotate(middle, 11))) * float32(1 / 16)


@routine
def usual_along(vectors: Array, count: int) -> Array:
    """The usual value in each lane of some vectors, which it overwrites: medians of medians of 3.

    The three lie far apart, so nothing that lasts under a third of the time can sway it.
    """
    while count > 2:
        third = (count + 2) // 3
        for place in range(third):
            a, c = load(vectors, 16 * place, 16), load(vectors, 16 * (count - third + place), 16)
            b = load(vectors, 16 * ((count - third) // 2 + place), 16)
            store(vectors, 16 * place, median_of_3(a, b, c))
        count = third
    first, last = load(vectors, 0, 16), load(vectors, 16 * (count - 1), 16)
    return (first + last) * 0.5


@routine
def usual_of(values: Array, scratch: Array) -> float:
    """The usual one of any number of values. The scratch array needs 16 more."""
    vectors = (len(values) + 15) // 16
    for place in range(len(values)):
        scratch[place] = values[place]
    for place in range(len(values), 16 * vectors):
        scratch[place] = scratch[place - len(values)]
    usual = usual_along(scratch, vectors)
    return usual_across(usual, rotate(usual, 3))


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
