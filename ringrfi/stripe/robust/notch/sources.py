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
    RESOLVED_CYCLES,
    REST,
    WAVE,
    WEIGHT,
    fit_comb,
    new_comb,
    sum_up,
)
from ringrfi.stripe.robust.notch.search import Line, LineSearch, Seen
from ringrfi.stripe.robust.notch.spectrum import add_source, learn, project, regress
from ringrfi.stripe.robust.tiles import Picture

# A bound on the time: each takes over half as long as a copy of the block.
MOST_SOURCES = 4
# A shorter block has too few bins to tell a line from its neighbours.
_LEAST_SPECTRA = 64
# Anything slower is a slope.
_SLOWEST_RATE = 0.5
_FOUND_CYCLES, _SETTLED_CYCLES = 0.2, 0.02  # the doubt in a line's rate, before a fit and after
_TRIAL_BLOCKS = 6  # a source is not given up sooner
# A pulsar's lines are not tried again for so many blocks, and nor are so many of its harmonics:
# fewer if it is slow, or they would cover every bin. A line that was no line waits less.
_SPARED_BLOCKS, _MOST_SPARED, _MISTAKEN_BLOCKS = 64, 12, 16
# The wave has the noise that it was fitted to, which seems to bear out the spectrum in use. So
# much of that is taken off again. It was fitted to the simulator's kinds, on seeds 7 to 9.
_OWN_NOISE_SHARE = 0.7
# The mean square of a power's change over its sum, from block to block, is 1/3 for wander and under
# 0.04 for a loud line.
_MOST_UNSTEADINESS = 0.1
# As far as the main lobe of a source that is on for a quarter of the block.
_SIDEBAND_CYCLES = 4.0
_WING_SHARE = 1e-3  # of a bright pulsar's power. Its wings made lines of up to a fifth of that
_LOUD_POWER, _ABSENT_SHARE = 30.0, 1 / 8  # with less of its power, and under 3 sigma, it is absent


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
    power_now: float = 0.0
    harmonics: int = 0  # that were fitted
    is_sharp: bool = False  # it has more than can be, so all that has its spectrum goes
    lead_power: float = 0.0  # in the last block
    unsteadiness: float = 0.0
    means: Array = field(default_factory=lambda: np.zeros(MOST_HARMONICS + 1))  # see `fit_comb`
    floors: Array = field(default_factory=lambda: np.ones(MOST_HARMONICS + 1))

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
        self._radians_a_cycle = 2 * np.pi * odds.LEAST_DELAY_SWEEPS * axes.sweep_s(min_dm) / block_s
        self._taken: list[Taken] = []

    def subtract(self, noise: Array, memory: Memory, sky_power: float = 0.0) -> list[Taken]:
        """Take them from the picture's sums.

        `noise` is each sub-band's variance, and `sky_power` is that of the block's bright tracks.
        """
        times, self._taken = self._picture.sums.shape[1], []
        if times < _LEAST_SPECTRA:
            return []
        if memory.get("times") != times:
            memory.update(times=times, seen=Seen(times), sources=[])
        seen, sources = memory["seen"], memory["sources"]
        # The loudest goes first, or a weak one would take a ragged part of it.
        sources.sort(key=lambda source: -source.power)
        sources[:] = [source for source in sources if self._follow(source, noise, seen)]
        is_full = len(sources) == MOST_SOURCES
        weakest = min(sources, key=lambda source: source.power) if is_full else None
        least_power = max(weakest.power if weakest else 0.0, _WING_SHARE * sky_power)
        line = self._search.find(self._picture, noise, seen, least_power)
        if line and any(_is_sideband(line, source) for source in sources):
            seen.pass_over(line.view, line.rate * line.harmonic, _SPARED_BLOCKS)
        elif line and (source := self._take_on(line, noise, seen)):
            sources[:] = [*(each for each in sources if each is not weakest), source]
        return self._taken

    def _take_on(self, line: Line, noise: Array, seen: Seen) -> Source | None:
        # A first fit only improves the guesses of its rate and spectrum.
        trial = _new_source(line, line.rate, _FOUND_CYCLES, line.spectrum)
        self._measure(trial, noise)
        doubt = max(trial.tuning[1] ** 0.5 * line.harmonic, _SETTLED_CYCLES)
        source = _new_source(line, trial.rate, doubt, trial.spectrum)
        if not self._follow(source, noise, seen):
            return None
        for harmonic in np.flatnonzero(self._comb.orders).tolist():
            seen.forget(harmonic * source.rate)
        if source.is_sharp:
            seen.powers.fill(0)
        return source

    def _follow(self, source: Source, noise: Array, seen: Seen) -> bool:
        """Subtract it, unless it may be the sky's. False if it surely is, or has gone."""
        usual, comb = source.power, self._comb
        levels, winding = self._measure(source, noise)
        average, means = odds.average_of(source.blocks), source.means
        if winding > 1:
            is_sure = winding > odds.SURE_WINDING
            clear = np.flatnonzero(means > average.clear).tolist()
            more = range(1, min(int(source.rate), _MOST_SPARED) + 1)
            wait = _SPARED_BLOCKS if is_sure else 2
            for harmonic in {source.lead, *clear, *more}:
                seen.pass_over(source.view, harmonic * source.rate, wait)
            return not is_sure
        wanders = _is_only_wander(source)
        if wanders or (source.power < 0 and source.blocks <= _TRIAL_BLOCKS):
            wait = _SPARED_BLOCKS if wanders else _MISTAKEN_BLOCKS
            seen.pass_over(source.view, source.lead * source.rate, wait)
            return False
        unmirrored = max(int(comb.rows.shape[1] / 2 / source.rate), 1)
        strongest = 1 + int(means[1 : unmirrored + 1].argmax())
        if means[strongest] > 2 * means[source.lead] + average.clear:
            source.lead = strongest
        if source.blocks > _TRIAL_BLOCKS and means[source.lead] < average.fitted / 2:
            return False
        is_faint = source.power_now < 3 * source.harmonics**0.5
        if is_faint and source.power_now < _ABSENT_SHARE * usual and usual > _LOUD_POWER:
            return True
        wave = comb.rows[WAVE].copy()
        if source.is_sharp:
            wave += comb.rows[REST] * np.minimum(2 * comb.rows[WEIGHT], 1)
        add_source(-levels, wave, self._picture.counts, True, self._picture.sums)
        self._taken.append(Taken(source.power, levels, wave))
        return True

    def _measure(self, source: Source, noise: Array) -> tuple[Array, float]:
        """Fit its wave, and learn from that. Returns its levels, and its winding over the limit."""
        picture, comb, found = self._picture, self._comb, self._found
        per_sigma = project(picture, noise, source.spectrum, comb.rows)
        source.blocks += 1
        average = odds.average_of(source.blocks)
        limits = (average.gain, average.fitted, average.clear)
        before = source.lead_power
        rate, *others = fit_comb(
            comb, source.means, source.floors, source.lead, source.tuning, limits
        )
        source.tuning = (max(rate, _SLOWEST_RATE), others[0], others[1])
        found_now = sum_up(comb.orders, source.means, comb.powers, average.fitted)
        source.power, source.power_now, terms, source.harmonics, source.is_sharp = found_now
        now = source.lead_power = float(comb.powers[source.lead]) + 1
        change = ((now - before) / (now + before + 1e-9)) ** 2 if before else 0.0
        source.unsteadiness += average.gain * (change - source.unsteadiness)
        per_sigma = max(per_sigma, 1e-3)
        levels = source.spectrum / per_sigma
        own, variance, best = regress(picture, noise, levels, comb.rows, found)
        source.variance = source.variance * odds.KEEP**2 + variance
        figures = (own, variance, best, per_sigma, _OWN_NOISE_SHARE * terms)
        size, turning = learn(
            found, figures, source.variance**0.5, source.parts, source.spectrum, levels
        )
        radians = min(self._radians_a_cycle * source.lead * rate, odds.MOST_NEEDED_RADIANS)
        return levels, turning / max(odds.WINDING_SIGMAS, radians * size)


def _new_source(line: Line, rate: float, doubt_cycles: float, spectrum: Array) -> Source:
    tuning = (rate, (doubt_cycles / line.harmonic) ** 2, 1.0)
    return Source(line.view, line.harmonic, tuning, spectrum, np.zeros((2, len(spectrum))))


def _is_only_wander(source: Source) -> bool:
    """A slow line cannot be told from wander within a block, but its power is steady."""
    is_slow = source.rate < RESOLVED_CYCLES
    return is_slow and source.power > _LOUD_POWER and source.unsteadiness > _MOST_UNSTEADINESS


def _is_sideband(line: Line, source: Source) -> bool:
    """A source that comes and goes leaves power beside its harmonics, which is for whitening."""
    rate = line.rate * line.harmonic
    harmonic = max(round(rate / source.rate), 1)
    is_near = abs(rate - harmonic * source.rate) < _SIDEBAND_CYCLES
    is_loud = harmonic <= MOST_HARMONICS and source.means[harmonic] > 1
    return bool(is_near and is_loud and source.unsteadiness > _MOST_UNSTEADINESS)


def put_back(taken: list[Taken], picture: Picture) -> None:
    """Add what was subtracted from the picture to what is to be removed from the block."""
    for each in taken:
        add_source(each.levels, each.wave, picture.counts, False, picture.removed)
