"""Cuts out the stretch of a block that lies along a track, dedispersed.

A cut-out has a row for each run of channels, of 64 steps with the track in the middle. The track
is 4 to 8 steps wide, unless it is thinner than so many samples.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    convert,
    evens_and_odds,
    gather,
    greatest,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    reinterpret,
    select,
    store,
    total,
)
from ringrfi.stripe.robust.protect.backdrop import CLEAR_SWEEP_WIDTHS
from ringrfi.stripe.robust.protect.track import Track
from ringrfi.stripe.robust.tiles import MOST_GAIN, SLAB_SPECTRA, STRIP_CHANNELS
from ringrfi.stripe.robust.vectors import LANES, zeros

# Four vectors: two for the track, and one for each flank. More rows would not stay in the cache.
STEPS, MOST_ROWS = 64, 256
ROW = 2 * STEPS  # as stored, with margins that a shifted row can run into
FIRST, MIDDLE = STEPS // 2, STEPS  # the places in a stored row of its first step, and of the track
# Half of the shortest step that is made from them, so a start is off by under a quarter of one.
COARSE_SAMPLES = 8
# Noise is never clipped.
_LEAST_LIMIT_SIGMAS = 5.0
_WIDE_SHARE, _WIDE_SAMPLES = 1 / 12, 64  # of a block; at the GMRT both are about 85 ms
_BOXCAR_SIGMAS = 2.8  # the boxcar that best fits a Gaussian is this wide


class View(NamedTuple):
    """What a cut-out is taken from."""

    block: Array  # int8 [time, channel], which XOR with `flip` makes signed
    flip: int
    mean: Array  # these three are as in Columns
    level: Array
    gain: Array
    kept: Array  # bool [channel]
    before: Array  # int32 [time + 1]: how many earlier spectra are not missing
    sums: Array  # the picture's
    coarse: Array  # the same, over every COARSE_SAMPLES
    backdrop: Array  # float32 [group, time], in sigmas
    coarse_backdrop: Array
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
    edges: Array  # int64 [row + 1]: its first channel
    path: Array  # int64 [row]: the place in it of a line through the cut-out
    pulses: Array  # float64 [3, row]: see `timing`
    line: Array  # float32 scratch: a row, sample by sample
    strip: Array  # float32 scratch: [32 channels, time]
    words: Array  # int32 scratch: a tile's bytes
    work: Array  # int64 [1]: vectors added up so far, as a measure of the time spent
    is_clear: Array  # bool [1]: the backdrop is to be taken off


def new_cutout(times: int) -> Cutout:
    sums, signal, variance, spare = aligned_zeros((4, MOST_ROWS + 1, ROW), float32)
    return Cutout(
        *(sums, signal, variance, spare),
        np.zeros(MOST_ROWS),
        np.zeros(MOST_ROWS),
        np.zeros(MOST_ROWS + 1, np.int64),
        np.zeros(MOST_ROWS, np.int64),
        np.zeros((3, MOST_ROWS)),
        aligned_zeros(STEPS * max(times // 8 // COARSE_SAMPLES, SLAB_SPECTRA) + 32, float32),
        aligned_zeros((STRIP_CHANNELS, times), float32),
        aligned_zeros(SLAB_SPECTRA * STRIP_CHANNELS // 4, int32),
        np.zeros(1, np.int64),
        np.zeros(1, np.bool_),
    )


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
    while 8 * step <= width and 16 * step <= view.sums.shape[1]:
        step *= 2
    return step


@routine
def cut_out(view: View, track: Track, by_channel: bool, rows: int, cut: Cutout) -> int:
    """Returns how many rows it has. They are made of sub-bands, or else of single channels.

    One row alone is left as it is. Several are guarded against what lies beside the track.
    """
    subband = len(view.level) // len(view.sums)
    unit, step = 1 if by_channel else subband, step_for(view, track.width)
    # Long steps are made from sums that already exist, of so many samples.
    grain = 1 if step < SLAB_SPECTRA else SLAB_SPECTRA if by_channel else COARSE_SAMPLES
    grains = step // grain
    source = cut.strip if by_channel else view.sums if grain == 1 else view.coarse
    backdrop = view.backdrop if grain == 1 else view.coarse_backdrop
    clear = cut.is_clear[0] and view.group > 0 and not by_channel
    length = (view.sums.shape[1] // grain + 15) // 16 * 16
    first, stop = track.first // unit, (track.stop + unit - 1) // unit
    rows, last = min(rows, stop - first), len(view.delays) - 1
    level = min(int(np.log2(step) + 0.5), len(view.calm) - 1)
    bits = int(np.log2(subband) + 0.5)
    reach = _taps(track.width / step, cut)
    for row in range(rows + 1):
        cut.edges[row] = min((first + row * (stop - first) // rows) * unit, last + 1)
    for row in range(rows):
        weights = starts = delays = 1e-9
        _clear(cut.line, grains)
        for channel in range(cut.edges[row], cut.edges[row + 1], unit):
            delay = (view.delays[channel] + view.delays[min(channel + unit - 1, last)]) / 2
            start, index = _start(track, delay, step, grain), channel >> bits
            scale = view.calm[level, index]
            weight = 1e-6 + scale * (view.kept[channel] if by_channel else view.live[index])
            if by_channel:
                if channel == track.first or channel % STRIP_CHANNELS == 0:
                    _turn_strip(view, track, channel // STRIP_CHANNELS, step, cut)
                index = channel % STRIP_CHANNELS
            at = index * source.shape[1]
            cut.work[0] += _add(source, at, length, start, scale, grains, cut.line) + 8
            if clear:
                at, amount = index // view.group * backdrop.shape[1], -scale * view.live[index]
                _add(backdrop, at, length, start, amount, grains, cut.line)
            weights, starts = weights + weight, starts + weight * start * grain
            delays += weight * delay
        cut.start[row], cut.delay[row] = starts / weights, delays / weights
        _pool(cut.line, grains, cut.sums, row)
        _count_present(view.before, int(cut.start[row]), step, weights, cut.variance)
        if rows > 1:
            _limit(cut, row, track.width / step, weights * step)
        _match(cut, row, reach, rows > 1)
        cut.work[0] += 12 * grains + 96
    return rows


@inlined
def _start(track: Track, delay: float, step: int, grain: int) -> int:
    """Of a row, in grains."""
    return int(np.floor((track.time + track.dm * delay - (STEPS // 2 + 0.5) * step) / grain + 0.5))


@routine
def _limit(cut: Cutout, row: int, width: float, variance: float) -> None:
    """Clip what is far brighter than the track is in this row, so that it cannot pass for it."""
    near = load(LANES, 0, 16) - 8
    near = (near > -int(width / 2 + 2)) & (near < int(width / 2 + 2))
    own = greatest(select(near, magnitude(load(cut.sums, row * ROW + MIDDLE - 8, 16)), 0))
    most = max(1.5 * own, _LEAST_LIMIT_SIGMAS * np.sqrt(variance))
    for at in range(row * ROW + FIRST, row * ROW + FIRST + STEPS, 16):
        store(cut.sums, at, minimum(maximum(load(cut.sums, at, 16), -most), most))


@inlined
def _clear(line: Array, step: int) -> None:
    for at in range(16, 16 + STEPS * step, 16):
        store(line, at, zeros())


@routine
def _add(
    source: Array, origin: int, times: int, start: int, scale: float, step: int, line: Array
) -> int:
    """`line` has a margin of 16. Returns how many vectors that took."""
    first, stop = max(start, 0) // 16 * 16, min(start + STEPS * step, times)
    for t in range(first, stop, 16):
        at = 16 + t - start
        store(line, at, load(line, at, 16) + load(source, origin + t, 16) * scale)
    return max(stop - first, 0) // 16


@routine
def _pool(line: Array, step: int, out: Array, row: int) -> None:
    while step > 1:
        step //= 2
        for at in range(0, STEPS * step, 16):
            early, late = evens_and_odds(load(line, 16 + 2 * at, 16), load(line, 32 + 2 * at, 16))
            store(line, 16 + at, early + late)
    for at in range(0, STEPS, 16):
        store(out, row * ROW + FIRST + at, load(line, 16 + at, 16))


@routine
def _count_present(before: Array, start: int, step: int, weight: float, out: Array) -> None:
    """Put the weight of each step of a row in the spare row."""
    last, at = len(before) - 1, MOST_ROWS * ROW + FIRST
    stop = start + STEPS * step
    if start >= 0 and stop <= last and before[stop] - before[start] == stop - start:
        for t in range(0, STEPS, 16):
            store(out, at + t, zeros() + weight * step)
        return
    earlier = before[min(max(start, 0), last)]
    for t in range(STEPS):
        later = before[min(max(start + (t + 1) * step, 0), last)]
        out[MOST_ROWS, FIRST + t], earlier = weight * (later - earlier), later


@routine
def _turn_strip(view: View, track: Track, strip: int, step: int, cut: Cutout) -> None:
    """Put what the track needs of a strip's channels into `cut.strip`, in sigmas."""
    (spectra, width), times = view.block.shape, view.sums.shape[1]
    first, words = strip * STRIP_CHANNELS, cut.words
    if step >= SLAB_SPECTRA:
        _turn_columns(view, strip, cut)
        return
    one = _start(track, view.delays[first], step, 1)
    other = _start(track, view.delays[min(first + STRIP_CHANNELS, len(view.delays)) - 1], step, 1)
    stop = min(max(one, other) + STEPS * step, times)
    for t in range(max(min(one, other), 0) // 16 * 16, stop, SLAB_SPECTRA):
        for row in range(SLAB_SPECTRA):
            counts = load(view.block, min(t + row, spectra - 1) * width + first, 32) ^ view.flip
            store(words, 8 * row, reinterpret(counts, int32))
        present = convert(load(view.before, t + 1, 16) - load(view.before, t, 16), float32)
        four = gather(words, 0, 8)
        for column in range(STRIP_CHANNELS):
            four = gather(words, column // 4, 8) if column % 4 == 0 else four >> 8
            channel = first + column
            gain = min(view.gain[channel], float32(MOST_GAIN)) * float32(view.kept[channel])
            above = convert(four << 24 >> 24, float32) - view.level[channel]
            store(cut.strip, column * times + t, above * gain * present)
        cut.work[0] += 96


@routine
def _turn_columns(view: View, strip: int, cut: Cutout) -> None:
    """The same, slab by slab."""
    slabs = view.mean.shape[1]
    for column in range(STRIP_CHANNELS):
        channel = strip * STRIP_CHANNELS + column
        gain = min(view.gain[channel], float32(MOST_GAIN)) * float32(view.kept[channel])
        store(cut.strip, column * cut.strip.shape[1] + (slabs - 1) // 16 * 16, zeros())
        for slab in range(slabs):
            present = view.before[(slab + 1) * SLAB_SPECTRA] - view.before[slab * SLAB_SPECTRA]
            above = view.mean[strip, slab, column] - view.level[channel]
            cut.strip[column, slab] = above * gain * present
    cut.work[0] += 12 * slabs


@routine
def _taps(width: float, cut: Cutout) -> int:
    """Put a half of the filter in the spare row of `signal`, and return how far it reaches."""
    sigma = max(width / _BOXCAR_SIGMAS, 0.6)
    reach = min(int(3 * sigma + 0.5), 12)
    for k in range(reach + 1):
        cut.signal[MOST_ROWS, k] = np.exp(-0.5 * (k / sigma) ** 2)
    return reach


@inlined
def extend_margins(rows: Array, row: int) -> None:
    at, early, late = row * ROW, rows[row, FIRST], rows[row, FIRST + STEPS - 1]
    for place in range(0, FIRST, 16):
        store(rows, at + place, zeros() + early)
        store(rows, at + FIRST + STEPS + place, zeros() + late)


@routine
def _match(cut: Cutout, row: int, reach: int, guarded: bool) -> None:
    """Take off a row's baseline, filter it, and weigh it down if both its flanks are restless."""
    at, weights = row * ROW + FIRST, MOST_ROWS * ROW + FIRST
    early = total(load(cut.sums, at, 16)) / (total(load(cut.variance, weights, 16)) + 1e-6)
    late = total(load(cut.sums, at + 48, 16)) / (total(load(cut.variance, weights + 48, 16)) + 1e-6)
    baseline = max(min(early, late), min(max(early, late), 0.0))
    for t in range(0, STEPS, 16):
        flat = load(cut.sums, at + t, 16) - load(cut.variance, weights + t, 16) * baseline
        store(cut.sums, at + t, flat)
    extend_margins(cut.variance, MOST_ROWS)
    for t in range(0, STEPS, 16):
        signal, variance = load(cut.sums, at + t, 16), load(cut.variance, weights + t, 16)
        for k in range(1, reach + 1):
            tap = zeros() + cut.signal[MOST_ROWS, k]
            both = load(cut.sums, at + t - k, 16) + load(cut.sums, at + t + k, 16)
            signal = multiply_add(both, tap, signal)
            both = load(cut.variance, weights + t - k, 16) + load(cut.variance, weights + t + k, 16)
            variance = multiply_add(both, tap * tap, variance)
        store(cut.signal, at + t, signal)
        store(cut.variance, at + t, variance)
    restless = min(total(power_at(cut, at)), total(power_at(cut, at + 48))) / 32
    if guarded and restless > 1:
        for t in range(at, at + STEPS, 16):
            store(cut.sums, t, load(cut.sums, t, 16) * (1 / restless))
            store(cut.signal, t, load(cut.signal, t, 16) * (1 / restless))
            store(cut.variance, t, load(cut.variance, t, 16) * (1 / restless))
    extend_margins(cut.variance, row)


@inlined
def power_at(cut: Cutout, at: int) -> Array:
    """The squares of the S/N at 16 steps."""
    signal = load(cut.signal, at, 16)
    return signal * signal / maximum(load(cut.variance, at, 16), 1e-3)


@inlined
def snr_at(cut: Cutout, row: int, place: int) -> float:
    return cut.signal[row, place] / np.sqrt(max(cut.variance[row, place], float32(1e-3)))
