"""The interference in one simulated block, in units of one channel's noise.

The same seed gives the same interference, whichever blocks are asked for and in whatever order.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes

EVERY = slice(None)
_BASELINES = 12
_FRINGES_ACROSS_BAND = (3.0, 800.0)  # delays of 15 ns to 4 us, in a band of 200 MHz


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
        """Poisson events, of up to a second, that may reach this block: a start and a generator.

        They share the generator, so what one draws must not depend on the block.
        """
        times_s = self.times_s
        for second in range(max(int(times_s[0]) - 1, 0), int(times_s[-1]) + 1):
            generator = self.generator(kind, second)
            for _ in range(generator.poisson(rate_hz)):
                yield second + generator.random(), generator

    def span(self, start_s: float, duration_s: float) -> slice:
        """The block's spectra that an event covers: at least one, if it starts in the block."""
        first = round(start_s / self.axes.sample_time) - self.first_sample
        stop = first + max(round(duration_s / self.axes.sample_time), 1)
        return slice(min(max(first, 0), self.samples), min(max(stop, 0), self.samples))

    def part(self, generator: Generator, share: float) -> slice:
        """Some share of the band, anywhere in it: at least one channel."""
        count = max(round(share * self.axes.channels), 1)
        first = int(generator.random() * (self.axes.channels - count + 1))
        return slice(first, first + count)

    def wander(self, generator: Generator, shortest_s: float, longest_s: float) -> Array:
        """A smooth random signal of unit variance, from sinusoids with periods in a range."""
        periods_s = np.exp(generator.uniform(np.log(shortest_s), np.log(longest_s), 8))
        phases = self.times_s[:, None] / periods_s + generator.random(8)
        return np.asarray(np.sin(2 * np.pi * phases).sum(axis=1) / 2)

    def ripple(self, generator: Generator, features: float) -> Array:
        """A smooth random spectrum of about unit variance, with this many features in the band."""
        knots = generator.standard_normal(int(features) + 2)
        return np.interp(np.linspace(0, features, self.axes.channels), range(len(knots)), knots)


class Field:
    """What the kinds of interference add up to, as float32 [time, channel].

    `power` reaches every antenna, and brings its own noise. `seen` is how far it moves the beam:
    as much in an incoherent beam, but by fringes of either sign in a post-correlation one.
    """

    def __init__(self, stretch: Stretch, *, post_correlation: bool = False) -> None:
        self.stretch = stretch
        self.power = np.zeros((stretch.samples, stretch.axes.channels), np.float32)
        self.seen = np.zeros_like(self.power) if post_correlation else self.power
        self.gain = np.ones((stretch.samples, 1), np.float32)
        self._fringes: dict[float, Array] = {}

    def add(
        self,
        source: float,
        during: slice,
        channels: slice,
        profile: Array | float,
        spectrum: Array | None = None,
    ) -> None:
        """Power with a profile `during` some spectra, and a spectrum given across the whole band.

        `source` is any number that tells this transmitter from others: each has its own fringes.
        """
        if not self.power[during, channels].size:
            return
        power = np.asarray(profile, np.float32).reshape(-1, 1)
        if spectrum is not None:
            power = power * spectrum[channels].astype(np.float32)
        self.power[during, channels] += power
        if self.seen is not self.power:
            self.seen[during, channels] += power * self._fringes_of(source)[channels]

    def scale(self, during: slice, channels: slice, gain: Array | float) -> None:
        """Change the receiver's gain, for noise and signals alike."""
        if channels != EVERY and self.gain.shape != self.power.shape:
            self.gain = np.repeat(self.gain, self.power.shape[1], axis=1)
        self.gain[during, channels] *= np.asarray(gain, np.float32).reshape(-1, 1)

    def _fringes_of(self, source: float) -> Array:
        """Of unit rms. Each pair of antennas hears a source on the ground with its own delay."""
        if source not in self._fringes:
            generator = self.stretch.generator(f"fringes {source}")
            low, high = np.log(_FRINGES_ACROSS_BAND)
            turns = np.exp(generator.uniform(low, high, (_BASELINES, 1)))
            across = np.linspace(0, 1, self.stretch.axes.channels)
            phases = (2 * np.pi * (turns * across + generator.random((_BASELINES, 1)))).astype("f4")
            self._fringes[source] = np.cos(phases).sum(axis=0) * np.float32(2 / _BASELINES) ** 0.5
        return self._fringes[source]


Kind = Callable[[Field], None]


def log_uniform(generator: Generator, low: float, high: float) -> float:
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))
