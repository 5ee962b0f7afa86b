"""Turns chains of links into protection, in the picture's `trust`.

Along a faint track the trust is low, so whitening takes only what outshines the track. Along a
bright one it is 0, and the samples are neither cut nor counted.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, routine
from ringrfi.kernels.simd import any_lane, load, minimum, select, store
from ringrfi.stripe.robust.confirm import (
    CENTRE,
    DOUBTFUL,
    FIRST,
    LINK,
    POWER,
    STOP,
    SWEPT,
    confirm,
)
from ringrfi.stripe.robust.lanes import LANES
from ringrfi.stripe.robust.links import Links, Resolution
from ringrfi.stripe.robust.pyramid import MARGIN, Pyramid, row_length

_HALF_TRUST_POWER, _LEAST_FAINT_TRUST = 1.5, 0.03
_REFUSED = -1.0  # below every other mark, so that no other resolution protects a swept tone
_LEAST_CALM = 0.3  # in a busier sub-band, a faint track is lost anyway
_MOST_GAP_LINKS = 3


@allocating
def mark_tracks(
    threshold: float,
    bright: bool,
    at: Resolution,
    weights: Array,
    delays: Array,
    pyramid: Pyramid,
    links: Links,
    trust: Array,
) -> None:
    """Follow each chain whose total passes, and mark those that are confirmed."""
    length, size = row_length(at.steps), len(pyramid.weights) // len(trust)
    nodes = np.empty((at.stop - at.first, 5), float32)
    for number in range(at.stop - at.first):
        link = at.first + number if at.down > 0 else at.stop - 1 - number
        for start in range(MARGIN, length - MARGIN, 16):
            if not any_lane(load(links.total, link * length + start, 16) > threshold):
                continue
            for t in range(start, start + 16):
                if links.total[link * length + t] <= threshold:
                    continue
                path = nodes[: _follow(link, t, threshold, at, links.power, links.total, nodes)]
                # A coarser look at a bright track would only spare the interference beside it.
                if not bright and _mostly_protected(path, at, size, trust):
                    continue
                found = confirm(path, bright, at, weights, delays, pyramid)
                if found != DOUBTFUL:
                    _mark(path, bright, found == SWEPT, at, size, pyramid.calm, trust)


@routine
def _follow(
    link: int, t: int, threshold: float, at: Resolution, power: Array, totals: Array, path: Array
) -> int:
    """Take one path out of `totals`, a run of steps for each link. Returns its length."""
    length, count = row_length(at.steps), 0
    while t:
        first, summed, moment, most = t, 0.0, 0.0, 0.0
        while t < length - MARGIN and totals[link * length + t] > threshold:
            own, totals[link * length + t] = power[link * length + t], 0
            summed, moment, most = summed + own, moment + own * t, max(most, own)
            t += 1
        path[count, LINK], path[count, FIRST], path[count, STOP] = link, first - MARGIN, t - MARGIN
        path[count, CENTRE], path[count, POWER] = moment / summed - MARGIN, most
        count, stop, t = count + 1, t, 0
        for gap in range(1, _MOST_GAP_LINKS + 1):
            if t or not at.first <= link + at.down < at.stop:
                break
            link += at.down
            for later in range(max(first - 1, MARGIN), min(stop + 3 * gap, length - MARGIN)):
                if not t and totals[link * length + later] > threshold:
                    t = later
    return count


@routine
def _mostly_protected(path: Array, at: Resolution, size: int, trust: Array) -> bool:
    covered = 0
    for node in range(len(path)):
        subband, first = int(path[node, LINK] + 1) * at.band // size, int(path[node, CENTRE])
        for t in range(first * at.step, min((first + 4) * at.step, trust.shape[1])):
            if trust[subband, t] == 0:
                covered += 1
                break
    return covered > 0.7 * len(path)


@routine
def _mark(
    path: Array, bright: bool, swept: bool, at: Resolution, size: int, calm: Array, trust: Array
) -> None:
    """Each link's two bands and the next on either side, with a step to spare at both ends."""
    subbands, times = trust.shape
    for node in range(len(path)):
        faint = max(1 / (1 + path[node, POWER] / _HALF_TRUST_POWER), _LEAST_FAINT_TRUST)
        mark = _REFUSED if swept else 0.0 if bright else faint
        high = int(path[node, LINK]) + (at.down < 0)
        for lower in range(-1, 3):
            first = max(int(path[node, FIRST]) + 2 * lower - 1, 0) * at.step
            stop = min((int(path[node, STOP]) + 2 * lower + 2) * at.step, times)
            channel = (high + lower * at.down) * at.band
            last = (channel + at.band - 1) // size
            for subband in range(max(channel // size, 0), min(last + 1, subbands)):
                if mark > 0 and at.band > size and calm[subband] < _LEAST_CALM:
                    continue
                for t in range(first // 16 * 16, stop, 16):
                    place, old = load(LANES, 0, 16) + t, load(trust, subband * times + t, 16)
                    inside = (place > first - 1) & (place < stop)
                    store(trust, subband * times + t, select(inside, minimum(old, mark), old))
