"""Folds spectra at a pulsar's period and DM, a block at a time, and gives the profile's S/N."""

import numpy as np

from ringrfi.base.arrays import Array, read_only
from ringrfi.base.band import Axes
from ringrfi.errors import SettingsError
from ringrfi.kernels.jit import kernel

_LEAST_BINS, _MOST_BINS = 16, 256
_WIDEST_SHARE = 0.25  # of the period


class Folder:
    """The period is the one seen at the telescope, and is taken to be constant."""

    def __init__(self, axes: Axes, period_s: float, dm: float) -> None:
        self.bins = min(int(period_s / axes.sample_time), _MOST_BINS)
        if self.bins < _LEAST_BINS:
            raise SettingsError(
                f"a period of {period_s:g} s is too short to fold: it needs "
                f"{_LEAST_BINS} samples, or {_LEAST_BINS * axes.sample_time:g} s"
            )
        self._turns_a_sample = axes.sample_time / period_s
        self._shifts = (
            np.rint(axes.delays_s(dm) / period_s * self.bins).astype(np.int64) % self.bins
        )

    def fold(self, block: Array, first_sample: int) -> Array:
        """[2, bin]: the sums, with each channel's mean taken off, and the counts. Blocks add."""
        turns = (first_sample + np.arange(len(block))) * self._turns_a_sample
        phases = (turns * self.bins).astype(np.int64) % self.bins
        if block.dtype != np.uint8:
            block = np.nan_to_num(block.astype(np.float32), posinf=0, neginf=0)
        folded = np.zeros((2, self.bins))
        _fold(
            read_only(np.ascontiguousarray(block)), phases, np.argsort(phases), self._shifts, folded
        )
        counts = np.bincount(phases, minlength=self.bins)
        channels = np.bincount(self._shifts, minlength=self.bins)
        spread = np.fft.rfft(counts) * np.fft.rfft(channels).conj()
        folded[1] = np.fft.irfft(spread, self.bins).round()
        return folded


def profile_snr(folded: Array) -> float:
    """The best boxcar's S/N, against the scatter of the bins well away from it."""
    sums, counts = folded
    profile = sums / np.maximum(counts, 1)
    bins = len(profile)
    running = np.concatenate([[0], np.cumsum(np.tile(profile - profile.mean(), 2))])
    widths = np.arange(1, int(_WIDEST_SHARE * bins) + 1)[:, None]
    starts = np.arange(bins)
    scores = (running[starts + widths] - running[starts]) / np.sqrt(widths * (1 - widths / bins))
    row, start = np.unravel_index(np.argmax(scores), scores.shape)
    width = row + 1
    margin = width // 2 + 1
    noise = np.roll(profile, -start)[width + margin : bins - margin].std(ddof=1)
    return float(scores[row, start] / noise) if noise else 0.0


@kernel
def _fold(block: Array, phases: Array, order: Array, shifts: Array, folded: Array) -> None:
    """Add up the spectra of each phase first, so that only the sums need shifting."""
    spectra, channels = block.shape
    bins = folded.shape[1]
    mean, summed = np.zeros(channels), np.zeros(channels, np.float32)
    for t in range(spectra):
        for j in range(channels):
            mean[j] += block[t, j]
    level = (mean / spectra).astype(np.float32)
    twice = np.zeros(2 * bins)
    for place in range(spectra):
        t = order[place]
        for j in range(channels):
            summed[j] += np.float32(block[t, j]) - level[j]
        if place == spectra - 1 or phases[order[place + 1]] != phases[t]:
            run = 0.0
            for j in range(channels):
                run += summed[j]
                if j == channels - 1 or shifts[j + 1] != shifts[j]:
                    twice[bins + phases[t] - shifts[j]] += run
                    run = 0.0
            summed.fill(0)
    for i in range(bins):
        folded[0, i] = twice[i] + twice[bins + i]
