"""Finds the spectra that lost packets left flat. They and their neighbours are patched."""

import numpy as np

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
        differs = False
        for j in range(middle + 1, middle + probe):
            differs |= block[t, j] != block[t, middle]
        patched[t] = not differs
    flat_before = False
    for t in range(spectra):
        flat = False
        if patched[t]:
            others = 0
            for j in range(channel_count):
                others += block[t, j] != block[t, 0]
            flat = others == 0
        patched[t] = flat or flat_before
        if flat and t > 0:
            patched[t - 1] = True
        flat_before = flat
