"""Kinds of interference in beamformed spectra, in units of one channel's noise.

Each adds itself to one block's field[time, channel]. The same seed gives the same interference,
whichever blocks are asked for and in whatever order.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ringrfi.arrays import Array
from ringrfi.band import Axes

# Satellite and broadcast carriers that GMRT observers always flag, and navigation signals.
CARRIERS_MHZ = (
    *((low, low + 5.0) for low in (360.0, 365.0, 370.0, 375.0)),
    (764.6, 769.1),
    (1268.0, 1279.0),
    (1380.0, 1382.0),
)
_MAINS_HZ = 50.0


@dataclass(frozen=True)
class Stretch:
    """One block of one simulated observation."""

    axes: Axes
    seed: int
    first_sample: int
    samples: int

    @property
    def times_s(self) -> Array:
        return (self.first_sample + np.arange(self.samples)) * self.axes.sample_time

    def generator(self, kind: str, *identity: int) -> Generator:
        return np.random.default_rng([self.seed, zlib.crc32(kind.encode()), *identity])

    def events(self, kind: str, rate_hz: float) -> Iterator[tuple[float, Generator]]:
        """Poisson events, of up to a second, that may reach this block: a start and a generator."""
        times_s = self.times_s
        for second in range(max(int(times_s[0]) - 1, 0), int(times_s[-1]) + 1):
            generator = self.generator(kind, second)
            for _ in range(generator.poisson(rate_hz)):
                yield second + generator.random(), generator

    def span(self, start_s: float, duration_s: float) -> slice:
        """The block's spectra that an event covers: at least one, if it starts in the block."""
        first = round(start_s / self.axes.sample_time) - self.first_sample
        stop = first + max(round(duration_s / self.axes.sample_time), 1)
        return slice(max(first, 0), max(stop, 0))

    def wander(self, generator: Generator, shortest_s: float, longest_s: float) -> Array:
        """A smooth random signal of unit variance, from sinusoids with periods in a range."""
        periods_s = _log_uniform(generator, shortest_s, longest_s, 8)
        phases = self.times_s[:, None] / periods_s + generator.random(8)
        return np.asarray(np.sin(2 * np.pi * phases).sum(axis=1) / 2)


def carriers(field: Array, stretch: Stretch) -> None:
    """Satellite carriers of wandering power."""
    for number, range_mhz in enumerate(CARRIERS_MHZ):
        if len(channels := np.flatnonzero(stretch.axes.overlapping(range_mhz))):
            power = 3 * np.exp(0.4 * stretch.wander(stretch.generator("carrier", number), 0.05, 2))
            field[:, channels[0] : channels[-1] + 1] += power[:, None]


def keyed_lines(field: Array, stretch: Stretch) -> None:
    """Transmitters 1 to 3 channels wide, about one in 170 channels, that switch on and off."""
    for number in range(max(stretch.axes.channels // 170, 1)):
        generator = stretch.generator("keyed", number)
        first, width = generator.integers(stretch.axes.channels), generator.integers(1, 4)
        strength, threshold = generator.uniform(3, 12), generator.uniform(0, 1.3)
        on = stretch.wander(generator, 0.05, 1) > threshold
        field[on, first : first + width] += strength


def blips(field: Array, stretch: Stretch) -> None:
    """1 to 4 channels for 1 to 10 ms, 20 times a second in 4096 channels."""
    for start_s, generator in stretch.events("blip", 20 * stretch.axes.channels / 4096):
        first, width = generator.integers(stretch.axes.channels), generator.integers(1, 5)
        during = stretch.span(start_s, generator.uniform(1e-3, 10e-3))
        field[during, first : first + width] += generator.uniform(5, 15)


def power_line(field: Array, stretch: Stretch) -> None:
    """Bunches at each peak of the mains, one half cycle stronger, a third of the time."""
    generator = stretch.generator("mains")
    activity = np.clip(2 * (stretch.wander(generator, 0.7, 6) - 0.4), 0, 1)
    half_cycles = stretch.times_s * 2 * _MAINS_HZ
    from_peak_s = (half_cycles % 1 - 0.5) / (2 * _MAINS_HZ)
    bunch = np.exp(-0.5 * (from_peak_s / 0.8e-3) ** 2) * np.where(half_cycles % 2 < 1, 1, 0.5)
    flicker = stretch.generator("mains", stretch.first_sample).lognormal(0, 0.5, stretch.samples)
    frequencies_mhz = stretch.axes.frequencies_mhz
    slope = (frequencies_mhz / frequencies_mhz.mean()) ** -2
    strength = 0.3 * activity * bunch * flicker
    lit = strength > 1e-4
    field[lit] += np.outer(strength[lit], slope)


def sparks(field: Array, stretch: Stretch) -> None:
    """Whole-band impulses of 1 to 5 ms, twice a second, each with its own curved spectrum."""
    across = np.linspace(-1, 1, stretch.axes.channels)
    for start_s, generator in stretch.events("spark", 2):
        spectrum = np.exp(generator.normal(0, 0.6) * across + generator.normal(0, 0.6) * across**2)
        during = stretch.span(start_s, generator.uniform(1e-3, 5e-3))
        field[during] += _log_uniform(generator, 0.3, 3, 1) * spectrum / spectrum.mean()


def impulses(field: Array, stretch: Stretch) -> None:
    """5 to 25 MHz wide for 1 to 4 ms, twice a second."""
    axes = stretch.axes
    for start_s, generator in stretch.events("impulse", 2):
        centre = generator.uniform(0, axes.channels)
        half = generator.uniform(5, 25) / abs(axes.channel_mhz) / 2
        during = stretch.span(start_s, generator.uniform(1e-3, 4e-3))
        channels = slice(max(round(centre - half), 0), round(centre + half) + 1)
        field[during, channels] += _log_uniform(generator, 1, 5, 1)


def gain_drift(stretch: Stretch) -> Array:
    """The receiver's gain at each time: 1% rms, over 1 to 20 s."""
    return 1 + 0.01 * stretch.wander(stretch.generator("gain"), 1, 20)


def lost_spectra(stretch: Stretch) -> Array:
    """True where packets were lost: 1 to 6 spectra, every 4 s or so."""
    lost = np.zeros(stretch.samples, np.bool_)
    for start_s, generator in stretch.events("lost", 0.25):
        lost[stretch.span(start_s, generator.integers(1, 7) * stretch.axes.sample_time)] = True
    return lost


Kind = Callable[[Array, Stretch], None]
NARROWBAND: tuple[Kind, ...] = (carriers, keyed_lines, blips)
IMPULSIVE: tuple[Kind, ...] = (power_line, sparks, impulses)


def _log_uniform(generator: Generator, low: float, high: float, count: int) -> Array:
    return np.exp(generator.uniform(np.log(low), np.log(high), count))
