"""Adds neighbouring samples and channels of cleaned spectra."""

import numpy as np

from ringrfi.arrays import Array
from ringrfi.jit import kernel


class Summer:
    """Takes blocks in order. A sum of N is divided by the root of N, so noise keeps its sigma."""

    def __init__(self, channels: int, sum_samples: int, sum_channels: int, mean: float) -> None:
        self._sums = np.zeros(channels, np.uint32)
        self._sum_samples, self._sum_channels, self._mean = sum_samples, sum_channels, mean
        self._held = 0  # spectra in `_sums`, waiting for the rest of their group

    def add(self, block: Array) -> Array:
        """The spectra that this block completes."""
        rows, held = divmod(self._held + len(block), self._sum_samples)
        out = np.empty((rows, len(self._sums) // self._sum_channels), np.uint8)
        _sum_block(block, self._held, self._sum_samples, self._mean, self._sums, out)
        self._held = held
        return out


@kernel
def _sum_block(
    block: Array, held: int, sum_samples: int, mean: float, sums: Array, out: Array
) -> None:
    groups = np.empty(out.shape[1], np.int64)
    width = len(sums) // len(groups)
    count, row = sum_samples * width, 0
    gain = 1 / np.sqrt(count)
    for t in range(len(block)):
        for j in range(len(sums)):
            sums[j] += block[t, j]
        if (held + t + 1) % sum_samples:
            continue
        groups[:] = 0
        for within in range(width):
            for j in range(len(groups)):
                groups[j] += sums[np.uint64(j * width + within)]
        for j in range(len(groups)):
            # Halves go to the even side: always rounding them up would lift the mean.
            out[row, j] = min(max(np.rint(mean + gain * (groups[j] - count * mean)), 0), 255)
        sums[:], row = 0, row + 1
