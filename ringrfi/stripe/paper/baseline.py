"""Step 3: the slow drift that all channels share, and each channel's part in it."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel, routine
from ringrfi.stripe.paper import byte_kernels, float_kernels, wide_kernels
from ringrfi.stripe.paper.running_median import running_median
from ringrfi.stripe.paper.workspace import Channels, Spectra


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
    # Three kernels, not one, so that they can be compiled side by side.
    floats, smooth = spectra.floats[:rows], baseline[: len(spectra.patched)]
    where, products = (floats, spectra.counted, spectra.times), channels.products
    # `products` is free as scratch until the last step.
    _average_band(block, flip, *where, channels.weight, products, channels.words, smooth)
    _smooth(half_window, smooth)
    _take_products(block, flip, *where, spectra.starts, baseline, channels.partial, products)


def fit_wide_baseline(
    block: Array, rows: int, half_window: int, spectra: Spectra, channels: Channels, baseline: Array
) -> None:
    smooth = baseline[: len(block)]
    where = (channels.pivot, spectra.floats[:rows], spectra.counted, spectra.times)
    wide_kernels.band_sums(block, *where, spectra.patched, channels.weight, smooth)
    _smooth(half_window, smooth)
    wide_kernels.take_products(block, *where, smooth, channels.products)


@kernel
def _average_band(
    block: Array,
    flip: int,
    floats: Array,
    counted: Array,
    times: Array,
    weights: Array,
    rounded: Array,
    words: Array,
    out: Array,
) -> None:
    _to_15_bits(weights, rounded)
    byte_kernels.band_sums(block, flip, rounded, words, out)
    float_kernels.band_sums(floats, counted, times, rounded, out)


@kernel
def _smooth(half_window: int, series: Array) -> None:
    medians = np.empty(len(series))
    running_median(series, half_window, medians)
    _to_fractions(medians, series)


@kernel
def _take_products(
    block: Array,
    flip: int,
    floats: Array,
    counted: Array,
    times: Array,
    starts: Array,
    baseline: Array,
    partial: Array,
    products: Array,
) -> None:
    for j in range(len(products)):
        products[j] = 0
    byte_kernels.add_products(block, flip, starts, baseline, partial, products)
    float_kernels.add_products(floats, counted, times, baseline, products)


@routine
def _to_15_bits(weights: Array, out: Array) -> None:
    """Whole numbers in proportion to the weights."""
    # Positive floats sort as their bits do, and an integer maximum vectorises.
    largest = np.int64(1)
    for j in range(len(weights)):
        largest = np.maximum(largest, np.float64(weights[j]).view(np.int64))
    scale = 32767 / max(np.int64(largest).view(np.float64), 1e-30)
    for j in range(len(weights)):
        out[j] = np.rint(weights[j] * scale)


@routine
def _to_fractions(series: Array, out: Array) -> None:
    """Centre and scale to multiples of 1/32768 between -1 and 1: only the shape is fitted."""
    low = high = series[0]
    for value in series:
        low, high = min(low, value), max(high, value)
    scale = 65534 / (high - low) if high > low else 0.0
    for t in range(len(series)):
        out[t] = np.rint((series[t] - low) * scale - 32767 * (high > low)) / 32768
