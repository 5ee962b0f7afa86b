"""The pass that writes a block of float32 or 16-bit samples, measured from the pivot.

An output is a float64 expression, rounded. float32 takes half the instructions, and rounds to the
same byte unless it is very near the edge of one. Only then is float64 used.
"""

import numpy as np
from numpy import float32, float64, int32, uint8

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.noise import NoiseTable, noise_bytes, run_starts
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    fence,
    halves,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    select,
    splat,
    stream,
)

_TILE_CHANNELS = 1024  # 17 bytes of terms for each take half of the smallest L1
_TILE_SPECTRA = 8  # of 4096 channels: these and as many fetched ahead fill the smallest L2
# With or without fused instructions, no part of the expression is rounded more than four times,
# each by 2^-24 of itself. One more allows for adding the doubt.
_ERROR_SHARE = 5 * 2.0**-24
_MOST_DOUBT_COUNTS = 1.0  # with this much, every output is in doubt
_FLOAT32_MOST = float(np.finfo(float32).max)


@kernel
def write(
    block: Array,
    pivot: Array,
    patched: Array,
    terms: Array,
    baseline: Array,
    replace: Array,
    noise: NoiseTable,
    key: int,
    out: Array,
) -> None:
    """out = gain x + slope baseline + offset, with noise for x where `replace` is -1."""
    spectra, width = block.shape
    rough = np.empty(3 * width, float32)
    doubt = _round_terms(terms, rough)
    trusted = doubt < _MOST_DOUBT_COUNTS
    for first in range(0, spectra, _TILE_SPECTRA):
        for tile in range(0, width, _TILE_CHANNELS):
            for t in range(first, min(first + _TILE_SPECTRA, spectra)):
                if patched[t]:
                    continue
                level = splat(baseline[t], float32, 32)  # exact: it has 16 bits
                value_at, sign_at = run_starts(key, t, noise.places)
                for j in range(tile, min(tile + _TILE_CHANNELS, width), 32):
                    prefetch(block, (t + _TILE_SPECTRA) * width + j)
                    prefetch(block, (t + _TILE_SPECTRA) * width + j + 16)
                    x = convert(load(block, t * width + j, 32), float32) - load(pivot, j, 32)
                    replaced = load(replace, j, 32)
                    if any_lane(replaced):
                        fill = noise_bytes(noise.values, noise.signs, value_at + j, sign_at + j)
                        x = select(replaced, convert(fill, float32), x)
                    y = multiply_add(
                        load(rough, 3 * j + 32, 32), level, load(rough, 3 * j + 64, 32)
                    )
                    y = multiply_add(load(rough, 3 * j, 32), x, y)
                    least, most = convert(y - doubt, int32), convert(y + doubt, int32)
                    counts = _as_bytes(least)
                    if not trusted or _differ(least, most):
                        counts = _exactly(x, terms, j, baseline[t])
                    stream(out, t * width + j, counts, 16)
    fence()


@routine
def _round_terms(terms: Array, rough: Array) -> np.float32:
    """Lay them out 32 channels at a time. Returns how many counts float32 can be wrong by."""
    reach = gain = 0.0
    for j in range(terms.shape[1]):
        at = 3 * (j - j % 32) + j % 32
        rough[at], rough[at + 32], rough[at + 64] = terms[0, j], terms[1, j], terms[2, j] + 0.5
        reach, gain = max(reach, abs(terms[1, j]) + abs(terms[2, j])), max(gain, terms[0, j])
    # Where the output fits a byte, gain x is at most 256 more than the other two parts.
    return float32(_ERROR_SHARE * (2 * reach + 257) if gain < _FLOAT32_MOST else _MOST_DOUBT_COUNTS)


@inlined
def _differ(least: Array, most: Array) -> bool:
    """Folded into one register first, which costs less than gathering 32 top bits."""
    low, high = halves(least - most)
    low, high = halves(low | high)
    return bool(any_lane(low | high))


@inlined
def _exactly(x: Array, terms: Array, j: int, baseline: float) -> Array:
    width, level = terms.shape[1], splat(baseline, float64, 32)
    y = multiply_add(load(terms, width + j, 32), level, load(terms, 2 * width + j, 32))
    y = multiply_add(load(terms, j, 32), convert(x, float64), y + 0.5)
    return _as_bytes(convert(y, int32))


@inlined
def _as_bytes(counts: Array) -> Array:
    return convert(minimum(maximum(counts, 0), 255), uint8)
