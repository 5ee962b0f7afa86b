"""What the judge sees of a block, and the arrays that it cuts an event out into.

A cut-out has a row for each run of channels, of 64 steps with the track in the middle. The track
is 4 to 8 steps wide, unless it is thinner than so many samples.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    load,
    maximum,
    store,
)
from ringrfi.stripe.robust.protect.backdrop import CLEAR_SWEEP_WIDTHS
from ringrfi.stripe.robust.protect.pyramid import row_length
from ringrfi.stripe.robust.protect.track import Track
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS
from ringrfi.stripe.robust.vectors import zeros

# Four vectors: two for the track, and one for each flank. More rows would not stay in the cache.
STEPS, MOST_ROWS = 64, 256
ROW = 2 * STEPS  # as stored, with margins that a shifted row can run into
FIRST, MIDDLE = STEPS // 2, STEPS  # the places in a stored row of its first step, and of the track
_WIDE_SHARE, _WIDE_SAMPLES = 1 / 12, 64  # of a block; at the GMRT both are about 85 ms


class View(NamedTuple):
    """What a cut-out is taken from."""

    block: Array  # int8 [time, channel], which XOR with `flip` makes signed
    flip: int
    mean: Array  # these three are as in Columns
    level: Array
    gain: Array
    kept: Array  # bool [channel]
    before: Array  # int32 [time + 1]: how many earlier spectra are not missing
    levels: Array  # these two are as in Pyramid
    starts: Array
    last_row: int  # of a level, which says how much of each step is present
    group: int  # sub-bands, or 0 if there is no backdrop
    live: Array  # float32 [sub-band]: its channels that are kept
    calm: Array  # float32 [log2 of a step, sub-band]: 1 / the variance that a sample seems to have
    delays: Array  # float64 [channel]: in samples, at a DM of 1


class Cutout(NamedTuple):
    sums: Array  # float32 [row, ROW]: of weighted samples, less the row's baseline
    signal: Array  # the same, through a Gaussian filter that matches the track's width
    variance: Array  # of `signal`, which is less where samples are missing
    flat_variance: Array  # scratch of the same shape
    start: Array  # float64 [row]: when its first step begins
    delay: Array  # float64 [row]: its mean at a DM of 1
    weight: Array  # float64 [row]: the variance of one of its samples
    edges: Array  # int64 [row + 1]: its first channel
    path: Array  # int64 [row]: the place in it of a line through the cut-out
    boxed: Array  # float64 [3, row]: see `edges`
    pulses: Array  # float64 [3, row]: see `timing`
    line: Array  # float32 scratch: a row, sample by sample
    strip: Array  # float32 scratch: [32 channels, time]
    words: Array  # int32 scratch: a tile's bytes
    work: Array  # int64 [1]: vectors added up so far, as a measure of the time spent
    is_clear: Array  # bool [1]: the backdrop is to be taken off


def new_cutout(times: int) -> Cutout:
    sums, signal, variance, spare = aligned_zeros((4, MOST_ROWS + 1, ROW), float32)
    start, delay, weight = np.zeros((3, MOST_ROWS))
    boxed, pulses = np.zeros((2, 3, MOST_ROWS))
    return Cutout(
        *(sums, signal, variance, spare, start, delay, weight),
        np.zeros(MOST_ROWS + 1, np.int64),
        np.zeros(MOST_ROWS, np.int64),
        *(boxed, pulses),
        aligned_zeros(STEPS * max(times // 8 // SLAB_SPECTRA, SLAB_SPECTRA) + 32, float32),
        aligned_zeros((STRIP_CHANNELS, times), float32),
        aligned_zeros(SLAB_SPECTRA * STRIP_CHANNELS // 4, int32),
        np.zeros(1, np.int64),
        np.zeros(1, np.bool_),
    )


@inlined
def subband_size(view: View) -> int:
    return len(view.level) // len(view.live)


@inlined
def level_length(view: View, level: int) -> int:
    """Of a row of the pyramid, with its margins."""
    return row_length(-(-(len(view.before) - 1) >> level))


@routine
def is_wide(view: View, track: Track) -> bool:
    """Whether it lasts so long that it could well be a lump of many things."""
    return track.width > max(len(view.block) * _WIDE_SHARE, _WIDE_SAMPLES)


@inlined
def choose_backdrop(view: View, track: Track, cut: Cutout) -> None:
    """For the cut-outs of one event, and of its parts."""
    whole = track.dm * abs(view.delays[-1] - view.delays[0])
    cut.is_clear[0] = whole > CLEAR_SWEEP_WIDTHS * track.width and not is_wide(view, track)


@inlined
def step_for(view: View, width: float) -> int:
    step = 1
    while 8 * step <= width and 16 * step <= len(view.before) - 1:
        step *= 2
    return step


@inlined
def whole_log2(value: int) -> int:
    bits = 0
    while 2 << bits <= value:
        bits += 1
    return bits


@inlined
def extend_margins(rows: Array, row: int) -> None:
    at, early, late = row * ROW, rows[row, FIRST], rows[row, FIRST + STEPS - 1]
    for place in range(0, FIRST, 16):
        store(rows, at + place, zeros() + early)
        store(rows, at + FIRST + STEPS + place, zeros() + late)


@inlined
def power_at(cut: Cutout, at: int) -> Array:
    """The squares of the S/N at 16 steps."""
    signal = load(cut.signal, at, 16)
    return signal * signal / maximum(load(cut.variance, at, 16), 1e-3)


@inlined
def snr_at(cut: Cutout, row: int, place: int) -> float:
    return cut.signal[row, place] / np.sqrt(max(cut.variance[row, place], float32(1e-3)))
