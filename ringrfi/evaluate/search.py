"""Dedispersion and a boxcar single-pulse search. They measure; they are not a search pipeline."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.simulate.signals import Burst
from ringrfi.volt.level import MAD_TO_SIGMA

THRESHOLD_SNR = 7.0
CLUSTER_S = 0.1

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # boxcars, in samples
_TREND_S = 0.25
_SUBBANDS = 128
_DM_STEP = 0.04


@dataclass(frozen=True)
class Trigger:
    time_s: float  # at the top of the band
    dm: float
    snr: float


class Dedisperser:
    """Holds spectra channel by channel, to add them up along any DM."""

    def __init__(self, spectra: Array, axes: Axes) -> None:
        self.axes = axes
        self.duration_s = len(spectra) * axes.sample_time
        self._by_channel = np.empty((axes.channels, len(spectra)), spectra.dtype)
        for start in range(0, len(spectra), 64):  # in pieces that stay in the cache
            self._by_channel[:, start : start + 64] = spectra[start : start + 64].T

    def series(self, dm: float, channels: Array | None = None) -> Array:
        """The channels' sum, for the times at which all of them have data."""
        channels = np.arange(self.axes.channels) if channels is None else channels
        delays = self._delays(dm)[channels]
        length = max(self._by_channel.shape[1] - delays.max(), 0)
        return _shifted_sum(self._by_channel, channels, delays)[:length]

    def trials(self, max_dm: float) -> Iterator[tuple[float, Array]]:
        """A series for each DM from 0 up, by way of sub-bands.

        The end of the data wraps round to their start, so that every DM covers the same time.
        """
        axes = self.axes
        subbands = np.array_split(np.arange(axes.channels), min(_SUBBANDS, axes.channels))
        firsts, lasts = (np.array([each[end] for each in subbands]) for end in (0, -1))
        samples_per_dm = axes.delays_s(1) / axes.sample_time
        smear_per_dm = np.abs(samples_per_dm[lasts] - samples_per_dm[firsts]).max()
        dm, summed_at = 0.0, None
        while dm <= max_dm:
            delays = self._delays(dm)
            if summed_at is None or (dm - summed_at) * smear_per_dm > max(
                2, dm * smear_per_dm / 10
            ):
                parts = np.array(
                    [
                        _shifted_sum(self._by_channel, each, delays[each] - delays[each[0]])
                        for each in subbands
                    ]
                )
                summed_at = dm
            yield dm, _shifted_sum(parts, np.arange(len(parts)), delays[firsts])
            dm += max(2 / max(samples_per_dm.max(), 1e-9), _DM_STEP * dm)

    def _delays(self, dm: float) -> Array:
        return np.rint(self.axes.delays_s(dm) / self.axes.sample_time).astype(np.int64)


def _shifted_sum(rows: Array, chosen: Array, shifts: Array) -> Array:
    total: Array = np.zeros(rows.shape[1], np.int32 if rows.dtype.kind in "iu" else np.float64)
    _add_shifted(rows, chosen, shifts % len(total), total)
    return total


@kernel
def _add_shifted(rows: Array, chosen: Array, shifts: Array, total: Array) -> None:
    for place in range(len(chosen)):
        row, shift = rows[chosen[place]], shifts[place]
        _add(row[shift:], total)
        _add(row[:shift], total[len(total) - shift :])


@inlined
def _add(values: Array, total: Array) -> None:
    for t in range(len(values)):
        total[t] += values[t]


def normalised(series: Array, sample_time: float) -> Array:
    """The series less its slow trend, in units of its own noise. Pulses sway neither."""
    step = min(max(round(_TREND_S / sample_time), 4 * _WIDTHS[-1]), len(series))
    pieces = series[: len(series) // step * step].reshape(-1, step)
    middles = (np.arange(len(pieces)) + 0.5) * step
    flat = series - np.interp(np.arange(len(series)), middles, np.median(pieces, axis=1))
    # The MAD of whole numbers is coarse, so it only picks the samples for a plain rms.
    rough = MAD_TO_SIGMA * np.median(np.abs(flat))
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


def burst_snrs(data: Dedisperser, bursts: list[Burst] | tuple[Burst, ...]) -> list[float]:
    """Known bursts' S/N, each at its own time and DM, and in its own channels."""
    sample_time, found, snr, made_for = data.axes.sample_time, [], np.zeros(0), None
    for burst in bursts:
        if made_for != (burst.dm, burst.range_mhz):
            made_for = (burst.dm, burst.range_mhz)
            snr = boxcar_snr(data.series(burst.dm, burst.channels(data.axes)), sample_time)
        centre, reach = (
            round(burst.time_s / sample_time),
            max(round(burst.width_s / sample_time), 2),
        )
        found.append(float(snr[max(centre - reach, 0) : centre + reach + 1].max()))
    return found


def search(data: Dedisperser, max_dm: float) -> list[Trigger]:
    """Events above the threshold, clustered: all DMs and widths in a tenth of a second make one."""
    sample_time, best = data.axes.sample_time, dict[int, Trigger]()
    for dm, series in data.trials(max_dm):
        snr = boxcar_snr(series, sample_time)
        above = np.flatnonzero(snr > THRESHOLD_SNR)
        above = above[np.argsort(-snr[above])]
        clusters, firsts = np.unique(
            (above * sample_time / CLUSTER_S).astype(int), return_index=True
        )
        for cluster, at in zip(clusters.tolist(), above[firsts].tolist(), strict=True):
            if cluster not in best or snr[at] > best[cluster].snr:
                best[cluster] = Trigger(at * sample_time, float(dm), float(snr[at]))
    return [best[cluster] for cluster in sorted(best)]
