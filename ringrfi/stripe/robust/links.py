"""Scores the links between neighbouring bands, and chains them into tracks.

A link is four means: two bands at two times. Interference is, so near at hand, one spectrum
times one time profile, or the sum of the two. A burst is neither: it is early in the higher band
and late in the lower. A link's power is its squared distance, in sigmas, from the nearer of
those forms. Noise passes a power p about once in e^p, so scores are logarithms of odds.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.arrays import Array, aligned_zeros
from ringrfi.jit import inlined, routine
from ringrfi.simd import any_lane, load, maximum, minimum, select, store, total
from ringrfi.stripe.robust.lanes import zeros
from ringrfi.stripe.robust.pyramid import MARGIN, Pyramid, clear_margins, row_length

PRECISION = 0.01  # what is within this share of a product is taken for one
REVERSED_POWER = 5.0
REVERSED_WEIGHT = 150.0  # one reversed link in so many halves what links nearby can score
LEVEL_COST = 0.5  # of a link that comes no later than the one before
EDGE_SHARE = 0.65  # of the odds against one place in the block, which its ends are spared
_NEVER = -1e3


class Rules(NamedTuple):
    """A link scores power x `slope` - `cost`, but no more than `most`."""

    slope: float
    cost: float
    most: float
    odds: float  # the logarithm of those against a false track, at one resolution of one block


FAINT = Rules(slope=1.0, cost=3.0, most=6.5, odds=6.5)
BRIGHT = Rules(slope=0.5, cost=5.0, most=10.0, odds=9.0)
_LEAST_THRESHOLD = 12.5  # over two faint links: so few are too easily had by chance


class Resolution(NamedTuple):
    step: int  # spectra
    steps: int
    band: int  # channels
    first: int  # the links that a DM in range could use. Link k joins bands k and k + 1
    stop: int
    down: int  # 1 if later channels are lower in frequency, else -1


class Links(NamedTuple):
    power: Array  # float32 [link, step], as rows with margins
    total: Array  # the same: the score of the best chain through it
    trust_by_time: Array  # float32 [step], with margins
    trust_by_link: Array  # float32 [link]


def new_links(pyramid: Pyramid, times: int) -> Links:
    return Links(
        aligned_zeros(len(pyramid.bands), float32),
        aligned_zeros(len(pyramid.bands), float32),
        aligned_zeros(times + 2 * MARGIN, float32),
        np.zeros(len(pyramid.weights), float32),
    )


@inlined
def _signed_power(rows: Array, high: int, low: int, weight: float) -> Array:
    """Of 16 links, each from two steps to the next two. It is negative for a reversed sweep."""
    a = load(rows, high, 16) + load(rows, high + 1, 16)
    b = load(rows, low, 16) + load(rows, low + 1, 16)
    c = load(rows, high + 2, 16) + load(rows, high + 3, 16)
    d = load(rows, low + 2, 16) + load(rows, low + 3, 16)
    from_sum, from_product = (a + d) - (b + c), a * d - b * c
    energy = (a * a + b * b) + (c * c + d * d)
    spread = energy * (energy * (weight * float32(PRECISION**2 / 2)) + 0.5) + 1e-12
    power = minimum(from_sum * from_sum * 0.25, from_product * from_product / spread)
    return power * select(from_sum > 0, zeros() + weight, -weight)


@routine
def score_links(rows: Array, weights: Array, at: Resolution, links: Links) -> bool:
    """Set each link's power, and how far to trust it. False if none is worth chaining.

    Nothing in the sky sweeps upwards, so links that do show how easily interference fakes one.
    """
    length, power = row_length(at.steps), links.power
    signed, by_time = np.zeros((2, length), float32), np.zeros(length, float32)
    by_link, most = np.zeros(at.stop + 4, float32), zeros()
    # Each row is finished a turn after it is begun, so that no load waits on a store.
    for link in range(at.first, at.stop + 1):
        if link < at.stop:
            high, low = (link + (at.down < 0)) * length, (link + (at.down > 0)) * length
            one, other = weights[link], weights[link + 1]
            weight = one * other / max(one + other, float32(1e-20))
            for t in range(MARGIN, length - MARGIN, 16):
                store(signed, link % 2 * length + t, _signed_power(rows, high + t, low + t, weight))
        if link == at.first:
            continue
        reversals = zeros()
        for t in range(MARGIN, length - MARGIN, 16):
            place = (link - 1) % 2 * length + t
            this = load(signed, place, 16)
            before, after = load(signed, place - 2, 16), load(signed, place + 2, 16)
            # A box on a pedestal has corners of both signs, which cancel here.
            own = maximum(this + minimum(minimum(before, after) + 2, 0), 0)
            store(power, (link - 1) * length + t, own)
            most = maximum(most, own)
            if any_lane(this < -REVERSED_POWER):
                against = -REVERSED_POWER - this - maximum(maximum(before, after) - 2, 0)
                reversal = minimum(maximum(against * 0.25, 0), 1)
                store(by_time, t, load(by_time, t, 16) + reversal)
                reversals += reversal
        by_link[link + 1] = total(reversals)
    per_link, per_step = REVERSED_WEIGHT / 5 / (at.stop - at.first), REVERSED_WEIGHT / 5 / at.steps
    clear_margins(links.trust_by_time, 0, length)
    for t in range(MARGIN, length - MARGIN, 16):
        near = load(by_time, t - 1, 16) + load(by_time, t, 16) + load(by_time, t + 1, 16)
        near += load(by_time, t - 2, 16) + load(by_time, t + 2, 16)
        store(links.trust_by_time, t, 1 / (1 + near * per_link))
    for link in range(at.first, at.stop):
        nearby = by_link[link] + by_link[link + 1] + by_link[link + 2] + by_link[link + 3]
        links.trust_by_link[link] = 1 / (1 + (nearby + by_link[link + 4]) * per_step)
    return any_lane(most > (FAINT.cost + 1))


@inlined
def threshold_for(rules: Rules, at: Resolution) -> float:
    trials = np.log((at.stop - at.first) * at.steps)
    return max(trials, _LEAST_THRESHOLD - FAINT.odds) + rules.odds


@routine
def chain(rules: Rules, at: Resolution, delays: Array, downward: bool, links: Links) -> bool:
    """Whether any chain passes. Downward, `links.total` gets the best score that ends at each
    link. Upward then adds the best that starts there, and clears the links that score nothing.

    Each link of a chain is 0 to 3 steps after the last, and no sooner than `delays` allow.
    """
    length, way, threshold = row_length(at.steps), 1 if downward else -1, threshold_for(rules, at)
    scores, credit = np.zeros((2, length), float32), np.zeros(length, float32)
    for t in range(at.steps):
        if t < 3 or t >= at.steps - 6:
            credit[MARGIN + t] = EDGE_SHARE * np.log(at.steps / 3)
    # However sure a long track is, it lends no more than this to what lies beside it.
    ceiling, best = float32(1.3 * threshold), zeros()
    slope, cost, most = float32(rules.slope), float32(rules.cost), float32(rules.most)
    for number in range(at.stop - at.first):
        link = at.first + number if way == at.down else at.stop - 1 - number
        border = (link + 1) * at.band
        least = abs(delays[border] - delays[border - 1]) * at.band / at.step
        level = float32(-LEVEL_COST if least < 0.8 else _NEVER)
        one, two = float32(0 if least < 1.9 else _NEVER), float32(0 if least < 2.9 else _NEVER)
        trust, behind, ahead = links.trust_by_link[link], number % 2 * length, (number + 1) % 2
        for t in range(MARGIN, length - MARGIN, 16):
            last, place, edge = behind + t, link * length + t, load(credit, t, 16)
            before = maximum(
                maximum(load(scores, last, 16) + level, load(scores, last - way, 16) + one),
                maximum(load(scores, last - 2 * way, 16) + two, load(scores, last - 3 * way, 16)),
            )
            before = minimum(maximum(before, edge), ceiling)
            own = load(links.power, place, 16) * slope - cost
            cap = minimum(load(links.trust_by_time, t, 16), trust) * most - 0.5
            score = before + minimum(own, cap)
            store(scores, ahead * length + t, score)
            best = maximum(best, score + edge)
            if not downward:
                score = select(own > 0, load(links.total, place, 16) + before, 0)
            store(links.total, place, score)
    return any_lane(best > threshold)
