"""Step 5, whiten, gives up on the sub-bands whose power never stops wandering.

Subtracting that would take a burst's slower part with it, and leave all the faster noise.
"""

import numpy as np
from numpy import float32

from ringrfi.arrays import Array
from ringrfi.jit import kernel
from ringrfi.stripe.robust.lanes import quiet_level, usual_of
from ringrfi.stripe.robust.terms import Terms

_STRETCH_S = 0.021
_LEAST_TERMS = 8
_MEDIAN_POWER = 0.455  # of unit Gaussian noise


def wander_scale(terms: Terms, sample_time: float) -> tuple[int, int]:
    """The terms that judge it, as the first and their count; none if the block is too short."""
    scale = int(np.clip(np.rint(np.log2(_STRETCH_S / sample_time)), 0, len(terms.scales) - 1))
    first, count = terms.scales[scale].tolist()
    return first, count * (count >= _LEAST_TERMS)


@kernel
def wandering_subbands(terms: Terms, first: int, count: int, limit: float) -> Array:
    """Those whose terms usually have over `limit` times the power of the quiet sub-bands', apart
    from what the whole band does.
    """
    subbands = len(terms.value)
    wanders, variance = np.zeros(subbands, np.bool_), np.empty(subbands, float32)
    if not count:
        return wanders
    power, scratch = np.empty((subbands, count), float32), np.empty(subbands + count + 16, float32)
    for k in range(count):
        for subband in range(subbands):
            variance[subband] = terms.value[subband, first + k]
        shared = usual_of(variance, scratch)
        for subband in range(subbands):
            power[subband, k] = (variance[subband] - shared) ** 2 * terms.weight[subband, first + k]
    for subband in range(subbands):
        variance[subband] = usual_of(power[subband], scratch) / _MEDIAN_POWER
    most = limit * max(quiet_level(variance), 1.0)
    for subband in range(subbands):
        wanders[subband] = variance[subband] > most
    return wanders
