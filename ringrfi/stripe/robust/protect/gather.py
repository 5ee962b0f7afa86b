"""The vector code that adds up the rows of a cut-out, from sub-bands or from single channels."""

import numpy as np
from numpy import float32, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    convert,
    evens_and_odds,
    gather,
    load,
    multiply_add,
    reinterpret,
    store,
)
from ringrfi.stripe.robust.protect.pyramid import MARGIN
from ringrfi.stripe.robust.protect.track import Track
from ringrfi.stripe.robust.protect.view import (
    FIRST,
    MOST_ROWS,
    ROW,
    STEPS,
    Cutout,
    View,
    level_length,
    subband_size,
    whole_log2,
)
from ringrfi.stripe.robust.tiles import MOST_GAIN, SLAB_SPECTRA, STRIP_CHANNELS
from ringrfi.stripe.robust.vectors import zeros

Row = tuple[Array, Array, Array, Array]


@inlined
def add_up_rows(
    view: View, track: Track, by_channel: bool, step: int, first: int, stop: int, cut: Cutout
) -> None:
    """Set the sums, start, delay and weight of some rows, whose edges are set."""
    if by_channel:
        _add_up_channels(view, track, step, first, stop, cut)
    else:
        _add_up_subbands(view, track, step, first, stop, cut)


@routine
def _add_up_subbands(
    view: View, track: Track, step: int, first: int, stop: int, cut: Cutout
) -> None:
    """From the pyramid's level of that step, between whose steps it interpolates."""
    size, level, last = subband_size(view), whole_log2(step), len(view.delays) - 1
    length, calm = level_length(view, level), min(level, len(view.calm) - 1)
    origin, bits, group_bits = view.starts[level] + MARGIN, whole_log2(size), whole_log2(view.group)
    has_backdrop, earliest = (
        view.group > 0 and not cut.is_clear[0],
        track.time / step - STEPS / 2 - 0.5,
    )
    for row in range(first, stop):
        sums, weights, starts, delays = uniform_row(0.0), 1e-9, 0.0, 0.0
        for channel in range(
            np.uintp(cut.edges[row]), np.uintp(cut.edges[row + 1]), np.uintp(size)
        ):
            subband = np.int64(channel) >> bits
            delay = (
                view.delays[channel] + view.delays[min(int(np.int64(channel)) + size - 1, last)]
            ) / 2
            start = earliest + track.dm * delay / step
            start = start if level else np.floor(start + 0.5)
            weight = view.calm[calm, np.uintp(subband)] * view.live[np.uintp(subband)] + 1e-6
            sums = _add_row(
                sums, view.levels, origin + subband * length, length, start, weight * step
            )
            if has_backdrop:
                at = origin + (len(view.live) + (subband >> group_bits)) * length
                sums = _add_row(sums, view.levels, at, length, start, weight * step)
            weights, starts, delays = (
                weights + weight,
                starts + weight * start,
                delays + weight * delay,
            )
            cut.work[0] += 16
        store_row(cut.sums, row * ROW + FIRST, sums)
        cut.start[row], cut.delay[row] = step * starts / weights, delays / weights
        cut.weight[row] = weights


@routine
def count_present(view: View, row: int, step: int, cut: Cutout) -> bool:
    """Put the weight of each step of a row in the spare row. Returns whether none is missing."""
    times, start, at = len(view.before) - 1, cut.start[row], MOST_ROWS * ROW + FIRST
    first, stop = int(start), int(start) + (STEPS + 1) * step
    if start >= 0 and stop <= times and view.before[stop] - view.before[first] == stop - first:
        store_row(cut.variance, at, uniform_row(cut.weight[row] * step))
        return True
    level = whole_log2(step)
    length = level_length(view, level)
    origin = view.starts[level] + MARGIN + view.last_row * length
    own = _add_row(
        uniform_row(0.0), view.levels, origin, length, start / step, cut.weight[row] * step
    )
    store_row(cut.variance, at, own)
    return False


@inlined
def _add_row(
    sums: Row, levels: Array, origin: int, length: int, start: float, weight: float
) -> Row:
    """Beyond either end it reads the margins."""
    first = int(np.floor(start))
    late = zeros() + weight * (start - first)
    source = levels, origin, length - 2 * MARGIN, zeros() + weight - late, late
    return (
        sums[0] + _between(source, first),
        sums[1] + _between(source, first + 16),
        sums[2] + _between(source, first + 32),
        sums[3] + _between(source, first + 48),
    )


@inlined
def _between(source: tuple[Array, int, int, Array, Array], t: int) -> Array:
    levels, origin, steps, early, late = source
    at = origin + min(max(t, -MARGIN - 1), steps)
    return multiply_add(load(levels, at, 16), early, load(levels, at + 1, 16) * late)


@inlined
def uniform_row(value: float) -> Row:
    return zeros() + value, zeros() + value, zeros() + value, zeros() + value


@inlined
def store_row(rows: Array, at: int, row: Row) -> None:
    store(rows, at, row[0])
    store(rows, at + 16, row[1])
    store(rows, at + 32, row[2])
    store(rows, at + 48, row[3])


@routine
def _add_up_channels(
    view: View, track: Track, step: int, first: int, stop: int, cut: Cutout
) -> None:
    """From the block; or, for long steps, from the columns' means."""
    grain, bits = 1 if step < SLAB_SPECTRA else SLAB_SPECTRA, whole_log2(subband_size(view))
    grains, length = step // grain, ((len(view.before) - 1) // grain + 15) // 16 * 16
    level = min(whole_log2(step), len(view.calm) - 1)
    for row in range(first, stop):
        weights = starts = delays = 1e-9
        _clear(cut.line, grains)
        for channel in range(cut.edges[row], cut.edges[row + 1]):
            delay, scale = view.delays[channel], view.calm[level, channel >> bits]
            start, weight = _start(track, delay, step, grain), 1e-6 + scale * view.kept[channel]
            if channel == cut.edges[first] or channel % STRIP_CHANNELS == 0:
                _turn_strip(view, track, channel // STRIP_CHANNELS, step, cut)
            at = channel % STRIP_CHANNELS * cut.strip.shape[1]
            cut.work[0] += _add(cut.strip, at, length, start, scale, grains, cut.line) + 8
            weights, starts = weights + weight, starts + weight * start * grain
            delays += weight * delay
        cut.start[row], cut.delay[row], cut.weight[row] = (
            starts / weights,
            delays / weights,
            weights,
        )
        _pool(cut.line, grains, cut.sums, row)
        cut.work[0] += 12 * grains


@inlined
def _start(track: Track, delay: float, step: int, grain: int) -> int:
    """Of a row, in grains."""
    return int(np.floor((track.time + track.dm * delay - (STEPS // 2 + 0.5) * step) / grain + 0.5))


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
def _turn_strip(view: View, track: Track, strip: int, step: int, cut: Cutout) -> None:
    """Put what the track needs of a strip's channels into `cut.strip`, in sigmas."""
    (spectra, width), times = view.block.shape, len(view.before) - 1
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
