"""Looks for leads at every resolution, so that a burst of any DM and width is a diagonal in one."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import kernel
from ringrfi.stripe.robust.protect.pulses import list_pulses
from ringrfi.stripe.robust.protect.pyramid import (
    FINE_CHANNELS,
    Pyramid,
    find_calm,
    halve_band,
    halve_time,
    load_fine,
    put_back_backdrop,
    row_length,
)
from ringrfi.stripe.robust.protect.slants import Resolution, list_slants
from ringrfi.stripe.robust.protect.track import CHANNELS, MOST_DM, SUBBANDS
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, Columns, Samples

_BROAD_GROUPS = 4  # bands of so many groups, a quarter to a half of the band, have the backdrop
# A slant is 4 steps long, so a block must hold two; and 0.4 s is beyond any catalogued width.
_LONGEST_STEP_S, _LEAST_STEPS = 0.1, 8
_LEAST_ADVANCE, _MOST_ADVANCE = 0.7, 3.5  # steps from one band to the next, for a slant to see it


def resolutions(axes: Axes, min_dm: float, times: int, subband: int) -> Array:
    """The fields of each Resolution, by step and then by band."""
    per_channel = np.abs(np.diff(axes.delays_s(1))) / axes.sample_time
    found, step, down = [], 1, 1 if axes.channel_mhz < 0 else -1
    while step == 1 or step <= min(_LONGEST_STEP_S / axes.sample_time, times / _LEAST_STEPS):
        band = narrowest = min(subband, FINE_CHANNELS) if step >= SLAB_SPECTRA else subband
        while band < axes.channels:
            advance = per_channel[band - 1 :: band] * band / step  # at a DM of 1
            if band > max(narrowest, subband) and min_dm * advance.min() >= _MOST_ADVANCE:
                break
            in_range = (min_dm * advance < _MOST_ADVANCE) & (MOST_DM * advance > _LEAST_ADVANCE)
            usable = np.flatnonzero(in_range)
            first, stop = (usable[0], usable[-1] + 1) if len(usable) else (0, 0)
            found.append(Resolution(step, -(-times // step), band, first, stop, down))
            band *= 2
        step *= 2
    return np.array(found, np.int64).reshape(-1, len(Resolution._fields))


@kernel
def find_leads(
    table: Array,
    delays: Array,
    pyramid: Pyramid,
    weights: Array,
    columns: Columns,
    samples: Samples,
    calm: Array,
    leads: Array,
) -> int:
    """Returns how many leads there are. `weights` are the sub-bands', for one spectrum."""
    subbands, width, found, level = len(weights), len(pyramid.weights), 0, 0
    size, rows, count = width // subbands, pyramid.subbands, subbands
    for k in range(len(table)):
        at = Resolution(
            table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4], table[k, 5]
        )
        new_step = k > 0 and table[k - 1, 0] < at.step
        if new_step:
            before, half, level = table[k - 1, 1], at.step // 2, level + 1
            halve_time(pyramid.subbands, subbands, before, half * size)
            halve_time(pyramid.backdrop, len(pyramid.backdrop_weights), before, 0)
            if at.band < size and at.step == SLAB_SPECTRA:
                load_fine(columns, samples, pyramid.fine)
            elif at.band < size:
                halve_time(pyramid.fine, width // at.band, before, half * at.band)
        if at.band == size or new_step:
            rows, count = pyramid.subbands if at.band == size else pyramid.fine, width // at.band
            parts = size // at.band
            for subband in range(subbands):
                own = weights[subband] * (calm[level - 1, subband] if parts > 1 else 1)
                for row in range(subband * parts, (subband + 1) * parts):
                    pyramid.weights[row] = own * (at.step / parts)
            if at.band == size:
                find_calm(rows, at.steps, pyramid.weights, calm[level])
        else:
            count = halve_band(rows, count, row_length(at.steps), pyramid.weights, pyramid.bands)
            rows = pyramid.bands
            if at.band == _BROAD_GROUPS * pyramid.group * size:
                put_back_backdrop(rows, _BROAD_GROUPS, row_length(at.steps), pyramid)
        if at.stop > at.first:
            source = CHANNELS if at.band < size else SUBBANDS
            found = list_slants(rows, at, source, delays, pyramid, leads, found)
            if 2 * at.band >= len(delays):
                found = list_pulses(rows, pyramid.weights, at.step, at.steps, delays, leads, found)
    return found
