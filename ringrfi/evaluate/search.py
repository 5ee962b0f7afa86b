"""Dedispersion and a boxcar single-pulse search. They measure; they are not a search pipeline."""

from dataclasses import dataclass

import numpy as np

from ringrfi.arrays import Array
from ringrfi.band import Axes
from ringrfi.simulate.signals import Burst

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # boxcars, in samples
_TREND_S = 0.25
_MAD_TO_SIGMA = 1.4826
_SUBBAND_CHANNELS = 32


@dataclass(frozen=True)
class Event:
    time_s: float  # at the top of the band
    dm: float
    snr: float


class Dedisperser:
    """Holds spectra channel by channel, to add them up along any DM."""

    def __init__(self, spectra: Array, axes: Axes) -> None:
        self.axes = axes
        self._by_channel = np.empty(spectra.shape[::-1], spectra.dtype)
        for start in range(0, len(spectra), 256):  # in pieces that stay in the cache
            self._by_channel[:, start : start + 256] = spectra[start : start + 256].T

    def series(self, dm: float, channels: Array | None = None) -> Array:
        """The channels' sum, for the times at which all of them have data."""
        channels = np.arange(self.axes.channels) if channels is None else channels
        return _shifted_sum(self._by_channel, channels, self._delays(dm)[channels])

    def _delays(self, dm: float) -> Array:
        return np.rint(self.axes.delays_s(dm) / self.axes.sample_time).astype(np.int64)


def _shifted_sum(rows: Array, chosen: Array, shifts: Array) -> Array:
    length = max(rows.shape[1] - int(shifts.max()), 0)
    total = np.zeros(length, np.int32 if rows.dtype.kind in "iu" else np.float64)
    for row, shift in zip(chosen, shifts, strict=True):
        total += rows[row, shift : shift + length]
    return total


def normalised(series: Array, sample_time: float) -> Array:
    """The series less its slow trend, in units of its own noise. Pulses sway neither."""
    step = min(max(round(_TREND_S / sample_time), 4 * _WIDTHS[-1]), len(series))
    pieces = series[: len(series) // step * step].reshape(-1, step)
    middles = (np.arange(len(pieces)) + 0.5) * step
    flat = series - np.interp(np.arange(len(series)), middles, np.median(pieces, axis=1))
    # The MAD of whole numbers is coarse, so it only picks the samples for a plain rms.
    rough = _MAD_TO_SIGMA * np.median(np.abs(flat))
    sigma = np.sqrt(np.mean(flat[np.abs(flat) <= 4 * rough] ** 2))
    return np.asarray(flat / sigma if sigma else flat * 0)


def boxcar_snr(series: Array, sample_time: float) -> Array:
    """At each sample, the best S/N of the boxcars centred on it."""
    running = np.concatenate([[0], np.cumsum(normalised(series, sample_time))])
    best = np.full(len(series), -np.inf)
    for width in _WIDTHS:
        snr = (running[width:] - running[:-width]) / np.sqrt(width)
        centred = best[width // 2 : width // 2 + len(snr)]
        np.maximum(centred, snr, out=centred)
    return best


def snr_near(snr: Array, time_s: float, reach_s: float, sample_time: float) -> float:
    """The highest of `boxcar_snr` about a known arrival time."""
    centre, reach = round(time_s / sample_time), max(round(reach_s / sample_time), 2)
    return float(snr[max(centre - reach, 0) : centre + reach + 1].max())


def burst_snr(data: Dedisperser, burst: Burst) -> float:
    """A known burst's S/N, at its own DM and in its own channels."""
    sample_time = data.axes.sample_time
    snr = boxcar_snr(data.series(burst.dm, burst.channels(data.axes)), sample_time)
    return snr_near(snr, burst.time_s, burst.width_s, sample_time)
