"""The cut-outs, sums and fits that `robust` judges by, and its shield, in plain float64 NumPy."""

import numpy as np
from robust_usual import mean_where, usual_along

STEPS, MIDDLE = 64, 32


def step_for(width, times):
    return 2 ** int(np.clip(np.floor(np.log2(width / 4)), 0, max(np.log2(times / 8), 0)))


def cut_out(state, level, delays, track, unit, rows, is_clear):
    """Each row's filtered signal, its variance, its mean start, and its mean delay at a DM of 1.

    It is for calm data. `unit` is the channels that share a start, and `level` is the pyramid's.
    """
    step = step_for(track.width, len(state.missing))
    per_variance = 1 / np.minimum(state.noise, 1).repeat(32)

    def window(series, start, grain):
        """The sums over each step of a series, whose values are the means of so many samples."""
        places = start / grain + np.arange(STEPS * step // grain)
        values = np.interp(places, np.arange(-1, len(series) + 1), np.pad(series, 1))
        return values.reshape(STEPS, -1).sum(axis=1) * grain

    if unit == 1:
        grain = 1 if step < 16 else 16
        values = (state.sigmas * ~state.missing).reshape(len(state.sigmas), -1, grain).mean(axis=2)
    else:
        grain, values = step, level.clear + level.of_subbands(level.backdrop) * (not is_clear)

    sigma = max(track.width / step / 2.8, 0.6)
    reach = min(round(3 * sigma), 12)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    first, stop = track.first // unit, -(-track.stop // unit)
    edges = first + np.arange(rows + 1) * (stop - first) // rows
    found = []
    for units in map(np.arange, edges[:-1], edges[1:]):
        delay = (delays[units * unit] + delays[units * unit + unit - 1]) / 2
        starts = track.time + track.dm * delay - (MIDDLE + 0.5) * step
        if unit == 1 or step == 1:
            starts = grain * np.floor(starts / grain + 0.5)
        weights = per_variance[units * unit]
        sums = sum(
            weight * unit * window(values[each], start, grain)
            for each, start, weight in zip(units, starts, weights, strict=True)
        )
        start, weight = np.average(starts, weights=weights), weights.sum() * unit
        own = weight * window(level.present, start, step)

        # Nothing may be far brighter than the track is, and the flanks say where 0 is.
        near = np.abs(np.arange(STEPS) - MIDDLE) < int(track.width / step / 2 + 2)
        most = max(1.5 * np.abs(sums[near]).max(), 5 * np.sqrt(weight * step))
        sums = sums.clip(-most, most)
        flanks = [sums[part].sum() / (own[part].sum() + 1e-6) for part in np.s_[:16, -16:]]
        signal = np.convolve(sums - own * np.median([*flanks, 0]), taps, "same")
        variance = np.convolve(np.pad(own, reach, "edge"), taps**2, "valid")
        power = signal**2 / np.maximum(variance, 1e-3)
        restless = max(min(power[:16].mean(), power[-16:].mean()) / 2, 1)
        found.append(
            (signal / restless, variance / restless, start, np.average(delay, weights=weights))
        )
    return [np.array(each) for each in zip(*found, strict=True)]


def best_powers(values, lags, width):
    """The power of the best Gaussian in the sum of values[channel, time], with lags and not."""

    def best(series):
        taps = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) * 2.8 / width) ** 2)
        return np.convolve(series, taps).max() ** 2 / (taps @ taps) / len(values)

    aligned = sum(np.roll(row, -lag) for row, lag in zip(values, lags, strict=True))
    return best(aligned), best(values.sum(axis=0))


def mark(track, snr_and_depth, delays, calm, trust):
    """Lower the trust along a track, and along half as many channels again on either side."""
    (snr, depth), size = snr_and_depth, -(-len(delays) // 64) * 64 // len(trust)
    level = min(5, len(calm) - 1)
    power = snr**2 / (track.stop - track.first) / track.width * size * 2**level

    def arrival(channel):
        return track.time + track.dm * delays[np.clip(channel, 0, len(delays) - 1)]

    def slope(channel):
        return abs(arrival(channel + 1) - arrival(channel - 1))

    more, usual = (track.stop - track.first) // 2, slope((track.first + track.stop) // 2)
    channels = np.arange(max(track.first - more, 0), min(track.stop + more, len(delays)))
    for subband in np.unique(channels // size):
        if calm[level, subband] * max(power, 8) < 1:  # it wanders by more than the track adds
            continue
        early, late = sorted(arrival(subband * size + np.array([0, size - 1])))
        width = track.width * max(slope(subband * size) / usual, 1)
        during = slice(max(int(early - 1.2 * width), 0), max(int(late + 1.5 * width + 1), 0))
        trust[subband, during] = np.minimum(trust[subband, during], depth)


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
    """Widen bright tracks to their wings, and drop them where they are drowned."""
    size = state.subband_channels
    for sums, own, sigma in zip(state.sums, trust, size / np.sqrt(weights + 1e-20), strict=True):
        edges = np.flatnonzero(np.diff(own == 0, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):
            if sums[first:stop].max() < 4.5 * sigma:
                continue
            floor = sigma + max(sums[first:stop].max(), 0) / 100
            own[first - wing(sums[:first][::-1], own[:first][::-1], floor) : first] = 0
            own[stop : stop + wing(sums[stop:], own[stop:], floor)] = 0

    # In a spectrum that is rough in most of the strips off the tracks, a track must outshine that.
    strips = len(state.scatter)
    variance, clear = state.scatter.T / 31, trust[:: len(trust) // strips].T != 0
    rough = np.sum(clear & (variance > 9), axis=1)
    is_rough = (rough > clear.sum(axis=1) / 2) & (rough > max(strips / 4, 2))
    drowned = is_rough & (state.sums < 1.5 * size * np.sqrt(mean_where(variance, clear).clip(0)))
    dips = state.sums < -4.5 * size / np.sqrt(weights + 1e-20)[:, None]
    return np.select([trust > 0, drowned, dips], [trust, 1, 1 / 32])


def spare(removed, trust):
    """Under a track, take no more than on both sides of it, or from the whole band meanwhile."""
    hidden, spared = trust <= 0.05, removed.copy()
    usual = usual_along((removed * ~hidden).T)
    for row, own, is_hidden in zip(spared, removed, hidden, strict=True):
        edges = np.flatnonzero(np.diff(is_hidden, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2) if not is_hidden.all() else ():
            early, late = np.arange(first)[:-65:-1], np.arange(stop, len(own))[:64]
            sides = [own[side][~is_hidden[side]] for side in (early, late) if len(side)]
            ends, whole = [side[0] for side in sides], usual[first:stop]
            low, high = min(max(map(min, sides)), *ends), max(min(map(max, sides)), *ends)
            row[first:stop] = own[first:stop].clip(whole.clip(None, low), whole.clip(high))
    return np.where(trust == 1 / 32, removed, spared)
