"""The steps of the `paper` preset, in order."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.stripe.memory import Recall
from ringrfi.stripe.paper.baseline import fit_baseline, fit_wide_baseline
from ringrfi.stripe.paper.fences import flag_channels
from ringrfi.stripe.paper.output import fitted_power, write_output, write_wide_output
from ringrfi.stripe.paper.patch import patch_and_sum, patch_wide
from ringrfi.stripe.paper.wide_sums import sum_good_spectra
from ringrfi.stripe.paper.workspace import new_channels, new_spectra
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.robust.tiles import subband_channels
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.steps import Steps


class PaperSteps(Steps):
    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        super().__init__(axes, settings, spectra)
        self._levels = (axes.channels, self.noise_gain, settings.output_mean, settings.output_sigma)
        self._kappa = settings.kappa if settings.skewness_kurtosis else -1.0
        self._half_window = round(settings.omega / axes.sample_time) // 2
        self._spectra = new_spectra(np.zeros(spectra, np.bool_), self.width)
        self._channels = new_channels(self.width)
        self._baseline = np.zeros(len(self._spectra.starts))
        self._subbands = self.width // subband_channels(axes.channels)

    def clean(
        self, block: Array, reasons: Array, key: int, out: Array, recall: Recall
    ) -> StripeReport:
        (self._clean_bytes if block.itemsize == 1 else self._clean_wide)(block, reasons, key, out)
        subtracted = self._subtracted(len(block)) if self.settings.baseline else None
        patched = self._spectra.patched.copy()
        return StripeReport(reasons[: self.axes.channels], patched, subtracted=subtracted)

    def _clean_bytes(self, block: Array, reasons: Array, key: int, out: Array) -> None:
        spectra, channels, baseline = self._spectra, self._channels, self._baseline
        data, flip = self.as_padded_bytes(block), -128 if block.dtype == np.uint8 else 0
        count, noise = self.axes.channels, self.noise
        rows = patch_and_sum(
            data, flip, count, self.patches, self.noise_gain, noise, key, spectra, channels
        )
        flag_channels(spectra.floats, rows, len(block), self._kappa, channels, reasons)
        if self.settings.baseline:
            fit_baseline(data, flip, rows, self._half_window, spectra, channels, baseline)
        write_output(data, flip, rows, baseline, self._levels, noise, key, spectra, channels, out)

    def _clean_wide(self, block: Array, reasons: Array, key: int, out: Array) -> None:
        spectra, channels, baseline = self._spectra, self._channels, self._baseline
        data, rows = sum_good_spectra(block, self.wide, self.patches, spectra, channels, reasons)
        patch_wide(rows, self.noise_gain, self.noise, key, spectra, channels, reasons)
        flag_channels(spectra.floats, rows, len(block), self._kappa, channels, reasons)
        if self.settings.baseline:
            fit_wide_baseline(data, rows, self._half_window, spectra, channels, baseline)
        levels = self._levels
        write_wide_output(data, rows, baseline, levels, self.noise, key, spectra, channels, out)

    def _subtracted(self, spectra: int) -> Array:
        power = np.empty(self._subbands, np.float32)
        fitted_power(self._baseline[:spectra], self._channels.terms, self._channels.weight, power)
        return power
