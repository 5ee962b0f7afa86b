"""A simulated observation of one patch of sky, a block at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ringrfi.arrays import Array
from ringrfi.band import Axes
from ringrfi.simulate import interference
from ringrfi.simulate.interference import Kind, Stretch
from ringrfi.simulate.signals import Burst, Pulsar

# Counts at the bandpass's peak. Samples stop at 127, so that they mean the same signed or not.
LEVEL_COUNTS, _SIGMA, FULL_SCALE = 36, 3.0, 127


@dataclass(frozen=True)
class Sky:
    axes: Axes
    samples: int  # in a block
    seed: int
    bursts: tuple[Burst, ...] = ()
    pulsar: Pulsar | None = None
    kinds: tuple[Kind, ...] = interference.NARROWBAND + interference.IMPULSIVE
    faults: bool = True  # gain drift and lost packets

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
            margin_s = 0.1 + 2 * burst.width_s
            if start_s - self.axes.sweep_s(burst.dm) - margin_s < burst.time_s < stop_s + margin_s:
                burst.add_to(field, index * self.samples, self.axes)

    def expected_counts(self, index: int, coupling: float = 1.0) -> Array:
        """A block without its noise. `coupling` scales the interference that a beam picks up."""
        field = np.zeros((self.samples, self.axes.channels), np.float32)
        for kind in self.kinds:
            kind(field, self.stretch(index))
        if coupling != 1:
            field *= np.float32(coupling)
        self.add_signals(field, index)
        field += np.float32(LEVEL_COUNTS / _SIGMA)
        if self.faults:
            field *= interference.gain_drift(self.stretch(index)).astype(np.float32)[:, None]
        field *= self.sigma_counts
        return field

    def lost_spectra(self, index: int) -> Array:
        return interference.lost_spectra(self.stretch(index)) & self.faults

    def block(self, index: int, beam: int = 0, coupling: float = 1.0) -> Array:
        """uint8 [time, channel], with true Gaussian noise."""
        shape = (self.samples, self.axes.channels)
        counts = self.stretch(index).generator("noise", beam, index).standard_normal(shape, "f4")
        counts *= self.sigma_counts
        counts += self.expected_counts(index, coupling)
        block = np.clip(np.rint(counts, out=counts), 0, FULL_SCALE, out=counts).astype(np.uint8)
        block[self.lost_spectra(index)] = 0
        return block
