"""The steps of the `robust` preset, in order."""

import numpy as np

from ringrfi.base.arrays import Array, on_large_pages, read_only
from ringrfi.base.band import Axes
from ringrfi.stripe.memory import Memory, Recall
from ringrfi.stripe.patch import mark_patches
from ringrfi.stripe.reach import min_dm_for
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.robust.cut import cuts
from ringrfi.stripe.robust.cut.flashes import cut_flashes
from ringrfi.stripe.robust.limits import cut_limits
from ringrfi.stripe.robust.notch.step import Notch
from ringrfi.stripe.robust.protect.search import TrackSearch
from ringrfi.stripe.robust.protect.shield import spare_tracks
from ringrfi.stripe.robust.scale import levels
from ringrfi.stripe.robust.scale.columns import sum_columns
from ringrfi.stripe.robust.scale.rows import sum_divided_rows, sum_rows
from ringrfi.stripe.robust.scale.to_bytes import to_bytes
from ringrfi.stripe.robust.tiles import new_tiles
from ringrfi.stripe.robust.whiten.bands import new_tests, whiten
from ringrfi.stripe.robust.whiten.patterns import add_patterns, new_patterns, subtract_patterns
from ringrfi.stripe.robust.whiten.seams import find_rises
from ringrfi.stripe.robust.whiten.terms import join_time, new_terms, split_time
from ringrfi.stripe.robust.whiten.wander import drop_wanderers, wander_scale
from ringrfi.stripe.robust.write.account import Account
from ringrfi.stripe.robust.write.boxes import list_boxes
from ringrfi.stripe.robust.write.fixed import Levels
from ringrfi.stripe.robust.write.output import write_block
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.steps import Steps


class RobustSteps(Steps):
    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        super().__init__(axes, settings, spectra)
        with on_large_pages():
            self._allocate(axes, settings, spectra)

    def _allocate(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        self.patched = np.zeros(spectra, np.bool_)
        tiles = new_tiles(spectra, axes.channels, self.width)
        self.samples, self.columns, self.rows, self.picture = tiles
        divided = len(self.picture.sums) > len(self.rows.noise)
        self._rows_kernel = sum_divided_rows if divided else sum_rows
        self._limits = cut_limits(settings, axes.channels)
        self._search = TrackSearch(axes, min_dm_for(axes, settings), self.picture, self.width)
        self._terms = terms = new_terms(*self.picture.sums.shape)
        self._tests = new_tests(settings, axes.sample_time, terms, self.width)
        self._patterns = new_patterns(terms)
        self._wander = (*wander_scale(terms, axes.sample_time), self._limits.subband_wander)
        least_hz = 0 if settings.baseline else 1 / settings.omega
        min_dm = min_dm_for(axes, settings)
        self._periodic = Notch(axes, min_dm, least_hz, self.picture, self.width)
        self._rises = np.zeros(len(self.picture.sums), np.float32)
        self._levels = Levels(
            axes.channels, settings.output_mean, settings.output_sigma, self.noise_gain
        )
        self._boxes = np.empty((1024, 4), np.int32)
        self._has_tracks = self._has_bright = False
        self._account = Account(axes, spectra, self.picture, self.columns)

    def clean(
        self, block: Array, reasons: Array, key: int, out: Array, recall: Recall
    ) -> StripeReport:
        data, flip = self._as_bytes(block, reasons), -128 if block.dtype == np.uint8 else 0
        self._scale(data, flip, reasons)
        self._protect(data, flip)
        self._cut(data, flip, reasons)
        with recall() as memory:
            self._notch(memory)
            self._whiten(reasons, memory)
            if not np.count_nonzero(self.samples.kept):  # as after a block that was lost
                memory.clear()
        self._write(data, flip, key, out)
        return self._report(reasons)

    def _as_bytes(self, block: Array, reasons: Array) -> Array:
        """It also finds the patched spectra."""
        count, patched = self.axes.channels, self.patched
        if count < self.width:
            self.padded[:, count:] = 0  # it holds the last block's output
        if block.itemsize > 1:
            to_bytes(block, self.wide, self.patches, patched, reasons, self.padded)
            return read_only(self.padded)
        data = self.as_padded_bytes(block)
        if self.patches:
            mark_patches(data, count, patched)
        return data

    def _scale(self, data: Array, flip: int, reasons: Array) -> None:
        samples, columns = self.samples, self.columns
        if self._has_bright:
            samples.protected.fill(0)
        if self._has_tracks:
            self.picture.trust.fill(1)
        cuts.start_block(self.patched, samples)
        sum_columns(data, flip, True, samples, columns)
        levels.scale_channels(samples.missing, columns, reasons)
        self._sum_rows(data, flip, reasons)

    def _protect(self, data: Array, flip: int) -> None:
        if not self.settings.keep_bursts:
            return
        self._has_tracks, self._has_bright = self._search.protect(
            data, flip, self.columns, self.rows, self.picture, self.samples
        )
        if self._has_bright:
            self.samples.marked[:] = self.samples.stale
            sum_columns(data, flip, False, self.samples, self.columns)

    def _cut(self, data: Array, flip: int, reasons: Array) -> None:
        cuts.cut_columns(self._limits, self.samples, self.columns, reasons)
        self._sum_rows(data, flip, reasons)
        cuts.cut_rows(self._limits, self.samples, self.rows, self.picture.counts)
        cut_flashes(self._limits.flash, self.picture, self.samples)

    def _sum_rows(self, data: Array, flip: int, reasons: Array) -> None:
        """Bring the rows and the picture up to date with what is left out."""
        cuts.cut_channels(reasons, self.samples)
        self._rows_kernel(data, flip, self.samples, self.columns, self.rows, self.picture)
        levels.measure_rows(self.samples.stale, self.rows)

    def _notch(self, memory: Memory) -> None:
        if "doubts" not in memory:
            memory["doubts"] = np.ones(len(self._rises), np.float32)
        if self.settings.broadband:
            sky_power = self._search.kept_power if self._has_bright else 0.0
            noise, doubts = self.rows.noise, memory["doubts"]
            self._periodic.subtract(noise, doubts, memory, self._has_tracks, float(sky_power))

    def _whiten(self, reasons: Array, memory: Memory) -> None:
        terms, picture, patterns = self._terms, self.picture, self._patterns
        split_time(picture, self.rows.noise, terms)
        count = subtract_patterns(terms, self._tests.limits[-1], patterns)
        if drop_wanderers(terms, *self._wander, picture.trust, memory["doubts"], reasons):
            cuts.cut_channels(reasons, self.samples)
        if self.settings.baseline:
            found = (self.columns, self.samples.kept, picture.trust, self._has_tracks)
            find_rises(*found, memory, self._rises)
        whiten(terms, self._tests, self._rises)
        if count:
            add_patterns(terms, patterns, count)
        join_time(terms, self.axes.channels, picture.removed)
        self._periodic.put_back(picture.removed)
        if self._has_tracks:
            spare_tracks(picture.trust, picture.removed)

    def _write(self, data: Array, flip: int, key: int, out: Array) -> None:
        self._periodic.fit_fringes(data, flip, self.samples, self.columns)
        found = (
            self.samples,
            self.columns,
            self.rows,
            self.picture.removed,
            self._periodic.fringes,
        )
        write_block(data, flip, *found, self._levels, self.noise, key, out)

    def _report(self, reasons: Array) -> StripeReport:
        while (count := list_boxes(self.samples, reasons, self._boxes)) > len(self._boxes):
            self._boxes = np.empty((2 * count, 4), np.int32)
        patched, boxes = self.patched.copy(), self._boxes[:count].copy()
        lost = self._account.settle(self.samples.kept, self.rows.noise, boxes, self._search.events)
        return StripeReport(reasons[: self.axes.channels], patched, boxes=boxes, **lost)
