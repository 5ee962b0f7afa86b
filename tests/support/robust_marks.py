"""What `robust` does with a chain of links, in plain NumPy: it confirms it, and marks it."""

from typing import NamedTuple

import numpy as np
from robust_usual import mean_where

REFUSED = -1  # a swept tone's mark, which no other view can undo


class Node(NamedTuple):
    """A run of steps in one link."""

    high: int  # its band of higher frequency
    low: int
    first: int
    stop: int
    centre: float
    power: float


def paths(chosen, power, high, low):
    """Take `chosen` [link, step] apart into paths down the band, which may skip two links."""
    while chosen.any():
        path, start = [], np.argwhere(chosen)[0]
        while start is not None:
            link, first = start
            stop = first + np.argmin(np.append(chosen[link, first:], False))
            chosen[link, first:stop], own = False, power[link, first:stop]
            centre = round(np.average(np.arange(first, stop), weights=own), 6)
            path.append(Node(high[link], low[link], first, stop, centre, own.max()))
            soonest, start = max(first - 1, 0), None
            for gap in range(1, min(4, len(chosen) - link)):
                if len(near := np.flatnonzero(chosen[link + gap, soonest : stop + 3 * gap])):
                    start = link + gap, soonest + near[0]
                    break
        yield path


def pulses(path, view, weights, channels, part):
    """For each `part` channels along a path: the middle one, the first of nine steps about the
    path, and the S/N in each of those.
    """
    unit, way = view.finest_band, path[0].low - path[0].high
    rows = len(view.finest) // len(weights)
    own = (weights * view.calm).repeat(rows) / rows
    lowest, highest = sorted((path[0].high, path[-1].low))
    middles = np.arange(lowest * view.band, (highest + 1) * view.band, part)[::way] + part / 2
    middles = middles[middles < channels]

    # The path's time at each, carried on beyond its ends. A link's middle is two steps in.
    borders = np.array([max(node.high, node.low) * view.band for node in path])
    centres = np.array([node.centre + 2 for node in path])
    node = np.clip(np.searchsorted(borders * way, middles * way) - 1, 0, len(path) - 2)
    times = centres[node] + (middles - borders[node]) * (np.diff(centres) / np.diff(borders))[node]
    firsts = np.clip((times + 1e-9).astype(int) - 4, -16, view.finest.shape[1])

    padded, snr = np.pad(view.finest, ((0, 0), (16, 16))), []
    for middle, first in zip(middles, firsts + 16, strict=True):
        band = slice(int(middle - part / 2) // unit, int(middle + part / 2) // unit)
        summed = own[band] @ padded[band, first : first + 9]
        snr.append(summed * np.sqrt(view.step / (own[band].sum() + 1e-9)))
    return middles.astype(int), firsts, np.array(snr)


def confirm(path, bright, view, weights, delays):
    """Time the pulse in each half of a band along a path: "dispersed", "swept" or "doubtful"."""
    if len(path) < 2:
        return "doubtful"
    part = max(view.band // 2, view.finest_band)
    channels, firsts, snr = pulses(path, view, weights, len(delays), part)
    peak = snr.max(axis=1).clip(1e-20)
    if not bright and peak.max() <= 8:
        return "dispersed"  # too faint to do harm
    alone = np.maximum(snr[:, 0], snr[:, -1]) < peak / 2
    unclear = ((peak > 5) & ~alone) | (-snr.min(axis=1) > np.maximum(peak, 8))
    lit = (peak > 5) & ~unclear
    if lit.sum() < 3:
        return "doubtful"

    # Each is timed by its upper three quarters, and less well if it is thinner than a step.
    channels, peak = channels[lit], peak[lit]
    upper = np.maximum(snr[lit] / peak[:, None] - 0.25, 0)
    times = firsts[lit] + upper @ np.arange(9) / upper.sum(axis=1)
    errors = 0.02 + 2.5 / peak + 0.5 * np.maximum(2 - upper.sum(axis=1) / 0.75, 0) ** 2

    # It must cover a 24th of the band or a quarter of the block, unless the block cuts it short.
    steps = view.finest.shape[1]
    extent = max(24 * (np.ptp(channels) + part) / len(delays), 4 * (times[-1] - times[0]) / steps)
    if extent < (0.4 if times[0] < 3 or times[-1] > steps - 4 else 1):
        return "doubtful"
    return verdict(channels, delays[channels] / view.step, times, errors, unclear.sum())


def verdict(channels, delays, times, errors, unclear):
    """`delays` are those of `min_dm`. They, the times and their errors are in steps."""
    law, line = (np.polynomial.Polynomial.fit(x, times, 1) for x in (delays, channels))
    dm = law.deriv()(0)  # in units of `min_dm`
    expected, leeway = max(dm, 0) * np.diff(delays), np.maximum(errors[1:], errors[:-1])
    out_of_step = unclear + np.sum(np.abs(np.diff(times) - expected) > expected / 2 + leeway)
    too_fast = dm + leeway.sum() / len(times) / np.ptp(delays) < 0.7
    if out_of_step >= max(0.4 * (len(expected) + unclear) - 1, 1) or too_fast:
        return "doubtful"
    from_law, from_line = np.std(times - law(delays)), np.std(times - line(channels))
    is_straight = len(times) >= 10 and from_line < 0.3 and from_law > 2.5 * max(from_line, 0.01)
    return "swept" if is_straight else "dispersed"


def mark(path, bright, view, weights, delays, trust):
    """Lower the trust along a confirmed path, and in one more band on either side."""
    size, step = view.finest_band * len(view.finest) // len(trust), view.step

    def is_protected(node):
        subband, first = max(node.high, node.low) * view.band // size, int(node.centre)
        return (trust[subband, first * step : (first + 4) * step] == 0).any()

    # A coarser look at a bright track would only spare the interference beside it.
    if not bright and sum(map(is_protected, path)) > 0.7 * len(path):
        return
    found = confirm(path, bright, view, weights, delays)
    if found == "doubtful":
        return
    for node in path:
        faint = max(1 / (1 + node.power / 1.5), 0.03)
        value = REFUSED if found == "swept" else 0 if bright else faint
        for lower in (-1, 0, 1, 2):
            band = node.high + lower * (node.low - node.high)
            subbands = np.arange(band * view.band // size, -(-(band + 1) * view.band // size))
            subbands = subbands[(subbands >= 0) & (subbands < len(trust))]
            if value > 0:  # in a busy sub-band a faint track is lost anyway
                subbands = subbands[view.calm[subbands] >= 0.3]
            first, stop = max(node.first + 2 * lower - 1, 0), node.stop + 2 * lower + 2
            cells = subbands, slice(first * step, stop * step)
            trust[cells] = np.minimum(trust[cells], value)


def wing(sums, trust, floor):
    """How many of the cells that lead away from a track are, on balance, above a floor."""
    length, balance = 0, 0
    for place, (value, own) in enumerate(zip(sums, trust, strict=True)):
        if own <= 0 or balance <= -4 * floor:
            break
        balance += min(value - floor, 2 * floor)
        if balance > 0:
            length, balance = place + 1, 0
    return length


def settle(state, weights, trust):
    """Widen bright tracks to their wings, and drop them where they are drowned or refused."""
    size = state.subband_channels
    for sums, own, sigma in zip(state.sums, trust, size / np.sqrt(weights + 1e-20), strict=True):
        edges = np.flatnonzero(np.diff(own == 0, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):
            floor = sigma + max(sums[first:stop].max(), 0) / 100
            own[first - wing(sums[:first][::-1], own[:first][::-1], floor) : first] = 0
            own[stop : stop + wing(sums[stop:], own[stop:], floor)] = 0

    # In a spectrum that is rough in most of the strips off the tracks, a track must outshine that.
    strips = len(state.scatter)
    variance, clear = state.scatter.T / 31, trust[:: len(trust) // strips].T != 0
    rough = np.sum(clear & (variance > 9), axis=1)
    is_rough = (rough > clear.sum(axis=1) / 2) & (rough > max(strips / 4, 2))
    drowned = is_rough & (state.sums < 1.5 * size * np.sqrt(mean_where(variance, clear).clip(0)))
    return np.where((trust == REFUSED) | ((trust == 0) & drowned), 1, trust)
