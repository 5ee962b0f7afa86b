"""Dispersed bursts and pulsars. Amplitudes are in units of one channel's noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import DISPERSION_S, Axes

_FWHM_SIGMAS = 2.3548
_REACH_SIGMAS = 4
_REACH_TAILS = 8


@dataclass(frozen=True)
class Burst:
    """A Gaussian pulse, widened by the sampling and by dispersion within a channel."""

    time_s: float  # of its peak, at the top of the band
    dm: float
    width_s: float  # full width at half maximum
    snr: float  # what a perfectly matched filter would give
    range_mhz: tuple[float, float] | None = None  # None: the whole band
    scatter_s: float = 0.0  # its exponential tail at mid-band, which goes as frequency^-4
    scintles: float = 0.0  # bright patches across the band
    steps: int = 1  # it drifts down in this many parts, each two widths after the last

    def channels(self, axes: Axes) -> Array:
        """The channels that it covers."""
        if self.range_mhz is None:
            return np.arange(axes.channels)
        return np.flatnonzero(axes.overlapping(self.range_mhz))

    def length_s(self, axes: Axes) -> float:
        """How far from its arrival a channel can still see it, apart from smearing."""
        return 2 * self.steps * self.width_s + _REACH_TAILS * self._tails_s(axes).max()

    def add_to(self, field: Array, first_sample: int, axes: Axes) -> None:
        """Add whatever part of the burst falls in field[time, channel]."""
        channels = self.channels(axes)
        frequencies_mhz = axes.frequencies_mhz[channels]
        from_top = np.argsort(np.argsort(-frequencies_mhz))
        drift_s = 2 * self.width_s * (from_top * self.steps // len(channels))
        arrival_s = self.time_s + axes.delays_s(self.dm)[channels] + drift_s
        arrival = arrival_s / axes.sample_time - first_sample
        smear_s = 2 * DISPERSION_S * self.dm * axes.channel_mhz / frequencies_mhz**3
        intrinsic = self.width_s / _FWHM_SIGMAS / axes.sample_time
        # In samples. The floor keeps a pulse from falling between two of them.
        sigma = np.sqrt(intrinsic**2 + (smear_s / axes.sample_time) ** 2 / 12 + 1 / 12).clip(0.5)
        tail = self._tails_s(axes)[channels] / axes.sample_time
        # Smearing and scattering conserve a channel's fluence. This is within 5% with a tail.
        energy = 1 / np.hypot(2 * math.sqrt(math.pi) * sigma, 2.2 * tail)
        brightness = self._brightness(len(channels))
        fluence = brightness * self.snr / math.sqrt(np.sum(brightness**2 * energy))
        before = math.ceil(_REACH_SIGMAS * sigma.max())
        after = before + math.ceil(_REACH_TAILS * tail.max())
        near = (arrival > -after - 1) & (arrival < len(field) + before)
        channels, arrival, sigma = channels[near], arrival[near], sigma[near]
        times = np.rint(arrival).astype(np.int64) + np.arange(-before, after + 1)[:, None]
        shape = np.exp(-0.5 * ((times - arrival) / sigma) ** 2) / (math.sqrt(2 * math.pi) * sigma)
        if self.scatter_s:
            left = np.exp(-1 / tail[near])
            shape *= 1 - left
            for row in range(1, len(shape)):
                shape[row] += left * shape[row - 1]
        inside = (times >= 0) & (times < len(field))
        columns = np.broadcast_to(channels, times.shape)
        field[times[inside], columns[inside]] += (fluence[near] * shape)[inside]

    def _tails_s(self, axes: Axes) -> Array:
        return self.scatter_s * (2 * axes.frequencies_mhz / (axes.first_mhz + axes.last_mhz)) ** -4

    def _brightness(self, channels: int) -> Array:
        """Strong scintillation: the power of a random complex field."""
        if not self.scintles:
            return np.ones(channels)
        generator = np.random.default_rng(round(abs(self.time_s) * 1e6))
        knots = generator.standard_normal((int(self.scintles) + 2, 2)) @ [1, 1j]
        places = np.linspace(0, self.scintles, channels)
        return np.abs(np.interp(places, range(len(knots)), knots)) ** 2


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
