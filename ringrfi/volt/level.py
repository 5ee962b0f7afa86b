"""An input's noise level in one block, and what VOLT reports."""

from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.volt.settings import Sampling

MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Level:
    sigma: float  # in counts; 0 for a dead input
    centre: float  # a multiple of half a count

    @classmethod
    def from_mads(cls, mads: Array, centre: float) -> "Level":
        median = float(np.median(mads))
        # Below half a count, most samples are exactly at the centre: the integer MAD is 0.
        dead = median < 0.5 and centre.is_integer()
        return cls(0.0 if dead else MAD_TO_SIGMA * median, centre)


@dataclass(frozen=True)
class VoltReport:
    sigma: float  # in counts
    centre: float  # what the threshold was measured from
    flagged: int  # samples replaced
    samples: int
    dead: bool  # most samples are at the centre, so the block passed through unchanged
    saturated: bool  # 3 sigma is beyond full scale, so impulses cannot stand out

    @classmethod
    def of(cls, level: Level, flagged: int, samples: int, sampling: Sampling) -> "VoltReport":
        saturated = 3 * level.sigma > -sampling.lowest
        return cls(level.sigma, level.centre, flagged, samples, level.sigma == 0, saturated)

    @property
    def flagged_fraction(self) -> float:
        return self.flagged / self.samples
