"""Looks for leads at every resolution, so that a burst of any DM and width is a diagonal in one."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import kernel
from ringrfi.stripe.robust.protect.pulses import list_pulses
from ringrfi.stripe.robust.protect.pyramid import (
    FINE_CHANNELS,
    LEAST_STEPS,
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
_LONGEST_STEP_S = 0.1  # a slant is 4 steps long, and that is beyond any catalogued width
_LEAST_ADVANCE, _MOST_ADVANCE = 0.7, 3.5  # steps from one band to the next, for a slant to see it


def resolutions(axes: Axes, min_dm: float, times: int, subband: int) -> Array:
    """The fields of each Resolution, by step and then by band."""
    per_channel = np.abs(np.diff(axes.delays_s(1))) / axes.sample_time
    found, step, down = [], 1, 1 if axes.channel_mhz < 0 else -1
    while step == 1 or step <= min(_LONGEST_STEP_S / axes.sample_time, times / LEAST_STEPS):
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
    size, rows, count = width // subbands, pyramid.levels, subbands
    for k in range(len(table)):
        at = Resolution(
            table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4], table[k, 5]
        )
        new_step, length = k > 0 and table[k - 1, 0] < at.step, row_length(at.steps)
        level += new_step
        if at.band == size:
            rows, count = pyramid.levels[pyramid.starts[level] :], subbands
            for subband in range(subbands):
                pyramid.weights[subband] = weights[subband] * at.step
            find_calm(rows, at.steps, pyramid.weights, calm[level])
        elif new_step:
            rows, count, parts = pyramid.fine[level % 2], width // at.band, size // at.band
            if at.step == SLAB_SPECTRA:
                load_fine(columns, samples, rows)
            else:
                last = pyramid.fine[1 - level % 2]
                halve_time(last, count, table[k - 1, 1], at.step // 2 * at.band, rows)
            for subband in range(subbands):
                own = weights[subband] * calm[level - 1, subband] * (at.step / parts)
                for row in range(subband * parts, (subband + 1) * parts):
                    pyramid.weights[np.uintp(row)] = own
        else:
            count = halve_band(rows, count, length, pyramid.weights, pyramid.bands[k % 2])
            rows = pyramid.bands[k % 2]
            if at.band == _BROAD_GROUPS * pyramid.group * size:
                backdrop = pyramid.levels[pyramid.starts[level] + subbands * length :]
                put_back_backdrop(backdrop, pyramid.groups, _BROAD_GROUPS, length, rows)
        if at.stop > at.first:
            source = CHANNELS if at.band < size else SUBBANDS
            found = list_slants(rows, at, source, delays, pyramid, leads, found)
            if 2 * at.band >= len(delays):
                found = list_pulses(rows, pyramid.weights, at.step, at.steps, delays, leads, found)
    return found
