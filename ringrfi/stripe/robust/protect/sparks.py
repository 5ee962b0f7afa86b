"""Takes out of the judge's sight what the whole band does in one and the same sample.

The least DM sweeps the band in several samples, so the sky cannot have sent it. Left in, a spark or
a step of gain draws every fit near it to itself, and uses up the judge's time.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, inlined, routine
from ringrfi.kernels.simd import load, maximum, minimum, select, store
from ringrfi.stripe.robust.protect.pyramid import MARGIN
from ringrfi.stripe.robust.vectors import LANES, usual_of, zeros

LEAST_SWEEP = 4.0  # samples. If the least DM sweeps for fewer, a burst could do the same
PARTS = 4  # of the band
# Noise has its steepest change of five, and one this large, in all four parts once in 10^7 samples.
JUMP_SIGMAS = 2.2
_MEDIAN_SIGMAS = 1.2  # a median is noisier than a mean
# Of a channel's noise. A brighter spark is ragged enough to show through the backdrop.
HIDDEN_SIGMAS = 0.5
LONGEST_SPARK = 32  # samples
OWN_LEVEL_SAMPLES = 128  # a burst could fill a shorter stretch, so there all rows share one level


@allocating
def find_jumps(
    groups: Array, count: int, length: int, channels: int, present: Array, jumps: Array
) -> bool:
    """Mark the samples into which every part of the band rises, or falls, faster than it does at
    any other nearby. `groups` are rows of the usual means of so many channels. False if none is.
    """
    part, each = np.zeros(length, float32), count // PARTS
    least = JUMP_SIGMAS * _MEDIAN_SIGMAS * np.sqrt(2 * each / channels)
    rises, falls = np.ones(length, float32), np.ones(length, float32)
    for number in range(PARTS):
        first = number * (count - each) // (PARTS - 1)
        for t in range(MARGIN, length - MARGIN, 16):
            summed = zeros()
            for at in range(first * length + t, (first + each) * length + t, length):
                summed += load(groups, at, 16) - load(groups, at - 1, 16)
            store(part, t, summed)
        for t in range(MARGIN, length - MARGIN, 16):
            this, near = load(part, t, 16), (load(part, t - 1, 16), load(part, t + 1, 16))
            far = load(part, t - 2, 16), load(part, t + 2, 16)
            high = maximum(
                maximum(maximum(near[0], near[1]), maximum(far[0], far[1]) - least), least
            )
            low = minimum(
                minimum(minimum(near[0], near[1]), minimum(far[0], far[1]) + least), -least
            )
            store(rises, t, select(this > high, load(rises, t, 16), 0))
            store(falls, t, select(this < low, load(falls, t, 16), 0))
    found = False
    for at in range(MARGIN + 1, MARGIN + len(jumps)):
        if (rises[at] + falls[at]) * present[at - 1] * present[at] > 0:
            found = jumps[at - MARGIN] = True
    return found


@routine
def hide_sparks(
    groups: Array, backdrop: Array, count: int, length: int, jumps: Array, present: Array
) -> None:
    """Count as missing each short, bright stretch of the backdrop that has a jump at an end."""
    t = 0
    while t < len(jumps):
        first, edge = t, -1
        while t < len(jumps) and abs(_mean_at(backdrop, count, length, t)) > HIDDEN_SIGMAS:
            edge, t = t if jumps[t] and edge < 0 else edge, t + 1
        if edge < 0 and first < t < len(jumps) and jumps[t]:
            edge = t - 1
        is_spark = edge >= 0 and t - first <= LONGEST_SPARK
        if is_spark and not _is_outshone(groups, count, length, edge, first, t):
            for each in range(first, t):
                present[MARGIN + each] = 0
        t += 1


@routine
def _is_outshone(groups: Array, count: int, length: int, edge: int, first: int, stop: int) -> bool:
    """Whether some group has far more during a spark than at its edge, as a burst would make it."""
    for start in range(MARGIN, count * length, length):
        most = 2 * abs(groups[np.uintp(start + edge)]) + 2 * HIDDEN_SIGMAS
        for t in range(first, stop):
            if groups[np.uintp(start + t)] > most:
                return True
    return False


@inlined
def _mean_at(backdrop: Array, count: int, length: int, t: int) -> float:
    summed = 0.0
    for group in range(count):
        summed += backdrop[np.uintp(group * length + MARGIN + t)]
    return summed / count


@allocating
def level_steps(rows: Array, count: int, length: int, jumps: Array) -> bool:
    """Between one lone jump and the next, take from each row its usual value. False if none is."""
    first, last, scratch = 0, 0, np.empty(length, float32)
    levels = np.empty(count + 16, float32)
    for stop in range(1, len(jumps) + 1):
        if stop < len(jumps):
            if not jumps[stop]:
                continue
            is_lone, last = stop - last > LONGEST_SPARK, stop
            for later in range(stop + 1, stop + LONGEST_SPARK + 1):
                is_lone = is_lone and later < len(jumps) and not jumps[later]
            if not is_lone:
                continue
        elif first == 0:
            return False
        _level(rows, count, length, first, stop, scratch, levels)
        first = stop
    return True


@routine
def _level(
    rows: Array, count: int, length: int, first: int, stop: int, scratch: Array, levels: Array
) -> None:
    for row in range(count):
        for k in range(0, stop - first, 16):
            store(scratch, k, load(rows, row * length + MARGIN + first + k, 16))
        levels[row] = usual_of(scratch, stop - first)
    if stop - first < OWN_LEVEL_SAMPLES:
        shared = usual_of(levels, count)
        for row in range(count):
            levels[row] = shared
    for row in range(count):
        for k in range(0, stop - first, 16):
            at, is_within = row * length + MARGIN + first + k, load(LANES, 0, 16) < stop - first - k
            store(rows, at, load(rows, at, 16) - select(is_within, zeros() + levels[row], 0))
