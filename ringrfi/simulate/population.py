"""Bursts drawn over the ranges that catalogues have, and telescopes drawn at random."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ringrfi.base.arrays import Array
from ringrfi.base.band import DISPERSION_S, Axes
from ringrfi.simulate.field import log_uniform
from ringrfi.simulate.shapes import Shape

LEAST_DM, _MOST_DM = 30.0, 2000.0
_MOST_VALUES = 2e7  # that a sweep spans, so that a run is short
_MOST_SMEAR_S = 0.06


@dataclass(frozen=True)
class Telescope:
    axes: Axes
    block_samples: int
    coherent: bool = False

    @property
    def most_dm(self) -> float:
        axes = self.axes
        by_length = _MOST_VALUES / axes.channels * axes.sample_time / axes.sweep_s(1)
        smear_s = 2 * DISPERSION_S * abs(axes.channel_mhz) / axes.frequencies_mhz.min() ** 3
        return float(min(by_length, _MOST_SMEAR_S / smear_s, _MOST_DM))

    @property
    def down(self) -> Array:
        """For each channel of a Shape: 0 at the top of the band, and 1 at its foot."""
        return np.linspace(0, 1, self.axes.channels)

    def draw_dm(self, generator: Generator) -> float:
        return log_uniform(generator, LEAST_DM, max(self.most_dm, LEAST_DM))

    def draw_width_s(self, generator: Generator) -> float:
        sample_time = self.axes.sample_time
        return log_uniform(generator, sample_time / 4, min(0.03, 40 * sample_time))


Draw = Callable[[Generator, Telescope], Shape]


def draw_telescope(generator: Generator) -> Telescope:
    """120 MHz to 6 GHz, with 7 to 70% of that as its band; a quarter dedisperse coherently."""
    while True:
        middle_mhz, channels = (
            log_uniform(generator, 120, 6000),
            1 << int(generator.integers(6, 13)),
        )
        band_mhz = middle_mhz * log_uniform(generator, 0.07, 0.7)
        sample_time = log_uniform(generator, 40e-6, 2e-3)
        axes = Axes(channels, sample_time, middle_mhz + band_mhz / 2, -band_mhz / channels)
        samples = min(round(1.05 / sample_time), 16384, (1 << 23) // channels)
        telescope = Telescope(axes, samples, generator.random() < 0.25)
        if telescope.most_dm > LEAST_DM:
            return telescope


def catalogued(generator: Generator, telescope: Telescope) -> Shape:
    """Half are narrow-band, and some of those drift down in parts. Two in five are scattered,
    and half scintillate.
    """
    width_s, narrow = telescope.draw_width_s(generator), generator.random() < 0.5
    centre, band = 0.5, 3.0
    if narrow:
        centre, band = generator.uniform(0.1, 0.9), log_uniform(generator, 0.1, 0.7)
    parts = int(generator.integers(2, 5)) if narrow and generator.random() < 0.4 else 1
    tail_s = telescope.draw_width_s(generator) if generator.random() < 0.4 else 0.0
    step_s = max(width_s / 5, telescope.axes.sample_time / 2)
    times_s = np.arange(-2 * width_s - step_s, (2 + 1.5 * parts) * width_s + 16 * tail_s, step_s)
    power = np.zeros((len(times_s), telescope.axes.channels))
    for part in range(parts):
        lower = 0.3 * band * (part - (parts - 1) / 2)
        profile = bell(times_s - 1.5 * part * width_s, np.hypot(width_s, 0.7 * step_s))
        spectrum = bell(telescope.down - centre - lower, band)
        power += generator.uniform(0.4, 1) * np.outer(profile, spectrum)
    if tail_s:
        scatter(power, tail_s / step_s, telescope)
    gains = None
    if generator.random() < 0.5:
        gains = scintles(generator, telescope.axes.channels, log_uniform(generator, 1e-3, 0.1))
    return Shape(power, step_s, telescope.draw_dm(generator), gains)


def bell(offsets: Array, width: float | Array) -> Array:
    """A Gaussian with this full width at half maximum."""
    return np.asarray(0.5 ** ((2 * offsets / width) ** 2))


def scatter(power: Array, tail: float, telescope: Telescope) -> None:
    """Add a tail of so many rows at mid-band, which goes as frequency^-4 up to 4 times that."""
    mhz = np.sort(telescope.axes.frequencies_mhz)[::-1]
    left = np.exp(-1 / (tail * np.minimum((mhz / mhz.mean()) ** -4, 4)))
    power *= 1 - left
    for row in range(1, len(power)):
        power[row] += left * power[row - 1]


def scintles(generator: Generator, channels: int, share: float) -> Array:
    """Strong scintillation: rays whose delays have an exponential tail, added as fields."""
    phasors = generator.normal(size=channels) + 1j * generator.normal(size=channels)
    return np.abs(np.fft.fft(phasors * np.exp(-np.pi * share * np.arange(channels)))) ** 2
