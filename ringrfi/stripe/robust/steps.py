"""The steps of the `robust` preset, in order."""

import numpy as np

from ringrfi.arrays import Array, read_only
from ringrfi.band import Axes
from ringrfi.stripe.patch import load_wide, mark_patches
from ringrfi.stripe.report import Reason, StripeReport
from ringrfi.stripe.robust import cuts, scale, sums
from ringrfi.stripe.robust.boxes import list_boxes
from ringrfi.stripe.robust.hum import Notch, add_hum
from ringrfi.stripe.robust.limits import cut_limits
from ringrfi.stripe.robust.output import write_block
from ringrfi.stripe.robust.pattern import add_pattern, new_pattern, subtract_pattern
from ringrfi.stripe.robust.terms import join_time, new_terms, split_time
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, new_tiles
from ringrfi.stripe.robust.tracks import TrackSearch
from ringrfi.stripe.robust.wander import wander_scale, wandering_subbands
from ringrfi.stripe.robust.whiten import new_tests, whiten
from ringrfi.stripe.robust.wide import to_bytes
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.steps import Steps


class RobustSteps(Steps):
    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        super().__init__(axes, settings, spectra)
        tiles = new_tiles(spectra, axes.channels, self.width)
        self.samples, self.columns, self.rows, self.picture = tiles
        self._limits = cut_limits(settings, axes.channels)
        self._search = TrackSearch(axes, settings.min_dm, self.picture, self.width)
        self._terms = terms = new_terms(*self.picture.sums.shape)
        self._tests = new_tests(settings, axes.sample_time, terms, self.width)
        self._pattern, self._wander_scale = (
            new_pattern(terms),
            wander_scale(terms, axes.sample_time),
        )
        self._notch = Notch(axes, settings.min_dm, self.picture)
        self._missing = np.ones(self.picture.sums.shape[1], np.bool_)  # patched, or past the end
        self._boxes = np.empty((1024, 4), np.int32)
        self._has_tracks = False

    def clean(self, block: Array, reasons: Array, key: int, out: Array) -> StripeReport:
        data, flip = self._as_bytes(block, reasons), -128 if block.dtype == np.uint8 else 0
        self._missing[: len(block)] = self.spectra.patched
        missing = np.packbits(self._missing, bitorder="little").view("<u2")  # a word a slab
        self._scale(data, flip, missing, reasons)
        self._protect(data, flip)
        self._cut(data, flip, reasons)
        hums = self.settings.broadband and self._notch.subtract(self.picture)
        self._whiten(reasons)
        if hums:
            add_hum(self._notch.hum, self.picture.removed)
        self._write(data, flip, key, out)
        while (count := list_boxes(self.samples.replaced, missing, reasons, self._boxes)) > len(
            self._boxes
        ):
            self._boxes = np.empty((2 * count, 4), np.int32)
        patched, boxes = self.spectra.patched.copy(), self._boxes[:count].copy()
        return StripeReport(reasons[: self.axes.channels], patched, boxes=boxes)

    def _as_bytes(self, block: Array, reasons: Array) -> Array:
        """It also finds the patched spectra."""
        count, patched = self.axes.channels, self.spectra.patched
        if block.itemsize > 1:
            non_finite = load_wide(block, self.patches, self.spectra)
            reasons[:count][non_finite] |= np.uint8(Reason.NON_FINITE)
            to_bytes(self.spectra.floats[: len(block), :count], patched, self.padded[:, :count])
            return read_only(self.padded)
        data = self.as_padded_bytes(block)
        if self.patches:
            mark_patches(data, count, patched)
        return data

    def _scale(self, data: Array, flip: int, missing: Array, reasons: Array) -> None:
        samples, columns = self.samples, self.columns
        if self._has_tracks:
            samples.protected.fill(0)
            self.picture.trust.fill(1)
        cuts.start_replaced(missing, samples)
        sums.sum_columns(data, flip, samples, columns)
        spectra = SLAB_SPECTRA - np.bitwise_count(missing)
        scale.scale_channels(np.flatnonzero(2 * spectra >= spectra.max()), columns)
        constant = (columns.gain == 0) & (reasons & np.uint8(Reason.NON_FINITE) == 0)
        reasons |= constant * np.uint8(Reason.CONSTANT)
        self._sum_rows(data, flip, reasons)

    def _protect(self, data: Array, flip: int) -> None:
        self._has_tracks = self.settings.keep_bursts and self._search.protect(
            self.columns, self.rows, self.picture, self.samples
        )
        if self._has_tracks:
            sums.sum_columns(data, flip, self.samples, self.columns)

    def _cut(self, data: Array, flip: int, reasons: Array) -> None:
        samples, picture = self.samples, self.picture
        cuts.cut_columns(self._limits, samples, self.columns, reasons)
        self._sum_rows(data, flip, reasons)
        cuts.cut_rows(self._limits, samples, self.rows, picture)

    def _sum_rows(self, data: Array, flip: int, reasons: Array) -> None:
        """Bring the rows and the picture up to date with what is left out."""
        cuts.cut_channels(reasons, self.samples)
        sums.sum_rows(data, flip, self.samples, self.columns, self.rows, self.picture)
        scale.measure_rows(self.rows)
        self.samples.stale.fill(False)

    def _whiten(self, reasons: Array) -> None:
        terms, picture, pattern = self._terms, self.picture, self._pattern
        split_time(
            picture, self.rows.noise.repeat(len(picture.sums) // len(self.rows.noise)), terms
        )
        has_pattern = subtract_pattern(terms, self._tests.limits[-1], pattern)
        wanders = wandering_subbands(terms, *self._wander_scale, self._limits.subband_wander)
        if self._has_tracks:
            wanders &= picture.trust.all(axis=1)  # whitening does less harm to a bright burst
        if wanders.any():
            channels = wanders.repeat(self.width // len(wanders)) & self.samples.kept
            reasons[channels] = Reason.AUTOCORRELATION
            cuts.cut_channels(reasons, self.samples)
            terms.weight[wanders] = 0
        whiten(terms, self._tests)
        if has_pattern:
            add_pattern(terms, pattern, 1.0)
        join_time(terms, picture.removed)

    def _write(self, data: Array, flip: int, key: int, out: Array) -> None:
        sigma, samples = self.settings.output_sigma, self.samples
        if not self.noise_gain:  # flat channels have no share in the block's variance
            sigma *= np.sqrt(self.axes.channels / max(int(samples.kept.sum()), 1))
        scales = np.float32(sigma) / np.sqrt(self.rows.noise)
        fill = (self.settings.output_mean, sigma * self.noise_gain)
        picture = (samples.replaced, self.columns, self.picture.removed, scales)
        write_block(data, flip, *picture, fill, self.noise, key, out)
