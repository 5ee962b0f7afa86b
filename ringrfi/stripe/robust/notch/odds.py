"""The notch's thresholds, from how often noise may pass each."""

from statistics import NormalDist

import numpy as np

from ringrfi.kernels.jit import routine


def sigmas_of(false_alarm: float) -> float:
    return -NormalDist().inv_cdf(false_alarm)


# Running means forget over so many blocks. A line that a minute's search would just find has a
# power of about 0.5 a block, and the mean of that many blocks scatters by 0.15.
MEMORY_BLOCKS = 24
KEEP = 1 - 1 / MEMORY_BLOCKS
FALSE_SOURCES = 0.05  # in each span of memory. A false one takes 2 of a block's many terms
FITTED_SIGMAS, CLEAR_SIGMAS = sigmas_of(0.03), sigmas_of(1e-4)  # for each harmonic of a source
WINDING_SIGMAS = 3.2  # interference is spared by mistake once in 700 tests
SURE_WINDING = 1.6  # times that. Until then it is still watched, so that a mistake does not last
# A faint source needs many blocks for that. Meanwhile it is spared if an even turn along the band,
# of half that of a quarter of a period, fits better than none. Noise does so in one block of 7.
LIKELY_SIGMAS, LIKELY_RADIANS = 1.5, 0.23
# The delay of the least DM has an rms of 0.29 of its sweep. Half of that counts as the sky's,
LEAST_DELAY_SWEEPS = 0.14
MOST_NEEDED_RADIANS = 0.1  # and so does this much phase, which no other cause gave in any kind.


@routine
def running_mean(blocks: int, terms: float, sigmas: float) -> tuple[float, float]:
    """Of powers less the noise's, each the mean of some terms: the newest block's share in it,
    and what noise passes as seldom as a Gaussian passes `sigmas`, by Wilson and Hilferty.
    """
    left = np.exp(blocks * np.log(KEEP))
    spread = (1 - KEEP) * (1 + left) / ((1 + KEEP) * (1 - left) * 9 * terms)
    root = 1 - spread + sigmas * np.sqrt(spread)
    return (1 - KEEP) / (1 - left), root * root * root - 1
