"""What STRIPE replaced in one block, and why."""

import enum
from dataclasses import dataclass

import numpy as np

from ringrfi.arrays import Array


class Reason(enum.IntFlag):
    """Why a channel was replaced. Mask files store these bits, so they never change."""

    SKEWNESS = 1
    KURTOSIS = 2
    AUTOCORRELATION = 4
    CONSTANT = 8
    NON_FINITE = 16
    ZAPPED = 32


@dataclass(frozen=True, eq=False)
class StripeReport:
    channel_reasons: Array  # uint8 [channel]: Reason bits, 0 for a kept channel
    spectrum_mask: Array  # bool [time]: True = patched

    @property
    def channel_mask(self) -> Array:
        """bool [channel]: True = replaced."""
        return np.asarray(self.channel_reasons != 0)

    @property
    def sample_mask(self) -> Array:
        """bool [time, channel]: True = replaced."""
        return self.spectrum_mask[:, None] | self.channel_mask

    @property
    def replaced_per_channel(self) -> Array:
        """int [channel]: how many of its samples were replaced."""
        patched = np.count_nonzero(self.spectrum_mask)
        return np.where(self.channel_reasons, len(self.spectrum_mask), patched)

    @property
    def flagged_fraction(self) -> float:
        """The share of the block's samples that were replaced."""
        channels = np.count_nonzero(self.channel_reasons) / self.channel_reasons.size
        spectra = np.count_nonzero(self.spectrum_mask) / self.spectrum_mask.size
        return float(1 - (1 - channels) * (1 - spectra))

    @property
    def warning(self) -> str | None:
        """Why none of the input is left in the output, if that is so."""
        if not self.channel_reasons.all():
            return None
        if self.spectrum_mask.all() or (self.channel_reasons & Reason.CONSTANT).all():
            return "the block is constant or saturated, so the output is all fill"
        return "every channel is flagged, so the output is all fill"
