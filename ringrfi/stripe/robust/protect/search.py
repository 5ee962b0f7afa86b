"""Runs the leads of a block past the judge, best first, for as long as time allows."""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.stripe.robust.protect.backdrop import (
    group_subbands,
)
from ringrfi.stripe.robust.protect.dots import find_dots
from ringrfi.stripe.robust.protect.judge import DISPERSED
from ringrfi.stripe.robust.protect.prepare import prepare
from ringrfi.stripe.robust.protect.pyramid import (
    new_pyramid,
)
from ringrfi.stripe.robust.protect.resolutions import find_leads, resolutions
from ringrfi.stripe.robust.protect.shield import protect_samples
from ringrfi.stripe.robust.protect.sparks import LEAST_SWEEP
from ringrfi.stripe.robust.protect.track import LEAD_FIELDS, PRIORITY
from ringrfi.stripe.robust.protect.trials import EVENT_FIELDS, SNR, VERDICT, try_leads
from ringrfi.stripe.robust.protect.view import (
    View,
    new_cutout,
)
from ringrfi.stripe.robust.tiles import Columns, Picture, Rows, Samples

# Room, not thresholds: the busiest simulated kinds give about a tenth as many.
_MOST_LEADS, _MOST_EVENTS = 8192, 512


class TrackSearch:
    """The search's scratch arrays, for blocks of one shape."""

    def __init__(self, axes: Axes, min_dm: float, picture: Picture, width: int) -> None:
        subbands, times = picture.sums.shape
        size, delays = width // subbands, axes.delays_s(1) / axes.sample_time
        self._min_dm, self._resolutions = min_dm, resolutions(axes, min_dm, times, size)
        self._hides_sparks = bool(min_dm * np.ptp(delays) > LEAST_SWEEP)
        group = group_subbands(axes.channels, size)
        groups = -(-axes.channels // (group * size)) if group else 0
        self._pyramid = new_pyramid(subbands, times, width, group, groups)
        self._weights = np.zeros(subbands, float32)  # 1 / the variance of each one's means
        levels = len(set(self._resolutions[:, 0].tolist()))
        self._calm = np.ones((max(levels, 1), subbands), float32)
        self._own = (  # the rest of a View
            np.zeros(times + 1, np.int32),
            self._pyramid.levels,
            self._pyramid.starts,
            subbands + groups,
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
        found = (picture, rows.noise, samples.missing)
        has_jumps = prepare(view, *found, self._hides_sparks, pyramid, weights)
        tiles = (weights, columns, samples, self._calm)
        count = find_leads(self._resolutions, view.delays, pyramid, *tiles, leads)
        count = find_dots(view, self._min_dm, columns.variance, leads, count)
        self.leads = leads.take((-leads[:count, PRIORITY]).argsort(kind="stable"), 0)
        trials = (self.leads, self._min_dm, has_jumps, weights, self._cutout)
        count, kept, bright = try_leads(view, *trials, picture.trust, self._events)
        self.events = self._events[:count]
        if bright:
            protect_samples(weights, rows, picture, samples)
        return kept > 0, bright > 0
