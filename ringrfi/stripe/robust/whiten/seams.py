"""Gives a block back the part of its levels that earlier blocks did not have.

A level that is measured in one block holds a share of any slow pulse. Whitening is a better judge
of that share, and removes it only if it is more than noise.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.simd import load, total
from ringrfi.stripe.memory import Memory
from ringrfi.stripe.robust.tiles import Columns
from ringrfi.stripe.robust.vectors import usual_of, zeros

LEVEL_BLOCKS = 8  # a running mean of so many adds a fifteenth to the variance of one
MOST_RISE_SIGMAS = 4.0  # of a sub-band's mean. After a larger change, its level starts afresh,
MOST_TRACK_RISE = 0.5  # unless a track may have made it: up to this much of a sample's sigma.
TRACK_TRUST = 0.9  # a sub-band with less, on average, has a track


def find_rises(
    columns: Columns, kept: Array, trust: Array, has_tracks: bool, memory: Memory, rises: Array
) -> None:
    """`rises`: how far above its usual level each sub-band's is, beyond the whole band's."""
    if "levels" not in memory:
        memory.update(levels=columns.level.copy(), level_blocks=0)
    memory["level_blocks"] += 1
    keep = 1 - 1 / min(memory["level_blocks"], LEVEL_BLOCKS)
    _compare(columns.level, columns.gain, kept, trust, has_tracks, keep, memory["levels"], rises)


@kernel
def _compare(
    level: Array,
    gain: Array,
    kept: Array,
    trust: Array,
    has_tracks: bool,
    keep: float,
    usual: Array,
    rises: Array,
) -> None:
    subbands, times = trust.shape
    size, counts = len(level) // subbands, np.empty(subbands, float32)
    scratch = np.empty(len(level) + 16, float32)
    for channel in range(len(level)):
        scratch[channel] = (level[channel] - usual[channel]) * gain[channel] * kept[channel]
    for subband in range(subbands):
        rise, count = float32(0), 0
        for channel in range(subband * size, (subband + 1) * size):
            rise, count = rise + scratch[np.uintp(channel)], count + kept[np.uintp(channel)]
        counts[subband] = count
        rises[subband] = scratch[subband] = rise / max(count, 1)
    middle, summed, weights = usual_of(scratch, subbands), 0.0, 1e-9
    for subband in range(subbands):
        trusts = zeros()
        for t in range(0, times if has_tracks else 0, 16):
            trusts += load(trust, subband * times + t, 16)
        own = total(trusts) / times if has_tracks else 1.0
        limit = MOST_RISE_SIGMAS / np.sqrt(counts[subband] * times + 1e-9)
        most = max(limit, MOST_TRACK_RISE) if own < TRACK_TRUST else limit
        counts[subband] *= -limit < rises[subband] - middle < most
        summed += rises[subband] * counts[subband] * own
        weights += counts[subband] * own
    for subband in range(subbands):
        rises[subband] = (rises[subband] - summed / weights) * (counts[subband] > 0)
        for channel in range(subband * size, (subband + 1) * size):
            scratch[np.uintp(channel)] = rises[subband] * float32(keep)
    # All else is taken up at once: the band's drift, and what differs within a sub-band.
    for channel in range(len(level)):
        left = scratch[channel] * kept[channel] / max(gain[channel], float32(1e-3))
        usual[channel] = level[channel] - left
