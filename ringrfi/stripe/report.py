"""What STRIPE did to one block, and why."""

import enum
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.stripe.events import Findings, StripeEvent
from ringrfi.stripe.robust.tiles import subband_channels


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


_NO_BOXES: Array = np.zeros((0, 4), np.int32)


@dataclass(frozen=True, eq=False, init=False)
class StripeReport:
    channel_reasons: Array  # uint8 [channel]: Reason bits, 0 for a kept channel
    spectrum_mask: Array  # bool [time]: True = patched
    # int [box, 4]: the other samples replaced, as the first and one past the last channel, and
    # the same of spectra. No two overlap.
    boxes: Array
    non_finite_samples: int  # in the input; a mask file keeps neither this nor the next two
    subtracted: Array | None  # float [sub-band]: see `subtracted_power`
    findings: Findings | None

    def __init__(
        self,
        channel_reasons: Array,
        spectrum_mask: Array,
        clipped: Array | None = None,
        *,
        boxes: Array = _NO_BOXES,
        non_finite_samples: int = 0,
        subtracted: Array | None = None,
        findings: Findings | None = None,
    ) -> None:
        if clipped is not None:
            boxes = boxes_of_runs(clipped)
        vars(self).update(channel_reasons=channel_reasons, spectrum_mask=spectrum_mask, boxes=boxes)
        vars(self).update(non_finite_samples=non_finite_samples)
        vars(self).update(subtracted=subtracted, findings=findings)

    @property
    def channel_mask(self) -> Array:
        """bool [channel]: True = replaced."""
        return np.asarray(self.channel_reasons != 0)

    @property
    def clipped(self) -> Array:
        """int [run, 3]: a channel, and the first and one past the last of a run in its boxes."""
        channels, edges = np.nonzero(np.diff(self._boxed().T, prepend=False, append=False))
        return np.column_stack([channels[::2], edges[::2], edges[1::2]])

    @property
    def sample_mask(self) -> Array:
        """bool [time, channel]: True = replaced."""
        return self._boxed() | self.spectrum_mask[:, None] | self.channel_mask

    @cached_property
    def replaced_per_channel(self) -> Array:
        """int [channel]: how many of its samples were replaced."""
        channels, boxes = len(self.channel_reasons), self.boxes
        counts = np.full(channels, np.count_nonzero(self.spectrum_mask))
        if len(boxes):
            good = np.concatenate([[0], np.cumsum(~self.spectrum_mask)])
            each = good[boxes[:, 3]] - good[boxes[:, 2]]
            starts, stops = (np.bincount(boxes[:, end], each, channels + 1) for end in (0, 1))
            counts += np.cumsum(starts - stops)[:-1].astype(np.int64)
        return np.where(self.channel_reasons, len(self.spectrum_mask), counts)

    @property
    def flagged_fraction(self) -> float:
        """The share of the block's samples that were replaced."""
        return float(self.replaced_per_channel.mean() / len(self.spectrum_mask))

    @property
    def subtracted_power(self) -> Array:
        """float [channel]: the variance that was subtracted, over that of the noise."""
        channels = len(self.channel_reasons)
        if self.subtracted is None:
            return np.zeros(channels, np.float32)
        return np.repeat(self.subtracted, subband_channels(channels))[:channels]

    @property
    def events(self) -> tuple[StripeEvent, ...]:
        """The strongest that `robust` kept, and then the strongest that it did not."""
        return self._events[0]

    @property
    def unlisted_events(self) -> int:
        return self._events[1]

    @cached_property
    def _events(self) -> tuple[tuple[StripeEvent, ...], int]:
        return self.findings.events() if self.findings else ((), 0)

    @property
    def warning(self) -> str | None:
        """Why none of the input is left in the output, if that is so."""
        if not self.channel_reasons.all():
            return None
        if self.non_finite_samples == self.spectrum_mask.size * self.channel_reasons.size:
            return "the block is NaN or infinite, so the output is all fill"
        if self.spectrum_mask.all() or (self.channel_reasons & Reason.CONSTANT).all():
            return "the block is constant or saturated, so the output is all fill"
        return "every channel is flagged, so the output is all fill"

    def _boxed(self) -> Array:
        mask = np.zeros((len(self.spectrum_mask), len(self.channel_reasons)), np.bool_)
        for first_channel, stop_channel, first, stop in self.boxes.tolist():
            mask[first:stop, first_channel:stop_channel] = True
        return mask


def boxes_of_runs(clipped: Array) -> Array:
    """Runs as `StripeReport.clipped` has them, as boxes one channel wide."""
    return np.asarray(clipped, np.int64).reshape(-1, 3)[:, [0, 0, 1, 2]] + [0, 1, 0, 0]
