"""Rounds 16-bit and float input to bytes, which is all that the steps take."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel

# This leaves room from 20 sigma below the level to 65 above, which is as high as the output goes.
_SIGMA_COUNTS, _LEVEL_COUNTS = 3.0, -68.0
_PROBE_SPECTRA = 128
_CHANGE_SIGMAS = 1.99  # 84% of the changes of Gaussian noise are less


def to_bytes(values: Array, patched: Array, out: Array) -> None:
    """`values` is finite float32 [time, channel]."""
    good = np.flatnonzero(~patched | patched.all())
    probe = good[:: -(-len(good) // _PROBE_SPECTRA)]
    spectra = values[probe].astype(np.float64)
    level = np.median(spectra, axis=0)
    # From changes, which neither a drift nor a wide burst makes larger.
    before = values[good[np.searchsorted(good, probe) - 1]]
    sigma = np.percentile(np.abs(spectra - before), 84, axis=0) / _CHANGE_SIGMAS
    sigma = np.where(sigma > 0, sigma, np.abs(values[good] - level).max(axis=0) / 8)
    gain = _SIGMA_COUNTS / np.where(sigma > 0, sigma, 1)
    round_to_bytes(values, level, gain, out)


@kernel
def round_to_bytes(values: Array, level: Array, gain: Array, out: Array) -> None:
    for t in range(len(values)):
        for j in range(len(level)):
            counts = np.rint((values[t, j] - level[j]) * gain[j] + _LEVEL_COUNTS)
            out[t, j] = min(max(counts, -128.0), 127.0)
