"""The cut-outs, sums and fits that `robust` judges by, and its shield, in plain float64 NumPy."""

import numpy as np
from robust_usual import mean_where

STEPS, MIDDLE = 64, 32


def step_for(width, times):
    return 2 ** int(np.clip(np.floor(np.log2(width / 4)), 0, max(np.log2(times / 8), 0)))


def cut_out(state, delays, track, unit, rows, backdrop=0):
    """Each row's filtered signal, its variance, its mean start, and its mean delay at a DM of 1.

    It is for calm data. `unit` is the channels that share a start, and `backdrop` is taken off.
    """
    times, step = len(state.missing), step_for(track.width, len(state.missing))
    grain = 1 if step < 16 else 16 if unit == 1 < state.subband_channels else 8
    values = np.pad((state.sigmas - backdrop) * ~state.missing, ((0, 0), (40 * times, 40 * times)))
    present = np.pad(~state.missing, 40 * times)
    per_variance = 1 / np.minimum(state.noise, 1).repeat(32)

    def window(series, start):
        return series[40 * times + start :][: STEPS * step].reshape(STEPS, step).sum(axis=1)

    sigma = max(track.width / step / 2.8, 0.6)
    reach = min(round(3 * sigma), 12)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    first, stop = track.first // unit, -(-track.stop // unit)
    edges = first + np.arange(rows + 1) * (stop - first) // rows
    found = []
    for units in map(np.arange, edges[:-1], edges[1:]):
        delay = (delays[units * unit] + delays[units * unit + unit - 1]) / 2
        arrivals = track.time + track.dm * delay
        starts = grain * np.floor((arrivals - (MIDDLE + 0.5) * step) / grain + 0.5).astype(int)
        weights = per_variance[units * unit]
        sums = sum(
            weight * window(values[each * unit :][:unit].sum(axis=0), start)
            for each, start, weight in zip(units, starts, weights, strict=True)
        )
        start, weight = np.average(starts, weights=weights), weights.sum() * unit
        own = weight * window(present, int(start - 1e-6 * np.sign(start)))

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
    return np.where((trust == 0) & drowned, 1, trust)
