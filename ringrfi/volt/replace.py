"""Copies samples, replacing those outside a range. All four replacements are table look-ups."""

import math
from typing import NamedTuple

import numpy as np
from numpy import int8, uint8, uint16

from ringrfi.base.arrays import Array, read_only
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.noise import gaussian_levels, noise_table, run_starts, shuffled_ranks
from ringrfi.kernels.simd import (
    convert,
    fence,
    greater,
    load,
    prefetch,
    select,
    splat,
    store,
    stream,
    total,
)
from ringrfi.volt.level import Level
from ringrfi.volt.ranges import as_range, low_nibbles, outside
from ringrfi.volt.settings import Sampling, VoltSettings

RUN_BYTES = 2048  # noise is drawn afresh for each run, so work can be split between runs


class Fill(NamedTuple):
    """Replacement bytes. A sign picks the table: a random one, or for clip the sample's own."""

    rising: Array
    falling: Array
    signs: Array
    places: int


def noise_fill(level: Level, sampling: Sampling) -> Fill:
    """Gaussian noise, and its mirror image about the centre."""
    ranks = shuffled_ranks(len(noise_table(RUN_BYTES).signs))
    if level.sigma == 0:
        return constant_fill(int(level.centre), int(level.centre), sampling)
    levels = gaussian_levels(
        len(ranks), level.centre, level.sigma, sampling.lowest, sampling.highest
    )
    return _packed(levels[ranks], levels[::-1][ranks], sampling)


def constant_fill(rising: int, falling: int, sampling: Sampling) -> Fill:
    size = len(noise_table(RUN_BYTES).signs)
    return _packed(np.full(size, rising, int8), np.full(size, falling, int8), sampling)


def _packed(rising: Array, falling: Array, sampling: Sampling) -> Fill:
    def pack(earlier: Array) -> Array:
        later = np.roll(earlier, len(earlier) // 2)
        low, high = (earlier, later) if sampling.first_nibble == "low" else (later, earlier)
        return low & 15 | high << 4

    if sampling.bits == 4:
        rising, falling = pack(rising), pack(falling)
    noise = noise_table(RUN_BYTES)
    return Fill(rising, falling, noise.signs, noise.places)


def replace_outliers(
    samples: Array,
    out: Array,
    level: Level,
    settings: VoltSettings,
    sampling: Sampling,
    key: int,
    first_run: int = 0,
) -> int:
    """Filter contiguous bytes that start at a run of their block. Returns how many it replaced."""
    low, high = sampling.lowest, sampling.highest
    if level.sigma and not settings.bypass:
        reach = max(settings.threshold * level.sigma, level.centre % 1)
        low = max(math.ceil(level.centre - reach), low)
        high = min(math.floor(level.centre + reach), high)
    if settings.replacement == "noise":
        fill = noise_fill(level, sampling)
    elif settings.replacement == "clip":
        fill = constant_fill(high, low, sampling)
    else:
        value = settings.constant if settings.replacement == "constant" else 0
        fill = constant_fill(value, value, sampling)
    rule = (low, high, sampling.bits == 4, settings.replacement == "clip")

    source, target = read_only(samples.view(int8)), out.view(int8)
    whole = len(source) // RUN_BYTES * RUN_BYTES
    flagged = _replace(source[:whole], *rule, fill, key, first_run, target[:whole])
    if rest := len(source) - whole:
        kept = low if sampling.bits == 8 else (low & 15) * 17
        last = np.full(RUN_BYTES, kept & 255, uint8).view(int8)
        last[:rest] = source[whole:]
        flagged += _replace(read_only(last), *rule, fill, key, first_run + whole // RUN_BYTES, last)
        target[whole:] = last[:rest]
    return flagged


def write_noise(out: Array, fill: Fill, key: int, first_run: int = 0) -> None:
    """Overwrite contiguous bytes with the fill."""
    _write_fill(fill, key, first_run, out.view(int8))


@inlined
def _drawn(fill: Fill, value_at: int, signs: Array) -> Array:
    return select(signs, load(fill.falling, value_at, 32), load(fill.rising, value_at, 32))


@inlined
def _put(out: Array, at: int, vector: Array, misalignment: int) -> None:
    if misalignment == 0:
        stream(out, at, vector, 32)
    elif misalignment == 16:
        stream(out, at, vector, 16)
    else:
        store(out, at, vector)


@inlined
def _blend(mask: Array, chosen: Array, other: Array) -> Array:
    return other ^ ((other ^ chosen) & mask)


@kernel
def _replace(
    samples: Array,
    low: int,
    high: int,
    packed: bool,
    clip: bool,
    fill: Fill,
    key: int,
    first_run: int,
    out: Array,
) -> int:
    inside = as_range(low, high, packed)
    floor, top_half = splat(low * (16 if packed else 1), int8, 32), splat(-16, int8, 32)
    misalignment = int(np.int64(out.ctypes.data)) & 31
    flagged = 0
    for run in range(len(samples) // RUN_BYTES):
        value_at, sign_at = run_starts(key, first_run + run, fill.places)
        counts = splat(0, int8, 32)
        for line in range(0, RUN_BYTES, 64):
            prefetch(samples, run * RUN_BYTES + line + 2048)
            for half in range(2):
                j = line + 32 * half
                x = load(samples, run * RUN_BYTES + j, 32)
                mask = outside(x, inside)
                counts -= mask
                signs = greater(floor, x) if clip else load(fill.signs, sign_at + j, 32)
                new = _drawn(fill, value_at + j, signs)
                if packed:
                    other = low_nibbles(x)
                    other_mask = outside(other, inside)
                    counts -= other_mask
                    if clip:
                        new = _blend(
                            top_half, new, _drawn(fill, value_at + j, greater(floor, other))
                        )
                    x = _blend(_blend(top_half, mask, other_mask), new, x)
                else:
                    x = select(mask, new, x)
                _put(out, run * RUN_BYTES + j, x, misalignment)
        flagged += total(convert(convert(counts, uint8), uint16))
    fence()
    return flagged


@kernel
def _write_fill(fill: Fill, key: int, first_run: int, out: Array) -> None:
    misalignment = int(np.int64(out.ctypes.data)) & 31
    for start in range(0, len(out), RUN_BYTES):
        value_at, sign_at = run_starts(key, first_run + start // RUN_BYTES, fill.places)
        length = min(RUN_BYTES, len(out) - start)
        for j in range(0, length - 31, 32):
            new = _drawn(fill, value_at + j, load(fill.signs, sign_at + j, 32))
            _put(out, start + j, new, misalignment)
        for j in range(length // 32 * 32, length):
            table = fill.falling if fill.signs[sign_at + j] else fill.rising
            out[start + j] = table[value_at + j]
    fence()
