"""Spectra in units of their own noise, and their reduction to pixels."""

from collections.abc import Callable

import numpy as np

from ringrfi.base.arrays import Array

_IMPULSE_SIGMAS = 5.0  # noise reaches it once in two million samples
_ROUNDING_COUNTS = 12**-0.5


def in_sigmas(spectra: Array) -> Array:
    """Less the bandpass, over each channel's noise. Neither is swayed by interference."""
    values = np.nan_to_num(spectra.astype(np.float64), posinf=0, neginf=0)
    values -= np.median(values, axis=0)
    # From differences in time, which slow interference does not inflate, less the largest.
    steps = np.abs(np.diff(values, axis=0, append=values[-2:][:1]))
    usual = steps <= 3 * np.percentile(steps, 70, axis=0)
    noise = np.sqrt(np.mean(steps**2, axis=0, where=usual) / 2)
    least = _ROUNDING_COUNTS if spectra.dtype.kind in "ui" else values.std(axis=0)
    noise = np.where(noise > 0, noise, least)
    np.divide(values, noise, out=values, where=noise > 0)
    values -= values.clip(-4, 4).mean(axis=0)  # a median is coarse where levels are few
    return values.clip(-1e9, 1e9).astype(np.float32)


def dedispersed(
    block_at: Callable[[int], Array], block_samples: int, total: int, shown: range, delays: Array
) -> Array:
    """The samples `shown`, each channel taken `delays` later. Past the `total` they are zero."""
    out = np.zeros((len(shown), len(delays)), np.float32)
    stop = min(shown.stop + int(delays.max()), total)
    for first in range(shown.start - shown.start % block_samples, stop, block_samples):
        places = first - shown.start - delays  # where each channel's share of this block belongs
        if (wanted := (places < len(shown)) & (places > -block_samples)).any():
            block = block_at(first // block_samples)
            for place in np.unique(places[wanted]):
                channels, into = places == place, slice(max(place, 0), max(place + len(block), 0))
                out[into, channels] = block[max(-place, 0) :][: len(out[into]), channels]
    return out


def reduced(sigmas: Array, most: int, axis: int) -> tuple[Array, int]:
    """At most this many along an axis, still in sigmas, and how many went into each.

    Neighbours are added in pairs, which brings out what is faint and wide. An impulse, which
    adding would dilute, stands for its pair instead.
    """
    values, width = np.moveaxis(sigmas, axis, 0), 1
    while len(values) > most:
        whole = len(values) // 2 * 2
        a, b = values[0:whole:2], values[1:whole:2]
        sums, peaks = (a + b) / np.float32(2**0.5), np.where(np.abs(a) > np.abs(b), a, b)
        pairs = np.where(np.abs(peaks) > np.maximum(np.abs(sums), _IMPULSE_SIGMAS), peaks, sums)
        values, width = np.concatenate([pairs, values[whole:]]), 2 * width
    return np.moveaxis(values, 0, axis), width
