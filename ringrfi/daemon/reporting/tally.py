"""A daemon's running figures, in memory that does not grow."""

import math
import time
from collections import Counter
from typing import Any

from ringrfi.daemon.filters.stage import Outcome

_BINS_PER_DOUBLING = 32


class SpeedupHistogram:
    """Every block's speed-up, in bins 2% wide."""

    def __init__(self) -> None:
        self.last: float | None = None
        self.worst: float | None = None
        self.best: float | None = None
        self.total = 0.0
        self._counts: Counter[int] = Counter()

    def add(self, speedup: float) -> None:
        self.last = speedup
        self.worst = min(speedup, self.worst or speedup)
        self.best = max(speedup, self.best or speedup)
        self.total += speedup
        self._counts[math.ceil(math.log2(speedup) * _BINS_PER_DOUBLING)] += 1

    def bins(self) -> list[tuple[float, int]]:
        """Each occupied bin's upper edge and count."""
        return [(2 ** (i / _BINS_PER_DOUBLING), self._counts[i]) for i in sorted(self._counts)]

    def quantile(self, fraction: float) -> float | None:
        remaining = fraction * self._counts.total()
        for upper, count in self.bins():
            remaining -= count
            if remaining <= 0 and self.worst and self.best:
                middle = upper * 2 ** (-0.5 / _BINS_PER_DOUBLING)
                return float(min(max(middle, self.worst), self.best))
        return None

    def summary(self) -> dict[str, float | None]:
        quantiles = {"p01": 0.01, "p10": 0.1, "median": 0.5, "p90": 0.9}
        middle = {name: self.quantile(fraction) for name, fraction in quantiles.items()}
        figures = {"worst": self.worst, **middle, "best": self.best}
        return {name: _rounded(value) for name, value in figures.items()}


class Tally:
    def __init__(self) -> None:
        self.blocks_in = 0
        self.blocks_out = 0
        self.blocks_lost = 0
        self.workers_replaced = 0
        self.ring_restarts = 0
        self.lag_blocks = 0
        self.speedup = SpeedupHistogram()
        self.outcome: Outcome | None = None
        # Monotonic times, which all of a machine's processes share and no clock change moves.
        self.last_block_at: float | None = None
        self.last_loss_at: float | None = None
        self.last_restart_at: float | None = None

    def cleaned(self, outcome: Outcome, speedup: float) -> None:
        self.blocks_in += 1
        self.blocks_out += 1
        self.outcome = outcome
        self.speedup.add(speedup)
        self.last_block_at = time.monotonic()

    def lost(self, blocks: int, *, filled: bool) -> None:
        self.blocks_lost += blocks
        self.blocks_out += blocks * filled
        if blocks:
            self.last_loss_at = time.monotonic()

    def headline(self) -> dict[str, Any]:
        """The figures that go in every log line and status."""
        return {
            "blocks_in": self.blocks_in,
            "blocks_out": self.blocks_out,
            "blocks_lost": self.blocks_lost,
            "speedup": _rounded(self.speedup.last),
            "speedup_median": _rounded(self.speedup.quantile(0.5)),
            "speedup_worst": _rounded(self.speedup.worst),
            "lag_blocks": self.lag_blocks,
            "flagged_fraction": round(self.outcome.flagged_fraction, 6) if self.outcome else None,
        }


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")
