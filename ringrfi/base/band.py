"""The time and frequency axes of a stream of spectra."""

from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array

DISPERSION_S = 4.148808e3  # delay in seconds at 1 MHz for a DM of 1


@dataclass(frozen=True)
class Axes:
    channels: int
    sample_time: float  # seconds
    first_mhz: float  # the centre of channel 0
    channel_mhz: float  # negative for a descending band

    @property
    def frequencies_mhz(self) -> Array:
        return self.first_mhz + self.channel_mhz * np.arange(self.channels)

    @property
    def last_mhz(self) -> float:
        return self.first_mhz + self.channel_mhz * (self.channels - 1)

    def delays_s(self, dm: float) -> Array:
        """How long after the top of the band a dispersed pulse reaches each channel."""
        top_mhz = max(self.first_mhz, self.last_mhz)
        return DISPERSION_S * dm * (self.frequencies_mhz**-2.0 - top_mhz**-2.0)

    def sweep_s(self, dm: float) -> float:
        """How long a dispersed pulse takes to cross the band."""
        return abs(DISPERSION_S * dm * (self.first_mhz**-2 - self.last_mhz**-2))

    def overlapping(self, *ranges_mhz: tuple[float, float]) -> Array:
        """True for each channel that any of the ranges reaches into."""
        centres_mhz, half_mhz = self.frequencies_mhz, abs(self.channel_mhz) / 2
        inside = np.zeros(self.channels, np.bool_)
        for ends in ranges_mhz:
            inside |= (centres_mhz + half_mhz > min(ends)) & (centres_mhz - half_mhz < max(ends))
        return inside
