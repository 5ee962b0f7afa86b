"""Step 3, cut: the spectra in which much of the band flashes at once.

A flash has a term at every slower time scale, so whitening it would take some of every burst for
tens of milliseconds around. Cutting it costs only its own spectra.
"""

import numpy as np
from numpy import float32

from ringrfi.kernels.jit import kernel
from ringrfi.kernels.simd import any_lane, load, minimum, prefetch, select, store
from ringrfi.stripe.robust.tiles import (
    SLAB_SPECTRA,
    STRIP_CHANNELS,
    Picture,
    Samples,
)
from ringrfi.stripe.robust.vectors import median_of_3, replace_rows, usual_of, zeros

_MOST_VOTE = 16.0  # of a sub-band's power, so that no few of them can carry a spectrum
_RARE = 10.0  # times its median power, which a steady flicker passes in 3% of spectra


@kernel
def cut_flashes(limit: float, picture: Picture, samples: Samples) -> None:
    """A cell votes with how far it stands out: from 0, and from those a slab before and after.

    `limit` is for a spectrum's votes. It is raised in a block that flickers all the time.
    """
    (subbands, times), (strips, slabs) = picture.sums.shape, samples.stale.shape
    per_channel = float32(subbands / (strips * STRIP_CHANNELS))
    votes, changes = np.zeros(times, float32), np.zeros(times, float32)
    for start in range(0, subbands * times, times):
        before, this = zeros(), load(picture.sums, start, 16)
        for t in range(0, times, SLAB_SPECTRA):
            at = start + t
            prefetch(picture.sums, at + times)
            prefetch(picture.trust, at + times)
            after = load(picture.sums, at + 16, 16) if t + 16 < times else zeros()
            apart, change = this - median_of_3(before, this, after), this - before
            weight = load(picture.trust, at, 16) * per_channel
            weight = select(load(picture.counts, at, 16) > 0, weight, 0)
            vote = minimum(minimum(apart * apart, this * this) * weight, _MOST_VOTE)
            store(votes, t, load(votes, t, 16) + vote)
            vote = minimum(change * change * (weight * 0.5), _MOST_VOTE)  # 1 for noise
            store(changes, t, load(changes, t, 16) + vote)
            before, this = this, after
    most = limit + _RARE * max(usual_of(changes, times) - subbands, 0.0)
    for slab in range(slabs):
        bad = load(votes, slab * SLAB_SPECTRA, 16) > most
        if not any_lane(bad):
            continue
        for at in range(slab * STRIP_CHANNELS, strips * 2 * times, 2 * times):
            replace_rows(samples, at, bad)
        for at in range(slab * SLAB_SPECTRA, subbands * times, times):
            store(picture.counts, at, select(bad, 0, load(picture.counts, at, 16)))
