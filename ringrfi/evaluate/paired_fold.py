"""A pulsar's folded S/N, from two runs that have the same noise: one with it and one without.

Their difference gives the signal with little scatter, even if it is faint. The run without it
gives the noise. Matching a whole series to the train of pulses is the same as folding it, and
matching the profile.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.lines import noise_level, tapered_power
from ringrfi.evaluate.search import Dedisperser
from ringrfi.simulate.trains import PulsedSky, Train

_LINE_POWER = 12.0  # noise passes it in one bin of 160,000
_AVERAGED_SHARE, _LEAST_AVERAGED_BINS = 0.1, 8  # on each side of a frequency


class Fold(NamedTuple):
    signal: float
    noise: float  # with any line that folds at the same rate
    noise_without_lines: float

    @property
    def snr(self) -> float:
        return self.signal / self.noise if self.noise else 0.0

    @property
    def snr_without_lines(self) -> float:
        return self.signal / self.noise_without_lines if self.noise_without_lines else 0.0


def pulsed_sky(band: scenes.Band, seed: int, channels: int, train: Train) -> PulsedSky:
    """The pulses bring no noise of their own, so that both runs have the same."""
    quiet = scenes.quiet_sky(band, seed, channels)
    return PulsedSky(quiet.axes, quiet.samples, seed, kinds=(), faults=False, train=train)


def observe_pair(sky: PulsedSky, blocks: int) -> tuple[Array, Array]:
    """With the pulsar, and without."""
    return scenes.observe(sky, blocks), scenes.observe(replace(sky, train=None), blocks)


def paired_fold(with_it: Array, without: Array, axes: Axes, train: Train) -> Fold:
    on, off = (Dedisperser(each, axes).series(train.dm) for each in (with_it, without))
    template = train.profile(np.arange(len(on)) * axes.sample_time, axes)
    template -= template.mean()
    window = np.hanning(len(on))
    weights = tapered_power(template, window)
    noises = (
        float(np.sqrt(np.average(power, weights=weights) / np.sum(window**2)))
        for power in _expected_powers(tapered_power(off, window))
    )
    signal = np.sum((on - off) * template) / np.sqrt(np.sum(template**2))
    return Fold(float(signal), *noises)


@lru_cache(maxsize=4)
def _ideal_fold(twin: PulsedSky, train: Train, blocks: int) -> Fold:
    with_it, without = (each / twin.sigma_counts for each in observe_pair(twin, blocks))
    return paired_fold(with_it, without, twin.axes, train)


def twin_fold(sky: PulsedSky, train: Train, blocks: int) -> Fold:
    """With no interference and no filter, and with a flat bandpass, as a filter would give it."""
    return _ideal_fold(replace(sky, kinds=(), faults=False, train=train), train, blocks)


def _expected_powers(power: Array) -> tuple[Array, Array]:
    """With the lines, and without. Only noise is averaged: a line harms a fold at its own rate."""
    level = noise_level(power)
    is_line = power > _LINE_POWER * level
    bins = np.arange(len(power))
    reach = np.maximum(_AVERAGED_SHARE * bins, _LEAST_AVERAGED_BINS).astype(np.int64)
    first, stop = np.maximum(bins - reach, 1), np.minimum(bins + reach + 1, len(power))
    running = np.concatenate([[0], np.cumsum(np.where(is_line, level, power))])
    smooth = (running[stop] - running[first]) / (stop - first)
    return np.where(is_line, power, smooth), smooth
