"""The notch's thresholds, from how often noise may pass each."""

from functools import cache
from typing import NamedTuple

from ringrfi.stripe.robust.limits import chi_squared

# Running means forget over so many blocks. A line that a minute's search would just find has a
# power of about 0.5 a block, and the mean of that many blocks scatters by 0.15.
MEMORY_BLOCKS = 24
FALSE_SOURCES = 0.05  # in each span of memory. A false one takes 2 of a block's many terms
_FITTED_FALSE_ALARM, _CLEAR_FALSE_ALARM = 0.03, 1e-4  # for each harmonic of a source
WINDING_SIGMAS = 3.2  # interference is spared by mistake once in 700 tests
SURE_WINDING = 1.6  # times that. Until then it is still watched, so that a mistake does not last
# The delay of the least DM has an rms of 0.29 of its sweep. Half of that counts as the sky's,
LEAST_DELAY_SWEEPS = 0.14
MOST_NEEDED_RADIANS = 0.1  # and so does this much phase, which no other cause gave in any kind.


class Average(NamedTuple):
    """A running mean of powers, less the noise's."""

    gain: float  # the newest block's share in it
    blocks: float  # a plain mean of so many would scatter as much

    def limit(self, false_alarm: float, terms: int = 1) -> float:
        """What noise passes this seldom, if each power is the mean of some terms."""
        return _limit(2 * self.blocks * terms, false_alarm)

    @property
    def fitted(self) -> float:
        return self.limit(_FITTED_FALSE_ALARM)

    @property
    def clear(self) -> float:
        return self.limit(_CLEAR_FALSE_ALARM)


KEEP = 1 - 1 / MEMORY_BLOCKS


def average_of(blocks: int) -> Average:
    left = KEEP ** min(blocks, 8 * MEMORY_BLOCKS)  # by then it has settled
    return Average((1 - KEEP) / (1 - left), (1 + KEEP) * (1 - left) / ((1 - KEEP) * (1 + left)))


@cache
def _limit(degrees: float, false_alarm: float) -> float:
    return chi_squared(degrees, false_alarm) / degrees - 1
