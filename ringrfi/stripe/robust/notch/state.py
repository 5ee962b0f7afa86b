"""What the notch remembers of a beam, and what it finds in one block."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.stripe.robust.notch.comb import MOST_HARMONICS

# A bound on the time: each takes about a third as long as a copy of the block.
MOST_SOURCES = 6
# The search's two views; and how much more of the groups' power winds one way than the other. Then
# narrow sources' sub-bands: their power, its one-sided part, and their power with a cap on each
# block's, which no single event can raise far. Last, a sample of the other sub-bands.
WHOLE_BAND, GROUPS, ONE_SIDED, BUSY, BUSY_SIDED, BUSY_CAPPED, ELSEWHERE = range(7)
SPECTRUM, PARTS = 0, 1  # the second is two rows: see `spectrum.learn`
EVERYWHERE, WHERE_CLEAR = range(2)

SOURCE = np.dtype(
    [
        ("is_there", np.bool_),
        ("is_due", np.bool_),  # it has yet to be fitted to this block
        ("is_narrow", np.bool_),
        ("seen_in", np.int64),  # a view
        ("lead", np.int64),  # its strongest harmonic
        ("blocks", np.int64),
        ("rate", np.float64),
        ("rate_variance", np.float64),
        ("noise", np.float64),  # the variance of what its wave leaves
        ("parts_variance", np.float64),
        ("power", np.float64),  # of all its harmonics
        ("lead_power", np.float64),  # in the last block
        ("unsteadiness", np.float64),
    ],
    align=True,
)


class Beam(NamedTuple):
    sources: Array  # SOURCE [slot]: there is always one to spare
    harmonics: Array  # float64 [slot, 2, harmonic]: see `comb.fit_comb`
    spectra: Array  # float64 [slot, 3, sub-band]
    powers: Array  # float32 [view, bin]: running means, less the noise's
    blocks: Array  # int64 [view]: that those have seen
    waits: Array  # float32 [2, bin]: blocks until it may count again in the search
    busy: Array  # int8 [sub-band]: blocks until it no longer counts as a narrow source's


def new_beam(subbands: int, bins: int) -> Beam:
    slots = MOST_SOURCES + 1
    return Beam(
        np.zeros(slots, SOURCE),
        np.zeros((slots, 2, MOST_HARMONICS + 1)),
        np.zeros((slots, 3, subbands)),
        np.zeros((ELSEWHERE + 1, bins), float32),
        np.zeros(ELSEWHERE + 1, np.int64),
        np.zeros((2, bins), float32),
        np.zeros(subbands, np.int8),
    )


class Taken(NamedTuple):
    """What was subtracted from the picture: in sigmas of a sample, a wave times its levels."""

    used: Array  # int64 [1]: how many there are
    waves: Array  # float32 [source, time]
    levels: Array  # float64 [source, sub-band]
    powers: Array  # float64 [source]
    narrow: Array  # bool [source]


def new_taken(subbands: int, times: int) -> Taken:
    slots = MOST_SOURCES + 1
    waves, levels = aligned_zeros((slots, times), float32), np.zeros((slots, subbands))
    return Taken(np.zeros(1, np.int64), waves, levels, np.zeros(slots), np.zeros(slots, np.bool_))
