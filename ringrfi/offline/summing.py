"""Adds neighbouring samples and channels of cleaned spectra."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel

_MEASURED_VALUES = 1 << 15
_PRIOR_VALUES = 100  # a block of fewer sums than this says little of their sigma


class Summer:
    """Takes blocks of this mean and sigma in order, and gives sums of the same."""

    def __init__(
        self, channels: int, sum_samples: int, sum_channels: int, mean: float, sigma: float
    ) -> None:
        self._sums = np.zeros(channels, np.uint32)
        self._sum_samples, self._sum_channels = sum_samples, sum_channels
        self._mean, self._sigma = mean, sigma
        self._held = 0  # spectra in `_sums`, waiting for the rest of their group
        self._done = 0  # values given out

    def add(self, block: Array) -> Array:
        """The spectra that this block completes."""
        rows, held = divmod(self._held + len(block), self._sum_samples)
        excess = np.empty((rows, len(self._sums) // self._sum_channels), np.float32)
        _add_up(block, self._held, self._sum_samples, self._mean, self._sums, excess)
        self._held = held
        out = np.empty(excess.shape, np.uint8)
        levels = (self._mean, self._gain(excess), (self._sum_samples * self._sum_channels) ** -0.5)
        _to_bytes(excess.reshape(-1), levels, self._done, out.reshape(-1))
        self._done += out.size
        return out

    def _gain(self, excess: Array) -> float:
        """Neighbours that are correlated, as real channels are, add up to more than the sigma."""
        some = excess[:: 1 + excess.size // _MEASURED_VALUES]
        squares, power = np.square(some / self._sigma, dtype=np.float64), 1.0
        for _ in range(3):  # beyond 4 sigma is a burst, which must not shrink its block
            total = np.minimum(squares, 16 * power).sum()
            power = max((total + _PRIOR_VALUES) / (some.size + _PRIOR_VALUES), 1)
        return float(power**-0.5)


@kernel
def _add_up(
    block: Array, held: int, sum_samples: int, mean: float, sums: Array, excess: Array
) -> None:
    """Each group's sum above the mean, over the root of its size."""
    groups = np.empty(excess.shape[1], np.int64)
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
            excess[row, j] = gain * (groups[j] - count * mean)
        sums[:], row = 0, row + 1


@kernel
def _to_bytes(excess: Array, levels: tuple[float, float, float], done: int, out: Array) -> None:
    """`levels` is the mean, the gain, and the step between the values that sums can have.

    Each is spread over its step before rounding. Otherwise whole classes of them, such as the
    halves, would round the same way, and move the sigma by up to 6%.
    """
    mean, gain, step = levels
    for j in range(len(out)):
        word = np.uint32(done + j)
        for factor in (0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D):
            word = np.uint32(np.uint32(word ^ (word >> np.uint32(15))) * np.uint32(factor))
        spread = step * (np.int32(word) / 2**32)
        out[j] = min(max(np.rint(mean + gain * (excess[j] + spread)), 0), 255)
