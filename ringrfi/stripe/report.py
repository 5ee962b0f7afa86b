"""What STRIPE replaced in one block, and why."""

import enum
from dataclasses import dataclass, field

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
    COMMON = 64  # most of the node's beams flagged it
    SHARED = 128  # it was in a mask from elsewhere, such as the IA beam's


NOTHING_CLIPPED: Array = np.zeros((0, 3), np.int64)


@dataclass(frozen=True, eq=False)
class StripeReport:
    channel_reasons: Array  # uint8 [channel]: Reason bits, 0 for a kept channel
    spectrum_mask: Array  # bool [time]: True = patched
    # int [run, 3]: a channel, and the first and one past the last of its samples that were replaced
    clipped: Array = field(default_factory=lambda: NOTHING_CLIPPED)

    @property
    def channel_mask(self) -> Array:
        """bool [channel]: True = replaced."""
        return np.asarray(self.channel_reasons != 0)

    @property
    def sample_mask(self) -> Array:
        """bool [time, channel]: True = replaced."""
        mask = self.spectrum_mask[:, None] | self.channel_mask
        for channel, first, stop in self.clipped:
            mask[first:stop, channel] = True
        return mask

    @property
    def replaced_per_channel(self) -> Array:
        """int [channel]: how many of its samples were replaced."""
        counts = np.full(len(self.channel_reasons), np.count_nonzero(self.spectrum_mask))
        if len(self.clipped):
            good = np.concatenate([[0], np.cumsum(~self.spectrum_mask)])
            counts[self.clipped[:, 0]] += good[self.clipped[:, 2]] - good[self.clipped[:, 1]]
        return np.where(self.channel_reasons, len(self.spectrum_mask), counts)

    @property
    def flagged_fraction(self) -> float:
        """The share of the block's samples that were replaced."""
        return float(self.replaced_per_channel.mean() / len(self.spectrum_mask))

    @property
    def warning(self) -> str | None:
        """Why none of the input is left in the output, if that is so."""
        if not self.channel_reasons.all():
            return None
        if self.spectrum_mask.all() or (self.channel_reasons & Reason.CONSTANT).all():
            return "the block is constant or saturated, so the output is all fill"
        return "every channel is flagged, so the output is all fill"
