"""Step 1: replace the spectra that lost packets left flat, and sum each channel's powers."""

import numpy as np
from numpy import float32, int8

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.noise import NoiseTable
from ringrfi.kernels.simd import convert, load, splat, store
from ringrfi.stripe.paper import byte_kernels, float_kernels
from ringrfi.stripe.paper.float_kernels import RUN_SPECTRA
from ringrfi.stripe.paper.workspace import Channels, Spectra
from ringrfi.stripe.patch import find_patches
from ringrfi.stripe.report import Reason

_NON_FINITE = int(Reason.NON_FINITE)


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
    spectra.patched.fill(False)
    if patch:
        find_patches(block, channel_count, spectra.patched)
    rows = _lay_out_bytes(block, flip, spectra)
    channels.sums.fill(0)
    byte_kernels.add_power_sums(block, flip, spectra.starts, channels.partial, channels.sums)
    if _draw_patches(rows, noise_gain, noise, key, spectra, channels):
        for start in range(0, rows, RUN_SPECTRA):
            stop = min(start + RUN_SPECTRA, rows)
            float_kernels.add_power_sums(
                spectra.floats, start, stop, spectra.counted, spectra.linked, channels.sums
            )
    return rows


@kernel
def patch_wide(
    rows: int,
    noise_gain: float,
    noise: NoiseTable,
    key: int,
    spectra: Spectra,
    channels: Channels,
    reasons: Array,
) -> None:
    """Draw the patches of a wide block whose good spectra have been summed, and add them."""
    if _draw_patches(rows, noise_gain, noise, key, spectra, channels):
        start, times = 0, spectra.times
        for stop in range(1, rows + 1):
            # Where the runs end decides the sums' last bits, and a seed must keep its bytes.
            if stop == rows or times[stop] // RUN_SPECTRA != times[start] // RUN_SPECTRA:
                float_kernels.add_power_sums(
                    spectra.floats, start, stop, spectra.counted, spectra.linked, channels.sums
                )
                start = stop
        for j in range(len(reasons)):
            if not channels.sums[1, j] < np.inf:  # the noise drawn was too large for float32
                reasons[j] |= _NON_FINITE
                for row in range(rows):
                    spectra.floats[row, j] = 0
                for row in range(len(channels.sums)):
                    channels.sums[row, j] = 0


@inlined
def _draw_patches(
    rows: int, noise_gain: float, noise: NoiseTable, key: int, spectra: Spectra, channels: Channels
) -> bool:
    """Returns whether there are any."""
    patched, counted, linked = spectra.patched, spectra.counted, spectra.linked
    good = len(patched)
    for row in range(rows):
        counted[row] = patched[spectra.times[row]]
        linked[row] = row > 0 and (counted[row] or counted[row - 1])
        good -= counted[row]
    if good == len(patched):
        return False
    gain, offset = channels.shape[0], channels.shape[1]  # not needed until the next step
    _patch_levels(channels.sums, max(good, 1), noise_gain, gain, offset)
    float_kernels.draw(spectra.floats[:rows], counted, spectra.times, gain, offset, noise, key)
    return True


@inlined
def copy_as_floats(block: Array, flip: int, t: int, out: Array) -> None:
    """One spectrum of a byte block."""
    for j in range(0, len(out), 32):
        signed = load(block, t * len(out) + j, 32) ^ splat(flip, int8, 32)
        store(out, j, convert(signed, float32))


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
