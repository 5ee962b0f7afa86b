"""Step 3: the slow drift that all channels share, and each channel's part in it."""

import numpy as np

from ringrfi.arrays import Array
from ringrfi.jit import kernel, routine
from ringrfi.stripe import byte_kernels, float_kernels
from ringrfi.stripe.running_median import running_median
from ringrfi.stripe.workspace import Channels, Spectra


@kernel
def fit_baseline(
    block: Array,
    flip: int,
    rows: int,
    half_window: int,
    spectra: Spectra,
    channels: Channels,
    baseline: Array,
) -> None:
    """Fill `baseline`, which is padded with zeros to whole turns, and `channels.products`."""
    floats, counted, times = spectra.floats[:rows], spectra.counted, spectra.times
    band_average = np.empty(len(spectra.patched))
    weights = channels.weight
    if len(block):
        weights = channels.products  # free until the products are taken
        to_15_bits(channels.weight, weights)
        byte_kernels.band_sums(block, flip, weights, channels.words, band_average)
    float_kernels.band_sums(floats, counted, times, weights, band_average)

    smooth = baseline[: len(band_average)]
    running_median(band_average, half_window, smooth)
    _to_fractions(smooth)

    products = channels.products
    products.fill(0)
    if len(block):
        byte_kernels.add_products(block, flip, spectra.starts, baseline, channels.partial, products)
    float_kernels.add_products(floats, counted, times, baseline, products)


@routine
def to_15_bits(weights: Array, out: Array) -> float:
    """Whole numbers in proportion to the weights. Returns the factor."""
    largest = np.int64(
        1
    )  # positive floats sort as their bits do, and an integer maximum vectorises
    for j in range(len(weights)):
        largest = np.maximum(largest, np.float64(weights[j]).view(np.int64))
    scale = 32767 / max(np.int64(largest).view(np.float64), 1e-30)
    for j in range(len(weights)):
        out[j] = np.rint(weights[j] * scale)
    return scale


@routine
def _to_fractions(series: Array) -> None:
    """Centre and scale to multiples of 1/32768 between -1 and 1: only the shape is fitted."""
    low = high = series[0]
    for value in series:
        low, high = min(low, value), max(high, value)
    scale = 65534 / (high - low) if high > low else 0.0
    for t in range(len(series)):
        series[t] = np.rint((series[t] - low) * scale - 32767 * (high > low)) / 32768
