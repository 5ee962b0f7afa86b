"""What every preset's steps share."""

from abc import ABC, abstractmethod

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros, read_only, round_up
from ringrfi.base.band import Axes
from ringrfi.kernels.noise import noise_table
from ringrfi.stripe.memory import Recall
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.wide import WideInput

_CHANNEL_MULTIPLE = 64  # a cache line of bytes


def padded_width(channels: int) -> int:
    return round_up(channels, _CHANNEL_MULTIPLE)


class Steps(ABC):
    """A preset's work on blocks of one length, and the scratch arrays for it."""

    def __init__(self, axes: Axes, settings: StripeSettings, spectra: int) -> None:
        self.axes, self.settings = axes, settings
        self.width = padded_width(axes.channels)
        self.noise = noise_table(self.width)
        self.noise_gain = 1 / self.noise.sigma_counts if settings.fills_with_noise else 0.0
        self.patches = settings.patch and axes.channels > 1  # one channel always equals itself
        self.wide = WideInput(spectra, self.width)
        self.padded = aligned_zeros((spectra, self.width), np.int8)  # untouched unless needed

    @abstractmethod
    def clean(
        self, block: Array, reasons: Array, key: int, out: Array, recall: Recall
    ) -> StripeReport:
        """Write to `out`, which is padded and aligned. `reasons` has the channels ruled out.

        It raises `HolesError` for a block that is not finite, unless `wide.has_stand_ins`.
        """

    def as_padded_bytes(self, block: Array) -> Array:
        if block.shape[1] == self.width and block.flags.c_contiguous:
            return read_only(block.view(np.int8))
        self.padded[:, : block.shape[1]] = block.view(np.int8)
        return read_only(self.padded)
