"""Step 1: replace the spectra that lost packets left flat, and sum each channel's powers."""

import numpy as np
from numpy import float32, int8

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.noise import NoiseTable
from ringrfi.kernels.simd import convert, load, splat, store
from ringrfi.stripe import byte_kernels, float_kernels
from ringrfi.stripe.workspace import Channels, Spectra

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


def load_wide(block: Array, patch: bool, spectra: Spectra) -> Array:
    """Put 16-bit or float input in the float rows. Returns the channels with NaN or infinity."""
    patched = spectra.patched
    patched[:] = False
    if patch:
        patched[:] = with_neighbours(flat_spectra(block))
    values = spectra.floats[: len(block), : block.shape[1]]
    # Taking a pivot off first keeps a large offset from costing precision.
    exact = np.promote_types(block.dtype, float32)
    with np.errstate(invalid="ignore", over="ignore"):
        np.subtract(block, block[np.argmin(patched)], out=values, dtype=exact, casting="unsafe")
    values[patched] = 0
    non_finite: Array = ~(np.isfinite(values.max(axis=0)) & np.isfinite(values.min(axis=0)))
    values[:, non_finite] = 0
    return non_finite


@kernel
def patch_and_sum(
    block: Array,
    flip: int,
    channel_count: int,
    patch: bool,
    noise_gain: float,
    noise: NoiseTable,
    key: int,
    spectra: Spectra,
    channels: Channels,
) -> int:
    """Fill `spectra` and `channels.sums`, and return how many float rows are in use."""
    patched, counted, linked = spectra.patched, spectra.counted, spectra.linked
    channels.sums.fill(0)
    if len(block):
        patched.fill(False)
        if patch:
            find_patches(block, channel_count, patched)
        rows = _lay_out_bytes(block, flip, spectra)
        byte_kernels.add_power_sums(block, flip, spectra.starts, channels.partial, channels.sums)
    else:
        rows = len(patched)
        for t in range(rows):
            spectra.times[t] = t
            counted[t] = not patched[t]
            linked[t] = t > 0 and counted[t] and counted[t - 1]
        float_kernels.add_power_sums(spectra.floats[:rows], counted, linked, channels.sums)

    good = len(patched)
    for row in range(rows):
        counted[row] = patched[spectra.times[row]]
        linked[row] = row > 0 and (counted[row] or counted[row - 1])
        good -= counted[row]
    if good < len(patched):
        floats = spectra.floats[:rows]
        gain, offset = channels.shape[0], channels.shape[1]  # not needed until the next step
        _patch_levels(channels.sums, max(good, 1), noise_gain, gain, offset)
        float_kernels.draw(floats, counted, spectra.times, gain, offset, noise, key)
        float_kernels.add_power_sums(floats, counted, linked, channels.sums)
    if not len(block):
        counted.fill(True)
    return rows


@inlined
def copy_as_floats(block: Array, flip: int, t: int, out: Array) -> None:
    """One spectrum of a byte block."""
    for j in range(0, len(out), 32):
        signed = load(block, t * len(out) + j, 32) ^ splat(flip, int8, 32)
        store(out, j, convert(signed, float32))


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


@routine
def _lay_out_bytes(block: Array, flip: int, spectra: Spectra) -> int:
    """Give a float row to each patched spectrum, its good neighbours, and the block's two ends."""
    count, width = block.shape
    patched = spectra.patched
    spectra.zeros.fill(flip)
    spectra.starts.fill(np.int64(spectra.zeros.ctypes.data) - np.int64(block.ctypes.data))
    rows = 0
    for t in range(count):
        if not patched[t]:
            spectra.starts[t + 1] = t * width
        if t == 0 or t == count - 1 or patched[t - 1] or patched[t] or patched[t + 1]:
            spectra.times[rows] = t
            if not patched[t]:
                copy_as_floats(block, flip, t, spectra.floats[rows])
            rows += 1
    return rows


@routine
def _patch_levels(sums: Array, good: int, noise_gain: float, gain: Array, offset: Array) -> None:
    """Terms that give a noise byte the mean and variance of each channel's good spectra."""
    for j in range(len(gain)):
        mean = sums[0, j] / good
        step = np.sqrt(max(sums[1, j] / good - mean * mean, 0.0)) * noise_gain
        gain[j], offset[j] = step, mean + step / 2
