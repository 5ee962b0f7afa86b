"""The backdrop: what half of the band or more does at one time, as sparks, hum and drifts do.

A burst that sweeps for longer than it lasts is never in so much of the band at once. So it is
sought and judged with the backdrop taken off, and a spark that crosses it cannot condemn it.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, routine
from ringrfi.kernels.simd import any_lane, load, maximum, minimum, store
from ringrfi.stripe.robust.vectors import usual_along, zeros

# Half of them is then 4, which noise all but never lifts at once.
LEAST_GROUPS = 8
# A sub-band of fewer channels can have so few values, at 1 or 2 bits, that a median is far from the
# mean. There a group takes the mean of what lies within so many sigmas of its median.
COARSE_CHANNELS, COARSE_SIGMAS = 4, 2.5
CLEAR_SWEEP_WIDTHS = 2.5  # a track that sweeps the band in fewer may be part of the backdrop


def group_subbands(channels: int, subband: int) -> int:
    """A power of 2 that makes 8 to 16 groups. With fewer sub-bands than that it is 0: none."""
    return 1 << (channels // subband // LEAST_GROUPS).bit_length() >> 1


@allocating
def find_usual(
    rows: Array, length: int, weights: Array, size: int, groups: int, is_coarse: bool, out: Array
) -> None:
    """Each group's usual mean, from those of the sub-bands. All are rows of this length."""
    scratch, live = np.empty(16 * size, float32), np.empty(size, np.int64)
    for group in range(groups):
        count = 0
        for subband in range(group * size, min((group + 1) * size, len(weights))):
            live[count], count = subband * length, count + (weights[subband] > 0)
        for t in range(0, length, 16):
            for k in range(count):
                store(scratch, 16 * k, load(rows, live[np.uintp(k)] + t, 16))
            # A group with no channels must not part those on either side of it.
            beside = load(out, (group - 1) * length + t, 16) if group else zeros()
            usual = usual_along(scratch, count, 16) if count else beside
            if count and is_coarse:
                summed = zeros()
                for k in range(count):
                    apart = load(rows, live[np.uintp(k)] + t, 16) - usual
                    summed += minimum(maximum(apart, -COARSE_SIGMAS), COARSE_SIGMAS)
                usual += summed * (1 / count)
            store(out, group * length + t, usual)


@routine
def keep_broad(usual: Array, groups: int, length: int, out: Array) -> None:
    """Each group keeps the most, of either sign, that all of some half of the band has."""
    half = groups // 2
    for t in range(0, length, 16):
        for group in range(groups):
            store(out, group * length + t, zeros())
        for first in range(t, (groups - half + 1) * length, length):
            low = high = load(usual, first, 16)
            for at in range(first + length, first + half * length, length):
                low, high = minimum(low, load(usual, at, 16)), maximum(high, load(usual, at, 16))
            above, below = maximum(low, 0), minimum(high, 0)
            for at in range(first, first + half * length if any_lane(above > below) else 0, length):
                so_far = load(out, at, 16)
                most, least = maximum(maximum(so_far, 0), above), minimum(minimum(so_far, 0), below)
                store(out, at, most + least)
