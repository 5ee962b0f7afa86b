"""How `robust` divides a block, and what it knows of each part.

A tile is a slab of 16 spectra by a strip of 32 channels. A column is one channel of a tile, and
a row is one spectrum of it. A set of samples is a word for each column, with a bit for each row.
The picture is the block summed over sub-bands, which are strips where there are enough of those.
"""

from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros

SLAB_SPECTRA = 16  # one vector of floats
STRIP_CHANNELS = 32  # two
PAIR_CHANNELS = 2 * STRIP_CHANNELS  # a cache line of bytes
# Spectra lie a power of two apart, so a tile's 16 would evict each other from the cache. A pass
# takes half of them at a time.
PART_SPECTRA = SLAB_SPECTRA // 2
WHOLE_COLUMN = 0xFFFF
MOST_GAIN = 5.3  # 1 / sigma; only a nearly constant channel asks for more
# So that a track over a 25th of the band crosses about four.
_LEAST_SUBBANDS = 96


class Samples(NamedTuple):
    """Which samples the statistics leave out."""

    kept: Array  # bool [channel]
    missing: Array  # uint16 [slab]: spectra that were patched, or are past the block's end
    replaced: Array  # uint16 [strip, slab, 32]: patched, cut, or in a bad channel
    protected: Array  # uint16 [strip, slab, 32]: on a dispersed track
    stale: Array  # bool [strip, slab]: one of those has changed since the tile was summed
    marked: Array  # the same: it may leave out more than missing spectra and bad channels


class Columns(NamedTuple):
    mean: Array  # float32 [strip, slab, 32], in counts
    variance: Array  # the same
    level: Array  # float32 [channel]: the counts that noise alone would have
    gain: Array  # float32 [channel]: 1 / sigma, or 0 for a constant channel


class Rows(NamedTuple):
    """Of samples in sigmas."""

    scatter: Array  # float32 [strip, time]: the sum of squares about the row's mean
    live: Array  # float32 [strip, time]: how many samples that is
    noise: Array  # float32 [strip]: the variance that its rows usually have


class Picture(NamedTuple):
    sums: Array  # float32 [sub-band, time], of samples in sigmas
    counts: Array  # the same: how many samples are in each
    trust: Array  # the same: 1, or less where a burst may add to the noise
    removed: Array  # the same: the interference to take from each of them


def subband_channels(channels: int) -> int:
    size = STRIP_CHANNELS
    while size > 1 and channels < _LEAST_SUBBANDS * size:
        size //= 2
    return size


def new_tiles(spectra: int, channels: int, width: int) -> tuple[Samples, Columns, Rows, Picture]:
    strips, slabs = width // STRIP_CHANNELS, -(-spectra // SLAB_SPECTRA)
    columns, times = (strips, slabs, STRIP_CHANNELS), slabs * SLAB_SPECTRA

    def floats(*shape: int) -> Array:
        return aligned_zeros(shape, np.float32)

    subbands = width // subband_channels(channels)
    rows = Rows(floats(strips, times), floats(strips, times), floats(strips))
    counts = rows.live if subbands == strips else floats(subbands, times)
    trust = floats(subbands, times)
    trust.fill(1)
    return (
        Samples(
            np.zeros(width, np.bool_),
            np.zeros(slabs, np.uint16),
            aligned_zeros(columns, np.uint16),
            aligned_zeros(columns, np.uint16),
            np.zeros((strips, slabs), np.bool_),
            np.zeros((strips, slabs), np.bool_),
        ),
        Columns(floats(*columns), floats(*columns), floats(width), floats(width)),
        rows,
        Picture(floats(subbands, times), counts, trust, floats(subbands, times)),
    )
