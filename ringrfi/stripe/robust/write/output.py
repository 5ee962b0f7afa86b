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
    halves,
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
    PART_SPECTRA,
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
_PART_SAMPLES = PART_SPECTRA * PAIR_CHANNELS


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
    """It takes half a slab of a pair of strips at a time, whose terms then stay in registers."""
    (spectra, width), strips = block.shape, len(samples.stale)
    aligned, loud = out.ctypes.data & np.uintp(63) == 0, fringes.counts[0] > 0
    divided, has_noise = len(removed) > strips, levels.noise_gain > 0
    fixed, scales = np.empty(2 * width, int16), np.empty(strips, float32)
    changes = np.empty(SLAB_SPECTRA * (width if divided else 2 * strips), int16)
    amounts = np.empty((1 + fringes.counts[1], width), int16)
    shares = np.empty((1 + fringes.counts[1], PART_SPECTRA), int32)
    own, filled = np.empty(_PART_SAMPLES, int16), np.empty(_PART_SAMPLES, uint8)
    find_scales(samples.kept, rows.noise, levels, scales)
    bits, zero = (
        to_fixed_point(samples.kept, columns, scales, levels.mean, fixed),
        splat(0, int8, 64),
    )
    if loud:
        fringes_to_fixed_point(fringes, columns, scales, bits, amounts)
    for at in range(0, _PART_SAMPLES, PAIR_CHANNELS):
        store(filled, at, splat(min(int(levels.mean + 0.5), 255), uint8, 64))
    for first in range(0, spectra, PART_SPECTRA):
        part = first & PART_SPECTRA
        if not part:
            _list_changes(removed, scales, 1 << bits, first, changes)
        if loud:
            _list_shares(fringes, noise, first, shares)
        for channel in range(0, width, PAIR_CHANNELS):
            _fetch_next_slab(removed, samples, first, channel)
            cuts = _cuts_of(samples, first, channel)
            if has_noise and any_lane(cuts > 0):
                _draw_noise(noise, key, first, channel, levels, filled)
            depth = fringes.depths[np.uintp(channel // PAIR_CHANNELS)] * loud
            is_own = divided | (depth > 0)
            if is_own:
                _own_changes(changes, divided, shares, amounts, depth, part, channel, own)
            gains = _halves_at(fixed, 2 * channel)
            offsets = _halves_at(fixed, 2 * channel + PAIR_CHANNELS)
            turns, reach = (
                halves(load(TURNS, 0, 64) + channel * _GOLDEN),
                _halves_at(amounts, channel),
            )
            ahead = (first + PART_SPECTRA) * width + PART_SPECTRA * channel
            for row in range(min(PART_SPECTRA, spectra - first)):
                at, place = (first + row) * width + channel, row * PAIR_CHANNELS
                if is_own:
                    low, high = _halves_at(own, place)
                else:
                    low = high = _strip_changes(changes, channel, part + row)
                if loud:
                    low = _add_share(low, _spread(shares, row) + turns[0], reach[0])
                    high = _add_share(high, _spread(shares, row) + turns[1], reach[1])
                prefetch(block, ahead + place)
                x = load(block, at, 64) ^ flip
                low = add_saturating(_scaled(zip_low(zero, x), gains[0], offsets[0]), low)
                high = add_saturating(_scaled(zip_high(zero, x), gains[1], offsets[1]), high)
                counts = unzip_to_bytes(low >> bits, high >> bits)
                is_cut = reinterpret(reinterpret(cuts, int16) << 7 - row, int8)
                _put(out, at, select(is_cut, load(filled, place, 64), counts), aligned)
    fence()


@inlined
def _halves_at(words: Array, at: int) -> tuple[Array, Array]:
    return load(words, at, 32), load(words, at + 32, 32)


@inlined
def _scaled(x: Array, gain: Array, offset: Array) -> Array:
    """Its samples are the high bytes of their words."""
    return _add_share(offset, reinterpret(x, int16), gain)


@inlined
def _add_share(change: Array, share: Array, amount: Array) -> Array:
    return add_saturating(change, multiply_fractions(share, amount))


@inlined
def _spread(pairs: Array, at: int) -> Array:
    """A pair of words is spread over a vector by its load alone."""
    return reinterpret(splat(total(load(pairs, at, 1)), int32, 16), int16)


@routine
def _list_shares(fringes: Fringes, noise: NoiseTable, first: int, shares: Array) -> None:
    """Each spectrum's turn, and then each wave's height: [wave, row], as a word twice."""
    for row in range(PART_SPECTRA):
        a, b = run_starts(fringes.key[0], first + row, noise.places)
        shares[0, row] = ((a + b) * _GOLDEN & 0xFFFF) * 0x10001
    for wave in range(fringes.counts[1]):
        heights = convert(load(fringes.waves, wave * fringes.waves.shape[1] + first, 8), np.float64)
        store(
            shares, (wave + 1) * PART_SPECTRA, (convert(heights * 32767, int32) & 0xFFFF) * 0x10001
        )


@inlined
def _own_changes(
    changes: Array,
    divided: bool,
    shares: Array,
    amounts: Array,
    depth: int,
    part: int,
    channel: int,
    own: Array,
) -> None:
    """[row, channel as if zipped], where they differ within a strip."""
    width = amounts.shape[1]
    for row in range(PART_SPECTRA):
        if divided:
            low, high = as_if_zipped(*_halves_at(changes, (part + row) * width + channel))
        else:
            low = high = _strip_changes(changes, channel, part + row)
        for wave in range(1, depth + 1):
            share, amount = (
                _spread(shares, wave * PART_SPECTRA + row),
                _halves_at(amounts, wave * width + channel),
            )
            low, high = _add_share(low, share, amount[0]), _add_share(high, share, amount[1])
        store(own, row * PAIR_CHANNELS, join(low, high))


@inlined
def _put(out: Array, at: int, counts: Array, aligned: bool) -> None:
    if aligned:
        stream(out, at, counts, 64)
    else:
        stream(out, at, counts, 16)


@inlined
def _fetch_next_slab(removed: Array, samples: Samples, first: int, channel: int) -> None:
    """One strip of a pair with each half of a slab."""
    strip, slab = channel // STRIP_CHANNELS + first // PART_SPECTRA % 2, first // SLAB_SPECTRA + 1
    prefetch(removed, strip * removed.shape[1] + slab * SLAB_SPECTRA)
    at = strip * samples.marked.shape[1] + slab
    prefetch(samples.replaced, at * STRIP_CHANNELS)


@inlined
def _cuts_of(samples: Samples, first: int, channel: int) -> Array:
    """A byte for each column of a pair of strips, with a bit for each row of half a slab."""
    slabs = samples.marked.shape[1]
    at = channel * slabs + first // SLAB_SPECTRA * STRIP_CHANNELS
    words = join(
        load(samples.replaced, at, 32), load(samples.replaced, at + slabs * STRIP_CHANNELS, 32)
    )
    return convert(words >> (first & PART_SPECTRA), uint8)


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
    one, other = (
        reinterpret(load(changes, channel + 2 * row, 2), int32),
        reinterpret(load(changes, channel + 2 * row + STRIP_CHANNELS, 2), int32),
    )
    return reinterpret(join(splat(total(one), int32, 8), splat(total(other), int32, 8)), int16)


@routine
def _draw_noise(
    noise: NoiseTable, key: int, first: int, channel: int, levels: Levels, out: Array
) -> None:
    """For half a slab of a pair of strips."""
    for row in range(PART_SPECTRA):
        value_at, sign_at = run_starts(key, first + row, noise.places)
        for j in range(channel, channel + PAIR_CHANNELS, 32):
            draws = convert(
                noise_bytes(noise.values, noise.signs, value_at + j, sign_at + j), float32
            )
            counts = (draws + 0.5) * (levels.noise_gain * levels.sigma) + (levels.mean + 0.5)
            counts = convert(minimum(maximum(counts, 0), 255), int32)
            store(out, row * PAIR_CHANNELS + j - channel, convert(counts, uint8))
