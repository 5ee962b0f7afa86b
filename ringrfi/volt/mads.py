"""The median absolute deviation of each window.

A histogram does not vectorise, but counting the samples within a guessed distance does. Distances
are numbered in bins: bin 0 is the value or two at the centre, bin 1 the pair outside those.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy import int8, int16, int32, uint8, uint16

from ringrfi.base.arrays import Array, read_only
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import convert, load, prefetch, select, splat, total
from ringrfi.volt.level import MAD_TO_SIGMA
from ringrfi.volt.ranges import as_range, low_nibbles, outside
from ringrfi.volt.settings import Sampling

_RUN_BYTES = 63 * 64  # as far as byte-wide counters can go with two samples a byte
_PROBE_BYTES = 1024
_NEWTON_STEPS = 3  # after these the search bisects, which bounds it whatever the data
_CENTRE_PIECES = 256


def window_mads(samples: Array, sampling: Sampling, centre: float, *, integer: bool) -> Array:
    """One MAD for each window of contiguous bytes, the last of which may be short."""
    windows = -(-len(samples) // sampling.window_bytes)
    found = np.empty((4, windows))
    data, down, up = read_only(samples.view(int8)), math.floor(centre), math.ceil(centre)
    _search_windows(data, sampling.window_bytes, sampling.bits == 4, down, up, integer, found)
    lower, upper, below, through = found
    half = centre % 1
    if integer:
        return (lower + upper) / 2 + half
    # Interpolating along a Gaussian, not a straight line, stays true when the bins are wide.
    inner, outer = np.maximum(lower + half - 0.5, 0), lower + half + 0.5
    start, stop = (np.interp(share, *_gaussian_distances()) for share in (below, through))
    position = np.clip((1 / MAD_TO_SIGMA - start) / np.maximum(stop - start, 1e-9), 0, 0.999999)
    return inner + position * (outer - inner)


def measure_centre(samples: Array, sampling: Sampling) -> float:
    """The median of the means of short pieces from all over a block, to half a count."""
    length = min(_PROBE_BYTES, len(samples))
    count = min(_CENTRE_PIECES, len(samples) // length)
    starts = np.linspace(0, len(samples) - length, count).astype(np.int64)
    pieces = np.lib.stride_tricks.sliding_window_view(samples.view(int8), length)[starts]
    if sampling.bits == 4:
        pieces = np.concatenate([pieces >> 4, pieces << 4 >> 4], axis=1)
    return round(2 * float(np.median(pieces.mean(axis=1)))) / 2


@cache
def _gaussian_distances() -> tuple[Array, Array]:
    """The share of a Gaussian that lies within each of a table of distances, in sigmas."""
    distances = np.linspace(0, 4, 257)
    return np.array([2 * NormalDist().cdf(each) - 1 for each in distances]), distances


@kernel
def _search_windows(
    samples: Array, window_bytes: int, packed: bool, down: int, up: int, both: bool, found: Array
) -> None:
    """found[:, window]: the middle samples' bins, and the shares below and through the first."""
    guess, level_before = 0, 0.0
    for window in range(found.shape[1]):
        data = samples[window * window_bytes : (window + 1) * window_bytes]
        count = len(data) * (1 + packed)
        level = _mean_distance(data, packed, down)
        if abs(level - level_before) > 0.12 * level:
            guess = int(0.845 * level + 0.5)  # the level has jumped: take a Gaussian's ratio
        level_before = level
        guess, below, through = _search(data, packed, down, up, (count + 1) // 2, guess)
        upper = guess
        if both and through <= count // 2:
            upper = _search(data, packed, down, up, count // 2 + 1, guess + 1)[0]
        found[0, window], found[1, window] = guess, upper
        found[2, window], found[3, window] = below / count, through / count


@routine
def _search(
    data: Array, packed: bool, down: int, up: int, rank: int, guess: int
) -> tuple[int, int, int]:
    """The bin of the rank-th nearest sample, and the counts below and through that bin."""
    low, high, steps = 0, 15 if packed else 255, 0
    while True:
        guess = min(max(guess, low), high)
        below, through = _count(data, packed, down, up, guess)
        if below < rank <= through or low >= high:  # the data may change under a late reader
            return guess, below, through
        if through < rank:
            low = guess + 1
        else:
            high = guess - 1
        steps += 1
        if steps > _NEWTON_STEPS or through == below:
            guess = (low + high) // 2
        else:
            guess += (rank - below) // (through - below)


@inlined
def _count(data: Array, packed: bool, down: int, up: int, bin_: int) -> tuple[int, int]:
    """How many samples lie in bins below this one, and how many up to and in it."""
    nearer = max(bin_ - 1, 0)
    inner, outer = (
        as_range(down - nearer, up + nearer, packed),
        as_range(down - bin_, up + bin_, packed),
    )
    whole = len(data) // 64 * 64
    below = through = len(data) * (1 + packed)
    for run in range(0, whole, _RUN_BYTES):
        past_inner = past_outer = splat(0, int8, 32)
        for line in range(run, min(run + _RUN_BYTES, whole), 64):
            prefetch(data, line + 2048)
            a, b = load(data, line, 32), load(data, line + 32, 32)
            past_inner -= outside(a, inner) + outside(b, inner)
            past_outer -= outside(a, outer) + outside(b, outer)
            if packed:
                a, b = low_nibbles(a), low_nibbles(b)
                past_inner -= outside(a, inner) + outside(b, inner)
                past_outer -= outside(a, outer) + outside(b, outer)
        below -= total(convert(convert(past_inner, uint8), uint16))
        through -= total(convert(convert(past_outer, uint8), uint16))
    for at in range(whole, len(data)):
        for nibble in range(1 + packed):
            value = int(int8(data[at] << 4 * nibble)) >> 4 * packed
            distance = max(value - up, down - value)
            below -= distance > nearer
            through -= distance > bin_
    return below if bin_ else 0, through


@inlined
def _mean_distance(data: Array, packed: bool, centre: int) -> float:
    """A rough level, from the start of a window."""
    length = min(_PROBE_BYTES, len(data) // 16 * 16)
    sums, zero = splat(0, int16, 16), splat(0, int16, 16)
    middle, shift = splat(centre, int16, 16), splat(4 * packed, int16, 16)
    for at in range(0, length, 16):
        offset = (convert(load(data, at, 16), int16) >> shift) - middle
        sums += select(offset, zero - offset, offset)
    return total(convert(sums, int32)) / max(length, 1)
