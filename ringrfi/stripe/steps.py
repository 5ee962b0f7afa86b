"""What every preset's steps share, and those of `paper`."""

from abc import ABC, abstractmethod

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros, read_only
from ringrfi.base.band import Axes
from ringrfi.kernels.noise import noise_table
from ringrfi.stripe.baseline import fit_baseline
from ringrfi.stripe.fences import flag_channels
from ringrfi.stripe.output import fitted_power, write_output
from ringrfi.stripe.patch import load_wide, patch_and_sum
from ringrfi.stripe.report import Reason, StripeReport
from ringrfi.stripe.robust.tiles import subband_channels
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.workspace import new_channels, new_spectra, padded_width


class Steps(ABC):
    """A preset's work on blocks of one length, and the scratch arrays for it."""

    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        self.axes, self.settings = axes, settings
        self.width = padded_width(axes.channels)
        self.noise = noise_table(self.width)
        self.noise_gain = 1 / self.noise.sigma_counts if settings.fills_with_noise else 0.0
        self.levels = (axes.channels, self.noise_gain, settings.output_mean, settings.output_sigma)
        self.patches = settings.patch and axes.channels > 1  # one channel always equals itself
        self.kappa = settings.kappa if settings.skewness_kurtosis else -1.0
        self.half_window = round(settings.omega / axes.sample_time) // 2
        self.spectra = new_spectra(spectra, self.width)
        self.channels = new_channels(self.width)
        self.padded = aligned_zeros((spectra, self.width), np.int8)  # untouched unless needed

    @abstractmethod
    def clean(self, block: Array, reasons: Array, key: int, out: Array) -> StripeReport:
        """Write to `out`, which is padded and aligned. `reasons` has the channels ruled out."""

    def as_padded_bytes(self, block: Array) -> Array:
        if block.shape[1] == self.width and block.flags.c_contiguous:
            return read_only(block.view(np.int8))
        self.padded[:, : block.shape[1]] = block.view(np.int8)
        return read_only(self.padded)


class PaperSteps(Steps):
    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        super().__init__(axes, settings, spectra)
        self._baseline = np.zeros(len(self.spectra.starts))
        self._subbands = self.width // subband_channels(axes.channels)

    def clean(self, block: Array, reasons: Array, key: int, out: Array) -> StripeReport:
        spectra, channels, noise, baseline = self.spectra, self.channels, self.noise, self._baseline
        count, flip = self.axes.channels, -128 if block.dtype == np.uint8 else 0
        if block.itemsize == 1:
            data = self.as_padded_bytes(block)
        else:
            data = read_only(self.padded[:0])
            reasons[:count][load_wide(block, self.patches, spectra)] |= np.uint8(Reason.NON_FINITE)
        rows = patch_and_sum(
            data, flip, count, self.patches, self.noise_gain, noise, key, spectra, channels
        )
        flag_channels(spectra.floats, rows, len(block), self.kappa, channels, reasons)
        if self.settings.baseline:
            fit_baseline(data, flip, rows, self.half_window, spectra, channels, baseline)
        write_output(data, flip, rows, baseline, self.levels, noise, key, spectra, channels, out)
        subtracted = self._subtracted(len(block)) if self.settings.baseline else None
        return StripeReport(reasons[:count], spectra.patched.copy(), subtracted=subtracted)

    def _subtracted(self, spectra: int) -> Array:
        power = np.empty(self._subbands, np.float32)
        fitted_power(self._baseline[:spectra], self.channels.terms, self.channels.weight, power)
        return power
