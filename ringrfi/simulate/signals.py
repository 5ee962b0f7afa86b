"""Dispersed bursts and pulsars. Amplitudes are in units of one channel's noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringrfi.arrays import Array
from ringrfi.band import DISPERSION_S, Axes

_FWHM_SIGMAS = 2.3548
_REACH_SIGMAS = 4


@dataclass(frozen=True)
class Burst:
    """A Gaussian pulse, widened by the sampling and by dispersion within a channel."""

    time_s: float  # of its peak, at the top of the band
    dm: float
    width_s: float  # full width at half maximum
    snr: float  # what a perfectly matched filter would give
    range_mhz: tuple[float, float] | None = None  # None: the whole band

    def channels(self, axes: Axes) -> Array:
        """The channels that it covers."""
        if self.range_mhz is None:
            return np.arange(axes.channels)
        return np.flatnonzero(axes.overlapping(self.range_mhz))

    def add_to(self, field: Array, first_sample: int, axes: Axes) -> None:
        """Add whatever part of the burst falls in field[time, channel]."""
        channels = self.channels(axes)
        arrival = (self.time_s + axes.delays_s(self.dm)[channels]) / axes.sample_time - first_sample
        smear_s = (
            2 * DISPERSION_S * self.dm * axes.channel_mhz / axes.frequencies_mhz[channels] ** 3
        )
        intrinsic = self.width_s / _FWHM_SIGMAS / axes.sample_time
        # In samples. The floor keeps a pulse from falling between two of them.
        sigma = np.sqrt(intrinsic**2 + (smear_s / axes.sample_time) ** 2 / 12 + 1 / 12).clip(0.5)
        # Every channel gets the same fluence, as smearing conserves it.
        fluence = self.snr / math.sqrt(np.sum(1 / (2 * math.sqrt(math.pi) * sigma)))
        reach = math.ceil(_REACH_SIGMAS * sigma.max())
        near = (arrival > -reach - 1) & (arrival < len(field) + reach)
        channels, arrival, sigma = channels[near], arrival[near], sigma[near]
        times = np.rint(arrival).astype(np.int64) + np.arange(-reach, reach + 1)[:, None]
        shape = np.exp(-0.5 * ((times - arrival) / sigma) ** 2) / (math.sqrt(2 * math.pi) * sigma)
        inside = (times >= 0) & (times < len(field))
        columns = np.broadcast_to(channels, times.shape)
        field[times[inside], columns[inside]] += fluence * shape[inside]


@dataclass(frozen=True)
class Pulsar:
    """A train of pulses whose strengths scatter log-normally about `pulse_snr`."""

    period_s: float
    dm: float
    width_s: float
    pulse_snr: float
    scatter: float = 0.3
    seed: int = 0

    def pulses(self, start_s: float, stop_s: float) -> Iterator[Burst]:
        """The pulses that reach the top of the band in a span of time."""
        for turn in range(math.ceil(start_s / self.period_s - 0.5), 1 << 62):
            time_s = (turn + 0.5) * self.period_s
            if time_s >= stop_s:
                return
            strength = np.random.default_rng([self.seed, turn % 2**63]).lognormal(0, self.scatter)
            yield Burst(time_s, self.dm, self.width_s, self.pulse_snr * strength)
