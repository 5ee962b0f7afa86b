"""Finds the spectra that lost packets left flat. They and their neighbours are patched."""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel, routine

_PROBE_CHANNELS = 8  # these show of most spectra that they are not flat


def flat_spectra(block: Array) -> Array:
    """bool [time]: those with no two numbers that differ. NaN is no number."""

    def are_flat(spectra: Array) -> Array:
        return np.asarray(~(np.fmax.reduce(spectra, axis=1) > np.fmin.reduce(spectra, axis=1)))

    flat = are_flat(block[:, :: -(-block.shape[1] // _PROBE_CHANNELS)])
    flat[flat] = are_flat(block[flat])
    return flat


def with_neighbours(spectra: Array) -> Array:
    return np.convolve(spectra, [1, 1, 1])[1:-1] > 0


def load_wide(block: Array, patch: bool, patched: Array, floats: Array) -> Array:
    """Put 16-bit or float input in the float rows. Returns the channels with NaN or infinity."""
    patched[:] = False
    if patch:
        patched[:] = with_neighbours(flat_spectra(block))
    values = floats[: len(block), : block.shape[1]]
    # Taking a pivot off first keeps a large offset from costing precision.
    exact = np.promote_types(block.dtype, float32)
    with np.errstate(invalid="ignore", over="ignore"):
        np.subtract(block, block[np.argmin(patched)], out=values, dtype=exact, casting="unsafe")
    values[patched] = 0
    non_finite: Array = ~(np.isfinite(values.max(axis=0)) & np.isfinite(values.min(axis=0)))
    values[:, non_finite] = 0
    return non_finite


@kernel
def mark_patches(block: Array, channel_count: int, patched: Array) -> None:
    find_patches(block, channel_count, patched)


@routine
def find_patches(block: Array, channel_count: int, patched: Array) -> None:
    spectra = len(block)
    middle = channel_count // 128 * 64  # the band's edges are often constant
    probe = min(4, channel_count - middle)
    # No branch here waits on memory, so the cache misses of many spectra overlap.
    for t in range(spectra):
        differs = 0
        for j in range(middle + 1, middle + probe):
            differs |= block[t, j] ^ block[t, middle]
        patched[t] = differs == 0
    flat_before = False
    for t in range(spectra):
        flat = False
        if patched[t]:
            low = high = block[t, 0]
            for j in range(channel_count):
                low, high = min(low, block[t, j]), max(high, block[t, j])
            flat = low == high
        patched[t] = flat or flat_before
        if flat and t > 0:
            patched[t - 1] = True
        flat_before = flat
