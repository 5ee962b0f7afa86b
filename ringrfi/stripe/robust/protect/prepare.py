"""Makes what the search and the judge see: the picture at every step of time, less the backdrop."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, kernel
from ringrfi.kernels.simd import load, select, store
from ringrfi.stripe.robust.protect.backdrop import COARSE_CHANNELS, find_usual, keep_broad
from ringrfi.stripe.robust.protect.pyramid import (
    MARGIN,
    Pyramid,
    halve_time,
    load_subbands,
)
from ringrfi.stripe.robust.protect.sparks import find_jumps, hide_sparks, level_steps
from ringrfi.stripe.robust.protect.view import (
    View,
    level_length,
    subband_size,
)
from ringrfi.stripe.robust.tiles import Picture

Level = tuple[Array, Array, Array, int]  # its sub-bands, backdrop and presence, and a row's length


@kernel
def prepare(
    view: View,
    picture: Picture,
    noise: Array,
    missing: Array,
    hides_sparks: bool,
    pyramid: Pyramid,
    weights: Array,
) -> bool:
    """Fill in the view, and the pyramid's levels. Returns whether the whole band ever jumps."""
    times, groups = picture.sums.shape[1], pyramid.groups
    rows, _, present, _ = _level(view, 0)
    for t in range(times):
        present[MARGIN + t] = 1 - (missing[t >> 4] >> (t & 15) & 1)
    load_subbands(picture.sums, picture.counts, view.kept, noise, rows, view.live, weights)
    has_jumps = False
    for level in range(len(view.starts)):
        if level:
            _halve(view, level, groups)
        # Noise hides a faint backdrop from short steps, so each fourfold step takes more of it.
        if groups and level % 2 == 0:
            has_jumps |= _find_backdrop(view, level, hides_sparks and not level, weights, pyramid)
            _move_backdrop(view, level, weights, pyramid.bands[0])
    for t in range(times):
        view.before[t + 1] = view.before[t] + int(present[MARGIN + t])
    return has_jumps


@allocating
def _level(view: View, level: int) -> Level:
    length, rows = level_length(view, level), view.levels[view.starts[level] :]
    return rows, rows[len(view.live) * length :], rows[view.last_row * length :], length


@allocating
def _halve(view: View, level: int, groups: int) -> None:
    last, this = _level(view, level - 1), _level(view, level)
    steps, samples = -(-(len(view.before) - 1) >> (level - 1)), subband_size(view) << (level - 1)
    halve_time(last[0], len(view.live), steps, samples, this[0])
    halve_time(last[1], groups, steps, samples * max(view.group, 1), this[1])
    halve_time(last[2], 1, steps, 1, this[2])


@allocating
def _find_backdrop(
    view: View, level: int, hides_sparks: bool, weights: Array, pyramid: Pyramid
) -> bool:
    """Put it in `pyramid.bands[0]`, with sparks hidden and steps levelled if there are jumps."""
    (rows, _, present, length), groups, size = (
        _level(view, level),
        pyramid.groups,
        subband_size(view),
    )
    usual, found = pyramid.bands[1], pyramid.bands[0]
    jumps, is_coarse = np.zeros(len(view.block), np.bool_), size < COARSE_CHANNELS and not level
    find_usual(rows, length, weights, view.group, groups, is_coarse, usual)
    has_jumps = hides_sparks and find_jumps(
        usual, groups, length, size * view.group, present, jumps
    )
    if has_jumps and level_steps(rows, len(view.live), length, jumps):
        find_usual(rows, length, weights, view.group, groups, is_coarse, usual)
    keep_broad(usual, groups, length, found)
    if has_jumps:
        hide_sparks(usual, found, groups, length, jumps, present)
    return has_jumps


@allocating
def _move_backdrop(view: View, level: int, weights: Array, found: Array) -> None:
    """From a level's sub-bands to its backdrop. What is hidden goes from both."""
    (rows, backdrop, present, length), groups = _level(view, level), view.last_row - len(view.live)
    for subband in range(min(len(view.live), groups * view.group)):
        own, behind = subband * length, subband // view.group * length
        for t in range(MARGIN, length - MARGIN if weights[subband] else 0, 16):
            clear = load(rows, own + t, 16) - load(found, behind + t, 16)
            store(rows, own + t, select(load(present, t, 16) > 0, clear, 0))
    for start in range(0, groups * length, length):
        for t in range(MARGIN, length - MARGIN, 16):
            both = load(found, start + t, 16)
            if level:
                both += load(backdrop, start + t, 16)
            store(backdrop, start + t, select(load(present, t, 16) > 0, both, 0))
