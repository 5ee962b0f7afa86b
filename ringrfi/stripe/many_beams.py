"""What many beams, or many blocks, say about a channel that one alone cannot."""

from collections import deque
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.stripe.report import Reason, StripeReport

_BY_TESTS = np.uint8(Reason.SKEWNESS | Reason.KURTOSIS | Reason.AUTOCORRELATION)
# More channels than this, within reach on either side of one, could be a burst.
_REACH, _MOST_ALONE = 12, 6


class CommonVote:
    """The channels that most of a node's beams flag."""

    def __init__(self) -> None:
        self._before: Array = np.zeros(0, np.bool_)

    def channels(self, reports: list[StripeReport]) -> Array:
        """A bright burst can be flagged in many beams too. But it covers many channels and has
        moved on by the next block, so a wide stretch counts only from its second block.
        """
        voted = _flagged_by_most(reports)
        before = self._before if len(self._before) == len(voted) else False
        self._before, new = voted, voted & ~np.asarray(before)
        nearby = np.convolve(new, np.ones(2 * _REACH + 1))[_REACH:-_REACH]
        return voted & ~(new & (nearby > _MOST_ALONE))


class Persistence:
    """The channels that were flagged in a share of the most recent blocks."""

    def __init__(self, blocks: int, share: float) -> None:
        self._recent: deque[Array] = deque(maxlen=blocks)
        self._counts: Array = np.zeros(1, np.int64)
        self._least = share * blocks

    def add(self, reports: list[StripeReport]) -> Array:
        """Count one more block, and return the channels."""
        if len(self._recent) == self._recent.maxlen:
            self._counts = self._counts - self._recent[0]
        self._recent.append(_flagged_by_most(reports))
        self._counts = self._counts + self._recent[-1]
        return self._counts >= self._least


def with_common(report: StripeReport, channels: Array) -> StripeReport:
    return replace(
        report, channel_reasons=report.channel_reasons | channels * np.uint8(Reason.COMMON)
    )


def _flagged_by_most(reports: list[StripeReport]) -> Array:
    """By their own tests. Beams with nothing in them have no vote."""
    votes = np.array([report.channel_reasons & _BY_TESTS != 0 for report in reports])
    return 2 * votes.sum(axis=0) > sum(report.warning is None for report in reports)
