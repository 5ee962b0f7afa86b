"""The steps of the `robust` preset, in order."""

import numpy as np

from ringrfi.arrays import Array, aligned_zeros, read_only
from ringrfi.band import Axes
from ringrfi.stripe.byte_kernels import SUBBAND_CHANNELS
from ringrfi.stripe.fences import flag_channels
from ringrfi.stripe.patch import load_wide
from ringrfi.stripe.report import NOTHING_CLIPPED, Reason, StripeReport
from ringrfi.stripe.robust import passes
from ringrfi.stripe.robust.broadband import remove_broadband, steady_terms
from ringrfi.stripe.robust.impulses import remove_impulses
from ringrfi.stripe.robust.neighbours import flag_lingering, have_company, weights_for_picture
from ringrfi.stripe.robust.output import output_terms, write_block
from ringrfi.stripe.robust.picture import finish, new_picture, standardise
from ringrfi.stripe.robust.runs import set_runs_aside
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.steps import Steps

# Wide input becomes bytes with this noise and level, which leaves room for 55 sigma.
_WIDE_SIGMA_COUNTS, _WIDE_LEVEL_COUNTS = 4.0, -96.0
_WIDE_PROBE_SPECTRA = 128
_BRIEF_FAULTS = int(Reason.SKEWNESS | Reason.KURTOSIS)


class RobustSteps(Steps):
    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        super().__init__(axes, settings, spectra)
        self._picture = new_picture(spectra, self.width // SUBBAND_CHANNELS)
        subbands = len(self._picture.noise)
        self._removed = aligned_zeros((spectra, subbands), np.int16)
        self._removed_variance = np.zeros(subbands, np.float32)
        self._left_out = np.zeros(spectra, np.bool_)
        self._suspect = np.zeros(self.width, np.bool_)
        self._has_burst = np.zeros(subbands, np.bool_)
        self._peaks = aligned_zeros(self.width, np.int32)
        self._runs = np.zeros((self.width, 2), np.int64)
        middles = np.minimum((np.arange(subbands) + 0.5) * SUBBAND_CHANNELS, axes.channels - 1)
        self._delays = axes.delays_s(settings.min_dm)[middles.astype(int)] / axes.sample_time
        self._sweep_samples = axes.sweep_s(settings.min_dm) / axes.sample_time

    def clean(self, block: Array, reasons: Array, key: int, out: Array) -> StripeReport:
        settings, spectra, channels = self.settings, self.spectra, self.channels
        patched, flip = spectra.patched, -128 if block.dtype == np.uint8 else 0
        if block.itemsize > 1:
            data = self._wide_as_bytes(block, reasons)
        else:
            data = self.as_padded_bytes(block)
            if self.patches:
                passes.mark_patches(data, self.axes.channels, patched)
            else:
                patched[:] = False

        count = passes.sum_powers(data, flip, patched, spectra, channels)
        before = self._flag(count, reasons)
        first_weight = channels.inverse_sigma.copy()
        removed_unit = self._find_shared_interference(data, flip, before, key)
        if (self._left_out != patched).any():
            count = passes.sum_powers(data, flip, self._left_out, spectra, channels)
            before = self._flag(count, reasons)
        reasons, clipped = self._spare_single_runs(data, flip, count, reasons, before)

        run_share = (self._runs[:, 1] - self._runs[:, 0]) / max(count, 1)
        scale = output_terms(
            channels, first_weight, run_share, self._removed_variance, removed_unit, self.levels
        )
        fill = (settings.output_mean, scale * self.noise_gain)
        write_block(
            data, flip, patched, self._removed, clipped, fill, self.noise, key, channels, out
        )
        return StripeReport(reasons[: self.axes.channels], patched.copy(), clipped)

    def _flag(self, count: int, ruled_out: Array) -> Array:
        """Each channel's reasons, from the power sums as they stand."""
        reasons = ruled_out.copy()
        flag_channels(self.spectra.floats, 2, max(count, 1), self.kappa, self.channels, reasons)
        return reasons

    def _find_shared_interference(self, data: Array, flip: int, reasons: Array, key: int) -> float:
        """Fill `_removed` and `_left_out`. Returns the unit of `_removed`."""
        settings, picture, patched = self.settings, self._picture, self.spectra.patched
        channels, weight = self.channels, np.empty(self.width)
        weights_for_picture(reasons, channels, weight, self._suspect)
        passes.subband_means(data, flip, weight, channels, picture.live, picture.residual)
        standardise(picture, patched, settings.baseline, self.half_window)
        if settings.broadband:
            steady = steady_terms(self._sweep_samples, self.axes.sample_time)
            remove_broadband(picture, steady, self._sweep_samples, self.noise, key)
        self._has_burst[:] = False
        if settings.impulses:
            remove_impulses(picture, self._delays, self._has_burst)
        return finish(picture, patched, self._left_out, self._removed_variance, self._removed)

    def _spare_single_runs(
        self, data: Array, flip: int, count: int, ruled_out: Array, before: Array
    ) -> tuple[Array, Array]:
        """Each channel's final reasons, and the runs to clip as [channel, first, stop]."""
        settings, spectra, channels, runs = self.settings, self.spectra, self.channels, self._runs
        if not (count and (settings.keep_bursts or settings.clip_blips)):
            runs[:] = 0
            return before, NOTHING_CLIPPED
        bright = np.empty(self.width, np.bool_)
        passes.find_peaks(data, flip, spectra.starts, count, self._peaks)
        set_runs_aside(
            data, flip, count, self._peaks, before, self._suspect, spectra, channels, runs, bright
        )
        after = self._flag(count, ruled_out)
        flag_lingering(self._suspect, channels, after)

        if settings.keep_bursts and self._has_burst.any():
            # Another brief fault, such as a second burst, is no reason to lose this one.
            crossed = self._has_burst.repeat(SUBBAND_CHANNELS)[: self.width]
            spared = crossed & bright & (after <= _BRIEF_FAULTS)
            after[spared], channels.weight[spared] = 0, channels.inverse_sigma[spared]

        # Kept channels whose one run is bright, or had got them flagged.
        marked = np.flatnonzero(((before != 0) | bright) & (after == 0) & (runs[:, 1] > 0))
        in_burst = np.zeros(len(marked), np.bool_)
        have_company(self._peaks, runs, bright, before, marked, in_burst)
        bursts, blips = marked[in_burst], marked[~in_burst]
        for switch, these in ((settings.keep_bursts, bursts), (settings.clip_blips, blips)):
            if not switch:
                after[these] = before[these]
                channels.weight[these] *= before[these] == 0
        if not settings.clip_blips:
            return after, NOTHING_CLIPPED
        times = spectra.times
        return after, np.stack(
            [blips, times[runs[blips, 0]], times[runs[blips, 1] - 1] + 1], axis=1
        )

    def _wide_as_bytes(self, block: Array, reasons: Array) -> Array:
        count, patched = self.axes.channels, self.spectra.patched
        reasons[:count][load_wide(block, self.patches, self.spectra)] |= np.uint8(Reason.NON_FINITE)
        values = self.spectra.floats[: len(block), :count]
        good = np.flatnonzero(~patched | patched.all())
        probe = values[good[:: -(-len(good) // _WIDE_PROBE_SPECTRA)]].astype(np.float64)
        low, middle, high = np.percentile(probe, [16, 50, 84], axis=0)
        sigma = np.where(high > low, (high - low) / 2, np.abs(values - middle).max(axis=0) / 8)
        gain = _WIDE_SIGMA_COUNTS / np.where(sigma > 0, sigma, 1)
        counts = np.rint((values - middle) * gain + _WIDE_LEVEL_COUNTS)
        self.padded[:, :count] = counts.clip(-128, 127)
        return read_only(self.padded)
