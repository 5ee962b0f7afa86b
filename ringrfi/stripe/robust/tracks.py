"""Step 2, protect: find dispersed tracks, so that the later steps leave them alone.

The search runs at every resolution of time and frequency, so that a burst of any DM and width
is a diagonal in one of them.
"""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import kernel
from ringrfi.stripe.robust.links import (
    BRIGHT,
    FAINT,
    Links,
    Resolution,
    chain,
    could_pass,
    new_links,
    score_links,
    threshold_for,
    weigh_reversals,
)
from ringrfi.stripe.robust.marks import mark_tracks
from ringrfi.stripe.robust.pyramid import (
    FINE_CHANNELS,
    Pyramid,
    find_calm,
    halve_band,
    halve_time,
    load_fine,
    load_subbands,
    new_pyramid,
    row_length,
)
from ringrfi.stripe.robust.shield import protect_samples
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, Columns, Picture, Rows, Samples

MOST_DM = 5000.0
_LONGEST_STEP_S = 0.1
_LEAST_STEPS, _LEAST_BANDS = 8, 4
_MOST_ADVANCE = 3.5  # steps from one link of a chain to the next


class TrackSearch:
    """The search's scratch arrays, for blocks of one shape."""

    def __init__(self, axes: Axes, min_dm: float, picture: Picture, width: int) -> None:
        subbands, times = picture.sums.shape
        self._delays = axes.delays_s(min_dm) / axes.sample_time
        self._resolutions = resolutions(axes, min_dm, times, width // subbands)
        self._pyramid = new_pyramid(subbands, times, width)
        self._links = new_links(self._pyramid, times)
        self._weights = np.zeros(subbands, np.float32)  # 1 / the variance of each one's means

    def protect(self, columns: Columns, rows: Rows, picture: Picture, samples: Samples) -> bool:
        """Lower `picture.trust` and set `samples.protected` along tracks. False if none."""
        load_subbands(picture, samples.kept, rows.noise, self._pyramid.subbands, self._weights)
        search = (self._resolutions, self._delays, self._pyramid, self._links, self._weights)
        if not _search(*search, columns, samples, picture.trust):
            return False
        protect_samples(self._weights, rows, picture, samples)
        return True


def resolutions(axes: Axes, min_dm: float, times: int, subband: int) -> Array:
    """The fields of each Resolution, by step and then by band."""
    per_channel = np.abs(np.diff(axes.delays_s(1))) / axes.sample_time
    found, step, down = [], 1, 1 if axes.channel_mhz < 0 else -1
    while step == 1 or step <= min(_LONGEST_STEP_S / axes.sample_time, times / _LEAST_STEPS):
        band = narrowest = min(subband, FINE_CHANNELS) if step >= SLAB_SPECTRA else subband
        while -(-axes.channels // band) >= _LEAST_BANDS:
            advance = per_channel[band - 1 :: band] * band / step  # steps a link, at a DM of 1
            if band > narrowest and min_dm * advance.min() >= _MOST_ADVANCE:
                break
            usable = np.flatnonzero((min_dm * advance < _MOST_ADVANCE) & (MOST_DM * advance > 0.7))
            first, stop = (usable[0], usable[-1] + 1) if len(usable) else (0, 0)
            found.append(Resolution(step, -(-times // step), band, first, stop, down))
            band *= 2
        step *= 2
    return np.array(found, np.int64).reshape(-1, len(Resolution._fields))


@kernel
def _search(
    table: Array,
    delays: Array,
    pyramid: Pyramid,
    links: Links,
    weights: Array,
    columns: Columns,
    samples: Samples,
    trust: Array,
) -> bool:
    subbands, width, found = len(weights), len(pyramid.weights), False
    size, rows, count = width // subbands, pyramid.subbands, subbands
    for k in range(len(table)):
        at = Resolution(
            table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4], table[k, 5]
        )
        new_step = k > 0 and table[k - 1, 0] < at.step
        if new_step:
            before, half = table[k - 1, 1], at.step // 2
            halve_time(pyramid.subbands, subbands, before, half * size)
            if at.band < size and at.step == SLAB_SPECTRA:
                load_fine(columns, samples, pyramid.fine)
            elif at.band < size:
                halve_time(pyramid.fine, width // at.band, before, half * at.band)
        if at.band == size or new_step:
            rows, count = pyramid.subbands if at.band == size else pyramid.fine, width // at.band
            parts = size // at.band
            for subband in range(subbands):
                for row in range(subband * parts, (subband + 1) * parts):
                    pyramid.weights[row] = weights[subband] * (at.step / parts)
        else:
            if at.band == 2 * size:
                find_calm(rows, at.steps, pyramid.weights, pyramid.calm)
            count = halve_band(rows, count, row_length(at.steps), pyramid.weights, pyramid.bands)
            rows = pyramid.bands
        if at.stop - at.first < 2:
            continue
        score_links(rows, pyramid.weights, at, links)
        # Whitening cannot see a faint track that is narrower than a sub-band.
        if not could_pass(BRIGHT if at.band < size else FAINT, at, links):
            continue
        weigh_reversals(at, links)
        for bright in range(at.band < size, 2):
            rules = BRIGHT if bright else FAINT
            passes = could_pass(rules, at, links)
            for downward in range(1, -1, -1):
                passes = passes and (chain(rules, at, delays, downward > 0, links) or not downward)
            if not passes:
                continue
            found, threshold = True, threshold_for(rules, at)
            mark_tracks(threshold, bright > 0, at, weights, delays, pyramid, links, trust)
    return found
