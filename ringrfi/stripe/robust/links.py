"""Scores the links between neighbouring bands, and chains them into tracks.

A link is four means: two bands at two times. Interference is, so near at hand, one spectrum
times one time profile, or the sum of the two. A burst is neither: it is early in the higher band
and late in the lower. A link's power is its squared distance, in sigmas, from the nearer of
those forms. Noise passes a power p about once in e^p, so scores are logarithms of odds.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import allocating, inlined, routine
from ringrfi.kernels.simd import (
    any_lane,
    greatest,
    load,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    select,
    slide,
    splat,
    store,
    total,
    with_sign,
)
from ringrfi.stripe.robust.lanes import LANES, five, zeros
from ringrfi.stripe.robust.pyramid import MARGIN, Pyramid, row_length

PRECISION = 0.01  # what is within this share of a product is taken for one
REVERSED_POWER = 5.0
REVERSED_WEIGHT = 90.0  # one reversed link in so many halves what links nearby can score
BUSY_SHARE = 0.05  # of its steps: a band that reverses more says little about the other bands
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
    peaks: Array  # float32 [link]: no power in its row is larger
    reversed_by_time: Array  # float32 [step], with margins: how many links sweep upwards
    trust: Array  # float32 [link], with margins: less where many nearby sweep upwards


def new_links(pyramid: Pyramid, times: int) -> Links:
    room, bands = len(pyramid.bands), len(pyramid.weights)
    sizes = (room, room, bands, times + 2 * MARGIN, bands + 32)
    return Links(*(aligned_zeros(size, float32) for size in sizes))


@inlined
def _signed_power(rows: Array, high: int, low: int, weight: float) -> Array:
    """Of 16 links, each from two steps to the next two. It is negative for a reversed sweep."""
    a = load(rows, high, 16) + load(rows, high + 1, 16)
    b = load(rows, low, 16) + load(rows, low + 1, 16)
    c = load(rows, high + 2, 16) + load(rows, high + 3, 16)
    d = load(rows, low + 2, 16) + load(rows, low + 3, 16)
    from_sum, from_product = (a - c) - (b - d), multiply_add(a, d, 0 - b * c)
    energy = multiply_add(a, a, multiply_add(b, b, multiply_add(c, c, d * d)))
    blur = zeros() + weight * float32(PRECISION**2 / 8)
    spread = multiply_add(energy, multiply_add(energy, blur, zeros() + 1 / 8), zeros() + 1e-12)
    power = minimum(from_sum * from_sum, from_product * from_product / spread)
    return with_sign(power * (weight * float32(0.25)), from_sum)


@routine
def score_links(rows: Array, weights: Array, at: Resolution, links: Links) -> None:
    """Set each link's signed power, and the peak of each row of them."""
    length = row_length(at.steps)
    high, low = (at.down < 0) * length, (at.down > 0) * length
    for link in range(at.first, at.stop):
        one, other = weights[np.uintp(link)], weights[np.uintp(link + 1)]
        weight, peak = one * other / (one + other + float32(1e-20)), zeros()
        for place in range(link * length + MARGIN, (link + 1) * length - MARGIN, 16):
            power = _signed_power(rows, high + place, low + place, weight)
            store(links.power, place, power)
            peak = maximum(peak, magnitude(power))
        links.peaks[np.uintp(link)], links.trust[np.uintp(link)] = greatest(peak), 1


@routine
def weigh_reversals(at: Resolution, links: Links) -> None:
    """Count the reversed links, and leave the others their power.

    Nothing in the sky sweeps upwards, so links that do show how easily interference fakes one.
    """
    length, by_time, by_link = row_length(at.steps), links.reversed_by_time, links.trust
    for t in range(0, length, 16):
        store(by_time, t, zeros())
    store(by_link, at.first, splat(0, float32, 2))
    store(by_link, at.stop + 2, splat(0, float32, 2))
    for link in range(at.first, at.stop):
        if links.peaks[np.uintp(link)] < REVERSED_POWER:  # too faint for either to matter
            by_link[np.uintp(link + 2)] = 0
            continue
        # Noise beside a bright track reverses more easily than noise alone.
        least = REVERSED_POWER + min(links.peaks[np.uintp(link)] / 60, 4.0)
        earlier = reversals = peak = zeros()
        this = load(links.power, link * length + MARGIN, 16)
        for t in range(MARGIN, length - MARGIN, 16):
            place = link * length + t
            later = load(links.power, place + 16, 16) if t + 16 < length - MARGIN else zeros()
            before, after = slide(earlier, this, 14), slide(this, later, 2)
            # A box on a pedestal has corners of both signs, which cancel here.
            own = maximum(this + minimum(minimum(before, after) + 2, 0), 0)
            against = 2 - least - this - maximum(maximum(before, after), 2)
            reversal = minimum(maximum(against * 0.25, 0), 1)
            store(links.power, place, own)
            store(links.total, place, reversal)  # free until the chains are scored
            earlier, this, reversals, peak = this, later, reversals + reversal, maximum(peak, own)
        by_link[np.uintp(link + 2)], links.peaks[np.uintp(link)] = total(reversals), greatest(peak)
        say = 1 / (1 + (total(reversals) / max(BUSY_SHARE * at.steps, 2.0)) ** 2)
        for t in range(MARGIN, length - MARGIN, 16):
            reversal = load(links.total, link * length + t, 16)
            store(by_time, t, load(by_time, t, 16) + reversal * say)
    per_step = REVERSED_WEIGHT / 5 / at.steps
    for link in range(at.first, at.stop, 16):
        store(by_link, link, 1 / (1 + five(by_link, link + 2, 1) * per_step))


@inlined
def threshold_for(rules: Rules, at: Resolution) -> float:
    trials = np.log((at.stop - at.first) * at.steps)
    return max(trials, _LEAST_THRESHOLD - FAINT.odds) + rules.odds


@inlined
def _edge_credit(at: Resolution) -> float:
    return EDGE_SHARE * np.log(max(at.steps / 3, 1.0))


@routine
def could_pass(rules: Rules, at: Resolution, links: Links) -> bool:
    """Whether a chain of each link's best would, wherever in time they are."""
    score = best = 0.0
    for link in range(at.first, at.stop):
        own = links.peaks[np.uintp(link)] * rules.slope - rules.cost
        score = max(score, 0.0) + min(own, links.trust[np.uintp(link)] * rules.most - 0.5)
        best = max(best, score)
    return best + 2 * _edge_credit(at) > threshold_for(rules, at)


@allocating
def chain(rules: Rules, at: Resolution, delays: Array, downward: bool, links: Links) -> bool:
    """Whether any chain passes. Downward, `links.total` gets the best score that ends at each
    link. Upward then adds the best that starts there, and clears the links that score nothing.

    Each link of a chain is 0 to 3 steps after the last, and no sooner than `delays` allow.
    """
    length, way, threshold = row_length(at.steps), 1 if downward else -1, threshold_for(rules, at)
    slope, cost, most = float32(rules.slope), float32(rules.cost), float32(rules.most)
    scores = np.zeros(4 * length, float32)  # of two links in turn; then credits, and caps
    credits, caps, per_link = 2 * length, 3 * length, REVERSED_WEIGHT / 5 / (at.stop - at.first)
    for t in range(MARGIN, length - MARGIN, 16):
        step = load(LANES, 0, 16) + (t - MARGIN)
        at_edge = ((step < 3) | (step > at.steps - 7)) & (step < at.steps)
        store(scores, credits + t, select(at_edge, zeros() + _edge_credit(at), 0))
        store(scores, caps + t, most / (1 + five(links.reversed_by_time, t, 1) * per_link) - 0.5)
    # However sure a long track is, it lends no more than this to what lies beside it.
    ceiling, best, steps_a_delay = float32(1.3 * threshold), zeros(), at.band / at.step
    for number in range(at.stop - at.first):
        link = at.first + number if way == at.down else at.stop - 1 - number
        border = (link + 1) * at.band
        least = abs(delays[border] - delays[border - 1]) * steps_a_delay
        level = float32(-LEVEL_COST if least < 0.8 else _NEVER)
        one, two = float32(0 if least < 1.9 else _NEVER), float32(0 if least < 2.9 else _NEVER)
        cap = links.trust[np.uintp(link)] * most - float32(0.5)
        behind, ahead = number % 2 * length, (number + 1) % 2 * length
        for t in range(MARGIN, length - MARGIN, 16):
            last, place, edge = behind + t, link * length + t, load(scores, credits + t, 16)
            before = maximum(
                maximum(load(scores, last, 16) + level, load(scores, last - way, 16) + one),
                maximum(load(scores, last - 2 * way, 16) + two, load(scores, last - 3 * way, 16)),
            )
            before = minimum(maximum(before, edge), ceiling)
            own = maximum(load(links.power, place, 16), 0) * slope - cost
            score = before + minimum(own, minimum(load(scores, caps + t, 16), cap))
            store(scores, ahead + t, score)
            best = maximum(best, score + edge)
            if not downward:
                score = select(own > 0, load(links.total, place, 16) + before, 0)
            store(links.total, place, score)
    return any_lane(best > threshold)
