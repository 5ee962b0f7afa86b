"""Step 4, notch: subtract steady periodic signals that fill the band at once, as mains hum does.

Hum can be far too weak to see in one spectrum, and still be the strongest line that a pulsar
search finds. It goes before whitening, which would scatter it to other frequencies.
"""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import allocating, inlined, kernel, routine
from ringrfi.kernels.simd import load, magnitude, maximum, minimum, select, store, total
from ringrfi.stripe.robust.tiles import Picture
from ringrfi.stripe.robust.vectors import usual_of, zeros

LINE_FALSE_ALARM = 1e-4  # for a block
_LOWEST_HZ = 40.0
GROUPS = 16  # of sub-bands, each with an amplitude and phase of its own
_PADDING, _NOISE_BINS = 4, 48
_MOST_LINES, _HARMONICS = 4, 8
_LEAST_COHERENCE = 0.6  # the share of a line's power that is steady, and in phase across the band
_CLIP_MEDIANS = 6.0  # 4 sigma


class Notch:
    """For blocks of one shape."""

    def __init__(self, axes: Axes, min_dm: float, picture: Picture) -> None:
        subbands, times = picture.sums.shape
        groups = min(GROUPS, subbands)
        self._changes = aligned_zeros((groups + 1, times), float32)
        self._per_sigma = np.zeros((2, groups), float32)
        self.hum = aligned_zeros((groups, times), float32)  # in sigmas of a sample
        # A slower pulsar at `min_dm` would be as much in phase as hum is.
        lowest_hz = max(_LOWEST_HZ, 0.5 / max(axes.sweep_s(min_dm), 1e-9))
        self._lowest = min(lowest_hz * axes.sample_time, 0.5)  # in cycles a sample
        cycles = np.fft.rfftfreq(_PADDING * times)
        noise = 4 * times * np.sin(np.pi * cycles.clip(1e-6)) ** 2  # in the changes of unit noise
        self._per_noise = ((cycles > self._lowest) / noise).astype(float32)
        self._limit = np.log(times / 2 / LINE_FALSE_ALARM)

    def subtract(self, picture: Picture) -> bool:
        """Take any hum from the picture's sums, and keep it in `hum`. False if there is none."""
        _list_changes(picture, self._changes, self._per_sigma)
        spectrum = np.fft.rfft(self._changes[-1], _PADDING * self._changes.shape[1])
        limits = (self._lowest, self._limit)
        found = (self._changes, self._per_sigma, self.hum)
        return _subtract(spectrum, self._per_noise, limits, *found, picture)


@kernel
def _list_changes(picture: Picture, changes: Array, per_sigma: Array) -> None:
    """Each group's changes from one spectrum to the next, clipped, and in the last row the whole
    band's. per_sigma[0] is what scales a group to unit noise, and [1] the share that it has.
    """
    (subbands, times), groups = picture.sums.shape, len(changes) - 1
    means, counts = np.zeros(times + 16, float32), np.zeros(times + 16, float32)
    scratch = np.empty(times, float32)
    changes[groups] = 0
    for group in range(groups):
        samples = there = zeros()
        for t in range(0, times, 16):
            summed = count = zeros()
            for subband in range(group * subbands // groups, (group + 1) * subbands // groups):
                at = subband * times + t
                own, trust = load(picture.counts, at, 16), load(picture.trust, at, 16)
                summed += select(own > 0, load(picture.sums, at, 16) * trust, 0)
                count += own * trust
            store(means, t, summed / maximum(count, 1e-9))
            store(counts, t, count)
            samples += count
        usual = total(samples) / times
        for t in range(0, times, 16):
            both = minimum(load(counts, t, 16), load(counts, t + 1, 16)) > usual / 4
            change = select(both, load(means, t + 1, 16) - load(means, t, 16), 0) * np.sqrt(usual)
            store(changes, group * times + t, change)
            store(scratch, t, magnitude(change))
            there = select(both, there + 1, there)
        most = _CLIP_MEDIANS * np.maximum(usual_of(scratch, times), float32(0.5))
        for t in range(0, times, 16):
            change = minimum(maximum(load(changes, group * times + t, 16), -most), most)
            store(changes, group * times + t, change)
            whole = load(changes, groups * times + t, 16) + change * (1 / np.sqrt(groups))
            store(changes, groups * times + t, whole)
        per_sigma[0, group], per_sigma[1, group] = np.sqrt(usual), total(there) / times


@kernel
def _subtract(
    spectrum: Array,
    per_noise: Array,
    limits: tuple[float, float],
    changes: Array,
    per_sigma: Array,
    hum: Array,
    picture: Picture,
) -> bool:
    (lowest, limit), times = limits, changes.shape[1]
    power, strongest = np.empty(len(spectrum), float32), float32(0)
    for k in range(len(power)):
        power[k] = (spectrum[k].real ** 2 + spectrum[k].imag ** 2) * per_noise[k]
        strongest = max(strongest, power[k])
    if strongest < limit:
        return False
    hum.fill(0)
    waves, base = np.empty((2, times + 16), float32), 0.0
    for _ in range(_MOST_LINES):
        line = _take_peak(power, limit) / (_PADDING * times)
        if not line:
            break
        _make_waves(line, waves)
        if _is_steady(waves, changes):
            _fit(waves, changes, per_sigma, hum)
            base = base or (line / 2 if line / 2 > lowest else line)
    # Its harmonics may each be too weak to find, and still add up over minutes.
    for harmonic in range(1, _HARMONICS + 1):
        alias = abs((harmonic * base + 0.5) % 1 - 0.5)
        if lowest < alias < 0.5 - 4 / times:
            _make_waves(alias, waves)
            _fit(waves, changes, per_sigma, hum)
    if base:
        _add(hum, -1.0, picture.counts, picture.sums)
    return base > 0


@allocating
def _take_peak(power: Array, limit: float) -> float:
    """Where the highest bin is, if it stands out from those around it, or else 0. It is cleared."""
    peak, reach = 1, _PADDING * _NOISE_BINS // 2
    for k in range(2, len(power) - 1):
        peak = k if power[k] > power[peak] else peak
    first, stop = max(peak - reach, 0), min(peak + reach, len(power))
    around = np.empty(2 * reach + 16, float32)
    for k in range(first, stop):
        around[k - first] = power[k]
    noise = usual_of(around, stop - first) / np.log(2)
    if power[peak] < limit * max(noise, 1.0):
        return 0.0
    before, at, after = np.sqrt(power[peak - 1]), np.sqrt(power[peak]), np.sqrt(power[peak + 1])
    for k in range(max(peak - 3 * _PADDING, 0), min(peak + 3 * _PADDING, len(power))):
        power[k] = 0
    return peak + min(max((after - before) / max(2 * (2 * at - before - after), 1e-9), -1.0), 1.0)


@routine
def _make_waves(line: float, waves: Array) -> None:
    turn_cos, turn_sin, cos, sin = np.cos(2 * np.pi * line), np.sin(2 * np.pi * line), 1.0, 0.0
    for t in range(waves.shape[1]):
        waves[0, t], waves[1, t] = cos, sin
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin


@inlined
def _wave_changes(waves: Array, t: int) -> tuple[Array, Array]:
    sin = waves.shape[1] + t
    return load(waves, t + 1, 16) - load(waves, t, 16), load(waves, sin + 1, 16) - load(
        waves, sin, 16
    )


@routine
def _products(
    waves: Array, changes: Array, group: int, first: int, stop: int
) -> tuple[float, float, float]:
    """Of a group's changes with those of the cosine and sine; and the power of each of those."""
    with_cos = with_sin = power = zeros()
    for t in range(first, stop, 16):
        (cos, sin), change = (
            _wave_changes(waves, t),
            load(changes, group * changes.shape[1] + t, 16),
        )
        with_cos, with_sin = with_cos + change * cos, with_sin + change * sin
        power += cos * cos + sin * sin
    return total(with_cos), total(with_sin), total(power) / 2


@routine
def _is_steady(waves: Array, changes: Array) -> bool:
    """Whether a line is much the same in every quarter of the band, and of the block.

    A dispersed pulsar is not, and nor is a spell of sparks.
    """
    groups, slabs = len(changes) - 1, changes.shape[1] // 16
    all_cos = all_sin = apart = noise = 0.0
    for cell in range(16):
        first, stop, cos, sin = cell // 4 * slabs // 4, (cell // 4 + 1) * slabs // 4, 0.0, 0.0
        for group in range(cell % 4 * groups // 4, (cell % 4 + 1) * groups // 4):
            found = _products(waves, changes, group, 16 * first, 16 * stop)
            cos, sin = cos + found[0], sin + found[1]
            noise += 4 * found[2] ** 2 / max(16 * (stop - first), 1)
        all_cos, all_sin, apart = all_cos + cos, all_sin + sin, apart + cos * cos + sin * sin
    return all_cos**2 + all_sin**2 > _LEAST_COHERENCE * 16 * (apart - noise)


@routine
def _fit(waves: Array, changes: Array, per_sigma: Array, hum: Array) -> None:
    """Move one line from each group's changes to its hum."""
    groups, times = hum.shape
    for group in range(groups):
        with_cos, with_sin, power = _products(waves, changes, group, 0, times)
        per_power = 1 / (power * max(per_sigma[1, group], 0.5))
        a, b, unit = with_cos * per_power, with_sin * per_power, 1 / max(per_sigma[0, group], 1e-3)
        for t in range(0, times, 16):
            (cos, sin), at = _wave_changes(waves, t), group * times + t
            change = load(changes, at, 16)
            store(changes, at, select(magnitude(change) > 0, change - cos * a - sin * b, 0))
            wave = load(waves, t, 16) * a + load(waves, waves.shape[1] + t, 16) * b
            store(hum, at, load(hum, at, 16) + wave * unit)


@kernel
def add_hum(hum: Array, removed: Array) -> None:
    """Add each group's hum to what is removed from its sub-bands."""
    _add(hum, 1.0, None, removed)


@routine
def _add(hum: Array, sign: float, counts: Array | None, out: Array) -> None:
    (subbands, times), groups = out.shape, len(hum)
    for group in range(groups):
        for subband in range(group * subbands // groups, (group + 1) * subbands // groups):
            for t in range(0, times, 16):
                at, own = subband * times + t, load(hum, group * times + t, 16) * sign
                if counts is not None:
                    own *= load(counts, at, 16)
                store(out, at, load(out, at, 16) + own)
