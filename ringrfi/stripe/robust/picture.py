"""The sub-band picture of a block: putting it in units of its noise, and taking out slow drifts.

Every step moves signal from `residual` to `removed`, which is subtracted from the channels.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.arrays import Array, aligned_zeros, round_up
from ringrfi.jit import inlined, kernel, routine
from ringrfi.simd import load, multiply_add, splat, total
from ringrfi.stripe.running_median import running_median

_CHUNK_SPECTRA = 16
# A sub-band wanders if nearly half of its chunks are this far off, as 7% of pure noise's are.
_WANDER_SIGMAS, _WANDER_SHARE = 1.8, 0.45
# The quick median is used only if much of it is far off, as a burst alone would not make it.
_QUICK_HALF_CHUNKS, _QUICK_SIGMAS, _QUICK_SHARE = 2, 0.5, 0.25
_LOUD = 1.5  # times the usual sub-band's scatter
_SPOILING_SIGMAS = 0.5  # of one channel's noise


class Picture(NamedTuple):
    residual: Array  # float32 [time, sub-band], padded with zeros to whole vectors
    removed: Array  # likewise
    noise: Array  # float32 [sub-band]: the unit of both, in sigmas of one channel; 0 if dead
    live: Array  # float32 [sub-band]: how many channels it has
    usable: Array  # float32 [sub-band]: 1 if it is quiet enough to find things in, else 0


def new_picture(spectra: int, subbands: int) -> Picture:
    padded = round_up(subbands, 16)
    return Picture(
        *aligned_zeros((2, spectra, padded), float32), *aligned_zeros((3, padded), float32)
    )


@kernel
def standardise(picture: Picture, patched: Array, baseline: bool, half_window: int) -> None:
    """Scale to unit noise and centre; with `baseline`, remove slow drifts too."""
    z, removed = picture.residual, picture.removed
    spectra, subbands = z.shape
    _measure_noise(picture, patched)
    gain = np.empty(subbands, float32)
    for band in range(subbands):
        gain[band] = 1 / picture.noise[band] if picture.noise[band] > 0 else 0
    chunks = np.empty((max(spectra // _CHUNK_SPECTRA, 1), subbands), float32)
    chunks.fill(0)
    for t in range(spectra):
        chunk, good = min(t // _CHUNK_SPECTRA, len(chunks) - 1), float32(not patched[t])
        each = float32(
            1 / (_CHUNK_SPECTRA if chunk < len(chunks) - 1 else spectra - chunk * _CHUNK_SPECTRA)
        )
        for band in range(subbands):
            z[t, band] *= gain[band] * good
            chunks[chunk, band] += z[t, band] * each
    centre, wanders, shared = _polish(chunks, gain)
    alive = 0
    for band in range(subbands):
        wanders[band] *= baseline
        alive += gain[band] > 0
    drift = np.empty(len(chunks))
    drift.fill(0)
    if baseline:
        _common_drift(shared, alive, half_window, drift)
    trend = _middle_of_three(chunks)
    coupling, scatter = np.empty(subbands, float32), np.empty(subbands, float32)
    for band in range(subbands):
        coupling[band], scatter[band] = (gain[band] > 0) * (1 - wanders[band]), 0
    for t in range(spectra):
        place = min(max((t + 0.5) / _CHUNK_SPECTRA - 0.5, 0.0), len(chunks) - 1.0)
        before, after = int(place), min(int(place) + 1, len(chunks) - 1)
        along, good = float32(place - before), float32(not patched[t])
        level = float32(drift[before] + along * (drift[after] - drift[before]))
        for band in range(subbands):
            own = trend[before, band] + along * (trend[after, band] - trend[before, band])
            slow = wanders[band] * (own - centre[band]) + coupling[band] * level
            removed[t, band] = slow
            z[t, band] = (z[t, band] - centre[band] - slow) * good
            scatter[band] += min(abs(z[t, band]), float32(2))
    usual = _median_where(scatter, gain, np.empty(subbands, float32))
    for band in range(subbands):
        picture.usable[band] = gain[band] > 0 and scatter[band] <= _LOUD * usual


@kernel
def finish(
    picture: Picture, patched: Array, left_out: Array, variance: Array, words: Array
) -> float:
    """Turn `removed` into int16 `words`, in units of the returned number of channel sigmas / 32768.

    Also marks the spectra too spoilt to judge channels by, and gives the variance removed from
    each sub-band in the others.
    """
    removed, noise = picture.removed, picture.noise
    spectra, subbands = removed.shape
    worst = np.empty(spectra, float32)
    reach = 1e-3
    for t in range(spectra):
        most = np.int32(0)  # sizes sort as their bits do, and an integer maximum vectorises
        for band in range(subbands):
            removed[t, band] *= noise[band]
            size = np.float32(abs(removed[t, band])).view(np.int32)
            most = np.maximum(most, size if picture.usable[band] > 0 else np.int32(0))
        worst[t] = np.int32(most).view(float32)
    limit = _SPOILING_SIGMAS
    while True:
        spoilt = good = 0
        for t in range(spectra):
            left_out[t] = patched[t] or worst[t] > limit
            spoilt += left_out[t] and not patched[t]
            good += not patched[t]
        if 3 * spoilt <= good:
            break
        limit *= 2

    mean, largest = np.empty(subbands, float32), np.empty(subbands, float32)
    for band in range(subbands):
        mean[band] = variance[band] = largest[band] = 0
    for t in range(spectra):
        share = float32((not left_out[t]) / max(good - spoilt, 1))
        for band in range(subbands):
            value = removed[t, band]
            mean[band] += share * value
            variance[band] += share * value * value
            largest[band] = max(largest[band], abs(value))
    for band in range(subbands):
        variance[band] -= mean[band] ** 2
        reach = max(reach, largest[band] + abs(mean[band]))
    step = float32(32700 / reach)
    for t in range(spectra):
        for band in range(subbands):
            words[t, band] = np.int32((removed[t, band] - mean[band]) * step)
    return 32768 / float(step)


@routine
def _measure_noise(picture: Picture, patched: Array) -> None:
    """From the differences of successive spectra, clipped so that impulses count for little."""
    z, noise = picture.residual, picture.noise
    spectra, subbands = z.shape
    sums = np.empty(subbands, float32)
    for band in range(subbands):
        noise[band] = 1 / np.sqrt(picture.live[band]) if picture.live[band] else 0
    for _ in range(2):
        sums.fill(0)
        pairs = 0
        for t in range(1, spectra):
            if not (patched[t] or patched[t - 1]):
                pairs += 1
                for band in range(subbands):
                    sums[band] += min(abs(z[t, band] - z[t - 1, band]), float32(3.5) * noise[band])
        for band in range(subbands if pairs >= 8 else 0):
            noise[band] = sums[band] / (1.122 * pairs)  # a Gaussian's mean clipped difference


@routine
def _polish(chunks: Array, gain: Array) -> tuple[Array, Array, Array]:
    """Each sub-band's level, 1 if it wanders apart from the rest, and each chunk's common level.

    That is a median over sub-bands, which a burst does not move: it lights only a few at a time.
    """
    count, subbands = chunks.shape
    scratch = np.empty(max(count, subbands), float32)
    shared = np.empty(count)
    centre, wanders = np.empty(subbands, float32), np.empty(subbands, float32)
    for chunk in range(count):
        shared[chunk] = _median_where(chunks[chunk], gain, scratch)
    for chunk in range(count):
        scratch[chunk] = shared[chunk]
    level = _median(scratch, count)
    for band in range(subbands):
        for chunk in range(count):
            scratch[chunk] = chunks[chunk, band] - shared[chunk]
        middle = _median(scratch, count)
        strays = 0
        for chunk in range(count):
            strays += abs(scratch[chunk] - middle) > _WANDER_SIGMAS / np.sqrt(_CHUNK_SPECTRA)
        centre[band] = (middle + level) * (gain[band] > 0)
        wanders[band] = gain[band] > 0 and count >= 8 and strays > _WANDER_SHARE * count
    for chunk in range(count):
        shared[chunk] -= level
    return centre, wanders, shared


@routine
def _common_drift(shared: Array, subbands: int, half_window: int, out: Array) -> None:
    """The running median of the band's level, chunk by chunk."""
    running_median(shared, half_window // _CHUNK_SPECTRA, out)
    # A long median lags behind a quick drift, most of all at the block's ends.
    quick = np.empty(len(shared))
    running_median(shared, _QUICK_HALF_CHUNKS, quick)
    astray = 0
    for chunk in range(len(shared)):
        astray += abs(quick[chunk] - out[chunk]) * np.sqrt(subbands) > _QUICK_SIGMAS
    for chunk in range(len(shared) if astray > _QUICK_SHARE * len(shared) else 0):
        out[chunk] = quick[chunk]


@routine
def _middle_of_three(chunks: Array) -> Array:
    """A trend that one bright chunk does not move."""
    count, subbands = chunks.shape
    trend = np.empty((count, subbands), float32)
    for chunk in range(count):
        first = max(min(chunk - 1, count - 3), 0)
        second, third = min(first + 1, count - 1), min(first + 2, count - 1)
        for band in range(subbands):
            a, b, c = chunks[first, band], chunks[second, band], chunks[third, band]
            trend[chunk, band] = max(min(a, b), min(max(a, b), c))
    return trend


@inlined
def dot(a: Array, a_at: int, b: Array, b_at: int, length: int) -> float:
    """Of two runs of float32, whose length is a multiple of 16."""
    sums = splat(0, float32, 16)
    for i in range(0, length, 16):
        sums = multiply_add(load(a, a_at + i, 16), load(b, b_at + i, 16), sums)
    return total(sums)


@routine
def _median_where(values: Array, wanted: Array, scratch: Array) -> float:
    count = 0
    for i in range(len(values)):
        scratch[count] = values[i]
        count += wanted[i] > 0
    return _median(scratch, count) if count else 0.0


@routine
def _median(values: Array, count: int) -> float:
    """The lower median of the first `count`, which are reordered."""
    low, high, wanted = 0, count, (count - 1) // 2
    while True:
        pivot, split = values[(low + high) // 2], low
        for i in range(low, high):  # without a branch, which would be a coin toss
            value = values[i]
            values[i], values[split] = values[split], value
            split += value < pivot
        if wanted < split:
            high = split
            continue
        low = split
        for i in range(split, high):
            value = values[i]
            values[i], values[low] = values[low], value
            low += value <= pivot
        if wanted < low:
            return float(pivot)
