"""Step 5, whiten, gives up on the sub-bands whose power never stops wandering.

Subtracting that would take a burst's slower part with it, and leave all the faster noise.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.simd import any_lane, load, minimum, store
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.vectors import quiet_level, usual_of, zeros
from ringrfi.stripe.robust.whiten.terms import Terms

# A slab at the GMRT. With fewer terms of that length, their median says too little.
_STRETCH_S = 0.021
_LEAST_TERMS = 8
_MEDIAN_POWER = 0.455  # of unit Gaussian noise
_WANDERS = int(Reason.AUTOCORRELATION)


def wander_scale(terms: Terms, sample_time: float) -> tuple[int, int]:
    """The terms that judge it, as the first and their count; none if the block is too short."""
    scale = int(np.clip(np.rint(np.log2(_STRETCH_S / sample_time)), 0, len(terms.scales) - 1))
    first, count = terms.scales[scale].tolist()
    return first, count * (count >= _LEAST_TERMS)


@kernel
def drop_wanderers(
    terms: Terms, first: int, count: int, limit: float, trust: Array, doubts: Array, reasons: Array
) -> bool:
    """Add a reason to cut the sub-bands whose terms usually have over `limit` times the power of
    the quiet ones', apart from what the whole band does. False if there are none.

    `doubts` become what their noise is to be multiplied by, so that the next notch ignores them.
    """
    (subbands, length), found = terms.value.shape, False
    size, shared = len(reasons) // subbands, np.empty(count, float32)
    variance, scratch = np.empty(subbands, float32), np.empty(subbands + count + 16, float32)
    for k in range(count):
        for subband in range(subbands):
            scratch[subband] = terms.value[subband, first + k]
        shared[k] = usual_of(scratch, subbands)
    for subband in range(subbands):
        for k in range(count):
            own = terms.value[subband, first + k] - shared[k]
            scratch[k] = own * own * terms.weight[subband, first + k]
        variance[subband] = usual_of(scratch, count) / _MEDIAN_POWER if count else 0
    most = limit * max(quiet_level(variance), 1.0)
    for subband in range(subbands):
        doubts[subband] = 1
        # Whitening does less harm to a bright burst than this would.
        if variance[subband] > most and not _has_bright_track(trust, subband):
            found, doubts[subband] = True, 1e9
            for at in range(subband * length, (subband + 1) * length, 16):
                store(terms.weight, at, zeros())
            for channel in range(subband * size, (subband + 1) * size):
                reasons[channel] = reasons[channel] or _WANDERS
    return found


@inlined
def _has_bright_track(trust: Array, subband: int) -> bool:
    times, least = trust.shape[1], zeros() + 1
    for t in range(0, times, 16):
        least = minimum(least, load(trust, subband * times + t, 16))
    return any_lane(least < 1e-6)
