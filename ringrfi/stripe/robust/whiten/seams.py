"""Gives a block back the part of its levels that earlier blocks did not have.

A level that is measured in one block holds a share of any slow pulse. Whitening is a better judge
of that share, and removes it only if it is more than noise.
"""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.stripe.memory import Memory
from ringrfi.stripe.robust.tiles import Columns, Picture

LEVEL_BLOCKS = 8  # a running mean of so many adds a fifteenth to the variance of one
MOST_RISE_SIGMAS = 4.0  # of a sub-band's mean. After a larger change, its level starts afresh,
MOST_TRACK_RISE = 0.5  # unless a track may have made it: up to this much of a sample's sigma.


def rises(
    columns: Columns, kept: Array, picture: Picture, has_tracks: bool, memory: Memory
) -> Array:
    """float32 [sub-band]: how far above its usual level each one's is, beyond the whole band's."""
    (subbands, times), level = picture.sums.shape, columns.level
    usual = memory.setdefault("levels", level.copy())
    blocks = memory["level_blocks"] = memory.get("level_blocks", 0) + 1
    own, gain = level - usual, columns.gain * kept
    counts = np.maximum(kept.reshape(subbands, -1).sum(axis=1, dtype=np.float32), 1e-3)
    rise = (own * gain).reshape(subbands, -1).sum(axis=1) / counts
    trust = picture.trust.mean(axis=1) if has_tracks else np.float32(1)
    middle = np.partition(rise, subbands // 2)[subbands // 2]
    limit = MOST_RISE_SIGMAS / np.sqrt(counts * times)
    most = np.where(trust < 0.9, np.maximum(limit, MOST_TRACK_RISE), limit)
    is_small = (rise - middle > -limit) & (rise - middle < most)
    weights = counts * trust * is_small + 1e-9
    rise = (rise - (rise * weights).sum() / weights.sum()) * is_small
    # All else is taken up at once: the band's drift, and what differs within a sub-band.
    left = np.repeat(rise * (1 - 1 / min(blocks, LEVEL_BLOCKS)), len(level) // subbands)
    np.subtract(level, left / np.maximum(columns.gain, 1e-3) * kept, out=usual)
    return np.asarray(rise, np.float32)
