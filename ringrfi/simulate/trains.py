"""Pulsars as steady trains of pulses, which cost the same to simulate at any period."""

import math
from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import DISPERSION_S, Axes
from ringrfi.simulate.field import Stretch
from ringrfi.simulate.sky import Sky

_FWHM_SIGMAS = math.sqrt(8 * math.log(2))
_SCINTLE_S = 20.0


@dataclass(frozen=True)
class Train:
    """Gaussian pulses, widened by the sampling and by dispersion within a channel."""

    period_s: float
    dm: float
    width_s: float  # full width at half maximum
    pulse_snr: float  # what a matched filter would give for one pulse, without scintillation
    scintles: int = 0  # bright patches across the band

    def profile(self, times_s: Array, axes: Axes) -> Array:
        """Its shape in a dedispersed series, with a peak of 1."""
        return self._shape(times_s / self.period_s, np.median(self._sigmas_s(axes)))

    def block(self, stretch: Stretch) -> Array:
        """float32 [time, channel], in units of the noise."""
        axes, sigmas_s = stretch.axes, self._sigmas_s(stretch.axes)
        # Smearing conserves a channel's fluence.
        energy = np.sum(math.sqrt(math.pi) / (sigmas_s * axes.sample_time))
        peaks = (self.pulse_snr / math.sqrt(energy) / sigmas_s).astype(np.float32)
        turns, lags = (
            (each_s / self.period_s % 1).astype(np.float32)
            for each_s in (stretch.times_s, axes.delays_s(self.dm))
        )
        block = self._shape(turns[:, None] - lags, sigmas_s) * peaks
        return block * self._brightness(stretch) if self.scintles else block

    def _shape(self, turns: Array, sigmas_s: Array) -> Array:
        from_peak = turns - np.floor(turns) - 0.5
        sigmas = from_peak * np.asarray(self.period_s / sigmas_s, np.float32)
        return np.asarray(np.exp(-0.5 * np.minimum(sigmas**2, 100)))  # denormals are slow

    def _sigmas_s(self, axes: Axes) -> Array:
        smear_s = 2 * DISPERSION_S * self.dm * axes.channel_mhz / axes.frequencies_mhz**3
        return np.sqrt((self.width_s / _FWHM_SIGMAS) ** 2 + (smear_s**2 + axes.sample_time**2) / 12)

    def _brightness(self, stretch: Stretch) -> Array:
        """The power of a random complex field that changes slowly, with a mean of about 1."""
        generator, times_s = stretch.generator("scintles"), stretch.times_s
        across = np.linspace(0, self.scintles / 2, stretch.axes.channels)
        delays, rates, phases = generator.uniform(-1, 1, (3, 16, 1))
        spectra = np.exp(2j * np.pi * (delays * across + phases)).astype(np.complex64)
        changes = np.exp(1j * np.pi * rates * times_s / _SCINTLE_S).astype(np.complex64)
        return np.asarray(np.abs(changes.T @ spectra) ** 2 / len(spectra))


@dataclass(frozen=True)
class PulsedSky(Sky):
    train: Train | None = None

    def add_signals(self, field: Array, index: int) -> None:
        super().add_signals(field, index)
        if self.train:
            field += self.train.block(self.stretch(index))
