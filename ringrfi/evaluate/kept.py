"""The share of a burst that a filter leaves, from two runs with the same noise.

One run has the burst and one lacks it, so the figure has almost no scatter: 0.9 means that a tenth
of the signal was erased.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.offline.spectra import stripe_for
from ringrfi.simulate.field import Field, Kind, Stretch
from ringrfi.simulate.population import Telescope
from ringrfi.simulate.shapes import Signal
from ringrfi.stripe.settings import StripeSettings

PLAIN_EVIDENCE = 50.0
_LEVEL_SIGMAS, _SIGMA_COUNTS = 12.0, 3.0
_MOST_COUNTS = 227  # where the output saturates
_POOL_VALUES = 1 << 24
_LEAST_SWEEP = 3  # samples


@dataclass(frozen=True)
class Scene:
    telescope: Telescope
    seed: int
    start: int  # the sample at which the signal begins
    kinds: tuple[Kind, ...] = ()

    def block(self, index: int) -> tuple[Array, Array, Array]:
        """Its noise, the interference's power, and the receiver's gain."""
        axes, samples = self.telescope.axes, self.telescope.block_samples
        field = Field(Stretch(axes, self.seed, index * samples, samples))
        for kind in self.kinds:
            kind(field)
        pool = _noise_pool(max(_POOL_VALUES, 2 * field.power.size))
        at = field.stretch.generator("noise", index).integers(len(pool) - field.power.size)
        noise = pool[at : at + field.power.size].reshape(field.power.shape)
        return noise, field.power, np.broadcast_to(field.gain, noise.shape)


@cache
def _noise_pool(values: int) -> Array:
    return np.random.default_rng(0).standard_normal(values, np.float32)


def as_counts(noise: Array, power: Array, gain: Array | float = 1.0) -> Array:
    """Power, in sigmas, brings its own noise."""
    counts = (noise * np.float32(_SIGMA_COUNTS / _LEVEL_SIGMAS) + np.float32(_SIGMA_COUNTS)) * gain
    counts *= power + np.float32(_LEVEL_SIGMAS)
    counts += np.float32(0.5)
    return np.clip(counts, 0, _MOST_COUNTS, out=counts).astype(np.uint8)


def kept(scene: Scene, signals: list[Signal], settings: StripeSettings) -> tuple[Array, Array]:
    """For each signal on its own: the share that is left, and what is left, in counts.

    They differ only in brightness. Both figures are of the sum that a search would make.
    """
    samples, first = scene.telescope.block_samples, signals[0]
    stripes = [stripe_for(scene.telescope.axes, settings) for _ in range(len(signals) + 1)]
    template = np.outer(first.profile / np.linalg.norm(first.profile), first.lit)
    given, left = np.zeros((2, len(signals)))
    for index in range(scene.start // samples, (scene.start + first.samples - 1) // samples + 1):
        noise, power, gain = scene.block(index)
        counts, out = as_counts(noise, power, gain), np.empty(noise.shape, np.uint8)
        where, own = first.cells(index * samples - scene.start, samples)
        stripes[-1].clean(counts, out, index=index)
        before, cleaned = counts[where].astype(np.float64), out[where].astype(np.float64)
        for place, signal in enumerate(signals):
            counts[where] = as_counts(noise[where], power[where] + signal.power[own], gain[where])
            stripes[place].clean(counts, out, index=index)
            given[place] += np.sum((counts[where] - before) * template[own])
            left[place] += np.sum((out[where] - cleaned) * template[own])
    left *= _SIGMA_COUNTS / settings.output_sigma
    return left / given, left


def evidence(signal: Signal) -> float:
    """The chi-squared by which the best undispersed event, any spectrum times any profile, misses
    it. Under `PLAIN_EVIDENCE`, no filter could be sure that it came from the sky.
    """
    whole, sweep = float(np.sum(signal.power.astype(np.float64) ** 2)), np.ptp(signal.lags)
    if np.ptp(signal.lags[signal.lit]) < _LEAST_SWEEP:
        return 0.0
    if sweep > 4 * len(signal.power):
        return whole / 2  # it is more, but this saves much time
    picture = np.zeros((signal.samples, len(signal.lags)), np.float32)
    where, own = signal.cells(0, signal.samples)
    picture[where] = signal.power[own]
    spectrum = picture.sum(axis=0)
    for _ in range(20):  # towards its largest singular value
        spectrum = picture.T @ (picture @ (spectrum / np.linalg.norm(spectrum)))
    return whole - float(np.linalg.norm(spectrum))
