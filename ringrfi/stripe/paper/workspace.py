"""What the steps of the filter share while they work on one block.

A block is read where it lies, with float rows for its patched spectra. Values are measured from a
pivot that is constant in each channel, which no step depends on. Channels are padded to a whole
number of vectors; the padding is never kept.
"""

from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros, round_up
from ringrfi.stripe.paper.byte_kernels import TURN_SPECTRA


class Spectra(NamedTuple):
    """Where each spectrum of the block is."""

    patched: Array  # bool [time]
    starts: Array  # int64: see byte_kernels.add_power_sums
    zeros: Array  # int8 [1, channel]: what `starts` points at in place of a patched spectrum
    floats: Array  # float32 [row, channel]; only the rows in use are ever touched
    times: Array  # int64 [row]: the spectrum that each float row holds
    counted: Array  # bool [row]: False for a row that is only there as a neighbour
    linked: Array  # bool [row]: its product with the row before counts towards lag 1


class Channels(NamedTuple):
    """What is known of each channel."""

    pivot: Array  # float32, for wide input: its first good spectrum
    sums: Array  # float64 [5, channel]: x, x^2, x^3, x(t) x(t-1), x^4
    mean: Array  # float64
    weight: Array  # float64: 1 / sigma if kept, else 0
    shape: Array  # float32 [3, channel]: skewness, excess kurtosis, lag-1 autocorrelation
    products: Array  # float64: the sum over time of x times the baseline
    terms: Array  # float64 [3, channel]: the output's gain, slope and offset
    partial: Array  # int32 scratch
    words: Array  # int16 scratch


def new_spectra(patched: Array, width: int) -> Spectra:
    count = len(patched)
    return Spectra(
        patched=patched,
        starts=np.zeros(round_up(count, TURN_SPECTRA) + 1, np.int64),
        zeros=aligned_zeros((1, width), np.int8),
        floats=aligned_zeros((count + 1, width), np.float32),  # the last row is scratch
        times=np.zeros(count, np.int64),
        counted=np.zeros(count, np.bool_),
        linked=np.zeros(count, np.bool_),
    )


def new_channels(width: int) -> Channels:
    return Channels(
        pivot=aligned_zeros(width, np.float32),
        sums=aligned_zeros((5, width), np.float64),
        mean=aligned_zeros(width, np.float64),
        weight=aligned_zeros(width, np.float64),
        shape=aligned_zeros((3, width), np.float32),
        products=aligned_zeros(width, np.float64),
        terms=aligned_zeros((3, width), np.float64),
        partial=aligned_zeros(6 * width, np.int32),
        words=aligned_zeros(3 * width, np.int16),
    )
