"""Runs the leads of a block past the judge, best first, for as long as time allows."""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.simd import load, total
from ringrfi.stripe.robust.protect.cutout import COARSE_SAMPLES, View, new_cutout
from ringrfi.stripe.robust.protect.dots import find_dots
from ringrfi.stripe.robust.protect.pyramid import load_subbands, new_pyramid
from ringrfi.stripe.robust.protect.resolutions import find_leads, resolutions
from ringrfi.stripe.robust.protect.shield import protect_samples
from ringrfi.stripe.robust.protect.track import LEAD_FIELDS, PRIORITY
from ringrfi.stripe.robust.protect.trials import EVENT_FIELDS, try_leads
from ringrfi.stripe.robust.tiles import Columns, Picture, Rows, Samples

_MOST_LEADS, _MOST_EVENTS = 8192, 512


class TrackSearch:
    """The search's scratch arrays, for blocks of one shape."""

    def __init__(self, axes: Axes, min_dm: float, picture: Picture, width: int) -> None:
        subbands, times = picture.sums.shape
        self._delays, self._min_dm = axes.delays_s(1) / axes.sample_time, min_dm
        self._resolutions = resolutions(axes, min_dm, times, width // subbands)
        self._pyramid = new_pyramid(subbands, times, width)
        self._weights = np.zeros(subbands, float32)  # 1 / the variance of each one's means
        levels = len(set(self._resolutions[:, 0].tolist()))
        self._calm = np.ones((max(levels, 1), subbands), float32)
        self._live, self._before = np.zeros(subbands, float32), np.zeros(times + 1, np.int32)
        self._coarse = aligned_zeros(
            (subbands, round_up(times // COARSE_SAMPLES, 16) + 16), float32
        )
        self._cutout = new_cutout(times)
        self._leads = np.zeros((_MOST_LEADS, LEAD_FIELDS))
        self._events = np.zeros((_MOST_EVENTS, EVENT_FIELDS))
        self.events = self._events[:0]

    def protect(
        self,
        block: Array,
        flip: int,
        columns: Columns,
        rows: Rows,
        picture: Picture,
        samples: Samples,
    ) -> bool:
        """Lower `picture.trust` and set `samples.protected` along tracks. False if none."""
        pyramid, weights, leads = self._pyramid, self._weights, self._leads
        load_subbands(picture, samples.kept, rows.noise, pyramid.subbands, weights)
        tiles = (weights, columns, samples, self._calm)
        count = find_leads(self._resolutions, self._delays, pyramid, *tiles, leads)
        scale = (columns.mean, columns.level, columns.gain, samples.kept, self._before)
        sums = (picture.sums, self._coarse, self._live, self._calm)
        view = View(block, flip, *scale, *sums, self._delays)
        count = find_dots(view, self._min_dm, columns.variance, leads, count)
        self.leads = leads[np.argsort(-leads[:count, PRIORITY], kind="stable")]
        _prepare(view, samples.missing, weights)
        trials = (self.leads, self._min_dm, self._cutout, picture.trust, self._events)
        count, kept = try_leads(view, *trials)
        self.events = self._events[:count]
        if kept:
            protect_samples(weights, rows, picture, samples)
        return kept > 0


@kernel
def _prepare(view: View, missing: Array, weights: Array) -> None:
    size, times = len(view.kept) // len(weights), view.sums.shape[1]
    for t in range(len(view.before) - 1):
        view.before[t + 1] = view.before[t] + 1 - (missing[t >> 4] >> (t & 15) & 1)
    for subband in range(len(weights)):
        live = 0
        for channel in range(subband * size, (subband + 1) * size):
            live += view.kept[channel]
        view.live[subband] = live
        for t in range(0, times, 16):
            pairs = (
                load(view.sums, subband * times + t, 8),
                load(view.sums, subband * times + t + 8, 8),
            )
            view.coarse[subband, t // 8], view.coarse[subband, t // 8 + 1] = (
                total(pairs[0]),
                total(pairs[1]),
            )
        for level in range(len(view.calm)):
            view.calm[level, subband] *= weights[subband] / max(live, 1)
