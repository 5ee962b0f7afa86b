"""Runs the leads of a block past the judge, best first, for as long as time allows."""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import allocating, inlined, kernel
from ringrfi.kernels.simd import evens_and_odds, load, store
from ringrfi.stripe.robust.protect.backdrop import COARSE_CHANNELS, find_backdrop, group_subbands
from ringrfi.stripe.robust.protect.cutout import COARSE_SAMPLES, View, new_cutout
from ringrfi.stripe.robust.protect.dots import find_dots
from ringrfi.stripe.robust.protect.judge import DISPERSED
from ringrfi.stripe.robust.protect.pyramid import (
    MARGIN,
    Pyramid,
    load_subbands,
    new_pyramid,
    row_length,
)
from ringrfi.stripe.robust.protect.resolutions import find_leads, resolutions
from ringrfi.stripe.robust.protect.shield import protect_samples
from ringrfi.stripe.robust.protect.track import LEAD_FIELDS, PRIORITY
from ringrfi.stripe.robust.protect.trials import EVENT_FIELDS, SNR, VERDICT, try_leads
from ringrfi.stripe.robust.tiles import Columns, Picture, Rows, Samples

# Room, not thresholds: the busiest simulated kinds give about a tenth as many.
_MOST_LEADS, _MOST_EVENTS = 8192, 512


class TrackSearch:
    """The search's scratch arrays, for blocks of one shape."""

    def __init__(self, axes: Axes, min_dm: float, picture: Picture, width: int) -> None:
        subbands, times = picture.sums.shape
        size, delays = width // subbands, axes.delays_s(1) / axes.sample_time
        self._min_dm, self._resolutions = min_dm, resolutions(axes, min_dm, times, size)
        group = group_subbands(axes.channels, size)
        groups = -(-axes.channels // (group * size)) if group else 0
        self._pyramid = new_pyramid(subbands, times, width, group, groups)
        self._weights = np.zeros(subbands, float32)  # 1 / the variance of each one's means
        levels = len(set(self._resolutions[:, 0].tolist()))
        self._calm = np.ones((max(levels, 1), subbands), float32)
        coarse = round_up(times // COARSE_SAMPLES, 16)
        self._own = (  # the rest of a View
            np.zeros(times + 1, np.int32),
            picture.sums,
            aligned_zeros((subbands, coarse + 16), float32),
            aligned_zeros((max(groups, 1), times), float32),
            aligned_zeros((max(groups, 1), coarse + 16), float32),
            group,
            np.zeros(subbands, float32),
            self._calm,
            delays,
        )
        self._cutout = new_cutout(times)
        self._leads = np.zeros((_MOST_LEADS, LEAD_FIELDS))
        self._events = np.zeros((_MOST_EVENTS, EVENT_FIELDS))
        self.events = self._events[:0]

    @property
    def kept_power(self) -> float:
        """The sum of the squares of the kept events' S/N."""
        return sum(row[SNR] ** 2 for row in self.events.tolist() if row[VERDICT] == DISPERSED)

    def protect(
        self,
        block: Array,
        flip: int,
        columns: Columns,
        rows: Rows,
        picture: Picture,
        samples: Samples,
    ) -> tuple[bool, bool]:
        """Lower `picture.trust` along tracks, and set `samples.protected` along the bright ones.

        Returns whether there are any, and whether any is bright.
        """
        pyramid, weights, leads = self._pyramid, self._weights, self._leads
        view = View(
            block, flip, columns.mean, columns.level, columns.gain, samples.kept, *self._own
        )
        prepare(view, picture.counts, rows.noise, samples.missing, pyramid, weights)
        tiles = (weights, columns, samples, self._calm)
        count = find_leads(self._resolutions, view.delays, pyramid, *tiles, leads)
        count = find_dots(view, self._min_dm, columns.variance, leads, count)
        self.leads = leads.take((-leads[:count, PRIORITY]).argsort(kind="stable"), 0)
        trials = (self.leads, self._min_dm, weights, self._cutout, picture.trust, self._events)
        count, kept, bright = try_leads(view, *trials)
        self.events = self._events[:count]
        if bright:
            protect_samples(weights, rows, picture, samples)
        return kept > 0, bright > 0


@kernel
def prepare(
    view: View, counts: Array, noise: Array, missing: Array, pyramid: Pyramid, weights: Array
) -> None:
    """Fill in the view, and the foot of the pyramid, which lacks the backdrop."""
    (subbands, times), groups = view.sums.shape, len(pyramid.backdrop_weights)
    length, rows = row_length(times), pyramid.subbands
    for t in range(times):
        view.before[t + 1] = view.before[t] + 1 - (missing[t >> 4] >> (t & 15) & 1)
    load_subbands(view.sums, counts, view.kept, noise, rows, view.live, weights)
    _add_up(view.sums, view.coarse)
    if not groups:
        return
    is_coarse = len(view.kept) < COARSE_CHANNELS * subbands
    find_backdrop(rows, length, weights, view.group, groups, is_coarse, pyramid.backdrop)
    for group in range(groups):
        start = group * length + MARGIN
        for t in range(0, times, 16):
            store(view.backdrop, group * times + t, load(pyramid.backdrop, start + t, 16))
        for subband in range(group * view.group, min((group + 1) * view.group, subbands)):
            for t in range(0, times if weights[subband] else 0, 16):
                at = subband * length + MARGIN + t
                store(rows, at, load(rows, at, 16) - load(pyramid.backdrop, start + t, 16))
    _add_up(view.backdrop, view.coarse_backdrop)


@allocating
def _add_up(rows: Array, coarse: Array) -> None:
    """Over every COARSE_SAMPLES."""
    times, tail = rows.shape[1], np.zeros(16 * COARSE_SAMPLES, float32)
    whole = times // len(tail) * len(tail)
    for row in range(len(rows)):
        start = row * coarse.shape[1]
        for t in range(0, whole, len(tail)):
            store(coarse, start + t // COARSE_SAMPLES, _eights(rows, row * times + t))
        for t in range(whole, times, 16):
            store(tail, t - whole, load(rows, row * times + t, 16))
        store(coarse, start + whole // COARSE_SAMPLES, _eights(tail, 0))


@inlined
def _eights(values: Array, at: int) -> Array:
    return _pairs(_fours(values, at), _fours(values, at + 64))


@inlined
def _fours(values: Array, at: int) -> Array:
    early = _pairs(load(values, at, 16), load(values, at + 16, 16))
    return _pairs(early, _pairs(load(values, at + 32, 16), load(values, at + 48, 16)))


@inlined
def _pairs(first: Array, second: Array) -> Array:
    evens, odds = evens_and_odds(first, second)
    return evens + odds
