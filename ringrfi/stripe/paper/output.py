"""Step 4: fold normalising, the baseline fit and the output scale into one pass that writes."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel, routine
from ringrfi.kernels.noise import NoiseTable
from ringrfi.kernels.simd import load, splat, total
from ringrfi.stripe.paper import byte_kernels, float_kernels, wide_write
from ringrfi.stripe.paper.patch import copy_as_floats
from ringrfi.stripe.paper.workspace import Channels, Spectra

_LEAST_VARIANCE = 1e-6  # below this the block is flat, and scaling would magnify rounding
_LEAST_FRACTION_BITS = 3  # with fewer, fixed point could miss by more than a count


@kernel
def write_output(
    block: Array,
    flip: int,
    rows: int,
    baseline: Array,
    levels: tuple[int, float, float, float],
    noise: NoiseTable,
    key: int,
    spectra: Spectra,
    channels: Channels,
    out: Array,
) -> None:
    """`levels` is the channel count, the noise gain, and the output's mean and sigma."""
    terms, patched = channels.terms, spectra.patched
    _output_terms(channels, baseline[: len(patched)], *levels)
    replace = np.empty(out.shape[1], np.int8)
    for j in range(len(replace)):
        replace[j] = -1 if channels.weight[j] == 0 else 0
    fixed = channels.words
    bits = byte_kernels.to_fixed_point(terms, fixed)
    if bits >= _LEAST_FRACTION_BITS:
        byte_kernels.write(block, flip, patched, fixed, bits, baseline, replace, noise, key, out)
    else:
        # A kept channel is so quiet that its gain outgrows fixed point.
        row, time, wanted = spectra.floats[-1:], np.empty(1, np.int64), np.empty(1, np.bool_)
        for t in range(len(block)):
            copy_as_floats(block, flip, t, row[0])
            time[0], wanted[0] = t, not patched[t]
            float_kernels.write(row, wanted, time, terms, baseline, replace, noise, key, out)
    floats, counted, times = spectra.floats[:rows], spectra.counted, spectra.times
    float_kernels.write(floats, counted, times, terms, baseline, replace, noise, key, out)


def write_wide_output(
    block: Array,
    rows: int,
    baseline: Array,
    levels: tuple[int, float, float, float],
    noise: NoiseTable,
    key: int,
    spectra: Spectra,
    channels: Channels,
    out: Array,
) -> None:
    replace = -(channels.weight == 0).view(np.int8)
    _write_patches(rows, baseline, levels, replace, noise, key, spectra, channels, out)
    wide_write.write(
        block, channels.pivot, spectra.patched, channels.terms, baseline, replace, noise, key, out
    )


@kernel
def _write_patches(
    rows: int,
    baseline: Array,
    levels: tuple[int, float, float, float],
    replace: Array,
    noise: NoiseTable,
    key: int,
    spectra: Spectra,
    channels: Channels,
    out: Array,
) -> None:
    """It also sets the terms."""
    _output_terms(channels, baseline[: len(spectra.patched)], *levels)
    floats, counted, times = spectra.floats[:rows], spectra.counted, spectra.times
    float_kernels.write(floats, counted, times, channels.terms, baseline, replace, noise, key, out)


@routine
def _output_terms(
    channels: Channels,
    baseline: Array,
    channel_count: int,
    noise_gain: float,
    output_mean: float,
    output_sigma: float,
) -> None:
    """`noise_gain` takes a noise byte to unit variance; 0 fills with the mean."""
    mean, weight, products, spectra = (
        channels.mean,
        channels.weight,
        channels.products,
        len(baseline),
    )
    level = power = 0.0
    for value in baseline:
        level += value
    level /= spectra
    for value in baseline:
        power += (value - level) ** 2
    per_power = 1 / power if power > 0 else 0.0
    gain, slope, offset = channels.terms[0], channels.terms[1], channels.terms[2]
    kept = 0
    for j in range(len(mean)):
        slope[j] = (mean[j] * spectra * level - products[j]) * weight[j] * per_power
        kept += weight[j] > 0
    # The block's variance follows from the fit: no pass over the data is needed.
    fitted = splat(0, np.float64, 16)
    for j in range(0, len(mean), 16):
        fitted += load(slope, j, 16) * load(slope, j, 16)
    unit_channels = channel_count if noise_gain else kept
    variance = (unit_channels - total(fitted) * power / spectra) / channel_count
    scale = output_sigma / np.sqrt(variance) if variance > _LEAST_VARIANCE else 0.0
    for j in range(len(mean)):
        gain[j] = scale * (weight[j] if weight[j] > 0 else noise_gain)
        slope[j] *= scale
    for j in range(len(mean)):
        centre = mean[j] if weight[j] > 0 else -0.5  # noise bytes are centred on -0.5
        offset[j] = output_mean - gain[j] * centre - slope[j] * level


@kernel
def fitted_power(baseline: Array, terms: Array, weight: Array, power: Array) -> None:
    """The variance of each sub-band's fit to the baseline, over the variance that is left."""
    sums = squares = scale = 0.0
    for value in baseline:
        sums, squares = sums + value, squares + value * value
    for j in range(len(weight)):
        if weight[j] > 0:
            scale = terms[0, j] / weight[j]
            break
    size, variance = len(weight) // len(power), (squares - sums**2 / len(baseline)) / len(baseline)
    per_square = max(variance, 0.0) / (scale * scale * size) if scale else 0.0
    for subband in range(len(power)):
        fitted = 0.0
        for j in range(subband * size, (subband + 1) * size):
            fitted += terms[1, j] * terms[1, j]
        power[subband] = fitted * per_square / max(1 - fitted * per_square, 1e-6)
