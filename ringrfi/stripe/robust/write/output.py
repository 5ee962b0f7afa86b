"""Step 6, write: the block in sigmas, less the interference, and filled where it was cut."""

import numpy as np
from numpy import float32, int8, int16, int32, uint8, uint16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.noise import NoiseTable, noise_bytes, run_starts
from ringrfi.kernels.simd import (
    add_saturating,
    any_lane,
    as_if_zipped,
    convert,
    fence,
    join,
    load,
    maximum,
    minimum,
    multiply_fractions,
    prefetch,
    reinterpret,
    scatter,
    select,
    splat,
    store,
    stream,
    total,
    unzip_to_bytes,
    zip_high,
    zip_low,
)
from ringrfi.stripe.robust.notch.fringes import Fringes
from ringrfi.stripe.robust.tiles import (
    PAIR_CHANNELS,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    Columns,
    Rows,
    Samples,
)
from ringrfi.stripe.robust.vectors import Real
from ringrfi.stripe.robust.write.fixed import (
    Levels,
    find_scales,
    fringes_to_fixed_point,
    to_fixed_point,
    whole_words,
)

# Fixed offsets leave each channel a share of a loud source, which makes a line at some DM. So then
# they are turned round at random for each spectrum. Steps of the golden ratio spread most evenly.
_GOLDEN = 40503  # of 2^16
TURNS = (np.arange(PAIR_CHANNELS) * _GOLDEN % 65536).astype(uint16).view(int16)


@kernel
def write_block(
    block: Array,
    flip: int,
    samples: Samples,
    columns: Columns,
    rows: Rows,
    removed: Array,
    fringes: Fringes,
    levels: Levels,
    noise: NoiseTable,
    key: int,
    out: Array,
) -> None:
    (spectra, width), strips = block.shape, len(samples.stale)
    aligned, loud = out.ctypes.data & np.uintp(63) == 0, fringes.counts[0] > 0
    divided, waves = len(removed) > strips, np.empty(len(fringes.waves), int16)
    fixed, scales = np.empty(2 * width, int16), np.empty(strips, float32)
    changes = np.empty(SLAB_SPECTRA * (width if divided else 2 * strips), int16)
    amounts = np.empty((1 + fringes.counts[1]) * width * loud, int16)
    cuts, is_own = np.empty(2 * width, int8), np.empty(strips, np.bool_)
    find_scales(samples.kept, rows.noise, levels, scales)
    bits = to_fixed_point(samples.kept, columns, scales, levels.mean, fixed)
    if loud:
        fringes_to_fixed_point(fringes, columns, scales, bits, amounts)
    has_noise, mean = levels.noise_gain > 0, splat(min(int(levels.mean + 0.5), 255), uint8, 64)
    filled, fill_places = np.empty(width, uint8), -1 if has_noise else 0
    store(filled, 0, mean)
    for t in range(spectra):
        slab, row = t // SLAB_SPECTRA, t % SLAB_SPECTRA
        if row == 0:
            _list_changes(removed, scales, 1 << bits, t, changes)
            _list_cuts(samples, slab, cuts, is_own)
        _fetch_next_slab(removed, samples, slab, row)
        if not (divided or loud or has_noise):
            for channel in range(0, width, PAIR_CHANNELS):
                at, change = t * width + channel, _strip_changes(changes, channel, row)
                counts = _scaled(block, flip, at, fixed, channel, change, change, bits)
                _put(out, at, select(_cuts_in(cuts, channel, row), mean, counts), aligned)
            continue
        if has_noise:
            _draw_noise(noise, key, t, cuts, levels, filled)
        for wave in range(fringes.counts[1]):
            waves[wave] = int(fringes.waves[wave, t] * 32767)
        turn = sum(run_starts(fringes.key[0], t, noise.places)) * _GOLDEN
        for channel in range(0, width, PAIR_CHANNELS):
            at = t * width + channel
            if divided:
                first = row * width + channel
                low, high = as_if_zipped(load(changes, first, 32), load(changes, first + 32, 32))
            else:
                low = high = _strip_changes(changes, channel, row)
            if loud:
                turns = splat(turn + channel * _GOLDEN, int16, 32)
                low = _add_share(low, turns + load(TURNS, 0, 32), amounts, channel)
                high = _add_share(high, turns + load(TURNS, 32, 32), amounts, channel + 32)
                for wave in range(fringes.depths[np.uintp(channel // PAIR_CHANNELS)]):
                    share, own = splat(waves[wave], int16, 32), (wave + 1) * width + channel
                    low = _add_share(low, share, amounts, own)
                    high = _add_share(high, share, amounts, own + 32)
            counts = _scaled(block, flip, at, fixed, channel, low, high, bits)
            fill = load(filled, channel & fill_places, 64)
            _put(out, at, select(_cuts_in(cuts, channel, row), fill, counts), aligned)
    fence()


@inlined
def _scaled(
    block: Array, flip: int, at: int, fixed: Array, channel: int, low: Array, high: Array, bits: int
) -> Array:
    """A pair of strips' output. `low` and `high` are the changes to make, as if zipped."""
    prefetch(block, at + 2 * block.shape[1])
    x, zero = load(block, at, 64) ^ flip, splat(0, int8, 64)
    low = add_saturating(_half(zip_low(zero, x), fixed, 2 * channel), low)
    high = add_saturating(_half(zip_high(zero, x), fixed, 2 * channel + 32), high)
    return unzip_to_bytes(low >> bits, high >> bits)


@inlined
def _half(x: Array, fixed: Array, at: int) -> Array:
    """Its samples are the high bytes of their words."""
    signal = multiply_fractions(reinterpret(x, int16), load(fixed, at, 32))
    return add_saturating(signal, load(fixed, at + PAIR_CHANNELS, 32))


@inlined
def _put(out: Array, at: int, counts: Array, aligned: bool) -> None:
    if aligned:
        stream(out, at, counts, 64)
    else:
        stream(out, at, counts, 16)


@inlined
def _fetch_next_slab(removed: Array, samples: Samples, slab: int, row: int) -> None:
    """A share with each row, so that none of it holds up the stores."""
    (subbands, times), (strips, slabs) = removed.shape, samples.marked.shape
    for subband in range(row, subbands, SLAB_SPECTRA):
        prefetch(removed, subband * times + (slab + 1) * SLAB_SPECTRA)
    for strip in range(row, strips if slab + 1 < slabs else 0, SLAB_SPECTRA):
        if samples.marked[strip, slab + 1]:
            prefetch(samples.replaced, (strip * slabs + slab + 1) * STRIP_CHANNELS)


@routine
def _list_cuts(samples: Samples, slab: int, cuts: Array, is_own: Array) -> None:
    """For each pair of strips, the low bytes of a slab's words, and then the high ones.

    A tile has those of the last, unless either has cuts of its own.
    """
    strips, slabs = samples.marked.shape
    for strip in range(strips):
        was_own = slab == 0 or is_own[strip]
        is_own[strip] = samples.marked[strip, slab] | (samples.missing[slab] > 0)
        if was_own | is_own[strip]:
            if samples.marked[strip, slab]:
                words = load(samples.replaced, (strip * slabs + slab) * STRIP_CHANNELS, 32)
            else:
                kept = load(samples.kept, strip * STRIP_CHANNELS, 32)
                words = (convert(kept, uint16) - 1) | samples.missing[slab]
            at = strip * STRIP_CHANNELS + strip // 2 * PAIR_CHANNELS
            store(cuts, at, convert(words, int8))
            store(cuts, at + PAIR_CHANNELS, convert(words >> 8, int8))


@inlined
def _cuts_in(cuts: Array, channel: int, row: int) -> Array:
    """A mask of a pair of strips' row."""
    words = reinterpret(load(cuts, 2 * channel + row // 8 * PAIR_CHANNELS, 64), int16)
    return reinterpret(words << (7 - row % 8), int8)


@routine
def _list_changes(removed: Array, scales: Array, unit: int, first: int, changes: Array) -> None:
    """What to add to a slab: [strip, row, twice], or with divided strips [row, channel]."""
    subbands, width = len(removed), len(scales) * STRIP_CHANNELS
    size = width // subbands
    if size == STRIP_CHANNELS:
        for strip in range(subbands):
            words = _change(removed, strip, first, scales[strip] * float32(unit)) & 0xFFFF
            store(changes, strip * 2 * SLAB_SPECTRA, reinterpret(words | words << 16, int16))
        return
    for subband in range(subbands):
        scale = scales[subband * size // STRIP_CHANNELS] * float32(unit)
        change = convert(_change(removed, subband, first, scale), int16)
        for channel in range(subband * size, (subband + 1) * size):
            scatter(changes, channel, width, change)


@inlined
def _change(removed: Array, subband: int, first: int, scale: Real) -> Array:
    """Each sub-band rounds at a level of its own, so that together they miss nothing."""
    offset = float32((subband * 159 & 255) + 0.5) * float32(1 / 256)
    return 0 - whole_words(load(removed, subband * removed.shape[1] + first, 16) * scale + offset)


@inlined
def _strip_changes(changes: Array, channel: int, row: int) -> Array:
    """A pair of words is spread over a vector by its load alone."""
    one, other = (
        reinterpret(load(changes, channel + 2 * row, 2), int32),
        reinterpret(load(changes, channel + 2 * row + STRIP_CHANNELS, 2), int32),
    )
    return reinterpret(join(splat(total(one), int32, 8), splat(total(other), int32, 8)), int16)


@inlined
def _add_share(change: Array, share: Array, amounts: Array, at: int) -> Array:
    return add_saturating(change, multiply_fractions(share, load(amounts, at, 32)))


@routine
def _draw_noise(
    noise: NoiseTable, key: int, t: int, cuts: Array, levels: Levels, out: Array
) -> None:
    """For the pairs of strips that have a cut in this spectrum."""
    value_at, sign_at = run_starts(key, t, noise.places)
    for first in range(0, len(out), PAIR_CHANNELS):
        if not any_lane(_cuts_in(cuts, first, t % SLAB_SPECTRA)):
            continue
        for j in range(first, first + PAIR_CHANNELS, 32):
            draws = convert(
                noise_bytes(noise.values, noise.signs, value_at + j, sign_at + j), float32
            )
            counts = (draws + 0.5) * (levels.noise_gain * levels.sigma) + (levels.mean + 0.5)
            store(out, j, convert(convert(minimum(maximum(counts, 0), 255), int32), uint8))
