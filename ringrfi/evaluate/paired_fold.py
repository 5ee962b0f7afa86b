"""A pulsar's folded S/N, from two runs that have the same noise: one with it and one without.

Their difference gives the signal with little scatter, even if it is faint. The run without it
gives the noise. Matching a whole series to the train of pulses is the same as folding it, and
matching the profile.

A very bright, fast pulsar raises its channels' sigma, so a filter that scales channels lowers its
signal and the noise alike. Only the run with it shows the second, so its noise is given too.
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
_HARMONIC_POWER = 0.01  # of the noise's. A bin in which the pulsar has more is not counted as noise


class Fold(NamedTuple):
    signal: float
    noise: float  # with any line that folds at the same rate
    noise_without_lines: float
    noise_between_harmonics: float  # of the run with the pulsar, and without lines too

    @property
    def snr(self) -> float:
        return self.signal / self.noise if self.noise else 0.0

    @property
    def snr_without_lines(self) -> float:
        return self.signal / self.noise_without_lines if self.noise_without_lines else 0.0

    @property
    def snr_between_harmonics(self) -> float:
        return self.signal / self.noise_between_harmonics if self.noise_between_harmonics else 0.0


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
    energy = np.sum(template**2)
    signal = np.sum((on - off) * template) / np.sqrt(energy)
    between = _between_harmonics(tapered_power(on, window), weights * signal**2 / energy)
    noises = (
        float(np.sqrt(np.average(power, weights=weights) / np.sum(window**2)))
        for power in (*_expected_powers(tapered_power(off, window)), between)
    )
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
    smooth = _sums_around(np.where(is_line, level, power)) / _sums_around(np.ones(len(power)))
    return np.where(is_line, power, smooth), smooth


def _between_harmonics(power: Array, of_pulsar: Array) -> Array:
    """The noise under a pulsar's lines, from the bins around that have no line of any kind."""
    level = noise_level(power)
    is_noise = (of_pulsar <= _HARMONIC_POWER * level) & (power <= _LINE_POWER * level)
    counts = _sums_around(is_noise)
    if not len(known := np.flatnonzero(counts)):
        return level
    means = _sums_around(power * is_noise)[known] / counts[known]
    return np.asarray(np.interp(np.arange(len(power)), known, means))


def _sums_around(values: Array) -> Array:
    bins = np.arange(len(values))
    reach = np.maximum(_AVERAGED_SHARE * bins, _LEAST_AVERAGED_BINS).astype(np.int64)
    first, stop = np.maximum(bins - reach, 1), np.minimum(bins + reach + 1, len(values))
    running = np.concatenate([[0], np.cumsum(values)])
    return np.asarray(running[stop] - running[first])
