"""The filters in plain float64 NumPy: the oracles for the kernels."""

from dataclasses import dataclass

import numpy as np


@dataclass
class StripeResult:
    out: np.ndarray  # before rounding
    patched: np.ndarray
    flagged: np.ndarray
    outside: np.ndarray  # [test, channel]
    tied: np.ndarray  # channels so near a fence that rounding decides


def running_median(series, half):
    return np.array(
        [np.median(series[max(t - half, 0) : t + half + 1]) for t in range(len(series))]
    )


def stripe(
    block,
    noise,
    half_window,
    *,
    kappa=4.0,
    patch=True,
    skewness_kurtosis=True,
    baseline=True,
    output_mean=64.0,
    output_sigma=3.0,
    zapped=False,
    flagged=None,
    fill_joins_baseline=False,
):
    """`noise` is the unit-variance fill: zeros for the mean. `flagged` overrides the fences."""
    x = block.astype(np.float64)
    spectra, channels = x.shape

    flat = (x == x[:, :1]).all(axis=1) & (patch and channels > 1)
    patched = flat | np.r_[flat[1:], False] | np.r_[False, flat[:-1]]
    good = x[~patched] if not patched.all() else np.zeros((1, channels))
    usable = np.isfinite(good).all(axis=0)
    good, x = np.where(usable, good, 0), np.where(usable, x, 0)
    usable &= (np.ptp(good, axis=0) > 0) & ~np.asarray(zapped)
    x[patched] = good.mean(axis=0) + good.std(axis=0) * noise[patched]

    z = np.where(usable, (x - x.mean(axis=0)) / np.where(usable, x.std(axis=0), 1), 0)
    lag = (z[1:] * z[:-1]).sum(axis=0) / spectra
    shape = np.array([(z**3).mean(axis=0), (z**4).mean(axis=0) - 3, lag])
    outside, tied = np.zeros((3, channels), bool), np.zeros(channels, bool)
    if skewness_kurtosis and usable.any():
        first, third = np.percentile(shape[:, usable], [25, 75], axis=1)[:, :, None]
        low, high = first - kappa * (third - first), third + kappa * (third - first)
        outside = ((shape < low) | (shape > high)) & usable
        nearest = np.minimum(abs(shape - low), abs(shape - high))
        tied = (nearest < 1e-4 * (1 + kappa) * (1 + abs(shape))).any(axis=0) & usable
    if flagged is None:
        flagged = ~usable | outside.any(axis=0)

    z[:, flagged] = noise[:, flagged] if fill_joins_baseline else 0
    if baseline:
        smooth = running_median(z.mean(axis=1), half_window)
        smooth -= smooth.mean()
        z -= z.mean(axis=0)
        if np.ptp(smooth) > 1e-12:
            z -= np.outer(smooth, smooth @ z / (smooth @ smooth))
    variance = z.var()
    if not fill_joins_baseline:
        variance += flagged.mean() * noise.any()
        z[:, flagged] = noise[:, flagged]
    scale = output_sigma / np.sqrt(variance) if variance > 1e-6 else 0
    return StripeResult((output_mean + scale * z).clip(0, 255), patched, flagged, outside, tied)


def unpack(packed):
    """Two's-complement nibbles, the low one first."""
    nibbles = np.stack([packed % 16, packed // 16], axis=1).reshape(-1).astype(int)
    return np.where(nibbles > 7, nibbles - 16, nibbles)


def pack(values):
    return (values[::2] % 16 + 16 * (values[1::2] % 16)).astype(np.uint8)


def volt(values, window, threshold=3.0, centre=0.0):
    """The integer-MAD sigma, and which samples are outliers."""
    distances = np.abs(values - np.float64(centre))
    mads = [np.median(distances[i : i + window]) for i in range(0, len(values), window)]
    sigma = 1.4826 * np.median(mads)
    return sigma, (distances > threshold * sigma) & (sigma > 0)
