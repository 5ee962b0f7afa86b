"""A simulated observation of one patch of sky, a block at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.simulate import interference
from ringrfi.simulate.field import Field, Kind, Stretch
from ringrfi.simulate.signals import Burst, Pulsar

# Counts at the bandpass's peak. Samples stop at 127, so that they mean the same signed or not.
LEVEL_COUNTS, _SIGMA, FULL_SCALE = 36, 3.0, 127
_LEVEL_SIGMAS = np.float32(LEVEL_COUNTS / _SIGMA)


@dataclass(frozen=True)
class Sky:
    axes: Axes
    samples: int  # in a block
    seed: int
    bursts: tuple[Burst, ...] = ()
    pulsar: Pulsar | None = None
    kinds: tuple[Kind, ...] = interference.NARROWBAND + interference.IMPULSIVE
    faults: bool = True  # gain drift and lost packets
    post_correlation: bool = False  # a beam of int8 about 0, which sees interference as fringes
    noisy_signals: bool = False  # they bring their own noise, as interference does; not in exports

    def twin(self) -> "Sky":
        """The same noise and signals, and nothing else."""
        return replace(self, kinds=(), faults=False)

    @property
    def sigma_counts(self) -> Array:
        """Each channel's noise, under a bandpass with a ripple, a tilt and rolled-off edges."""
        across = np.linspace(-1, 1, self.axes.channels)
        ripple = 1 + 0.05 * np.sin(23 * across) - 0.08 * across
        return (_SIGMA * ripple * (1 - 0.5 * across**12)).astype(np.float32)

    def stretch(self, index: int) -> Stretch:
        return Stretch(self.axes, self.seed, index * self.samples, self.samples)

    def add_signals(self, field: Array, index: int) -> None:
        """Add the bursts and the pulsar to a block, in units of the noise."""
        start_s = index * self.samples * self.axes.sample_time
        stop_s = start_s + len(field) * self.axes.sample_time
        bursts = list(self.bursts)
        if pulsar := self.pulsar:
            reach_s = self.axes.sweep_s(pulsar.dm) + pulsar.period_s
            bursts += pulsar.pulses(start_s - reach_s, stop_s + pulsar.period_s)
        for burst in bursts:
            margin_s = 0.1 + burst.length_s(self.axes)
            if start_s - self.axes.sweep_s(burst.dm) - margin_s < burst.time_s < stop_s + margin_s:
                burst.add_to(field, index * self.samples, self.axes)

    def field(self, index: int) -> Field:
        """A block's interference."""
        field = Field(self.stretch(index), post_correlation=self.post_correlation)
        for kind in (*self.kinds, *[interference.gain_drift] * self.faults):
            kind(field)
        return field

    def counts(self, index: int, coupling: float = 1.0) -> tuple[Array, Array]:
        """A block's mean and its noise. `coupling` scales the interference that it picks up."""
        field = self.field(index)
        mean, sigma = field.seen * np.float32(coupling), field.power
        sigma *= np.float32(coupling)
        self.add_signals(mean, index)
        if self.noisy_signals:
            self.add_signals(sigma, index)
        sigma /= _LEVEL_SIGMAS
        sigma += 1
        if not self.post_correlation:
            mean += _LEVEL_SIGMAS
        for each in (mean, sigma):
            each *= field.gain
            each *= self.sigma_counts
        return mean, sigma

    def lost_spectra(self, index: int) -> Array:
        return interference.lost_spectra(self.stretch(index)) & self.faults

    def block(self, index: int, beam: int = 0, coupling: float = 1.0) -> Array:
        """uint8 [time, channel], or int8 for a post-correlation beam, with true Gaussian noise."""
        mean, sigma = self.counts(index, coupling)
        generator = self.stretch(index).generator("noise", beam, index)
        counts = generator.standard_normal(mean.shape, "f4")
        counts *= sigma
        counts += mean
        lowest, dtype = (-FULL_SCALE, np.int8) if self.post_correlation else (0, np.uint8)
        block = np.clip(np.rint(counts, out=counts), lowest, FULL_SCALE, out=counts).astype(dtype)
        block[self.lost_spectra(index)] = 0
        return block
