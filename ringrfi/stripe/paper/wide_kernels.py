"""The three passes that sum a block of float32 or 16-bit samples, where it lies.

A sample x is its float32 difference from the pivot, which is one good spectrum of the block. So
to read the pivot in place of a spectrum is to leave that spectrum out. Sums are float64, and a
pass takes several spectra at once, so that its sums are fetched only once for them all.
"""

import numpy as np
from numpy import float32, float64

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, inlined, kernel, routine
from ringrfi.kernels.simd import convert, load, multiply_add, prefetch, splat, store, total
from ringrfi.stripe.paper import float_kernels
from ringrfi.stripe.paper.byte_kernels import TURN_SPECTRA

_LINE_SAMPLES = 16  # a cache line of float32
_TILE_CHANNELS = 1024  # their pivots and weights, 12 kB, stay in L1


@inlined
def _eight(block: Array, at: int, pivot: Array) -> Array:
    return convert(convert(load(block, at, 8), float32) - pivot, float64)


@inlined
def _fetch(block: Array, at: int, samples: int) -> None:
    for line in range(0, samples, _LINE_SAMPLES):
        prefetch(block, at + line)


@allocating
def sum_powers(block: Array, pivot: Array, starts: Array, sums: Array) -> None:
    """As `byte_kernels.add_power_sums`, from 0."""
    width, spectra = block.shape[1], len(starts) - 1
    partial = np.zeros(5 * width)
    sums.fill(0)
    for t in range(0, spectra, TURN_SPECTRA):
        r = starts[t:]
        rows = r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8]
        ahead = (t + TURN_SPECTRA) * width
        for j in range(0, width, 8):
            _fetch(block, ahead + TURN_SPECTRA * j, TURN_SPECTRA * 8)
            centre, at = load(pivot, j, 8), 5 * j
            first, second = load(partial, at, 8), load(partial, at + 8, 8)
            third, lagged = load(partial, at + 16, 8), load(partial, at + 24, 8)
            fourth = load(partial, at + 32, 8)
            before = _eight(block, rows[0] + j, centre)
            for row in rows[1:]:
                x = _eight(block, row + j, centre)
                square = x * x
                first, second = first + x, second + square
                third = multiply_add(square, x, third)
                fourth = multiply_add(square, square, fourth)
                lagged, before = multiply_add(x, before, lagged), x
            for part in (first, second, third, lagged, fourth):
                store(partial, at, part)
                at += 8
        if (t + TURN_SPECTRA) % float_kernels.RUN_SPECTRA == 0 or t + TURN_SPECTRA == spectra:
            for j in range(0, width, 8):
                for row in range(5):
                    at, to = 5 * j + 8 * row, row * width + j
                    store(sums, to, load(sums, to, 8) + load(partial, at, 8))
                    store(partial, at, splat(0, float64, 8))


@kernel
def band_sums(
    block: Array,
    pivot: Array,
    floats: Array,
    counted: Array,
    times: Array,
    patched: Array,
    weights: Array,
    out: Array,
) -> None:
    """out[t] = the sum over channels of weight x. The float rows stand for the patched spectra."""
    spectra, width = block.shape
    partial = np.empty(32 * TURN_SPECTRA)
    for turn in range(0, spectra, TURN_SPECTRA):
        partial.fill(0)
        for tile in range(0, width, _TILE_CHANNELS):
            for t in range(turn, min(turn + TURN_SPECTRA, spectra)):
                whole = load(partial, 32 * (t - turn), 32)
                for j in range(tile, min(tile + _TILE_CHANNELS, width), 32):
                    _fetch(block, (t + TURN_SPECTRA) * width + j, 32)
                    x = convert(load(block, t * width + j, 32), float32) - load(pivot, j, 32)
                    whole = multiply_add(convert(x, float64), load(weights, j, 32), whole)
                store(partial, 32 * (t - turn), whole)
        for t in range(turn, min(turn + TURN_SPECTRA, spectra)):
            out[t] = total(load(partial, 32 * (t - turn), 32))
    float_kernels.band_sums(floats, counted, times, weights, out)


@kernel
def take_products(
    block: Array,
    pivot: Array,
    floats: Array,
    counted: Array,
    times: Array,
    series: Array,
    sums: Array,
) -> None:
    """sums[j] = the sum over time of series[t] x, with the float rows in their places."""
    sums.fill(0)
    first = 0
    for row in range(len(floats)):
        if counted[row]:
            _add_products(block, pivot, first, times[row], series, sums)
            float_kernels.add_products(
                floats[row : row + 1], counted[row:], times[row:], series, sums
            )
            first = times[row] + 1
    _add_products(block, pivot, first, len(block), series, sums)


@routine
def _add_products(
    block: Array, pivot: Array, first: int, stop: int, series: Array, sums: Array
) -> None:
    width = block.shape[1]
    for t in range(first, stop, 4):
        r0, s0 = _row_and_weight(t, stop, width, series)
        r1, s1 = _row_and_weight(t + 1, stop, width, series)
        r2, s2 = _row_and_weight(t + 2, stop, width, series)
        r3, s3 = _row_and_weight(t + 3, stop, width, series)
        for j in range(0, width, 8):
            _fetch(block, (t + 4) * width + 4 * j, 4 * 8)
            centre, found = load(pivot, j, 8), load(sums, j, 8)
            found = multiply_add(_eight(block, r0 + j, centre), s0, found)
            found = multiply_add(_eight(block, r1 + j, centre), s1, found)
            found = multiply_add(_eight(block, r2 + j, centre), s2, found)
            store(sums, j, multiply_add(_eight(block, r3 + j, centre), s3, found))


@inlined
def _row_and_weight(t: int, stop: int, width: int, series: Array) -> tuple[int, Array]:
    last = min(t, stop - 1)
    return last * width, splat(series[last] if t < stop else 0.0, float64, 8)
