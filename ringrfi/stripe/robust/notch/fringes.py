"""How the loudest waves differ between the channels of one sub-band, as fringes make them.

A search at a high DM winds as fast as those do, and so finds a line in them.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import (
    any_lane,
    convert,
    greatest,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    select,
    splat,
    store,
    total,
)
from ringrfi.stripe.robust.notch.comb import COS, SIN, make_carrier
from ringrfi.stripe.robust.notch.lines import Lines
from ringrfi.stripe.robust.notch.state import Taken
from ringrfi.stripe.robust.tiles import (
    MOST_GAIN,
    PAIR_CHANNELS,
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    Columns,
    Samples,
)
from ringrfi.stripe.robust.vectors import left_out, zeros

# Bounds on the time. A wave takes about a third as long as a copy of the channels that it is in.
MOST_WIDE, MOST_WAVES, _MOST_WAVE_CHANNELS = 2, 64, 2 * 4096
# What a source leaves in single channels is spread over as many terms as there are channels. From
# this power up, the part that one DM picks out could reach a power of 3 in a minute.
_LEAST_POWER, _LEAST_POWER_A_CHANNEL = 10.0, 0.02
_LEAST_ROUGH_POWER = 5.0  # between neighbouring sub-bands. With less, its spectrum is smooth
_LEAST_NEW_SHARE = 0.05  # of a wave's power must be what no earlier one has
_TILE = SLAB_SPECTRA * STRIP_CHANNELS


class Fringes(NamedTuple):
    waves: Array  # float32 [wave, time]: at right angles to each other, and with a peak of 1
    amounts: Array  # float32 [wave, channel], in sigmas
    depths: Array  # int64 [pair of strips]: how many of the waves it has
    counts: Array  # int64 [2]: of the sources that are loud, and of the waves
    key: Array  # int64 [1]: for rounding at random. It comes from the data, so it needs no seed


def new_fringes(times: int, width: int) -> Fringes:
    waves, amounts = (aligned_zeros((MOST_WAVES, size), float32) for size in (times, width))
    return Fringes(waves, amounts, *(np.zeros(n, np.int64) for n in (width // PAIR_CHANNELS, 2, 1)))


@kernel
def list_waves(taken: Taken, lines: Lines, busy: Array, rows: Array, out: Fringes) -> bool:
    """Wide sources, and then narrow ones and lines for the busy sub-bands. True if there are any.

    `rows` are a comb's.
    """
    width, depths, wide, most = out.amounts.shape[1], out.depths, 0, MOST_WIDE
    least, channels = max(_LEAST_POWER, _LEAST_POWER_A_CHANNEL * width), 0
    out.counts[0] = out.counts[1] = out.key[0] = 0
    for pair in range(len(depths)):
        depths[pair] = 0
        for b in range(pair * len(busy) // len(depths), (pair + 1) * len(busy) // len(depths)):
            depths[pair] |= busy[b] > 0
        channels += depths[pair] * PAIR_CHANNELS
    for narrow in range(2):
        for source in range(taken.used[0]):
            power = taken.powers[source]
            if taken.narrow[source] == narrow and (narrow or power > least):
                out.counts[0], out.key[0] = out.counts[0] + (power > least), int(power * 1e6)
                if narrow or power * _roughness(taken.levels[source]) > _LEAST_ROUGH_POWER:
                    _add_wave(taken.waves[source], most, out)
        if not narrow:
            wide = out.counts[1]
            most = min(wide + (_MOST_WAVE_CHANNELS - wide * width) // max(channels, 1), MOST_WAVES)
            most = max(min(most, rows.shape[1] // 8), wide + MOST_WIDE) if channels else 0
    for line in range(lines.counts[1]):
        if out.counts[1] < most:
            make_carrier(rows, COS, lines.found[line, 0])
            for row in range(COS, SIN + 1):
                _add_wave(rows[row], most, out)
    for pair in range(len(depths)):
        depths[pair] = out.counts[1] if depths[pair] else wide
    out.counts[0] += out.counts[1] > 0
    return bool(out.counts[1] > 0)


@inlined
def _roughness(levels: Array) -> float:
    steps, squares = 0.0, 1e-20
    for b in range(0, len(levels), 2):
        steps += (levels[b] - levels[b + 1]) ** 2
        squares += levels[b] ** 2 + levels[b + 1] ** 2
    return steps / (2 * squares)


@routine
def _add_wave(wave: Array, most: int, out: Fringes) -> None:
    """What it has that is neither a level nor an earlier wave, since each is fitted alone."""
    count, times, waves = out.counts[1], len(wave), out.waves
    if count >= most:
        return
    sums = before = after = peak = zeros()
    for t in range(0, times, 16):
        sums += load(wave, t, 16)
    for t in range(0, times, 16):
        value = load(wave, t, 16) - total(sums) / times
        store(waves, count * times + t, value)
        before += value * value
    for other in range(count):
        products = squares = zeros()
        for t in range(0, times, 16):
            earlier = load(waves, other * times + t, 16)
            products += earlier * load(waves, count * times + t, 16)
            squares += earlier * earlier
        share = total(products) / total(squares)
        for at in range(count * times, (count + 1) * times, 16):
            earlier = load(waves, at + (other - count) * times, 16)
            store(waves, at, load(waves, at, 16) - earlier * share)
    for at in range(count * times, (count + 1) * times, 16):
        value = load(waves, at, 16)
        after, peak = after + value * value, maximum(peak, magnitude(value))
    if total(after) > _LEAST_NEW_SHARE * total(before):
        out.counts[1] += 1
        for at in range(count * times, (count + 1) * times, 16):
            store(waves, at, load(waves, at, 16) * (1 / greatest(peak)))


@kernel
def fit_channels(
    block: Array, flip: int, samples: Samples, columns: Columns, subbands: int, fringes: Fringes
) -> None:
    """How much more of each wave each channel has than its sub-band, by least squares."""
    (spectra, width), (strips, slabs) = block.shape, samples.stale.shape
    waves, amounts, count = fringes.waves, fringes.amounts, (fringes.counts[1] + 1) & -2
    lost, wholes = np.zeros((count, width), float32), np.zeros(count, float32)
    tile, holes = np.zeros(_TILE, float32), np.zeros(_TILE, float32)
    values, squares = np.empty(16 * count, float32), np.empty(16 * count, float32)
    for at in range(0, count * width, 16):
        store(amounts, at, zeros())
    for slab in range(slabs):
        first = slab * SLAB_SPECTRA
        for wave in range(count):
            own = load(waves, wave * waves.shape[1] + first, 16)
            store(values, 16 * wave, own)
            store(squares, 16 * wave, own * own)
            wholes[wave] += total(own * own)
        for strip in range(strips):
            channel, depth = strip * STRIP_CHANNELS, fringes.depths[strip >> 1]
            if not depth:
                continue
            out = left_out(samples, (strip * slabs + slab) * STRIP_CHANNELS)
            level, has_holes = load(columns.level, channel, 32), any_lane(out > 0)
            for row in range(SLAB_SPECTRA):
                at = min(first + row, spectra - 1) * width + channel
                prefetch(block, at + SLAB_SPECTRA * width)
                above = convert(load(block, at, 32) ^ flip, float32) - level
                if has_holes:
                    hole = out << (15 - row)
                    above = select(hole, 0, above)
                    store(holes, 32 * row, select(hole, splat(1, float32, 32), 0))
                store(tile, 32 * row, above)
            _add_products(tile, values, depth, amounts, channel)
            if has_holes:
                _add_products(holes, squares, depth, lost, channel)
    for wave in range(count):
        for strip in range(strips):
            if wave < fringes.depths[strip >> 1]:
                at, gain = wave * width + 32 * strip, load(columns.gain, 32 * strip, 32)
                energy = maximum(wholes[wave] - load(lost, at, 32), 1e-9)
                sums = load(amounts, at, 32) * minimum(gain, MOST_GAIN)
                store(tile, 0, sums / maximum(energy, wholes[wave] / 4))
                store(tile, 32, energy)
                _less_subbands(tile, width // subbands)
                store(amounts, at, load(tile, 0, 32))


@inlined
def _less_subbands(tile: Array, size: int) -> None:
    """It holds a strip's amounts, and then their weights."""
    for first in range(0, STRIP_CHANNELS, size):
        shared = weight = float32(0)
        for channel in range(np.uintp(first), np.uintp(first + size)):
            own = tile[channel + np.uintp(STRIP_CHANNELS)]
            shared, weight = shared + tile[channel] * own, weight + own
        for channel in range(np.uintp(first), np.uintp(first + size)):
            tile[channel] -= shared / weight


@inlined
def _add_products(tile: Array, waves: Array, depth: int, out: Array, channel: int) -> None:
    """Two waves at a time, which halves the loads."""
    width = out.shape[1]
    for wave in range(0, depth, 2):
        at = wave * width + channel
        one, other = load(out, at, 32), load(out, at + width, 32)
        for row in range(SLAB_SPECTRA):
            value, place = load(tile, 32 * row, 32), np.uintp(16 * wave + row)
            one = multiply_add(value, splat(waves[place], float32, 32), one)
            other = multiply_add(value, splat(waves[place + np.uintp(16)], float32, 32), other)
        store(out, at, one)
        store(out, at + width, other)
