"""Antenna voltages with impulses, cheaply enough to feed a node in real time from one core."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ringrfi.base.arrays import Array
from ringrfi.base.seeds import noise_key
from ringrfi.volt.level import Level
from ringrfi.volt.replace import noise_fill, write_noise
from ringrfi.volt.settings import Sampling

SIGMA_COUNTS = {8: 16.0, 4: 1.7}
_HALF_CYCLE_S = 0.01


def impulses(
    generator: Generator, start_s: float, stop_s: float
) -> Iterator[tuple[float, float, int]]:
    """Each impulse's start and length in seconds, and its strength in sigmas."""
    # Power lines: a bunch of short discharges at each peak of the mains.
    for half_cycle in range(int(start_s / _HALF_CYCLE_S), int(stop_s / _HALF_CYCLE_S) + 1):
        for _ in range(generator.poisson(4 if half_cycle % 2 else 2)):
            at_s = (half_cycle + 0.5) * _HALF_CYCLE_S + generator.normal(0, 0.5e-3)
            yield at_s, generator.uniform(2e-6, 20e-6), 5
    for rate_hz, shortest_s, longest_s, strength in ((20, 1e-6, 100e-6, 8), (0.5, 5e-3, 50e-3, 3)):
        for _ in range(generator.poisson(rate_hz * (stop_s - start_s))):  # sparks; long bursts
            yield (
                generator.uniform(start_s, stop_s),
                generator.uniform(shortest_s, longest_s),
                strength,
            )


class VoltageSource:
    """All inputs are hit by the same impulses. Each has its own noise."""

    def __init__(self, sampling: Sampling, sample_time: float, seed: int) -> None:
        self._byte_s = sample_time * sampling.per_byte
        self._seed = seed
        sigma = SIGMA_COUNTS[sampling.bits]
        self._fills = {
            strength: noise_fill(Level(strength * sigma, 0.0), sampling)
            for strength in (1, 3, 5, 8)
        }
        write_noise(np.empty(64, np.int8), self._fills[1], key=0)  # compile now

    def fill(self, index: int, out: Array) -> None:
        """Write block `index` of every input into out[input, byte, 1]."""
        block_s = out.shape[1] * self._byte_s
        generator = np.random.default_rng([self._seed, index])
        events = list(impulses(generator, index * block_s, (index + 1) * block_s))
        for number, samples in enumerate(out[:, :, 0]):
            key = noise_key("simulate", self._seed, number, index)
            write_noise(samples, self._fills[1], key)
            for event, (at_s, length_s, strength) in enumerate(events, 1):
                first = round((at_s - index * block_s) / self._byte_s)
                hit = samples[max(first, 0) : max(first + 1 + int(length_s / self._byte_s), 0)]
                write_noise(hit, self._fills[strength], key, first_run=event << 32)
