"""Cuts out the stretch of a block that lies along a track, dedispersed and filtered to match it."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    greatest,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    select,
    store,
    total,
)
from ringrfi.stripe.robust.protect.gather import add_up_rows, count_present, store_row
from ringrfi.stripe.robust.protect.track import Track
from ringrfi.stripe.robust.protect.view import (
    FIRST,
    MIDDLE,
    MOST_ROWS,
    ROW,
    STEPS,
    Cutout,
    View,
    extend_margins,
    power_at,
    step_for,
    subband_size,
)
from ringrfi.stripe.robust.vectors import LANES, zeros

# Noise is never clipped.
_LEAST_LIMIT_SIGMAS = 5.0
_BOXCAR_SIGMAS = 2.8  # the boxcar that best fits a Gaussian is this wide
_SQUARES, TAP_POWER = 16, 32  # places in the spare row of `signal`: see `_taps`


@routine
def cut_out(view: View, track: Track, by_channel: bool, rows: int, cut: Cutout) -> int:
    """Returns how many rows it has. They are made of sub-bands, or else of single channels, and
    are guarded against what lies beside the track.
    """
    unit, step = 1 if by_channel else subband_size(view), step_for(view, track.width)
    first, stop = track.first // unit, (track.stop + unit - 1) // unit
    rows, reach = min(rows, stop - first), _taps(track.width / step, cut)
    for row in range(rows + 1):
        cut.edges[row] = min((first + row * (stop - first) // rows) * unit, len(view.delays))
    add_up_rows(view, track, by_channel, step, 0, rows, cut)
    for row in range(rows):
        is_whole = count_present(view, row, step, cut)
        _limit(cut, row, track.width / step, cut.weight[row] * step)
        _match(cut, row, reach, is_whole)
    cut.work[0] += 96 * rows
    return rows


@routine
def _limit(cut: Cutout, row: int, width: float, variance: float) -> None:
    """Clip what is far brighter than the track is in this row, so that it cannot pass for it."""
    near = load(LANES, 0, 16) - 8
    near = (near > -int(width / 2 + 2)) & (near < int(width / 2 + 2))
    own = greatest(select(near, magnitude(load(cut.sums, row * ROW + MIDDLE - 8, 16)), 0))
    most = max(1.5 * own, _LEAST_LIMIT_SIGMAS * np.sqrt(variance))
    for at in range(row * ROW + FIRST, row * ROW + FIRST + STEPS, 16):
        store(cut.sums, at, minimum(maximum(load(cut.sums, at, 16), -most), most))


@routine
def _taps(width: float, cut: Cutout) -> int:
    """Put in the spare row of `signal` a half of the filter, its squares, and the sum of all
    those. Returns how far it reaches.
    """
    sigma = max(width / _BOXCAR_SIGMAS, 0.6)
    reach = min(int(3 * sigma + 0.5), 12)
    tap, ratio, squares = 1.0, np.exp(-0.5 / sigma**2), -1.0
    shrink = ratio * ratio
    for k in range(reach + 1):
        cut.signal[MOST_ROWS, k], cut.signal[MOST_ROWS, _SQUARES + k] = tap, tap * tap
        squares, tap, ratio = squares + 2 * tap * tap, tap * ratio, ratio * shrink
    cut.signal[MOST_ROWS, TAP_POWER] = squares
    return reach


@routine
def _match(cut: Cutout, row: int, reach: int, is_whole: bool) -> None:
    """Take off a row's baseline, filter it, and weigh it down if both its flanks are restless."""
    at, weights = row * ROW + FIRST, MOST_ROWS * ROW + FIRST
    early = total(load(cut.sums, at, 16)) / (total(load(cut.variance, weights, 16)) + 1e-6)
    late = total(load(cut.sums, at + 48, 16)) / (total(load(cut.variance, weights + 48, 16)) + 1e-6)
    baseline = max(min(early, late), min(max(early, late), 0.0))
    for t in range(0, STEPS, 16):
        flat = load(cut.sums, at + t, 16) - load(cut.variance, weights + t, 16) * baseline
        store(cut.sums, at + t, flat)
    _filter(cut.sums, at, cut.signal, 0, reach, cut.signal, at)
    if is_whole:
        variance = zeros() + cut.variance[MOST_ROWS, FIRST] * cut.signal[MOST_ROWS, TAP_POWER]
        for t in range(at, at + STEPS, 16):
            store(cut.variance, t, variance)
    else:
        extend_margins(cut.variance, MOST_ROWS)
        _filter(cut.variance, weights, cut.signal, _SQUARES, reach, cut.variance, at)
    restless = min(total(power_at(cut, at)), total(power_at(cut, at + 48))) / 32
    if restless > 1:
        for t in range(at, at + STEPS, 16):
            store(cut.sums, t, load(cut.sums, t, 16) * (1 / restless))
            store(cut.signal, t, load(cut.signal, t, 16) * (1 / restless))
            store(cut.variance, t, load(cut.variance, t, 16) * (1 / restless))
    extend_margins(cut.variance, row)


@inlined
def _filter(rows: Array, at: int, taps: Array, first: int, reach: int, out: Array, to: int) -> None:
    a, b = load(rows, at, 16), load(rows, at + 16, 16)
    c, d = load(rows, at + 32, 16), load(rows, at + 48, 16)
    for k in range(1, reach + 1):
        tap, early, late = zeros() + taps[MOST_ROWS, np.uintp(first + k)], at - k, at + k
        a = multiply_add(load(rows, early, 16) + load(rows, late, 16), tap, a)
        b = multiply_add(load(rows, early + 16, 16) + load(rows, late + 16, 16), tap, b)
        c = multiply_add(load(rows, early + 32, 16) + load(rows, late + 32, 16), tap, c)
        d = multiply_add(load(rows, early + 48, 16) + load(rows, late + 48, 16), tap, d)
    store_row(out, to, (a, b, c, d))
