"""Follows a beam's periodic sources from block to block, and decides which to subtract."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.stripe.memory import Memory
from ringrfi.stripe.robust.notch import odds
from ringrfi.stripe.robust.notch.comb import (
    MOST_HARMONICS,
    REST,
    WAVE,
    WEIGHT,
    fit_comb,
    new_comb,
)
from ringrfi.stripe.robust.notch.search import Line, LineSearch, Seen
from ringrfi.stripe.robust.notch.spectrum import add_source, project, regress, shrink, winding
from ringrfi.stripe.robust.tiles import Picture

MOST_SOURCES = 5
_LEAST_SPECTRA = 64
_SLOWEST_RATE = 0.5
_FOUND_CYCLES, _SETTLED_CYCLES = 0.2, 0.02  # the doubt in a line's rate, before a fit and after
_TRIAL_BLOCKS = 6  # a source is not given up sooner
_SPARED_BLOCKS = 64  # a pulsar's lines are not tried again sooner
# The wave has the noise that it was fitted to, which seems to bear out the spectrum in use. So
# much of that is taken off again. It was fitted to the simulator's kinds, on seeds 7 to 9.
_OWN_NOISE_SHARE = 0.7
_LEARNT_SIGMAS = 4.0  # until its spectrum is this clear, the first guess stands
_LOUD_SIGMAS = 6.0  # from here up, one block can show that its spectrum has changed
_LOUD_POWER, _ABSENT_SHARE = 30.0, 1 / 8  # a loud source is absent if it has less of its power
_SHARP_POWER = 0.3  # on average in its upper harmonics, which says that there are more beyond


@dataclass(eq=False)
class Source:
    view: int
    lead: int  # its strongest harmonic
    tuning: tuple[float, float, float]  # see `fit_comb`
    spectrum: Array  # float64 [sub-band], of unit length
    parts: Array  # float64 [2, sub-band]: running sums of its products, in phase and in quadrature
    variance: float = 0.0  # of those
    blocks: int = 0
    power: float = 0.0  # of all its harmonics
    means: Array = field(default_factory=lambda: np.zeros(MOST_HARMONICS + 1))  # of each

    @property
    def rate(self) -> float:
        return self.tuning[0]


class Taken(NamedTuple):
    """What was subtracted of one source."""

    power: float
    levels: Array  # float64 [sub-band]
    wave: Array  # float32 [time]: times those, it is in sigmas of a sample


class Notch:
    """For blocks of one shape. No line is sought that is slower than `least_hz`."""

    def __init__(self, axes: Axes, min_dm: float, least_hz: float, picture: Picture) -> None:
        self._picture, (subbands, times) = picture, picture.sums.shape
        block_s = times * axes.sample_time
        self._search = LineSearch(picture, min(least_hz * block_s, times / 2))
        self._comb, self._found = new_comb(times), np.zeros((3, subbands))
        self._down = 1.0 if axes.channel_mhz < 0 else -1.0
        self._radians_a_cycle = 2 * np.pi * odds.LEAST_DELAY_SWEEPS * axes.sweep_s(min_dm) / block_s
        self._taken: list[Taken] = []

    def subtract(self, noise: Array, memory: Memory) -> list[Taken]:
        """Take them from the picture's sums. `noise` is each strip's variance."""
        times, self._taken = self._picture.sums.shape[1], []
        if times < _LEAST_SPECTRA:
            return []
        if memory.get("times") != times:
            memory.update(times=times, seen=Seen(times), sources=[])
        seen, sources = memory["seen"], memory["sources"]
        # The slowest goes first, as others may be its harmonics.
        sources.sort(key=lambda source: source.rate)
        sources[:] = [source for source in sources if self._follow(source, noise, seen)]
        if line := self._search.find(self._picture, noise, seen):
            self._take_on(line, noise, seen, sources)
        return self._taken

    def _take_on(self, line: Line, noise: Array, seen: Seen, sources: list[Source]) -> None:
        weakest = (
            min(sources, key=lambda each: each.power) if len(sources) == MOST_SOURCES else None
        )
        if weakest and weakest.power > line.power:
            return
        # A first fit only improves the guesses of its rate and spectrum.
        trial = _new_source(line, line.rate, _FOUND_CYCLES, line.spectrum)
        self._measure(trial, noise)
        doubt = max(trial.tuning[1] ** 0.5 * line.harmonic, _SETTLED_CYCLES)
        source = _new_source(line, trial.rate, doubt, trial.spectrum)
        if not self._follow(source, noise, seen):
            return
        if weakest:
            sources.remove(weakest)
        sources.append(source)
        for harmonic in np.flatnonzero(self._comb.orders).tolist():
            seen.forget(harmonic * source.rate)
        if _is_sharp(source):
            seen.powers.fill(0)

    def _follow(self, source: Source, noise: Array, seen: Seen) -> bool:
        """Subtract it, or return False if it is the sky's or has gone."""
        usual, comb = source.power, self._comb
        levels, winds = self._measure(source, noise)
        average = odds.average_of(source.blocks)
        if winds:
            for harmonic in {source.lead, *np.flatnonzero(source.means > average.clear).tolist()}:
                seen.pass_over(source.view, harmonic * source.rate, _SPARED_BLOCKS)
            return False
        strongest = int(source.means.argmax())
        if source.means[strongest] > 2 * source.means[source.lead] + average.clear:
            source.lead = strongest
        if source.blocks > _TRIAL_BLOCKS and source.means[source.lead] < average.fitted / 2:
            return False
        if usual > _LOUD_POWER and comb.powers[comb.orders > 0].sum() < _ABSENT_SHARE * usual:
            return True
        wave = comb.rows[WAVE].copy()
        if _is_sharp(source):
            wave += comb.rows[REST] * np.minimum(2 * comb.rows[WEIGHT], 1)
        add_source(-levels, wave, self._picture.counts, True, self._picture.sums)
        self._taken.append(Taken(source.power, levels, wave))
        return True

    def _measure(self, source: Source, noise: Array) -> tuple[Array, bool]:
        """Fit its wave, and learn from that. Returns its levels, and whether its phase winds."""
        picture, comb, found, guess = self._picture, self._comb, self._found, source.spectrum
        per_sigma = project(picture, noise, guess, comb.rows)
        source.blocks += 1
        average = odds.average_of(source.blocks)
        limits = (average.gain, average.fitted, average.clear)
        rate, *others = fit_comb(comb, source.means, source.lead, source.tuning, limits)
        source.tuning = (max(rate, _SLOWEST_RATE), others[0], others[1])
        means = source.means[comb.orders > 0]
        source.power, means = float(means.sum()), np.maximum(means, 0.1)
        levels = guess / max(per_sigma, 1e-3)
        own, variance, best = regress(picture, noise, levels, comb.rows, found)
        own_noise = _OWN_NOISE_SHARE * 2 * float((means / (means + 1)).sum())
        source.parts *= odds.KEEP
        source.parts += found[:2]
        source.parts[0] += levels * (best * (own - own_noise))
        source.variance = source.variance * odds.KEEP**2 + variance
        sigma, learnt = max(source.variance, 1e-9) ** 0.5, np.empty(len(guess))
        shrink(source.parts, 1 / sigma, learnt)
        size, lags = float((learnt * learnt).sum()) ** 0.5, source.parts[1] * (self._down / sigma)
        radians = min(self._radians_a_cycle * source.lead * rate, odds.MOST_NEEDED_RADIANS)
        least_lag = max(odds.WINDING_SIGMAS, radians * size)
        winds = max(winding(guess, lags), winding(learnt, lags)) > least_lag
        if size > _LEARNT_SIGMAS and (learnt * guess).sum() > 0:
            source.spectrum = learnt / size
        overlap = float((source.spectrum * levels * found[2]).sum()) / max(per_sigma, 1e-3)
        new_levels = source.spectrum / (max(overlap, 0.7) * max(per_sigma, 1e-3))
        if own * best > _LOUD_SIGMAS * per_sigma * variance**0.5:
            found[0] += (levels - new_levels) * found[2] * (own / best)
            shrink(found[:2], variance**-0.5, learnt)
            new_levels += learnt * (variance**0.5 / (own * best))
        return new_levels, winds


def _new_source(line: Line, rate: float, doubt_cycles: float, spectrum: Array) -> Source:
    tuning = (rate, (doubt_cycles / line.harmonic) ** 2, 1.0)
    return Source(line.view, line.harmonic, tuning, spectrum, np.zeros((2, len(spectrum))))


def _is_sharp(source: Source) -> bool:
    """Whether its wave has more harmonics than are fitted. Then all that has its spectrum goes."""
    half = MOST_HARMONICS // 2
    highest = source.means[half + half // 2 :].max()
    is_clear = highest > odds.average_of(source.blocks).clear
    return bool(is_clear and source.means[half:].mean() > _SHARP_POWER)


def put_back(taken: list[Taken], picture: Picture) -> None:
    """Add what was subtracted from the picture to what is to be removed from the block."""
    for each in taken:
        add_source(each.levels, each.wave, picture.counts, False, picture.removed)
