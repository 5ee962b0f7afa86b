"""Step 3, cut: columns, channels and rows that hold more than subtraction could mend."""

import numpy as np
from numpy import float32, uint16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    count_bits,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    select,
    splat,
    square_root,
    store,
    total,
)
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.limits import CutLimits
from ringrfi.stripe.robust.tiles import (
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    WHOLE_COLUMN,
    Columns,
    Rows,
    Samples,
)
from ringrfi.stripe.robust.vectors import (
    Real,
    fetch_columns,
    left_out,
    replace_rows,
    usual_across,
    zeros,
)

_LEAST_COLUMNS = 12  # a channel with fewer left is judged as if it had so many
_UNUSUAL_SIGMAS = 3.5  # a tile with no column beyond this is plain noise
# A steep track can pass the limits while it is still too faint to be found. It crosses a channel
# once, so a channel with no more unusual columns than that keeps them, up to so many sigmas.
_MOST_TRACK_COLUMNS, _TRACK_SIGMAS = 2, 8.0
_OFTEN, _WANDERS = int(Reason.KURTOSIS), int(Reason.AUTOCORRELATION)


@kernel
def start_block(patched: Array, samples: Samples) -> None:
    """Begin with only its patched spectra replaced, and every tile stale."""
    strips, slabs = samples.stale.shape
    for slab in range(slabs):
        word = 0
        for t in range(slab * SLAB_SPECTRA, (slab + 1) * SLAB_SPECTRA):
            word |= (t >= len(patched) or patched[t]) << t % SLAB_SPECTRA
        samples.missing[slab] = word
    for strip in range(strips):
        store(samples.kept, strip * STRIP_CHANNELS, splat(1, np.int8, 32))
        for slab in range(slabs):
            at = (strip * slabs + slab) * STRIP_CHANNELS
            store(samples.replaced, at, splat(samples.missing[np.uintp(slab)], uint16, 32))
        for slab in range(slabs):
            samples.stale[strip, slab], samples.marked[strip, slab] = True, False


@kernel
def cut_columns(limits: CutLimits, samples: Samples, columns: Columns, reasons: Array) -> None:
    """Cut the columns that stand out from their tile, and add reasons to cut whole channels."""
    strips, slabs = samples.stale.shape
    apart = np.zeros((slabs + 2) * STRIP_CHANNELS, float32)  # slab s is at s + 1
    spiky, most = np.empty(slabs * STRIP_CHANNELS, float32), float32(limits.column_mean)
    most_squares, most_pair = float32(limits.column_squares), np.sqrt(most + most)
    is_plain, roots = np.empty(slabs, np.bool_), np.empty(slabs, float32)
    for slab in range(slabs):
        roots[slab] = np.sqrt(SLAB_SPECTRA - total(count_bits(load(samples.missing, slab, 1))))
    for strip in range(strips):
        _find_plain_tiles(strip, most_squares, samples, columns, apart, roots, is_plain)
        unusual = seen = cut = wander = worst = splat(0, float32, 32)
        for slab in range(slabs):
            if not is_plain[slab]:
                unusual -= _compare_columns(
                    strip, slab, most_squares, samples, columns, apart, spiky
                )
        spared_below = select(unusual > _MOST_TRACK_COLUMNS, 0, splat(_TRACK_SIGMAS, float32, 32))
        passed, has_pair = 0, False
        for slab in range(slabs):
            place = slab * STRIP_CHANNELS
            this, after = load(apart, place + 32, 32), load(apart, place + 64, 32)
            had_pair, has_pair = has_pair, any_lane(magnitude(this + after) > most_pair)
            if is_plain[slab] and not had_pair | has_pair:
                wander, passed = multiply_add(this, this, wander), passed + 1
                continue
            at, power = strip * slabs * STRIP_CHANNELS + place, this * this
            spikes = splat(0, float32, 32) if is_plain[slab] else load(spiky, place, 32)
            pair = maximum(magnitude(this + load(apart, place, 32)), magnitude(this + after))
            bad = (power > most) | ((pair > most_pair) & (power > 4))
            bad = (bad & ((this < 0) | (maximum(this, pair) > spared_below))) | (spikes > 1)
            seen = select(spikes < 0, seen, seen + 1)
            if not any_lane(bad):
                wander += power
                continue
            cut, wander = select(bad, cut + 1, cut), select(bad, wander, wander + power)
            worst = select(bad, maximum(worst, maximum(power / most, spikes)), worst)
            if limits.cuts_columns:
                new = select(bad, load(samples.protected, at, 32) ^ WHOLE_COLUMN, 0)
                store(samples.replaced, at, load(samples.replaced, at, 32) | new)
                samples.stale[strip, slab] = samples.marked[strip, slab] = True
        seen += passed
        often = cut > maximum(seen, slabs / 2) * limits.cut_share
        if not limits.cuts_columns:
            often |= worst > 4 * limits.cut_share
        wanders = wander > maximum(seen - cut, _LEAST_COLUMNS) * limits.wander
        found = convert((often & _OFTEN) | (wanders & _WANDERS), np.uint8)
        old = load(reasons, strip * STRIP_CHANNELS, 32)
        store(reasons, strip * STRIP_CHANNELS, select(old > 0, old, found))


@routine
def _find_plain_tiles(
    strip: int,
    most_squares: Real,
    samples: Samples,
    columns: Columns,
    apart: Array,
    roots: Array,
    is_plain: Array,
) -> None:
    """`_compare_columns` for most tiles, which have no track and nothing unusual."""
    slabs, channel = len(is_plain), strip * STRIP_CHANNELS
    kept = convert(load(samples.kept, channel, 32), float32)
    level, gain = load(columns.level, channel, 32), load(columns.gain, channel, 32) * kept
    most_variance = most_squares / (SLAB_SPECTRA - 1) / (gain * gain)
    for slab in range(slabs):
        at = (strip * slabs + slab) * STRIP_CHANNELS
        store(apart, 32 * slab + 32, (load(columns.mean, at, 32) - level) * gain)
        is_spiky = any_lane(load(columns.variance, at, 32) > most_variance)
        is_plain[slab] = not is_spiky | samples.marked[strip, slab] | (roots[slab] == 0)
    for slab in range(slabs):
        at, mean = (strip * slabs + slab) * STRIP_CHANNELS, load(apart, 32 * slab + 32, 32)
        fetch_columns(columns, at + slabs * STRIP_CHANNELS)
        store(apart, 32 * slab + 32, (mean - usual_across(mean)) * (kept * roots[slab]))
    for slab in range(slabs):
        is_plain[slab] &= not any_lane(magnitude(load(apart, 32 * slab + 32, 32)) > _UNUSUAL_SIGMAS)
        at = (strip * slabs + slab * (not is_plain[slab])) * STRIP_CHANNELS
        prefetch(samples.replaced, at)
        prefetch(samples.protected, at)


@inlined
def _compare_columns(
    strip: int,
    slab: int,
    most_squares: Real,
    samples: Samples,
    columns: Columns,
    apart: Array,
    spiky: Array,
) -> Array:
    """How far each column's mean is from its tile's, in sigmas; and its scatter over the limit,
    which is negative if it has no samples. Returns -1 for each unusual mean.

    Where most of a tile's columns differ, the fault is in its rows, so the bar is raised.
    """
    channel, place = strip * STRIP_CHANNELS, slab * STRIP_CHANNELS
    at, gain = channel * samples.stale.shape[1] + place, load(columns.gain, channel, 32)
    count = convert(SLAB_SPECTRA - count_bits(left_out(samples, at)), float32)
    mean = select(
        count > 0, (load(columns.mean, at, 32) - load(columns.level, channel, 32)) * gain, 0
    )
    variance = load(columns.variance, at, 32) * (gain * gain)
    squares = select(count > 0, variance * (count - 1), -1e-9)
    sigmas, per_limit = (mean - usual_across(mean)) * square_root(count), float32(1) / most_squares
    if any_lane((magnitude(sigmas) > _UNUSUAL_SIGMAS) | (squares > most_squares)):
        spread = usual_across(sigmas * sigmas) * float32(0.8)  # about 0.4 for noise
        sigmas *= float32(1) / np.sqrt(max(spread, float32(1)))
        rough = max(usual_across(squares) - float32(17.5), float32(0))  # noise has 15
        per_limit = float32(1) / (most_squares + float32(20) * rough)
    store(apart, place + 32, sigmas)
    store(spiky, place, squares * per_limit)
    return convert(magnitude(sigmas) > _UNUSUAL_SIGMAS, float32)


@kernel
def cut_channels(reasons: Array, samples: Samples) -> None:
    """Replace every channel that has a reason, protected or not."""
    (strips, slabs), kept = samples.stale.shape, samples.kept
    for strip in range(strips):
        channel = strip * STRIP_CHANNELS
        bad, old = load(reasons, channel, 32) > 0, load(kept, channel, 32)
        if any_lane(bad & (old > 0)):
            store(kept, channel, select(bad, 0, old))
            for slab in range(slabs):
                at, samples.stale[strip, slab] = (strip * slabs + slab) * STRIP_CHANNELS, True
                store(samples.replaced, at, load(samples.replaced, at, 32) | convert(bad, uint16))


@kernel
def cut_rows(limits: CutLimits, samples: Samples, rows: Rows, counts: Array) -> None:
    """Cut the rows whose channels scatter too much: fringes, combs, strong power's own noise.

    `counts` are the picture's.
    """
    strips, times = rows.scatter.shape
    alone, of_three = float32(limits.row), float32(limits.three_rows)
    parts, stride = len(counts) // strips, times + 16
    excess = np.zeros(3 * stride + 16, float32)  # of three strips in turn, with margins
    for strip in range(-1, strips):
        above, here = (strip - 1) % 3 * stride + 16, strip % 3 * stride + 16
        below, per_noise = (
            (strip + 1) % 3 * stride + 16,
            float32(1) / rows.noise[(strip + 1) % strips],
        )
        for t in range(0, times, 16):
            at, next_strip = strip * times + t, zeros()
            if strip + 1 < strips:
                expected = maximum(load(rows.live, at + times, 16) - 1, 0)
                next_strip = minimum(
                    load(rows.scatter, at + times, 16) * per_noise - expected, alone
                )
            store(excess, below + t, next_strip)
            this = load(excess, here + t, 16)
            in_time = load(excess, here + t - 1, 16) + load(excess, here + t + 1, 16)
            three = this + maximum(in_time, load(excess, above + t, 16) + next_strip)
            bad = (this > alone - float32(1e-3)) | (
                (three > of_three) & (this > of_three / float32(5))
            )
            if not any_lane(bad):
                continue
            replace_rows(samples, 2 * at, bad)
            for subband in range(strip * parts, (strip + 1) * parts):
                place = subband * times + t
                store(counts, place, select(bad, 0, load(counts, place, 16)))
